"""What the emulated IMUs share: they sample the drive at the rate that their registers set."""

import math

import numpy as np
from numpy.typing import ArrayLike

from gnss_ins_fusion.simulation.emulators.feed import Feed
from gnss_ins_fusion.simulation.emulators.ports import Chip
from gnss_ins_fusion.vectors import Array

_G = 9.80665
_NOISE = np.repeat([0.004, 3e-4], 3)  # m/s^2 and rad/s of each chip's own, besides the simulated IMU's
_MOST_CAUGHT_UP = 250  # samples, which overflow any FIFO


def counts(values: ArrayLike, order: str) -> bytes:
    return np.clip(np.round(np.asarray(values, float)), -32768, 32767).astype(f"{order}i2").tobytes()


class ImuChip(Chip):
    """`axes` (3, 3) has the chip's axes in its rows, on those of the simulated IMU. `bias` is on its own."""

    def __init__(
        self, feed: Feed, axes: ArrayLike | None = None, bias: ArrayLike = 0.0, rate_error: float = 0.008
    ) -> None:
        self._feed, self._bias, self._rate_error = feed, np.asarray(bias), rate_error
        self.axes = np.eye(3) if axes is None else np.asarray(axes, float)
        self._random = np.random.default_rng(0)
        self._sampled = feed.now()
        super().__init__()

    def transfer(self, sent: bytes, count: int, spi: bool) -> bytes:
        now, period = self._feed.now(), self._period() / (1 + self._rate_error)
        if not 0 <= now - self._sampled < _MOST_CAUGHT_UP * period or period == math.inf:
            self._sampled = (
                now if period == math.inf or now < self._sampled else now - _MOST_CAUGHT_UP * period
            )
        while self._sampled + period <= now:
            self._sampled += period
            felt = self._feed.imu(self._sampled - self._delay()).reshape(2, 3) @ self.axes.T
            force, rate = (felt.ravel() + self._bias + _NOISE * self._random.standard_normal(6)).reshape(2, 3)
            self._sample(force / _G, np.degrees(rate))
        return super().transfer(sent, count, spi)

    def _period(self) -> float:
        """Infinite while the chip sleeps."""
        raise NotImplementedError

    def _delay(self) -> float:
        raise NotImplementedError

    def _sample(self, force_g: Array, rate_deg: Array) -> None:
        raise NotImplementedError
