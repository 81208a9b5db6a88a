"""Decides by their stamps which inputs enter the history, and what time it is."""

import dataclasses
import math
from collections import Counter

from gnss_ins_fusion._jit import kernel
from gnss_ins_fusion.filter.odom import ODOM_TIME, new_odom
from gnss_ins_fusion.filter.prediction import LONGEST_PERIOD
from gnss_ins_fusion.gnss.ephemeris import Broadcast
from gnss_ins_fusion.gnss.observations import Input, Observations
from gnss_ins_fusion.gnss.sky import Sky
from gnss_ins_fusion.measurements import PoseFix
from gnss_ins_fusion.navigation.bank import Hindsight
from gnss_ins_fusion.navigation.calibration import Calibration
from gnss_ins_fusion.navigation.engine import Engine, Knowledge
from gnss_ins_fusion.navigation.output.rows import Rows
from gnss_ins_fusion.navigation.screening import INVALID, MAX_FORCE, MAX_RATE, SENSORS, screened
from gnss_ins_fusion.navigation.timeline.history import History
from gnss_ins_fusion.navigation.timeline.inputs import SAMPLE_RANK, key_of
from gnss_ins_fusion.navigation.timeline.sample_clock import new_clock, recover, usual_period
from gnss_ins_fusion.settings import Settings
from gnss_ins_fusion.vectors import Array

_LEAP = 1.0  # s; a sample that is further ahead is believed only when the next one follows it
_IMU_DEAD_AFTER = 1.0  # s of other sensors' data without a sample
_CLOCK_RESET_AFTER = 1.0  # s of old samples in a row, of which the first was too late
_STEP_AFTER = 3  # old samples in a row that have no place among the others
_CHAIN_GAP = 5.0  # s between stamps that still belong to one clock
_MOST_AHEAD = 1000  # measurements kept that are far ahead of the IMU
_SILENT_AFTER = 3.0  # s
_BLOCK = 4096  # samples
TOO_LATE, REPEATED = "too late", "repeated stamp"


@kernel
def _clean_run(rows: Array, start: int, stop: int, newest: float) -> int:
    """The first row from `start` that is invalid or does not closely follow the one before."""
    for row in range(start, stop):
        force = rows[row, 1] ** 2 + rows[row, 2] ** 2 + rows[row, 3] ** 2
        rate = rows[row, 4] ** 2 + rows[row, 5] ** 2 + rows[row, 6] ** 2
        if not (
            0 < rows[row, 0] - newest <= LONGEST_PERIOD and 0 < force < MAX_FORCE**2 and rate < MAX_RATE**2
        ):
            return row
        newest = rows[row, 0]
    return stop


class _Chain:
    """A run of stamps that follow each other, which one stray stamp cannot fake."""

    def __init__(self) -> None:
        self.first = self.last = math.nan

    def span_with(self, time: float) -> float:
        if abs(time - self.last) < _CHAIN_GAP:
            self.last = max(self.last, time)
        else:
            self.first = self.last = time
        return self.last - self.first


