"""One filter with its aids: which aid gets which measurement, and under what conditions."""

import math

from gnss_ins_fusion._jit import jitable, kernel
from gnss_ins_fusion.aids.aid import Aid
from gnss_ins_fusion.aids.baro import Baro
from gnss_ins_fusion.aids.heading import DualAntenna
from gnss_ins_fusion.aids.magnetometer import Magnetometer
from gnss_ins_fusion.aids.nhc import Nhc
from gnss_ins_fusion.aids.odometer import Odometer
from gnss_ins_fusion.aids.orientation import ImuOrientation
from gnss_ins_fusion.aids.pose import Pose
from gnss_ins_fusion.aids.position import Misfit, Position
from gnss_ins_fusion.aids.velocity import Velocity
from gnss_ins_fusion.aids.visual_odometry import RelativeMotion
from gnss_ins_fusion.aids.yaw_rate import YawRate
from gnss_ins_fusion.aids.zaru import Zaru
from gnss_ins_fusion.aids.zupt import Zupt
from gnss_ins_fusion.filter import process_noise
from gnss_ins_fusion.filter.cloneable import Cloneable
from gnss_ins_fusion.filter.layout import (
    ACCEL_BIAS,
    ACCEL_SCALE,
    AXLE,
    GYRO_BIAS,
    GYRO_COUPLING,
    GYRO_SCALE,
    INERTIAL_SIZE,
    NOISE_GAIN,
    POSITION,
    VELOCITY,
)
from gnss_ins_fusion.filter.prediction import run_blind, run_samples
from gnss_ins_fusion.filter.state import State
from gnss_ins_fusion.gnss.view import View
from gnss_ins_fusion.measurements import GnssFix, Heading, Pressure, Speed, VisualOdometry
from gnss_ins_fusion.navigation.coupling import TightCoupling
from gnss_ins_fusion.navigation.hypotheses.mounting import Mounting, Stage
from gnss_ins_fusion.navigation.hypotheses.sensors import Wheels, review, yields
from gnss_ins_fusion.navigation.stillness import Stillness
from gnss_ins_fusion.settings import Settings
from gnss_ins_fusion.vectors import Array

_RECENT = 2.0  # s
_CONFIRMED = 30.0  # s
_UNTROUBLED = 20.0  # s
_AFTER_RTK = 30.0  # s
_MOVED_AFTER = 6.0  # s of a refused NHC, from which on the IMU must have been moved
_LONGEST_DENIAL = 30.0  # s
_VAGUE_VELOCITY = 3.0  # m/s; beyond it a constraint on the vehicle's axes cannot be linearised
_STRAINED, _ABSURD_BIAS = 100.0, 1.5  # gain on the noise, and m/s^2: together they mean a wrong tilt
_JOLT = 0.05  # m/s that shaking adds at a start, before it has been measured
_SAME_VELOCITY = 0.1  # m/s
_DRIFTED = "the velocity had drifted"


