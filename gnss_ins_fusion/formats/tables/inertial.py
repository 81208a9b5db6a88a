"""An IMU's samples from one CSV table, or from one for each sensor, as phones and PX4 write them."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gnss_ins_fusion.earth import STANDARD_GRAVITY
from gnss_ins_fusion.formats.tables import columns
from gnss_ins_fusion.formats.tables.table import Table
from gnss_ins_fusion.vectors import Array

IMU_STEP = 0.01  # s, about
_LONGEST_GAP = 0.5  # s over which a sensor is interpolated


def imu_table(path: Path, layout: tuple[columns.Column, ...] = columns.IMU) -> Table:
    return Table(path, layout, usual_step=IMU_STEP)


def joined(gyro: Table, accelerometer: Table, gravity: Table | None = None) -> Iterator[Array]:
    """Arrays (N, 7) at the gyro's times. `gravity` is added to an accelerometer that lacks it."""
    forces, removed = _Interpolated(accelerometer), gravity and _Interpolated(gravity)
    is_checked = False
    for rates in gyro.filled_chunks():
        rates = rates[np.isfinite(rates[:, 0])]
        force = forces.at(rates[:, 0])
        if not is_checked and len(known := force[np.isfinite(force).all(axis=1)]):
            is_checked = True
            if np.median(np.linalg.norm(known, axis=1)) > STANDARD_GRAVITY / 2:
                removed = None
        if removed:
            force += removed.at(rates[:, 0])
        if (shared := np.isfinite(force).all(axis=1)).any():
            yield np.column_stack([rates[:, 0], force, rates[:, 1:]])[shared]
    if not is_checked:
        raise accelerometer.error(f"has no time in common with {gyro.file.path.name}")


class _Interpolated:
    """Reads on as far as it is asked, and forgets what lies behind."""

    def __init__(self, table: Table) -> None:
        self._chunks, self._rows = table.filled_chunks(), np.empty((0, 4))

    def at(self, times: Array) -> Array:
        """Values (N, 3) at sorted `times`; NaN in a gap."""
        if not len(times):
            return np.empty((0, 3))
        rows = self._rows
        while not (len(rows) and rows[-1, 0] >= times[-1]) and (more := next(self._chunks, None)) is not None:
            rows = np.concatenate([rows, more[np.isfinite(more).all(axis=1)]])
            rows = rows[max(rows[:, 0].searchsorted(times[0]) - 1, 0) :]
        self._rows = rows
        if not len(rows):
            return np.full((len(times), 3), math.nan)
        values = np.column_stack([np.interp(times, rows[:, 0], v, math.nan, math.nan) for v in rows.T[1:]])
        after = rows[:, 0].searchsorted(times).clip(max=len(rows) - 1)
        gaps = rows[after, 0] - rows[(after - 1).clip(0), 0]
        values[(gaps > _LONGEST_GAP) & (rows[after, 0] != times)] = math.nan
        return values
