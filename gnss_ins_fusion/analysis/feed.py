"""Hands events to a `Navigator`, and knows when a solution is due: after all input of its time."""

import bisect
import math
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from gnss_ins_fusion.formats.events import Event, ImuBlock
from gnss_ins_fusion.formats.stretches import Stretch
from gnss_ins_fusion.navigation.navigator import Navigator
from gnss_ins_fusion.navigation.player import Player

RATE = 10.0
PERIOD = 1 / RATE
_ROUNDING = 1e-5  # s


class Feed:
    def __init__(self, navigator: Navigator) -> None:
        self._navigator, self._due = navigator, math.inf
        self._next_tick = self._last_sample = -math.inf

    def add(self, events: Iterable[Event]) -> Iterator[float]:
        """Pause with the time whenever a solution is due."""
        navigator = self._navigator
        for event in events:
            if not isinstance(event, ImuBlock):
                time = getattr(event, "time", math.nan)
                if time > self._due + _ROUNDING:
                    yield from self.end()
                navigator.add(event)
                if time > self._last_sample + PERIOD:  # the IMU is silent, but GNSS alone may give a solution
                    self._due = time
                continue
            start = 0
            for index, time in enumerate(event.times.tolist()):
                if time > self._due + _ROUNDING:
                    if index > start:
                        navigator.add_imu_block(*event.part(start, index))
                        start = index
                    yield from self.end()
                if self._next_tick <= time < math.inf:
                    self._take_tick(time)
                if time > self._last_sample:
                    self._last_sample = time
            navigator.add_imu_block(*(event.part(start) if start else event))

    def end(self) -> Iterator[float]:
        """The time of the solution that waits for more input, if there is one."""
        due, self._due = self._due, math.inf
        if due < math.inf:
            yield due

    def steady_until(self, stretch: Stretch, player: Player) -> float:
        """Up to which sample's stamp nothing in `stretch` needs a closer look. If none, minus infinity."""
        stamps = stretch.imu.times
        steps = np.diff(stamps, prepend=self._last_sample)
        count = int(np.append((steps >= 0) & (steps <= PERIOD), False).argmin())
        if count:
            count = player.count_steady(np.column_stack(stretch.imu.part(0, count)))
        if not count:
            return -math.inf
        trouble = stamps.item(count) if count < len(stamps) else math.inf
        if not trouble >= stamps[count - 1]:  # a sample that is NaN or goes back keeps its place
            trouble = stamps.item(count - 1)
        for time, item in zip(stretch.times, stretch.items, strict=True):
            if time >= trouble or getattr(item, "time", None) != time or getattr(item, "initial", False):
                trouble = min(trouble, time)
                break
        count = int(stamps[:count].searchsorted(trouble))
        return stamps.item(count - 1) if count else -math.inf

    def skip(self, stamps: NDArray[np.float64]) -> NDArray[np.int64]:
        """Pass over steady samples that are fed otherwise. After how many of them is a solution due?"""
        dues, times, index = [self._due], stamps.tolist(), 0
        while (index := bisect.bisect_left(times, self._next_tick, index)) < len(times):
            self._take_tick(times[index])
            dues.append(self._due)
            index += 1
        counts = stamps.searchsorted(np.add(dues, _ROUNDING), "right")
        if counts[-1] < len(times):
            self._due = math.inf
        self._last_sample = times[-1]
        return counts[counts < len(times)]

    def _take_tick(self, time: float) -> None:
        self._due, self._next_tick = time, (math.floor((time + 2 * _ROUNDING) * RATE) + 1) / RATE - _ROUNDING
