"""The ways of finding a track that the experiments compare."""

import dataclasses
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gnss_ins_fusion.analysis.metrics import errors
from gnss_ins_fusion.analysis.offline import solutions
from gnss_ins_fusion.formats.events import Event
from gnss_ins_fusion.formats.results.trajectory import Track
from gnss_ins_fusion.gnss.ephemeris import Broadcast
from gnss_ins_fusion.gnss.observations import Observations
from gnss_ins_fusion.gnss.single_point import single_point
from gnss_ins_fusion.gnss.sky import Sky
from gnss_ins_fusion.navigation.navigator import Navigator
from gnss_ins_fusion.settings import Settings
from gnss_ins_fusion.simulation.drive import SimulatedDrive
from gnss_ins_fusion.simulation.scenario import Rig
from gnss_ins_fusion.vectors import ZERO, Array

VEHICLE_AIDS = ("odometer", "nhc", "zupt", "zaru", "baro")
UNAIDED = {f"{aid}.enabled": False for aid in VEHICLE_AIDS}
ONE_POINT = Rig(ZERO, ZERO, ZERO)  # the papers' filters know no lever arms
_COMMON = {"input.max_delay": 0.0, "output.point": "antenna", "tc.carrier_phase": False}
_FIRST_BAND = 1.5e9  # Hz; the others lie below


def fused(events: Iterable[Event], values: Mapping[str, Any]) -> Track:
    """The antenna's track by this package's filter. No paper's filter uses the carrier phase."""
    return Track.from_solutions(solutions(Navigator(Settings().with_values({**_COMMON, **values})), events))


def single_frequency(events: Iterable[Event]) -> Iterator[Event]:
    for event in events:
        if isinstance(event, Observations):
            event = dataclasses.replace(
                event, signals=event.signals[event.signals["frequency"] > _FIRST_BAND]
            )
        yield event


def with_fixes(events: Iterable[Event]) -> Iterator[Event]:
    """The same, with the fixes of the single-point solver in place of raw GNSS."""
    sky, base = Sky(), None
    for event in events:
        if isinstance(event, Broadcast):
            sky.add(event)
        elif not isinstance(event, Observations):
            yield event
        elif event.station_position_e is not None:
            base = event
        elif fix := single_point(sky, event, base):
            yield dataclasses.replace(fix, time=event.time)  # a millisecond sooner would be out of order


def each_second(drive: SimulatedDrive, tracks: Mapping[str, Track]) -> dict[str, Array]:
    """For each track, its errors east, north and up (N, 3) at whole seconds; NaN where it has no position."""
    truth, found = drive.truth().part(slice(None, None, 10)), {}
    for name, track in tracks.items():
        one, found[name] = errors(track, truth), np.full((len(truth.times), 3), math.nan)
        found[name][truth.times.searchsorted(one.times)] = np.column_stack([one.east, one.north, one.up])
    return found


def stacked(trials: Sequence[Mapping[Any, Array]]) -> dict[Any, Array]:
    """The arrays of each key, with the trials along a new first axis."""
    return {key: np.array([trial[key] for trial in trials]) for key in trials[0]}


def level(east_north_up: Array) -> Array:
    return np.hypot(east_north_up[..., 0], east_north_up[..., 1])


def median(values: Array, axis: int | None = None) -> Any:
    """Of what is not NaN; NaN if that is nothing."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return np.nanmedian(values, axis)
