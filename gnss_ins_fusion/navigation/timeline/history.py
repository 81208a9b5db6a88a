"""Fuses every input at the time it was taken: a late one rewinds to a checkpoint and replays."""

import math

from gnss_ins_fusion.gnss.observations import Input
from gnss_ins_fusion.measurements import PoseFix
from gnss_ins_fusion.navigation.engine import Engine, Knowledge
from gnss_ins_fusion.navigation.timeline import loop
from gnss_ins_fusion.navigation.timeline.inputs import LAST_RANK, ROVER_RANK, SAMPLE_RANK, Inputs, Key
from gnss_ins_fusion.settings import Settings
from gnss_ins_fusion.vectors import Array

_CHECKPOINT_PERIOD, _PERIOD_WHILE_IN_ORDER = 0.25, 3.0  # s; the second until an input has come late
_AT_ONCE = 200  # entries; what the loop has replaced in the filter is freed only when it ends


class History:
    """The recent inputs in order, and an engine that has had those up to `done`."""

    def __init__(self, settings: Settings, odom: Array, knowledge: Knowledge) -> None:
        self._settings, self._odom, self._knowledge = settings, odom, knowledge
        self.inputs = Inputs()
        self._engine: Engine | None = None
        self._done: Key = (-math.inf, 0)
        self._checkpoints: list[tuple[Key, Engine | None]] = [(self._done, None)]
        self._reached = math.nan  # the horizon of the last `advance`, if nothing has come since
        self._rewinds = settings.input.max_delay > 0
        self._period = _PERIOD_WHILE_IN_ORDER

    @property
    def is_full(self) -> bool:
        """Whether `advance` should be called, to keep the memory bounded."""
        return self.inputs.share_used >= 1

    def configure(self, settings: Settings) -> None:
        self._settings = settings
        for engine in [self._engine, *(engine for _, engine in self._checkpoints)]:
            if engine is not None:
                engine.configure(settings)

    def begin_at(self, initial: PoseFix) -> None:
        """Give an initial pose before all other input."""
        self._knowledge = self._knowledge._replace(initial=initial)

    def append_samples(self, rows: Array) -> None:
        """Add samples that are newer than all others."""
        self.inputs.append_samples(rows)
        self._rewind((rows.item(0), SAMPLE_RANK))

    def insert_sample(self, row: tuple[float, ...]) -> bool:
        """Add a sample anywhere. False if there is one of that time already."""
        if is_new := self.inputs.insert_sample(row):
            self._rewind((row[0], SAMPLE_RANK))
        return is_new

    def insert(self, key: Key, measurement: Input) -> bool:
        """Add a measurement. False if there is one of that kind and time already."""
        if is_new := self.inputs.insert(key, measurement):
            self._rewind(key)
        return is_new

    def after_step(self, horizon: float, step: float) -> "History":
        """A history that goes on from `horizon` with a clock that was set back by `step` seconds."""
        engine, history = self.advance(horizon), History(self._settings, self._odom, self._knowledge)
        if engine is not None:
            engine.step_clock(step)
            history._engine, history._done = engine, (horizon - step, LAST_RANK)
            history._checkpoints = [(history._done, engine.copy())]
        return history

    def can_take(self, key: Key) -> bool:
        return key > (self._checkpoints[0][0] if self._rewinds else self._done)

    def advance(self, horizon: float) -> Engine | None:
        """Run the engine on every input up to `horizon`."""
        if horizon == self._reached:
            return self._engine
        self._reached = horizon
        if self._rewinds and horizon > -math.inf:
            for stop in self._stops(horizon):
                self._run_to(stop)
                if self._engine is not None and self._done > self._checkpoints[-1][0]:
                    self._checkpoints.append((self._done, self._engine.copy()))
        self._run_to((horizon, LAST_RANK))
        self._forget(horizon)
        return self._engine

    def _stops(self, horizon: float) -> list[Key]:
        """Where to take checkpoints: at steady intervals, and after raw signals, which cost much to fuse."""
        period, inputs = self._period, self.inputs
        since = max(self._checkpoints[-1][0][0], horizon - self._settings.input.max_delay - 2 * period)
        stops = [
            (since + step * period, LAST_RANK) for step in range(1, math.ceil((horizon - since) / period))
        ]
        waiting = inputs.entries[inputs.count_to(self._done)[1] :]
        return sorted(
            stops + [(time, rank) for time, rank, _ in waiting if rank == ROVER_RANK and time <= horizon]
        )

    def _run_to(self, key: Key) -> None:
        inputs = self.inputs
        (start, first), (stop, last) = inputs.count_to(self._done), inputs.count_to(key)
        if start >= stop and first >= last:
            return
        if self._engine is None:
            began = min(
                inputs.times[start : start + 1] + [entry[0] for entry in inputs.entries[first : first + 1]]
            )
            self._engine = Engine(self._settings, began, self._knowledge)
        while last - first > _AT_ONCE:
            middle, _ = inputs.count_to(inputs.entries[first + _AT_ONCE - 1][:2])
            loop.run(self._engine, inputs, self._odom, start, middle, first, first + _AT_ONCE)
            start, first = middle, first + _AT_ONCE
        loop.run(self._engine, inputs, self._odom, start, stop, first, last)
        if stop > start:
            self._done = inputs.times[stop - 1], SAMPLE_RANK
        if last > first:
            self._done = max(self._done, inputs.entries[last - 1][:2])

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
        if self.inputs.share_used >= 0.5:
            self.inputs.forget_before(self._checkpoints[0][0] if self._rewinds else self._done)
