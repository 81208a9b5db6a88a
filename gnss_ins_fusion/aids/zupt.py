"""Zero-velocity update: a vehicle that stands does not move."""

import math

import numpy as np

from gnss_ins_fusion._jit import jitable
from gnss_ins_fusion.aids.aid import Aid
from gnss_ins_fusion.filter.kinematics import body_velocity, imu_velocity_v
from gnss_ins_fusion.filter.state import State
from gnss_ins_fusion.vectors import ZERO, Array, filled, put, scale

_ROCKING = 0.02  # m/s: the body still moves on its springs
# What seems to be a stop may be a moment's crawl: of so many m/s, which fade within so many seconds.
_CREEP, _CRAWL = (0.3, 1.0), (2.0, 1.5)


@jitable
def model(x: Array, motion: Array) -> tuple[Array, Array]:
    """Residual and Jacobian of the IMU's velocity on the vehicle's axes."""
    velocity, H = body_velocity(x, motion, imu_velocity_v(x, motion), ZERO, ZERO, False)
    residual = np.empty(3)
    put(residual, 0, scale(velocity, -1.0))
    return residual, H


class Zupt(Aid):
    name = "zupt"
    in_body = True

    @jitable
    def update(self, state: State, at_rest_for: float, may_crawl: bool) -> None:
        speed, lasts = _CRAWL if may_crawl else _CREEP
        sigma = _ROCKING + speed * math.exp(-at_rest_for / lasts)
        residual, H = model(state.x, state.motion)
        self.fuse(state, state.time, residual, H, filled(3, sigma**2))
