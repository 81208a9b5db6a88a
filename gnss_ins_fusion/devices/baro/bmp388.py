"""Bosch BMP388 and BMP390, by their datasheets. Results are in Pa and degrees C."""

import struct
import time

from gnss_ins_fusion.devices.bus import Bus
from gnss_ins_fusion.devices.detection import Chip

_CHIP_ID, _STATUS, _PWR_CTRL, _OSR, _CALIBRATION, _CMD = 0x00, 0x03, 0x1B, 0x1C, 0x31, 0x7E
_RESET, _FORCED, _BOTH_READY = 0xB6, 0x13, 0x60
_EIGHT_PRESSURES, _CONVERSION, _START_UP = 0x03, 0.023, 0.01  # and one temperature; s
_COEFFICIENTS = struct.Struct("<2Hb2h2b2H2bh2b")
_EXPONENTS = (-8, 30, 48, 20, 29, 32, 37, -3, 6, 8, 15, 48, 48, 65)  # of the power of two that divides each


def compensate(calibration: bytes, raw_temperature: int, raw_pressure: int) -> tuple[float, float]:
    values = list(_COEFFICIENTS.unpack(calibration))
    values[3:5] = values[3] - 2**14, values[4] - 2**14
    t1, t2, t3, *p = (value / 2.0**exponent for value, exponent in zip(values, _EXPONENTS, strict=True))
    t = (raw_temperature - t1) * (t2 + (raw_temperature - t1) * t3)
    sensitivity, offset = (a + t * (b + t * (c + t * d)) for a, b, c, d in (p[:4], p[4:8]))
    return offset + raw_pressure * (sensitivity + raw_pressure * (p[8] + p[9] * t + raw_pressure * p[10])), t


class Bmp388(Chip):
    name = "BMP388/BMP390"
    ADDRESSES = (0x77, 0x76)
    IDS = (0x50, 0x60)

    @classmethod
    def read_id(cls, bus: Bus) -> int:
        return bus.read_after_dummy(_CHIP_ID)[0]

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        bus.write(_CMD, _RESET)  # which leaves it asleep, and without the IIR filter that would lag
        time.sleep(_START_UP)
        self._calibration = bus.read_after_dummy(_CALIBRATION, _COEFFICIENTS.size)

    def measure(self) -> tuple[float, float] | None:
        self._bus.write(_OSR, _EIGHT_PRESSURES)  # each time, since a dip of the power would go unnoticed
        self._bus.write(_PWR_CTRL, _FORCED)
        time.sleep(_CONVERSION)
        data = self._bus.read_after_dummy(_STATUS, 7)
        if data[0] & _BOTH_READY != _BOTH_READY or data[0] == 0xFF:
            return None
        return compensate(
            self._calibration, *(int.from_bytes(raw, "little") for raw in (data[4:], data[1:4]))
        )
