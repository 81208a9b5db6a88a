"""Simulated trips with cheap sensors and one trouble each, judged by their worst moment.

A trip is a cold start, two minutes of town, a trouble, a tunnel of 45 s, and half a minute more. From the
trouble on, it is *far* if its error passes 3 m (6 m with single-point fixes) plus 1% of the tunnel's length
(3% without a speed sensor), *misled* if the error is beyond `hpl` for over a second, and *lost* if the
heading's sigma passes 10 degrees once the trouble is 10 s old. The exit status is 1 if too many are.
"""

import itertools
import math
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import click
import numpy as np
from scipy.spatial.transform import Rotation

from gnss_ins_fusion import FixType, GnssFix, Navigator, Settings, Speed
from gnss_ins_fusion.analysis.offline import solutions
from gnss_ins_fusion.earth import enu_axes_at
from gnss_ins_fusion.formats.events import ImuBlock
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.manoeuvres import Manoeuvre, accelerate, brake, cruise, stand, turn
from gnss_ins_fusion.simulation.scenario import FalseFixes, FixModel, ImuModel, Rig, Scenario

TROUBLE, TUNNEL = 125.0, (155.0, 200.0)  # s
MOST_FAILED, MOST_MISLED, WORST = 0.12, 0.02, 50.0  # shares of the trips, and m

Random = np.random.Generator
_SINGLE = FixModel(1.0, FixType.SINGLE)
RIGS: dict[str, Callable[[Random], dict[str, Any]]] = {
    "all sensors": lambda _: {},
    "no speed": lambda _: {"speed": None, "baro": None},
    "positions at 1 Hz": lambda _: {"fixes": FixModel(1.0, with_velocity=False)},
    "single-point": lambda _: {"fixes": _SINGLE},
    "cheapest": lambda _: {"fixes": replace(_SINGLE, with_velocity=False), "speed": None, "baro": None},
    "IMU at 10 Hz": lambda _: {"imu": ImuModel(rate=10.0)},
    "IMU any way round": lambda random: {
        "rig": Rig(imu_rotation=tuple(Rotation.random(random_state=random).as_euler("xyz"))),
        "imu": ImuModel(rate=50.0, gyro_bias=math.radians(1)),
    },
}
# When false fixes begin and end, and the least and most that they are off.
_FALSE = {
    "red light": (TROUBLE, TROUBLE + 24, 8, 20),
    "canyon": (TROUBLE, TROUBLE + 15, 10, 30),
    "bad exit": (TUNNEL[1], TUNNEL[1] + 8, 40, 80),
}
TROUBLES = ("none", *_FALSE, "frozen", "dead speed", "IMU gap")


class Trip(NamedTuple):
    rig: str
    trouble: str
    worst: float
    far: bool
    misled: bool
    lost: bool

    @property
    def failed(self) -> bool:
        return self.far or self.misled or self.lost


def _street(random: Random) -> tuple[Manoeuvre, ...]:
    """Thirty seconds."""
    corner = turn(random.choice([-1, 1]) * random.uniform(0.3, 1.6), 8)
    return accelerate(random.uniform(9, 16), 7), cruise(10), accelerate(random.uniform(4, 7), 5), corner


def _scenario(rig: str, trouble: str, random: Random) -> Scenario:
    before = [stand(5), *(part for _ in range(3) for part in _street(random))]
    light = (accelerate(10, 7), cruise(13), brake(8), stand(20), accelerate(10, 6), cruise(6))
    before += light if trouble == "red light" else (*_street(random), *_street(random))
    route = (*before, *(part for _ in range(3) for part in _street(random)))
    sensors = {"imu": ImuModel(rate=50.0)} | RIGS[rig](random)
    scenario = Scenario(route, initial_heading=random.uniform(0, math.tau), **sensors)
    if trouble in _FALSE:
        start, end, least, most = _FALSE[trouble]
        angle, size = random.uniform(0, math.tau), random.uniform(least, most)
        offset = size * math.cos(angle), size * math.sin(angle), size * random.uniform(-0.5, 1)
        assert scenario.fixes is not None
        kind = min(scenario.fixes.fix_type, FixType.FLOAT)
        spell = FalseFixes(start, end, offset, kind, sigma=0.7)
        scenario = replace(scenario, fixes=replace(scenario.fixes, false_spells=[spell]))
    return scenario


