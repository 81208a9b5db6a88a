"""Fuses every input at the time it was taken: a late one rewinds to a checkpoint and replays."""

import bisect
import math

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
from gnss_ins_fusion.navigation.engine import Engine, Knowledge
from gnss_ins_fusion.settings import Settings
from gnss_ins_fusion.vectors import Array

Key = tuple[float, int]  # time, then rank: the order of the inputs, however they arrived
SAMPLE_RANK = 0
_RANKS = {Heading: 20, Speed: 21, Pressure: 22, MagneticField: 23}
_RANKS |= {Orientation: 24, VisualOdometry: 25, PoseFix: 26}
_ROVER_RANK = 6
_LAST_RANK = 99
_CHECKPOINT_PERIOD, _PERIOD_WHILE_IN_ORDER = 0.25, 3.0  # s; the second until an input has come late
_CAPACITY = 8192  # samples; it grows if the delay allowed needs more


def key_of(measurement: Input) -> Key:
    if isinstance(measurement, Observations):  # the base station's first
        return measurement.time, _ROVER_RANK - (measurement.station_position_e is not None)
    if isinstance(measurement, GnssFix):  # position and velocity may come in separate messages
        return measurement.time, 10 + (measurement.position_e is None)
    return measurement.time, _RANKS[type(measurement)]


