"""The antenna's position, from a receiver whose errors last."""

import math
from typing import Any, NamedTuple

import numpy as np

from gnss_ins_fusion._jit import jitable, kernel
from gnss_ins_fusion.aids.aid import Aid
from gnss_ins_fusion.aids.baro import OFFSET, Baro
from gnss_ins_fusion.aids.fix_noise import POSITION_SIGMAS, variances
from gnss_ins_fusion.earth import enu_axes_at
from gnss_ins_fusion.estimates import Verdict
from gnss_ins_fusion.filter.kalman import covariance_of, whiten
from gnss_ins_fusion.filter.kinematics import point_motion
from gnss_ins_fusion.filter.layout import POSITION
from gnss_ins_fusion.filter.state import State, Variable
from gnss_ins_fusion.measurements import FixType, GnssFix
from gnss_ins_fusion.vectors import ZERO, Array, Vector, length, put, rotate, subtract, vector_at

# Gauss-Markov errors east, north and up, in sigmas: of multipath, then of the sky. RTK fixes have none.
_MULTIPATH, _SKY = 60.0, 1800.0  # s
_BLOCK = (Variable(1.0, memory=_MULTIPATH),) * 3 + (Variable(1.0, memory=_SKY),) * 3
_LARGEST_LASTING = 3.0
_WHITE_SHARE = 0.5  # of the sigma, which changes from one fix to the next
# Fixes that claim no accuracy are judged by their roughness, with a wide margin.
_LEAST_WHITE, _WHITE_OF_BEND = 0.1, 3.0  # m, and of the roughness
_DRIFT_OF_BEND = 0.2  # s; a Gauss-Markov error bends by four times its variance over its memory
_NO_HEIGHT = 1000.0  # m of vertical sigma, from which on a fix has no height
_PRECISE = 1.0  # m; a false fix that hides within this does little harm


class Misfit(NamedTuple):
    """A fix against a filter's prediction of it."""

    offset: Vector  # m east, north and up
    sigma: Vector  # of each of these
    distance: float  # m
    sigmas: float  # the Mahalanobis distance
    log_volume: float  # half the log-determinant of the innovation's covariance
    noise: float  # m, the length of the fix's usual white error
    is_vague: bool  # the filter knows its place much less well than the fix does


@jitable
def model(
    x: Array, motion: Array, time: float, position_e: Array, block: int, lasting: Array
) -> tuple[Array, Array]:
    """Residual and Jacobian east, north and up. `lasting` holds the sigmas of the block's errors."""
    axes = enu_axes_at(vector_at(x, POSITION))
    predicted, _, H = point_motion(x, motion, time, ZERO, True, axes)
    residual = np.empty(3)
    put(residual, 0, rotate(axes, subtract(vector_at(position_e, 0), predicted)))
    for i in range(len(lasting)):
        H[i % 3, block + i] = lasting[i]
        residual[i % 3] -= lasting[i] * x[block + i]
    return residual, H[:3]


@jitable
def _misfit(
    P: Array,
    residual: Array,
    H: Array,
    noise: Array,
    slow: Array,
    is_new: bool,
    scatter: float,
    unseen: float,
) -> tuple[Vector, Vector, float, float, float, float, bool]:
    HPH, distance = covariance_of(H, P), math.sqrt(residual[0] ** 2 + residual[1] ** 2 + residual[2] ** 2)
    claimed = noise[0] + noise[1] + slow[0] + slow[1]
    is_vague = HPH[0, 0] + HPH[1, 1] > max(2 * _PRECISE**2, 2 * claimed)
    variance = np.empty(3)
    for i in range(3):
        variance[i] = noise[i] * scatter + is_new * slow[i] + unseen**2
    white = math.sqrt(scatter * (noise[0] + noise[1] + min(noise[2], 4 * (noise[0] + noise[1]))))
    if noise[2] >= _NO_HEIGHT**2:  # so that its density compares with that of a false fix
        variance[2] = distance**2 + variance[0]
    L, whitened = whiten(HPH, variance, 1.0, residual)
    for i in range(3):
        variance[i] = math.sqrt(variance[i] + HPH[i, i])
    sigmas = math.sqrt(whitened[0] ** 2 + whitened[1] ** 2 + whitened[2] ** 2)
    volume = math.log(L[0, 0] * L[1, 1] * L[2, 2])
    return vector_at(residual, 0), vector_at(variance, 0), distance, sigmas, volume, white, is_vague


