"""Finding the heading: rival filters start facing every way, and the measurements weed them out.

This is a Gaussian-sum filter. While the mounting is unknown, each rival takes the one that suits its heading,
so the vehicle's heading may be known long before the IMU's.
"""

import math
from collections.abc import Callable

import numpy as np

from gnss_ins_fusion._jit import jitable
from gnss_ins_fusion.aids import magnetometer, orientation
from gnss_ins_fusion.aids.position import Misfit
from gnss_ins_fusion.filter import layout as at
from gnss_ins_fusion.filter.cloneable import Cloneable
from gnss_ins_fusion.filter.robust import FULL_WEIGHT_BELOW
from gnss_ins_fusion.measurements import GnssFix, Heading, MagneticField, Orientation
from gnss_ins_fusion.navigation.estimator import Estimator
from gnss_ins_fusion.navigation.hypotheses.mounting import Stage, travel_odds
from gnss_ins_fusion.rotations import angle_between, wrap

UNKNOWN_HEADING_VARIANCE = math.pi**2 / 3  # of a uniform distribution
SPACING_SIGMA = math.radians(15)
GIVEN_SIGMA = math.radians(1)  # `guess_sigma` after an initial pose, whose error is in the filter

_RIVALS = 12
_TEMPER = 0.7  # a filter that is far from the truth claims too much
_HOPELESS = 12.0  # log-probability behind the leader
_LEAD_TO_TAKE_OVER = 1.0
_SAME_HEADING = math.radians(6)
_COMPASS_DOUBT, _GIVEN_DOUBT = 4.0, 8.0  # most that a compass, and an initial pose, hold against a heading
_SETTLED = math.radians(10)
_LOST = math.radians(40)
_NO_IDEA = math.radians(70)
_LONG_STOP = 20.0  # s
_CRAWL = 0.1  # m/s


