"""Infineon DPS310, by its datasheet. Results are in Pa and degrees C."""

import time

from gnss_ins_fusion.devices.bus import Bus
from gnss_ins_fusion.devices.detection import Chip

_RESULTS, _PRS_CFG, _TMP_CFG, _MEAS_CFG, _RESET, _COEF, _COEF_SRCE = 0x00, 0x06, 0x07, 0x08, 0x0C, 0x10, 0x28
_SOFT_RESET, _EXTERNAL = 0x09, 0x80
_EIGHT_TIMES = 0x03  # the most oversampling whose result needs no shift
_PRESSURE_SCALE, _TEMPERATURE_SCALE = 7864320, 524288  # for eight times, and for once
_TEMPERATURE, _PRESSURE = (0x02, 0x20, 0.006), (0x01, 0x10, 0.018)  # command, bit when ready, and duration
_START_UP = 0.05  # s
_WIDTHS = (12, 12, 20, 20, 16, 16, 16, 16, 16)  # bits of the coefficients
# Not in the datasheet, but in Infineon's and Linux's drivers: without it some chips read far too warm.
_FUSE_REMEDY = ((0x0E, 0xA5), (0x0F, 0x96), (0x62, 0x02), (0x0E, 0x00), (0x0F, 0x00))


def compensate(calibration: bytes, raw_temperature: int, raw_pressure: int) -> tuple[float, float]:
    bits, coefficients = f"{int.from_bytes(calibration, 'big'):0144b}", []
    for width in _WIDTHS:
        coefficients.append(int(bits[:width], 2) - (int(bits[0]) << width))
        bits = bits[width:]
    c0, c1, c00, c10, c01, c11, c20, c21, c30 = coefficients
    t, p = raw_temperature / _TEMPERATURE_SCALE, raw_pressure / _PRESSURE_SCALE
    return c00 + p * (c10 + p * (c20 + p * c30)) + t * (c01 + p * (c11 + p * c21)), c0 / 2 + c1 * t


class Dps310(Chip):
    name = "DPS310"
    ADDRESSES = (0x77, 0x76)
    IDS = (0x10,)
    _ID_REGISTER = 0x0D

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        bus.write(_RESET, _SOFT_RESET)
        time.sleep(_START_UP)
        for register, value in _FUSE_REMEDY:
            bus.write(register, value)
        self._calibration = bus.read(_COEF, sum(_WIDTHS) // 8)
        bus.write(_TMP_CFG, bus.read(_COEF_SRCE)[0] & _EXTERNAL)  # the thermometer that was calibrated
        bus.write(_PRS_CFG, _EIGHT_TIMES)

    def measure(self) -> tuple[float, float] | None:
        for command, ready, duration in (_TEMPERATURE, _PRESSURE):
            self._bus.write(_MEAS_CFG, command)
            time.sleep(duration)
            if not self._bus.read(_MEAS_CFG)[0] & ready:
                return None
        data = self._bus.read(_RESULTS, 7)
        if data[_PRS_CFG] != _EIGHT_TIMES:  # it has been reset, and counts on another scale
            return None
        pressure, temperature = (int.from_bytes(raw, "big", signed=True) for raw in (data[:3], data[3:6]))
        return compensate(self._calibration, temperature, pressure)
