"""Pseudoranges. Little of their error is new from one epoch to the next, so most of it is in the state."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_ins_fusion._jit import kernel
from gnss_ins_fusion.aids import clock
from gnss_ins_fusion.aids.signal_aid import SignalAid, along_sight
from gnss_ins_fusion.estimates import SatelliteStatus
from gnss_ins_fusion.filter.layout import DECAY, WALK
from gnss_ins_fusion.filter.slots import Slots
from gnss_ins_fusion.filter.state import State, Variable
from gnss_ins_fusion.gnss import noise
from gnss_ins_fusion.gnss.mixture_fit import WEIGHT
from gnss_ins_fusion.gnss.noise import (
    ERROR_KINDS,
    model_sigma,
    range_bias,
    range_sigma,
    reflection_probability,
)
from gnss_ins_fusion.gnss.signals import BANDS, satellite_name
from gnss_ins_fusion.gnss.view import View, strength
from gnss_ins_fusion.vectors import Array, Vector

# What the broadcast model misses of the ionosphere: a share of all of it, and a tilt to the east and north.
_IONOSPHERE = tuple(
    Variable(sigma, memory=3600.0)
    for sigma in (noise.IONOSPHERE_SCALE_SIGMA, noise.IONOSPHERE_TILT_SIGMA, noise.IONOSPHERE_TILT_SIGMA)
)
_DELAY = Variable(10.0, walk=2e-3)  # m, of the receiver for one system and band
_SATELLITE = Variable(1.0, memory=1800.0)  # of orbit, clock and atmosphere, in sigmas
_ECHO = Variable(0.0)  # m, of multipath on one signal; its variance follows the signal's strength
_ECHO_TIME = 60.0  # s in which multipath changes while the vehicle stands
_ECHO_DISTANCE = 15.0  # m in which it changes while it drives
_ECHO_UNREST = 0.6  # a large echo changes more: by this share of itself
_REFLECTION_PACE = 0.3  # of an echo's: a wall stays in the way for longer
_WHITE_SHARE = 0.4  # of the sigma, which is new in each epoch
_BASE_SIGMA = 0.4  # m, of a base station's own multipath
_CLOCK_TOLERANCE = 15.0  # m
DELAY_KEY, SATELLITE_KEY, ECHO_KEY = range(3)


@kernel
def _keys(rows: Any) -> NDArray[np.int64]:
    """Which delay, satellite error and echo each row has. A base station changes the first two."""
    keys = np.empty((3, len(rows)), np.int64)
    for i in range(len(rows)):
        row = rows[i]
        keys[DELAY_KEY, i] = 2 * row["group"] + row["differential"]
        keys[SATELLITE_KEY, i] = 2 * row["satellite"] + row["differential"]
        keys[ECHO_KEY, i] = row["satellite"] * BANDS + row["band"]
    return keys


@kernel
def model(
    x: Array,
    motion: Array,
    time: float,
    rows: Any,
    origin_e: Vector,
    bias: int,
    ionosphere: int,
    columns: NDArray[np.int64],
) -> tuple[Array, Array]:
    """Residual and Jacobian of each range. `columns` (3, N) are the states of the `_keys`."""
    residual, H = along_sight(x, motion, time, rows, origin_e, False)
    for i in range(len(rows)):
        row = rows[i]
        delay = 0.0 if row["differential"] else row["ionosphere"]
        reach = delay * (1.0 - math.sin(row["elevation"]))
        satellite = _BASE_SIGMA if row["differential"] else model_sigma(row["system"], delay)
        residual[i] = row["range_residual"] - residual[i]
        for column, effect in (
            (bias, 1.0),
            (ionosphere, delay),
            (ionosphere + 1, reach * math.sin(row["azimuth"])),
            (ionosphere + 2, reach * math.cos(row["azimuth"])),
            (columns[DELAY_KEY, i], 1.0),
            (columns[SATELLITE_KEY, i], satellite),
            (columns[ECHO_KEY, i], 1.0),
        ):
            H[i, column] = effect
            residual[i] -= effect * x[column]
    return residual, H


@kernel
def _errors(
    x: Array, P: Array, dynamics: Array, rows: Any, clear: float, echoes: NDArray[np.int64], decay: float
) -> Array:
    """The `parts` of each error that is new. It also tells the echoes' states how much to wander."""
    parts = np.empty((len(rows), len(ERROR_KINDS), 3))
    for i, echo in enumerate(echoes):
        elevation, cn0 = rows[i]["elevation"], strength(rows[i])
        fading = clear - cn0 - noise.WEAKER_BANDS * (rows[i]["band"] > 0)
        variance = range_sigma(elevation, cn0, fading) ** 2
        level = variance + (_ECHO_UNREST * x[echo]) ** 2
        if P[echo, echo] == 0:
            P[echo, echo] = level
        dynamics[DECAY, echo], dynamics[WALK, echo] = decay, 2 * decay * level
        reflected = reflection_probability(elevation, fading)
        for kind in range(len(ERROR_KINDS)):
            always, if_reflected, detour, spread, _ = ERROR_KINDS[kind]
            parts[i, kind, 0] = always + if_reflected * reflected
            parts[i, kind, 1] = -detour - range_bias(fading)
            parts[i, kind, 2] = _WHITE_SHARE**2 * variance + spread**2
    return parts


