"""Zero-angular-rate update: a standing vehicle's gyros read the earth's rate and their bias."""

import numpy as np

from gnss_ins_fusion._jit import jitable
from gnss_ins_fusion.aids.aid import Aid
from gnss_ins_fusion.filter.imu_record import SHAKING, TICK, TICK_RATE, lasting_rounding
from gnss_ins_fusion.filter.layout import ATTITUDE, GYRO_BIAS, ROTATION_EB
from gnss_ins_fusion.filter.state import State
from gnss_ins_fusion.filter.strapdown import EARTH_RATE_E, corrected_rate
from gnss_ins_fusion.vectors import Array, cross, length, matrix_at, put, transpose, vector_at

_ROCKING, _SAYS_NOTHING = 3e-4, 1.0  # rad/s


@jitable
def model(x: Array, motion: Array, running: Array, ticks: Array) -> tuple[Array, Array, Array]:
    """Residual, Jacobian and noise of the mean rate over the last tick."""
    rate = corrected_rate(x, motion, vector_at(ticks[0], TICK_RATE))
    residual, H, noise = np.empty(3), np.zeros((3, len(x))), np.empty(3)
    for i in range(3):
        residual[i] = -rate[i]
        H[i, GYRO_BIAS + i] = -1.0
        put(H[i], ATTITUDE, cross(EARTH_RATE_E, transpose(matrix_at(motion, ROTATION_EB))[i]))
        noise[i] = running[SHAKING + 3 + i] / TICK + _ROCKING**2
    return residual, H, noise


@jitable
def _allow_for_rounding(P: Array, running: Array, noise: Array) -> None:
    """A gyro whose steps are larger than its noise reads the same at rest for any bias within a step."""
    for i in range(3):
        rounding = lasting_rounding(running, i)
        if rounding > 0:
            noise[i] += rounding if P[GYRO_BIAS + i, GYRO_BIAS + i] > rounding else _SAYS_NOTHING**2


class Zaru(Aid):
    name = "zaru"
    in_body = True
    window_shape = (20, 3)
    window_span = 2.0

    @jitable
    def update(self, state: State, reset: str = "") -> None:
        residual, H, noise = model(state.x, state.motion, state.running, state.ticks)
        _allow_for_rounding(state.P, state.running, noise)
        if reset:
            state.doubt(GYRO_BIAS, length(residual))
        self.fuse(state, state.time, residual, H, noise, reset)
