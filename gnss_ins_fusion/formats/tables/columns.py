"""The names and units by which a column of a CSV table is known."""

import functools
import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from gnss_ins_fusion.earth import STANDARD_GRAVITY

_DEGREE = math.pi / 180

# Factors to SI, by the unit as `plain` spells it. The empty unit is what a bare name means.
ACCELERATION = {"": 1.0, "m/s2": 1.0, "m/s/s": 1.0, "ms-2": 1.0, "mps2": 1.0, "g": STANDARD_GRAVITY}
ACCELERATION |= {"mg": STANDARD_GRAVITY / 1000, "ft/s2": 0.3048, "-g": -STANDARD_GRAVITY}
ANGULAR_RATE = {"": 1.0, "rad/s": 1.0, "rads-1": 1.0, "deg/s": _DEGREE, "dps": _DEGREE}
ANGULAR_RATE |= {"mdps": _DEGREE / 1000, "deg/h": _DEGREE / 3600}
SPEED = {"": 1.0, "m/s": 1.0, "mps": 1.0, "ms-1": 1.0, "km/h": 1 / 3.6, "kmh": 1 / 3.6, "kph": 1 / 3.6}
SPEED |= {"mph": 0.44704, "kn": 1852 / 3600, "knots": 1852 / 3600}
PRESSURE = {"": 1.0, "pa": 1.0, "hpa": 100.0, "mbar": 100.0, "kpa": 1e3, "bar": 1e5, "inhg": 3386.389}
ANGLE = {"": _DEGREE, "deg": _DEGREE, "rad": 1.0, "1e-7deg": 1e-7 * _DEGREE}
LENGTH = {"": 1.0, "m": 1.0, "ft": 0.3048, "mm": 1e-3}
FLUX_DENSITY = {"": 1.0, "t": 1.0, "mt": 1e-3, "ut": 1e-6, "nt": 1e-9, "gauss": 1e-4}
NUMBER = {"": 1.0}
DURATION = {"": 1.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}

_SPELLINGS = (
    (r"\s|\^|\*", ""),
    ("\N{MINUS SIGN}", "-"),
    ("\N{GREEK SMALL LETTER MU}", "u"),
    ("\N{DEGREE SIGN}|degrees?", "deg"),
    ("radians?", "rad"),
    ("met(er|re)s?", "m"),
    ("sec(ond)?s?", "s"),
)
_BRACKETED = re.compile(r"(.*?)[\[(]([^\[\]()]*)[\])]\s*")
_INDEX = re.compile(r"\d+(;\d+)?")
_PATH_MARK = re.compile(r"[./](?=[A-Za-z_])")


class Title(NamedTuple):
    """A cell of the header, reduced to what identifies it."""

    names: tuple[tuple[str, str], ...]  # the whole, then each end of a path such as /imu/x, after its start
    unit: str
    text: str

    @classmethod
    def parse(cls, text: str) -> "Title":
        text = text.strip()
        match = _BRACKETED.fullmatch(text)
        name, unit = match.groups() if match and not _INDEX.fullmatch(match[2]) else (text, "")
        starts = [0, *(mark.end() for mark in _PATH_MARK.finditer(name))]
        return cls(tuple((name[:start], letters(name[start:])) for start in starts), plain(unit), text)

    @property
    def name(self) -> str:
        return self.names[0][1]

    def renamed(self, name: str, new: "Title", *, only_whole: bool) -> "Title":
        """What it becomes if it has this `name`. It keeps its unit unless the `new` title has one."""
        for start, own in self.names[: 1 if only_whole else None]:
            if own == name:
                return Title(((start, new.name),), new.unit or self.unit, self.text)
        return self


@dataclass(frozen=True)
class Column:
    name: str
    units: Mapping[str, float]
    aliases: tuple[str, ...] = ()
    required: bool = True
    lesser: tuple[str, ...] = ()  # names that count only where no title has another

    def unit_in(self, name: str, unit: str) -> str | None:
        """The unit that a title states, as in ``ax [g]`` or ``ax_g``; None if it names another column."""
        stated = self._spellings.get(name)
        if stated is None or (stated and unit):
            return None
        return stated or unit

    def rank(self, name: str) -> int:
        """Higher for a better name."""
        return 2 if name == letters(self.name) else int(not name.startswith(tuple(map(letters, self.lesser))))

    @functools.cached_property
    def _spellings(self) -> dict[str, str]:
        """Each name, bare and with each unit as a suffix, and that unit."""
        names = [letters(name) for name in (self.name, *self.aliases, *self.lesser)]
        return {name + letters(unit): unit for unit in reversed(list(self.units)) for name in names}


def plain(unit: str) -> str:
    """One spelling for the many that a unit has."""
    unit = unicodedata.normalize("NFKC", unit).lower().strip("[]() ")
    for pattern, replacement in _SPELLINGS:
        unit = re.sub(pattern, replacement, unit)
    return unit


def letters(name: str) -> str:
    return re.sub("[^a-z0-9]", "", unicodedata.normalize("NFKC", name).lower())


def _axes(letter: str, units: Mapping[str, float], *words: str) -> tuple[Column, ...]:
    return tuple(
        Column(letter + axis, units, tuple(name for word in words for name in (word + axis, axis + word)))
        for axis in "xyz"
    )


IMU = (
    *_axes(
        "a", ACCELERATION, "acc", "accel", "acceleration", "accelerometer", "linear_acceleration", "alpha"
    ),
    *_axes("g", ANGULAR_RATE, "w", "gyr", "gyro", "gyroscope", "omega", "angular_velocity", "angular_rate"),
)
# A file of one sensor may title its columns x, y and z.
ACCELEROMETER, GYRO, GRAVITY, MAGNETOMETER = (
    tuple(replace(column, lesser=(axis,)) for column, axis in zip(three, "xyz", strict=True))
    for three in (
        IMU[:3],
        IMU[3:],
        _axes("gravity_", ACCELERATION, "acceleration"),
        _axes("m", FLUX_DENSITY, "mag", "magnetometer", "magnetic_field"),
    )
)
VEHICLE_SPEED = (
    Column(
        "speed", SPEED, ("v", "velocity", "vehicle_speed", "wheel_speed", "obd_speed"), lesser=("linear.x",)
    ),
)
WHEELS = (
    *VEHICLE_SPEED,
    Column("wheel_yaw_rate", ANGULAR_RATE, required=False),
    Column("wheel_yaw_variance", NUMBER, required=False),
)
BAROMETER = (
    Column(
        "pressure",
        PRESSURE,
        ("p", "baro", "press", "air_pressure", "fluid_pressure"),
        lesser=("baro_pressure",),
    ),
)
HEADING = (Column("heading", ANGLE, ("azimuth", "true_heading")),)
TRACK = (
    Column("lat", ANGLE, ("latitude",)),
    Column("lon", ANGLE, ("longitude", "long", "lng")),
    Column("height", LENGTH, ("h", "alt", "altitude", "ellipsoidal_height")),
    Column("heading", ANGLE, HEADING[0].aliases, required=False),
    Column("sigma_e", LENGTH, required=False),
    Column("sigma_n", LENGTH, required=False),
)
