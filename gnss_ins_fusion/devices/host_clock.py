"""The host's two clocks: a steady one that devices are timed by, and the system's, which stamps are on."""

import time
from collections.abc import Callable

from gnss_ins_fusion.gps_time import from_unix

_UNINTERRUPTED = 5e-5  # s within which three clocks are read
_STEP = 0.05  # s; less is taken for slewing
_SETTLING = 2.0  # s for which stamps from before a step may still arrive


def steady() -> float:
    """Seconds of the bare oscillator, which neither chrony nor `date` can step or slew."""
    return time.clock_gettime(time.CLOCK_MONOTONIC_RAW)


def system_lead(reference: Callable[[], float] = steady) -> float:
    """Unix time by the system clock, less `reference`."""
    for _ in range(5):
        before, system, after = reference(), time.time(), reference()
        if after - before < _UNINTERRUPTED:
            break
    return system - (before + after) / 2


def stamp_time(steady_time: float) -> float:
    """What the system clock, as it is set now, read at that moment; on the scale that writers take."""
    return from_unix(steady_time + system_lead())


class Pacer:
    """Sleeps so that a loop keeps a rate. It does not catch up on turns that it has missed."""

    def __init__(self, rate: float) -> None:
        self._period = 1 / rate
        self._due = steady()

    def wait(self) -> None:
        now = steady()
        time.sleep(max(self._due - now, 0.0))
        self._due = max(self._due, now) + self._period


class StepRemover:
    """Tells how much of a stamp is due to steps of the system clock, so that time can go on unbroken."""

    def __init__(self, lead: Callable[[], float] = lambda: system_lead(time.monotonic)) -> None:
        self._read_lead = lead
        self._lead = lead()
        self._before = self._after = self._shift = 0.0  # the shifts around the last step, and the one in use
        self._newest: float | None = None  # of the unbroken times
        self._settled_at = 0.0

    def shift(self, stamp: float) -> float:
        """The seconds to take from a stamp that has just arrived."""
        lead = self._read_lead()
        step, self._lead = lead - self._lead, lead
        if self._newest is None:
            self._newest = stamp
        elif abs(step) > _STEP:
            self._before, self._after = self._shift, self._shift + step
            self._settled_at = self._newest + _SETTLING
        if self._before != self._after:
            # Messages from before the step are still queued, and those of a bag never show it.
            newest = self._newest
            self._shift = min(self._before, self._after, key=lambda shift: abs(stamp - shift - newest))
            if stamp - self._shift > self._settled_at:
                self._before = self._after = self._shift
        self._newest = stamp - self._shift
        return self._shift
