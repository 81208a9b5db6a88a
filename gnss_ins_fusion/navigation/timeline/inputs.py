"""The recent samples and measurements, in the order in which they were taken."""

import bisect
from operator import itemgetter
from typing import Any

import numpy as np

from gnss_ins_fusion.gnss.observations import Input, Observations
from gnss_ins_fusion.measurements import (
    GnssFix,
    Heading,
    MagneticField,
    Orientation,
    PoseFix,
    Pressure,
    Speed,
    VisualOdometry,
)
from gnss_ins_fusion.navigation.output.rows import Rows
from gnss_ins_fusion.vectors import Array, Array2

Key = tuple[float, int]  # time, then rank: the order of the inputs, however they arrived
Entry = tuple[float, int, Any]  # a key and its measurement
SAMPLE_RANK, ROVER_RANK, SPEED_RANK, PRESSURE_RANK, ROW_RANK, LAST_RANK = 0, 6, 21, 22, 98, 99
_RANKS = {Heading: 20, Speed: SPEED_RANK, Pressure: PRESSURE_RANK, MagneticField: 23}
_RANKS |= {Orientation: 24, VisualOdometry: 25, PoseFix: 26}
_CAPACITY = 8192  # samples; it grows if the delay allowed needs more


def key_of(measurement: Input) -> Key:
    if rank := _RANKS.get(type(measurement)):
        return measurement.time, rank
    if isinstance(measurement, Observations):  # the base station's first
        return measurement.time, ROVER_RANK - (measurement.station_position_e is not None)
    assert isinstance(measurement, GnssFix)  # its position and velocity may come in separate messages
    return measurement.time, 10 + (measurement.position_e is None)


class Inputs:
    samples: Array2  # rows of time, specific force and angular rate, with room for more
    entries: list[Entry]

    def __init__(self) -> None:
        self.samples, self.entries = np.empty((_CAPACITY, 7)), []
        self.times: list[float] = []  # of the samples

    @property
    def share_used(self) -> float:
        return (len(self.times) + len(self.entries)) / len(self.samples)

    def count_to(self, key: Key) -> tuple[int, int]:
        """How many samples and entries there are up to and with `key`."""
        return bisect.bisect_right(self.times, key[0]), bisect.bisect_left(self.entries, (key[0], key[1] + 1))

    def append_samples(self, rows: Array) -> None:
        """Add samples that are newer than all others."""
        count = len(self.times)
        self._make_room(count + len(rows))
        self.samples[count : count + len(rows)] = rows
        self.times += rows[:, 0].tolist()

    def insert_sample(self, row: tuple[float, ...]) -> bool:
        """Add a sample anywhere. False if there is one of that time already."""
        place, count = bisect.bisect_left(self.times, row[0]), len(self.times)
        if place < count and self.times[place] == row[0]:
            return False
        self._make_room(count + 1)
        self.samples[place + 1 : count + 1] = self.samples[place:count]
        self.samples[place] = row
        self.times.insert(place, row[0])
        return True

    def insert(self, key: Key, measurement: Input) -> bool:
        """Add a measurement. False if there is one with that key already."""
        entries, (time, rank) = self.entries, key
        if not entries or entries[-1][:2] < key:
            entries.append((time, rank, measurement))
            return True
        place = bisect.bisect_left(entries, key)
        if place < len(entries) and entries[place][:2] == key:
            return False
        entries.insert(place, (time, rank, measurement))
        return True

    def ask_for(self, rows: Rows, times: list[float]) -> None:
        """Have `rows` written at these `times`, none of which the engine has passed."""
        self.entries += [(time, ROW_RANK, rows) for time in times]
        self.entries.sort(key=itemgetter(0))

    def has_no_place_for(self, row: tuple[float, ...], period: float) -> bool:
        """Whether an old sample neither fills a hole among the others nor is a copy of one."""
        place = bisect.bisect_left(self.times, row[0] - 0.6 * period)
        if place == len(self.times):
            return False
        is_near = place == 0 or self.times[place] < row[0] + 0.6 * period
        return is_near and self.samples[place].tolist() != list(row)

    def forget_before(self, key: Key) -> None:
        old, count = bisect.bisect_left(self.times, key[0]), len(self.times)
        self.samples[: count - old] = self.samples[old:count]
        del self.times[:old], self.entries[: bisect.bisect_left(self.entries, key)]
        self._make_room(2 * (len(self.times) + len(self.entries)))

    def _make_room(self, count: int) -> None:
        if count > len(self.samples):
            self.samples = np.concatenate([self.samples, np.empty((count, 7))])
