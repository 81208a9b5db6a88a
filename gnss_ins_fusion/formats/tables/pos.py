"""RTKLIB solution files (.pos): read in every layout, written with latitude and longitude."""

import enum
import math
import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from gnss_ins_fusion import __version__
from gnss_ins_fusion.earth import ecef_to_geodetic, enu_axes, enu_axes_at, geodetic_to_ecef
from gnss_ins_fusion.formats.tables.rows import from_gps_calendar, from_unix, in_time_order, parse_number
from gnss_ins_fusion.formats.text import Lines, TextFile, quoted
from gnss_ins_fusion.gps_time import WEEK, to_week
from gnss_ins_fusion.measurements import FixType, GnssFix
from gnss_ins_fusion.vectors import Array

# RTKLIB's Q. The others are 0 for no solution and 7 for dead reckoning.
_FIX_TYPES = {
    1: FixType.FIXED,
    2: FixType.FLOAT,
    3: FixType.DGNSS,
    4: FixType.DGNSS,
    5: FixType.SINGLE,
    6: FixType.FLOAT,
}
_QUALITIES = {FixType.FIXED: 1, FixType.FLOAT: 2, FixType.DGNSS: 4, FixType.SINGLE: 5}

# Columns after the position: Q, ns, six of sigmas, age, ratio, three of velocity, six of its sigmas.
_SIGMAS, _VELOCITY, _VELOCITY_SIGMAS, _TAIL = slice(2, 8), slice(10, 13), slice(13, 19), 19
_SHORTER_TAILS = (1, 2, 8, 10, 13)
_MATRIX = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2]])  # where the six sigmas stand in a covariance
_NORTH_FIRST = [1, 0, 2]
_SPACES = str.maketrans('/:,;|"', "      ")
_DATE = re.compile(r'[\s"]*\d{4}/')
_TITLES = re.compile(r"%\W*(GPST|UTC|JST)\W.*?(latitude\(d'|latitude|x-ecef|e-baseline)", re.IGNORECASE)
_HOST_STAMPED = "% times     : of arrival at the host"
_HEADER = f"""\
% program   : gnss-ins-fusion {__version__}
% (lat/lon/height=WGS84/ellipsoidal,Q=1:fix,2:float,3:sbas,4:dgps,5:single,6:ppp,ns=# of satellites)
%  GPST          latitude(deg) longitude(deg)  height(m)   Q  ns   sdn(m)   sde(m)   sdu(m)  sdne(m)  sdeu(m)\
  sdun(m) age(s)  ratio    vn(m/s)    ve(m/s)    vu(m/s)      sdvn      sdve      sdvu     sdvne     sdveu\
     sdvun
"""


class _Coordinates(enum.Enum):
    DEGREES = "latitude"
    SEXAGESIMAL = "latitude(d'"
    ECEF = "x-ecef"
    BASELINE = "e-baseline"


def read_pos(path: Path) -> Iterator[GnssFix]:
    """The fixes of a file, in time order. Raises `InputError`."""
    parser = _Parser(file := TextFile(path))
    for rows in in_time_order(file.error, map(parser.parse, file.chunks())):
        vectors = np.ascontiguousarray(rows[:, 3:]).reshape(-1, 8, 3)
        absent: Any = np.isnan(vectors[:, [1, 4, 5]]).all(axis=2).tolist()
        for (time, quality, count), vector, (no_sigma, no_velocity, no_velocity_sigma) in zip(
            rows[:, :3].tolist(), vectors, absent, strict=True
        ):
            yield GnssFix(
                time,
                vector[0],
                None if no_sigma else vector[1:4],
                None if no_velocity else vector[4],
                None if no_velocity or no_velocity_sigma else vector[5:],
                _FIX_TYPES[int(quality)],
                int(count) if 0 < count < 1000 else 0,
                parser.host_stamped,
            )


def holds_nmea(path: Path) -> bool:
    """RTKLIB also writes NMEA sentences to files that it names .pos."""
    chunk = next(TextFile(path).chunks(), None)
    return chunk is not None and any(line.startswith("$G") for line in chunk.lines[:100])


