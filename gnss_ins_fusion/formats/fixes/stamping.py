"""Tell stamps in GNSS time from those that a host made when the fix arrived."""

import math

_GRIDS = (0.01, 0.025)  # s; receivers put their epochs on multiples of these
_OFF_GRID = 1.1e-3  # s; an unsteered receiver clock, and rounding to 1 ms
_JITTER = 3e-5  # s by which the step between two epochs may differ from whole milliseconds
_MOST_VOTES = 10


class StampOrigin:
    """A vote among the recent stamps, since one of a host's may fall on a receiver's grid by chance."""

    def __init__(self) -> None:
        self.is_host = False
        self._votes = 0
        self._last: float | None = None

    def add(self, time: float) -> None:
        if not math.isfinite(time):
            return
        off_grid = min(abs(math.remainder(time % 1, grid)) for grid in _GRIDS)
        last, self._last = self._last, time
        if last is None:  # without a step to bear it out, only an exact epoch is believed
            self.is_host = off_grid > _JITTER
            return
        vote = -1 if off_grid < _OFF_GRID and abs(math.remainder(time - last, 1e-3)) < _JITTER else 1
        self._votes = min(max(self._votes + vote, -_MOST_VOTES), _MOST_VOTES)
        if self._votes:
            self.is_host = self._votes > 0
