"""Turns the engine's state into a `Solution` and an `Odometry`."""

import math

import numpy as np

from gnss_ins_fusion._jit import jitable, kernel
from gnss_ins_fusion.earth import ecef_to_geodetic, enu_axes_at
from gnss_ins_fusion.estimates import Odometry, Solution
from gnss_ins_fusion.filter.imu_record import SHAKING
from gnss_ins_fusion.filter.kalman import covariance_of
from gnss_ins_fusion.filter.kinematics import (
    attitude_jacobian,
    body_velocity,
    imu_velocity_v,
    point_motion,
    rate_v,
    vehicle_rotation,
)
from gnss_ins_fusion.filter.layout import (
    ANTENNA,
    ATTITUDE,
    CORE_SIZE,
    GYRO_BIAS,
    IMU_DELAY,
    MOUNT,
    POSITION,
    RATE_B,
    ROTATION_EB,
    ROTATION_VB,
    TIME,
    VELOCITY,
)
from gnss_ins_fusion.filter.odom import (
    ODOM_POSITION,
    ODOM_POSITION_SIGMA,
    ODOM_ROTATION,
    ODOM_YAW_SIGMA,
)
from gnss_ins_fusion.filter.state import State
from gnss_ins_fusion.rotations import from_rotation_vector, to_euler, yaw_to_heading
from gnss_ins_fusion.settings import POINTS
from gnss_ins_fusion.vectors import (
    ZERO,
    Array,
    Vector,
    compose,
    cross,
    dot,
    matrix_at,
    norm,
    put,
    put_matrix,
    rotate,
    scale,
    subtract,
    transpose,
    unrotate,
    vector_at,
)

# What `pose` fills in.
POSE_POSITION = 0  # (3,) ECEF
POSE_VELOCITY = 3  # (3,) east, north, up
POSE_ROTATION = 6  # (3, 3)
POSE_EXTRA = 15  # (6,) variances to add to the filter's
POSE_COVARIANCE = 21  # (6, 6)
POSE_REACH = 57  # m within which all other credible hypotheses lie
POSE_SIZE = 58

_BASE_LINK, _ANTENNA = POINTS.index("base_link"), POINTS.index("antenna")
_RATE_BANDWIDTH = 16.0  # Hz, of the smoothed angular rate
_ANTENNA_SIGMA = 0.007  # m by which an antenna's phase centre moves with the direction of the signal
# Of the errors along the worst direction, those of a Student distribution with six degrees of freedom and the
# filter's sigma exceed this many sigmas once in 1500 times.
_PROTECTION_FACTOR = 5.25
_RISK = 7.0  # the logarithm of those 1500
_COVERED = 3.0  # sigmas within which a credible hypothesis lies
_UNSEEN_BIAS = 0.3  # m that a false fix or a reflection may be off and still pass every test


@kernel
def _pose(
    x: Array,
    P: Array,
    growth: Array,
    motion: Array,
    time: float,
    lever_v: Vector,
    is_antenna: bool,
    stated_vb: Array,
    heading_spread: float,
    on_imu_clock: bool,
    out: Array,
) -> Array:
    x, time = x[:CORE_SIZE], time - on_imu_clock * x[IMU_DELAY]
    axes, lever_b = enu_axes_at(vector_at(x, POSITION)), unrotate(matrix_at(motion, ROTATION_VB), lever_v)
    position, velocity, H_point = point_motion(x, motion, time, lever_b, is_antenna, axes)
    lead = from_rotation_vector(scale(vector_at(motion, RATE_B), time - motion[TIME] + x[IMU_DELAY]))
    rotation_vb = matrix_at(stated_vb, 0) if len(stated_vb) else matrix_at(motion, ROTATION_VB)
    rotation = compose(compose(axes, compose(matrix_at(motion, ROTATION_EB), lead)), transpose(rotation_vb))
    put(out, POSE_POSITION, position)
    put(out, POSE_VELOCITY, rotate(axes, velocity))
    put_matrix(out, POSE_ROTATION, rotation)

    H, rate_e = np.zeros((9, len(x))), rotate(matrix_at(motion, ROTATION_EB), vector_at(motion, RATE_B))
    for i in range(3):
        for j in range(H.shape[1]):
            H[i, j], H[6 + i, j] = H_point[i, j], H_point[3 + i, j]
        for j in range(3):  # P may be up to a tick old
            H[i, VELOCITY + j] += H[i, POSITION + j] * growth[0, POSITION + j, VELOCITY + j]
        H[3 + i, IMU_DELAY] = dot(axes[i], rate_e)
        for row, axis_e in ((i, axes[i]), (6 + i, cross(axes[i], rate_e))):
            _, H[row, MOUNT], H[row, MOUNT + 1] = cross(unrotate(vehicle_rotation(motion), axis_e), lever_v)
        if len(stated_vb):
            put(H[3 + i], ATTITUDE, axes[i])
        else:
            attitude_jacobian(motion, axes[i], H[3 + i])
    for i in range(9 * on_imu_clock):
        H[i, IMU_DELAY] = 0.0
    # Until the heading is known, the point may lie on any side of the antenna.
    reach = 0.0 if is_antenna else norm(subtract(lever_b, vector_at(x, ANTENNA)))
    level = _ANTENNA_SIGMA**2 + reach**2 * min(heading_spread, 1.0)
    put(out, POSE_EXTRA, (level, level, _ANTENNA_SIGMA**2))
    put(out, POSE_EXTRA + 3, (0.0, 0.0, heading_spread))
    covariance, out[POSE_REACH] = covariance_of(H[:6], P), 0.0
    for i in range(6):
        covariance[i, i] += out[POSE_EXTRA + i]
        for j in range(6):
            out[POSE_COVARIANCE + 6 * i + j] = covariance[i, j]
    return H


