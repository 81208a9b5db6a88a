"""How points of the vehicle move, as functions of the state, with their Jacobians."""

import numpy as np

from gnss_ins_fusion._jit import jitable
from gnss_ins_fusion.filter.layout import (
    ACCELERATION_E,
    ANTENNA,
    ATTITUDE,
    AXLE,
    IMU_DELAY,
    MOUNT,
    POSITION,
    RATE_B,
    ROTATION_EB,
    ROTATION_VB,
    TIME,
    VELOCITY,
)
from gnss_ins_fusion.vectors import (
    IDENTITY,
    Array,
    Matrix,
    Vector,
    add,
    compose,
    cross,
    matrix_at,
    put,
    rotate,
    scale,
    transpose,
    unrotate,
    vector_at,
)


@jitable
def vehicle_rotation(motion: Array) -> Matrix:
    """``rotation_ev``"""
    return compose(matrix_at(motion, ROTATION_EB), transpose(matrix_at(motion, ROTATION_VB)))


@jitable
def rate_v(motion: Array) -> Vector:
    return rotate(matrix_at(motion, ROTATION_VB), vector_at(motion, RATE_B))


@jitable
def imu_velocity_v(x: Array, motion: Array) -> Vector:
    return unrotate(vehicle_rotation(motion), vector_at(x, VELOCITY))


@jitable
def point_motion(
    x: Array, motion: Array, time: float, lever_b: Vector, is_antenna: bool, axes: Matrix
) -> tuple[Vector, Vector, Array]:
    """ECEF position and velocity of a point at `time`, which is close to the filter's.

    The point is the antenna, or else lies at `lever_b` from the IMU. The Jacobian has six rows: position and
    velocity along `axes`.
    """
    rotation_eb, rate_e = (
        matrix_at(motion, ROTATION_EB),
        rotate(matrix_at(motion, ROTATION_EB), vector_at(motion, RATE_B)),
    )
    lever = rotate(rotation_eb, vector_at(x, ANTENNA) if is_antenna else lever_b)
    swing, acceleration = cross(rate_e, lever), vector_at(motion, ACCELERATION_E)
    lead = time - motion[TIME] + x[IMU_DELAY]
    velocity_then = add(vector_at(x, VELOCITY), swing)
    velocity = add(velocity_then, scale(acceleration, lead))
    position = add(add(vector_at(x, POSITION), lever), scale(add(velocity_then, velocity), lead / 2))

    H = np.zeros((6, len(x)))
    for i in range(3):
        axis = axes[i]
        put(H[i], POSITION, axis)
        put(H[i], VELOCITY, scale(axis, lead))
        put(H[i], ATTITUDE, cross(add(lever, scale(swing, lead)), axis))
        put(H[3 + i], VELOCITY, axis)
        put(H[3 + i], ATTITUDE, cross(swing, axis))
        H[i, IMU_DELAY] = rotate(axes, velocity)[i]
        H[3 + i, IMU_DELAY] = rotate(axes, acceleration)[i]
        if is_antenna:
            put(H[i], ANTENNA, unrotate(rotation_eb, add(axis, scale(cross(axis, rate_e), lead))))
            put(H[3 + i], ANTENNA, unrotate(rotation_eb, cross(axis, rate_e)))
    return position, velocity, H


@jitable
def body_velocity(
    x: Array, motion: Array, imu_velocity: Vector, rate: Vector, lever_v: Vector, is_axle: bool
) -> tuple[Vector, Array]:
    """Velocity, and its Jacobian, of the rear axle or a point at `lever_v`, all on the vehicle's axes."""
    rotation_ev, velocity_e = vehicle_rotation(motion), vector_at(x, VELOCITY)
    lever = vector_at(x, AXLE) if is_axle else lever_v
    H = np.zeros((3, len(x)))
    for i in range(3):
        axis_v, axis_e = IDENTITY[i], transpose(rotation_ev)[i]
        put(H[i], VELOCITY, axis_e)
        put(H[i], ATTITUDE, cross(axis_e, velocity_e))
        by_mount = add(cross(imu_velocity, axis_v), cross(rate, cross(lever, axis_v)))
        H[i, MOUNT], H[i, MOUNT + 1] = by_mount[1], by_mount[2]
        if is_axle:
            put(H[i], AXLE, cross(axis_v, rate))
    return add(imu_velocity, cross(rate, lever)), H


@jitable
def attitude_jacobian(motion: Array, axis_e: Vector, row: Array) -> None:
    """Fill `row` with the Jacobian of the vehicle's turn about `axis_e`."""
    axis_v = unrotate(vehicle_rotation(motion), axis_e)
    put(row, ATTITUDE, axis_e)
    row[MOUNT], row[MOUNT + 1] = -axis_v[1], -axis_v[2]
