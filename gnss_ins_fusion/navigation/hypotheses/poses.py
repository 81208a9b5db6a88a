"""Who is right when a pose, GNSS and the filter disagree.

=====================  ==========================================================================
A pose that            leads to
=====================  ==========================================================================
is initial             the filter moving there. GNSS then makes a rival track, or tests the heading
fits a hypothesis      that one fusing it, and gaining on every track but one of RTK fixes
keeps missing          the filter moving there; or, if RTK holds it, to the poses being set aside
=====================  ==========================================================================
"""

import dataclasses
import math

from gnss_ins_fusion.aids import pose
from gnss_ins_fusion.estimates import Verdict
from gnss_ins_fusion.filter.layout import VELOCITY
from gnss_ins_fusion.filter.state import UNKNOWN_SPEED
from gnss_ins_fusion.measurements import GnssFix, PoseFix, Speed
from gnss_ins_fusion.navigation.estimator import Estimator
from gnss_ins_fusion.navigation.hypotheses.headings import GIVEN_SIGMA, Headings
from gnss_ins_fusion.navigation.hypotheses.sensors import review
from gnss_ins_fusion.navigation.hypotheses.tracks import Hypothesis, Ruling, Tracks

_PATIENCE = 2.0  # s of refused poses
_RECENT = 3.0  # s
_GAIN = 1.0  # log-odds per second of poses that fit
_VAGUE_HEADING = math.radians(30)
_STANDING, _DRIFTED = 0.1, 1.0  # m/s
_SLOPE = 0.1
_PROVING_WAY = 20.0  # m; a fix that fits so far from an initial pose bears out its heading too


def fuse(tracks: Tracks, fix: PoseFix) -> bool:
    """Hand `fix` to every hypothesis. False if the filter must `begin` from it instead."""
    leader = tracks.hypotheses[0].headings.leader
    if leader.pose.refused_for > _PATIENCE and not _has_rtk(leader):
        return False
    gain = 0.0 if _has_rtk(tracks.follower.headings.leader) else min(fix.time - leader.pose.tried_at, 1.0)
    for hypothesis in tracks.hypotheses:
        _offer(hypothesis, fix)
        for rival in hypothesis.headings.rivals:
            review(rival.pose, _has_rtk(rival), "the poses disagree with RTK")
        hypothesis.weight += _GAIN * gain * (hypothesis.headings.leader.pose.used_at == fix.time)
    return True


def is_too_vague(fix: PoseFix) -> bool:
    """As AMCL's are, before it has found itself."""
    return not fix.initial and pose.sigmas_of(fix)[3] > _VAGUE_HEADING


def begin(headings: Headings, fix: PoseFix, located: bool) -> Tracks:
    """Move the leader of `headings` to `fix`, and give up all other hypotheses."""
    leader = headings.leader
    state = leader.state
    for aid in (leader.position, leader.tight):
        aid.stop(state)
    if fix.initial:
        leader.mounting.take_expected()
    if not leader.knows_velocity:
        _bound_velocity(leader, fix)
    elif leader.pose.refused_for and not leader.is_vouched_for:
        state.doubt(VELOCITY, _DRIFTED)
    pose.move(state, fix, located)
    pose.turn(state, fix, with_velocity=not leader.gnss_agrees)
    pose.move(state, fix, True)
    reason = "the poses are elsewhere" if located else "the first pose"
    leader.pose.update(state, fix, "an initial pose" if fix.initial else reason)
    leader.rtk_at, leader.agreed_for = -math.inf, 0.0
    tracks = Tracks(fresh := Headings(leader, aligned=leader.mounting.is_known))
    fresh.pointed = not fresh.aligned
    tracks.continuity.begin(GnssFix(fix.time - _RECENT))  # so the next fix begins a track
    return tracks


def keep_standing(leader: Estimator) -> None:
    """Call at each tick. Without wheels, hold the vehicle at its initial pose until it is seen to stand."""
    if leader.state.time < leader.pose.stands_until:
        if leader.stillness.still or leader.wheels.have_spoken:
            leader.pose.stands_until = -math.inf
        else:
            leader.state.velocity_e[:] = 0.0
            leader.state.forget(VELOCITY, [_STANDING] * 3)


def has_left(leader: Estimator, reading: Speed) -> bool:
    """Whether the wheels' first word is that the vehicle was already under way at its initial pose."""
    said = leader.pose.said
    is_first = said is not None and not leader.wheels.have_spoken and reading.time - said.time < _RECENT
    return is_first and abs(reading.speed) > _STANDING


def examine(ruling: Ruling, fix: GnssFix) -> Ruling:
    """Let the first fix after an initial pose cast doubt on its heading: the vehicle may have been moved."""
    headings = ruling.follower
    leader, said = headings.leader, headings.leader.pose.said
    for rival in headings.rivals:
        if rival.placed_at == -math.inf < rival.pose.used_at:
            rival.state.time_by(fix.host_stamped)
        rival.pose.said = None
    if said is None or not headings.aligned:
        return ruling
    if ruling.reset:
        headings.aligned, headings.guess_sigma = False, math.inf
        return ruling._replace(is_fresh=True)
    if math.hypot(*pose.model(leader.state, dataclasses.replace(said, time=fix.time))[0][:2]) < _PROVING_WAY:
        headings.aligned, headings.guess_sigma = False, GIVEN_SIGMA
    return ruling


def _offer(hypothesis: Hypothesis, fix: PoseFix) -> None:
    """A pose gives a heading that is not known yet only if its position fits."""
    headings = hypothesis.headings
    if headings.aligned or headings.pointed:
        headings.point(fix.heading, lambda rival, _: rival.pose.update(rival.state, fix))
        return

    def turn_and_fuse(rival: Estimator, _: bool) -> None:
        pose.turn(rival.state, fix, with_velocity=not rival.gnss_agrees)
        rival.pose.update(rival.state, fix)

    trial = headings.copy()
    trial.point(fix.heading, turn_and_fuse)
    if trial.leader.pose.used_at == fix.time:
        hypothesis.headings = trial
    else:
        for rival in headings.rivals:
            rival.pose.report(fix.time, Verdict.REJECTED, "far from the prediction")


def _bound_velocity(estimator: Estimator, fix: PoseFix) -> None:
    """A flat map tells nothing of climbing. Without wheels, a vehicle stands at its initial pose."""
    state, wheels = estimator.state, estimator.wheels.reading if estimator.wheels.tell(fix.time) else None
    level = abs(wheels.speed) if wheels else 0.0 if fix.initial else UNKNOWN_SPEED
    if fix.initial and not wheels:
        estimator.pose.stands_until = fix.time + _RECENT
    state.velocity_e[:] *= bool(level)
    state.forget(VELOCITY, [_STANDING] * 3)
    for axis, share in zip(state.axes, (1.0, 1.0, _SLOPE), strict=True):
        state.doubt_along(VELOCITY, axis, min(level * share, UNKNOWN_SPEED * share**2))


def _has_rtk(estimator: Estimator) -> bool:
    return estimator.state.time - max(estimator.rtk_at, estimator.tight.rtk.used_at) < _RECENT
