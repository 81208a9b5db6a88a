"""Drive a Navigator through a simulated scenario, and compare it with the truth."""

import dataclasses
import math
from contextlib import closing
from functools import cached_property

import numpy as np

from gnss_ins_fusion import Navigator, Observations, Settings
from gnss_ins_fusion.analysis.offline import solutions
from gnss_ins_fusion.earth import enu_axes
from gnss_ins_fusion.formats.events import ImuBlock
from gnss_ins_fusion.navigation.smoother import Scout, Smoother
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.manoeuvres import accelerate, cruise, stand, turn

# 50 s after which the filter knows its heading and roughly its sensors, and 40 s more of the same.
BLOCK = (cruise(4), accelerate(6, 4), turn(math.pi / 2, 7), accelerate(12, 5))
BLOCK += (cruise(4), accelerate(6, 4), turn(-math.pi / 2, 7), accelerate(12, 5))
START = (stand(4), accelerate(12, 6), *BLOCK)


def settings_with(values=()):
    return Settings().with_values({"output.point": "antenna", "input.max_delay": 0.0, **dict(values)})


class Run:
    """Arrays with a row for each solution. Times are seconds from the start of the drive."""

    def __init__(self, drive, track, navigator=None, statuses=()):
        self.drive, self.track, self.navigator, self.statuses = drive, track, navigator, statuses
        self.times = np.array([solution.time for solution in track]) - drive.start_time
        self.sigma = np.sqrt([solution.pose_covariance.diagonal() for solution in track])
        self.point = "antenna"

    @cached_property
    def truth(self):
        return self.drive.motion(self.times + self.drive.start_time, self.point)

    @cached_property
    def error(self):
        """East, north and up."""
        offset = np.array([solution.position_e for solution in self.track]) - self.truth.position_e
        return np.einsum("ijn,nj->ni", np.array(enu_axes(self.truth.latitude, self.truth.longitude)), offset)

    @cached_property
    def distance(self):
        return np.hypot(self.error[:, 0], self.error[:, 1])

    @cached_property
    def heading_error(self):
        return np.angle(
            np.exp(1j * (np.array([solution.heading for solution in self.track]) - self.truth.heading))
        )

    @cached_property
    def status(self):
        return self.navigator.status()

    def between(self, start, end=math.inf):
        rows = (self.times >= start) & (self.times < end)
        assert rows.any()
        return rows

    def worst(self, start, end=math.inf):
        return self.distance[self.between(start, end)].max()

    def rms(self, start, end=math.inf):
        return np.sqrt(np.mean(self.distance[self.between(start, end)] ** 2))

    def status_at(self, time):
        return self.statuses[np.searchsorted(self.times, time)]


def run(scenario, values=(), *, seed=0, edit=None, watch=None, calibration=None):
    """`edit(events, start_time)` may change the events; `watch(navigator)` is kept for each solution."""
    drive, navigator = simulate(scenario, seed), Navigator(settings_with(values), calibration)
    events = drive.events() if edit is None else edit(drive.events(), drive.start_time)
    track, statuses = [], []
    for solution in solutions(navigator, events):
        track.append(solution)
        if watch:
            statuses.append(watch(navigator))
    result = Run(drive, track, navigator, statuses)
    result.point = dict(values).get("output.point", "antenna")
    return result


def smoothed(scenario, values=(), seed=0):
    drive, settings = simulate(scenario, seed), settings_with({"output.point": "base_link", **dict(values)})
    scout = Scout(settings)
    any(scout.has_seen_enough() for _ in solutions(scout, drive.events()))
    with closing(Smoother(settings, None, scout.hindsight)) as smoother:
        for _ in solutions(smoother, drive.events()):
            pass
        result = Run(drive, [solution for (solution,) in smoother.smoothed()])
    result.point = "base_link"
    return result


def changing(kind, change):
    """An `edit` that passes each event of `kind` and its elapsed time through `change`. None drops it."""

    def edit(events, start):
        for event in events:
            if isinstance(event, kind):
                event = change(event, (event.times if kind is ImuBlock else event.time) - start)
            if event is not None and not (isinstance(event, ImuBlock) and not len(event.times)):
                yield event

    return edit


def without(kind, start, end=math.inf):
    """An `edit` that silences a sensor for a while."""
    if kind is ImuBlock:
        return changing(kind, lambda block, t: ImuBlock(*(part[(t < start) | (t >= end)] for part in block)))
    return changing(kind, lambda event, t: None if start <= t < end else event)


def spoofed(scenario, start, end, offset):
    """An `edit` that swaps in the signals of a vehicle `offset` radians further north."""
    origin = (scenario.origin[0] + offset, *scenario.origin[1:])
    false = {
        epoch.time: epoch for epoch in simulate(dataclasses.replace(scenario, origin=origin)).rover.epochs()
    }
    times = np.array(list(false))
    return changing(
        Observations,
        lambda epoch, t: false[times[np.abs(times - epoch.time).argmin()]] if start <= t < end else epoch,
    )


def moved(fix, offset_e, velocity_e=0.0):
    return dataclasses.replace(
        fix, position_e=fix.position_e + offset_e, velocity_e=fix.velocity_e + velocity_e
    )


def feed(navigator, events):
    for event in events:
        navigator.add_imu_block(*event) if isinstance(event, ImuBlock) else navigator.add(event)
    return navigator
