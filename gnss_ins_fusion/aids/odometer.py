"""The vehicle's speed, as OBD-II gives it: in coarse steps, without a sign, off in scale, and late."""

import math

import numpy as np

from gnss_ins_fusion._jit import jitable
from gnss_ins_fusion.aids.aid import Aid
from gnss_ins_fusion.filter.imu_record import speed_gained_since
from gnss_ins_fusion.filter.kalman import covariance_of
from gnss_ins_fusion.filter.kinematics import body_velocity, imu_velocity_v, rate_v
from gnss_ins_fusion.filter.layout import TIME, VELOCITY
from gnss_ins_fusion.filter.state import State, Variable
from gnss_ins_fusion.measurements import Speed
from gnss_ins_fusion.vectors import ZERO, Array, filled

SCALE, DELAY, OFFSET, LASTING = range(4)
_BLOCK = (
    Variable(0.03, walk=2e-5),
    Variable(0.4, walk=1e-3, mean=0.2),  # s
    Variable(0.07),  # m/s: some cars round down
    Variable(0.02, memory=5.0),  # m/s: slip and the road's slope
)
# Wheel odometry counts the turns of an encoder: it is prompt, and rounds nothing down.
_ENCODER_BLOCK = (_BLOCK[SCALE], Variable(0.1, walk=1e-3), Variable(0.005), Variable(0.01, memory=5.0))
_OBD_STEP = 1 / 3.6  # m/s
_LEAST_SIGMA = 0.03  # m/s
_ROUNDING_MEMORY = 10.0  # s; a reading that repeats has the same rounding error, and says little that is new
_DEAD_BAND = 0.3  # m/s: wheel sensors read zero at a crawl
_SHORTEST_PERIOD = 0.08  # s; faster readings share their errors and add nothing
_SLOPE_SPAN = 0.2  # s to each side, over which the acceleration is taken
_FRESH = 0.6  # s for which the last reading stands for the speed


@jitable
def model(
    x: Array, motion: Array, running: Array, ticks: Array, block: int, time: float, direction: float
) -> tuple[float, Array]:
    """The signed speed that the sensor should report at `time`, and its Jacobian."""
    velocity, H_axle = body_velocity(x, motion, imu_velocity_v(x, motion), rate_v(motion), ZERO, True)
    now, taken = motion[TIME], time - x[block + DELAY]
    speed = velocity[0] - speed_gained_since(running, ticks, now, taken)
    last = min(taken + _SLOPE_SPAN, now)
    gained = speed_gained_since(running, ticks, now, last - 2 * _SLOPE_SPAN)
    acceleration = (gained - speed_gained_since(running, ticks, now, last)) / (2 * _SLOPE_SPAN)
    speed += acceleration * max(taken - now, 0.0)

    factor, H = 1 + x[block + SCALE], np.empty((1, len(x)))
    for j in range(len(x)):
        H[0, j] = factor * H_axle[0, j]
    H[0, block + SCALE] = speed
    H[0, block + DELAY] = -factor * acceleration
    H[0, block + OFFSET] = H[0, block + LASTING] = direction
    return factor * speed + direction * (x[block + OFFSET] + x[block + LASTING]), H


class Odometer(Aid):
    name = "odometer"
    in_body = True
    window_shape = (50, 1)
    window_span = 10.0

    _newest: float  # reading
    _value: float  # the last reading that was fused
    _changed_at: float  # when that was new
    _step: float  # the least change between two readings that has been seen

    def __init__(self) -> None:
        super().__init__()
        self._value = self._changed_at = self._newest = 0.0
        self._step = _OBD_STEP

    @jitable
    def update(self, state: State, reading: Speed, has_sign: bool = False, reset: str = "") -> None:
        """Unless it `has_sign`, the reading is taken in the direction that the filter is moving in."""
        time, value, is_encoder = reading.time, reading.speed, reading.signed
        change, self._newest, pause = abs(value - self._newest), value, time - self.tried_at
        self._step = min(change or self._step, self._step)
        if pause < _SHORTEST_PERIOD:
            return
        block, speed = self._block(state, is_encoder), value if has_sign else abs(value)
        x, motion, running, ticks = state.x, state.motion, state.running, state.ticks
        predicted, H = model(
            x, motion, running, ticks, block, time, math.copysign(1.0, speed) if speed else 0.0
        )
        claim = 0.0 if reading.sigma is None else 1.0 * reading.sigma  # numba has no float() of an optional
        rounding = self._step / math.sqrt(12) if is_encoder else claim or _OBD_STEP / math.sqrt(12)
        sigma = max(claim or rounding, _LEAST_SIGMA) if speed or is_encoder else _DEAD_BAND
        if speed and not has_sign and predicted < speed / 2 + sigma:
            # Ahead or astern? Unless the inertial speed tells, the reading is of no use.
            doubt = math.sqrt(covariance_of(H, state.P)[0, 0])
            if abs(predicted) < doubt and doubt < 3:
                self.skip(time, "the direction of travel is not clear")
                return
            if predicted < -doubt:
                speed = -speed
                predicted, H = model(x, motion, running, ticks, block, time, -1.0)
        if speed and pause < _FRESH:
            # The body's rocking is in the prediction and in the residual, and would pass for a scale error.
            H[0, block + SCALE] = math.copysign(self._value, speed)
        if not 0 != value == self._value:
            self._value, self._changed_at = value, time
        repeats = min(time - self._changed_at, _ROUNDING_MEMORY) / pause
        noise = sigma**2 + (rounding if is_encoder else sigma) ** 2 * repeats
        if reset:
            state.doubt(VELOCITY, abs(speed - predicted))
        self.fuse(state, time, filled(1, speed - predicted), H, filled(1, noise), reset)

    def _block(self, state: State, is_encoder: bool) -> int:
        return state.block(self.name, _ENCODER_BLOCK if is_encoder else _BLOCK)
