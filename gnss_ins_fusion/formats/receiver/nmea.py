"""The NMEA 0183 sentences that make up a fix. Each reader takes the fields after the sentence's name."""

import datetime as dt
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gnss_ins_fusion.formats.receiver.clock import require
from gnss_ins_fusion.measurements import FixType
from gnss_ins_fusion.vectors import Vector

_KNOT = 1852 / 3600
# By GGA's quality. The others are no fix, dead reckoning, manual input and simulation.
FIX_TYPES = {
    1: FixType.SINGLE, 2: FixType.DGNSS, 3: FixType.SINGLE, 4: FixType.FIXED, 5: FixType.FLOAT,
    9: FixType.DGNSS,
}  # fmt: skip
# By the mode letter, the best first.
_MODES = {
    "R": FixType.FIXED,
    "F": FixType.FLOAT,
    "D": FixType.DGNSS,
    "P": FixType.SINGLE,
    "A": FixType.SINGLE,
}
_UNMEASURED_MODES = ("N", "E", "M", "S")
_UBLOX_FIX_TYPES = {"G2": FixType.SINGLE, "G3": FixType.SINGLE, "RK": FixType.SINGLE}
_UBLOX_FIX_TYPES |= {"D2": FixType.DGNSS, "D3": FixType.DGNSS}
_TRIMBLE_FIX_TYPES = {
    1: FixType.SINGLE,
    2: FixType.FLOAT,
    3: FixType.FIXED,
    4: FixType.DGNSS,
    5: FixType.DGNSS,
}
_TRIMBLE_FIX_TYPES |= {6: FixType.FLOAT, 7: FixType.FIXED, 8: FixType.FLOAT, 9: FixType.FIXED}
_NAMED_BY_A_FIELD = ("PUBX", "PTNL", "PSAT", "PSSN")
_MOST_FIELDS = 20


class Motion(NamedTuple):
    """Over the ground. Receivers leave out the course when they are slow."""

    speed: float
    course: float | None


class Position(NamedTuple):
    """Radians and metres. The height is NaN if the sentence has none."""

    latitude: float
    longitude: float
    fix_type: FixType
    height: float = math.nan
    above_sea_level: bool = False  # and not above the ellipsoid
    satellites: int = 0
    motion: Motion | None = None
    sigmas: Vector | None = None  # east, north and up


def split_sentence(sentence: bytes) -> tuple[str, list[str]]:
    """The name, as "GGA" or "PTNL,AVR", and the fields, with empty ones for those that old versions lack."""
    address, *fields = sentence[1:-3].decode("ascii").split(",")
    name = address if address.startswith("P") else address[2:]  # P is proprietary, and has no talker
    if fields and (name in _NAMED_BY_A_FIELD or (name == "PASHR" and fields[0].isalpha())):
        name += "," + fields.pop(0)
    return name, fields + [""] * (_MOST_FIELDS - len(fields))


def _number(field: str, low: float, high: float) -> float:
    value = float(field)
    require(low <= value <= high, "number")
    return value


def _angle(field: str, side: str, sides: tuple[str, str], limit: float) -> float:
    degrees, minutes = divmod(_number(field, 0, 100 * limit), 100)
    require(minutes <= 60 and side in sides, "angle")
    return math.radians(degrees + minutes / 60) * (1 if side == sides[0] else -1)


def _place(fields: Sequence[str]) -> tuple[float, float]:
    return _angle(fields[0], fields[1], ("N", "S"), 90), _angle(fields[2], fields[3], ("E", "W"), 180)


def _motion(knots: str, course: str) -> Motion | None:
    if not knots:
        return None
    return Motion(_number(knots, 0, 2000) * _KNOT, read_direction(course))


def read_direction(field: str) -> float | None:
    return math.radians(_number(field, -360, 360) % 360) if field else None


def read_time_of_day(field: str) -> float:
    hour, minute, second = int(field[:2]), int(field[2:4]), float(field[4:])
    require(field[:6].isdigit() and hour < 24 and minute < 60 and second < 61, "time of day")
    return 3600 * hour + 60 * minute + second


