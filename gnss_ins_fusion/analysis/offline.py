"""Feed a recorded or simulated drive to a `Navigator`, and take its solutions at a steady rate."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from typing import TYPE_CHECKING

import numpy as np

from gnss_ins_fusion.earth import ecef_to_geodetic, enu_axes
from gnss_ins_fusion.estimates import Solution
from gnss_ins_fusion.formats.events import Event, ImuBlock

if TYPE_CHECKING:
    from gnss_ins_fusion.navigation.navigator import Navigator

RATE = 10.0
MAX_COASTING = 2.0  # s
_PERIOD = 1 / RATE
_ROUNDING = 1e-5  # s
_LATEST = 0.25  # s by which a sample may have been taken before its stamp
_COASTING_ACCELERATION = 2.0  # m/s^2, one sigma
_COASTING_TURN_RATE = 0.2  # rad/s, one sigma
_BOUND = 5.0  # sigmas of acceleration that no car exceeds


def solutions(navigator: Navigator, events: Iterable[Event]) -> Iterator[Solution]:
    """Feed `events`, and yield a solution for each tenth of a second. None depends on later input.

    Where the input pauses, the last solution coasts on for up to `MAX_COASTING`.
    """
    return map(itemgetter(0), solutions_of(navigator, events, [None]))


def solutions_of(
    navigator: Navigator, events: Iterable[Event], points: Sequence[str | None]
) -> Iterator[list[Solution]]:
    """The same for several points of the vehicle. None is the point of the settings."""

    def rows() -> Iterator[list[Solution]]:
        for time in _feed(navigator, events):
            row = [solution for point in points if (solution := navigator.solution(point))]
            if row and row[0].time >= time - _LATEST:
                yield row

    return steady(rows())


def steady(rows: Iterable[list[Solution]]) -> Iterator[list[Solution]]:
    """Leave out repeated times, and coast into gaps."""
    last: list[Solution] = []
    for row in rows:
        if last:
            gap = row[0].time - last[0].time
            if gap < 1e-3:
                continue
            for step in range(1, round(min(gap * RATE, MAX_COASTING * RATE + 1))):
                yield [_coasted(solution, step * _PERIOD) for solution in last]
        yield row
        last = row


def _feed(navigator: Navigator, events: Iterable[Event]) -> Iterator[float]:
    """Pause with the time whenever a solution is due: after all input of that time, before any later."""
    due = math.inf
    next_tick = last_sample = -math.inf
    for event in events:
        if not isinstance(event, ImuBlock):
            time = getattr(event, "time", math.nan)
            if time > due + _ROUNDING:
                yield due
                due = math.inf
            navigator.add(event)
            if time > last_sample + _PERIOD:  # the IMU is silent, but GNSS alone may give a solution
                due = time
            continue
        start = 0
        for index, time in enumerate(event.times.tolist()):
            if time > due + _ROUNDING:
                if index > start:
                    navigator.add_imu_block(*event.part(start, index))
                    start = index
                yield due
                due = math.inf
            if next_tick <= time < math.inf:
                due, next_tick = time, (math.floor((time + 2 * _ROUNDING) * RATE) + 1) / RATE - _ROUNDING
            if time > last_sample:
                last_sample = time
        navigator.add_imu_block(*(event.part(start) if start else event))
    if due < math.inf:
        yield due


def _coasted(solution: Solution, duration: float) -> Solution:
    rotation_ne = np.array(enu_axes(solution.latitude, solution.longitude))
    position_e = solution.position_e + duration * solution.velocity_n @ rotation_ne
    latitude, longitude, height = ecef_to_geodetic(position_e)
    shift, turn = _COASTING_ACCELERATION * duration**2 / 2, _COASTING_TURN_RATE * duration
    return dataclasses.replace(
        solution,
        time=solution.time + duration,
        latitude=latitude,
        longitude=longitude,
        height=height,
        position_e=position_e,
        protection_level=solution.protection_level + _BOUND * shift,
        pose_covariance=solution.pose_covariance + np.diag([shift, shift, shift / 4, 0, 0, turn]) ** 2,
    )
