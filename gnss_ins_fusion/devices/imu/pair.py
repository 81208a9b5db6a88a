"""Make one stream of two IMUs on one board. A poll brings too few samples for numpy to pay."""

import math
from bisect import bisect_left, bisect_right
from operator import lt

import numpy as np

from gnss_ins_fusion.devices.imu.sample import Samples

_PATIENCE = 0.06  # s that the samples of one wait for those of the other
_LONGEST_GAP = 0.03  # s across which the second is interpolated
_KEPT = 1.0  # s
_BIAS_MEMORY, _CHECK_MEMORY = 6000, 200  # samples
_TOLERANCE = (2.5,) * 3 + (0.2,) * 3  # m/s^2 and rad/s of difference that no bias explains
_NONE = Samples(np.empty(0), np.empty((0, 6)))


_Row = list[float]


class _Recent:
    """The newest samples of one IMU."""

    def __init__(self) -> None:
        self.times: list[float] = []
        self.rows: list[_Row] = []
        self.end = -math.inf

    def add(self, samples: Samples) -> None:
        """What is not older than the new samples goes, so that times rise even if a clock steps back."""
        times = samples.times.tolist()
        self.end = times[-1]
        kept, stale = bisect_left(self.times, times[0]), bisect_right(self.times, self.end - _KEPT)
        self.times[kept:], self.rows[kept:] = times, samples.values.tolist()
        del self.times[: min(stale, kept)], self.rows[: min(stale, kept)]

    def between(self, start: float, end: float) -> tuple[list[float], list[_Row]]:
        part = slice(bisect_right(self.times, start), bisect_right(self.times, end))
        return self.times[part], self.rows[part]

    def at(self, time: float) -> _Row | None:
        times = self.times
        if len(times) < 2 or not times[0] <= time <= times[-1]:
            return None
        after = bisect_left(times, time, 1)
        if (span := times[after] - times[after - 1]) >= _LONGEST_GAP:
            return None
        share = (time - times[after - 1]) / span
        return [a + share * (b - a) for a, b in zip(self.rows[after - 1], self.rows[after], strict=True)]


class ImuPair:
    """Gives the mean of both, at the first one's times, or the one that is left. Their axes are aligned.

    The second's bias against the first is learned and taken off. So the output always has the first's
    bias, and the filter sees no step when either drops out.
    """

    def __init__(self) -> None:
        self._first, self._second = _Recent(), _Recent()
        self._given = -math.inf
        self._bias = [0.0] * 6
        self._recent = [0.0] * 6  # the mean size of the difference
        self._compared = 0
        self.agree = True

    def add_first(self, samples: Samples) -> Samples:
        self._first.add(samples)
        return self._ready()

    def add_second(self, samples: Samples) -> Samples:
        self._second.add(samples)
        return self._ready()

    def _ready(self) -> Samples:
        first_end, second_end = self._first.end, self._second.end
        overdue = max(first_end, second_end) - _PATIENCE
        until = max(second_end, overdue) if second_end > first_end - _KEPT else first_end
        times, rows = self._first.between(self._given, until)
        if times:
            rows = [self._combined(time, row) for time, row in zip(times, rows, strict=True)]
        elif first_end < overdue and self.agree:
            times, rows = self._second.between(self._given, second_end)
            rows = [[value - bias for value, bias in zip(row, self._bias, strict=True)] for row in rows]
        if not times:
            return _NONE
        self._given = times[-1] + 1e-3
        return Samples(np.array(times), np.array(rows))

    def _combined(self, time: float, first: _Row) -> _Row:
        if (second := self._second.at(time)) is None:
            return first
        self._compared += 1
        slowly, quickly = 1 / min(self._compared, _BIAS_MEMORY), 1 / min(self._compared, _CHECK_MEMORY)
        bias, recent, mean = self._bias, self._recent, []
        for axis, value in enumerate(first):
            difference = second[axis] - value
            bias[axis] += (difference - bias[axis]) * slowly
            recent[axis] += (abs(difference) - recent[axis]) * quickly
            mean.append(value + (difference - bias[axis]) / 2)
        self.agree = all(map(lt, recent, _TOLERANCE))
        return mean if self.agree else first
