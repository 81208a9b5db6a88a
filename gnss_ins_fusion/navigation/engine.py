"""From nothing to navigation: starts the filter, and hands each input to the right hypotheses."""

import dataclasses
from typing import NamedTuple

from gnss_ins_fusion._jit import jitable
from gnss_ins_fusion.filter import layout as at
from gnss_ins_fusion.filter.prediction import LONGEST_PERIOD
from gnss_ins_fusion.filter.state import UNKNOWN_SPEED
from gnss_ins_fusion.gnss.observations import Input, Observations
from gnss_ins_fusion.gnss.sky import Sky
from gnss_ins_fusion.measurements import (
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
from gnss_ins_fusion.navigation.bank import LEVELLING_TICKS, Bank, Hindsight, Stage
from gnss_ins_fusion.navigation.calibration import Calibration
from gnss_ins_fusion.navigation.gnss_router import GnssRouter
from gnss_ins_fusion.navigation.hypotheses import poses
from gnss_ins_fusion.navigation.hypotheses.headings import SPACING_SIGMA
from gnss_ins_fusion.settings import Settings
from gnss_ins_fusion.vectors import Array

_KEEPING_TICKS = 100  # between the copies of the calibration that a lost filter can go back to
_LONGEST_SILENCE = 30.0  # s without any input, after which the filter starts again


class Knowledge(NamedTuple):
    """What holds across restarts of the engine."""

    sky: Sky
    calibration: Calibration
    hindsight: Hindsight | None = None
    initial: PoseFix | None = None  # given before all other input


class Engine(Bank):
    """Takes samples and measurements strictly in time order. Deterministic, and cheap to copy."""

    initial: PoseFix | None  # a pose that waits until the IMU is level

    def __init__(self, settings: Settings, time: float, knowledge: Knowledge) -> None:
        super().__init__(settings, time, knowledge.calibration, knowledge.hindsight)
        self.gnss, self.initial, self.breakdowns = GnssRouter(knowledge.sky), knowledge.initial, 0

    @property
    def set_aside(self) -> dict[str, str]:
        """Why each of these aids is not believed."""
        return self.leader.set_aside | self.gnss.set_aside(self.settings)

    @jitable
    def run(self, samples: Array, start: int, stop: int, odom: Array) -> None:
        """Integrate rows of time, specific force and angular rate."""
        while start < stop:
            if self.imu_ticks == 0 and not self.leader.state.has_sample:
                self._take_first_sample(samples[start, 1:4])
            reached, tick, own_odom = start, False, odom
            for estimator in self.estimators:  # all stop at the same sample
                reached, tick = estimator.run(samples, start, stop, own_odom)
                own_odom = odom[:0]
            start = reached
            if tick:
                self.imu_ticks += 1
            elif start < stop:
                tick = self._run_blind(samples[start, 0], odom)
            if tick:
                self._tick()

    @jitable
    def reach(self, time: float, odom: Array) -> None:
        """Get ready for a measurement of that time."""
        state = self.leader.state
        imu_is_silent = self.imu_ticks > 0 and not state.has_sample  # so no sample will bring the state along
        if time - state.time > (0.0 if imu_is_silent else LONGEST_PERIOD) and self._run_blind(time, odom):
            self._tick()
        for estimator in self.estimators:
            estimator.state.settle()

    @jitable
    def add_speed(self, reading: Speed) -> None:
        if not (self.settings.odometer.enabled and self.levelled):
            return
        if not (self.located and self.leader.wheels.have_spoken) and not self._starts_with(reading):
            return
        for hypothesis in self.tracks.hypotheses:
            for rival in hypothesis.headings.rivals:
                rival.add_speed(reading, self.constrains(hypothesis.headings, rival))

    @jitable
    def add_pressure(self, reading: Pressure) -> None:
        if self.settings.baro.enabled and self.located and self.levelled:
            for estimator in self.estimators:
                estimator.add_pressure(reading)

    def add(self, measurement: Input) -> None:
        """Anything but a speed or a pressure."""
        settings = self.settings
        match measurement:
            case GnssFix() | Observations():
                self.gnss.add(self, measurement)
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

    @jitable
    def _run_blind(self, time: float, odom: Array) -> bool:
        """Advance to `time` without the IMU. Returns whether a tick is due."""
        if time - self.leader.state.time > _LONGEST_SILENCE:
            self.start(time)
            return False
        tick = False
        for estimator in self.estimators:
            tick, odom = estimator.run_blind(time, odom), odom[:0]
        return tick and self.levelled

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

    @jitable
    def _tick(self) -> None:
        leader = self.leader
        if not leader.state.is_sound:
            self._break_down()
            return
        is_starting = self.imu_ticks <= LEVELLING_TICKS or self.stage is Stage.ADRIFT
        if is_starting or self.initial is not None or leader.state.time < leader.pose.stands_until:
            self._get_going(is_starting)
            if not self.levelled or self.stage is Stage.ADRIFT:
                return
        for hypothesis in self.tracks.hypotheses:
            headings = hypothesis.headings
            for rival in headings.rivals:
                rival.tick(self.constrains(headings, rival))
            headings.tick(self.located)
        if self.imu_ticks % _KEEPING_TICKS == 0:
            self.keep_calibration()

    def _break_down(self) -> None:
        self.breakdowns += 1
        self.start(self.leader.state.time)

    def _get_going(self, is_starting: bool) -> None:
        state = self.leader.state
        if is_starting:
            self._level(state.mean_force(min(self.imu_ticks, 10)))
            if self.stage is Stage.ADRIFT:
                state.velocity_e[:] = 0.0
                state.forget(at.VELOCITY, [UNKNOWN_SPEED] * 3)
                state.forget(at.POSITION, [self.hindsight.sigma if self.hindsight else 0.0] * 3)
        if self.initial and self.levelled:
            self._add_pose(dataclasses.replace(self.initial, time=state.time))
            self.initial = None
        poses.keep_standing(self.leader)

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
        for hypothesis in self.tracks.hypotheses:
            for rival in hypothesis.headings.rivals:
                rival.add_motion(
                    reading, self.constrains(hypothesis.headings, rival) or self.headings.aligned
                )

    def _starts_with(self, reading: Speed) -> bool:
        """Take a speed before the first fix, or the first speed of all. False if it is not to be fused."""
        if poses.has_left(self.leader, reading):
            self.start(reading.time)
            return False
        if not self.located:
            starting.assume_mounting(self.leader, reading)
            if self.leader.mounting.is_usable or reading.speed == 0:
                self.stage = Stage.RECKONING
        return True
