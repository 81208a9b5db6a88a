"""trajectory.csv, which `run` writes, and truth.csv, which it is compared with."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, islice
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from gnss_ins_fusion.earth import ecef_to_geodetic
from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.estimates import Solution
from gnss_ins_fusion.formats.packing import unpacked_name
from gnss_ins_fusion.formats.tables.columns import ANGLE, LENGTH, SPEED, TRACK, Column
from gnss_ins_fusion.formats.tables.pos import read_pos
from gnss_ins_fusion.formats.tables.table import Table, write_rows
from gnss_ins_fusion.measurements import GnssFix
from gnss_ins_fusion.navigation.output.results import POSE_COVARIANCE, POSE_ROTATION, POSE_VELOCITY
from gnss_ins_fusion.navigation.output.rows import Rows
from gnss_ins_fusion.vectors import Array

_WRITTEN = (
    "latitude", "longitude", "height", "ve", "vn", "vu", "roll", "pitch", "heading",
    "sigma_e", "sigma_n", "sigma_u", "sigma_heading", "hpl",
)  # fmt: skip
_TITLES = {"latitude": "lat", "longitude": "lon"}
_ANGLES = ("latitude", "longitude", "roll", "pitch", "heading", "sigma_heading")
_READ = (  # in the order of the fields of Track
    *TRACK,
    *(Column(name, LENGTH, required=False) for name in ("sigma_u", "hpl")),
    *(Column(name, ANGLE, required=False) for name in ("roll", "pitch", "sigma_heading")),
    *(Column(name, SPEED, required=False) for name in ("ve", "vn", "vu")),
)
_BATCH = 2000


@dataclass(frozen=True, eq=False)
class Track:
    """A path on the earth, in time order. Every array has shape (N,); what is not known is None."""

    times: Array
    latitude: Array
    longitude: Array
    height: Array
    heading: Array | None = None
    sigma_e: Array | None = None
    sigma_n: Array | None = None
    sigma_u: Array | None = None
    hpl: Array | None = None
    roll: Array | None = None
    pitch: Array | None = None
    sigma_heading: Array | None = None
    ve: Array | None = None
    vn: Array | None = None
    vu: Array | None = None

    @classmethod
    def from_solutions(cls, solutions: Iterable[Solution]) -> "Track":
        rows = []
        for s in solutions:
            east, north, up, _, _, heading = s.pose_covariance.diagonal().tolist()
            place = (s.time, s.latitude, s.longitude, s.height, *s.velocity_n.tolist())
            rows.append((*place, s.roll, s.pitch, s.heading, east, north, up, heading, s.protection_level))
        return cls._from_variances(np.array(rows).reshape(-1, 1 + len(_WRITTEN)))

    @classmethod
    def from_rows(cls, rows: Rows, point: int) -> "Track":
        poses, described = rows.poses[: rows.count, point], rows.described[: rows.count, point]
        velocities, variances = (
            poses[:, POSE_VELOCITY:POSE_ROTATION],
            poses[:, POSE_COVARIANCE::7][:, [0, 1, 2, 5]],
        )
        parts = (
            rows.times[: rows.count],
            described[:, :3],
            velocities,
            described[:, 3:6],
            variances,
            described[:, 6],
        )
        return cls._from_variances(np.column_stack(parts))

    @classmethod
    def _from_variances(cls, table: Array) -> "Track":
        """`table` holds the time and what is written, but with the sigmas squared."""
        table[:, 10:14] = np.sqrt(table[:, 10:14].clip(0, math.inf))
        return cls(**dict(zip(("times", *_WRITTEN), table.T, strict=True)))

    @classmethod
    def from_fixes(cls, fixes: Iterable[GnssFix]) -> "Track":
        rows = np.array([(f.time, *f.position_e) for f in fixes if f.position_e is not None]).reshape(-1, 4)
        return cls(rows[:, 0], *ecef_to_geodetic(rows[:, 1:].T))

    @classmethod
    def joined(cls, parts: Sequence["Track"]) -> "Track":
        """One or more tracks, one after the other."""
        return _track(np.concatenate([_table(part) for part in parts]))

    def part(self, rows: Any) -> "Track":
        """The rows that a slice, a mask or indices choose."""
        return Track(**{name: column[rows] for name, column in vars(self).items() if column is not None})


def read_track(path: Path) -> Track:
    """The rows of a trajectory.csv, a truth.csv or an RTKLIB .pos that have a time and a position."""
    return _track(np.concatenate(list(_placed_rows(path))))


def read_track_parts(path: Path) -> Iterator[Track]:
    """The same some thousand rows at a time, so that the file's length does not matter."""
    return map(_track, _placed_rows(path))


