"""IMU samples a second through the API in loose coupling, beside INSLIB and python-ins if installed."""

import importlib.util
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import peers

from gnss_ins_fusion import GnssFix, Navigator
from gnss_ins_fusion.formats.events import Event, ImuBlock
from gnss_ins_fusion.navigation.warm_up import warm_up
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.manoeuvres import TOWN
from gnss_ins_fusion.simulation.scenario import FixModel, ImuModel, Scenario

REPEATS = 5
FULL = Scenario(TOWN * 4, imu=ImuModel(rate=200.0))
# What other filters take too: an IMU and one position a second. The constraints of a vehicle stay on.
PLAIN = replace(FULL, fixes=FixModel(1.0, with_velocity=False), speed=None, baro=None)


def best_time(work: Callable[[], Any], repeats: int = REPEATS) -> float:
    def once() -> float:
        began = time.process_time()
        work()
        return time.process_time() - began

    return min(once() for _ in range(repeats))


def one_by_one(events: list[Event]) -> Iterator[Any]:
    for event in events:
        if isinstance(event, ImuBlock):
            yield from zip(*(part.tolist() for part in event), strict=True)
        else:
            yield event


def fuse(events: list[Any]) -> None:
    """Asks for the solution at each fix."""
    navigator = Navigator()
    for event in events:
        if type(event) is tuple:
            navigator.add_imu(*event)
        elif isinstance(event, ImuBlock):
            navigator.add_imu_block(*event)
        else:
            navigator.add(event)
            if isinstance(event, GnssFix):
                navigator.solution()


def main() -> None:
    warm_up()
    print(f"{'Inputs':34}{'Calls':12}{'Samples/s':>10}")
    for name, scenario in (
        ("200 Hz IMU, 1 Hz positions", PLAIN),
        ("with 5 Hz fixes, speed, barometer", FULL),
    ):
        drive = simulate(scenario)
        events = list(drive.events())
        count = sum(len(event.times) for event in events if isinstance(event, ImuBlock))
        rates = []
        for calls, inputs in (("blocks", events), ("one by one", list(one_by_one(events)))):
            rates.append(count / best_time(partial(fuse, inputs)))
            print(f"{name:34}{calls:12}{rates[-1]:10,.0f}", flush=True)
        others = {"INSLIB": peers.inslib(events)} if importlib.util.find_spec("INSLIB") else {}
        if scenario is PLAIN and importlib.util.find_spec("pyins"):
            others["python-ins"] = peers.python_ins(events, scenario.initial_heading)
        for peer, work in others.items():
            try:
                theirs = count / best_time(work, 2)
                print(f"{name:34}{peer:12}{theirs:10,.0f}  ours in blocks: {rates[0] / theirs:.1f} times")
            except RuntimeError as error:
                print(error)


if __name__ == "__main__":
    main()
