"""ST LSM9DS1. Its gyros and accelerometers have left-handed axes, so all is given on the magnetometer's."""

import contextlib
import math
import time
from contextlib import ExitStack

import numpy as np

from gnss_ins_fusion.devices.bus import Bus, open_bus
from gnss_ins_fusion.devices.imu.fifo import FifoImu
from gnss_ins_fusion.devices.imu.sample import GAUSS, STANDARD_GRAVITY, at_least, nearest
from gnss_ins_fusion.devices.settings import ImuDriverSettings
from gnss_ins_fusion.vectors import Array

_WHO_AM_I, _CTRL_REG1_G, _CTRL_REG2_G, _OUT_TEMP, _OUT_G = 0x0F, 0x10, 0x11, 0x15, 0x18
_CTRL_REG6_XL, _CTRL_REG8, _CTRL_REG9, _OUT_XL, _FIFO_CTRL, _FIFO_SRC = 0x20, 0x22, 0x23, 0x28, 0x2E, 0x2F
_BLOCK_UPDATE, _INCREMENT, _RESET = 0x40, 0x04, 0x01  # of CTRL_REG8
_NO_I2C, _USE_FIFO = 0x04, 0x02  # of CTRL_REG9
_THROUGH_LPF2, _OWN_BANDWIDTH = 0x02, 0x04
_BYPASS, _CONTINUOUS = 0x00, 0xC0  # of FIFO_CTRL
_OVERRUN, _UNREAD = 0x40, 0x3F  # of FIFO_SRC
_START_UP = 0.1  # s

# By rate: its code, and the gyros' bandwidth in Hz for each BW_G.
_RATES = {59.5: (2, (16,)), 119: (3, (14, 31)), 238: (4, (14, 29, 63, 78)), 476: (5, (21, 28, 57, 100))}
_ACCEL_BANDWIDTHS = (408, 211, 105, 50)
# By range: its code, and a count in g or degrees a second.
_ACCEL_RANGES: dict[float, tuple[int, float]] = {
    2: (0, 61e-6),
    4: (2, 122e-6),
    8: (3, 244e-6),
    16: (1, 732e-6),
}
_GYRO_RANGES: dict[float, tuple[int, float]] = {245: (0, 8.75e-3), 500: (1, 17.5e-3), 2000: (3, 70e-3)}
_TO_RIGHT_HANDED = np.array([-1, 1, 1, -1, 1, 1])

_MAGNETOMETER_ID, _OUT_M = 0x3D, 0x28
# CTRL_REG1_M to CTRL_REG5_M: compensated, at its best and 20 Hz; 4 gauss; continuous; whole readings only.
_MAGNETOMETER_SET_UP = {0x20: 0xF4, 0x21: 0x00, 0x22: 0x00, 0x23: 0x0C, 0x24: 0x40}
_FIELD_STEP = 0.14e-3 * GAUSS


class Lsm9ds1(FifoImu):
    name = "LSM9DS1"
    ADDRESSES = (0x6B, 0x6A)
    IDS = (0x68,)
    _ID_REGISTER = _WHO_AM_I

    def __init__(self, bus: Bus, settings: ImuDriverSettings, resources: ExitStack) -> None:
        rate = nearest(_RATES, settings.rate)
        rate_code, bandwidths = _RATES[rate]
        bandwidth = nearest(bandwidths, settings.low_pass)
        accel_filter = _ACCEL_BANDWIDTHS.index(nearest(_ACCEL_BANDWIDTHS, settings.low_pass))
        accel_code, accel_step = _ACCEL_RANGES[at_least(_ACCEL_RANGES, settings.accel_range_g)]
        gyro_code, gyro_step = _GYRO_RANGES[at_least(_GYRO_RANGES, settings.gyro_range_deg)]
        self._steps = (
            np.repeat([accel_step * STANDARD_GRAVITY, math.radians(gyro_step)], 3) * _TO_RIGHT_HANDED
        )

        bus.write(_CTRL_REG8, _INCREMENT | _RESET)
        time.sleep(_START_UP)
        bus.write(_CTRL_REG8, _BLOCK_UPDATE | _INCREMENT)
        bus.write(_CTRL_REG9, _USE_FIFO | _NO_I2C * bus.is_spi)
        bus.write(_CTRL_REG2_G, _THROUGH_LPF2)
        bus.write(_CTRL_REG6_XL, rate_code << 5 | accel_code << 3 | _OWN_BANDWIDTH | accel_filter)
        bus.write(_CTRL_REG1_G, rate_code << 5 | gyro_code << 3 | bandwidths.index(bandwidth))
        self._magnetometer = _start_magnetometer(bus, resources)
        time.sleep(2 * _START_UP)  # the first samples are wrong
        super().__init__(bus, rate, 1 / (math.tau * bandwidth))  # ST states no delay; this is one pole's

    def _restart_fifo(self) -> None:
        for mode in (_BYPASS, _CONTINUOUS):
            self._bus.write(_FIFO_CTRL, mode)

    def _waiting(self) -> int | None:
        status = self._bus.read(_FIFO_SRC)[0]
        return None if status & _OVERRUN else status & _UNREAD

    def _take(self, count: int) -> Array:
        data = b""
        for _ in range(count):
            rates = self._bus.read(_OUT_G, 6)  # first, as the FIFO moves on after the accelerometers
            data += self._bus.read(_OUT_XL, 6) + rates
        return np.frombuffer(data, "<i2").reshape(-1, 6) * self._steps

    def _temperature(self) -> float:
        return int.from_bytes(self._bus.read(_OUT_TEMP, 2), "little", signed=True) / 16 + 25

    def _magnetic_field(self) -> Array | None:
        if self._magnetometer is None:
            return None
        increment = 0x40 if self._magnetometer.is_spi else 0x80
        return np.frombuffer(self._magnetometer.read(_OUT_M | increment, 6), "<i2") * _FIELD_STEP


def _start_magnetometer(main: Bus, resources: ExitStack) -> Bus | None:
    """It is a chip of its own: at one of two I2C addresses or, as on a Navio2, the chip select before."""
    for place in main.neighbours((0x1E, 0x1C), (-1,)):
        with contextlib.suppress(OSError):
            bus = open_bus(resources, *place)
            if bus.read(_WHO_AM_I)[0] == _MAGNETOMETER_ID:
                for register, value in _MAGNETOMETER_SET_UP.items():
                    bus.write(register, value)
                return bus
    return None
