"""A drive's events some seconds at a time, for those who can take them so."""

import bisect
import heapq
import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, chain, islice
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from gnss_ins_fusion.formats.events import Event, ImuBlock, Timed, merge, order_of

_MOST_ITEMS = 1000
_NO_SAMPLES = ImuBlock(np.empty(0), np.empty((0, 3)), np.empty((0, 3)))


class Stretch(NamedTuple):
    imu: ImuBlock = _NO_SAMPLES
    times: Sequence[float] = ()  # that place the `items` among the samples; they never go back
    items: Sequence[Any] = ()

    @property
    def is_empty(self) -> bool:
        return not (len(self.imu.times) or self.items)

    def split(self, time: float) -> tuple["Stretch", "Stretch"]:
        """What comes up to and with `time`, and the rest."""
        samples = int(order_of(self.imu).searchsorted(time, "right"))
        items = bisect.bisect_right(self.times, time)
        return (
            Stretch(self.imu.part(0, samples), self.times[:items], self.items[:items]),
            Stretch(self.imu.part(samples), self.times[items:], self.items[items:]),
        )

    def events(self) -> Iterator[Event]:
        return merge([self.imu] * bool(len(self.imu.times)), [zip(self.times, self.items, strict=True)])


def stretches(imu: Iterable[ImuBlock], streams: Iterable[Timed]) -> Iterator[Stretch]:
    """What `merge` gives, without cutting the IMU's blocks at each item."""
    blocks, pairs, rest = iter(imu), heapq.merge(*streams, key=itemgetter(0)), Stretch()
    while True:
        if not len(rest.imu.times):
            rest = rest._replace(imu=next(blocks, _NO_SAMPLES))
        if not rest.items and (some := list(islice(pairs, _MOST_ITEMS))):
            times, items = zip(*some, strict=True)
            rest = Stretch(rest.imu, list(accumulate(times, max)), items)
        if rest.is_empty:
            return
        stretch, rest = rest.split(min([math.inf, *order_of(rest.imu)[-1:], *rest.times[-1:]]))
        yield stretch


def events_of(parts: Iterable[Stretch]) -> Iterator[Event]:
    return chain.from_iterable(map(Stretch.events, parts))
