"""The carrier's phase: a range to the millimetre, but for an ambiguity, which is a state.

Without a base station the ambiguity wanders with the atmosphere and the satellite's clock. The update then
amounts to differencing the phase in time, and tells how far the antenna has moved.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_ins_fusion._jit import jitable, kernel
from gnss_ins_fusion.aids.clock import common_part
from gnss_ins_fusion.aids.signal_aid import SignalAid, along_sight
from gnss_ins_fusion.filter.layout import POSITION, VELOCITY, WALK
from gnss_ins_fusion.filter.slots import Slots
from gnss_ins_fusion.filter.state import State, Variable
from gnss_ins_fusion.gnss.mixture_fit import INFORMATION, PRECISION, WEIGHT
from gnss_ins_fusion.gnss.noise import phase_sigma, reflection_probability
from gnss_ins_fusion.gnss.view import View, strength
from gnss_ins_fusion.vectors import Array, Vector

_LOST_AFTER = 2.5  # s unseen, or one epoch if they are further apart
_LONGEST_STEP = 60.0  # s
_AMBIGUOUS = 30.0  # m
_SLIP = 0.5  # m, the sigma of a slip that the receiver did not flag
_SLIP_PROBABILITY = 0.01
# The ambiguity's walk overhead, in m per root second: alone, and with a base at no distance and per metre.
# Alone, it must also cover the steady drift of ionosphere and orbit, a millimetre or two a second.
_WALK_ALONE, _WALK_NEAR, _WALK_PER_METRE = 0.008, 5e-4, 1e-7
_AGEING = 0.002  # m per second by which the base's phase is old
_JITTER = 5e-4  # s, of an epoch's stamp against the IMU's


@kernel
def model(
    x: Array, motion: Array, time: float, rows: Any, origin_e: Vector, clock: int, columns: NDArray[np.int64]
) -> tuple[Array, Array]:
    """Residual and Jacobian of each phase, in m."""
    residual, H = along_sight(x, motion, time, rows, origin_e, False)
    for i in range(len(rows)):
        residual[i] = rows[i]["phase_residual"] - x[columns[i]] - x[clock] - residual[i]
        H[i, clock] = H[i, columns[i]] = 1.0
    return residual, H


@kernel
def _errors(
    dynamics: Array, rows: Any, clear: float, columns: NDArray[np.int64], walk: float, ageing: float
) -> Array:
    """The `parts` of each error: in lock, or slipped. It also tells the ambiguities how much to wander."""
    parts = np.zeros((len(rows), 2, 3))
    for i in range(len(rows)):
        elevation, cn0 = rows[i]["elevation"], strength(rows[i])
        slipped = _SLIP_PROBABILITY + reflection_probability(elevation, clear - cn0) / 2
        parts[i, 0, 0], parts[i, 0, 2] = (
            1 - slipped,
            phase_sigma(elevation, cn0, clear - cn0) ** 2 + ageing**2,
        )
        parts[i, 1, 0], parts[i, 1, 2] = slipped, _SLIP**2
        dynamics[WALK, columns[i]] = walk**2 / max(math.sin(elevation), 0.1)
    return parts


@jitable
def _restart(x: Array, P: Array, column: int, step: float, sigma: float) -> None:
    x[column] += step
    for j in range(len(x)):
        P[column, j] = P[j, column] = 0.0
    P[column, column] = sigma * sigma


@kernel
def _in_lock(
    x: Array, P: Array, rows: Any, clock: int, columns: NDArray[np.int64], residual: Array, doubt: float
) -> Array:
    """Take the clock out of `residual`, and return it with NaN for each signal that is new or lost lock."""
    locked = residual.copy()
    for i in range(len(rows)):
        if rows[i]["lost_lock"] or x[columns[i]] == 0:
            locked[i] = math.nan
    common = common_part(locked)
    _restart(x, P, clock, common, doubt)
    for i in range(len(rows)):
        residual[i], locked[i] = residual[i] - common, locked[i] - common
    return locked


@kernel
def _mend_slips(
    x: Array, P: Array, columns: NDArray[np.int64], residual: Array, parts: Array, sites: Array, sigma: float
) -> None:
    """Begin a new ambiguity for each signal without weight, and give all their plain noise."""
    for i in range(len(residual)):
        if sites[WEIGHT, i] < 0.5:
            _restart(x, P, columns[i], residual[i], sigma)
            residual[i] = 0.0
        sites[PRECISION, i], sites[INFORMATION, i] = 1 / parts[i, 0, 2], residual[i] / parts[i, 0, 2]


class CarrierPhase(SignalAid):
    name = "carrier_phase"
    blunder = 10.0
    blur = 0.1

    def __init__(self) -> None:
        super().__init__()
        self.ambiguities = Slots("ambiguity", _LOST_AFTER, Variable(_AMBIGUOUS))
        self.station_e: Vector | None = None

    def update(self, state: State, view: View) -> tuple[Any, NDArray[np.int64]] | None:
        """Returns the rows that have a phase and the columns of their ambiguities, if there are any."""
        if view.station_e != self.station_e or view.elapsed > _LONGEST_STEP:
            self.ambiguities.clear(state)
            self.station_e = view.station_e
        self.ambiguities.expire(state, view.time - (view.elapsed if view.elapsed > _LOST_AFTER / 2 else 0))
        has_phase = np.isfinite(view.rows["phase_residual"])
        if not np.count_nonzero(has_phase):
            return None
        view = view._replace(rows=view.rows[has_phase])
        clock = state.block(self.name, (Variable(0.0),))  # a receiver may step it apart from the code's
        rows, columns = (
            view.rows,
            np.array(self.ambiguities.columns(state, view.time, view.signals), np.int64),
        )
        state.doubt(POSITION, _JITTER * state.speed)
        walk = _WALK_ALONE if view.station_e is None else _WALK_NEAR + _WALK_PER_METRE * view.baseline
        parts = _errors(state.dynamics, rows, view.clear, columns, walk, _AGEING * view.base_age)

        residual, H = model(state.x, state.motion, view.time, rows, view.origin_e, clock, columns)
        moved = 1 + 5 * math.sqrt(state.variance(VELOCITY)) * min(view.elapsed, _LONGEST_STEP)
        locked = _in_lock(state.x, state.P, rows, clock, columns, residual, moved)
        sites = self.weigh(state, view, locked, H, parts, "mixture")
        sigma = _AMBIGUOUS + 10 * math.sqrt(state.variance(POSITION))
        _mend_slips(state.x, state.P, columns, residual, parts, sites, sigma)
        self.fuse_signals(state, view.time, residual, H, parts, sites, 1.0)
        return rows, columns

    def stop(self, state: State) -> None:
        super().stop(state)
        self.ambiguities.clear(state)
