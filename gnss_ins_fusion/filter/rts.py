"""Rauch-Tung-Striebel smoothing of a state whose size and meaning change on the way.

At the start of each segment the state gets a copy of its errors, which stands still while the filter goes on.
At the segment's end, the copy's covariance with the state gives the smoother's gain, whatever was added,
dropped or reset in between. The errors of each output are copied in the same way.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from gnss_ins_fusion.filter.state import State
from gnss_ins_fusion.vectors import Array

OUTPUT_SIZE = 9

_NAME = "frozen"
_RIDGE = 1e-10  # of each variance, for states that depend wholly on others


class Belief(NamedTuple):
    """Of the errors of a state, after all measurements."""

    mean: Array
    covariance: Array


class Segment(NamedTuple):
    """The frozen errors as ``mean + gain @ (errors at the segment's end)`` plus independent noise."""

    mean: Array  # (start + outputs * size,)
    gain: Array
    start_noise: Array  # covariance, (start, start)
    output_noise: Array  # covariances, (outputs, size, size)

    def smoothed(self, end: Belief) -> tuple[Belief, Array, Array]:
        """The belief at the segment's start, and each output's error and covariance."""
        start, (count, size, _) = len(self.start_noise), self.output_noise.shape
        mean, spread = self.mean + self.gain @ end.mean, self.gain @ end.covariance
        shape = count, size, len(end.mean)
        outputs = spread[start:].reshape(shape) @ self.gain[start:].reshape(shape).transpose(0, 2, 1)
        before = Belief(mean[:start], self.start_noise + spread[:start] @ self.gain[:start].T)
        return before, mean[start:].reshape(count, size), self.output_noise + outputs


def freeze(state: State, H: Array) -> None:
    """Append a copy of the errors ``H @ x``. The first of a segment must be that of the whole state."""
    size, HP = len(state.x), H @ state.P[: H.shape[1]]
    start = state.append((_NAME, len(_frozen(state))), len(H))
    own = HP[:, : H.shape[1]] @ H.T
    state.P[start:, :size], state.P[:size, start:], state.P[start:, start:] = HP, HP.T, (own + own.T) / 2


def close(state: State) -> tuple[Segment, Belief]:
    """End a segment. Returns it, and the filter's own belief at its end."""
    blocks = [np.r_[state.blocks[name]] for name in _frozen(state)]
    frozen = np.concatenate(blocks)
    live = np.delete(np.arange(len(state.x)), frozen)
    P, cross = state.P[np.ix_(live, live)], state.P[np.ix_(live, frozen)]
    sigma = np.sqrt(np.maximum(P.diagonal(), 1e-30))[:, None]
    gain = (np.linalg.solve(P / sigma / sigma.T + _RIDGE * np.eye(len(live)), cross / sigma) / sigma).T
    noises, first = [], 0
    for block in blocks:
        own = slice(first, first := first + len(block))
        noises.append(state.P[np.ix_(block, block)] - gain[own] @ cross[:, own])
    segment = Segment(
        state.x[frozen], gain, noises[0], np.array(noises[1:]).reshape(-1, OUTPUT_SIZE, OUTPUT_SIZE)
    )
    thaw(state)
    return segment, Belief(np.zeros(len(live)), P)


def inherit(state: State, old: State) -> None:
    """Give a new state the frozen copies of `old`, so that it goes on with its open segment."""
    blocks = [np.r_[old.blocks[name]] for name in _frozen(old)]
    for name, block in zip(_frozen(old), blocks, strict=True):
        state.append(name, len(block))
    if blocks:
        frozen = np.concatenate(blocks)
        state.x[-len(frozen) :] = old.x[frozen]
        state.P[-len(frozen) :, -len(frozen) :] = old.P[np.ix_(frozen, frozen)]
    state.trail = old.trail


def thaw(state: State) -> None:
    """Remove all frozen copies."""
    state.drop(*_frozen(state))


def _frozen(state: State) -> list[Hashable]:
    return [name for name in state.blocks if isinstance(name, tuple) and name[0] == _NAME]