class Intake:
    """The IMU sets the time. Other measurements wait for it, unless it has stopped."""

    def __init__(self, settings: Settings, calibration: Calibration) -> None:
        self._settings = settings
        self.odom = new_odom()
        self.has_odom = False
        self._knowledge = Knowledge(Sky(), calibration)
        self.faults: Counter[str] = Counter()
        self._clock = new_clock()
        self._restart()

    def _restart(self) -> None:
        self._history = History(self._settings, self.odom, self._knowledge)
        self.odom[ODOM_TIME] = -math.inf
        self.horizon = self._newest_sample = -math.inf
        self._heard: dict[str, float] = {}
        self._leap: tuple[float, ...] | None = None
        self._ahead: list[Input] = []
        self._behind: list[float] = []  # the stamps of samples that suggest a step of the clock
        self._without_imu, self._too_late = _Chain(), _Chain()

    def begin_with(self, hindsight: Hindsight | None) -> None:
        self._history = History(self._settings, self.odom, self._knowledge._replace(hindsight=hindsight))

    def configure(self, settings: Settings) -> None:
        old, self._settings = self._settings, settings
        self.engine()
        if (old.imu, old.input) != (settings.imu, settings.input):
            self._restart()
        self._history.configure(settings)

    def engine(self) -> Engine | None:
        """The engine, brought up to the horizon."""
        return self._history.advance(self.horizon)

    def silent(self) -> tuple[str, ...]:
        heard = self._heard | ({"imu": self._newest_sample} if self._newest_sample > -math.inf else {})
        limits = {"imu": _IMU_DEAD_AFTER, "pose": math.inf, "orientation": math.inf}  # which may well pause
        return tuple(
            sorted(
                name for name, time in heard.items() if self.horizon - time > limits.get(name, _SILENT_AFTER)
            )
        )

    def add_samples(self, rows: Array) -> None:
        if (real := recover(self._clock, rows)[0]) < len(rows):
            self.faults["imu: filled in by the logger"] += len(rows) - real
        start, rows = 0, rows[:real]
        while start < len(rows):
            stop = _clean_run(rows, start, min(start + _BLOCK, len(rows)), self._newest_sample)
            if stop > start and self._leap is None and self.horizon == self._newest_sample:
                self._history.append_samples(rows[start:stop])
                self._took_sample(rows.item(stop - 1, 0))
            else:
                stop = start + 1
                self._add_sample(tuple(rows[start].tolist()))
            start = stop

    def count_steady(self, rows: Array) -> int:
        """How many of these samples, from the first on, would be taken without further ado."""
        if self._leap is not None or self._ahead or self.horizon != self._newest_sample:
            return 0
        _, unbroken = recover(self._clock.copy(), rows := rows.copy())
        return _clean_run(rows, 0, unbroken, self._newest_sample)

    def add_ahead(self, rows: Array) -> None:
        """Take steady samples, and mend their times. The horizon waits for `move_to`."""
        recover(self._clock, rows)
        self._history.append_samples(rows)
        self._newest_sample = rows.item(-1, 0)

    def ask_for(self, rows: Rows, times: list[float]) -> None:
        self._history.inputs.ask_for(rows, times)

    def move_to(self, time: float) -> None:
        """Bring the horizon and the engine to one of the samples that were added ahead."""
        self._behind.clear()
        self._without_imu.last = self._too_late.last = math.nan
        self.horizon = time
        self.engine()

    def _add_sample(self, row: tuple[float, ...]) -> None:
        time, force, rate = row[0], math.hypot(*row[1:4]), math.hypot(*row[4:])
        if not (0 < force < MAX_FORCE and rate < MAX_RATE and math.isfinite(time)):
            self.faults[f"imu: {INVALID}"] += 1
            return
        if self._leap is not None:
            leap, self._leap = self._leap, None
            if 0 < time - leap[0] <= _LEAP:
                self._place_sample(leap)
            else:
                self.faults["imu: stamp in the future"] += 1
        if time - self.horizon > _LEAP and self.horizon > -math.inf:
            self._leap = row
        else:
            self._place_sample(row)

    def _place_sample(self, row: tuple[float, ...]) -> None:
        time = row[0]
        if time <= self._newest_sample and self._has_stepped_back(row):
            self._step_back()
        too_late = time <= self.horizon and not self._in_reach((time, SAMPLE_RANK))
        if too_late:
            self.faults[f"imu: {REPEATED if time == self._newest_sample else TOO_LATE}"] += 1
        # After a small jump back, the stamps come within reach again before they have passed the newest.
        if too_late or (self._too_late.last < time <= self._newest_sample):
            if self._too_late.span_with(time) >= _CLOCK_RESET_AFTER:
                self.faults["imu: clock jumped back"] += 1
                self._restart()
            elif too_late:
                return
        if time > self._newest_sample:
            if time - self._newest_sample > LONGEST_PERIOD and self._newest_sample > -math.inf:
                self.faults["imu: gap"] += 1
            self._history.insert_sample(row)
            self._took_sample(time)
        else:
            self.faults[
                "imu: backward stamp" if self._history.insert_sample(row) else f"imu: {REPEATED}"
            ] += 1

    def _has_stepped_back(self, row: tuple[float, ...]) -> bool:
        time, period, behind = row[0], usual_period(self._clock), self._behind
        is_surplus = self.horizon - time < _CHAIN_GAP and self._history.inputs.has_no_place_for(row, period)
        if not (is_surplus and behind and 0 < time - behind[-1] <= LONGEST_PERIOD):
            behind.clear()
        behind += [time] * is_surplus
        return len(behind) >= _STEP_AFTER

    def _step_back(self) -> None:
        """Keep all that the filter knows, and go on with the new clock."""
        self.faults["imu: clock stepped back"] += 1
        step = self.horizon - self._behind[0] + usual_period(self._clock)
        self._history = self._history.after_step(self.horizon, step)
        self.odom[ODOM_TIME] -= step
        self.horizon = self._newest_sample = self.horizon - step
        self._heard = {sensor: time - step for sensor, time in self._heard.items()}

    def _took_sample(self, time: float) -> None:
        self._behind.clear()
        self._newest_sample, self.has_odom = time, True
        self._without_imu.last = self._too_late.last = math.nan
        self._move_horizon(time)

    def _move_horizon(self, time: float) -> None:
        if time > self.horizon:
            self.horizon = time
        if self._ahead:
            waiting, self._ahead = self._ahead, []
            for measurement in waiting:
                if measurement.time - self.horizon < _CHAIN_GAP:
                    self._place(measurement)
                else:
                    self.faults[f"{SENSORS[type(measurement)]}: stamp in the future"] += 1
        if self._history.is_full:
            self.engine()

    def _in_reach(self, key: tuple[float, int]) -> bool:
        return key[0] >= self.horizon - self._settings.input.max_delay and self._history.can_take(key)

    def add_broadcast(self, broadcast: Broadcast) -> None:
        self.engine()  # so that the result does not depend on when it was last asked for
        if not self._knowledge.sky.add(broadcast):
            self.faults[f"ephemerides: {INVALID}"] += 1

    def add(self, measurement: Input) -> None:
        sensor = SENSORS.get(type(measurement))
        if sensor is None:
            raise TypeError(f"a Navigator cannot use a {type(measurement).__name__}")
        usable, fault = screened(measurement)
        if fault:
            self.faults[f"{sensor}: {fault}"] += 1
        if usable is None:
            return
        if isinstance(usable, Observations) and usable.station_position_e is not None:
            self._add_base(usable)
        elif isinstance(usable, PoseFix) and usable.initial:
            self._add_initial(usable)
        elif usable.time <= self._newest_sample:
            self._place(usable)
        else:
            self._add_early(usable)

    def _add_early(self, measurement: Input) -> None:
        """It waits for the IMU, or sets the time if that has stopped."""
        time = float(measurement.time)
        if time - self.horizon < _CHAIN_GAP or self.horizon == -math.inf:
            self._place(measurement)
        elif len(self._ahead) < _MOST_AHEAD:
            self._ahead.append(measurement)
        else:
            self.faults[f"{SENSORS[type(measurement)]}: stamp in the future"] += 1
        if time > self.horizon:
            never_had_imu = self._newest_sample == -math.inf and not time - self.horizon < math.inf
            if never_had_imu or self._without_imu.span_with(time) >= _IMU_DEAD_AFTER:
                self._move_horizon(time)

    def _add_base(self, epoch: Observations) -> None:
        """Corrections hold for many seconds, so late ones are used from now on. They never set the time."""
        if epoch.time - max(self.horizon, self._newest_sample) > _CHAIN_GAP and self.horizon > -math.inf:
            self.faults["base station: stamp in the future"] += 1
            return
        if not self._in_reach(key_of(epoch)):
            epoch = dataclasses.replace(epoch, time=math.nextafter(self.horizon, math.inf))
        if self.horizon > -math.inf and not self._history.insert(key_of(epoch), epoch):
            self.faults[f"base station: {REPEATED}"] += 1

    def _add_initial(self, pose: PoseFix) -> None:
        if self.horizon == -math.inf:
            self._history.begin_at(pose)
        else:
            self._place(dataclasses.replace(pose, time=math.nextafter(self.horizon, math.inf)))

    def _place(self, measurement: Input) -> None:
        sensor, key = SENSORS[type(measurement)], key_of(measurement)
        if measurement.time <= self.horizon and not self._in_reach(key):
            self.faults[
                f"{sensor}: {REPEATED if measurement.time == self._heard.get(sensor) else TOO_LATE}"
            ] += 1
        elif not self._history.insert(key, measurement):
            self.faults[f"{sensor}: {REPEATED}"] += 1
        elif measurement.time > self._heard.get(sensor, -math.inf):
            self._heard[sensor] = measurement.time
