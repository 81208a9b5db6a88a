"""Who is wrong when GNSS and the filter disagree: the fixes, or the filter?

The fixes fall into *tracks*, which end at a pause or at a step that the IMU did not feel. One hypothesis, the
*follower*, fuses the current track, and all others go on by dead reckoning. So false fixes can spoil only a
copy of the filter. The output is that of the likeliest hypothesis, the *leader*.

======================================  ==============================================================
A fix that                              leads to
======================================  ==============================================================
goes on with the track                  the follower fusing it, and gaining in odds
fits a hypothesis that knows its place  that one becoming the follower
fits one that has only a vague idea     a copy of that one as the follower
fits none                               a copy with only its position moved
fits none, again and again              a fresh filter with the calibration from before the trouble
======================================  ==============================================================
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from gnss_ins_fusion.aids.position import Misfit
from gnss_ins_fusion.filter.cloneable import Cloneable
from gnss_ins_fusion.filter.layout import POSITION, VELOCITY
from gnss_ins_fusion.measurements import FixType, GnssFix
from gnss_ins_fusion.navigation.estimator import Estimator
from gnss_ins_fusion.navigation.hypotheses import odds
from gnss_ins_fusion.navigation.hypotheses.fixes import Continuity
from gnss_ins_fusion.navigation.hypotheses.headings import Headings
from gnss_ins_fusion.vectors import ZERO, Vector, add, norm, scale

MOST = 3  # hypotheses

_CONFLICT, _AT_HOME = 5.0, 3.5  # sigmas: a fix ends a track; a fix brings GNSS back to a hypothesis
_BETTER = 2.0  # log-likelihood by which another hypothesis must explain a fix better, to take it over
_LEAD_TO_TAKE_OVER = 0.5
_ESTABLISHED = 0.9  # s after which a track is more than an outlier
_FRESH_PROBATION = 3.0  # s
_SMALL = 1.0  # m; less is not worth an alarm
_BREAKS, _BREAK_MEMORY = 2.5, 20.0  # so many tracks within so many seconds suggest that the filter is lost
_LOST_UNVOUCHED = 3.0  # odds against that, unless the wheels vouch for the filter
_REACH, _TOP_SPEED = 1000.0, 100.0  # m and m/s: how far the vehicle can be from where it was


class Hypothesis(Cloneable):
    """That a certain track was the last true one."""

    headings: Headings

    def __init__(self, headings: Headings, name: int = 0, parent: int = -1, start: float = 0.0) -> None:
        self.headings = headings
        self.name = name  # names rise in the order in which hypotheses last took up a track
        self.parent = parent  # the name of the one that it came from
        self.start = start  # the odds against the parent that do not come from driving
        self.weight = 0.0  # log-probability, up to a constant
        self.suspicion = 0.0  # against the tracks that have contradicted it
        self.step: Vector = ZERO  # that it took against the odds; east, north and up
        self.probation = 0.0  # s that it must yet follow its track, before it can lead or have copies


class Ruling(NamedTuple):
    follower: Headings
    reset: str = ""  # why the follower must move to the fix, if it must
    is_fresh: bool = False  # the follower is a new filter


class Tracks(Cloneable):
    hypotheses: list[Hypothesis]  # the leader first

    def __init__(self, headings: Headings) -> None:
        self.hypotheses = [Hypothesis(headings)]
        self.continuity = Continuity()
        self.following = self.names = 0
        self.breaks = 0.0  # a fading count of tracks that fitted no hypothesis
        self.settled_at = -math.inf  # when that count began
        self.disputed_since = math.inf
        self.proof = odds.FIRST_TRACK  # log-odds that any of the hypotheses rests on a true track

    def copy(self) -> "Tracks":
        twin = super().copy()
        twin.hypotheses = [hypothesis.copy() for hypothesis in self.hypotheses]
        return twin

    @property
    def follower(self) -> Hypothesis:
        return self._named(self.following) or self.hypotheses[0]

    @property
    def estimators(self) -> list[Estimator]:
        return [rival for hypothesis in self.hypotheses for rival in hypothesis.headings.rivals]

    @property
    def is_disputed(self) -> bool:
        """Whether GNSS keeps telling another story than the leader."""
        time = self.hypotheses[0].headings.leader.state.time
        return self.continuity.time - self.disputed_since > _ESTABLISHED and self.continuity.goes_on(time)

    @property
    def is_contradicted(self) -> bool:
        if not self.is_disputed:
            return False
        places = (one.headings.leader.state.antenna_e for one in (self.hypotheses[0], self.follower))
        return math.dist(*places) > _SMALL

    def credible(self) -> list[tuple[Headings, float]]:
        """The hypotheses beside the leader that may be true, with their odds against it."""
        leader, *others = self.hypotheses
        return [
            (other.headings, other.weight - leader.weight)
            for other in others
            if (leader.weight - other.weight < odds.CREDIBLE)
            or (other.name == self.following and self.is_disputed)
        ]

    def is_out_of_reach(self, fix: GnssFix) -> bool:
        """Whether no vehicle could have got there. A place that has never been proven excludes nothing."""
        leader = self.hypotheses[0]
        if leader.headings.leader.pose.said:  # the vehicle may have been carried anywhere
            return False
        assert fix.position_e is not None
        # From the last fix too, or a filter that has run away would never hear GNSS again.
        places = leader.headings.leader.state.position_e.tolist(), self.continuity.position_e
        distance = min(math.dist(fix.position_e.tolist(), place) for place in places)
        if distance < _REACH + _TOP_SPEED * (fix.time - self.continuity.time):
            return False
        followed = self.continuity.time - self.continuity.first_time
        return self.proof > 0 or fix.time - self.continuity.time < followed

    def judge(self, fix: GnssFix, afresh: Callable[[], Headings]) -> Ruling:
        """Decide who is to fuse the position of `fix`. `afresh` makes a filter that has forgotten its way."""
        follower, continuity = self.follower, self.continuity
        misfit = follower.headings.compare(fix, continuity.scatter)
        pause, upgraded = fix.time - continuity.time, fix.fix_type > continuity.fix_type
        unbroken = continuity.goes_on(fix.time) and not upgraded
        stepped = continuity.note(fix, misfit)
        if not self.breaks:
            self.settled_at = fix.time
        self.breaks *= math.exp(-pause / _BREAK_MEMORY)
        goes_on = misfit.sigmas < _CONFLICT and (unbroken or not _is_vague(follower, misfit))
        misfits = {follower: misfit}
        for other in self.hypotheses:
            if other is not follower:
                misfits[other] = theirs = other.headings.leader.compare(fix, continuity.scatter)
                goes_on &= not _takes_over(other, theirs, follower, misfit)
        if goes_on:
            self._prove(follower, fix, misfits, pause * unbroken)
            ruling = Ruling(follower.headings)
        else:
            self._suspect(follower, unbroken, stepped)
            ruling = self._begin_track(fix, misfits, afresh, pause * unbroken)
        if len(self.hypotheses) > 1:
            self._rank()
        is_leaders = self.following == self.hypotheses[0].name
        self.disputed_since = math.inf if is_leaders else min(self.disputed_since, fix.time)
        return ruling

    def _prove(
        self, follower: Hypothesis, fix: GnssFix, misfits: dict[Hypothesis, Misfit], dt: float
    ) -> None:
        estimator = follower.headings.leader
        gain = odds.driven(estimator.state.speed, dt)
        self.proof = min(self.proof + gain * (follower is self.hypotheses[0]), odds.CERTAIN)
        if follower is self.hypotheses[0] and fix.fix_type is FixType.FIXED:
            gain *= odds.RTK_PACE
        elif follower is not self.hypotheses[0] and self.hypotheses[0].headings.leader.disowns(estimator):
            gain *= odds.DIVERGING_PACE
        follower.weight, follower.probation = follower.weight + gain, max(follower.probation - dt, 0.0)
        if estimator.stillness.still:
            for other in self.hypotheses:
                other.weight -= odds.rolling(other.headings.leader.state.speed, dt) * (other is not follower)
        parent = self._named(follower.parent)
        if parent and follower.headings.is_settled:  # the parent's doubt may have grown to cover the track
            start = max(self._odds_of_moving(parent, misfits[parent], fix), follower.start)
            start = min(start, follower.start + odds.QUICKEST * dt)
            for_it, against_parent = (
                min(start, 0.0) - min(follower.start, 0.0),
                max(start, 0.0) - max(follower.start, 0.0),
            )
            self._discount(parent.name, against_parent)
            follower.weight += for_it + against_parent
            follower.start = start

    def _suspect(self, follower: Hypothesis, unbroken: bool, stepped: bool) -> None:
        """Note how the follower's track has ended."""
        if not unbroken:
            for hypothesis in self.hypotheses:
                hypothesis.suspicion = 0.0
        else:
            estimator = follower.headings.leader
            watched = not estimator.state.unseen and (stepped or estimator.is_vouched_for)
            follower.suspicion = odds.STEP * watched

    def _begin_track(
        self, fix: GnssFix, misfits: dict[Hypothesis, Misfit], afresh: Callable[[], Headings], pause: float
    ) -> Ruling:
        """`pause` is the time since the last fix, or zero after a break."""
        last, unbroken = self.follower, pause > 0
        self._drop_outlier()
        chances = {one: self._odds_against(one, misfits[one], fix) for one in self.hypotheses}
        parent = max(chances, key=lambda one: one.weight + chances[one])
        misfit, start = misfits[parent], chances[parent]
        is_suspect = (parent.suspicion or misfit.sigmas > _AT_HOME) and not _undoes(parent, misfit)
        is_own = misfit.sigmas < _CONFLICT and not _is_vague(parent, misfit)
        step = scale(misfit.offset, is_suspect * (_pull(parent, misfit) if is_own else 1.0))
        step = step if norm(step) > _SMALL else ZERO
        if is_own:
            self._favour(parent, start, misfits, fix)
            if parent is not self.hypotheses[0] or fix.fix_type is FixType.FIXED:
                # It counts as the newest, so that the others can win back what they have just lost.
                self.names += 1
                parent.name, parent.parent = self.names, -1
            self.following, self.breaks = parent.name, self.breaks * (parent is not self.hypotheses[0])
            self.continuity.move(misfit.offset)
            parent.step = step
            return Ruling(parent.headings)
        self.breaks += unbroken and misfit.sigmas >= _CONFLICT
        estimator, probation = parent.headings.leader, _ESTABLISHED
        if last.probation and misfits[last].distance < misfit.distance / 3:  # it is much the same story
            probation = max(min(last.probation, probation) - pause, 0.0)
        may_be_lost = not estimator.is_confirmed or odds.agreement(misfit, fix.fix_type, 0.0) < 0
        is_lost = self.breaks >= _BREAKS and may_be_lost
        if misfit.sigmas < _CONFLICT:
            ruling = Ruling(parent.headings.copy())
        elif not is_lost or fix.time - self.settled_at < _FRESH_PROBATION:
            start = self._odds_of_moving(parent, misfit, fix)
            ruling = Ruling(parent.headings.copy(), "the fixes are on another track")
            for rival in ruling.follower.rivals * (not unbroken):  # it would have drifted there
                rival.state.doubt(VELOCITY, min(2 * misfit.distance / (fix.time - rival.placed_at), 30.0))
        else:
            doubt = min(self.proof, odds.CERTAIN if estimator.is_vouched_for else _LOST_UNVOUCHED)
            start = min(max(start, -doubt), 1.0)
            ruling, probation = Ruling(afresh(), "no filter could follow the fixes", True), _FRESH_PROBATION
            self.breaks = 0.0
        self.continuity.move(None)
        self.following = self.names = self.names + 1
        follower = Hypothesis(ruling.follower, self.names, parent.name, start)
        follower.weight, follower.probation, follower.step = parent.weight + min(start, 0.0), probation, step
        self._discount(parent.name, max(start, 0.0))
        self.hypotheses.append(follower)
        return ruling

    def _drop_outlier(self) -> None:
        """Forget the follower if its track has ended on probation, and what it took from the others."""
        follower = self.follower
        if follower.probation:
            self.hypotheses.remove(follower)
            self._discount(follower.parent, -max(follower.start, 0.0))

    def _favour(
        self, parent: Hypothesis, chance: float, misfits: dict[Hypothesis, Misfit], fix: GnssFix
    ) -> None:
        """Weigh `parent` and those after it by how a new track fits each. Older ones are not touched."""
        family = [one for one in self.hypotheses if one.name >= parent.name]
        best = max(one.weight for one in family)
        for one in family:
            if one is parent:
                one.weight += max(chance, 0.0)
            elif _is_sharp(misfits[one], fix):  # it stays where it is, so only a real fit speaks for it
                one.weight += max(odds.agreement(misfits[one], fix.fix_type, one.suspicion), 0.0)
        self._discount(parent.name, max(one.weight for one in family) - best)

    def _discount(self, first: int, amount: float) -> None:
        """A fit with one hypothesis speaks against those that came after it, but not against older ones."""
        for hypothesis in self.hypotheses:
            hypothesis.weight -= amount * (hypothesis.name >= first)

    def _odds_against(self, hypothesis: Hypothesis, misfit: Misfit, fix: GnssFix) -> float:
        """That `fix` is true: because all earlier tracks were false, or this dead reckoning is off."""
        false, leader = (
            odds.UNDONE if _undoes(hypothesis, misfit) else -self.proof,
            hypothesis.headings.leader,
        )
        if leader.rests_on_pose:
            false = odds.misplaced(misfit, fix.fix_type, leader.pose.said is not None) - hypothesis.suspicion
        return odds.either(false, odds.agreement(misfit, fix.fix_type, hypothesis.suspicion))

    def _odds_of_moving(self, hypothesis: Hypothesis, misfit: Misfit, fix: GnssFix) -> float:
        """That the vehicle is where `fix` says."""
        chance = self._odds_against(hypothesis, misfit, fix)
        if _is_sharp(misfit, fix) or _undoes(hypothesis, misfit) or hypothesis.headings.leader.rests_on_pose:
            return chance
        return min(chance, odds.either(-self.proof, odds.BLUNT))

    def _rank(self) -> None:
        leader, follower = self.hypotheses[0], self.follower

        def standing(one: Hypothesis) -> tuple[bool, float]:
            stands_in = follower.probation and one.name == follower.parent  # for a copy that cannot lead yet
            weight = max(one.weight, follower.weight) if stands_in else one.weight
            return one.probation > 0, -weight - _LEAD_TO_TAKE_OVER * (one is leader)

        ranked = sorted(self.hypotheses, key=standing)
        least = ranked[0].weight - odds.HOPELESS
        room = MOST - 1 if follower.headings.aligned else 1  # rivals multiply the work
        others = [one for one in ranked if one is not follower and one.weight > least][:room]
        self.hypotheses = [one for one in ranked if one is follower or one in others]

    def _named(self, name: int) -> Hypothesis | None:
        for hypothesis in self.hypotheses:
            if hypothesis.name == name:
                return hypothesis
        return None