def _placed_rows(path: Path) -> Iterator[Array]:
    found = False
    for rows in _pos_rows(path) if _is_pos(path) else Table(path, _READ).chunks():
        if len(rows := rows[np.isfinite(rows[:, :3]).all(axis=1)]):
            if abs(rows[:, 1]).max() > math.pi / 2:
                raise InputError(f"{path}: a latitude is beyond 90 degrees; are lat and lon swapped?")
            found = True
            yield rows
    if not found:
        raise InputError(f"{path}: no row has a time and a position")


def _is_pos(path: Path) -> bool:
    return unpacked_name(str(path)).endswith(".pos")


def _pos_rows(path: Path) -> Iterator[Array]:
    fixes = read_pos(path)
    while batch := list(islice(fixes, _BATCH)):
        yield _table(Track.from_fixes(batch))


def _table(track: Track) -> Array:
    absent = np.full(len(track.times), math.nan)
    return np.column_stack([absent if column is None else column for column in vars(track).values()])


def _track(rows: Array) -> Track:
    optional = (None if np.isnan(column).all() else column for column in rows[:, 4:].T)
    return Track(rows[:, 0], rows[:, 1], rows[:, 2], rows[:, 3], *optional)


def write_truth(file: TextIO, track: Track) -> None:
    """Write the position and, if the track has it, the heading."""
    names = ("latitude", "longitude", "height", *["heading"] * (track.heading is not None))
    _write_header(file, names)
    _write_columns(file, track, names)


def write_trajectory(file: TextIO, solutions: Iterable[Solution]) -> int:
    """Write a header and a row for each solution as they come, and return their number."""
    return write_trajectories([file], zip(solutions))


def write_trajectories(files: Sequence[TextIO], rows: Iterable[Sequence[Solution] | Rows]) -> int:
    """The same for several points of the vehicle at once, one for each file. Rows may come as tables."""
    for file in files:
        _write_header(file, _WRITTEN)
    count = 0
    for tracks in _batches(rows):
        for file, track in zip(files, tracks, strict=True):
            _write_columns(file, track, _WRITTEN)
        count += len(tracks[0].times)
    return count


def _batches(rows: Iterable[Any]) -> Iterator[list[Track]]:
    for kind, run in groupby(rows, type):
        if kind is Rows:
            yield from ([Track.from_rows(table, i) for i in range(len(table.points))] for table in run)
        else:
            while batch := list(islice(run, _BATCH)):
                yield list(map(Track.from_solutions, zip(*batch, strict=True)))


def _write_header(file: TextIO, names: tuple[str, ...]) -> None:
    file.write(",".join(["gps_week", "gps_tow", *(_TITLES.get(name, name) for name in names)]) + "\n")


def _write_columns(file: TextIO, track: Track, names: tuple[str, ...]) -> None:
    columns = {name: getattr(track, name) for name in names}
    columns |= {name: np.degrees(columns[name]) for name in _ANGLES if name in columns}
    if "heading" in columns:
        columns["heading"] = np.round(columns["heading"], 4) % 360
    decimals = [9 if name in _TITLES else 4 for name in names]
    write_rows(file, track.times, np.column_stack(list(columns.values())), decimals)
