"""Heading from the baseline between two antennas."""

import math

import numpy as np

from gnss_ins_fusion._jit import kernel
from gnss_ins_fusion.aids.aid import Aid
from gnss_ins_fusion.earth import enu_axes_at
from gnss_ins_fusion.filter.kinematics import attitude_jacobian, vehicle_rotation
from gnss_ins_fusion.filter.layout import IMU_DELAY, POSITION, RATE_B, ROTATION_EB, TIME
from gnss_ins_fusion.filter.state import State, Variable
from gnss_ins_fusion.measurements import Heading
from gnss_ins_fusion.rotations import wrap
from gnss_ins_fusion.vectors import Array, dot, matrix_at, rotate, scale, subtract, vector_at

_BLOCK = (Variable(math.radians(1.0)),)  # error of the baseline's stated direction
_SIGMA = math.radians(0.5)
_LEAST_SIGMA = math.radians(0.1)
_WIDE = math.radians(20)


@kernel
def model(x: Array, motion: Array, block: int, time: float, offset: float) -> tuple[float, Array]:
    """The heading at `time` of a baseline `offset` clockwise from straight ahead, and its Jacobian."""
    east, north, up = enu_axes_at(vector_at(x, POSITION))
    baseline = rotate(vehicle_rotation(motion), (math.cos(offset), -math.sin(offset), 0.0))
    rise = dot(baseline, up)
    axis = scale(subtract(scale(baseline, rise), up), 1 / (1 - rise**2))  # a turn about it adds heading
    rate = dot(rotate(matrix_at(motion, ROTATION_EB), vector_at(motion, RATE_B)), axis)
    H = np.zeros((1, len(x)))
    attitude_jacobian(motion, axis, H[0])
    H[0, IMU_DELAY], H[0, block] = rate, 1.0
    heading = math.atan2(dot(baseline, east), dot(baseline, north))
    return heading + rate * (time - motion[TIME] + x[IMU_DELAY]) + x[block], H


class DualAntenna(Aid):
    name = "heading"
    window_shape = (30, 1)
    window_span = 15.0

    def update(self, state: State, reading: Heading, offset: float, reset: str = "") -> None:
        block = state.block(self.name, _BLOCK)
        predicted, H = model(state.x, state.motion, block, reading.time, offset)
        if reset:
            state.turn(wrap(predicted - reading.heading), _WIDE)
            predicted, H = model(state.x, state.motion, block, reading.time, offset)
        noise = np.array([max(reading.sigma or _SIGMA, _LEAST_SIGMA) ** 2])
        self.fuse(state, reading.time, np.array([wrap(reading.heading - predicted)]), H, noise, reset)