class Position(Aid):
    name = "position"
    variables = _BLOCK
    window_shape = (25, 3)
    window_span = 10.0

    roughness: float  # m^2, the variance of their second differences, if they claim nothing

    def __init__(self, default_sigma: float | None) -> None:
        super().__init__()
        self.default_sigma, self.roughness = default_sigma, math.inf
        self.lasting_type: FixType | None = None  # whose errors the block holds

    def compare(self, state: State, fix: GnssFix, scatter: float = 1.0) -> Misfit:
        """Without fusing it. `scatter` multiplies the variance of the fix's white noise."""
        block = state.blocks.get(self.name) if fix.fix_type is self.lasting_type else None
        return Misfit._make(self._compare(state, fix, block.start if block else 0, scatter)[0])

    @kernel
    def _compare(self, state: State, fix: GnssFix, block: int, scatter: float) -> tuple[Any, Vector, Vector]:
        """The values of a `Misfit`, and the variances of the fix's white and lasting errors."""
        residual, H, noise, slow = self._linearise(state, fix, block)
        misfit = _misfit(state.P, residual, H, noise, slow, block == 0, scatter, state.unseen)
        return misfit, vector_at(noise, 0), vector_at(slow, 0)

    @jitable
    def update(self, state: State, fix: GnssFix, reset: str = "", scatter: float = 1.0) -> None:
        """`reset` says why the filter must move to the fix. It then learns nothing else from it."""
        block = self._prepare(state, fix, reset)
        residual, H, noise, _ = self._linearise(state, fix, block)
        if block:  # smooth fixes keep their error for longer
            memory = _DRIFT_OF_BEND * H[0, block] ** 2 / (self.roughness + 1e-9)
            state.set_memory(block, 3, min(max(memory, _MULTIPATH), _SKY))
        if state.unseen:
            state.doubt(POSITION, min(state.unseen, length(residual)))
            state.unseen = 0.0
        for i in range(3):
            noise[i] *= scatter
        self.fuse(state, fix.time, residual, H, noise, reset)

    def _prepare(self, state: State, fix: GnssFix, reset: str) -> int:
        """Returns where the errors of this type of fix are in the state, or zero if they are not."""
        is_rtk = fix.fix_type is FixType.FIXED
        if reset or not (is_rtk or fix.fix_type is self.lasting_type):
            self.lasting_type = None if is_rtk else fix.fix_type
            state.drop(self.name)
        block = 0 if is_rtk else self.block(state)
        if reset:
            self._move(state, fix)
        return block

    def _move(self, state: State, fix: GnssFix) -> None:
        assert fix.position_e is not None
        (residual, *_), noise, slow = self._compare(state, fix, 0, 1.0)
        if noise[2] < _NO_HEIGHT**2:
            state.move_to(state.position_e + fix.position_e - state.antenna_e)
        else:
            state.move_to(state.position_e + np.dot(residual, state.axes))
        state.forget(POSITION, [10 + 10 * math.sqrt(noise[0] + noise[1] + sum(slow))] * 3)
        if noise[2] >= _NO_HEIGHT**2:
            state.doubt_along(POSITION, state.axes[2], _NO_HEIGHT)
        if Baro.name in state.blocks:
            state.doubt(state.blocks[Baro.name].start + OFFSET, 100 + abs(residual[2]), size=1)

    def _sigmas(self, fix: GnssFix) -> Vector:
        least, usual, sky = POSITION_SIGMAS[fix.fix_type]
        return least, self.default_sigma or usual, sky

    @jitable
    def _linearise(self, state: State, fix: GnssFix, block: int) -> tuple[Array, Array, Array, Array]:
        """Residual, Jacobian, and the variances of the white and the Gauss-Markov errors."""
        x, position_e, (least, usual, sky) = state.x, fix.position_e, self._sigmas(fix)
        assert position_e is not None
        most_white = _LEAST_WHITE**2 + self.roughness * _WHITE_OF_BEND
        noise = variances(fix.position_covariance_e, enu_axes_at(vector_at(x, POSITION)), least, usual)
        has_height, lasting, slow = noise[2] < _NO_HEIGHT**2, np.zeros(6), np.zeros(3)
        for i in range((3 if has_height else 2) if sky else 0):
            lasting[i], lasting[3 + i] = math.sqrt(noise[i]), sky * (2 if i == 2 else 1)
            noise[i] = min(noise[i] * _WHITE_SHARE**2, most_white * (4 if i == 2 else 1))
            slow[i] = lasting[i] ** 2 + lasting[3 + i] ** 2
        for i in range(block, block + 6 if block else 0):  # without bounds they would hide a slow pull
            x[i] = min(max(x[i], -_LARGEST_LASTING), _LARGEST_LASTING)
        residual, H = model(x, state.motion, fix.time, position_e, block, lasting[: 6 if block else 0])
        if not has_height:
            residual[2], H[2] = 0.0, 0.0
        return residual, H, noise, slow


def note_verdict(aid: Aid, time: float, misfit: Misfit, agrees: bool) -> None:
    """Record a fix that was compared, and not fused."""
    verdict, reason = (Verdict.USED, "") if agrees else (Verdict.REJECTED, "on another track")
    aid.report(time, verdict, reason, np.array(misfit.offset), np.array(misfit.sigma), float(agrees))
