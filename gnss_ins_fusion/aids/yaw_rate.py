"""The wheels' yaw rate: off in scale, much so with skid steering, and bent by wheels of unequal size."""

import numpy as np

from gnss_ins_fusion._jit import jitable
from gnss_ins_fusion.aids.aid import Aid
from gnss_ins_fusion.filter.imu_record import TICK_RATE, mean_over
from gnss_ins_fusion.filter.layout import GYRO_BIAS, GYRO_SCALE, ROTATION_VB
from gnss_ins_fusion.filter.state import State, Variable
from gnss_ins_fusion.filter.strapdown import corrected_rate
from gnss_ins_fusion.vectors import Array, dot, filled, put, scale, vector_at

SCALE, CURVATURE = range(2)
_BLOCK = (Variable(0.5, walk=3e-3), Variable(0.01, walk=1e-4))  # the second in rad/m
_SIGMA = 0.01  # rad/s
_SLIP = 0.2  # of the rate
_SPAN = 3  # ticks over which the gyro is averaged
_PERIOD = 0.29  # s


@jitable
def model(x: Array, motion: Array, ticks: Array, block: int, speed: float) -> tuple[float, Array, float]:
    """The rate that the wheels should report, its Jacobian, and how much the rate has lately changed."""
    up_b = vector_at(motion, ROTATION_VB + 6)
    raw, factor = mean_over(ticks, TICK_RATE, _SPAN), 1 + x[block + SCALE]
    rate, H = dot(up_b, corrected_rate(x, motion, raw)), np.zeros((1, len(x)))
    put(H[0], GYRO_BIAS, scale(up_b, -factor))
    H[0, GYRO_SCALE + 2] = -factor * dot(up_b, raw)
    H[0, block + SCALE], H[0, block + CURVATURE] = rate, speed
    change = dot(up_b, vector_at(ticks[0], TICK_RATE)) - dot(up_b, vector_at(ticks[_SPAN], TICK_RATE))
    return factor * rate + x[block + CURVATURE] * speed, H, change


class YawRate(Aid):
    name = "yaw_rate"
    variables = _BLOCK
    in_body = True
    window_shape = (30, 1)
    window_span = 10.0

    is_filled: bool  # a source that does not measure it leaves it at zero

    def __init__(self) -> None:
        super().__init__()
        self.is_filled = False

    @jitable
    def update(self, state: State, time: float, speed: float, yaw_rate: float) -> None:
        self.is_filled |= yaw_rate != 0
        if not self.is_filled or time - self.tried_at < _PERIOD:
            return
        block = self.block(state)
        predicted, H, change = model(state.x, state.motion, state.ticks, block, speed)
        if abs(yaw_rate) < _SIGMA:  # the gyro's noise would pass for a scale error
            H[0, block + SCALE] = yaw_rate
        noise = _SIGMA**2 + (_SLIP * yaw_rate) ** 2 + change**2
        self.fuse(state, time, filled(1, yaw_rate - predicted), H, filled(1, noise))