class _Parser:
    """Follows the header lines, and turns the others into rows in ECEF."""

    def __init__(self, file: TextFile) -> None:
        self._file = file
        self.host_stamped = False
        self._scale = "GPST"
        self._coordinates: _Coordinates | None = None
        self._base_e: Array | None = None
        self._last_width = 0

    def parse(self, chunk: Lines) -> tuple[Array, Array]:
        """Line numbers, and rows of time, Q, ns, position, covariance, velocity and covariance."""
        parts = [(np.empty(0), np.empty((0, 27)))]
        numbers: list[int] = []
        lines: list[str] = []
        for number, line in enumerate([*chunk.lines, "%"], chunk.first):
            start = line.lstrip(' \t",;|/:')[:1].strip()
            if start in ("%", "#", "`"):
                if lines and not chunk.ended and len(_split(lines[0])) < self._last_width:
                    self._file.warn_of_cut(chunk.first)
                elif lines:
                    parts.append(self._solutions(np.array(numbers), lines))
                numbers, lines = [], []
                self._read_header(number, line.lstrip(' \t"'))
            elif start:
                numbers.append(number)
                lines.append(line)
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def _read_header(self, number: int, line: str) -> None:
        if line.startswith(_HOST_STAMPED):
            self.host_stamped = True
        elif match := _TITLES.match(line):
            self._scale, self._coordinates = match[1].upper(), _Coordinates(match[2].lower())
        elif match := re.search(r"lat/lon/height=(\w+)/(\w+)", line):
            if match[1] != "WGS84":
                raise self._file.error(
                    number, f"the datum is {match[1]}; write the file with out-datum=WGS84"
                )
            if match[2] != "ellipsoidal":
                cause = "heights are above the geoid; write the file with out-height=ellipsoidal"
                raise self._file.error(number, cause)
        elif match := re.match(r"%\s*ref pos\s*:(.*)", line):
            values = np.array([self._numbers(number, match[1])])
            if values.shape[1] == 3 and np.linalg.norm(values) > 6e6:
                self._base_e = values[0]
            elif values.shape[1] in (3, 7):
                self._base_e = np.array(geodetic_to_ecef(*_geodetic(values)))[:, 0]

    def _numbers(self, number: int, line: str) -> list[float]:
        values = []
        for cell in _split(line):
            try:
                values.append(parse_number(cell))
            except ValueError:
                raise self._file.error(number, f"{quoted(cell)} is not a number") from None
        return values

    def _solutions(self, numbers: Array, lines: list[str]) -> tuple[Array, Array]:
        time_width = 6 if _DATE.match(lines[0]) else 2
        if self._coordinates is None:
            self._coordinates = self._guess(int(numbers[0]), lines[0], time_width)
        tail = time_width + (7 if self._coordinates is _Coordinates.SEXAGESIMAL else 3)
        cells = self._cells(numbers, lines, tail)
        known = np.isin(cells[:, tail], range(8)) | np.isnan(cells[:, tail])
        self._require(known, numbers, "the quality Q is not a whole number from 0 to 7")
        solved = np.isin(cells[:, tail], list(_FIX_TYPES))
        numbers, cells = numbers[solved], cells[solved]
        with np.errstate(invalid="ignore", over="ignore"):
            times = self._times(numbers, cells[:, :time_width])
            position_e, axes = self._position(numbers, cells[:, time_width:tail])
            rest = cells[:, tail:]
            covariance_e = _covariance(rest[:, _SIGMAS], axes)
            velocity_e = np.einsum("nij,ni->nj", axes, rest[:, _VELOCITY])
            velocity_covariance_e = _covariance(rest[:, _VELOCITY_SIGMAS], axes)
        # RTKLIB writes zeros, for the sigmas too, where it did not estimate a velocity.
        velocity_e[~rest[:, _VELOCITY.start :].any(axis=1)] = math.nan
        columns = [times, rest[:, :2], position_e, covariance_e, velocity_e, velocity_covariance_e]
        return numbers, np.column_stack(columns)

    def _cells(self, numbers: Array, lines: list[str], tail: int) -> Array:
        """The lines' numbers, filled up with NaN to the longest layout."""
        try:
            blocks = [np.loadtxt("\n".join(lines).translate(_SPACES).split("\n"), comments=None, ndmin=2)]
        except ValueError:
            blocks = [np.array([self._numbers(int(n), line)]) for n, line in zip(numbers, lines, strict=True)]
        cells, start = np.full((len(lines), tail + _TAIL), math.nan), 0
        for block in blocks:
            count, self._last_width = block.shape
            if self._last_width - tail not in _SHORTER_TAILS and self._last_width - tail < _TAIL:
                cause = f"{self._last_width} numbers do not make a solution: time, position, Q, ns, sigmas"
                raise self._file.error(int(numbers[start]), cause)
            cells[start : start + count, : self._last_width] = block[:, : tail + _TAIL]
            start += count
        return cells

    def _guess(self, number: int, line: str, time_width: int) -> _Coordinates:
        """The layout of a file without a header."""
        values, cells = self._numbers(number, line)[time_width:], _split(line)[time_width:]
        if len(values) > 3 and 6e6 < math.hypot(*values[:3]) < 7e6:
            coordinates = _Coordinates.ECEF
        elif len(values) > 7 and "." not in cells[0] + cells[1]:
            coordinates = _Coordinates.SEXAGESIMAL
        elif len(values) > 3 and len(cells[0].partition(".")[2]) > 5:
            coordinates = _Coordinates.DEGREES
        else:
            raise self._file.error(
                number, "no header such as '%  GPST  latitude(deg) ...' says what the numbers are"
            )
        warnings.warn(
            f"{self._file.path}: no header; taking the times as GPST and heights as ellipsoidal", stacklevel=2
        )
        return coordinates

    def _require(self, good: Any, numbers: Array, cause: str) -> None:
        if not good.all():
            raise self._file.error(int(numbers[~good][0]), cause)

    def _times(self, numbers: Array, cells: Array) -> Array:
        if cells.shape[1] == 2:
            self._require(~(cells[:, 0] % 1 > 0), numbers, "the GPS week is not a whole number")
            seconds = cells[:, 0] * WEEK + cells[:, 1] - from_gps_calendar(np.zeros(1))
        else:
            good = (cells >= (1980, 1, 1, 0, 0, 0)) & (cells <= (2200, 12, 31, 24, 60, 61))
            self._require(good.all(axis=1), numbers, "the time is not of the form 2024/05/17 09:30:00.25")
            months = ((cells[:, 0] - 1970) * 12 + cells[:, 1] - 1).astype(np.int64).astype("datetime64[M]")
            days = months.astype("datetime64[D]").astype(np.int64) + cells[:, 2] - 1
            seconds = days * 86400 + cells[:, 3] * 3600 + cells[:, 4] * 60 + cells[:, 5]
        if self._scale == "GPST":
            return cells[:, 0] * WEEK + cells[:, 1] if cells.shape[1] == 2 else from_gps_calendar(seconds)
        return from_unix(seconds - 9 * 3600 * (self._scale == "JST"))

    def _position(self, numbers: Array, cells: Array) -> tuple[Array, Array]:
        """Positions in ECEF (N, 3), and as rows the axes (N, 3, 3) of the sigmas and the velocity."""
        if self._coordinates is _Coordinates.ECEF:
            return cells, np.broadcast_to(np.eye(3), (len(cells), 3, 3))
        if self._coordinates is _Coordinates.BASELINE:
            if self._base_e is None:
                self._require(
                    np.zeros(len(cells), bool), numbers, "a baseline needs the header line '% ref pos'"
                )
                return cells, np.empty((0, 3, 3))
            axes = np.array(enu_axes_at(self._base_e))
            return self._base_e + cells @ axes, np.broadcast_to(axes, (len(cells), 3, 3))
        latitude, longitude, height = _geodetic(cells)
        self._require(~(abs(latitude) > math.pi / 2), numbers, "the latitude is beyond 90 degrees")
        axes = np.array(enu_axes(latitude, longitude)).transpose(2, 0, 1)
        return np.column_stack(geodetic_to_ecef(latitude, longitude, height)), axes[:, _NORTH_FIRST]


