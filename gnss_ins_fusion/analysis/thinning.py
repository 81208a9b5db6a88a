"""Keep an even sample of a drive of unknown length, in bounded memory."""

import math
from collections.abc import Iterable
from typing import Generic, TypeVar

import numpy as np

from gnss_ins_fusion.formats.results.trajectory import Track
from gnss_ins_fusion.vectors import Array

Item = TypeVar("Item")
_JITTER = 0.02  # s


class Thinned(Generic[Item]):
    """Items that are `period` apart. At `capacity`, every other one goes and the period doubles."""

    def __init__(self, capacity: int, period: float) -> None:
        self.items: list[Item] = []
        self._capacity, self._period, self._last = capacity, period, -math.inf

    @property
    def due_after(self) -> float:
        return self._last + self._period - _JITTER

    def is_due(self, time: float) -> bool:
        return time > self.due_after

    def add(self, time: float, item: Item) -> None:
        if len(self.items) >= self._capacity:
            del self.items[1::2]
            self._period *= 2
        self.items.append(item)
        self._last = time


def thinned_track(parts: Iterable[Track], capacity: int) -> Track:
    """Every row, or every second, fourth... so that there are at most `capacity`, and the last row."""
    kept: list[Track] = []
    stride, seen = 1, 0
    for part in parts:
        kept.append(part.part(np.arange(-seen % stride, len(part.times), stride)))
        seen += len(part.times)
        while seen > capacity * stride:
            kept, stride = [Track.joined(kept).part(slice(None, None, 2))], 2 * stride
    return Track.joined(kept + [part.part([-1])] * bool((seen - 1) % stride))


def rows_around(parts: Iterable[Track], times: Array) -> Track:
    """Only the rows that are needed to interpolate a track at `times`."""
    kept = []
    for part in parts:
        after = part.times.searchsorted(times)
        rows = np.concatenate([[0, len(part.times) - 1], after - 1, after]).clip(0, len(part.times) - 1)
        kept.append(part.part(np.unique(rows)))
    return Track.joined(kept)
