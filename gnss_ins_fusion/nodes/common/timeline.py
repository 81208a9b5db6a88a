"""Tell a clock that has jumped back from a few bad stamps, and thin stamps out."""

import math

_JUMP = 1.0  # s back that no late message explains
_CONFIRMATIONS = 10  # stamps in a row, each later than the one before
_LONGEST_STEP = 5.0  # s between two stamps that agree
_TAIL = 2.0  # s of old messages that may still be queued after a jump


class Timeline:
    """Follows the stamps of the sensor that sets the pace."""

    def __init__(self) -> None:
        self.now = -math.inf
        self._previous = -math.inf
        self._run = 0  # stamps in a row that went on in the past
        self._old_end = self._new_start = -math.inf

    def jumped_back(self, time: float) -> bool:
        """Take a stamp. True once the stamps have gone on steadily from an earlier time."""
        step, self._previous = time - self._previous, time
        if time < self.now - _JUMP:
            self._run = self._run + 1 if step > 0 else 1
            return self._run >= _CONFIRMATIONS
        self._run = 0
        # A leap forward counts only when the next stamp agrees, or one wild stamp would make all others old.
        if abs(time - self.now) <= _JUMP or 0 < step <= _LONGEST_STEP:
            self.now = max(self.now, time)
        return False

    def restart(self, time: float) -> None:
        """Go on from an earlier time."""
        self._old_end, self._new_start = self.now, time
        self.now = self._previous = time
        self._run = 0

    def is_stale(self, time: float) -> bool:
        """Whether a message was stamped before the last jump, and only taken after it."""
        just_restarted = self.now < self._new_start + _JUMP
        return just_restarted and time > self.now + _JUMP and abs(time - self._old_end) < _TAIL


class Metronome:
    """Picks stamps at a rate. A sensor of that same rate keeps all of its stamps, though they jitter."""

    def __init__(self) -> None:
        self._due = -math.inf

    def is_due(self, time: float, rate: float) -> bool:
        """`rate` is in Hz; 0 picks every stamp."""
        period = 1 / rate if rate else 0.0
        early = self._due - time
        if period / 2 < early < 2 * period:
            return False
        self._due = (self._due if abs(early) <= period / 2 else time) + period
        return True
