"""Which way the IMU faces in the vehicle, and whether that is ahead or astern.

A vehicle moves along its own x axis. So once a filter knows its velocity, the direction of that on the IMU's
axes is the mounting, near enough to be linearised. Until then the vehicle's constraints stay off.
"""

import enum
import math

import numpy as np

from gnss_ins_fusion._jit import jitable
from gnss_ins_fusion.filter import layout as at
from gnss_ins_fusion.filter.cloneable import Cloneable
from gnss_ins_fusion.filter.imu_record import TICK
from gnss_ins_fusion.filter.state import State
from gnss_ins_fusion.rotations import angle_between
from gnss_ins_fusion.vectors import Array

CLOSE = math.radians(15)  # the filter learns this much from a narrow prior
USUAL_SIGMAS = math.radians(5), math.radians(5)  # of pitch and yaw, for an IMU that is meant to sit square

_WIDE_SIGMAS = math.radians(8), math.radians(20)  # pitch is off by the road's slope
_NOT_UPRIGHT = math.radians(40)  # no hill or start explains it
_CAMBER = math.radians(6)
_CLEAR = 4.0  # sigmas of speed at which the velocity has a direction
_MEMORY, _CORRELATION_TIME = 60.0, 1.0  # s: of the mean velocity, and of the velocity's error
_CLEAR_WAY = 0.3  # m
# Log-odds in favour of the expected mounting, and of any other that is square to the vehicle.
_EXPECTED, _SQUARE = 2.0, 1.0
_SURE = 5.0  # log-odds of ahead against astern
# Cars reverse slowly and not far: log-odds per metre.
_PER_METRE, _PER_FAST_METRE = 0.1, 1.0
_FAST = 6.0  # m/s
_PER_SIGNED_SECOND = 3.0


class Stage(enum.Enum):
    UNKNOWN = enum.auto()
    ASSUMED = enum.auto()  # so that wheels and IMU give odometry before the first fix
    FOUND = enum.auto()
    STATED = enum.auto()