class History:
    """The recent inputs in order, and an engine that has had those up to `done`."""

    def __init__(self, settings: Settings, odom: Array, knowledge: Knowledge) -> None:
        self._settings, self._odom, self._knowledge = settings, odom, knowledge
        self._samples = np.empty((_CAPACITY, 7))
        self._times: list[float] = []  # of the samples
        self._measurements: list[Input] = []
        self._keys: list[Key] = []
        self._engine: Engine | None = None
        self._done: Key = (-math.inf, 0)
        self._checkpoints: list[tuple[Key, Engine | None]] = [(self._done, None)]
        self._reached = math.nan  # the horizon of the last `advance`, if nothing has come since
        self._rewinds = settings.input.max_delay > 0
        self._period = _PERIOD_WHILE_IN_ORDER

    @property
    def is_full(self) -> bool:
        """Whether `advance` should be called, to keep the memory bounded."""
        return len(self._times) + len(self._keys) >= len(self._samples)

    def configure(self, settings: Settings) -> None:
        self._settings = settings
        for engine in [self._engine, *(engine for _, engine in self._checkpoints)]:
            if engine is not None:
                engine.configure(settings)

    def begin_at(self, initial: PoseFix) -> None:
        """Give an initial pose before all other input."""
        self._knowledge = self._knowledge._replace(initial=initial)

    def append_sample(self, row: tuple[float, ...]) -> None:
        """Add a sample that is newer than all others."""
        count = len(self._times)
        self._make_room(count + 1)
        self._samples[count] = row
        self._times.append(row[0])
        self._rewind((row[0], SAMPLE_RANK))

    def append_samples(self, rows: Array) -> None:
        count = len(self._times)
        self._make_room(count + len(rows))
        self._samples[count : count + len(rows)] = rows
        self._times += rows[:, 0].tolist()
        self._rewind((self._times[count], SAMPLE_RANK))

    def insert_sample(self, row: tuple[float, ...]) -> bool:
        """Add a sample anywhere. False if there is one of that time already."""
        place, count = bisect.bisect_left(self._times, row[0]), len(self._times)
        if place < count and self._times[place] == row[0]:
            return False
        self._make_room(count + 1)
        self._samples[place + 1 : count + 1] = self._samples[place:count]
        self._samples[place] = row
        self._times.insert(place, row[0])
        self._rewind((row[0], SAMPLE_RANK))
        return True

    def insert(self, measurement: Input) -> bool:
        """Add a measurement. False if there is one of that kind and time already."""
        key = key_of(measurement)
        place = bisect.bisect_left(self._keys, key)
        if place < len(self._keys) and self._keys[place] == key:
            return False
        self._keys.insert(place, key)
        self._measurements.insert(place, measurement)
        self._rewind(key)
        return True

    def has_no_place_for(self, row: tuple[float, ...], period: float) -> bool:
        """Whether an old sample neither fills a hole among the others nor is a copy of one."""
        place = bisect.bisect_left(self._times, row[0] - 0.6 * period)
        if place == len(self._times):
            return False
        is_near = place == 0 or self._times[place] < row[0] + 0.6 * period
        return is_near and self._samples[place].tolist() != list(row)

    def after_step(self, horizon: float, step: float) -> "History":
        """A history that goes on from `horizon` with a clock that was set back by `step` seconds."""
        engine, history = self.advance(horizon), History(self._settings, self._odom, self._knowledge)
        if engine is not None:
            engine.step_clock(step)
            history._engine, history._done = engine, (horizon - step, _LAST_RANK)
            history._checkpoints = [(history._done, engine.copy())]
        return history

    def can_take(self, key: Key) -> bool:
        return key > (self._checkpoints[0][0] if self._rewinds else self._done)

    def advance(self, horizon: float) -> Engine | None:
        """Run the engine on every input up to `horizon`."""
        if horizon == self._reached:
            return self._engine
        times, keys, self._reached = self._times, self._keys, horizon
        sample = bisect.bisect_right(times, self._done[0])
        first, last = bisect.bisect_right(keys, self._done), bisect.bisect_right(keys, (horizon, _LAST_RANK))
        for index in range(first, last):
            key = keys[index]
            sample = self._run(sample, bisect.bisect_right(times, key[0], sample), horizon)
            self._engine_at(key[0]).add(self._measurements[index], self._odom)
            self._done = key
            if key[1] == _ROVER_RANK and self._rewinds:  # it costs too much to be fused twice
                self._checkpoints.append((key, self._engine_at(key[0]).copy()))
        self._run(sample, bisect.bisect_right(times, horizon, sample), horizon)
        self._forget(horizon)
        return self._engine

    def _engine_at(self, time: float) -> Engine:
        if self._engine is None:
            self._engine = Engine(self._settings, time, self._knowledge)
        return self._engine

    def _run(self, start: int, stop: int, horizon: float) -> int:
        times = self._times
        while start < stop:
            engine, end = self._engine_at(times[start]), stop
            if self._rewinds:
                useless = horizon - self._settings.input.max_delay - 2 * self._period
                due = max(self._checkpoints[-1][0][0], useless) + self._period
                if times[start] > due and self._done > self._checkpoints[-1][0]:
                    self._checkpoints.append((self._done, engine.copy()))
                    due = self._done[0] + self._period
                end = max(bisect.bisect_right(times, due, start, stop), start + 1)
            engine.run(self._samples, start, end, self._odom)
            start, self._done = end, (times[end - 1], SAMPLE_RANK)
        return stop

    def _rewind(self, key: Key) -> None:
        self._reached = math.nan
        if key > self._done:
            return
        self._period = _CHECKPOINT_PERIOD
        while self._checkpoints[-1][0] >= key:
            self._checkpoints.pop()
        self._done, engine = self._checkpoints[-1]
        self._engine = engine and engine.copy()

    def _forget(self, horizon: float) -> None:
        oldest = horizon - self._settings.input.max_delay
        while len(self._checkpoints) > 1 and self._checkpoints[1][0][0] < oldest:
            del self._checkpoints[0]
        if len(self._times) + len(self._keys) < len(self._samples) // 2:
            return
        needed = self._checkpoints[0][0] if self._rewinds else self._done
        old, count = bisect.bisect_left(self._times, needed[0]), len(self._times)
        self._samples[: count - old] = self._samples[old:count]
        del self._times[:old]
        old = bisect.bisect_left(self._keys, needed)
        del self._keys[:old], self._measurements[:old]
        self._make_room(2 * (len(self._times) + len(self._keys)))

    def _make_room(self, count: int) -> None:
        if count > len(self._samples):
            self._samples = np.concatenate([self._samples, np.empty((count, 7))])
