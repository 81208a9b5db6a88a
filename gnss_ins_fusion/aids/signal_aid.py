"""What the aids of tight coupling share: the geometry, and an update with a row for each signal."""

import math
from typing import Any, ClassVar

import numpy as np

from gnss_ins_fusion._jit import jitable, kernel
from gnss_ins_fusion.aids.aid import Aid
from gnss_ins_fusion.aids.clock import common_part
from gnss_ins_fusion.estimates import Verdict
from gnss_ins_fusion.filter import kalman, weighting
from gnss_ins_fusion.filter.kinematics import point_motion
from gnss_ins_fusion.filter.layout import CORE_SIZE
from gnss_ins_fusion.filter.state import State
from gnss_ins_fusion.gnss.mixture_fit import INFORMATION, PRECISION, WEIGHT, mixture_sites
from gnss_ins_fusion.gnss.view import View
from gnss_ins_fusion.vectors import IDENTITY, ZERO, Array, Vector, dot, subtract, vector_at

_MOSTLY = 0.8  # mean weight of an epoch that counts as used


@jitable
def along_sight(
    x: Array, motion: Array, time: float, rows: Any, origin_e: Vector, rates: bool
) -> tuple[Array, Array]:
    """What the antenna's offset from `origin_e` adds to each range, or its velocity to each rate, and H."""
    position, velocity, H_point = point_motion(x, motion, time, ZERO, True, IDENTITY)
    moved, first = (velocity, 3) if rates else (subtract(position, origin_e), 0)
    predicted, H = np.empty(len(rows)), np.zeros((len(rows), len(x)))
    for i in range(len(rows)):
        sight = vector_at(rows[i]["line_of_sight_e"], 0)
        predicted[i] = -dot(sight, moved)
        for axis in range(3):
            for j in range(CORE_SIZE):
                H[i, j] -= sight[axis] * H_point[first + axis, j]
    return predicted, H


@kernel
def _prepare(P: Array, residual: Array, H: Array, parts: Array, blunder: float) -> tuple[Array, float]:
    """Make blunders NaN and add the residuals to `parts`. Returns H P H' and its largest variance."""
    HPH, common, largest = kalman.covariance_of(H, P), common_part(residual), 0.0
    for i in range(len(residual)):
        largest = max(largest, HPH[i, i])
        if abs(residual[i] - common) > blunder + 5 * math.sqrt(HPH[i, i]):
            residual[i] = math.nan
        for kind in range(parts.shape[1]):
            parts[i, kind, 1] += residual[i]
    return HPH, largest


class SignalAid(Aid):
    """A subclass describes each signal's error as `parts`: see `fit_mixture`, but without the measurement."""

    blunder: ClassVar[float]  # a residual this far from the median is dropped
    blur: ClassVar[float]  # about the error of a reflection

    def __init__(self) -> None:
        super().__init__()
        self.windows: dict[int, Array] = {}

    def weigh(self, state: State, view: View, residual: Array, H: Array, parts: Array, method: str) -> Array:
        """Each signal's precision, information and weight, as `mixture_sites` gives them."""
        HPH, largest = _prepare(state.P, residual, H, parts, self.blunder)
        if method == "mixture":
            return mixture_sites(HPH, parts, self.blur if largest > self.blur**2 else 0.0)
        sites, (sane,) = np.zeros((3, len(residual))), np.isfinite(residual).nonzero()
        if not len(sane):
            return sites
        problem = residual[sane], HPH[np.ix_(sane, sane)], parts[sane, 0, 2]
        if method == "windowed":
            keys = np.take(view.signals, sane).tolist()
            sites[WEIGHT, sane] = weighting.windowed(*problem, view.time, keys, self.windows)
        else:
            sites[WEIGHT, sane] = 1.0 if method == "classical" else getattr(weighting, method)(*problem)
        sites[PRECISION, sane] = sites[WEIGHT, sane] / problem[2]
        sites[INFORMATION, sane] = sites[PRECISION, sane] * problem[0]
        return sites

    def fuse_signals(
        self, state: State, time: float, residual: Array, H: Array, parts: Array, sites: Array, fresh: float
    ) -> None:
        """`fresh` is the share of a reflection's error that is new since the last epoch."""
        evidence, weight, share, innovation, sigma = kalman.update_rows(
            state.x, state.P, state.motion, residual, H, parts, sites, fresh
        )
        if not len(innovation):
            self.skip(time, "no signal has it")
            return
        self.note_evidence(time, evidence)
        if share > _MOSTLY:
            verdict, reason = Verdict.USED, ""
        else:
            verdict = Verdict.WEAKENED if weight > 0.1 else Verdict.REJECTED
            reason = "reflected or far from the prediction"
        self.report(time, verdict, reason, innovation, sigma, weight)

    def stop(self, state: State) -> None:
        super().stop(state)
        self.windows = {}