class Mounting(Cloneable):
    stage: Stage
    ahead: float  # log-odds that x points ahead, and not astern

    def __init__(self, expected_vb: Array, sigmas: tuple[float, float] | None, stage: Stage) -> None:
        """`expected_vb` is the stated or saved mounting, or that of REP-103. Without `sigmas` none is."""
        self.expected_vb, self.expected_sigmas, self.stage = expected_vb, sigmas, stage
        self.ahead = _SURE if stage is Stage.STATED else 0.0
        self.forget_travel()

    def forget_travel(self) -> None:
        self.clear_way = 0.0  # m for which the velocity has had a direction
        self.sum_b, self.sum_variance = np.zeros(3), 0.0  # of velocities, each weighed by its precision

    @property
    @jitable
    def is_usable(self) -> bool:
        """Whether the vehicle's constraints may be applied, which do not tell ahead from astern."""
        return self.stage is not Stage.UNKNOWN

    @property
    @jitable
    def is_known(self) -> bool:
        return (self.stage is Stage.FOUND or self.stage is Stage.STATED) and self.ahead >= _SURE

    def is_upright(self, force_b: Array) -> bool:
        """Whether gravity allows the expected mounting."""
        return bool(force_b @ self.expected_vb[2] > math.cos(_NOT_UPRIGHT) * np.linalg.norm(force_b))

    def note_velocity(self, state: State) -> Array:
        """Call at each tick. Returns the direction of travel: of the moment, or a slow vehicle's mean."""
        up, speed = np.array(state.axes[2]), state.speed
        level_e = state.velocity_e - up * (state.velocity_e @ up)
        variance = (state.variance(at.VELOCITY) - up @ state.P[3:6, 3:6] @ up) / 2
        kept = 1 - TICK / _MEMORY
        self.sum_b = kept * self.sum_b + level_e @ state.rotation_eb * TICK / variance
        self.sum_variance = kept**2 * self.sum_variance + 2 * _CORRELATION_TIME * TICK / variance
        is_sharp = level_e @ level_e > _CLEAR**2 * variance
        self.clear_way = self.clear_way + speed * TICK if is_sharp else 0.0
        return level_e if is_sharp else state.rotation_eb @ self.sum_b

    @property
    def is_clear(self) -> bool:
        """Whether the direction of travel is known well enough to be adopted."""
        return self.clear_way > _CLEAR_WAY or bool(self.sum_b @ self.sum_b > _CLEAR**2 * self.sum_variance)

    def adopt(self, state: State, direction_e: Array, is_ahead: bool = False) -> float:
        """Lay the vehicle's x axis along `direction_e`. Returns the log-odds that this mounting has."""
        up, along = state.rotation_eb.T @ state.axes[2], state.rotation_eb.T @ direction_e
        if (
            self.expected_sigmas
            and not is_ahead
            and along @ self.expected_vb[0] < -0.5 * np.linalg.norm(along)
        ):
            along = -along
        found_vb = axes_from(along, up)
        self.stage = Stage.FOUND
        self.forget_travel()
        usual = [(nearest_square(found_vb), USUAL_SIGMAS, _SQUARE)]
        if self.expected_sigmas:
            usual.insert(0, (self.expected_vb, self.expected_sigmas, _EXPECTED))
        for usual_vb, sigmas, odds in usual:  # noqa: B007
            if usual_vb[2] @ up > math.cos(_CAMBER):
                found_vb = axes_from(along, usual_vb[2])
            if angle_between(found_vb, usual_vb) < CLOSE and abs(usual_vb[1] @ up) < math.sin(_CAMBER):
                found_vb = usual_vb
                break
        else:
            sigmas, odds = _WIDE_SIGMAS, 0.0
        if found_vb is not self.expected_vb:  # what was saved of the lever arms belongs to another mounting
            state.unlearn(at.AXLE)
        state.remount(found_vb, sigmas)
        self.ahead = _SURE if is_ahead else _EXPECTED * (found_vb is self.expected_vb)
        return odds

    def take_expected(self) -> None:
        """For want of GNSS to find it with, take the expected mounting as known, if there is one."""
        if self.expected_sigmas and not self.is_known:
            self.stage, self.ahead = Stage.FOUND, _SURE

    def reopen(self, state: State) -> None:
        self.stage, self.ahead = Stage.UNKNOWN, 0.0
        state.remount(self.expected_vb, self.expected_sigmas or _WIDE_SIGMAS)

    def note_travel(self, state: State, wheels: float) -> None:
        """Weigh one tick's travel. `wheels` is 1 or -1 where they tell the direction, or else 0."""
        forward = state.forward_speed
        if wheels and forward**2 > state.variance(at.VELOCITY):
            self.ahead += math.copysign(_PER_SIGNED_SECOND * TICK, forward * wheels)
        else:
            self.ahead += travel_odds(forward)
        if self.ahead < -1:
            self.ahead = -self.ahead
            state.reverse()


def travel_odds(forward: float) -> float:
    """The log-odds that a tick at this speed gives for x pointing ahead."""
    return forward * TICK * (_PER_FAST_METRE if abs(forward) > _FAST else _PER_METRE)


def axes_from(ahead: Array, up: Array) -> Array:
    """``rotation_vb`` from two directions on the IMU's axes. `up` is a unit vector, and is kept."""
    left = np.cross(up, ahead)
    left /= np.linalg.norm(left)
    return np.array([np.cross(left, up), left, up])


def upright(force_b: Array) -> Array:
    """Some ``rotation_vb`` under which `force_b` points up."""
    up = force_b / np.linalg.norm(force_b)
    return axes_from(np.eye(3)[int(abs(up[0]) > 0.8)], up)


def nearest_square(rotation_vb: Array) -> Array:
    """The nearest mounting in which each of the IMU's axes lies along one of the vehicle's."""
    square, rest = np.zeros((3, 3)), np.abs(rotation_vb)
    for _ in range(3):
        row, column = np.unravel_index(rest.argmax(), rest.shape)
        square[row, column] = np.sign(rotation_vb[row, column])
        rest[row] = rest[:, column] = -1.0
    return square
