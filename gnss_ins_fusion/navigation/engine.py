"""From nothing to navigation: starts the filter, and hands each input to the right hypotheses."""

import dataclasses
import enum
import math
from collections.abc import Iterator
from typing import NamedTuple

from gnss_ins_fusion.aids.position import note_verdict
from gnss_ins_fusion.filter import layout as at
from gnss_ins_fusion.filter.cloneable import Cloneable
from gnss_ins_fusion.filter.imu_record import TICK_FORCE
from gnss_ins_fusion.filter.state import UNKNOWN_SPEED
from gnss_ins_fusion.gnss.observations import Input, Observations
from gnss_ins_fusion.gnss.sky import Sky
from gnss_ins_fusion.measurements import (
    FixType,
    GnssFix,
    Heading,
    MagneticField,
    Orientation,
    PoseFix,
    Pressure,
    Speed,
    VisualOdometry,
)
from gnss_ins_fusion.navigation import starting
from gnss_ins_fusion.navigation.calibration import Calibration, learned
from gnss_ins_fusion.navigation.estimator import Estimator
from gnss_ins_fusion.navigation.hypotheses import mounting, poses
from gnss_ins_fusion.navigation.hypotheses.fixes import Repeats, Roughness, VelocityCheck
from gnss_ins_fusion.navigation.hypotheses.headings import SPACING_SIGMA, Headings
from gnss_ins_fusion.navigation.hypotheses.tracks import Ruling, Tracks
from gnss_ins_fusion.navigation.output.odom import ODOM_TIME, new_odom
from gnss_ins_fusion.navigation.prediction import LONGEST_PERIOD
from gnss_ins_fusion.navigation.receiver import Receiver
from gnss_ins_fusion.settings import Settings
from gnss_ins_fusion.vectors import Array, as_vector

_LEVELLING_TICKS = 4
_KEEPING_TICKS = 100  # between the copies of the calibration that a lost filter can go back to
_LONGEST_SILENCE = 30.0  # s without any input, after which the filter starts again
_FROZEN = "the fix repeats while the vehicle moves"
_CONTRARY = "the velocity contradicts the positions"

_NO_ODOM = new_odom()
_NO_ODOM[ODOM_TIME] = math.inf


class Stage(enum.IntEnum):
    ADRIFT = enum.auto()  # nothing has told the velocity, so the filter only stays level
    RECKONING = enum.auto()  # the wheels have, and odom moves
    LOCATED = enum.auto()


class Hindsight(NamedTuple):
    """Roughly how a drive began, as an earlier pass over it has found."""

    position_e: Array
    sigma: float
    rotation_eb: Array | None  # None if heading or mounting were never found
    calibration: Calibration


class Knowledge(NamedTuple):
    """What holds across restarts of the engine."""

    sky: Sky
    calibration: Calibration
    hindsight: Hindsight | None = None
    initial: PoseFix | None = None  # given before all other input


