"""An IMU's recording, averaged down so that one of many hours fits in memory."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gnss_ins_fusion.earth import STANDARD_GRAVITY
from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.events import ImuBlock
from gnss_ins_fusion.formats.opening import BAG_FILE, open_drive
from gnss_ins_fusion.formats.packing import unpacked_name
from gnss_ins_fusion.formats.tables import columns
from gnss_ins_fusion.formats.tables.table import Table
from gnss_ins_fusion.vectors import Array

MAX_ROWS = 3_000_000  # after averaging
_TEMPERATURE = columns.Column("temperature", dict.fromkeys(("", "c", "degc"), 1.0), ("temp",), required=False)
_TEMPERATURE_TYPE = "sensor_msgs/msg/Temperature"
_STILL = np.repeat([0.15, 0.015], 3)  # m/s^2 and rad/s by which a sensor at rest may vary in a second
_LONGEST_GAP = 2.0  # s


@dataclass(frozen=True, eq=False)
class Recording:
    path: Path
    times: Array  # (N,)
    values: Array  # (N, 6): specific force, then angular rate
    temperatures: Array  # (N,), degrees Celsius; NaN if not recorded

    @property
    def step(self) -> float:
        return float(np.median(np.diff(self.times)))

    @property
    def duration(self) -> float:
        return float(self.times[-1] - self.times[0])

    def part(self, rows: slice) -> "Recording":
        return Recording(self.path, self.times[rows], self.values[rows], self.temperatures[rows])

    def rests(self) -> list["Recording"]:
        """The stretches of two seconds or more in which the IMU lay still."""
        size = max(round(1 / self.step), 2)
        count = len(self.times) // size
        blocks = self.values[: count * size].reshape(count, size, 6)
        # Block k is calm if it agrees with itself and with its successor.
        calm = (abs(np.diff(blocks.mean(axis=1), axis=0)) < _STILL).all(axis=1)
        steady = (blocks.std(axis=1) < _STILL).all(axis=1)
        calm &= steady[:-1] & steady[1:] & (np.diff(self.times[: count * size : size]) < _LONGEST_GAP)
        edges = np.flatnonzero(np.diff(calm, prepend=False, append=False)).reshape(-1, 2)
        rests = [self.part(slice(first * size, (last + 1) * size)) for first, last in edges.tolist()]
        for rest in rests:
            if not 0.7 < (force := math.hypot(*rest.values[0, :3])) / STANDARD_GRAVITY < 1.3:
                advice = "if its unit is not m/s^2, say so in the header, as in 'ax [g]'"
                raise InputError(f"{self.path}: the accelerometer reads {force:.3g} at rest; {advice}")
        return rests

    def longest_rest(self, least: float) -> "Recording":
        rest = max(self.rests(), key=lambda one: one.duration, default=None)
        if rest is None or rest.duration < least:
            found = rest.duration if rest else 0
            raise InputError(
                f"{self.path}: too short; the IMU lies still for {found:.0f} s, and {least:.0f} s are needed"
            )
        return rest


def read_recording(
    path: Path, step: float, topics: Sequence[str] = (), progress: Callable[[float], None] = lambda _: None
) -> Recording:
    """The means over about `step` seconds of a CSV file, a drive folder's imu.csv, or a bag."""
    tables = [path] if path.is_file() and not BAG_FILE.fullmatch(path.name) else []
    if path.is_dir():
        tables = [one for one in path.iterdir() if unpacked_name(one.name) == "imu.csv"]
    chunks = _table_rows(tables[0], progress) if tables else _bag_rows(path, topics, progress)
    means, left, size, count = [np.empty((0, 8))], np.empty((0, 8)), 0, 0
    for chunk in chunks:
        left = np.concatenate([left, chunk[np.isfinite(chunk[:, :7]).all(axis=1)]])
        if not size and len(left) > 20 and (span := left[-1, 0] - left[0, 0]) > 0:
            size = max(round(step * (len(left) - 1) / span), 1)
        if size:
            whole = len(left) // size * size
            means.append(_means(left[:whole].reshape(-1, size, 8)))
            left, count = left[whole:], count + whole // size
        if count > MAX_ROWS:
            raise InputError(f"{path}: longer than the {MAX_ROWS * step / 3600:.0f} hours that can be used")
    rows = np.concatenate(means)
    rows = rows[np.diff(rows[:, 0], prepend=-math.inf) > 0]
    if len(rows) < 20:
        raise InputError(f"{path}: too short; it has hardly any IMU samples")
    if (known := np.isfinite(rows[:, 7])).any():
        rows[:, 7] = np.interp(rows[:, 0], rows[known, 0], rows[known, 7])
    return Recording(path, rows[:, 0], rows[:, 1:7], rows[:, 7])


def _means(groups: Array) -> Array:
    """The temperature may be in only some of the rows."""
    with np.errstate(invalid="ignore"):
        return np.nansum(groups, axis=1) / (~np.isnan(groups)).sum(axis=1)


def _table_rows(path: Path, progress: Callable[[float], None]) -> Iterator[Array]:
    table = Table(path, (*columns.IMU, _TEMPERATURE))
    for rows in table.chunks():
        progress(table.file.fraction_read)
        yield rows


def _bag_rows(path: Path, topics: Sequence[str], progress: Callable[[float], None]) -> Iterator[Array]:
    drive = open_drive(path, topics)
    readings = np.array(sorted(_bag_temperatures(path))).reshape(-1, 2).T.copy()
    blocks = (
        np.column_stack(event) for event in drive.events(prefer_fixes=True) if isinstance(event, ImuBlock)
    )
    while batch := list(itertools.islice(blocks, 50)):
        rows = np.concatenate(batch)
        progress(drive.fraction_read)
        warmth = np.interp(rows[:, 0], *readings) if readings.size else np.full(len(rows), math.nan)
        yield np.column_stack([rows, warmth])


def _bag_temperatures(path: Path) -> Iterator[tuple[float, float]]:
    """Those on the only topic of their type, or else on the only one with "imu" in its name."""
    from rosbags.serde import SerdeError  # only bags need it

    from gnss_ins_fusion.formats.bags import storage, types
    from gnss_ins_fusion.formats.messages.stamps import time_of

    for name in [one for one in path.iterdir() if BAG_FILE.fullmatch(one.name)] if path.is_dir() else [path]:
        part = storage.Part(name, [_TEMPERATURE_TYPE])
        channels = [channel for channel in part.channels if channel.type == _TEMPERATURE_TYPE]
        channels = [channel for channel in channels if len(channels) == 1 or "imu" in channel.topic]
        if len(channels) == 1:
            decode = types.deserialiser(channels[0])
            for _, _, data in part.records(channels):
                with contextlib.suppress(SerdeError, ValueError):
                    message = decode(data)
                    yield time_of(message.header.stamp), message.temperature