def _is_vague(hypothesis: Hypothesis, misfit: Misfit) -> bool:
    """Whether a false fix could pass its test, while it has something to lose."""
    return misfit.is_vague and hypothesis.headings.aligned


def _is_sharp(misfit: Misfit, fix: GnssFix) -> bool:
    """Whether the fix knows the place better than the filter, and so does not fit by its own noise."""
    return misfit.is_vague or fix.fix_type is FixType.FIXED


def _pull(hypothesis: Hypothesis, misfit: Misfit) -> float:
    """What share of the way to a fix the hypothesis goes when it fuses it."""
    return min(hypothesis.headings.leader.state.variance(POSITION) / norm(misfit.sigma) ** 2, 1.0)


def _undoes(hypothesis: Hypothesis, misfit: Misfit) -> bool:
    """Whether the fix leads back to where the hypothesis was before its step, give or take its drift."""
    return norm(add(hypothesis.step, misfit.offset)) < norm(hypothesis.step) / 2


def _takes_over(other: Hypothesis, theirs: Misfit, follower: Hypothesis, misfit: Misfit) -> bool:
    """Whether a fix that the follower could take is rather a return to `other`."""
    if theirs.sigmas > _AT_HOME:
        return False
    knows_more = other.headings.leader.is_confirmed and not follower.headings.leader.is_confirmed
    is_as_good = (other.weight >= follower.weight or knows_more) and not theirs.is_vague
    return is_as_good or odds.likelihood(theirs) > odds.likelihood(misfit) + _BETTER
