"""Make one stream of gyros and accelerometers that are sampled apart."""

import math

import numpy as np

from gnss_ins_fusion.devices.imu.sample import Samples
from gnss_ins_fusion.vectors import Array

_LONGEST_GAP = 0.1  # s across which the accelerometers are interpolated
_MOST_KEPT = 1024  # samples of one that wait for the other


class Merger:
    """Gives a sample at each time of the gyros, as soon as the accelerometers have passed it."""

    def __init__(self) -> None:
        self._accel = self._gyro = np.empty((0, 4))  # time and three axes

    def add_accel(self, times: Array, values: Array) -> None:
        self._accel = _appended(self._accel, times, values)

    def add_gyro(self, times: Array, values: Array) -> None:
        self._gyro = _appended(self._gyro, times, values)

    def take(self) -> Samples:
        known = self._accel[:, 0]
        if not len(known):
            return Samples(np.empty(0), np.empty((0, 6)))
        gyro, self._gyro = np.split(self._gyro, [self._gyro[:, 0].searchsorted(known[-1], "right")])
        after = known.searchsorted(gyro[:, 0])
        gyro = gyro[np.diff(known, prepend=-math.inf)[after] < _LONGEST_GAP]
        accel = [np.interp(gyro[:, 0], known, axis) for axis in self._accel[:, 1:].T]
        if len(after):
            self._accel = self._accel[max(after[-1] - 1, 0) :]
        return Samples(gyro[:, 0], np.column_stack([*accel, gyro[:, 1:]]))


def _appended(rows: Array, times: Array, values: Array) -> Array:
    """What is not older than the new rows goes, so that times rise even if a clock steps back."""
    return np.vstack([rows[rows[:, 0] < times[0]], np.column_stack([times, values])])[-_MOST_KEPT:]
