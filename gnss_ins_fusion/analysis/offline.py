"""Feed a recorded or simulated drive to a `Navigator`, and take its solutions at a steady rate."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from operator import itemgetter

import numpy as np

from gnss_ins_fusion.analysis.feed import PERIOD, RATE, Feed
from gnss_ins_fusion.earth import ecef_to_geodetic, enu_axes
from gnss_ins_fusion.estimates import Solution
from gnss_ins_fusion.formats.events import Event, order_of
from gnss_ins_fusion.formats.stretches import Stretch
from gnss_ins_fusion.navigation.navigator import Navigator
from gnss_ins_fusion.navigation.output.rows import Rows
from gnss_ins_fusion.navigation.player import Observer, Player

Row = list[Solution]  # one for each point of the vehicle

MAX_COASTING = 2.0  # s
_SAME_TIME = 1e-3  # s
_ROUGH = 2.0  # s that are fed one by one from a fault on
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
    feed = Feed(navigator)
    return steady(_rows(navigator, chain(feed.add(events), feed.end()), points))


def played(
    player: Player, stretches: Iterable[Stretch], points: Sequence[str], observer: Observer
) -> Iterator[Row | Rows]:
    """The same again, but as tables wherever the input has no fault, which is much faster."""
    feed, pace = Feed(player), _Pace()

    def one_by_one(times: Iterable[float]) -> Iterator[Row]:
        for row in chain.from_iterable(map(pace.add, _rows(player, times, points))):
            observer(row[0].time)
            yield row

    for rest in stretches:
        while not rest.is_empty:
            if (end := feed.steady_until(rest, player)) > -math.inf:
                part, rest = rest.split(end)
                counts = feed.skip(part.imu.times)
                yield from pace.add_table(
                    player.play(np.column_stack(part.imu), part.items, counts, points, observer)
                )
            rough, rest = rest.split(min([math.inf, *order_of(rest.imu)[:1], *rest.times[:1]]) + _ROUGH)
            yield from one_by_one(feed.add(rough.events()))
    yield from one_by_one(feed.end())


def steady(rows: Iterable[Row]) -> Iterator[Row]:
    """Leave out repeated times, and coast into gaps."""
    return chain.from_iterable(map(_Pace().add, rows))


def _rows(navigator: Navigator, times: Iterable[float], points: Sequence[str | None]) -> Iterator[Row]:
    for time in times:
        row = [solution for point in points if (solution := navigator.solution(point))]
        if row and row[0].time >= time - _LATEST:
            yield row


class _Pace:
    def __init__(self) -> None:
        self._last: Row = []

    def add(self, row: Row) -> Iterator[Row]:
        if last := self._last:
            gap = row[0].time - last[0].time
            if gap < _SAME_TIME:
                return
            for step in range(1, round(min(gap * RATE, MAX_COASTING * RATE + 1))):
                yield [_coasted(solution, step * PERIOD) for solution in last]
        self._last = row
        yield row

    def add_table(self, rows: Rows) -> Iterator[Row | Rows]:
        gaps = np.diff([*(last.time for last in self._last[:1]), *rows.times[: rows.count].tolist()])
        if rows.count and ((gaps >= _SAME_TIME) & (gaps * RATE < 1.5)).all():
            self._last = rows.solutions(rows.count - 1)
            yield rows
        else:
            for index in range(rows.count):
                yield from self.add(rows.solutions(index))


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
