"""One stream, in time order, of everything that a drive's sensors measured."""

import bisect
import heapq
import math
from collections.abc import Iterable, Iterator
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from gnss_ins_fusion.gnss.ephemeris import Broadcast, Klobuchar
from gnss_ins_fusion.gnss.observations import Observations
from gnss_ins_fusion.gnss.selection import holds_at
from gnss_ins_fusion.measurements import (
    GnssFix,
    Heading,
    MagneticField,
    MapPose,
    Measurement,
    Orientation,
    Pressure,
    Speed,
    VisualOdometry,
)
from gnss_ins_fusion.vectors import Array

MAX_DISORDER = 500  # items
_LEAD_STEP = 3600.0  # s
_KINDS = {
    GnssFix: "fix",
    Heading: "heading",
    Speed: "speed",
    Pressure: "pressure",
    MagneticField: "magnetometer",
    Orientation: "orientation",
    VisualOdometry: "visual_odometry",
    MapPose: "pose",
}


class ImuBlock(NamedTuple):
    """Consecutive IMU samples: the arguments of `Navigator.add_imu_block`."""

    times: Array  # (N,)
    specific_forces: Array  # (N, 3)
    angular_rates: Array  # (N, 3)

    def part(self, start: int, stop: int | None = None) -> "ImuBlock":
        rows = slice(start, stop)
        return ImuBlock(self.times[rows], self.specific_forces[rows], self.angular_rates[rows])


# Ephemerides and ionosphere coefficients have no `time`: they hold from their place in the stream.
Event = ImuBlock | Measurement | Observations | Broadcast
Timed = Iterable[tuple[float, Any]]


def order_of(block: ImuBlock) -> Array:
    """The times that place the samples among other events. One that is NaN or goes back keeps its place."""
    return np.fmax.accumulate(np.fmax(block.times, -math.inf))


def merge(imu: Iterable[ImuBlock], streams: Iterable[Timed]) -> Iterator[Event]:
    """Interleave streams that are each in time order, cutting the IMU's blocks where needed.

    At equal times the IMU comes first, then the streams in their order.
    """
    items = heapq.merge(*streams, key=itemgetter(0))
    end: tuple[float, Any] = (math.inf, None)
    due, item = next(items, end)
    for block in imu:
        order = order_of(block).tolist()
        start, last = 0, order[-1]
        while due < last:
            if order[start] <= due:
                stop = bisect.bisect_right(order, due, start)
                yield block.part(start, stop)
                start = stop
            yield item
            due, item = next(items, end)
        yield block.part(start)
    if item is not None:
        yield item
        yield from map(itemgetter(1), items)


def timed(stream: Iterable[Any]) -> Timed:
    """Each item with its time. One that has none, or NaN, stays behind its predecessor."""
    last = -math.inf
    for item in stream:
        if math.isfinite(time := getattr(item, "time", math.nan)):
            last = time
        yield last, item


def kind_of(item: Any) -> str:
    """A word for what an event is, which also tells the rover from a base station."""
    if isinstance(item, Observations):
        return "rover" if item.station_position_e is None else "base"
    return _KINDS.get(type(item)) or ("broadcast" if isinstance(item, Broadcast) else "")


def in_order(stream: Timed) -> Iterator[tuple[float, Any]]:
    """Mend slight disorder: a receiver sends an epoch's messages in any order, and a base station's late."""
    held: list[tuple[float, bool, int, Any]] = []
    for number, (time, item) in enumerate(stream):
        heapq.heappush(held, (time, kind_of(item) != "base", number, item))
        if len(held) > MAX_DISORDER:
            time, _, _, item = heapq.heappop(held)
            yield time, item
    yield from ((time, item) for time, _, _, item in sorted(held))


def timed_broadcasts(broadcasts: Iterable[Broadcast]) -> Timed:
    """The contents of navigation files, each ahead of the first epoch that could use it."""
    pairs = []
    systems = set()
    for broadcast in broadcasts:
        if isinstance(broadcast, Klobuchar):
            is_update = broadcast.system in systems and math.isfinite(broadcast.sent_time)
            systems.add(broadcast.system)
            time = broadcast.sent_time - _LEAD_STEP if is_update else -math.inf
        else:
            leads = (broadcast.orbit_time - hours * _LEAD_STEP for hours in range(1, 100))
            time = next((lead for lead in leads if not holds_at(broadcast, lead)), -math.inf)
        pairs.append((time if math.isfinite(time) else -math.inf, broadcast))
    return sorted(pairs, key=itemgetter(0))
