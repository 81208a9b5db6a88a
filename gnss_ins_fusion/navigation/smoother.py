"""A `Navigator` that can look back: each of its solutions again, in the light of the whole drive."""

import pickle
import tempfile
from collections.abc import Iterator
from itertools import chain, groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from gnss_ins_fusion.earth import enu_axes_at
from gnss_ins_fusion.estimates import Solution
from gnss_ins_fusion.filter import rts
from gnss_ins_fusion.filter.imu_record import TICK, TICK_RATE, TICK_TIME
from gnss_ins_fusion.filter.state import State
from gnss_ins_fusion.filter.strapdown import corrected_rate
from gnss_ins_fusion.navigation.bank import Hindsight
from gnss_ins_fusion.navigation.calibration import Calibration, learned
from gnss_ins_fusion.navigation.engine import Engine
from gnss_ins_fusion.navigation.navigator import Navigator
from gnss_ins_fusion.navigation.output import results
from gnss_ins_fusion.navigation.output.results import (
    POSE_COVARIANCE,
    POSE_EXTRA,
    POSE_REACH,
    POSE_ROTATION,
    POSE_VELOCITY,
)
from gnss_ins_fusion.navigation.player import Player
from gnss_ins_fusion.rotations import from_rotation_vector
from gnss_ins_fusion.settings import POINTS, Settings
from gnss_ins_fusion.vectors import Array, as_vector, scale

_ROWS_IN_SEGMENT = 10
_START_SIGMA = 30.0  # m
_USUAL_SPEED = 15.0  # m/s
_SETTLING = 30.0  # s of driving after the heading is found, before it is believed
_LONGEST_SEARCH = 6000  # ticks of motion; a gyro cannot carry the attitude back further


class Scout(Navigator):
    """A first pass, which goes only as far as it must to learn how the drive began."""

    def __init__(self, settings: Settings, calibration: Calibration | None = None) -> None:
        super().__init__(settings, calibration)
        self._start: Hindsight | None = None
        self._began: float | None = None
        self._aligned_at: float | None = None
        self._aligned: tuple[Array, int] | None = None  # the attitude then, and how many rates led to it
        self._rates: list[Array] = []  # the gyros' mean readings in each tick of motion
        self._time = -np.inf

    def has_seen_enough(self) -> bool:
        """Call this for each solution."""
        engine = self._intake.engine()
        if engine is None:
            return False
        state = engine.leader.state
        self._began = self._began or state.time
        if not engine.leader.stillness.still:
            new = state.ticks[state.ticks[:, TICK_TIME] > self._time]
            self._rates += list(new[::-1, TICK_RATE : TICK_RATE + 3])
        self._time = state.ticks.item(0, TICK_TIME)
        if self._start is None and engine.located:
            sigma = _START_SIGMA + _USUAL_SPEED * (state.time - self._began)
            self._start = Hindsight(state.position_e.copy(), sigma, None, {})
        if not (engine.headings.aligned and engine.leader.mounting.is_known) or engine.tracks.is_disputed:
            self._aligned_at = None
            return len(self._rates) > _LONGEST_SEARCH
        self._aligned_at = self._aligned_at or state.time
        return state.time - self._aligned_at > _SETTLING

    @property
    def hindsight(self) -> Hindsight | None:
        """The attitude is carried back to the start with the gyros' errors as they are known now."""
        engine = self._intake.engine()
        if engine is None or self._start is None or self._aligned_at is None:
            return self._start
        state = engine.leader.state
        rotation_eb = state.rotation_eb.copy()
        for raw in reversed(self._rates):
            rate = corrected_rate(state.x, state.motion, as_vector(raw))
            rotation_eb = rotation_eb @ from_rotation_vector(scale(rate, -TICK))
        return self._start._replace(rotation_eb=rotation_eb, calibration=learned(state))


