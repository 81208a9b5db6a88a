"""A receiver's fixes in a CSV table."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gnss_ins_fusion.aids.fix_noise import VELOCITY_SIGMAS
from gnss_ins_fusion.formats.fixes.partial import over_ground, without_climb
from gnss_ins_fusion.formats.fixes.plain import fix_type_of, plain_fix
from gnss_ins_fusion.formats.fixes.velocity_frame import Twist
from gnss_ins_fusion.formats.receiver.nmea import FIX_TYPES
from gnss_ins_fusion.formats.tables import columns
from gnss_ins_fusion.formats.tables.columns import ANGLE, LENGTH, NUMBER, SPEED, Column
from gnss_ins_fusion.formats.tables.table import Table
from gnss_ins_fusion.formats.tables.time_columns import FIX_TIME_FORMS
from gnss_ins_fusion.measurements import FixType, GnssFix
from gnss_ins_fusion.vectors import Array

_MAVLINK_FIX_TYPES = {
    2: FixType.SINGLE,
    3: FixType.SINGLE,
    4: FixType.DGNSS,
    5: FixType.FLOAT,
    6: FixType.FIXED,
}
_MAVLINK_LEVEL_FIX = 2


def _optional(name: str, units: dict[str, float], *aliases: str) -> Column:
    return Column(name, units, aliases, required=False)


_VELOCITY = tuple(Column(f"v{a}", SPEED, (f"vel_{a}", f"velocity_{a}", f"twist.linear.{a}")) for a in "xyz")
_FIX = (
    *columns.TRACK[:2],
    _optional("height", LENGTH, *columns.TRACK[2].aliases),
    _optional("height_msl", LENGTH, "hmsl", "alt_msl", "altitude_msl", "altitude_above_mean_sea_level"),
    _optional("sigma_e", LENGTH, "sde"),
    _optional("sigma_n", LENGTH, "sdn"),
    _optional("sigma_u", LENGTH, "sdu", "vacc", "vertical_accuracy"),
    _optional("horizontal_accuracy", LENGTH, "accuracy", "hacc"),
    *(_optional(f"position_covariance{4 * i}", NUMBER, f"position_covariance{i}{i}") for i in range(3)),
    _optional("position_covariance_type", NUMBER),
    _optional("status.status", NUMBER),
    _optional("gga_quality", NUMBER, "fix_quality"),
    _optional("mavlink_fix_type", NUMBER),
    _optional("satellites", NUMBER, "satellites_used", "num_sv", "num_sats", "sats", "NumberOfUsedSignals"),
    _optional("speed", SPEED, "velocity", "ground_speed"),
    _optional("course", ANGLE, "bearing", "track", "cog"),
    _optional("sigma_speed", SPEED, "speed_accuracy", "sacc"),
    *(
        _optional(
            f"v{side[0]}", SPEED, f"vel_{side[0]}", f"vel_{side}", f"velocity_{side}", f"{side}_velocity"
        )
        for side in ("east", "north", "up", "down")
    ),
    *(_optional(column.name, SPEED, *column.aliases) for column in _VELOCITY),
)
_Row = dict[str, float]  # by the column's name


def fix_table(path: Path) -> Table:
    return Table(path, _FIX, FIX_TIME_FORMS)


def velocity_table(path: Path) -> Table:
    return Table(path, _VELOCITY)


def read_fixes(table: Table) -> Iterator[GnssFix | Twist]:
    """Each fix, after its velocity if that is on unknown axes. A repeated time gives none."""
    names, last = [column.name for column in _FIX], math.nan
    for rows in table.chunks():
        for time, *values in rows[np.isfinite(rows[:, :3]).all(axis=1)].tolist():
            row = dict(zip(names, values, strict=True))
            if time != last and (fix := _fix(table, time, row)):
                if fix.velocity_e is None and math.isfinite(row["vx"] + row["vy"]):
                    yield Twist(time, (row["vx"], row["vy"], _finite(row["vz"])), None)
                yield fix
                last = time


def read_twists(table: Table) -> Iterator[Twist]:
    for rows in table.chunks():
        for time, x, y, z in rows[np.isfinite(rows[:, :3]).all(axis=1)].tolist():
            yield Twist(time, (x, y, _finite(z)), None)


def _finite(value: float) -> float:
    return value if math.isfinite(value) else math.nan


def _fix(table: Table, time: float, row: _Row) -> GnssFix | None:
    covariance_n = _covariance(row)
    if (fix_type := _fix_type(row, covariance_n)) is None or not (row["lat"] or row["lon"]):
        return None
    if abs(row["lat"]) > math.pi / 2 or abs(row["lon"]) > math.tau:
        place = f"{math.degrees(row['lat']):.10g}, {math.degrees(row['lon']):.10g}"
        advice = "give decimal degrees, or title them as 'lat [1e-7deg]'; are lat and lon swapped?"
        raise table.error(f"{place} is no latitude and longitude; {advice}")
    above_sea_level = math.isnan(row["height"])
    height = _finite(row["height_msl" if above_sea_level else "height"])
    if row["mavlink_fix_type"] == _MAVLINK_LEVEL_FIX or row["sigma_u"] < 0:  # as iOS says that there is none
        height = math.nan
    return plain_fix(
        time,
        (row["lat"], row["lon"], height),
        covariance_n,
        fix_type,
        above_sea_level=above_sea_level,
        satellites=int(row["satellites"]) if 0 < row["satellites"] < 1000 else 0,
        **_velocity(row),
    )


def _fix_type(row: _Row, covariance_n: Array | None) -> FixType | None:
    """None for a row that says that there is no fix."""
    if row["status.status"] < 0 or row["horizontal_accuracy"] < 0:
        return None
    codes: dict[str, dict[Any, FixType]] = {"gga_quality": FIX_TYPES, "mavlink_fix_type": _MAVLINK_FIX_TYPES}
    for name, types in codes.items():
        if not math.isnan(row[name]):
            return types.get(row[name])
    return fix_type_of(int(row["status.status"]) if row["status.status"] < 100 else 0, covariance_n)


def _covariance(row: _Row) -> Array | None:
    stated = [row[f"position_covariance{index}"] for index in (0, 4, 8)]
    if stated[0] > 0 and row["position_covariance_type"] != 0:
        return np.diag(stated)
    east, north = row["sigma_e"], row["sigma_n"]
    if not (east > 0 and north > 0):
        east = north = row["horizontal_accuracy"] / math.sqrt(2)
    if not 0 < east + north < 1e9:
        return None
    return np.diag([east, north, row["sigma_u"] if 0 < row["sigma_u"] < 1e9 else east + north]) ** 2


def _velocity(row: _Row) -> dict[str, Any]:
    """The arguments of `GnssFix.from_geodetic`. Phones write -1 for a speed or a course that they lack."""
    sigma = row["sigma_speed"] if 0 < row["sigma_speed"] < 1e9 else VELOCITY_SIGMAS.usual
    if math.isfinite(row["ve"] + row["vn"]):
        up = _finite(-row["vd"] if math.isnan(row["vu"]) else row["vu"])
        covariance_n = np.diag([sigma, sigma, 2 * sigma]) ** 2
        return {
            "velocity_n": (row["ve"], row["vn"], 0.0 if math.isnan(up) else up),
            "velocity_covariance_n": without_climb(covariance_n) if math.isnan(up) else covariance_n,
        }
    if not 0 <= row["speed"] < 1e9:
        return {}
    has_course = math.isfinite(row["course"]) and not math.isclose(row["course"], math.radians(-1))
    return over_ground(row["speed"], row["course"] if has_course else None, sigma)
