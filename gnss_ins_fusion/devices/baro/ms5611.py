"""TE MS5611-01BA03, by its datasheet and application note AN520."""

import time
from collections.abc import Sequence

from gnss_ins_fusion.devices.bus import Bus
from gnss_ins_fusion.devices.detection import Chip

_RESET, _READ_ADC, _READ_PROM = 0x1E, 0x00, 0xA0
_CONVERT_PRESSURE, _CONVERT_TEMPERATURE = 0x48, 0x58  # oversampled 4096 times
_CONVERSION, _RELOAD = 0.010, 0.003  # s


def crc4(prom: Sequence[int]) -> int:
    """Of the eight words, without the last byte, whose low bits hold it."""
    remainder = int("".join(f"{word:016b}" for word in prom)[:-8], 2) << 4
    while remainder.bit_length() > 4:
        remainder ^= 0b10011 << remainder.bit_length() - 5
    return remainder


def compensate(prom: Sequence[int], d1: int, d2: int) -> tuple[float, float]:
    """Pressure in Pa and temperature in degrees C, with the second-order terms for the cold."""
    _, c1, c2, c3, c4, c5, c6, _ = prom
    warmth = d2 - c5 * 2**8
    hundredths = 2000 + warmth * c6 / 2**23
    offset, sensitivity = c2 * 2**16 + c4 * warmth / 2**7, c1 * 2**15 + c3 * warmth / 2**8
    if hundredths < 2000:
        cool, cold = (hundredths - 2000) ** 2, min(hundredths + 1500, 0) ** 2
        offset -= 5 * cool / 2 + 7 * cold
        sensitivity -= 5 * cool / 4 + 11 * cold / 2
        hundredths -= warmth**2 / 2**31
    return (d1 * sensitivity / 2**21 - offset) / 2**15, hundredths / 100


class Ms5611(Chip):
    name = "MS5611"
    ADDRESSES = (0x77, 0x76)
    IDS = (0x11,)

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._prom = _read_prom(bus)

    @classmethod
    def read_id(cls, bus: Bus) -> int:
        """The chip has none, so a calibration with the right CRC stands for one."""
        prom = _read_prom(bus)
        return cls.IDS[0] if crc4(prom) == prom[7] & 0xF and len(set(prom)) > 2 else 0

    def measure(self) -> tuple[float, float] | None:
        d2, d1 = self._convert(_CONVERT_TEMPERATURE), self._convert(_CONVERT_PRESSURE)
        return compensate(self._prom, d1, d2) if d1 and d2 else None

    def _convert(self, command: int) -> int:
        self._bus.transfer(bytes([command]))
        time.sleep(_CONVERSION)
        return int.from_bytes(self._bus.transfer(bytes([_READ_ADC]), 3), "big")


def _read_prom(bus: Bus) -> list[int]:
    bus.transfer(bytes([_RESET]))
    time.sleep(_RELOAD)
    return [int.from_bytes(bus.transfer(bytes([_READ_PROM + 2 * word]), 2), "big") for word in range(8)]