@jitable
def pose(state: State, time: float, point: int, heading_spread: float, out: Array) -> Array:
    """Fill `out` with the POSE values of one of the `POINTS`.

    Returns the Jacobian (9, CORE_SIZE) of its position, attitude and velocity in east-north-up.
    """
    lever_v, stated_vb = state.base_link_v, state.stated_vb
    if point == _BASE_LINK:  # whose axes are the learned ones
        stated_vb = stated_vb[:0]
    else:
        lever_v = ZERO
    return _pose(
        state.x, state.P, state.growth, state.motion, time, lever_v, point == _ANTENNA,
        stated_vb, heading_spread, state.on_imu_clock, out,
    )  # fmt: skip


@jitable
def _level_of(values: Array) -> float:
    """The protection level that the covariance in POSE `values` gives."""
    east, both, north = values[POSE_COVARIANCE], values[POSE_COVARIANCE + 1], values[POSE_COVARIANCE + 7]
    worst = (east + north) / 2 + math.hypot((east - north) / 2, both)
    return _PROTECTION_FACTOR * math.sqrt(worst) + _UNSEEN_BIAS


@kernel
def describe(values: Array) -> tuple[float, float, float, float, float, float, float]:
    """Latitude, longitude, height, roll, pitch, heading and protection level of POSE `values`."""
    latitude, longitude, height = ecef_to_geodetic(vector_at(values, POSE_POSITION))
    roll, pitch, yaw = to_euler(matrix_at(values, POSE_ROTATION))
    return (
        latitude,
        longitude,
        height,
        roll,
        pitch,
        yaw_to_heading(yaw),
        values[POSE_REACH] or _level_of(values),
    )


@kernel
def cover(values: Array, other: Array, odds: float) -> None:
    """Widen the errors of POSE `values` for another hypothesis, which has these log-odds against them."""
    place = vector_at(values, POSE_POSITION)
    apart = rotate(enu_axes_at(place), subtract(vector_at(other, POSE_POSITION), place))
    share = 1 / (1 + math.exp(-max(odds, -_RISK)))
    own_share = math.sqrt(min(max(1 + odds / _RISK, 0.3), 1.0))  # an unlikely one needs less of its margin
    level = values[POSE_REACH] if values[POSE_REACH] else _level_of(values)
    values[POSE_REACH] = max(level, math.hypot(apart[0], apart[1]) + own_share * _level_of(other))
    for i in range(3):
        for j in range(3):
            at = POSE_COVARIANCE + 6 * i + j
            values[at] += share * (other[at] - values[at]) + max(share, _COVERED**-2) * apart[i] * apart[j]


def solution(time: float, values: Array) -> Solution:
    """From POSE `values`."""
    latitude, longitude, height, roll, pitch, heading, level = describe(values)
    rotation_nv, covariance = values[POSE_ROTATION:POSE_EXTRA], values[POSE_COVARIANCE:POSE_REACH]
    return Solution(
        time, latitude, longitude, height, roll, pitch, heading, values[:POSE_VELOCITY],
        values[POSE_VELOCITY:POSE_ROTATION], rotation_nv.reshape(3, 3), covariance.reshape(6, 6),
        level,
    )  # fmt: skip


@kernel
def _twist(
    x: Array, P: Array, motion: Array, running: Array, odom: Array, base_link_v: Vector
) -> tuple[Array, Array, Array, Array]:
    x = x[:CORE_SIZE]
    velocity, H_velocity = body_velocity(
        x, motion, imu_velocity_v(x, motion), rate_v(motion), base_link_v, False
    )
    rotation_vb, rotation_ev = matrix_at(motion, ROTATION_VB), vehicle_rotation(motion)
    H, H_tilt = np.zeros((6, len(x))), np.zeros((2, len(x)))
    for i in range(3):
        for j in range(len(x)):
            H[i, j] = H_velocity[i, j]
        put(H[3 + i], GYRO_BIAS, scale(rotation_vb[i], -1.0))
    twist_covariance, pose_covariance = covariance_of(H, P), np.zeros((6, 6))
    for i in range(2):
        attitude_jacobian(
            motion,
            rotate(rotation_ev, unrotate(matrix_at(odom, ODOM_ROTATION), (1.0 - i, 1.0 * i, 0.0))),
            H_tilt[i],
        )
    tilt_covariance = covariance_of(H_tilt, P)
    for i in range(3):
        twist_covariance[3 + i, 3 + i] += max(vector_at(running, SHAKING + 3)) * _RATE_BANDWIDTH
        pose_covariance[i, i] = odom[ODOM_POSITION_SIGMA] ** 2 + 1e-6
        pose_covariance[3 + i, 3 + i] = tilt_covariance[i, i] if i < 2 else odom[ODOM_YAW_SIGMA] ** 2 + 1e-8
    velocity_v, angular_rate_v = np.empty(3), np.empty(3)
    put(velocity_v, 0, velocity)
    put(angular_rate_v, 0, rate_v(motion))
    return velocity_v, angular_rate_v, pose_covariance, twist_covariance


def odometry(state: State, odom: Array, time: float) -> Odometry:
    position_o = odom[ODOM_POSITION : ODOM_POSITION + 3].copy()
    rotation_ov = odom[ODOM_ROTATION : ODOM_ROTATION + 9].reshape(3, 3).copy()
    rest = _twist(state.x, state.P, state.motion, state.running, odom, state.base_link_v)
    return Odometry(time, position_o, rotation_ov, *rest)
