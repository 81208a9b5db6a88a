"""Non-holonomic constraint: the rear axle moves neither sideways nor off the road."""

from typing import ClassVar

import numpy as np

from gnss_ins_fusion._jit import jitable
from gnss_ins_fusion.aids.aid import Aid
from gnss_ins_fusion.filter.imu_record import TICK, TICK_RATE, TICK_SPEED_GAINED, gained_over_mean, mean_over
from gnss_ins_fusion.filter.kinematics import body_velocity, imu_velocity_v
from gnss_ins_fusion.filter.layout import ROTATION_VB, VELOCITY
from gnss_ins_fusion.filter.state import State, Variable
from gnss_ins_fusion.filter.strapdown import corrected_rate
from gnss_ins_fusion.settings import Settings
from gnss_ins_fusion.vectors import ZERO, Array, filled, length, matrix_at, rotate, subtract

# Radians of slip per m/s^2 to the side, as the tyres give; and of pitch per m/s^2 ahead, as the springs do.
_BLOCK = (Variable(0.005, walk=1e-5), Variable(0.004, walk=1e-5))
_BOUNCE = 0.18  # m/s, upward
_SPAN = 3  # ticks over which the velocity is averaged, so that the body's shaking cancels
_FREE = 100.0  # m/s, to the side of a vehicle that can move that way


@jitable
def model(
    x: Array, motion: Array, running: Array, ticks: Array, block: int, span: int
) -> tuple[Array, Array]:
    """Residual and Jacobian of the axle's sideways and upward velocity."""
    rate = rotate(
        matrix_at(motion, ROTATION_VB), corrected_rate(x, motion, mean_over(ticks, TICK_RATE, span))
    )
    mean = subtract(imu_velocity_v(x, motion), gained_over_mean(running, ticks, span))
    velocity, H_axle = body_velocity(x, motion, mean, rate, ZERO, True)
    surge = (ticks[0, TICK_SPEED_GAINED] - ticks[span, TICK_SPEED_GAINED]) / (span * TICK)
    residual, H = np.empty(2), np.empty((2, len(x)))
    for i, load in enumerate((rate[2] * velocity[0], surge)):
        angle = x[block + i] * load
        residual[i] = -(velocity[1 + i] + angle * velocity[0])
        for j in range(len(x)):  # the load to the side grows with speed
            H[i, j] = H_axle[1 + i, j] + (2 - i) * angle * H_axle[0, j]
        H[i, block + i] = load * velocity[0]
    return residual, H


class Nhc(Aid):
    name = "nhc"
    variables = _BLOCK
    in_body = True
    window_shape = (30, 2)
    window_span = 3.0
    period: ClassVar[float] = _SPAN * TICK

    noise: tuple[float, float]  # sideways and upward

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        sigma = settings.nhc.sigma
        self.noise = (_FREE if settings.vehicle.holonomic else sigma) ** 2, max(sigma, _BOUNCE) ** 2

    @jitable
    def is_due(self, time: float) -> bool:
        return time - self.tried_at > (_SPAN - 0.5) * TICK

    @jitable
    def update(self, state: State, reset: str = "") -> None:
        block = self.block(state)
        residual, H = model(state.x, state.motion, state.running, state.ticks, block, _SPAN)
        if reset:
            state.doubt(VELOCITY, length(residual))
        noise, (sideways, upward) = filled(2, state.neglected_variance()), self.noise
        noise[0], noise[1] = noise[0] + sideways, noise[1] + upward
        self.fuse(state, state.time, residual, H, noise, reset)
