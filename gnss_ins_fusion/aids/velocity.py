"""The antenna's velocity, from a receiver that may smooth it, and so give it late and with a bias."""

import math

import numpy as np

from gnss_ins_fusion._jit import jitable
from gnss_ins_fusion.aids.aid import Aid
from gnss_ins_fusion.aids.fix_noise import VELOCITY_SIGMAS, variances
from gnss_ins_fusion.earth import enu_axes_at
from gnss_ins_fusion.filter.imu_record import TICK, TICK_FORCE, TICK_RATE, TICK_TIME
from gnss_ins_fusion.filter.kalman import covariance_of
from gnss_ins_fusion.filter.kinematics import point_motion
from gnss_ins_fusion.filter.layout import (
    ACCEL_BIAS,
    ACCELERATION_E,
    ATTITUDE,
    GYRO_BIAS,
    IMU_DELAY,
    POSITION,
    ROTATION_EB,
    TIME,
)
from gnss_ins_fusion.filter.state import State, Variable
from gnss_ins_fusion.filter.strapdown import corrected_force, corrected_rate, gravity_at
from gnss_ins_fusion.measurements import GnssFix
from gnss_ins_fusion.rotations import from_rotation_vector
from gnss_ins_fusion.vectors import (
    ZERO,
    Array,
    Array2,
    Vector,
    add,
    compose,
    cross,
    dot,
    matrix_at,
    put,
    rotate,
    scale,
    subtract,
    unrotate,
    vector_at,
)

LAG, BIAS = 0, 1
_LEAST, _USUAL, _ = VELOCITY_SIGMAS
# The lag in s, then the Gauss-Markov bias east, north and up, in sigmas.
_BLOCK = (Variable(0.7, walk=1e-4), *(Variable(1.0, memory=40.0),) * 3)
_LEAST_BIAS = 0.03, 0.03, 0.05  # m/s
_DOPPLER = 0.1, 0.1, 0.2  # m/s; a receiver that never claims less filters its velocity, and its errors last
_BIAS_SHARE = 3.5  # times that surplus
_PROMPT = 0.1  # s of lag over which the acceleration counts as steady
_EXCESS_MEMORY = 10.0  # s
_EXCESS_LASTS = 1.0  # s; errors beyond the receiver's claim are not white


@jitable
def _gained(x: Array, motion: Array, ticks: Array, span: float) -> tuple[Vector, Vector, Vector]:
    """Integrate the IMU's record backward over `span` seconds, with its errors as they are known now.

    Returns, in ECEF, the velocity gained, the integral of the specific force, and the acceleration before.
    """
    rotation_eb, (up, gravity) = matrix_at(motion, ROTATION_EB), gravity_at(vector_at(x, POSITION))
    forces, force, left = ZERO, add(vector_at(motion, ACCELERATION_E), scale(up, gravity)), span
    before, count = ZERO, 0
    for row in range(len(ticks)):
        if ticks[row, TICK_TIME] == -np.inf or left < -2 * TICK:
            break
        half = from_rotation_vector(
            scale(corrected_rate(x, motion, vector_at(ticks[row], TICK_RATE)), -TICK / 2)
        )
        rotation_eb = compose(rotation_eb, half)
        force = rotate(rotation_eb, corrected_force(x, motion, vector_at(ticks[row], TICK_FORCE)))
        rotation_eb = compose(rotation_eb, half)
        forces = add(forces, scale(force, min(max(left, 0.0), TICK)))
        if left < 2 * TICK:
            before, count = add(before, force), count + 1
        left -= TICK
    forces, weight = add(forces, scale(force, max(left, 0.0))), scale(up, gravity)
    before = scale(before, 1 / count) if count else force
    return subtract(forces, scale(weight, span)), forces, subtract(before, weight)


@jitable
def model(
    x: Array, motion: Array, ticks: Array, block: int, time: float, velocity_e: Array, bias: Array
) -> tuple[Array, Array]:
    """Residual and Jacobian east, north and up. `bias` (3,) holds the sigmas of the receiver's bias."""
    axes, taken = enu_axes_at(vector_at(x, POSITION)), time - x[block + LAG]
    span = max(motion[TIME] - taken - x[IMU_DELAY] - _PROMPT, 0.0)
    _, predicted, H = point_motion(x, motion, taken + span, ZERO, True, axes)
    if span:
        gained, forces, acceleration = _gained(x, motion, ticks, span)
        predicted = subtract(predicted, gained)
        for i in range(3):
            turn, rotation_eb = cross(axes[i], forces), matrix_at(motion, ROTATION_EB)
            put(H[3 + i], ATTITUDE, add(vector_at(H[3 + i], ATTITUDE), turn))
            put(H[3 + i], GYRO_BIAS, scale(unrotate(rotation_eb, turn), span / 2))
            put(H[3 + i], ACCEL_BIAS, scale(unrotate(rotation_eb, axes[i]), span))
            H[3 + i, IMU_DELAY] = dot(axes[i], acceleration)
    residual = np.empty(3)
    put(residual, 0, rotate(axes, subtract(vector_at(velocity_e, 0), predicted)))
    for i in range(3):
        residual[i] -= bias[i] * x[block + BIAS + i]
        H[3 + i, block + LAG], H[3 + i, block + BIAS + i] = -H[3 + i, IMU_DELAY], bias[i]
    return residual, H[3:]


class Velocity(Aid):
    name = "velocity"
    variables = _BLOCK

    memory: Array2  # (2, 3): the least claim, and by how much the innovations have exceeded the claims

    def __init__(self) -> None:
        super().__init__()
        self.memory = np.array([[math.inf] * 3, [0.0] * 3])

    @jitable
    def update(self, state: State, fix: GnssFix, is_sure: bool = False) -> None:
        """A filter that `is_sure` of its velocity does not get used to outliers."""
        block, velocity_e, pause = self.block(state), fix.velocity_e, max(fix.time - self.tried_at, 0.01)
        assert velocity_e is not None
        claimed = variances(
            fix.velocity_covariance_e, enu_axes_at(vector_at(state.x, POSITION)), _LEAST, _USUAL
        )
        best, excess, bias, noise = self.memory[0], self.memory[1], np.empty(3), np.empty(3)
        for i in range(3):
            best[i] = min(best[i], claimed[i])
            bias[i] = max(_LEAST_BIAS[i], _BIAS_SHARE * (math.sqrt(best[i]) - _DOPPLER[i]))
        residual, H = model(state.x, state.motion, state.ticks, block, fix.time, velocity_e, bias)
        HPH = covariance_of(H, state.P)
        for i in range(3):
            expected = HPH[i, i] + claimed[i]
            seen = min(residual[i] ** 2, 25 * (expected + max(excess[i], 0.0))) - expected
            is_outlier = residual[i] ** 2 > 25 * (expected + max(excess[i], 0.0))
            share = 0.0 if is_sure and is_outlier else min(pause / _EXCESS_MEMORY, 0.2)
            excess[i] = max(excess[i] + (seen - excess[i]) * share, -claimed[i])
            noise[i] = claimed[i] + max(excess[i], 0.0) * max(_EXCESS_LASTS / pause, 1.0)
        self.fuse(state, fix.time, residual, H, noise)
