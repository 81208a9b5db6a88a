"""InvenSense MPU-6050, MPU-9250 and the chips that are sold as them, by RM-MPU-6000A and RM-MPU-9250A."""

import struct
import time
from contextlib import ExitStack

import numpy as np

from gnss_ins_fusion.devices.bus import Bus
from gnss_ins_fusion.devices.imu.fifo import FifoImu
from gnss_ins_fusion.devices.imu.sample import at_least, count_sizes, nearest
from gnss_ins_fusion.devices.settings import ImuDriverSettings
from gnss_ins_fusion.vectors import Array

_SMPLRT_DIV, _CONFIG, _GYRO_CONFIG, _ACCEL_CONFIG, _ACCEL_CONFIG_2 = range(0x19, 0x1E)
_FIFO_EN, _I2C_MST_CTRL, _SLV0_ADDR, _SLV0_REG, _SLV0_CTRL = range(0x23, 0x28)
_TEMP_OUT, _EXT_SENS_DATA, _SLV0_DO, _USER_CTRL, _PWR_MGMT_1 = 0x41, 0x49, 0x63, 0x6A, 0x6B
_FIFO_COUNT, _FIFO_R_W, _WHO_AM_I = 0x72, 0x74, 0x75
_RESET, _GYRO_CLOCK = 0x80, 0x01  # of PWR_MGMT_1
_USE_FIFO, _USE_MASTER, _NO_I2C, _RESET_FIFO = 0x40, 0x20, 0x10, 0x04  # of USER_CTRL
_GYROS_AND_ACCELEROMETERS = 0x78  # of FIFO_EN
_SLAVE_READ = _SLAVE_ENABLE = 0x80
_MASTER_AT_400_KHZ = 0x0D
_ACCEL_RANGES, _GYRO_RANGES = (2, 4, 8, 16), (250, 500, 1000, 2000)  # g and degrees a second, by their code
_BASE_RATE = 1000  # Hz, while the low-pass filter is on
_SAMPLE_SIZE = 12
_START_UP = 0.1  # s

_AK8963, _AK8963_ID = 0x0C, 0x48
_WIA, _HXL, _CNTL1, _ASA = 0x00, 0x03, 0x0A, 0x10
_POWER_DOWN, _FUSE_ROM, _CONTINUOUS_16_BITS = 0x00, 0x0F, 0x16
_FIELD_OVERFLOW = 0x08  # of ST2, which follows the field
_FIELD_STEP = 0.15e-6  # T


class Mpu6050(FifoImu):
    name = "MPU-6050"
    ADDRESSES = (0x68, 0x69)
    IDS: tuple[int, ...] = (0x68,)
    FAMILY = "MPU"
    _ID_REGISTER = _WHO_AM_I
    _FIFO_SIZE = 1024
    # Bandwidth in Hz and delay in ms of the gyros, for DLPF_CFG from 1.
    _FILTERS: tuple[tuple[float, float], ...] = (
        (188, 1.9),
        (98, 2.8),
        (42, 4.8),
        (20, 8.3),
        (10, 13.4),
        (5, 18.6),
    )
    _THERMOMETER = 340.0, 36.53  # counts a degree, and degrees C at none

    def __init__(self, bus: Bus, settings: ImuDriverSettings, resources: ExitStack) -> None:
        self._bus = bus
        self._user_control = _NO_I2C if bus.is_spi else 0
        for value in (_RESET, _GYRO_CLOCK):
            bus.write(_PWR_MGMT_1, value)
            time.sleep(_START_UP)
        bus.write(_USER_CTRL, self._user_control)

        divider = round(_BASE_RATE / settings.rate)
        delays = dict(self._FILTERS)
        bandwidth = nearest(delays, settings.low_pass)
        accel_range = at_least(_ACCEL_RANGES, settings.accel_range_g)
        gyro_range = at_least(_GYRO_RANGES, settings.gyro_range_deg)
        bus.write(_SMPLRT_DIV, divider - 1)
        bus.write(_ACCEL_CONFIG, _ACCEL_RANGES.index(accel_range) << 3)
        bus.write(_GYRO_CONFIG, _GYRO_RANGES.index(gyro_range) << 3)
        bus.write(_FIFO_EN, _GYROS_AND_ACCELEROMETERS)
        self._steps = count_sizes(accel_range, gyro_range)
        self._set_up(list(delays).index(bandwidth) + 1, divider / _BASE_RATE)
        super().__init__(bus, _BASE_RATE / divider, delays[bandwidth] / 1000)

    def _set_up(self, filter_code: int, period: float) -> None:
        self._bus.write(_CONFIG, filter_code)

    def _restart_fifo(self) -> None:
        for bits in (0, _RESET_FIFO, _USE_FIFO):
            self._bus.write(_USER_CTRL, self._user_control | bits)

    def _waiting(self) -> int | None:
        size = int.from_bytes(self._bus.read(_FIFO_COUNT, 2), "big")
        # A full FIFO drops single bytes, so leave room for what comes before it is read.
        return size // _SAMPLE_SIZE if size <= self._FIFO_SIZE - 3 * _SAMPLE_SIZE else None

    def _take(self, count: int) -> Array:
        return (
            np.frombuffer(self._bus.read(_FIFO_R_W, count * _SAMPLE_SIZE), ">i2").reshape(-1, 6) * self._steps
        )

    def _temperature(self) -> float:
        per_degree, at_zero = self._THERMOMETER
        return int.from_bytes(self._bus.read(_TEMP_OUT, 2), "big", signed=True) / per_degree + at_zero


