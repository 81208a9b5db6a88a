"""What the header of a RINEX observation file says about the columns below it."""

import math
import re

import numpy as np

from gnss_ins_fusion.earth import SEMI_MAJOR_AXIS, enu_axes_at
from gnss_ins_fusion.formats.rinex.header import Header, Lines, Record, number, utc_to_gps
from gnss_ins_fusion.gnss.ephemeris import BEIDOU_LAG
from gnss_ins_fusion.gnss.signals import (
    band_index,
    carrier_frequency,
    parse_satellite,
    signal_code,
)
from gnss_ins_fusion.vectors import Array

FIELD_WIDTH = 16  # a number of 14 characters, the loss-of-lock digit and the strength digit
KINDS = "CLDS"  # pseudorange, phase, Doppler, C/N0
_ABSENT = -1
_TIME_SYSTEM_OF_FILE = {"R": "GLO", "C": "BDT"}

Signal = tuple[float, ...]  # satellite, code, frequency, then the column and the scale of each of the KINDS


class Layout:
    """The state of the header, which records among the epochs may change."""

    def __init__(self, header: Header, lines: Lines) -> None:
        self.version = header.version
        self.types: dict[str, list[str]] = {}  # by system letter; RINEX 2 has one list, under ""
        self._scales: dict[tuple[str, str], float] = {}  # by letter and type; the type "" stands for all
        self.station_e: Array | None = None
        self._time_system = _TIME_SYSTEM_OF_FILE.get(header.system, "GPS")
        self._channels: dict[int, int] = {}
        self._marker_e, self._antenna_n = np.zeros(3), np.zeros(3)
        self._letter, self._factor = "", 1.0  # of the record that a continuation line belongs to
        self._signals: dict[str, list[Signal]] = {}
        self.update(header.records, lines)
        if not self.types:
            raise lines.error("the header lists no observation types")

    def update(self, records: list[Record], lines: Lines) -> None:
        for record in records:
            try:
                self._take(record.label, record.text)
            except ValueError as error:
                raise lines.error(f"{record.label}: {error}", record.number) from None
        self._signals.clear()
        self.station_e = None
        if abs(math.hypot(*self._marker_e) - SEMI_MAJOR_AXIS) < 50e3:
            self.station_e = self._marker_e + self._antenna_n @ np.array(enu_axes_at(self._marker_e))

    def gps_time(self, time: float) -> float:
        if self._time_system in ("GLO", "UTC"):
            return utc_to_gps(time)
        return time + BEIDOU_LAG if self._time_system == "BDT" else time

    def signals(self, name: str) -> list[Signal]:
        """Those that the line of the satellite `name` can hold."""
        if name not in self._signals:
            self._signals[name] = self._find_signals(name)
        return self._signals[name]

    def _take(self, label: str, text: str) -> None:
        if label in ("SYS / # / OBS TYPES", "# / TYPES OF OBSERV"):
            if text[:6].strip():
                self._letter = text[0] if self.version >= 3 else ""
                self.types[self._letter] = []
            types = self.types.setdefault(self._letter, [])
            types += text[6:].split()
            if len(types) > 200:
                raise ValueError("more than 200 types")
        elif label == "SYS / SCALE FACTOR":
            if text[0] != " ":
                self._letter, self._factor = text[0], number(text[1:6])
            if self._factor not in (1, 10, 100, 1000):
                raise ValueError(f"{self._factor:g} is not 1, 10, 100 or 1000")
            self._scales.update({(self._letter, name): self._factor for name in text[10:].split() or [""]})
        elif label == "GLONASS SLOT / FRQ #":
            for name, channel in re.findall(r"(R[ \d]\d) *([-+]?\d+)", text):  # Android's are a column off
                if -7 <= int(channel) <= 13:
                    self._channels[parse_satellite(name)] = int(channel)
        elif label == "APPROX POSITION XYZ":
            self._marker_e = _three_numbers(text)
        elif label == "ANTENNA: DELTA H/E/N":
            self._antenna_n = np.roll(_three_numbers(text), -1)
        elif label == "TIME OF FIRST OBS":
            self._time_system = text[43:].strip() or self._time_system

    def _find_signals(self, name: str) -> list[Signal]:
        name = "G" + name[1:] if name[:1] == " " else name
        satellite, letter = parse_satellite(name), name[0]
        if self.version < 3:
            types = [_modern_type(letter, old, self.types[""]) for old in self.types[""]]
        elif letter in self.types:
            types = self.types[letter]
        else:
            raise ValueError(f"the header lists no observation types for {name}")

        places: dict[str, dict[str, int]] = {}
        for index, full in enumerate(types):
            if len(full) == 3 and full[0] in KINDS and full.isascii():
                signal = full[1:]
                if letter == "C" and (signal in ("1I", "1Q") or (signal == "1X" and self.version < 3.03)):
                    signal = "2" + signal[1]  # RINEX 3.02 put B1I on band 1
                places.setdefault(signal, {})[full[0]] = index

        signals: list[Signal] = []
        for signal, place in places.items():
            if band_index(satellite // 100, code := signal_code(signal)) is not None:
                frequency = carrier_frequency(satellite // 100, code, self._channels.get(satellite))
                columns = [place.get(kind, _ABSENT) for kind in KINDS]
                common = self._scales.get((letter, ""), 1.0)
                scales = [self._scales.get((letter, types[column]), common) for column in columns]
                signals.append((satellite, code, frequency, *columns, *scales))
        return signals


def _three_numbers(text: str) -> Array:
    words = text.split() if len(text.split()) == 3 else [text[column : column + 14] for column in (0, 14, 28)]
    return np.array([number(word) for word in words])


def _modern_type(letter: str, old: str, types: list[str]) -> str:
    """The type in RINEX 3 of one in RINEX 2, which does not say which code a phase or Doppler came from."""
    if len(old) != 2:
        return ""
    kind, band = old[0], old[1]
    if letter == "C":
        band = "2" if band == "1" else band
        attribute = "I" if band in "267" else "X"
    elif letter == "E" or band not in "12":
        attribute = "X"
    else:
        # Phase, Doppler and C/N0 go with the civil code on L1 and the P code on L2, given a choice.
        shares_p = f"P{band}" in types and (band == "2" or "C1" not in types)
        precise = letter in "GR" and (kind == "P" or (kind != "C" and shares_p))
        if letter == "R":
            attribute = "P" if precise else "C"
        else:
            attribute = "W" if precise else "C" if band == "1" else "X"
        if kind == "P" and not precise:
            return ""
    return ("C" if kind == "P" else kind) + band + attribute
