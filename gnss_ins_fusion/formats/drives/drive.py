"""A recorded drive, be it a folder or a bag, as one stream of measurements."""

import abc
import heapq
import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gnss_ins_fusion import gps_time
from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.events import Event, ImuBlock, Timed, merge
from gnss_ins_fusion.formats.messages.epochs import EpochMerger
from gnss_ins_fusion.formats.results.trajectory import Track
from gnss_ins_fusion.formats.stretches import Stretch, stretches
from gnss_ins_fusion.formats.tables.rows import counts_from_zero
from gnss_ins_fusion.navigation.conditioning import Conditioner
from gnss_ins_fusion.settings import Settings
from gnss_ins_fusion.vectors import Array

Part = TypeVar("Part")
Join = Callable[[Iterable[ImuBlock], Iterable[Timed]], Iterator[Part]]

_DEFAULTS = Settings().as_dict()
_CLOCK_KEYS = [key for key in _DEFAULTS if key.endswith((".time_offset", ".clock_drift_ppm"))]


class Stream(NamedTuple):
    """What one file or topic holds, in time order."""

    items: Timed
    name: str = ""  # for the warning if it is empty or misses the IMU's time; without one there is none


class Drive(abc.ABC):
    """Its methods raise `InputError`, and so do their iterators."""

    has_gnss: bool
    gnss_sources: str  # what would hold GNSS, for an error message
    velocity_remark = ""  # once the events are consumed: what a twist turned out to be, if not east-north-up
    velocity_set_aside = False
    map_frame = "map"  # that poses are to be in

    @property
    def has_elapsed_times(self) -> bool:
        """Whether a part that was read counts time from the start of the recording."""
        return False

    @property
    @abc.abstractmethod
    def fraction_read(self) -> float:
        """How far the events have come, from 0 to 1."""

    @abc.abstractmethod
    def truth(self) -> Track | None:
        """The reference path of the antenna, if there is one."""

    def truth_parts(self) -> Iterator[Track]:
        """The same piece by piece, for a long drive."""
        if (truth := self.truth()) is not None:
            yield truth

    @abc.abstractmethod
    def mounting(self, base_link: str = "base_link") -> dict[str, Any]:
        """The settings that the recording gives for the places of the IMU and the antenna."""

    @abc.abstractmethod
    def _imu_rows(self) -> Iterator[Array]:
        """One or more arrays (N, 7) of time, specific force and angular rate."""

    @abc.abstractmethod
    def _streams(self, near: float | None, prefer_fixes: bool, velocity_frame: str) -> Iterator[Stream]:
        """Everything but the IMU. `near` dates the messages that carry no date."""

    def prepared(self, settings: Settings) -> tuple[Settings, Iterator[Event]]:
        """Settings and events that go together into a `Navigator`.

        The settings gain the recorded mounting where they have none. They lose their corrections of the
        clocks, which the events have undergone already, so that these come in their true order.
        """
        return self._prepared(settings, merge)

    def in_stretches(self, settings: Settings) -> tuple[Settings, Iterator[Stretch]]:
        """The same as `prepared`, some seconds at a time."""
        return self._prepared(settings, stretches)

    def _prepared(self, settings: Settings, join: Join[Part]) -> tuple[Settings, Iterator[Part]]:
        given, self.map_frame = settings.as_dict(), settings.frames.map
        found = self.mounting(settings.frames.base_link)
        values = {key: value for key, value in found.items() if given[key] == _DEFAULTS[key]}
        clocks = {key: given[key] for key in _CLOCK_KEYS if given[key]}
        conditioner = Conditioner(Settings().with_values(clocks)) if clocks else None
        events = self._events(join, settings.mode == "lc", conditioner, settings.gnss.velocity_frame)
        return settings.with_values(values | dict.fromkeys(clocks, 0.0)), events

    def events(self, *, prefer_fixes: bool = False) -> Iterator[Event]:
        """Everything that was measured, in the order of the stamps.

        At equal times the IMU comes first, and a base station before the rover. With `prefer_fixes`, raw
        GNSS is left out if the drive has the receiver's fixes.
        """
        return self._events(merge, prefer_fixes, None, "auto")

    def _events(
        self, join: Join[Part], prefer_fixes: bool, clocks: Conditioner | None, velocity_frame: str
    ) -> Iterator[Part]:
        imu_span = _Span()
        blocks = self._imu_blocks(imu_span, clocks)
        first = next(blocks)
        streams = []
        spans: dict[str, _Span] = {}
        for items, name in self._streams(imu_span.first if imu_span else None, prefer_fixes, velocity_frame):
            items = _corrected(items, clocks) if clocks else items
            streams.append(spans.setdefault(name, _Span()).watch(items) if name else items)
        yield from join(itertools.chain([first], blocks), streams)
        for name, span in spans.items():
            if not span:
                warnings.warn(f"{name}: holds no measurements", stacklevel=2)
            elif self.has_elapsed_times and counts_from_zero(span.first) != counts_from_zero(imu_span.first):
                raise InputError(
                    f"{name}: only one of this and the IMU counts time from the start of the recording; "
                    "let all files do so, or give them all Unix time, GPS time or dates"
                )
            elif span.last < imu_span.first or span.first > imu_span.last:
                warnings.warn(f"{name}: covers {span}, but the IMU covers {imu_span}", stacklevel=2)

    def _merged(self, name: str, fixes: Timed, twists: Timed, frame: str, has_speed: bool) -> Iterator[Any]:
        """Plain fixes with their velocities, as the node makes them. `name` is of the twists' source."""
        merger = EpochMerger(frame)
        merger.gives_speed = not has_speed
        # At equal stamps the velocity goes first, so that a fix never has to wait for it.
        for _, part in heapq.merge(twists, fixes, key=itemgetter(0)):
            yield from merger.add_part(part)
        yield from merger.advance(math.inf)
        self.velocity_remark, self.velocity_set_aside = merger.remark, merger.velocity_set_aside
        if merger.remark:
            warnings.warn(f"{name}: {merger.remark}", stacklevel=2)

    def _imu_blocks(self, span: "_Span", clocks: Conditioner | None) -> Iterator[ImuBlock]:
        for rows in self._imu_rows():
            if clocks:
                clocks.correct_samples(rows)
            if len(times := rows[np.isfinite(rows[:, 0]), 0]):
                span.add(times[0])
                span.add(times[-1])
            yield ImuBlock(*map(np.ascontiguousarray, (rows[:, 0], rows[:, 1:4], rows[:, 4:])))


def _corrected(items: Timed, clocks: Conditioner) -> Timed:
    shift = 0.0  # what has no time, such as an ephemeris, moves with its predecessor
    for time, item in items:
        if math.isfinite(stamp := getattr(item, "time", math.nan)):
            item = clocks.corrected(item)
            shift = item.time - stamp
        yield time + shift, item


class _Span:
    """The first and the last time of a stream. False while there is none."""

    def __init__(self) -> None:
        self.first = self.last = -math.inf

    def __bool__(self) -> bool:
        return self.first > -math.inf

    def __str__(self) -> str:
        if not self:
            return "no time"
        first, last = (f"{gps_time.to_calendar(time):%Y-%m-%d %H:%M:%S}" for time in (self.first, self.last))
        return f"{first} to {last} GPS time"

    def add(self, time: float) -> None:
        self.last = float(time)
        if self.first == -math.inf:
            self.first = self.last

    def watch(self, items: Timed) -> Timed:
        for pair in items:
            self.last = pair[0]
            if self.first == -math.inf:
                self.first = self.last
            yield pair
