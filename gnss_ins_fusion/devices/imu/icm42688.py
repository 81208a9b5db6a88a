"""TDK InvenSense ICM-42688-P, by its datasheet DS-000347. The ICM-42605 has the same registers."""

import math
import time
from contextlib import ExitStack

import numpy as np

from gnss_ins_fusion.devices.bus import Bus
from gnss_ins_fusion.devices.imu.fifo import FifoImu
from gnss_ins_fusion.devices.imu.sample import at_least, count_sizes, nearest
from gnss_ins_fusion.devices.settings import ImuDriverSettings
from gnss_ins_fusion.vectors import Array

_DEVICE_CONFIG, _FIFO_CONFIG, _TEMP_DATA, _FIFO_COUNT, _FIFO_DATA = 0x11, 0x16, 0x1D, 0x2E, 0x30
_SIGNAL_PATH_RESET, _INTF_CONFIG1, _PWR_MGMT0, _GYRO_CONFIG0, _ACCEL_CONFIG0 = 0x4B, 0x4D, 0x4E, 0x4F, 0x50
_GYRO_ACCEL_CONFIG0, _FIFO_CONFIG1 = 0x52, 0x5F
_RESET, _FLUSH, _STREAM, _LOW_NOISE, _ALL_SENSORS = 0x01, 0x02, 0x40, 0x0F, 0x07
_AFSR, _AFSR_OFF = 0xC0, 0x40  # on, it holds the gyros' output for a moment whenever it switches their range
_RATES: dict[float, int] = {50: 9, 100: 8, 200: 7, 500: 15}
_ACCEL_RANGES, _GYRO_RANGES = (16, 8, 4, 2), (2000, 1000, 500, 250)  # g and degrees a second, by their code
_DIVISORS = (4, 5, 8, 10, 16, 20, 40)  # of the rate or 400 Hz, for the bandwidths from code 1
_PACKET = np.dtype([("header", "u1"), ("counts", ">i2", 6), ("temperature and time", "V3")])
_KIND, _BOTH_SENSORS = 0xF0, 0x60  # of the header
_FIFO_SIZE = 2048
_START_UP = 0.1  # s


class Icm42688(FifoImu):
    name = "ICM-42688-P"
    ADDRESSES = (0x68, 0x69)
    IDS = (0x47, 0x42)
    _ID_REGISTER = 0x75

    def __init__(self, bus: Bus, settings: ImuDriverSettings, resources: ExitStack) -> None:
        rate = nearest(_RATES, settings.rate)
        accel_range = at_least(_ACCEL_RANGES, settings.accel_range_g)
        gyro_range = at_least(_GYRO_RANGES, settings.gyro_range_deg)
        filters = {max(400, rate) / divisor: code for code, divisor in enumerate(_DIVISORS, start=1)}
        bandwidth = nearest([width for width in filters if width <= rate / 2], settings.low_pass)
        self._steps = count_sizes(accel_range, gyro_range)

        bus.write(_DEVICE_CONFIG, _RESET)
        time.sleep(_START_UP)
        bus.write(_INTF_CONFIG1, bus.read(_INTF_CONFIG1)[0] & ~_AFSR | _AFSR_OFF)
        bus.write(_ACCEL_CONFIG0, _ACCEL_RANGES.index(accel_range) << 5 | _RATES[rate])
        bus.write(_GYRO_CONFIG0, _GYRO_RANGES.index(gyro_range) << 5 | _RATES[rate])
        bus.write(_GYRO_ACCEL_CONFIG0, filters[bandwidth] * 0x11)
        bus.write(_FIFO_CONFIG1, _ALL_SENSORS)
        bus.write(_FIFO_CONFIG, _STREAM)
        bus.write(_PWR_MGMT0, _LOW_NOISE)
        time.sleep(_START_UP)  # until then the gyros give -32768
        super().__init__(bus, rate, math.sqrt(2) / (math.tau * bandwidth))  # of a filter of second order

    def _restart_fifo(self) -> None:
        self._bus.write(_SIGNAL_PATH_RESET, _FLUSH)

    def _waiting(self) -> int | None:
        size = int.from_bytes(self._bus.read(_FIFO_COUNT, 2), "big")
        return size // _PACKET.itemsize if size <= _FIFO_SIZE - 3 * _PACKET.itemsize else None

    def _take(self, count: int) -> Array | None:
        packets = np.frombuffer(self._bus.read(_FIFO_DATA, count * _PACKET.itemsize), _PACKET)
        return packets["counts"] * self._steps if (packets["header"] & _KIND == _BOTH_SENSORS).all() else None

    def _temperature(self) -> float:
        return int.from_bytes(self._bus.read(_TEMP_DATA, 2), "big", signed=True) / 132.48 + 25
