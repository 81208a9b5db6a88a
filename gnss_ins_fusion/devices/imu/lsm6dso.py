"""ST ISM330DHCX, LSM6DSO and their kin, whose FIFO holds a tagged word for each sensor's sample."""

import math
import time
from contextlib import ExitStack

import numpy as np

from gnss_ins_fusion.devices.bus import Bus
from gnss_ins_fusion.devices.imu.fifo import FifoImu
from gnss_ins_fusion.devices.imu.sample import STANDARD_GRAVITY, at_least, nearest
from gnss_ins_fusion.devices.settings import ImuDriverSettings
from gnss_ins_fusion.vectors import Array

_FIFO_CTRL3, _FIFO_CTRL4, _CTRL1_XL, _CTRL2_G, _CTRL3_C, _CTRL4_C = 0x09, 0x0A, 0x10, 0x11, 0x12, 0x13
_CTRL8_XL, _CTRL9_XL, _OUT_TEMP, _FIFO_STATUS, _FIFO_DATA_OUT = 0x17, 0x18, 0x20, 0x3A, 0x78
_BLOCK_UPDATE, _INCREMENT, _RESET = 0x40, 0x04, 0x01  # of CTRL3_C
_THROUGH_LPF2, _NO_I2C = 0x02, 0x04
_DEVICE_CONF = 0x02  # of CTRL9_XL: the ISM330DHCX needs it, and it turns an LSM6DSO's I3C off
_BYPASS, _CONTINUOUS = 0, 6
_OVERRUN, _UNREAD = 0x4800, 0x03FF  # of both status registers
_RATES: dict[float, int] = {52: 3, 104: 4, 208: 5, 416: 6}
_GYRO_BANDWIDTH = 0.32  # of the rate, which alone sets it
_ACCEL_DIVISORS = (4, 10, 20, 45, 100)  # of the rate, for the bandwidths by their code
_ACCEL_RANGES: dict[float, int] = {2: 0, 4: 2, 8: 3, 16: 1}  # g
_GYRO_RANGES = (250, 500, 1000, 2000)  # degrees a second, by their code
_ACCEL_STEP, _GYRO_STEP = (
    30.5e-6 * STANDARD_GRAVITY,
    math.radians(35e-6),
)  # of a count, for each unit of range
_WORD = np.dtype([("tag", "u1"), ("counts", "<i2", 3)])
_GYRO_TAG, _ACCEL_TAG = 1, 2
_START_UP = 0.1  # s


class Ism330dhcx(FifoImu):
    """Also the LSM6DSR, LSM6DSRX and ASM330LHH."""

    name = "ISM330DHCX"
    ADDRESSES = (0x6A, 0x6B)
    IDS: tuple[int, ...] = (0x6B,)
    FAMILY = "LSM6DSO"
    _ID_REGISTER = 0x0F

    def __init__(self, bus: Bus, settings: ImuDriverSettings, resources: ExitStack) -> None:
        rate = nearest(_RATES, settings.rate)
        accel_range = at_least(_ACCEL_RANGES, settings.accel_range_g)
        gyro_range = at_least(_GYRO_RANGES, settings.gyro_range_deg)
        divisor = nearest(_ACCEL_DIVISORS, rate / settings.low_pass)
        self._steps = np.repeat([accel_range * _ACCEL_STEP, gyro_range * _GYRO_STEP], 3)

        bus.write(_CTRL3_C, _INCREMENT | _RESET)
        time.sleep(_START_UP)
        bus.write(_CTRL3_C, _BLOCK_UPDATE | _INCREMENT)
        bus.write(_CTRL9_XL, bus.read(_CTRL9_XL)[0] | _DEVICE_CONF)
        bus.write(_CTRL4_C, _NO_I2C * bus.is_spi)
        bus.write(_CTRL8_XL, _ACCEL_DIVISORS.index(divisor) << 5)
        bus.write(_CTRL1_XL, _RATES[rate] << 4 | _ACCEL_RANGES[accel_range] << 2 | _THROUGH_LPF2)
        bus.write(_CTRL2_G, _RATES[rate] << 4 | _GYRO_RANGES.index(gyro_range) << 2)
        bus.write(_FIFO_CTRL3, _RATES[rate] * 0x11)
        time.sleep(2 * _START_UP)  # the first samples are wrong
        super().__init__(bus, rate, 1 / (math.tau * _GYRO_BANDWIDTH * rate))  # one pole's; none is stated

    def _restart_fifo(self) -> None:
        for mode in (_BYPASS, _CONTINUOUS):
            self._bus.write(_FIFO_CTRL4, mode)

    def _waiting(self) -> int | None:
        status = int.from_bytes(self._bus.read(_FIFO_STATUS, 2), "little")
        return None if status & _OVERRUN else (status & _UNREAD) // 2

    def _take(self, count: int) -> Array | None:
        """The two words of a sample come in either order."""
        data = b"".join(self._bus.read(_FIFO_DATA_OUT, _WORD.itemsize) for _ in range(2 * count))
        words = np.frombuffer(data, _WORD)
        accel, gyro = (words["counts"][words["tag"] >> 3 == tag] for tag in (_ACCEL_TAG, _GYRO_TAG))
        return np.hstack([accel, gyro]) * self._steps if len(accel) == len(gyro) == count else None

    def _temperature(self) -> float:
        return int.from_bytes(self._bus.read(_OUT_TEMP, 2), "little", signed=True) / 256 + 25


class Lsm6dso(Ism330dhcx):
    """Also the LSM6DSOX and LSM6DST. The LSM6DSO32 has the same id but other ranges, and reads wrongly."""

    name = "LSM6DSO"
    IDS = (0x6C, 0x6D)
