"""A `Navigator` for recordings, which takes many seconds at a time and gives their rows as one table."""

import bisect
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from gnss_ins_fusion.estimates import Status
from gnss_ins_fusion.gnss.observations import Input
from gnss_ins_fusion.navigation.calibration import Calibration
from gnss_ins_fusion.navigation.navigator import Navigator
from gnss_ins_fusion.navigation.output.rows import Rows
from gnss_ins_fusion.settings import POINTS, Settings
from gnss_ins_fusion.vectors import Array

# Called with the time of the row that the navigator is at. It returns the time before which it needs no call.
Observer = Callable[[float], float]


class Player(Navigator):
    """Its input must come in time order, and its settings must shift no clock."""

    def __init__(self, settings: Settings, calibration: Calibration | None = None) -> None:
        super().__init__(settings.with_values({"input.max_delay": 0.0}), calibration)

    def brief_status(self) -> Status:
        """Without aids, calibration and satellites, which take most of the time."""
        return self._status(in_full=False)

    def count_steady(self, samples: Array) -> int:
        """How many of these rows of time, force and rate go on from the last one without any fault."""
        return self._intake.count_steady(self._conditioned(samples))

    def play(
        self,
        samples: Array,
        measurements: Iterable[Input],
        counts: NDArray[np.int64],
        points: Sequence[str],
        observer: Observer,
    ) -> Rows:
        """Fuse steady `samples` and the `measurements` among them.

        The rows are what `solution` would give after each of the `counts` of samples.
        """
        intake, samples = self._intake, self._conditioned(samples)
        intake.add_ahead(samples)
        for measurement in measurements:
            intake.add(self._conditioner.corrected(measurement))
        times = np.append(intake.horizon, samples[:, 0])[counts].tolist()
        intake.ask_for(rows := Rows([POINTS.index(point) for point in points], len(times)), times)
        index = 0
        while index < len(times):
            intake.move_to(time := times[index])
            index += 1
            if rows.count and rows.times[rows.count - 1] == time:
                index = bisect.bisect_left(times, observer(time), index)
        intake.move_to(samples.item(-1, 0))
        return rows

    def _conditioned(self, samples: Array) -> Array:
        samples = samples.copy()
        if self._conditioner.alters_imu:
            self._conditioner.correct_samples(samples)
        return samples
