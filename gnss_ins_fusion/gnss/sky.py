"""What is known of the satellites, and what it says about an epoch of observations."""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_ins_fusion.gnss.atmosphere import DEFAULT_KLOBUCHAR
from gnss_ins_fusion.gnss.base_station import BaseClock
from gnss_ins_fusion.gnss.ephemeris import Broadcast, Ephemeris, Klobuchar
from gnss_ins_fusion.gnss.observations import SIGNAL, Observations
from gnss_ins_fusion.gnss.orbits import ORBIT, as_orbit
from gnss_ins_fusion.gnss.receiver_delays import ReceiverDelays
from gnss_ins_fusion.gnss.residuals import (
    EMISSION,
    RESIDUAL,
    SATELLITES,
    fill_residuals,
    signal_numbers,
    trace_back,
)
from gnss_ins_fusion.gnss.selection import choose_ephemeris, choose_klobuchar, is_plausible
from gnss_ins_fusion.gnss.signals import BANDS
from gnss_ins_fusion.vectors import Array, Vector, as_vector

MAX_BASE_AGE = 30.5  # s
MAX_BASELINE = 300e3  # m
_KEPT = 400  # ephemerides for each satellite; Galileo sends 288 a day
_FEWEST_PHASES = 5
_MODELS_KEPT = 64
_CHOICE_PERIOD = 30.0  # s between choices of ephemeris
_NO_CORRECTIONS = np.full(SATELLITES * BANDS, np.nan)
_ZEROS = np.zeros(SATELLITES * BANDS)


