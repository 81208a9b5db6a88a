"""TDK InvenSense ICM-20948, by its datasheet DS-000189, with the AK09916 behind its own I2C master."""

import math
import struct
import time
from contextlib import ExitStack

import numpy as np

from gnss_ins_fusion.devices.bus import Bus
from gnss_ins_fusion.devices.imu.fifo import FifoImu
from gnss_ins_fusion.devices.imu.sample import at_least, count_sizes, nearest
from gnss_ins_fusion.devices.settings import ImuDriverSettings
from gnss_ins_fusion.vectors import Array

_BANK_SEL = 0x7F  # in every bank
_WHO_AM_I, _USER_CTRL, _PWR_MGMT_1, _TEMP_OUT, _EXT_SLV_SENS_DATA = 0x00, 0x03, 0x06, 0x39, 0x3B  # bank 0
_FIFO_EN_2, _FIFO_RST, _FIFO_COUNT, _FIFO_R_W = 0x67, 0x68, 0x70, 0x72
_GYRO_SMPLRT_DIV, _GYRO_CONFIG_1, _ODR_ALIGN_EN, _ACCEL_SMPLRT_DIV_2, _ACCEL_CONFIG = 0, 1, 9, 0x11, 0x14  # 2
_I2C_MST_CTRL, _SLV0_ADDR, _SLV0_REG, _SLV0_CTRL, _SLV0_DO = 1, 3, 4, 5, 6  # bank 3
_RESET, _BEST_CLOCK = 0x80, 0x01  # of PWR_MGMT_1
_USE_FIFO, _USE_MASTER, _NO_I2C = 0x40, 0x20, 0x10  # of USER_CTRL
_GYROS_AND_ACCELEROMETERS, _ALL_FIFOS, _FILTERED, _MASTER_AT_400_KHZ = 0x1E, 0x1F, 0x01, 0x17
_SLAVE_READ = _SLAVE_ENABLE = 0x80
_ACCEL_RANGES, _GYRO_RANGES = (2, 4, 8, 16), (250, 500, 1000, 2000)  # g and degrees a second, by their code
_BANDWIDTHS = (196.6, 151.8, 119.5, 51.2, 23.9, 11.6, 5.7)  # Hz of the gyros, by their code
_BASE_RATE, _SAMPLE_SIZE, _FIFO_SIZE = 1125, 12, 512
_START_UP = 0.1  # s

_AK09916, _AK09916_ID = 0x0C, 0x09
_WIA2, _HXL, _CNTL2, _AT_50_HZ = 0x01, 0x11, 0x31, 0x06
_FIELD_OVERFLOW = 0x08  # of ST2, whose reading frees the next field
_FIELD_STEPS = 0.15e-6 * np.array([1, -1, -1])  # T, on the axes of the gyros


class Icm20948(FifoImu):
    name = "ICM-20948"
    ADDRESSES = (0x69, 0x68)
    IDS = (0xEA,)

    @classmethod
    def read_id(cls, bus: Bus) -> int:
        if (identity := bus.read(_WHO_AM_I)[0]) in cls.IDS or bus.read(_BANK_SEL)[0] not in (16, 32, 48):
            return identity
        bus.write(_BANK_SEL, 0)  # another program has left it in another bank
        return bus.read(_WHO_AM_I)[0]

    def __init__(self, bus: Bus, settings: ImuDriverSettings, resources: ExitStack) -> None:
        self._bus = bus
        divider = round(_BASE_RATE / settings.rate)
        accel_range = at_least(_ACCEL_RANGES, settings.accel_range_g)
        gyro_range = at_least(_GYRO_RANGES, settings.gyro_range_deg)
        bandwidth = nearest(_BANDWIDTHS, settings.low_pass)
        filtered = _BANDWIDTHS.index(bandwidth) << 3 | _FILTERED
        self._steps, self._slave_wait = count_sizes(accel_range, gyro_range), 2 * divider / _BASE_RATE + 0.002

        for value in (_RESET, _BEST_CLOCK):
            bus.write(_PWR_MGMT_1, value)
            time.sleep(_START_UP)
        bus.write(_USER_CTRL, _USE_FIFO | _USE_MASTER | _NO_I2C * bus.is_spi)
        bus.write(_FIFO_EN_2, _GYROS_AND_ACCELEROMETERS)
        sampling = {
            _ODR_ALIGN_EN: 1,
            _GYRO_CONFIG_1: filtered | _GYRO_RANGES.index(gyro_range) << 1,
            _ACCEL_CONFIG: filtered | _ACCEL_RANGES.index(accel_range) << 1,
            _GYRO_SMPLRT_DIV: divider - 1,
            _ACCEL_SMPLRT_DIV_2: divider - 1,
        }
        self._write_bank(2, sampling)
        self._write_bank(3, {_I2C_MST_CTRL: _MASTER_AT_400_KHZ})
        self._address_slave(_SLAVE_READ, _WIA2, 1)
        self._has_compass = bus.read(_EXT_SLV_SENS_DATA)[0] == _AK09916_ID
        if self._has_compass:
            self._address_slave(0, _CNTL2, 1, _AT_50_HZ)
            self._address_slave(_SLAVE_READ, _HXL, 8)  # which the master then goes on doing
        super().__init__(bus, _BASE_RATE / divider, math.sqrt(2) / (math.tau * bandwidth))  # none is stated

    def _write_bank(self, bank: int, values: dict[int, int]) -> None:
        for register, value in ((_BANK_SEL, bank << 4), *values.items(), (_BANK_SEL, 0)):
            self._bus.write(register, value)

    def _address_slave(self, direction: int, register: int, count: int, value: int = 0) -> None:
        self._write_bank(3, {_SLV0_CTRL: 0, _SLV0_ADDR: _AK09916 | direction, _SLV0_REG: register})
        self._write_bank(3, {_SLV0_DO: value, _SLV0_CTRL: _SLAVE_ENABLE | count})
        time.sleep(self._slave_wait)

    def _restart_fifo(self) -> None:
        for value in (_ALL_FIFOS, 0):
            self._bus.write(_FIFO_RST, value)

    def _waiting(self) -> int | None:
        size = int.from_bytes(self._bus.read(_FIFO_COUNT, 2), "big") & 0x1FFF
        return size // _SAMPLE_SIZE if size <= _FIFO_SIZE - 3 * _SAMPLE_SIZE else None

    def _take(self, count: int) -> Array:
        data = self._bus.read(_FIFO_R_W, count * _SAMPLE_SIZE)
        return np.frombuffer(data, ">i2").reshape(-1, 6) * self._steps

    def _temperature(self) -> float:
        return int.from_bytes(self._bus.read(_TEMP_OUT, 2), "big", signed=True) / 333.87 + 21

    def _magnetic_field(self) -> Array | None:
        if not self._has_compass:
            return None
        *counts, status = struct.unpack("<3hxB", self._bus.read(_EXT_SLV_SENS_DATA, 8))
        return None if status & _FIELD_OVERFLOW else counts * _FIELD_STEPS
