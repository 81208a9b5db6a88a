"""Height from air pressure, measured in a cabin whose pressure falls as the vehicle speeds up."""

import math

import numpy as np

from gnss_ins_fusion._jit import jitable
from gnss_ins_fusion.aids.aid import Aid
from gnss_ins_fusion.earth import vertical_at
from gnss_ins_fusion.filter.layout import POSITION, VELOCITY
from gnss_ins_fusion.filter.state import State, Variable
from gnss_ins_fusion.measurements import Pressure
from gnss_ins_fusion.vectors import Array, dot, filled, put, vector_at

OFFSET, SCALE, CABIN, GUST = range(4)
_BLOCK = (
    Variable(1000.0, walk=0.05),  # m: the weather, the geoid and the sensor's own drift
    Variable(0.04),  # air that is not at the standard temperature
    Variable(0.03, walk=3e-4),  # m per (m/s)^2
    Variable(1.0, memory=10.0),  # wind and passing traffic, as a multiple of `_gust`
)
_NOISE = 0.3**2  # m^2
_SHORTEST_PERIOD = 0.19  # s


@jitable
def standard_height(pressure: float) -> float:
    """Height in the standard atmosphere."""
    return 44330.8 * (1 - (pressure / 101325.0) ** 0.190263)


@jitable
def model(x: Array, block: int, climbed: float, speed_squared: float) -> tuple[float, Array]:
    """The standard height that the barometer should give, and its Jacobian."""
    up, height = vertical_at(vector_at(x, POSITION))
    H = np.zeros((1, len(x)))
    put(H[0], POSITION, up)
    predicted, gust = height, 0.3 + 0.08 * math.sqrt(speed_squared)
    for i, effect in enumerate((1.0, climbed, speed_squared, gust)):
        H[0, block + i] = effect
        predicted += effect * x[block + i]
    return predicted, H


@jitable
def _climb_rate(x: Array) -> float:
    return dot(vertical_at(vector_at(x, POSITION))[0], vector_at(x, VELOCITY))


class Baro(Aid):
    name = "baro"
    variables = _BLOCK
    window_shape = (50, 1)
    window_span = 15.0

    # From the velocity: the filter's corrections of its height would pass for hills, and spoil the scale.
    climbed: float

    def __init__(self) -> None:
        super().__init__()
        self.climbed = 0.0

    @jitable
    def update(self, state: State, reading: Pressure, reset: str = "") -> None:
        if reading.time - self.tried_at < _SHORTEST_PERIOD:
            return
        if self.goes_on(reading.time):
            self.climbed += _climb_rate(state.x) * (reading.time - self.tried_at)
        block = self.block(state)
        predicted, H = model(state.x, block, self.climbed, state.speed**2)
        residual = standard_height(reading.pressure) - predicted
        if reset:
            state.doubt(block + OFFSET, 10 * abs(residual), size=1)
        self.fuse(state, reading.time, filled(1, residual), H, filled(1, _NOISE), reset)