class Engine(Cloneable):
    """Takes samples and measurements strictly in time order. Deterministic, and cheap to copy."""

    def __init__(self, settings: Settings, time: float, knowledge: Knowledge) -> None:
        hindsight = knowledge.hindsight
        calibration = hindsight.calibration if hindsight and hindsight.calibration else knowledge.calibration
        self.settings, self.receiver = settings, Receiver(knowledge.sky)
        self.kept = calibration, calibration  # from before any trouble, and a newer one
        self.repeats, self.roughness, self.velocity_check = Repeats(), Roughness(), VelocityCheck()
        self.breakdowns = 0
        self.initial = knowledge.initial  # a pose that waits until the IMU is level
        self._start(time, hindsight)

    def _start(self, time: float, hindsight: Hindsight | None = None) -> None:
        is_known = hindsight is not None and hindsight.rotation_eb is not None
        estimator = starting.first(self.settings, time, self.kept[0], is_known)
        self.tracks = Tracks(Headings(estimator, aligned=is_known))
        self.hindsight, self.stage, self.imu_ticks = hindsight, Stage.ADRIFT, 0
        if hindsight:
            estimator.state.move_to(hindsight.position_e)
            estimator.state.forget(at.POSITION, [hindsight.sigma] * 3)

    @property
    def headings(self) -> Headings:
        """The rivals of the likeliest hypothesis."""
        return self.tracks.hypotheses[0].headings

    @property
    def leader(self) -> Estimator:
        return self.tracks.hypotheses[0].headings.rivals[0]

    @property
    def estimators(self) -> list[Estimator]:
        """Every filter, the leader first."""
        hypotheses = self.tracks.hypotheses
        if len(hypotheses) == 1:
            return hypotheses[0].headings.rivals
        return [rival for hypothesis in hypotheses for rival in hypothesis.headings.rivals]

    @property
    def located(self) -> bool:
        return self.stage is Stage.LOCATED

    @property
    def levelled(self) -> bool:
        return self.imu_ticks >= _LEVELLING_TICKS

    @property
    def set_aside(self) -> dict[str, str]:
        """Why each of these aids is not believed."""
        reasons = self.leader.set_aside
        if self.repeats.frozen:
            reasons["position"] = _FROZEN
        if self.velocity_check.contradicts and self.settings.gnss.use_velocity:
            reasons["velocity"] = _CONTRARY
        return reasons

    def configure(self, settings: Settings) -> None:
        self.settings = settings
        for estimator in self.estimators:
            estimator.configure(settings)

    def step_clock(self, step: float) -> None:
        """Go on with a clock that has been set back by `step` seconds."""
        self.tracks.continuity.time -= step
        for estimator in self.estimators:
            estimator.state.step_clock(step)

    def run(self, samples: Array, start: int, stop: int, odom: Array) -> None:
        """Integrate rows of time, specific force and angular rate."""
        while start < stop:
            if not (self.imu_ticks or self.leader.state.has_sample):
                self._take_first_sample(samples[start, 1:4])
            estimators = self.estimators
            for estimator in estimators[1:]:
                estimator.run(samples, start, stop, _NO_ODOM)
            start, tick = estimators[0].run(samples, start, stop, odom)
            if tick:
                self.imu_ticks += 1
                self._tick()
            elif start < stop:
                self._run_blind(samples.item(start, 0), odom)

    def add(self, measurement: Input, odom: Array) -> None:
        state, settings = self.leader.state, self.settings
        imu_is_silent = self.imu_ticks and not state.has_sample  # so no sample will bring the state along
        if measurement.time - state.time > (0.0 if imu_is_silent else LONGEST_PERIOD):
            self._run_blind(measurement.time, odom)
        for estimator in self.estimators:
            estimator.state.settle()
        match measurement:
            case Speed():
                if settings.odometer.enabled and self.levelled:
                    self._add_speed(measurement)
            case Pressure():
                if settings.baro.enabled and self.located and self.levelled:
                    for estimator in self.estimators:
                        estimator.add_pressure(measurement)
            case GnssFix():
                if measurement.position_e is not None and measurement.host_stamped != state.on_imu_clock:
                    for estimator in self.estimators:
                        estimator.state.time_by(measurement.host_stamped)
                if self.receiver.wants(measurement, settings.mode):
                    self._add_fix(measurement)
            case Observations(station_position_e=None):
                self._add_epoch(measurement)
            case Observations():
                self.receiver.base = measurement
            case Heading() if settings.heading.enabled and self.located and self.levelled:
                for hypothesis in self.tracks.hypotheses:
                    hypothesis.headings.add_heading(measurement)
            case MagneticField() if settings.magnetometer.enabled and self.levelled:
                self.headings.add_field(measurement)
            case Orientation() if settings.orientation.enabled and self.levelled:
                self.headings.add_orientation(measurement, self.located)
            case VisualOdometry() if settings.visual_odometry.enabled and self.levelled:
                self._add_motion(measurement)
            case PoseFix(initial=True):
                self.initial = measurement
            case PoseFix() if settings.pose.enabled and self.levelled:
                self._add_pose(measurement)

    def _run_blind(self, time: float, odom: Array) -> None:
        leader, *others = self.estimators
        if time - leader.state.time > _LONGEST_SILENCE:
            self._start(time)
            return
        for estimator in others:
            estimator.run_blind(time, _NO_ODOM)
        if leader.run_blind(time, odom) and self.levelled:
            self._tick()

    def _take_first_sample(self, force_b: Array) -> None:
        for estimator in self.estimators:
            starting.look_at_gravity(estimator, force_b)
        self._level(force_b)

    def _level(self, force_b: Array) -> None:
        for estimator in self.estimators:
            state = estimator.state
            if self.hindsight and self.hindsight.rotation_eb is not None:
                state.rotation_eb[:] = self.hindsight.rotation_eb
                state.forget(at.ATTITUDE, [SPACING_SIGMA / 2] * 3)
            else:
                state.level(force_b)

    def _constrained(self) -> Iterator[tuple[Estimator, bool]]:
        """Every filter, and whether it may tie its velocity to the vehicle's axes."""
        for hypothesis in self.tracks.hypotheses:
            headings = hypothesis.headings
            for rival in headings.rivals:
                yield rival, headings.constrains(rival) if self.located else self.stage is Stage.RECKONING

    def _tick(self) -> None:
        state = self.leader.state
        if not state.is_sound:
            self.breakdowns += 1
            self._start(state.time)
            return
        if self.imu_ticks <= _LEVELLING_TICKS or self.stage is Stage.ADRIFT:
            self._level(state.ticks[: min(self.imu_ticks, 10), TICK_FORCE : TICK_FORCE + 3].mean(axis=0))
            if self.stage is Stage.ADRIFT:
                state.velocity_e[:] = 0.0
                state.forget(at.VELOCITY, [UNKNOWN_SPEED] * 3)
                state.forget(at.POSITION, [self.hindsight.sigma if self.hindsight else 0.0] * 3)
        if self.initial and self.levelled:
            self._add_pose(dataclasses.replace(self.initial, time=state.time))
            self.initial = None
        poses.keep_standing(self.leader)
        if not self.levelled or self.stage is Stage.ADRIFT:
            return
        for estimator, constrain in self._constrained():
            estimator.tick(constrain)
        for hypothesis in self.tracks.hypotheses:
            hypothesis.headings.tick(self.located)
        if self.imu_ticks % _KEEPING_TICKS == 0 and self._is_untroubled():
            self.kept = self.kept[1], learned(self.leader.state)

    def _is_untroubled(self) -> bool:
        tracks = self.tracks
        is_sure = len(tracks.hypotheses) == 1 and tracks.proof > 0
        return is_sure and self.headings.aligned and self.leader.mounting.is_known

    def _add_pose(self, fix: PoseFix) -> None:
        if poses.is_too_vague(fix):
            self.leader.pose.skip(fix.time, "the heading is too vague")
        elif fix.initial or not (self.located and poses.fuse(self.tracks, fix)):
            self.tracks, self.stage = poses.begin(self.headings, fix, self.located), Stage.LOCATED

    def _add_motion(self, reading: VisualOdometry) -> None:
        leader = self.leader
        if not self.located and leader.visual_odometry.has_moved(reading):
            starting.assume_mounting_without_wheels(leader)
            if leader.mounting.is_usable:
                self.stage = Stage.RECKONING
        for estimator, constrain in self._constrained():
            estimator.add_motion(reading, constrain or self.headings.aligned)

    def _add_speed(self, reading: Speed) -> None:
        if poses.has_left(self.leader, reading):
            self._start(reading.time)
            return
        if not self.located:
            starting.assume_mounting(self.leader, reading)
            if self.leader.mounting.is_usable or reading.speed == 0:
                self.stage = Stage.RECKONING
        for estimator, constrain in self._constrained():
            estimator.add_speed(reading, constrain)

    def _add_epoch(self, epoch: Observations) -> None:
        receiver, settings, tracks = self.receiver, self.settings, self.tracks
        receiver.epoch_at = epoch.time
        if settings.mode == "lc" or not self.located:
            if receiver.needs_solving(epoch.time, settings.mode) and (fix := receiver.solve(epoch)):
                self._add_fix(fix)
            return
        if all(receiver.defers_to(one.headings.leader.rtk_at) for one in tracks.hypotheses):
            receiver.could_view = True
            return
        view = receiver.view(epoch, as_vector(tracks.follower.headings.leader.state.antenna_e), settings.tc)
        receiver.could_view = view is not None
        if view is None:
            return
        moved = None
        if (
            settings.gnss.use_position
            and receiver.check_is_due(epoch.time)
            and (fix := receiver.solve(epoch))
        ):
            moved = self._cross_check(fix)
        is_of_signals = not receiver.has_rtk(epoch.time)  # the dispute, if there is one
        for hypothesis in tracks.hypotheses:
            rivals = hypothesis.headings.rivals
            is_early = hypothesis is tracks.hypotheses[0] and not tracks.is_disputed
            coasts = is_of_signals and not (hypothesis is tracks.follower or is_early)
            if not (coasts or hypothesis.headings is moved or receiver.defers_to(rivals[0].rtk_at)):
                for rival in rivals:
                    rival.add_view(view, with_phase=len(rivals) == 1)
                    rival.signals_at = epoch.time

    def _cross_check(self, fix: GnssFix) -> Headings | None:
        """Let the satellites' own `fix` say whose track their signals are on. Returns who moved to it."""
        if self.tracks.is_out_of_reach(fix):
            return None
        misfit, ruling = self.leader.compare(fix), poses.examine(self.tracks.judge(fix, self._afresh), fix)
        if ruling.reset:
            for rival in ruling.follower.rivals:
                rival.tight.stop(rival.state)
            self._follow(ruling, fix, True)
        for estimator in self.estimators:
            note_verdict(estimator.tight.cross_check, fix.time, misfit, estimator in ruling.follower.rivals)
        return ruling.follower if ruling.reset else None

    def _add_fix(self, fix: GnssFix) -> None:
        tracks, leader = self.tracks, self.leader
        has_position = fix.position_e is not None and (self.settings.gnss.use_position or not self.located)
        if fix.position_e is not None and self.located:
            if self.repeats.is_frozen(fix.position_e, leader.state, leader.stillness.still):
                return self._skip(fix, _FROZEN)
            if has_position and tracks.is_out_of_reach(fix):
                return self._skip(fix, "out of reach")
        elif self.repeats.frozen or not (self.located or has_position):
            return self._skip(fix, _FROZEN if self.located else "there is no position yet")
        following = tracks.following
        if fix.position_e is not None and fix.position_covariance_e is None:
            roughness = self.roughness.note(fix.time, fix.position_e)
            for estimator in self.estimators:
                estimator.position.roughness = roughness
        if not self.located:
            ruling = self._locate(fix)
        elif has_position:
            ruling = poses.examine(tracks.judge(fix, self._afresh), fix)
        else:
            ruling = Ruling(tracks.follower.headings)
        self.velocity_check.note(fix, tracks.following != following)
        self._follow(ruling, fix, has_position)
        for hypothesis in tracks.hypotheses:
            if hypothesis.headings is not ruling.follower:
                for rival in hypothesis.headings.rivals:
                    self._coast(rival, fix, has_position, hypothesis.headings.aligned)
        return None

    def _follow(self, ruling: Ruling, fix: GnssFix, has_position: bool) -> None:
        if ruling.is_fresh and self.levelled and not (ruling.follower.aligned or self.leader.stillness.still):
            ruling.follower.fan_out(with_velocity=True)
        for rival in ruling.follower.rivals:
            if has_position and fix.fix_type is FixType.FIXED:
                rival.rtk_at = rival.placed_by_rtk_at = fix.time
            if ruling.reset or not self.receiver.is_same_epoch(fix.time, rival.signals_at):
                if has_position and rival.denies_velocity and not (ruling.reset or rival.rtk_at == fix.time):
                    note_verdict(rival.position, fix.time, rival.compare(fix), agrees=False)
                elif has_position:
                    rival.position.update(rival.state, fix, ruling.reset, self.tracks.continuity.scatter)
                self._add_velocity(rival, fix)
        ruling.follower.rank()

    def _coast(self, estimator: Estimator, fix: GnssFix, has_position: bool, aligned: bool) -> None:
        """Without wheels or a heading, even a false track's velocity is worth more than none."""
        if has_position:
            note_verdict(estimator.position, fix.time, estimator.compare(fix), agrees=False)
            estimator.rtk_at = -math.inf
        if not ((aligned and estimator.is_vouched_for) or self.receiver.has_signals(fix.time)):
            self._add_velocity(estimator, fix)
        elif fix.velocity_e is not None and self.settings.gnss.use_velocity:
            estimator.velocity.skip(fix.time, "on another track")

    def _add_velocity(self, estimator: Estimator, fix: GnssFix) -> None:
        if fix.velocity_e is None or not self.settings.gnss.use_velocity:
            return
        if self.velocity_check.contradicts:
            estimator.velocity.skip(fix.time, _CONTRARY)
        else:
            estimator.velocity.update(estimator.state, fix, estimator.is_sure)

    def _skip(self, fix: GnssFix, reason: str) -> None:
        for estimator in self.estimators:
            (estimator.velocity if fix.position_e is None else estimator.position).skip(fix.time, reason)

    def _locate(self, fix: GnssFix) -> Ruling:
        assert fix.position_e is not None
        leader, self.stage = self.leader, Stage.LOCATED
        self.tracks.continuity.begin(fix)
        self.repeats.is_frozen(fix.position_e, leader.state, leader.stillness.still)
        if self.hindsight and self.headings.aligned:
            return Ruling(self.headings)
        leader.state.move_to(fix.position_e)
        if leader.mounting.stage is mounting.Stage.ASSUMED:
            leader.mounting.reopen(leader.state)
        if not leader.stillness.has_stood:  # so the speed may have been astern
            leader.state.forget(at.VELOCITY, [UNKNOWN_SPEED] * 3)
        return Ruling(self.headings, "the first fix", is_fresh=True)

    def _afresh(self) -> Headings:
        return Headings(starting.again(self.leader, self.kept[0]))
