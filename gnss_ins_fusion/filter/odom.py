"""The continuous ``odom`` frame: it sums the vehicle's estimated motion and takes none of the corrections."""

import math

import numpy as np

from gnss_ins_fusion._jit import jitable
from gnss_ins_fusion.filter.kinematics import vehicle_rotation
from gnss_ins_fusion.filter.layout import GYRO_BIAS, ROTATION_VB, TIME, VELOCITY
from gnss_ins_fusion.rotations import from_euler, from_rotation_vector, orthonormalise
from gnss_ins_fusion.vectors import (
    Z_AXIS,
    Array,
    Vector,
    add,
    compose,
    cross,
    matrix_at,
    norm,
    put,
    put_matrix,
    rotate,
    scale,
    unrotate,
    vector_at,
)

ODOM_TIME = 0
ODOM_POSITION = 1
ODOM_ROTATION = 4
ODOM_POSITION_SIGMA = 13
ODOM_YAW_SIGMA = 14

_LEVELLING_TIME = 1.0  # s
_LONGEST_STEP = 0.25  # s; what the vehicle did in a longer silence is left out, as it would show as a jump


def new_odom() -> Array:
    odom = np.zeros(ODOM_YAW_SIGMA + 1)
    odom[ODOM_TIME] = -np.inf
    return odom


@jitable
def follow(
    odom: Array,
    x: Array,
    P: Array,
    motion: Array,
    up_e: Vector,
    rate_b: Vector,
    base_link_v: Vector,
    moving: bool,
) -> None:
    """Bring `odom` up to the filter's time. A step that is replayed after a late measurement is ignored.

    Only the leader moves odom; the other filters are given an empty one.
    """
    if len(odom) == 0 or motion[TIME] <= odom[ODOM_TIME]:
        return
    dt = min(motion[TIME] - odom[ODOM_TIME], _LONGEST_STEP)
    odom[ODOM_TIME] = motion[TIME]
    rotation_ev, rotation_ov = vehicle_rotation(motion), matrix_at(odom, ODOM_ROTATION)
    up_v = unrotate(rotation_ev, up_e)
    if norm(rotation_ov[0]) == 0:
        pitch = math.atan2(-up_v[0], math.hypot(up_v[1], up_v[2]))
        put_matrix(odom, ODOM_ROTATION, from_euler(math.atan2(up_v[1], up_v[2]), pitch, 0.0))
        return
    rate_v = rotate(matrix_at(motion, ROTATION_VB), rate_b)
    half_turn = from_rotation_vector(scale(rate_v, dt / 2))
    halfway = compose(rotation_ov, half_turn)
    turned = compose(halfway, half_turn)
    levelling = scale(cross(rotate(turned, up_v), Z_AXIS), dt / _LEVELLING_TIME)
    put_matrix(odom, ODOM_ROTATION, orthonormalise(compose(from_rotation_vector(levelling), turned)))
    if moving:
        velocity_v = add(unrotate(rotation_ev, vector_at(x, VELOCITY)), cross(rate_v, base_link_v))
        put(odom, ODOM_POSITION, add(vector_at(odom, ODOM_POSITION), scale(rotate(halfway, velocity_v), dt)))
        # These errors last, so their sigmas add up, not their variances.
        speed_sigma = _sigma(P, VELOCITY) + norm(velocity_v) * odom[ODOM_YAW_SIGMA]
        odom[ODOM_POSITION_SIGMA] += speed_sigma * dt
        odom[ODOM_YAW_SIGMA] = min(odom[ODOM_YAW_SIGMA] + _sigma(P, GYRO_BIAS) * dt, math.pi)


@jitable
def _sigma(P: Array, start: int) -> float:
    return math.sqrt((P[start, start] + P[start + 1, start + 1] + P[start + 2, start + 2]) / 3)
