"""What the fixes say of themselves: pauses, steps, repeats, and velocities that deny the positions."""

import math

import numpy as np

from gnss_ins_fusion.aids.position import Misfit
from gnss_ins_fusion.filter.cloneable import Cloneable
from gnss_ins_fusion.filter.layout import VELOCITY
from gnss_ins_fusion.filter.state import State
from gnss_ins_fusion.measurements import FixType, GnssFix
from gnss_ins_fusion.vectors import ZERO, Array, Vector, add, as_vector, norm, scale, subtract

_LONGEST_PAUSE = 2.5  # s without a fix that are no break, however fast they came
_STEP = 4.0  # sigmas
_SCATTER_MEMORY = 20  # fixes
_MOST_SCATTER = 3.0  # times what is usual: a step must not pass for noise
_ANCHOR_PERIOD, _FEWEST_BENDS = 0.95, 5  # s
_CRAWL = 0.05  # m/s
_SPAN = 1.9  # s over which velocities are summed
_SLACK, _SLACK_SHARE = 5.0, 0.4  # m, and of the way: for noise, and for a velocity that lags in a bend
_SPANS = 3


class Continuity(Cloneable):
    """Follows the fixes' offsets from the filter that fuses them."""

    def __init__(self) -> None:
        self.first_time = self.time = -math.inf
        self.period = math.inf
        self.fix_type = FixType.FIXED
        self.position_e: Vector = ZERO  # of the last fix
        self.offset: Vector = ZERO
        self.count = 2
        self.scatter = 1.0  # how many times the fixes' white noise exceeds their claim, as a variance

    def begin(self, fix: GnssFix) -> None:
        self.first_time = fix.time
        self._take(fix)

    def goes_on(self, time: float) -> bool:
        pause = time - self.time
        return pause < _LONGEST_PAUSE or pause < 1.5 * self.period < math.inf

    def note(self, fix: GnssFix, misfit: Misfit) -> bool:
        """Take the next fix. True if it has stepped away from the last, and not drifted."""
        squared = (norm(subtract(misfit.offset, self.offset)) / misfit.noise) ** 2
        if self.goes_on(fix.time) and not misfit.is_vague:
            self.count = min(self.count + 1, _SCATTER_MEMORY)
            seen = self.scatter * min(squared / 2, _MOST_SCATTER)
            self.scatter = max(self.scatter + (seen - self.scatter) / self.count, 1.0)
        stepped = norm(subtract(misfit.offset, self.offset)) > _STEP / 5 * misfit.distance
        self.period, self.offset = fix.time - self.time, misfit.offset
        self._take(fix)
        return stepped

    def _take(self, fix: GnssFix) -> None:
        self.time, self.fix_type = fix.time, fix.fix_type
        if fix.position_e is not None:  # a start from a pose has none
            self.position_e = as_vector(fix.position_e)

    def move(self, offset: Vector | None) -> None:
        """Another filter takes over. The last fix had `offset` from it, or has moved it."""
        self.offset = offset or ZERO


class Roughness(Cloneable):
    """How far the fixes bend from one second to the next. Neither their noise nor their drift can be more."""

    def __init__(self) -> None:
        self.anchors: tuple[tuple[float, Vector], ...] = ()  # the last two, about a second apart
        self.mean, self.count = math.inf, 0

    def note(self, time: float, position_e: Array) -> float:
        """Returns the variance of the second difference along one axis, in m^2."""
        position, anchors = as_vector(position_e), self.anchors
        if anchors and time - anchors[-1][0] > _LONGEST_PAUSE:
            anchors, self.count = (), 0
        bend = math.inf
        if len(anchors) == 2:
            (first_time, first), (last_time, last) = anchors
            expected = add(last, scale(subtract(last, first), (time - last_time) / (last_time - first_time)))
            bend = math.dist(position, expected) ** 2 / 2
        if not anchors or time - anchors[-1][0] > _ANCHOR_PERIOD:
            self.anchors = (*anchors[-1:], (time, position))
            if bend < math.inf:
                self.count = min(self.count + 1, _SCATTER_MEMORY)
                self.mean = self.mean + (bend - self.mean) / self.count if self.count > 1 else bend
        return max(self.mean, bend / _STEP**2) if self.count >= _FEWEST_BENDS else math.inf


class Repeats(Cloneable):
    """A fix that repeats exactly says that the vehicle stands. Once it has moved, it says nothing."""

    def __init__(self) -> None:
        self.position: list[float] = []
        self.has_stood = self.frozen = False

    def is_frozen(self, position_e: Array, state: State, still: bool) -> bool:
        if (position := position_e.tolist()) != self.position:
            self.position, self.has_stood, self.frozen = position, False, False
        elif not still:
            doubt = math.sqrt(state.variance(VELOCITY))
            self.frozen |= state.speed > _CRAWL + (0 if self.has_stood else doubt)
        self.has_stood |= still
        return self.frozen


class VelocityCheck(Cloneable):
    """Sums the receiver's velocities, and compares that with the way between its positions."""

    def __init__(self) -> None:
        self.velocity: Vector = ZERO
        self.velocity_at = self.start_time = -math.inf
        self.start: Vector = ZERO
        self.summed: Vector = ZERO  # since `start_time`, up to `velocity_at`
        self.against = 0  # spans that disagreed, less those that agreed
        self.has_step = False  # the positions since `start_time` lie on more than one track
        self.contradicts = False

    def note(self, fix: GnssFix, is_new_track: bool) -> None:
        self.has_step |= is_new_track
        dt = fix.time - self.velocity_at
        if dt > _LONGEST_PAUSE:
            self.start_time, dt = -math.inf, 0.0
        if fix.velocity_e is not None:
            before, self.velocity, self.velocity_at = self.velocity, as_vector(fix.velocity_e), fix.time
            self.summed, dt = add(self.summed, scale(add(before, self.velocity), dt / 2)), 0.0
        if fix.position_e is None or fix.time - self.start_time < _SPAN:
            return
        position, rest = as_vector(fix.position_e), scale(self.velocity, dt)
        if fix.time - self.start_time < 2 * _SPAN + _LONGEST_PAUSE:
            claim = 0.0 if fix.position_covariance_e is None else math.sqrt(fix.position_covariance_e.trace())
            self._compare(subtract(position, self.start), add(self.summed, rest), position, _SLACK + claim)
        self.start, self.start_time, self.summed = position, fix.time, scale(rest, -1.0)
        self.has_step = False

    def _compare(self, way: Vector, summed: Vector, position: Vector, slack: float) -> None:
        up, apart = np.divide(position, norm(position)), np.subtract(way, summed)
        longer = max(norm(way), norm(summed))
        if longer > 2 * _SLACK and not (self.has_step and norm(way) > 2 * norm(summed)):
            disagrees = np.linalg.norm(apart - up * (apart @ up)) > slack + _SLACK_SHARE * longer
            self.against = min(max(self.against + (1 if disagrees else -1), 0), 10 * _SPANS)
            self.contradicts = self.against >= (1 if self.contradicts else _SPANS)