def _split(line: str) -> list[str]:
    return line.translate(_SPACES).split()


def _geodetic(cells: Array) -> tuple[Array, Array, Array]:
    """From degrees (N, 3), or from degrees, minutes and seconds (N, 7), whose sign may be on a zero."""
    if cells.shape[1] == 3:
        return np.radians(cells[:, 0]), np.radians(cells[:, 1]), cells[:, 2]
    latitude, longitude = (
        np.copysign(abs(cells[:, i : i + 3]) @ (1, 1 / 60, 1 / 3600), cells[:, i]) for i in (0, 3)
    )
    return np.radians(latitude), np.radians(longitude), cells[:, 6]


def _covariance(sigmas: Array, axes: Array) -> Array:
    """Flat covariances in ECEF (N, 9) from signed square roots (N, 6)."""
    return (axes.transpose(0, 2, 1) @ (sigmas * abs(sigmas))[:, _MATRIX] @ axes).reshape(-1, 9)


def write_pos(file: TextIO, fixes: Iterable[GnssFix], *, host_stamped: bool = False) -> int:
    """Write a header and every fix that has a position, and return their number."""
    file.write(f"{_HOST_STAMPED}\n" * host_stamped + _HEADER)
    count = 0
    for fix in fixes:
        if fix.position_e is None:
            continue
        latitude, longitude, height = ecef_to_geodetic(fix.position_e)
        axes = np.array(enu_axes(latitude, longitude))[_NORTH_FIRST]
        week, second = to_week(round(fix.time, 3))
        velocity = np.zeros(3) if fix.velocity_e is None else axes @ fix.velocity_e
        velocity_covariance_e = None if fix.velocity_e is None else fix.velocity_covariance_e
        cells = [
            f"{week:4d} {second:10.3f} {math.degrees(latitude):14.9f} {math.degrees(longitude):14.9f}",
            f"{height:10.4f} {_QUALITIES[fix.fix_type]:3d} {fix.satellites:3d}",
            *(f"{sigma:8.4f}" for sigma in _sigmas(fix.position_covariance_e, axes)),
            "  0.00    0.0",
            *(f"{value:10.5f}" for value in velocity),
            *(f"{sigma:9.5f}" for sigma in _sigmas(velocity_covariance_e, axes)),
        ]
        file.write(" ".join(cells) + "\n")
        count += 1
    return count


def _sigmas(covariance_e: Array | None, axes: Array) -> list[float]:
    if covariance_e is None:
        return [0.0] * 6
    values = (axes @ covariance_e @ axes.T)[(0, 1, 2, 0, 1, 2), (0, 1, 2, 1, 2, 0)]
    return (np.sign(values) * np.sqrt(abs(values))).tolist()
