"""The pose of a point of the vehicle, for the aids that measure one on the IMU's clock."""

from typing import NamedTuple

import numpy as np

from gnss_ins_fusion.filter.layout import ATTITUDE, MOUNT, POSITION, RATE_B, VELOCITY
from gnss_ins_fusion.filter.state import State
from gnss_ins_fusion.rotations import from_rotation_vector
from gnss_ins_fusion.vectors import Array, as_vector


class VehiclePose(NamedTuple):
    position_e: Array  # (3,)
    rotation_ev: Array  # (3, 3)
    twist_e: Array  # (6,): velocity and angular rate, which are the Jacobian by time
    H: Array  # (6, states): the Jacobian of the position along, and a turn about, the ECEF axes


def vehicle_pose(state: State, time: float, lever_v: Array) -> VehiclePose:
    """Of the point at `lever_v` from the IMU, at a `time` close to the filter's."""
    lead, rate_e = time - state.time, state.rotation_eb @ state.motion[RATE_B : RATE_B + 3]
    rotation_ev = state.rotation_eb @ state.rotation_vb.T
    H = np.zeros((6, len(state.x)))
    H[3:, ATTITUDE : ATTITUDE + 3] = np.eye(3)
    H[3:, MOUNT : MOUNT + 2] = -rotation_ev[:, 1:]
    lever_e = rotation_ev @ lever_v
    H[:3] = -skew(lever_e) @ H[3:]
    H[:3, POSITION : POSITION + 3], H[:3, VELOCITY : VELOCITY + 3] = np.eye(3), lead * np.eye(3)
    velocity_e = state.velocity_e + skew(rate_e) @ lever_e
    position_e = state.position_e + lever_e + velocity_e * lead
    return VehiclePose(position_e, turn_by(rate_e * lead) @ rotation_ev, np.r_[velocity_e, rate_e], H)


def skew(vector: Array) -> Array:
    """The matrix that takes the cross product with `vector` from the left."""
    x, y, z = vector.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def turn_by(vector: Array) -> Array:
    return np.array(from_rotation_vector(as_vector(vector)))
