"""The filter's estimate and covariance, with the blocks that aids add to them."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from transforms3d.euler import euler2mat

from gnss_ins_fusion._jit import jitable
from gnss_ins_fusion.earth import STANDARD_GRAVITY, enu_axes_at, geodetic_to_ecef
from gnss_ins_fusion.filter import layout as at
from gnss_ins_fusion.filter.cloneable import Cloneable
from gnss_ins_fusion.filter.imu_record import SAMPLES, TICK, TICK_FORCE, TICK_TIME, new_record, turn_record
from gnss_ins_fusion.filter.kalman import settle
from gnss_ins_fusion.rotations import angle_between, from_rotation_vector
from gnss_ins_fusion.settings import EpfSettings, Settings
from gnss_ins_fusion.vectors import Array, Array2, Array3, Matrix, Vector, as_matrix, as_vector


class Variable(NamedTuple):
    """What is known of a state before any measurement, and how it wanders."""

    sigma: float
    walk: float = 0.0  # random walk, per root second
    memory: float = math.inf  # correlation time; if finite, the state reverts to zero and keeps its sigma
    mean: float = 0.0


UNKNOWN_SPEED = 30.0  # m/s
_TILT_SIGMA = math.radians(8)  # levelling cannot tell acceleration from gravity
_CHANGE_OVERNIGHT = 0.2  # share of a prior's sigma, for warmth, load and tyres
_NEARLY = math.radians(15)
_LATENCY = 0.2  # s, of fixes that are stamped on arrival
_SURVEYED = 0.03  # m, for a lever arm that the user gives
# Dead reckoning before the first fix happens here, where gravity has its mean strength.
_NOWHERE = geodetic_to_ecef(math.radians(45), 0.0, 0.0)

# Wide enough for an uncalibrated consumer IMU, put anywhere in a car.
_GYRO_BIAS_SIGMA = 0.05  # rad/s
_ACCEL_BIAS_SIGMA = 0.25  # m/s^2
_CORE = {
    at.GYRO_BIAS: [Variable(_GYRO_BIAS_SIGMA)] * 3,
    at.ACCEL_BIAS: [Variable(_ACCEL_BIAS_SIGMA)] * 3,
    at.GYRO_SCALE: [Variable(0.015, walk=1e-5)] * 3,
    # Upward a car feels little but gravity, so there the bias stands in for the scale.
    at.ACCEL_SCALE: [Variable(0.015, walk=1e-5)] * 2 + [Variable(5e-4)],
    at.GYRO_COUPLING: [Variable(0.01, walk=1e-5)] * 2,
    at.MOUNT: [Variable(math.radians(5), walk=5e-5)] * 2,
    at.AXLE: [Variable(1.5, walk=1e-3), Variable(0.4, walk=1e-4), Variable(0.7, walk=1e-3)],
    at.ANTENNA: [Variable(0.7, walk=1e-4)] * 3,
    at.IMU_DELAY: [Variable(0.1, walk=1e-4), Variable(1e-4, walk=1e-7)],
}


def _stated_mount(rotation_deg: Vector | None, rotation_vb: Array) -> Array:
    """The mounting that the user gave or, if the IMU is nearly square to the vehicle, meant. Else empty."""
    if rotation_deg is not None:
        return euler2mat(*np.radians(rotation_deg)).ravel()
    square = np.round(rotation_vb)
    is_square = np.abs(square).sum() == 3 and angle_between(square, rotation_vb) < _NEARLY
    return square.ravel() if is_square else np.empty(0)


class State(Cloneable):
    """The arrays that `layout` describes. Kernels change them in place."""

    x: Array
    P: Array2
    dynamics: Array2
    growth: Array3
    motion: Array
    running: Array
    ticks: Array2
    base_link_v: Vector
    stated_vb: Array
    unseen: float  # m that the position may be off because the clock may have stepped
    on_imu_clock: bool  # the IMU's stamps are right, and its delay is the fixes' latency
    epf: EpfSettings | None

    def __init__(self, settings: Settings, time: float, rotation_vb: Array) -> None:
        self.x = np.zeros(at.CORE_SIZE)
        self.P = np.zeros((at.CORE_SIZE, at.CORE_SIZE))
        self.dynamics = np.zeros((2, at.CORE_SIZE))
        self.motion = np.zeros(at.MOTION_SIZE)
        self.running, self.ticks = new_record(settings.imu.accel_noise, settings.imu.gyro_noise)
        self.growth = np.zeros((2, at.NAVIGATION_SIZE, at.INERTIAL_SIZE))
        self.recalled: dict[tuple[Hashable, int], tuple[float, float]] = {}  # priors for blocks to come
        self.blocks: dict[Hashable, slice] = {}
        for start, variables in _CORE.items():
            self._describe(start, variables)
        self._describe(at.GYRO_BIAS, [Variable(_GYRO_BIAS_SIGMA, settings.imu.gyro_bias_walk)] * 3)
        self._describe(at.ACCEL_BIAS, [Variable(_ACCEL_BIAS_SIGMA, settings.imu.accel_bias_walk)] * 3)

        self.unseen, self.on_imu_clock = 0.0, False
        self.resets = 0  # how often the estimate has been put elsewhere, which no measurement did
        self.trail: object = None  # where the smoother keeps this filter's past
        self._antenna_v: Array | None = None  # from the IMU, if the user has given it
        self.stated_vb = _stated_mount(settings.imu.rotation_deg, rotation_vb)
        imu_v = np.array(settings.imu.position)
        self.base_link_v = as_vector(-imu_v)  # from the IMU
        self.motion[at.TIME], self.motion[at.NOISE_GAIN] = time, 1.0
        self.motion[at.ROTATION_VB : at.ROTATION_VB + 9] = rotation_vb.ravel()
        self.x[at.AXLE : at.AXLE + 3] = -imu_v
        self.x[at.POSITION : at.POSITION + 3] = _NOWHERE
        self.rotation_eb[:] = np.array(self.axes).T @ rotation_vb
        self.forget(at.ATTITUDE, [_TILT_SIGMA] * 3)
        self.forget(at.VELOCITY, [UNKNOWN_SPEED] * 3)
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self.epf = settings.epf if settings.estimator == "epf" else None
        if (antenna := settings.gnss.antenna_position) is not None:
            antenna_v = np.subtract(antenna, settings.imu.position)
            if self._antenna_v is None or (antenna_v != self._antenna_v).any():
                self._antenna_v = antenna_v
                self._survey_antenna()

    @property
    @jitable
    def has_sample(self) -> bool:
        """Whether the IMU has been heard since the start or its last gap."""
        return float(self.running[SAMPLES]) > 0

    @property
    @jitable
    def is_sound(self) -> bool:
        """False once the arithmetic has broken down."""
        return (
            0 <= float(self.P[at.VELOCITY, at.VELOCITY]) < math.inf and abs(float(self.x[at.POSITION])) < 1e8
        )

    @property
    @jitable
    def time(self) -> float:
        return float(self.motion[at.TIME])

    @property
    def position_e(self) -> Array:
        return self.x[at.POSITION : at.POSITION + 3]

    @property
    def velocity_e(self) -> Array:
        return self.x[at.VELOCITY : at.VELOCITY + 3]

    @property
    @jitable
    def speed(self) -> float:
        x = self.x
        return math.sqrt(x[at.VELOCITY] ** 2 + x[at.VELOCITY + 1] ** 2 + x[at.VELOCITY + 2] ** 2)

    @property
    def ahead_e(self) -> Array:
        """The vehicle's x axis."""
        return self.rotation_eb @ self.rotation_vb[0]

    @property
    def forward_speed(self) -> float:
        return float(self.velocity_e @ self.ahead_e)

    @property
    def antenna_e(self) -> Array:
        return self.position_e + self.rotation_eb.dot(self.x[at.ANTENNA : at.ANTENNA + 3])

    @property
    def rotation_eb(self) -> Array:
        return self.motion[at.ROTATION_EB : at.ROTATION_EB + 9].reshape(3, 3)

    @property
    def rotation_vb(self) -> Array:
        return self.motion[at.ROTATION_VB : at.ROTATION_VB + 9].reshape(3, 3)

    @property
    def axes(self) -> Matrix:
        """East, north and up."""
        return as_matrix(enu_axes_at(self.position_e))

    @property
    def yaw(self) -> float:
        """Of the vehicle, anticlockwise from east."""
        east, north, _ = self.axes @ self.ahead_e
        return math.atan2(north, east)

    @jitable
    def settle(self) -> None:
        """Bring the covariance up to the filter's time. Between ticks it lags, which saves much work."""
        if self.growth[0, at.POSITION, at.VELOCITY]:
            settle(self.P, self.growth)

    @jitable
    def variance(self, start: int) -> float:
        """The sum over three states."""
        P = self.P
        return float(P[start, start] + P[start + 1, start + 1] + P[start + 2, start + 2])

    @property
    def level_bias(self) -> float:
        """The size of the accelerometers' bias across gravity, which can stand in for a tilt."""
        bias_e = self.rotation_eb @ self.x[at.ACCEL_BIAS : at.ACCEL_BIAS + 3]
        return math.hypot(*(self.axes @ bias_e)[:2])

    def mean_force(self, ticks: int | None = None) -> Array:
        """Over the last so many ticks, or all of the IMU's record. Zero if that is empty."""
        return self.ticks[:ticks, TICK_FORCE : TICK_FORCE + 3].mean(axis=0)

    @jitable
    def neglected_variance(self) -> float:
        """What linearising leaves out of a velocity on the vehicle's axes: a turn of the velocity's error."""
        return self.variance(at.ATTITUDE) * self.variance(at.VELOCITY)

    def unsure_gain(self, ticks: int) -> float:
        """By how much the IMU alone may misjudge the speed gained over so many ticks, in m/s."""
        up = np.array(self.axes[2])
        tilt = self.variance(at.ATTITUDE) - up @ self.P[:3, :3] @ up
        return 2 * ticks * TICK * math.sqrt(STANDARD_GRAVITY**2 * max(tilt, 0.0) / 2)

    def block(self, name: Hashable, variables: Sequence[Variable]) -> int:
        """Where the block `name` starts. It is appended if it is not there yet."""
        if name not in self.blocks:
            start = self.append(name, len(variables))
            self._describe(start, variables)
            for (block, offset), (value, sigma) in self.recalled.items():
                if block == name:
                    self.recall(start + offset, value, sigma)
        return self.blocks[name].start

    def append(self, name: Hashable, count: int) -> int:
        """Add a block of zeros, and return where it starts."""
        size = len(self.x)
        P = np.zeros((size + count, size + count))
        P[:size, :size] = self.P
        self.x, self.P = np.concatenate([self.x, np.zeros(count)]), P
        self.dynamics = np.concatenate([self.dynamics, np.zeros((2, count))], axis=1)
        self.blocks[name] = slice(size, size + count)
        return size

    def recall(self, index: int, value: float, sigma: float) -> None:
        """Start a new state from what an earlier drive learned, if that is plausible and tells more."""
        vague = math.sqrt(self.P[index, index])
        sigma = math.hypot(sigma, _CHANGE_OVERNIGHT * vague)
        if sigma < vague and abs(value - self.x[index]) < 10 * vague:
            self.x[index], self.P[index, index] = value, sigma**2

    def drop(self, *names: Hashable) -> None:
        """Remove those of the blocks `names` that are there."""
        if not [self.blocks.pop(name) for name in names if name in self.blocks]:
            return
        kept = list(range(at.CORE_SIZE))
        for name, place in self.blocks.items():
            self.blocks[name] = slice(len(kept), len(kept) + place.stop - place.start)
            kept += range(place.start, place.stop)
        index = np.array(kept)
        self.x, self.P = self.x[index], self.P.take(index, axis=0).take(index, axis=1)
        self.dynamics = self.dynamics.take(index, axis=1)

    def forget(self, start: int, sigmas: Sequence[float]) -> None:
        """Make the states from `start` independent of all others, with the given sigmas."""
        place = slice(start, start + len(sigmas))
        self.P[place] = self.P[:, place] = 0.0
        self.P[place, place] = np.diag(np.square(sigmas))

    @jitable
    def doubt(self, start: int, sigma: float, size: int = 3) -> None:
        """Add independent uncertainty to `size` states from `start`."""
        for i in range(start, start + size):
            self.P[i, i] += sigma**2

    def doubt_along(self, start: int, axis: Vector, sigma: float) -> None:
        self.P[start : start + 3, start : start + 3] += np.outer(axis, axis) * sigma**2

    @jitable
    def set_memory(self, start: int, size: int, memory: float) -> None:
        """Give Gauss-Markov states of unit sigma another correlation time."""
        for i in range(start, start + size):
            self.dynamics[at.WALK, i], self.dynamics[at.DECAY, i] = 2 / memory, 1 / memory

    def unlearn(self, *starts: int) -> None:
        """Give these parts of the core their first sigmas again. Their values stay."""
        for start in starts:
            variables = _CORE[start]
            self.forget(start, [variable.sigma for variable in variables])

    def take_record(self, other: "State") -> None:
        """Go on with what the IMU of `other` has measured, and on its clock."""
        self.running, self.ticks = other.running.copy(), other.ticks.copy()
        self.motion[at.RAW_FORCE :] = other.motion[at.RAW_FORCE :]
        self.motion[at.ACCELERATION_E : at.ACCELERATION_E + 3] = 0.0
        self.time_by(other.on_imu_clock)

    def time_by(self, host_stamped: bool) -> None:
        """Say whether the fixes are stamped on arrival."""
        self.on_imu_clock = host_stamped
        self.doubt(at.IMU_DELAY, _LATENCY * host_stamped, size=1)

    def step_clock(self, step: float) -> None:
        """Set the time back. If only the IMU's clock has stepped, the position is off by the way driven."""
        self.motion[at.TIME] -= step
        self.ticks[:, TICK_TIME] -= step
        self.unseen += step * self.speed

    def remount(self, rotation_vb: Array, sigmas: Sequence[float]) -> None:
        """Take another mounting, whose pitch and yaw have these errors."""
        self._set_mount(rotation_vb)
        self.forget(at.MOUNT, sigmas)

    def reverse(self) -> None:
        """Swap ahead and astern, which changes nothing that the IMU has measured."""
        signs = np.ones(len(self.x))
        signs[[at.MOUNT, at.AXLE, at.AXLE + 1, at.GYRO_COUPLING, at.GYRO_COUPLING + 1]] = -1.0
        self.x *= signs
        self.P *= np.outer(signs, signs)
        self._set_mount(self.rotation_vb * [[-1.0], [-1.0], [1.0]])

    def name_mount(self) -> None:
        """Take the IMU to be meant square to the vehicle, if it has turned out nearly so."""
        if not len(self.stated_vb):
            self.stated_vb = _stated_mount(None, self.rotation_vb)

    def _set_mount(self, rotation_vb: Array) -> None:
        self.resets += 1
        turn_record(self.running, self.ticks, rotation_vb @ self.rotation_vb.T)
        self.rotation_vb[:] = rotation_vb
        if len(self.stated_vb) and angle_between(self.stated_vb.reshape(3, 3), rotation_vb) > _NEARLY:
            self.stated_vb = np.empty(0)
        self.name_mount()
        self._survey_antenna()

    def _survey_antenna(self) -> None:
        """Take the user's lever arm. The antenna stays where it is, and the IMU moves."""
        if self._antenna_v is None:
            return
        antenna_e, transform = self.antenna_e, np.eye(len(self.x))
        transform[at.POSITION : at.POSITION + 3, at.ANTENNA : at.ANTENNA + 3] = self.rotation_eb
        self._transform(transform)
        self.forget(at.ANTENNA, [_SURVEYED] * 3)
        self._describe(
            at.ANTENNA, [Variable(_SURVEYED, mean=a) for a in self.rotation_vb.T @ self._antenna_v]
        )
        self.position_e[:] += antenna_e - self.antenna_e

    def level(self, force_b: Array) -> None:
        """Tilt the estimate so that `force_b` points up."""
        up, felt = np.array(self.axes[2]), self.rotation_eb @ force_b
        axis = np.cross(felt, up)
        length = float(np.linalg.norm(axis))
        axis = axis / length if length > 1e-9 else np.array(self.axes[0])
        turn = from_rotation_vector(as_vector(axis * math.atan2(length, felt @ up)))
        self.rotation_eb[:], self.resets = turn @ self.rotation_eb, self.resets + 1
        self.forget(at.ATTITUDE, [_TILT_SIGMA] * 3)

    def move_to(self, position_e: Array) -> None:
        """Carry the estimate to another place on earth, keeping its level, heading and speed."""
        rotation_ne = np.array(self.axes)
        self.position_e[:] = position_e
        self._rotate(np.array(self.axes).T @ rotation_ne, True)

    def turn(self, angle: float, sigma: float, with_velocity: bool = False) -> None:
        """Turn the estimate about the antenna, and take `sigma` as the heading's error.

        A velocity that GNSS has given stays. One from dead reckoning must turn too.
        """
        up, antenna_b = np.array(self.axes[2]), self.x[at.ANTENNA : at.ANTENNA + 3]
        antenna_e = self.antenna_e
        self._rotate(np.array(from_rotation_vector(as_vector(up * angle))), with_velocity)
        self.position_e[:] = antenna_e - self.rotation_eb @ antenna_b
        # Take out what the old heading error did to each state, and put in a new one.
        effect = np.concatenate(
            [up, np.cross(up, self.velocity_e) * with_velocity, np.cross(self.rotation_eb @ antenna_b, up)]
        )
        transform = np.eye(len(self.x))
        transform[: at.NAVIGATION_SIZE, :3] -= np.outer(effect, up)
        self._transform(transform)
        self.P[: at.NAVIGATION_SIZE, : at.NAVIGATION_SIZE] += np.outer(effect, effect) * sigma**2

    def _rotate(self, rotation: Array, with_velocity: bool) -> None:
        self.rotation_eb[:], self.resets = rotation @ self.rotation_eb, self.resets + 1
        acceleration = self.motion[at.ACCELERATION_E : at.ACCELERATION_E + 3]
        acceleration[:] = rotation @ acceleration
        transform = np.eye(len(self.x))
        transform[:3, :3] = rotation
        if with_velocity:
            self.velocity_e[:], transform[3:6, 3:6] = rotation @ self.velocity_e, rotation
        # The IMU's position is wrong by as much as the lever arm is, and that now points another way.
        after = self.rotation_eb
        transform[at.POSITION : at.POSITION + 3, at.ANTENNA : at.ANTENNA + 3] = rotation.T @ after - after
        self._transform(transform)

    def _transform(self, transform: Array) -> None:
        P = transform @ self.P @ transform.T
        self.P = (P + P.T) / 2

    def _describe(self, start: int, variables: Sequence[Variable]) -> None:
        for i, (sigma, walk, memory, mean) in enumerate(variables, start):
            self.x[i], self.P[i, i] = mean, sigma**2
            self.dynamics[:, i] = walk**2 + 2 * sigma**2 / memory, 1 / memory
