"""Adaptive process noise: the innovations tell when the IMU is worse than its samples look.

The noise measured from second differences is too low for an IMU that filters its output, or that aliases
vibration. A filter that trusts its IMU too much is corrected the same way again and again. If its model is
right, the corrections are white, and the square of their sum is as large as the variance that they removed.
"""

import math

from gnss_ins_fusion._jit import jitable
from gnss_ins_fusion.filter.layout import ATTITUDE, NOISE_GAIN, POSITION, TILT_REMOVED, TILT_SUM
from gnss_ins_fusion.vectors import Array, add, cross, dot, norm, put, scale, vector_at

WINDOW = 3.0  # s

_PACE = 0.3
_LEAST_RATIO, _MOST_RATIO = 0.3, 20.0  # no single window decides
_MOST_GAIN = 1e4  # of the variance


@jitable
def note_correction(x: Array, motion: Array, error: Array, gains: Array) -> None:
    """Sum a correction `error` from outside the vehicle. The covariance has shrunk by ``gains' gains``."""
    up = scale(vector_at(x, POSITION), 1 / norm(vector_at(x, POSITION)))
    put(motion, TILT_SUM, add(vector_at(motion, TILT_SUM), cross(up, vector_at(error, ATTITUDE))))
    for row in range(len(gains)):
        tilt = cross(up, vector_at(gains[row], ATTITUDE))
        motion[TILT_REMOVED] += dot(tilt, tilt)


def review(motion: Array, is_moving: bool) -> None:
    """End a window, and raise or lower the gain on the gyros' noise."""
    if is_moving and (removed := motion.item(TILT_REMOVED)):
        ratio = math.hypot(*motion[TILT_SUM : TILT_SUM + 3].tolist()) ** 2 / removed
        gain = motion.item(NOISE_GAIN) * min(max(ratio, _LEAST_RATIO), _MOST_RATIO) ** _PACE
        motion[NOISE_GAIN] = min(max(gain, 1.0), _MOST_GAIN)
    motion[TILT_SUM : TILT_REMOVED + 1] = 0.0
