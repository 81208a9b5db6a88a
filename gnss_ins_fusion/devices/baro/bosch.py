"""Bosch BMP085, BMP180 and BMP280, by their datasheets. Results are in Pa and degrees C."""

import struct
import time
from collections.abc import Sequence

from gnss_ins_fusion.devices.bus import Bus
from gnss_ins_fusion.devices.detection import Chip

_ID, _CONTROL = 0xD0, 0xF4


def compensate_bmp180(calibration: Sequence[int], ut: int, up: int, oversampling: int) -> tuple[float, float]:
    """In the datasheet's integers and with its names."""
    ac1, ac2, ac3, ac4, ac5, ac6, b1, b2, _, mc, md = calibration
    x1 = (ut - ac6) * ac5 >> 15
    b5 = x1 + (mc << 11) // (x1 + md)
    b6 = b5 - 4000
    b3 = ((4 * ac1 + (b2 * (b6 * b6 >> 12) >> 11) + (ac2 * b6 >> 11) << oversampling) + 2) >> 2
    x3 = (ac3 * b6 >> 13) + (b1 * (b6 * b6 >> 12) >> 16) + 2 >> 2
    b4 = ac4 * (x3 + 32768) >> 15
    p = 2 * (up - b3) * (50000 >> oversampling) // b4
    return p + (((p >> 8) ** 2 * 3038 >> 16) + (-7357 * p >> 16) + 3791 >> 4), (b5 + 8 >> 4) / 10


def compensate_bmp280(calibration: Sequence[int], adc_t: int, adc_p: int) -> tuple[float, float]:
    t1, t2, t3, p1, p2, p3, p4, p5, p6, p7, p8, p9 = calibration
    warmth = adc_t / 2**17 - t1 / 2**13
    fine = 8 * warmth * t2 + warmth**2 * t3
    v = fine / 2 - 64000
    offset = (v * v * p6 / 2**15 + 2 * v * p5) / 4 + p4 * 2**16
    sensitivity = (1 + (p3 * v * v / 2**19 + p2 * v) / 2**34) * p1
    p = (2**20 - adc_p - offset / 2**12) * 6250 / sensitivity
    return p + (p9 * p * p / 2**31 + p * p8 / 2**15 + p7) / 16, fine / 5120


class _Bosch(Chip):
    _ID_REGISTER = _ID

    def __init__(self, bus: Bus) -> None:
        self._bus = bus

    def _convert(self, command: int, duration: float, register: int, count: int) -> bytes:
        self._bus.write(_CONTROL, command)
        time.sleep(duration)
        return self._bus.read(register, count)


class Bmp180(_Bosch):
    name = "BMP085/BMP180"
    ADDRESSES = (0x77,)
    IDS = (0x55,)
    _CALIBRATION, _RESULT = 0xAA, 0xF6
    _OVERSAMPLING = 3
    _TEMPERATURE, _PRESSURE = (0x2E, 0.005), (0x34 | _OVERSAMPLING << 6, 0.026)  # command and duration

    def __init__(self, bus: Bus) -> None:
        super().__init__(bus)
        self._calibration = struct.unpack(">3h3H5h", bus.read(self._CALIBRATION, 22))

    def measure(self) -> tuple[float, float] | None:
        ut = int.from_bytes(self._convert(*self._TEMPERATURE, self._RESULT, 2), "big")
        up = int.from_bytes(self._convert(*self._PRESSURE, self._RESULT, 3), "big") >> 8 - self._OVERSAMPLING
        return compensate_bmp180(self._calibration, ut, up, self._OVERSAMPLING)


class Bmp280(_Bosch):
    name = "BMP280"
    ADDRESSES = (0x76, 0x77)
    IDS = (0x58, 0x56, 0x57, 0x60)  # the last is the BME280
    _CALIBRATION, _CONFIG, _RESULT = 0x88, 0xF5, 0xF7
    _FORCED = 0b010_101_01, 0.044  # one measurement, of 2 temperatures and 16 pressures, and its duration
    _SKIPPED = 0x80000  # what the results are after a reset

    def __init__(self, bus: Bus) -> None:
        super().__init__(bus)
        bus.write(_CONTROL, 0)  # it takes its configuration only while asleep
        bus.write(self._CONFIG, 0)  # no IIR filter, which would lag
        self._calibration = struct.unpack("<H2hH8h", bus.read(self._CALIBRATION, 24))

    def measure(self) -> tuple[float, float] | None:
        data = self._convert(*self._FORCED, self._RESULT, 6)
        adc_p, adc_t = (int.from_bytes(part, "big") >> 4 for part in (data[:3], data[3:]))
        return None if adc_p == adc_t == self._SKIPPED else compensate_bmp280(self._calibration, adc_t, adc_p)
