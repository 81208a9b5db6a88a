"""The signals of one epoch that are worth fusing, and how good each is."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnss_ins_fusion._jit import jitable, kernel
from gnss_ins_fusion.gnss.noise import clear_cn0, usual_cn0
from gnss_ins_fusion.gnss.residuals import signal_numbers
from gnss_ins_fusion.settings import TightSettings
from gnss_ins_fusion.vectors import Vector

_VAGUE = 1e4  # variance of position and clock before the first satellite, in those of a good range


class View(NamedTuple):
    time: float  # on the time line of the other measurements
    receiver_time: float
    elapsed: float  # since the last epoch
    origin_e: Vector  # the position that the residuals assume
    rows: NDArray[np.void]  # of `residuals.RESIDUAL`, the strongest first
    clear: float  # see `noise.clear_cn0`
    delay_revision: int = 0  # see `ReceiverDelays.revision`
    station_e: Vector | None = None  # of the base station whose phases were subtracted
    base_age: float = 0.0

    @property
    def baseline(self) -> float:
        return math.dist(self.origin_e, self.station_e or self.origin_e)

    @property
    def signals(self) -> list[int]:
        """A number for each row's satellite and band."""
        return signal_numbers(self.rows).tolist()


@jitable
def strength(row: Any) -> float:
    """A row's C/N0, or the usual one if the receiver gives none."""
    return usual_cn0(row["elevation"]) if math.isnan(row["cn0"]) else row["cn0"]


def select(rows: NDArray[np.void], settings: TightSettings) -> tuple[NDArray[np.void], float]:
    """The rows that pass the masks and the cap on satellites, the strongest first, and the clear C/N0."""
    mask = math.radians(settings.elevation_mask_deg)
    rows = rows.take(_order(rows, mask, settings.cn0_mask, settings.max_satellites))
    return rows, clear_cn0(rows["cn0"])


@kernel
def _order(rows: Any, elevation_mask: float, cn0_mask: float, most: int) -> NDArray[np.int64]:
    order, count = np.empty(len(rows), np.int64), 0
    for index in range(len(rows)):
        if rows[index]["elevation"] >= elevation_mask and not rows[index]["cn0"] < cn0_mask:
            place = count
            while place and strength(rows[order[place - 1]]) < strength(rows[index]):
                order[place] = order[place - 1]
                place -= 1
            order[place], count = index, count + 1
    return _best_satellites(rows, order[:count], most) if count > most else order[:count]


@jitable
def _best_satellites(rows: Any, order: NDArray[np.int64], most: int) -> NDArray[np.int64]:
    """One at a time, take the satellite that most shrinks the covariance of position and clock."""
    covariance, sights = np.zeros((4, 4)), np.ones((len(order), 4))
    taken, gain = np.zeros(len(order)), np.empty(4)
    for i in range(4):
        covariance[i, i] = _VAGUE
    for place in range(len(order)):
        row = rows[order[place]]
        for i in range(4):
            sight = row["line_of_sight_e"][i] if i < 3 else 1.0
            sights[place, i] = sight * 10.0 ** ((min(strength(row), 45.0) - 45.0) / 20.0)
    for _ in range(most):
        best, largest = -1, 0.0
        for place in range(len(order)):
            spread = 0.0
            for i in range(4):
                for j in range(4):
                    spread += sights[place, i] * covariance[i, j] * sights[place, j]
            if spread > largest and not taken[place]:
                best, largest = place, spread
        if best < 0:
            break
        for place in range(len(order)):
            taken[place] += rows[order[place]]["satellite"] == rows[order[best]]["satellite"]
        for i in range(4):
            gain[i] = 0.0
            for j in range(4):
                gain[i] += covariance[i, j] * sights[best, j]
        for i in range(4):
            for j in range(4):
                covariance[i, j] -= gain[i] * gain[j] / (1 + largest)
    count = 0
    for place in range(len(order)):
        if taken[place]:
            order[count], count = order[place], count + 1
    return order[:count]