class Pseudorange(SignalAid):
    name = "pseudorange"
    blunder = 100.0
    blur = noise.RANGE_BLUR

    def __init__(self) -> None:
        super().__init__()
        self.delays = Slots("delay", 600.0, _DELAY)
        self.delay_revision = 0
        self.satellites = Slots("satellite", 300.0, _SATELLITE)
        self.echoes = Slots("echo", 10.0, _ECHO)
        self.latest: tuple[Any, Array, Array] | None = None  # rows, residuals and sites

    def update(self, state: State, view: View, method: str) -> None:
        slots, rows = (self.delays, self.satellites, self.echoes), view.rows
        if view.delay_revision != self.delay_revision:
            self.delay_revision = view.delay_revision
            self.delays.clear(state)
        self.expire(state, view.time)
        ionosphere, bias = state.block(self.name, _IONOSPHERE), state.blocks[clock.NAME].start + clock.BIAS
        keys = zip(slots, _keys(rows).tolist(), strict=True)
        columns = np.array([kind.columns(state, view.time, own) for kind, own in keys], np.int64)
        decay = 1 / _ECHO_TIME + state.speed / _ECHO_DISTANCE
        parts = _errors(state.x, state.P, state.dynamics, rows, view.clear, columns[ECHO_KEY], decay)
        residual, H = model(state.x, state.motion, view.time, rows, view.origin_e, bias, ionosphere, columns)
        clock.repair(state.x, state.P, bias, residual, _CLOCK_TOLERANCE)
        innovation = residual.copy()
        sites = self.weigh(state, view, residual, H, parts, method)
        self.latest = rows, innovation, sites
        self.fuse_signals(
            state, view.time, residual, H, parts, sites, min(_REFLECTION_PACE * decay * view.elapsed, 1.0)
        )

    def expire(self, state: State, time: float) -> None:
        for kind in (self.delays, self.satellites, self.echoes):
            kind.expire(state, time)

    def stop(self, state: State) -> None:
        super().stop(state)
        for kind in (self.delays, self.satellites, self.echoes):
            kind.clear(state)
        self.latest = None

    def sky(self) -> tuple[SatelliteStatus, ...]:
        """The latest epoch, by each satellite's lowest band."""
        if self.latest is None:
            return ()
        rows, innovation, sites = self.latest
        columns = [rows[name].tolist() for name in ("satellite", "band", "azimuth", "elevation", "cn0")]
        signals = sorted(
            zip(*columns, innovation.tolist(), sites[WEIGHT].tolist(), strict=True), reverse=True
        )
        found = {
            satellite: SatelliteStatus(satellite_name(satellite), azimuth % math.tau, *rest)
            for satellite, _, azimuth, *rest in signals
        }
        return tuple(reversed(found.values()))