class Estimator(Cloneable):
    settings: Settings
    state: State
    mounting: Mounting
    stillness: Stillness
    wheels: Wheels
    tight: TightCoupling
    position: Position
    velocity: Velocity
    zupt: Zupt
    zaru: Zaru
    nhc: Nhc
    odometer: Odometer
    yaw_rate: YawRate
    baro: Baro
    pose: Pose
    troubled_at: float  # when the IMU last fell silent, or the vehicle's aids denied it
    reviewed_at: float
    agreed_for: float  # s of driving in which GNSS and the NHC both fitted; gaps in the IMU use it up

    def __init__(self, settings: Settings, state: State, mounting: Mounting) -> None:
        self.settings, self.state, self.mounting = settings, state, mounting
        self.stillness, self.wheels, self.tight = Stillness(), Wheels(), TightCoupling()
        self.position, self.velocity = Position(settings.gnss.default_sigma), Velocity()
        self.zupt, self.zaru, self.nhc = Zupt(), Zaru(), Nhc(settings)
        self.odometer, self.yaw_rate = Odometer(), YawRate()
        self.baro, self.heading, self.magnetometer = Baro(), DualAntenna(), Magnetometer()
        self.pose, self.visual_odometry, self.orientation = Pose(), RelativeMotion(), ImuOrientation()
        self.prior = 0.0  # log-probability of this heading among its rivals, but for the aids' evidence
        self.troubled_at, self.reviewed_at, self.agreed_for = -math.inf, state.time, 0.0
        self.signals_at = -math.inf  # when it last fused raw signals
        self.placed_by_rtk_at = -math.inf
        self.rtk_at = -math.inf  # when it last had a credible RTK fix from the receiver

    def switches(self) -> list[tuple[Aid, bool]]:
        """Every aid, and whether it is switched on."""
        settings = self.settings
        return [
            (self.position, settings.gnss.use_position),
            (self.velocity, settings.gnss.use_velocity),
            *self.tight.switches(settings),
            (self.zupt, settings.zupt.enabled),
            (self.zaru, settings.zaru.enabled),
            (self.nhc, settings.nhc.enabled),
            (self.odometer, settings.odometer.enabled),
            (self.yaw_rate, settings.odometer.enabled and settings.odometer.use_yaw_rate),
            (self.baro, settings.baro.enabled),
            (self.heading, settings.heading.enabled),
            (self.magnetometer, settings.magnetometer.enabled),
            (self.orientation, settings.orientation.enabled),
            (self.visual_odometry, settings.visual_odometry.enabled),
            (self.pose, settings.pose.enabled),
        ]

    def configure(self, settings: Settings) -> None:
        self.settings, self.position.default_sigma = settings, settings.gnss.default_sigma
        self.state.configure(settings)
        self.nhc.configure(settings)
        for aid, enabled in self.switches():
            if not enabled:
                aid.stop(self.state)
        if settings.mode == "lc":
            self.tight.stop(self.state)

    @property
    def evidence(self) -> float:
        """The log-likelihood of the measurements that tell one heading from another."""
        tight = self.tight
        gnss = self.position.evidence + self.velocity.evidence + tight.pseudorange.evidence
        gnss += self.pose.evidence + self.visual_odometry.evidence
        return gnss + tight.doppler.evidence + self.nhc.evidence + self.odometer.evidence

    @property
    @jitable
    def gnss_used_at(self) -> float:
        tight = self.tight
        return max(
            self.position.used_at, self.velocity.used_at, tight.pseudorange.used_at, tight.doppler.used_at
        )

    @property
    def placed_at(self) -> float:
        """When GNSS last told it where it is."""
        return max(self.position.used_at, self.tight.pseudorange.used_at)

    @property
    def rests_on_pose(self) -> bool:
        """Whether a pose has told it where it is, about as recently as GNSS has or more."""
        return self.pose.used_at > self.placed_at - _RECENT

    @property
    @jitable
    def gnss_agrees(self) -> bool:
        return self.state.time - self.gnss_used_at < _RECENT

    @property
    @jitable
    def is_vouched_for(self) -> bool:
        """Whether the wheels have long borne out the IMU, so that dead reckoning is to be believed."""
        time = self.state.time
        if time - self.troubled_at < _UNTROUBLED or not self.wheels.tell(time):
            return False
        return self.stillness.still or time - min(self.odometer.used_at, self.nhc.used_at) < _RECENT

    @property
    @jitable
    def is_sure(self) -> bool:
        return self.is_confirmed and self.is_vouched_for

    @property
    def denies_velocity(self) -> bool:
        """Whether GNSS keeps giving a velocity that the wheels did not drive, as in a pull-off."""
        velocity, time = self.velocity, self.state.time
        is_refused = velocity.refused_for > _RECENT and time - velocity.tried_at < _RECENT
        return is_refused and self.is_sure and time - self.position.used_at < _LONGEST_DENIAL

    @property
    @jitable
    def knows_velocity(self) -> bool:
        return self.state.variance(VELOCITY) < _VAGUE_VELOCITY**2

    @property
    def set_aside(self) -> dict[str, str]:
        """Why each of these aids is not believed."""
        reasons = {aid.name: aid.aside for aid, enabled in self.switches() if enabled and aid.aside}
        return reasons | ({self.odometer.name: "the speed is stuck"} if self.wheels.stuck else {})

    @jitable
    def run(self, samples: Array, start: int, stop: int, odom: Array) -> tuple[int, bool]:
        still = self.stillness.still
        return run_samples(
            self.state, samples, start, stop, still and self.settings.zaru.enabled, odom, not still
        )

    @jitable
    def run_blind(self, time: float, odom: Array) -> bool:
        state, self.stillness.still, self.troubled_at = self.state, False, time
        self.agreed_for = max(self.agreed_for - _CONFIRMED * (time - state.time) / _RECENT, 0.0)
        if time - state.time > _RECENT / 8:  # all sensors were silent: the clock may have stepped
            state.unseen += state.speed * (time - state.time)
        return run_blind(state, time, odom)

    @jitable
    def tick(self, constrain: bool) -> None:
        """Apply what is known of a vehicle's motion without measuring it."""
        settings, state, stillness, nhc = self.settings, self.state, self.stillness, self.nhc
        time = state.time
        wheels_tell = not self.odometer.aside and self.wheels.tell(time)
        wheels_turn = wheels_tell and self.wheels.turn
        if wheels_turn and stillness.still:
            state.doubt(VELOCITY, _JOLT)
        still = state.has_sample and stillness.update(state, wheels_tell, wheels_turn)
        if time - self.reviewed_at > process_noise.WINDOW:
            self._review(still)
        if still and settings.zaru.enabled:
            self.zaru.update(state, yields(self.zaru, "the gyro bias has changed"))
        if still and settings.zupt.enabled:
            self.zupt.update(state, stillness.duration, not wheels_tell and stillness.may_crawl)
        elif constrain and nhc.is_due(time) and settings.nhc.enabled and self.mounting.is_usable:
            nhc.update(state, yields(nhc, _DRIFTED, self.gnss_agrees))
            if nhc.refused_for or nhc.aside:
                self._doubt_axes()
            elif not self.is_confirmed and self.gnss_agrees and not self.velocity.refused_for:
                self.agreed_for += nhc.period

    def _review(self, still: bool) -> None:
        """Every few seconds. States that the next epoch would drop need not be carried through a tunnel."""
        self.tight.pseudorange.expire(self.state, self.state.time - _RECENT)
        self.reviewed_at = self.state.time
        process_noise.review(self.state.motion, not still)
        self.state.name_mount()

    def _doubt_axes(self) -> None:
        time, nhc = self.state.time, self.nhc
        self.troubled_at = time
        review(nhc, self.gnss_agrees, "the vehicle does not move along its x axis")
        is_moved = nhc.refused_for > _MOVED_AFTER and self.gnss_agrees and not self._is_carried
        if is_moved and self.mounting.stage is Stage.FOUND and self.is_confirmed:
            self.mounting.reopen(self.state)
            nhc.stop(self.state)

    @property
    def _is_carried(self) -> bool:
        """As on a ferry."""
        return self.wheels.reading.speed == 0

    @property
    @jitable
    def is_confirmed(self) -> bool:
        """Whether GNSS and the vehicle's axes have agreed for so long that the alignment must be right."""
        return self.agreed_for > _CONFIRMED

    @property
    @jitable
    def is_misaligned(self) -> bool:
        if self.state.motion[NOISE_GAIN] > _STRAINED and self.state.level_bias > _ABSURD_BIAS:
            return True
        if self.is_confirmed or not self.mounting.is_usable or self._is_carried:
            return False
        return bool(self.nhc.aside)

    def forget_alignment(self) -> None:
        """Keep the place and the speed, and doubt all that a wrong heading or mounting has spoilt."""
        state = self.state
        for aid in (self.nhc, self.odometer, self.velocity):
            aid.stop(state)
        self.mounting.reopen(state)
        state.unlearn(GYRO_BIAS, ACCEL_BIAS, GYRO_SCALE, ACCEL_SCALE, GYRO_COUPLING, AXLE)
        state.x[ACCEL_BIAS:INERTIAL_SIZE], state.motion[NOISE_GAIN] = 0.0, 1.0
        state.level(state.mean_force())
        state.doubt(VELOCITY, 1 + state.speed / 2)
        self.agreed_for = 0.0

    def disowns(self, other: "Estimator") -> bool:
        """Whether it is sure that the vehicle does not move as `other` has it."""
        apart = math.dist(self.state.velocity_e, other.state.velocity_e)
        return self.is_sure and apart > _SAME_VELOCITY + 3 * math.sqrt(self.state.variance(VELOCITY))

    def compare(self, fix: GnssFix, scatter: float = 1.0) -> Misfit:
        return self.position.compare(self.state, fix, scatter)

    @kernel
    def add_fix(
        self, fix: GnssFix, with_position: bool, with_velocity: bool, reset: str, scatter: float
    ) -> None:
        if with_position:
            self.position.update(self.state, fix, reset, scatter)
        if with_velocity:
            self.velocity.update(self.state, fix, self.is_sure)

    def add_view(self, view: View, with_phase: bool) -> None:
        if self.position.name in self.state.blocks:  # the fixes had the errors that the ranges will have
            self.position.stop(self.state)
            if self.placed_by_rtk_at < self.position.used_at:
                self.state.doubt(POSITION, 3 * math.sqrt(self.state.variance(POSITION)))
        if self.state.unseen:
            self.state.doubt(POSITION, self.state.unseen)
            self.state.unseen = 0.0
        # Just after RTK, dead reckoning is better than phases that a wall may have reflected.
        with_phase &= view.station_e is not None or self.state.time - self.placed_by_rtk_at > _AFTER_RTK
        self.tight.update(self.state, view, self.settings, with_phase)

    @jitable
    def add_speed(self, reading: Speed, constrain: bool) -> None:
        state, odometer, wheels = self.state, self.odometer, self.wheels
        wheels.note(reading, state, odometer.refused_for)
        if wheels.stuck:
            odometer.aside, odometer.refused_for = "", 0.0
            odometer.skip(reading.time, "the speed is stuck")
            return
        if self.stillness.still and reading.speed == 0 and self.settings.zupt.enabled:
            odometer.skip(reading.time, "standing")
            return
        if reading.speed == 0 or (constrain and self.mounting.is_usable):
            self._add_forward_speed(reading)
        else:
            odometer.skip(reading.time, "the direction of travel is not clear")
        if reading.yaw_rate is not None and self.settings.odometer.use_yaw_rate:
            self.yaw_rate.update(state, reading.time, reading.speed, reading.yaw_rate)

    @jitable
    def _add_forward_speed(self, reading: Speed) -> None:
        odometer, mounting = self.odometer, self.mounting
        has_sign = self.wheels.direction(reading.time) != 0 and (
            mounting.is_known or mounting.stage is Stage.ASSUMED
        )
        reset = yields(odometer, _DRIFTED, reading.speed == 0 or self.gnss_agrees)
        odometer.update(self.state, reading, has_sign, reset)
        if odometer.refused_for or odometer.aside:
            self._doubt_wheels(reading, has_sign)

    def _doubt_wheels(self, reading: Speed, has_sign: bool) -> None:
        self.troubled_at = reading.time
        self.wheels.has_sign &= not (has_sign and self.state.forward_speed < -reading.speed / 2 < 0)
        review(self.odometer, self.gnss_agrees, "the speed disagrees with GNSS and the IMU")

    def add_motion(self, reading: VisualOdometry, constrain: bool) -> None:
        if constrain and self.mounting.is_usable:
            others = max(self.gnss_used_at, self.odometer.used_at, self.zupt.used_at, self.pose.used_at)
            settings = self.settings.visual_odometry
            self.visual_odometry.update(self.state, reading, settings, reading.time - others < _RECENT)
        else:
            self.visual_odometry.wait(reading, "the heading or the IMU's mounting is not known")

    @jitable
    def add_pressure(self, reading: Pressure) -> None:
        self.baro.update(self.state, reading, yields(self.baro, "the pressure has stepped"))

    def add_heading(self, reading: Heading, heading_known: bool) -> None:
        travelling = self.gnss_agrees and self.state.time - self.nhc.used_at < _RECENT
        reset = yields(self.heading, "the heading had drifted", travelling)
        offset = math.radians(self.settings.heading.offset_deg)
        self.heading.update(self.state, reading, offset, reset if heading_known else "the first heading")
        review(self.heading, travelling, "the heading disagrees with the direction of travel")