class Headings(Cloneable):
    """The rivals of one hypothesis, the leader first."""

    rivals: list[Estimator]
    aligned: bool  # there is one filter, and its heading is to be believed
    guess_sigma: float  # of the heading, while there is one filter and it is not aligned
    pointed: bool  # two antennas give the vehicle's heading, though not the IMU's

    def __init__(self, estimator: Estimator, aligned: bool = False) -> None:
        self.rivals, self.aligned, self.guess_sigma, self.pointed = [estimator], aligned, math.inf, False

    def copy(self) -> "Headings":
        twin = super().copy()
        twin.rivals = [rival.copy() for rival in self.rivals]
        return twin

    @property
    @jitable
    def leader(self) -> Estimator:
        return self.rivals[0]

    @property
    @jitable
    def spread(self) -> float:
        """Variance of the vehicle's heading beyond what the leader's covariance holds."""
        if len(self.rivals) == 1 and not self.aligned:
            return 0.0 if self.pointed else min(self.guess_sigma**2, UNKNOWN_HEADING_VARIANCE)
        if not self.leader.mounting.is_known:
            return UNKNOWN_HEADING_VARIANCE
        return 0.0 if self.aligned else self._scatter()

    @property
    def is_settled(self) -> bool:
        """Whether the vehicle's heading is good enough to navigate by."""
        return self.spread < _SETTLED**2

    @jitable
    def constrains(self, rival: Estimator) -> bool:
        """Whether a rival that has a position may tie its velocity to the vehicle's axes."""
        has_heading = self.aligned or len(self.rivals) > 1 or self.guess_sigma == GIVEN_SIGMA
        return rival.knows_velocity and (has_heading or rival.stillness.still)

    def compare(self, fix: GnssFix, scatter: float) -> Misfit:
        """With the leader; or, if that does not fit, with the rival that fits best."""
        misfit = self.leader.compare(fix, scatter)
        if misfit.sigmas < FULL_WEIGHT_BELOW:
            return misfit
        others = (rival.compare(fix, scatter) for rival in self.rivals[1:])
        return min((misfit, *others), key=lambda one: one.sigmas)

    @jitable
    def tick(self, located: bool) -> None:
        leader = self.leader
        is_sure = self.aligned and leader.mounting.is_known and leader.state.variance(at.ATTITUDE) <= _LOST**2
        if not is_sure or leader.is_misaligned:
            self._search(located)

    def _search(self, located: bool) -> None:
        leader = self.rivals[0]
        if not leader.mounting.is_known and (self.aligned or len(self.rivals) > 1 or not located):
            self._find_mounting()
        if self.aligned and leader.state.variance(at.ATTITUDE) > _LOST**2:
            self.aligned, self.guess_sigma = False, _LOST
        if located and leader.is_misaligned:
            leader.forget_alignment()
            self.rivals, self.aligned, self.pointed, self.guess_sigma = [leader], False, False, math.inf
        if self.aligned or not located:
            return
        if len(self.rivals) == 1:
            is_parked = self.guess_sigma == GIVEN_SIGMA and leader.state.speed < _CRAWL
            if not (leader.stillness.still or is_parked):
                self.fan_out()
        elif leader.stillness.still and (self.pointed or self._has_learned_nothing()):
            self.rivals = [leader]  # parked, the rivals would all fare the same
            if self.pointed:
                self.pointed = False
                leader.mounting.reopen(leader.state)
        else:
            self._weed_out()

    def fan_out(self, with_velocity: bool = False) -> None:
        """Make copies of the leader that face every way. See `State.turn` for `with_velocity`."""
        leader, self.rivals = self.leader, []
        leader.tight.carrier_phase.stop(leader.state)
        leader.mounting.forget_travel()
        is_given = self.guess_sigma == GIVEN_SIGMA
        for i in range(_RIVALS):
            rival, angle = leader.copy(), wrap(2 * math.pi * i / _RIVALS)
            if i or not is_given:
                rival.state.turn(angle, SPACING_SIGMA, with_velocity)
            rival.prior = -min(
                (angle / self.guess_sigma) ** 2 / 2, _GIVEN_DOUBT if is_given else _COMPASS_DOUBT
            )
            if self.pointed:
                rival.prior += rival.mounting.adopt(rival.state, leader.state.ahead_e, is_ahead=True)
            self.rivals.append(rival)

    def add_heading(self, reading: Heading) -> None:
        heading = reading.heading - math.radians(self.leader.settings.heading.offset_deg)
        self.point(heading, lambda rival, is_known: rival.add_heading(reading, is_known))

    def point(self, heading: float, fuse: Callable[[Estimator, bool], None]) -> None:
        """Take the vehicle's measured `heading`. `fuse` gets each rival, and whether that knows it yet."""
        leader = self.leader
        if leader.mounting.is_known and not self.pointed:
            self.rivals = [leader]
            fuse(leader, self.aligned)
            self.aligned = True
            return
        if not self.pointed and (self.aligned or len(self.rivals) > 1):
            ahead_e = np.array([math.sin(heading), math.cos(heading), 0.0]) @ leader.state.axes
            for rival in self.rivals:
                rival.prior += rival.mounting.adopt(rival.state, ahead_e, is_ahead=True)
            self.pointed = True
        for rival in self.rivals:
            fuse(rival, self.pointed)
        self.pointed = not self.aligned

    def add_field(self, reading: MagneticField) -> None:
        leader = self.leader
        if not self._wants_guess(magnetometer.SIGMA):
            return
        declination = math.radians(leader.settings.magnetometer.declination_deg)
        if leader.magnetometer.update(leader.state, reading, declination):
            self.guess_sigma = magnetometer.SIGMA

    def add_orientation(self, reading: Orientation, located: bool) -> None:
        """Turn the one filter; or, if the vehicle moved before the first reading, weigh the rivals once."""
        is_late = len(self.rivals) > 1 and self.guess_sigma == math.inf and not self.pointed
        if not (is_late or self._wants_guess(orientation.SIGMA)):
            return
        offset = math.radians(self.leader.settings.orientation.offset_deg)
        for rival in self.rivals:
            if (angle := rival.orientation.compare(rival.state, reading, offset)) is None:
                return
            if is_late:
                rival.prior -= (angle / orientation.SIGMA) ** 2 / 2
            else:
                orientation.turn(rival.state, angle, with_velocity=not located)
        self.rivals.sort(key=_score, reverse=True)
        self.guess_sigma = orientation.SIGMA

    def _wants_guess(self, sigma: float) -> bool:
        is_open = not (self.aligned or self.pointed or len(self.rivals) > 1)
        return is_open and sigma <= self.guess_sigma

    def rank(self) -> None:
        if len(self.rivals) > 1:
            leader = self.leader
            self.rivals.sort(key=lambda rival: -_score(rival) - _LEAD_TO_TAKE_OVER * (rival is leader))

    def _find_mounting(self) -> None:
        """All rivals take a mounting at once, or those without constraints would seem to fit better."""
        leader = self.leader
        if leader.mounting.stage is Stage.FOUND:
            for rival in self.rivals:
                rival.mounting.note_travel(rival.state, rival.wheels.direction(rival.state.time))
        elif leader.mounting.stage is Stage.UNKNOWN and not leader.stillness.still:
            directions = [rival.mounting.note_velocity(rival.state) for rival in self.rivals]
            if leader.mounting.is_clear:
                for rival, direction_e in zip(self.rivals, directions, strict=True):
                    rival.prior += rival.mounting.adopt(rival.state, direction_e)

    def _has_learned_nothing(self) -> bool:
        leader = self.leader
        is_left = leader.stillness.duration > _LONG_STOP and not leader.mounting.is_known
        return is_left or self._scatter() > _NO_IDEA**2

    def _weed_out(self) -> None:
        leader = self.leader
        if leader.mounting.is_known and leader.settings.nhc.enabled and not leader.settings.vehicle.holonomic:
            for rival in self.rivals:
                if not rival.wheels.direction(rival.state.time) and rival.state.forward_speed < -0.5:
                    rival.prior += travel_odds(rival.state.forward_speed) / 2
        self.rank()
        ranked = self.rivals
        least, self.rivals = _score(ranked[0]) - _HOPELESS, []
        for rival in ranked:
            if _score(rival) > least and not any(_are_alike(rival, other) for other in self.rivals):
                self.rivals.append(rival)
        self.aligned = len(self.rivals) == 1
        self.pointed &= not self.aligned

    def _scatter(self) -> float:
        """The variance of the rivals' headings about the leader's."""
        best, yaw = max(map(_score, self.rivals)), self.leader.state.yaw
        weights = [math.exp(_score(rival) - best) for rival in self.rivals]
        squares = [wrap(rival.state.yaw - yaw) ** 2 for rival in self.rivals]
        return sum(weight * square for weight, square in zip(weights, squares, strict=True)) / sum(weights)


def _score(rival: Estimator) -> float:
    return rival.prior + _TEMPER * rival.evidence


def _are_alike(first: Estimator, second: Estimator) -> bool:
    return angle_between(first.state.rotation_eb, second.state.rotation_eb) < _SAME_HEADING
