"""Make one stream of two IMUs on one board."""

import math

import numpy as np

from gnss_ins_fusion.devices.imu.sample import Samples

_PATIENCE = 0.06  # s that the samples of one wait for those of the other
_LONGEST_GAP = 0.03  # s across which the second is interpolated
_KEPT = 1.0  # s
_BIAS_MEMORY, _CHECK_MEMORY = 6000, 200  # samples
_TOLERANCE = np.repeat([2.5, 0.2], 3)  # m/s^2 and rad/s of difference that no bias explains
_NONE = Samples(np.empty(0), np.empty((0, 6)))


class ImuPair:
    """Gives the mean of both, at the first one's times, or the one that is left. Their axes are aligned.

    The second's bias against the first is learned and taken off. So the output always has the first's
    bias, and the filter sees no step when either drops out.
    """

    def __init__(self) -> None:
        self._first = self._second = _NONE
        self._given = -math.inf
        self._bias = np.zeros(6)
        self._recent = np.zeros(6)  # the mean size of the difference
        self._compared = 0

    @property
    def agree(self) -> bool:
        return bool((self._recent < _TOLERANCE).all())

    def add_first(self, samples: Samples) -> Samples:
        self._first = _joined(self._first, samples)
        return self._ready()

    def add_second(self, samples: Samples) -> Samples:
        self._second = _joined(self._second, samples)
        return self._ready()

    def _ready(self) -> Samples:
        first_end, second_end = (
            s.times[-1] if len(s.times) else -math.inf for s in (self._first, self._second)
        )
        overdue = max(first_end, second_end) - _PATIENCE
        until = max(second_end, overdue) if second_end > first_end - _KEPT else first_end
        ready = _between(self._first, self._given, until)
        if len(ready.times):
            ready = self._combined(ready)
        if not len(ready.times) and first_end < overdue and self.agree:
            times, values = _between(self._second, self._given, second_end)
            ready = Samples(times, values - self._bias)
        if len(ready.times):
            self._given = ready.times[-1] + 1e-3
        return ready

    def _combined(self, first: Samples) -> Samples:
        times, values = self._second
        if len(times) < 2:
            return first
        after = times[1:-1].searchsorted(first.times) + 1
        start, span = times[after - 1], times[after] - times[after - 1]
        share = (first.times - start) / span
        shared = (span < _LONGEST_GAP) & (abs(share - 0.5) <= 0.5)
        if not shared.any():
            return first
        before = values[after - 1]
        difference = (before + share[:, None] * (values[after] - before) - first.values)[shared]
        self._compared += len(difference)
        for mean, new, memory in (
            (self._bias, difference, _BIAS_MEMORY),
            (self._recent, abs(difference), _CHECK_MEMORY),
        ):
            mean += (new.sum(0) / len(new) - mean) * min(len(new) / min(self._compared, memory), 1)
        if not self.agree:
            return first
        combined = first.values.copy()
        combined[shared] += (difference - self._bias) / 2
        return Samples(first.times, combined)


def _between(samples: Samples, start: float, end: float) -> Samples:
    rows = slice(*samples.times.searchsorted([start, end], "right"))
    return Samples(samples.times[rows], samples.values[rows])


def _joined(old: Samples, new: Samples) -> Samples:
    old = _between(old, new.times[-1] - _KEPT, math.nextafter(new.times[0], -math.inf))
    return Samples(np.concatenate([old.times, new.times]), np.concatenate([old.values, new.values]))