class Sky:
    """Collects broadcasts, and reduces observations with them."""

    def __init__(self) -> None:
        self.delays = ReceiverDelays()  # of the rover
        self._ephemerides: dict[int, list[Ephemeris]] = {}
        self._models: list[Klobuchar] = []
        self._chosen_at: float | None = None
        self._stale: set[int] = set()  # satellites to choose for again
        self._chosen: dict[int, Ephemeris | None] = {}
        self._orbits = np.zeros(SATELLITES, ORBIT)
        self._klobuchar: Any = None
        self._base: Observations | None = None  # whose corrections are at hand
        self._corrections = _NO_CORRECTIONS
        self._station: Vector | None = None
        self._base_clock = BaseClock()
        self._base_rows = np.empty(0, RESIDUAL)

    def add(self, broadcast: Broadcast) -> bool:
        """Take an ephemeris or ionosphere coefficients, in any order. False if it is nonsense."""
        if not is_plausible(broadcast):
            return False
        if isinstance(broadcast, Klobuchar):
            if not _repeats(broadcast, [m for m in self._models if m.system == broadcast.system]):
                self._models = [*self._models[1 - _MODELS_KEPT :], broadcast]
                self._klobuchar = None
            return True
        known = self._ephemerides.setdefault(broadcast.satellite, [])
        if not _repeats(broadcast, [e for e in known if e.orbit_time == broadcast.orbit_time]):
            if len(known) >= _KEPT:
                now = self._chosen_at or broadcast.orbit_time
                del known[int(np.argmax([abs(e.orbit_time - now) for e in known]))]
            known.append(broadcast)
            self._stale.add(broadcast.satellite)
        return True

    def ephemeris(self, satellite: int, time: float) -> Ephemeris | None:
        """The ephemeris to use at `time`. None if there is none or the satellite is unhealthy."""
        return choose_ephemeris(self._ephemerides.get(satellite, ()), time)

    def reduce(
        self, observations: Observations, antenna_position_e: Any, base: Observations | None = None
    ) -> NDArray[np.void]:
        """A row of `residuals.RESIDUAL` for each usable signal above the horizon, one a satellite and band.

        `base` is ignored if it is more than MAX_BASE_AGE away in time or MAX_BASELINE in space.
        """
        return self.residuals(
            self.emissions(observations), observations.receiver_time, antenna_position_e, base
        )

    def emissions(self, observations: Observations) -> NDArray[np.void]:
        """The first half of `reduce`, which needs no position: rows of `residuals.EMISSION`."""
        if not math.isfinite(observations.receiver_time):
            return np.empty(0, EMISSION)
        self._choose(observations.receiver_time)
        emissions = self._trace_back(observations)
        self.delays.remove(emissions, observations.receiver_time)
        return emissions

    def residuals(
        self,
        emissions: NDArray[np.void],
        time: float,
        antenna_position_e: Any,
        base: Observations | None = None,
    ) -> NDArray[np.void]:
        """The second half of `reduce`, for the epoch last given to `emissions`."""
        antenna_e = as_vector(antenna_position_e)
        if not len(emissions):
            return np.empty(0, RESIDUAL)
        return self._fill(emissions, time, antenna_e, self._corrections_from(base, time, antenna_e))

    def subtract_base_phases(self, rows: NDArray[np.void]) -> bool:
        """Difference the phases of the rows just reduced with the base station's, if it has enough."""
        base = self._base_rows
        if (
            np.count_nonzero(np.isfinite(base["phase_residual"])) < _FEWEST_PHASES
            or not rows["differential"].any()
        ):
            return False
        phases, lost = np.full(SATELLITES * BANDS, np.nan), np.zeros(SATELLITES * BANDS, bool)
        phases[signal_numbers(base)], lost[signal_numbers(base)] = base["phase_residual"], base["lost_lock"]
        rows["phase_residual"] -= phases[signal_numbers(rows)]
        rows["lost_lock"] |= lost[signal_numbers(rows)]
        return True

    def _choose(self, time: float) -> None:
        time -= time % _CHOICE_PERIOD
        if time != self._chosen_at:
            self._chosen_at, self._klobuchar = time, None
            self._stale.update(self._ephemerides)
        while self._stale:
            satellite = self._stale.pop()
            best = self.ephemeris(satellite, time)
            if best is not self._chosen.get(satellite):
                self._chosen[satellite], self._base = best, None
                self._orbits[satellite] = np.zeros((), ORBIT) if best is None else as_orbit(best)
        if self._klobuchar is None:
            model = choose_klobuchar(self._models, time)
            coefficients = DEFAULT_KLOBUCHAR if model is None else dataclasses.astuple(model)[2:]
            self._klobuchar, self._base = tuple(map(float, coefficients)), None

    def _trace_back(self, observations: Observations) -> NDArray[np.void]:
        signals = observations.signals
        if signals.dtype is not SIGNAL or not signals.flags.carray:  # another layout would be compiled anew
            signals = np.array(signals, SIGNAL)
        emissions = np.empty(len(signals), EMISSION)
        return emissions[: trace_back(signals, float(observations.receiver_time), self._orbits, emissions)]

    def _fill(self, emissions: Any, time: float, antenna_e: Vector, corrections: Array) -> NDArray[np.void]:
        rows = np.empty(len(emissions), RESIDUAL)
        return rows[: fill_residuals(emissions, float(time), antenna_e, self._klobuchar, corrections, rows)]

    def _corrections_from(self, base: Observations | None, time: float, antenna_e: Vector) -> Array:
        if base is None or base.station_position_e is None:
            return _NO_CORRECTIONS
        station_e = as_vector(base.station_position_e)
        if not (
            abs(base.receiver_time - time) <= MAX_BASE_AGE and math.dist(station_e, antenna_e) < MAX_BASELINE
        ):
            return _NO_CORRECTIONS
        if base is not self._base:
            if self._station is None or math.dist(station_e, self._station) > 10.0:
                self._station, self._base_clock = station_e, BaseClock()
            # With the rover's ephemerides, so that their errors cancel. Zeros let every band through.
            rows = self._fill(self._trace_back(base), base.receiver_time, station_e, _ZEROS)
            self._base_rows = rows
            self._base, self._corrections = base, self._base_clock.corrections(base.receiver_time, rows)
        return self._corrections


def _repeats(broadcast: Any, earlier: list[Any]) -> bool:
    """Whether `broadcast` only sends again what the last of its kind said."""
    kind = getattr(broadcast, "message", None)
    last = next((e for e in reversed(earlier) if getattr(e, "message", None) == kind), None)
    return last is not None and dataclasses.replace(last, sent_time=0) == dataclasses.replace(
        broadcast, sent_time=0
    )
