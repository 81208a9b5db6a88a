"""The life cycle and the record that all aids share."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from gnss_ins_fusion._jit import floats, jitable, kernel
from gnss_ins_fusion.estimates import AidStatus, Record, Verdict
from gnss_ins_fusion.filter import kalman, particles, robust
from gnss_ins_fusion.filter.cloneable import Cloneable
from gnss_ins_fusion.filter.state import State, Variable
from gnss_ins_fusion.vectors import Array, Array2

_LONGEST_PAUSE = 2.5  # s without a measurement that are no break, however fast they came
_LONGEST_REFUSAL = 8.0  # s that are remembered
_NOTHING = np.empty(0)
_VERDICTS = [verdict.value for verdict in Verdict]


@kernel
def _fuse(
    x: Array,
    P: Array,
    motion: Array,
    window: Array,
    time: float,
    span: float,
    residual: Array,
    H: Array,
    noise: Array,
    gated: bool,
    in_body: bool,
) -> tuple[float, float, Array]:
    noise = robust.windowed_noise(window, time - span, noise)
    weight, evidence, sigma = kalman.update(x, P, motion, residual, H, noise, gated, in_body)
    if gated:
        robust.remember(window, time, residual, sigma, noise)
    return weight, evidence, sigma


class Aid(Cloneable):
    """Turns one kind of measurement into residual, Jacobian and noise, and remembers what became of it.

    An aid starts with its first measurement, when it adds its block to the state. It reports how its
    measurements fit, and stops when it is switched off. Its caller says whether it is to be believed.
    """

    name: ClassVar[str]
    variables: ClassVar[Sequence[Variable]] = ()  # of its block
    in_body: ClassVar[bool] = False  # measures a velocity on the vehicle's axes
    # The noise is estimated from the last so many innovations, of so many components, within so many seconds.
    window_shape: ClassVar[tuple[int, int]] = (0, 0)
    window_span: ClassVar[float] = math.inf

    counts: dict[Verdict, int]
    used_at: float
    tried_at: float
    refused_for: float  # s in which its measurements were rejected, less those in which they fitted
    aside: str  # why its measurements are only compared, and not fused
    evidence: float  # log-likelihood of the measurements, by which rival headings are compared
    window: Array2
    _pause: float  # before the last measurement
    _last: tuple[float, Verdict, str, list[float], list[float], float] | None

    def __init__(self) -> None:
        self.counts = dict.fromkeys(Verdict, 0)
        self.used_at = self.tried_at = -math.inf
        self.refused_for, self.aside, self.evidence = 0.0, "", 0.0
        self.window = robust.new_window(*self.window_shape)
        self._pause, self._last = math.inf, None

    @property
    def last(self) -> Record | None:
        if self._last is None:
            return None
        time, verdict, reason, innovation, sigma, weight = self._last
        return Record(time, verdict, reason, tuple(innovation), tuple(sigma), weight)

    @jitable
    def block(self, state: State) -> int:
        """Where its `variables` are in the state, which gains them at the first call."""
        return state.block(self.name, self.variables)

    @jitable
    def fuse(
        self, state: State, time: float, residual: Array, H: Array, noise: Array, reset: str = ""
    ) -> float:
        """Update the filter, and return the weight. `reset` says why this must be taken, fit or not."""
        if self.aside:
            self._only_compare(state, time, residual, H, noise)
            return 0.0
        gated = not reset
        if not gated:
            self._forget_misfit()
        if gated and not self.in_body and state.epf is not None:
            weight, evidence, sigma = self._fuse_particles(state, time, residual, H, noise)
        else:
            weight, evidence, sigma = _fuse(
                state.x, state.P, state.motion, self.window, time, self.window_span,
                residual, H, noise, gated, self.in_body,
            )  # fmt: skip
        self.note_evidence(time, evidence)
        if not gated:
            verdict, reason = Verdict.RESET, reset
        elif weight == 1:
            verdict, reason = Verdict.USED, ""
        else:
            verdict, reason = Verdict.WEAKENED if weight else Verdict.REJECTED, "far from the prediction"
        self.report(time, verdict, reason, residual, sigma, weight)
        return weight

    def _only_compare(self, state: State, time: float, residual: Array, H: Array, noise: Array) -> None:
        sigma = np.sqrt(kalman.covariance_of(H, state.P).diagonal() + noise)
        self._count(time, bool((np.abs(residual) < robust.FULL_WEIGHT_BELOW * sigma).all()))
        self.report(time, Verdict.SKIPPED, self.aside, residual, sigma)

    def _forget_misfit(self) -> None:
        self.window[:], self.refused_for = -math.inf, 0.0

    def _fuse_particles(
        self, state: State, time: float, residual: Array, H: Array, noise: Array
    ) -> tuple[float, float, Array]:
        noise = robust.windowed_noise(self.window, time - self.window_span, noise)
        weight, evidence, sigma = particles.update(state, time, residual, H, noise)
        robust.remember(self.window, time, residual, sigma, noise)
        return weight, evidence, sigma

    @jitable
    def note_evidence(self, time: float, likelihood: float) -> None:
        """Errors last, so innovations that come faster than one a second say no more than that one."""
        self.evidence += likelihood * min(time - self.tried_at, 1.0)

    @jitable
    def goes_on(self, time: float) -> bool:
        """Whether a measurement at `time` follows the last without a break, at whatever rate they come."""
        pause = time - self.tried_at
        return pause < _LONGEST_PAUSE or pause < 1.5 * self._pause < math.inf

    @jitable
    def skip(self, time: float, reason: str) -> None:
        self.report(time, Verdict.SKIPPED, reason, np.empty(0), np.empty(0), 0.0)

    @jitable
    def report(
        self,
        time: float,
        verdict: Verdict,
        reason: str,
        innovation: Array = _NOTHING,
        sigma: Array = _NOTHING,
        weight: float = 0.0,
    ) -> None:
        self.counts[verdict] += 1
        self._last = time, verdict, reason, floats(innovation), floats(sigma), weight
        if verdict is not Verdict.SKIPPED:
            self._count(time, weight > 0.1)
            if weight > 0.1:
                self.used_at = time

    @jitable
    def _count(self, time: float, fits: bool) -> None:
        goes_on = self.goes_on(time)
        self._pause, self.tried_at = time - self.tried_at, time
        if goes_on and (self.refused_for > 0 or not fits):
            change = -self._pause if fits else self._pause
            self.refused_for = min(max(self.refused_for + change, 0.0), _LONGEST_REFUSAL)

    def stop(self, state: State) -> None:
        state.drop(self.name)
        self.refused_for, self.aside = 0.0, ""

    def status(self, enabled: bool) -> AidStatus:
        return AidStatus(enabled, dict(zip(_VERDICTS, self.counts.values(), strict=True)), self.last)