class _Trail(NamedTuple):
    """A filter's past. A copy of the filter shares it, so each hypothesis has its own, as a branch."""

    closed: int  # where in the file its last closed segment is; -1 if there is none
    rows: tuple[Array, ...]  # of the open segment: POSE values, then the time


class Smoother(Player):
    """Keeps what `smoothed` needs in a temporary file. Its input must come in time order."""

    def __init__(
        self, settings: Settings, calibration: Calibration | None = None, hindsight: Hindsight | None = None
    ) -> None:
        super().__init__(settings, calibration)
        self._intake.begin_with(hindsight)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._leader: State | None = None
        self._time = -np.inf
        self._points: set[str] = set()  # that have a row of that time

    def close(self) -> None:
        self._file.close()

    def _pose(self, engine: Engine, point: str) -> Array:
        time = self._intake.horizon
        if time > self._time:
            self._time, self._points = time, set()
        if point not in self._points:
            before = -1
            if self._leader is not None and engine.leader.state.trail is None:  # the engine has started again
                before = self._close(self._leader, goes_on=False)
            for hypothesis in engine.tracks.hypotheses:
                spread = hypothesis.headings.spread
                for rival in hypothesis.headings.rivals:
                    self._add_row(rival.state, point, spread, before)
            self._points.add(point)
            self._leader = engine.leader.state
        return super()._pose(engine, point)

    def _add_row(self, state: State, point: str, spread: float, before: int) -> None:
        state.settle()
        trail = state.trail if isinstance(state.trail, _Trail) else _Trail(before, ())
        if len(trail.rows) >= _ROWS_IN_SEGMENT and not self._points:
            trail = _Trail(self._close(state, goes_on=True), ())
        if not trail.rows:
            rts.freeze(state, np.eye(len(state.x)))
        values = np.full(results.POSE_SIZE + 1, self._time)
        rts.freeze(state, results.pose(state, self._time, POINTS.index(point), spread, values))
        state.trail = trail._replace(rows=(*trail.rows, values))

    def _close(self, state: State, goes_on: bool) -> int:
        """Write the open segment of `state`, and return where."""
        assert isinstance(state.trail, _Trail)
        segment, belief = rts.close(state) if state.is_sound else (None, None)
        rts.thaw(state)
        offset, (before, rows) = self._file.tell(), state.trail
        pickle.dump((before, np.array(rows), segment, None if goes_on else belief), self._file)
        return offset

    def smoothed(self) -> Iterator[list[Solution]]:
        """For each time at which `solution` was asked, those of the points asked for. The drive ends here.

        They are those of the hypothesis that leads in the end, whichever led at the time.
        """
        chunks, belief = [], None
        offset = -1 if self._leader is None else self._close(self._leader, goes_on=False)
        while offset >= 0:
            self._file.seek(offset)
            offset, rows, segment, last = pickle.load(self._file)
            belief = segment and (last or belief)  # None where the filter broke down
            if belief:
                belief, errors, covariances = segment.smoothed(belief)
                for row, error, covariance in zip(rows, errors, covariances, strict=True):
                    _correct(row, error, covariance)
            chunks.append(rows)
        for time, rows in groupby(chain.from_iterable(reversed(chunks)), itemgetter(-1)):
            yield [results.solution(float(time), row[:-1]) for row in rows]


def _correct(row: Array, error: Array, covariance: Array) -> None:
    row[:POSE_VELOCITY] += error[:3] @ enu_axes_at(row[:POSE_VELOCITY].tolist())
    row[POSE_VELOCITY:POSE_ROTATION] += error[6:]
    rotation = row[POSE_ROTATION:POSE_EXTRA].reshape(3, 3)
    rotation[:] = from_rotation_vector(as_vector(error[3:6])) @ rotation
    pose = (covariance[:6, :6] + covariance[:6, :6].T) / 2
    np.fill_diagonal(pose, np.maximum(pose.diagonal(), 0.0) + row[POSE_EXTRA:POSE_COVARIANCE])
    row[POSE_COVARIANCE:POSE_REACH] = pose.ravel()
