"""What the IMUs give, on right-handed axes and in SI units."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gnss_ins_fusion.vectors import Array

STANDARD_GRAVITY = 9.80665  # m/s^2
GAUSS = 1e-4  # T


class Samples(NamedTuple):
    times: Array  # (N,)
    values: Array  # (N, 6): specific force and angular rate


class Temperature(NamedTuple):
    time: float
    celsius: float


def count_sizes(accel_range_g: float, gyro_range_deg: float) -> Array:
    """What one count of 16 bits is on each axis, shape (6,)."""
    return np.repeat([accel_range_g * STANDARD_GRAVITY, math.radians(gyro_range_deg)], 3) / 2**15


def nearest(offered: Iterable[float], wanted: float) -> float:
    """By ratio, as rates and bandwidths go."""
    return min(offered, key=lambda value: abs(math.log(value / wanted)))


def at_least(offered: Iterable[float], wanted: float) -> float:
    return min(value for value in offered if value >= wanted)
