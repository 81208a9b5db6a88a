"""A car that parks underground, is switched off, and later drives out."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from gnss_ins_fusion import Navigator
from gnss_ins_fusion.analysis.offline import solutions
from gnss_ins_fusion.formats.events import ImuBlock
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.manoeuvres import accelerate, brake, climb, cruise, stand, tunnel, turn
from gnss_ins_fusion.simulation.scenario import Scenario
from support.engine_runs import BLOCK, START, Run, changing, settings_with

_QUARTER = math.pi / 2
_TOWN = (*START, *BLOCK, accelerate(3, 5))
_IN = (climb(-0.15, 2), cruise(5), climb(0, 2), turn(_QUARTER, 4), cruise(10), turn(-_QUARTER, 4), brake(2))
_IN += (stand(4),)
_OUT = (stand(4), accelerate(-1.5, 2), turn(_QUARTER, 6), brake(2), stand(1), accelerate(3, 3), cruise(9))
_OUT += (turn(_QUARTER, 4), cruise(6), turn(_QUARTER, 4), climb(0.15, 2), cruise(5), climb(0, 2))
SCENARIO = Scenario((*_TOWN, *tunnel(*_IN, *_OUT), cruise(5), accelerate(10, 5), cruise(5)))
SWITCHED_OFF, EXIT = np.cumsum([sum(one.duration for one in part) for part in (_TOWN + _IN, _OUT)])


class Start(NamedTuple):
    before: Run  # up to the parking
    after: Run  # from the next start, with nothing but the parked pose and the calibration


def garage_start(seed, **changes):
    """The IMU wakes up with other biases."""
    drive, shift = (
        simulate(dataclasses.replace(SCENARIO, **changes), seed),
        np.random.default_rng(seed).normal(0, [[0.02], [5e-4]], (2, 3)),
    )

    def part(first, last, navigator, edit=lambda events, _: events):
        events = [
            event
            for event in edit(drive.events(), drive.start_time)
            if first
            <= (event.times[0] if isinstance(event, ImuBlock) else event.time) - drive.start_time
            < last
        ]
        return Run(drive, list(solutions(navigator, events)), navigator)

    before = part(0, SWITCHED_OFF, Navigator(settings_with()))
    navigator = Navigator(settings_with(), before.status.calibration)
    navigator.add(before.navigator.parked())
    rewarmed = changing(ImuBlock, lambda block, _: ImuBlock(block.times, *(block[1:] + shift[:, None])))
    return Start(before, part(SWITCHED_OFF, math.inf, navigator, rewarmed))