class Mpu6500(Mpu6050):
    """Also the MPU-6515 and MPU-6880. Some boards give them the magnetometer of an MPU-9250."""

    name = "MPU-6500"
    IDS: tuple[int, ...] = (0x70, 0x74, 0x78)
    _FIFO_SIZE = 512
    _FILTERS = ((184, 2.9), (92, 3.9), (41, 5.9), (20, 9.9), (10, 17.85), (5, 33.48))
    _THERMOMETER = 333.87, 21.0

    def _set_up(self, filter_code: int, period: float) -> None:
        super()._set_up(filter_code, period)
        self._bus.write(_ACCEL_CONFIG_2, filter_code)
        self._field_steps: Array | None = None
        self._start_magnetometer(period)

    def _start_magnetometer(self, period: float) -> None:
        """The AK8963 is behind the chip's own I2C master, which acts once for each sample."""
        self._user_control |= _USE_MASTER
        self._bus.write(_USER_CTRL, self._user_control)
        self._bus.write(_I2C_MST_CTRL, _MASTER_AT_400_KHZ)
        self._slave_wait = 2 * period + 0.002
        if self._read_slave(_WIA, 1)[0] == _AK8963_ID:
            self._set_field_mode(_FUSE_ROM)
            self._field_steps = _FIELD_STEP * (np.array(list(self._read_slave(_ASA, 3))) + 128) / 256
            self._set_field_mode(_CONTINUOUS_16_BITS)
            self._read_slave(_HXL, 7)  # which the master then goes on doing

    def _address_slave(self, direction: int, register: int, count: int) -> None:
        self._bus.write(_SLV0_CTRL, 0)
        self._bus.write(_SLV0_ADDR, _AK8963 | direction)
        self._bus.write(_SLV0_REG, register)
        self._bus.write(_SLV0_CTRL, _SLAVE_ENABLE | count)
        time.sleep(self._slave_wait)

    def _read_slave(self, register: int, count: int) -> bytes:
        self._address_slave(_SLAVE_READ, register, count)
        return self._bus.read(_EXT_SENS_DATA, count)

    def _set_field_mode(self, mode: int) -> None:
        for value in (_POWER_DOWN, mode):
            self._bus.write(_SLV0_DO, value)
            self._address_slave(0, _CNTL1, 1)

    def _magnetic_field(self) -> Array | None:
        if self._field_steps is None:
            return None
        *counts, status = struct.unpack("<3hB", self._bus.read(_EXT_SENS_DATA, 7))
        x, y, z = counts * self._field_steps
        return None if status & _FIELD_OVERFLOW else np.array([y, x, -z])


class Mpu9250(Mpu6500):
    """Also the MPU-9255."""

    name = "MPU-9250"
    IDS = (0x71, 0x73)


class Icm20689(Mpu6500):
    """It has no I2C master."""

    name = "ICM-20689"
    IDS = (0x98,)
    _THERMOMETER = 326.8, 25.0

    def _start_magnetometer(self, period: float) -> None:
        pass