def _troubled(events: Iterator[Any], start: float, trouble: str) -> Iterator[Any]:
    last_fix = None
    for event in events:
        if isinstance(event, ImuBlock):
            kept = (np.abs(event.times - start - TROUBLE - 1) > 1) | (trouble != "IMU gap")
            if kept.any():
                yield ImuBlock(*(part[kept] for part in event))
        elif isinstance(event, GnssFix) and TUNNEL[0] <= event.time - start < TUNNEL[1]:
            if trouble == "frozen" and last_fix:
                yield replace(last_fix, time=event.time)
        elif (
            isinstance(event, Speed) and trouble == "dead speed" and abs(event.time - start - TUNNEL[0]) < 10
        ):
            yield replace(event, speed=0.0)
        else:
            last_fix = event if isinstance(event, GnssFix) else last_fix
            yield event


def drive(rig: str, trouble: str, seed: int, values: dict[str, Any]) -> Trip:
    random = np.random.default_rng([seed, list(RIGS).index(rig), TROUBLES.index(trouble)])
    scenario = _scenario(rig, trouble, random)
    simulated = simulate(scenario, int(random.integers(2**31)))
    start = simulated.start_time
    navigator = Navigator(Settings().with_values({"output.point": "antenna", "input.max_delay": 0} | values))
    every = solutions(navigator, _troubled(simulated.events(), start, trouble))
    track = [solution for solution in every if solution.time > start + TROUBLE]
    times = np.array([solution.time for solution in track])
    truth = simulated.motion(times, "antenna").position_e
    level = np.array(enu_axes_at(truth[0]))[:2]
    error = np.linalg.norm(([solution.position_e for solution in track] - truth) @ level.T, axis=1)
    tunnel = simulated.motion(start + np.arange(*TUNNEL)).speed.sum()
    assert scenario.fixes is not None
    allowed = (6 if scenario.fixes.fix_type is FixType.SINGLE else 3) + tunnel * (
        0.01 if scenario.speed else 0.03
    )
    beyond = np.sum(error > [solution.protection_level for solution in track]) * np.median(np.diff(times))
    doubt = max(solution.pose_covariance[5, 5] for solution in track if solution.time > start + TROUBLE + 10)
    return Trip(rig, trouble, error.max(), error.max() > allowed, beyond > 1, doubt > math.radians(10) ** 2)


def _show(trips: list[Trip]) -> None:
    print(
        "| Trips | Count | Failed | Far | Misled | Lost | Median error | Worst error |\n" + "|---" * 8 + "|"
    )
    for name in (*RIGS, *TROUBLES, "all"):
        if group := [trip for trip in trips if name in (trip.rig, trip.trouble, "all")]:
            counts = [
                sum(getattr(trip, key) for trip in group) for key in ("failed", "far", "misled", "lost")
            ]
            errors = [trip.worst for trip in group]
            cells = name, len(group), *counts, f"{np.median(errors):.1f}", f"{max(errors):.1f}"
            print("| " + " | ".join(map(str, cells)) + " |")


@click.command(help=__doc__)
@click.option("--seed", default=0, show_default=True)
@click.option("--repeat", default=4, show_default=True, help="Trips of each rig with each trouble.")
@click.option("--quick", is_flag=True, help="Only two rigs with each trouble, once.")
@click.option("--estimator", type=click.Choice(["ekf", "epf"]), default="ekf", show_default=True)
def main(seed: int, repeat: int, quick: bool, estimator: str) -> None:
    kinds = list(itertools.product(RIGS, TROUBLES, range(seed, seed + repeat)))
    if quick:
        rigs = itertools.cycle(RIGS)
        kinds = [(next(rigs), trouble, seed) for trouble in TROUBLES for _ in range(2)]
    with ProcessPoolExecutor() as pool:
        trips = list(pool.map(drive, *zip(*kinds, strict=True), itertools.repeat({"estimator": estimator})))
    _show(trips)
    failed, misled = np.mean([(trip.failed, trip.misled) for trip in trips], axis=0)
    is_lost = any(trip.lost or trip.worst > WORST for trip in trips)
    sys.exit(bool(failed > MOST_FAILED or misled > MOST_MISLED or is_lost))


if __name__ == "__main__":
    main()