def _height(field: str) -> float:
    return _number(field, -1e5, 1e5) if field else math.nan


def _count(field: str) -> int:
    return int(_number(field or "0", 0, 255))


def _with_separation(fields: Sequence[str], fix_type: FixType | None, separation: str) -> Position | None:
    """What GGA and GNS share."""
    if fix_type is None or not fields[1]:
        return None
    height = _height(fields[8]) + _number(separation or "0", -200, 200)
    return Position(*_place(fields[1:5]), fix_type, height, not separation, _count(fields[6]))


def _read_gga(fields: Sequence[str]) -> Position | None:
    return _with_separation(fields, FIX_TYPES.get(int(fields[5] or 0)), fields[10])


def _read_gns(fields: Sequence[str]) -> Position | None:
    """It has a mode letter for each constellation."""
    return _with_separation(fields, next((_MODES[m] for m in _MODES if m in fields[5]), None), fields[9])


def _read_ggk(fields: Sequence[str]) -> Position | None:
    if not (quality := int(fields[6] or 0)):
        return None
    height, in_sea_level = _height(fields[9].lstrip("EGHT")), fields[9].startswith("GHT")
    fix_type = _TRIMBLE_FIX_TYPES.get(quality, FixType.DGNSS)
    return Position(*_place(fields[2:6]), fix_type, height, in_sea_level, _count(fields[7]))


def _read_pubx(fields: Sequence[str]) -> Position | None:
    if (fix_type := _UBLOX_FIX_TYPES.get(fields[6])) is None:
        return None
    level, up = _number(fields[7], 0, 1e9) / math.sqrt(2), _number(fields[8], 0, 1e9)
    motion = Motion(_number(fields[9], 0, 4000) / 3.6, read_direction(fields[10]))
    height = math.nan if fields[6].endswith("2") else _height(fields[5])
    place = _place(fields[1:5])
    return Position(*place, fix_type, height, False, _count(fields[16]), motion, (level, level, up))


def _read_rmc(fields: Sequence[str]) -> Position | None:
    if fields[1] != "A" or fields[11] in _UNMEASURED_MODES:
        return None
    fix_type = _MODES.get(fields[11], FixType.SINGLE)
    return Position(*_place(fields[2:6]), fix_type, motion=_motion(fields[6], fields[7]))


def _read_gll(fields: Sequence[str]) -> Position | None:
    if fields[5] != "A" or fields[6] in _UNMEASURED_MODES:
        return None
    return Position(*_place(fields[:4]), _MODES.get(fields[6], FixType.SINGLE))


# The most telling first.
POSITIONS: dict[str, Callable[[Sequence[str]], Position | None]] = {
    "GGA": _read_gga, "GNS": _read_gns, "PTNL,GGK": _read_ggk, "PUBX,00": _read_pubx, "RMC": _read_rmc,
    "GLL": _read_gll,
}  # fmt: skip


def read_rmc_date(fields: Sequence[str]) -> dt.date | None:
    """None without a fix, when many receivers count on from a date of their own."""
    if fields[1] != "A" or not fields[8]:
        return None
    require(len(fields[8]) == 6 and fields[8].isdigit(), "date")
    day, month, year = (int(fields[8][start : start + 2]) for start in (0, 2, 4))
    return dt.date(year + (1900 if year >= 80 else 2000), month, day)


def read_zda_date(fields: Sequence[str]) -> dt.date | None:
    if not all(fields[1:4]):
        return None
    day, month, year = (int(_number(field, 1, 9999)) for field in fields[1:4])
    return dt.date(year, month, day)


def read_gst(fields: Sequence[str]) -> Vector | None:
    """The sigmas east, north and up."""
    if not all(fields[5:8]):
        return None
    north, east, up = (_number(field, 0, 1e9) for field in fields[5:8])
    return (east, north, up) if east and north and up else None


def read_vtg(fields: Sequence[str]) -> Motion | None:
    return None if fields[8] in _UNMEASURED_MODES else _motion(fields[4], fields[0])
