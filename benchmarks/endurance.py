"""Feed the engine a simulated day with a fault every few minutes, and check that it takes no harm."""

import math
import resource
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import click
import numpy as np

from gnss_ins_fusion import GnssFix, Navigator, Observations, Odometry, Pressure, Settings, Speed
from gnss_ins_fusion.formats.events import ImuBlock
from gnss_ins_fusion.gnss.ephemeris import Broadcast
from gnss_ins_fusion.gnss.signals import System
from gnss_ins_fusion.gps_time import from_week
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.manoeuvres import TOWN, accelerate, brake, cruise, stand, turn
from gnss_ins_fusion.simulation.scenario import BaroModel, FixModel, ImuModel, RawModel, Scenario

SENSORS: dict[str, Any] = {"imu": ImuBlock, "gnss": (GnssFix, Observations), "speed": Speed, "baro": Pressure}
FAULTS = (*(f"{name} stops" for name in SENSORS), "NaN", "burst", "false fixes", "clock leaps", "clock falls")
SPACING = 400.0  # s from one fault to the next
RECOVERED = {"lc": 0.5, "tc": 6.0}  # m, with RTK fixes and with signals alone
RECOVERY = 10.0  # s after the fault by which the error must be below that
JUMP = 0.5  # m beyond the way that the vehicle can have driven
GROWTH = 20.0  # MB

_COUNTRY = (
    accelerate(25, 20),
    turn(0.4, 40),  # undoes the town's turns, so that the day leads away and not in a circle
    *[cruise(200), turn(0.5, 40), cruise(60), turn(-0.5, 40)] * 9,
    brake(20),
)
_TWO_HOURS = (*TOWN, *_COUNTRY, stand(3800))


class Fault(NamedTuple):
    kind: str
    start: float
    end: float
    size: float


def spoiled(events: Iterator[Any], faults: list[Fault]) -> Iterator[tuple[Any, float]]:
    """Each event as it arrives, with the offset of the clock that stamped it."""
    upcoming, held, offset = list(faults), [], 0.0
    for event in events:
        if isinstance(event, Broadcast):
            yield event, offset
            continue
        time = event.times[0] if isinstance(event, ImuBlock) else event.time
        if upcoming and time >= upcoming[0].end:
            kind, _, _, size = upcoming.pop(0)
            offset += {"clock leaps": 2, "clock falls": -2}.get(kind, 0) * 100**size
        kind, start, _, size = upcoming[0] if upcoming else Fault("", math.inf, 0, 0)
        if time >= start:
            if isinstance(event, SENSORS.get(kind.removesuffix(" stops"), ())):
                continue
            if kind == "NaN" and int(time * 10) % 3 == 0:
                event = _with_nan(event)
            if kind == "false fixes" and isinstance(event, GnssFix):
                event = replace(event, position_e=event.position_e + 30**size)
            if kind == "false fixes" and isinstance(event, Observations):
                event = _with_ranges(event, 30**size * np.sin(np.arange(len(event.signals))))
        is_block = isinstance(event, ImuBlock)
        event = event._replace(times=event.times + offset) if is_block else replace(event, time=time + offset)
        held.append((event, offset))
        if not (kind == "burst" and time >= start):
            yield from held
            held = []


def _with_ranges(epoch: Observations, error: Any) -> Observations:
    signals = epoch.signals.copy()
    signals["pseudorange"] += error
    return replace(epoch, signals=signals)


def _with_nan(event: Any) -> Any:
    if isinstance(event, Observations):
        return _with_ranges(event, math.nan)
    if isinstance(event, ImuBlock):
        return event._replace(
            angular_rates=event.angular_rates * np.where(event.times % 1 < 0.05, np.nan, 1)[:, None]
        )
    name = {GnssFix: "position_e", Speed: "speed", Pressure: "pressure"}[type(event)]
    return replace(event, **{name: getattr(event, name) * math.nan})


def _megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


@click.command(help=__doc__)
@click.option("--hours", default=24, show_default=True)
@click.option("--seed", default=0, show_default=True)
@click.option("--mode", type=click.Choice(["lc", "tc"]), default="lc", show_default=True)
def main(hours: int, seed: int, mode: str) -> None:
    start, generator = from_week(2351, -1800.0 * hours), np.random.default_rng(seed)
    sensors: dict[str, Any] = {
        "imu": ImuModel(rate=50.0),
        "fixes": FixModel(rate=2.0),
        "baro": BaroModel(rate=2.0),
    }
    if mode == "tc":
        sensors |= {"fixes": None, "raw": RawModel(systems=(System.GPS, System.GALILEO))}
    drive = simulate(Scenario(_TWO_HOURS * (hours // 2), start_time=start, **sensors), seed)
    faults = [
        Fault(str(generator.choice(FAULTS)), time, time + generator.uniform(1, 40), generator.random())
        for time in np.arange(start + SPACING, start + drive.duration - SPACING, SPACING).tolist()
    ]
    navigator, before = Navigator(Settings().with_values({"output.point": "antenna", "mode": mode})), None
    track, jump, early = np.full((int(drive.duration) + 1, 4), np.nan), 0.0, 0.0
    for event, offset in spoiled(drive.events(), faults):
        navigator.add_imu_block(*event) if isinstance(event, ImuBlock) else navigator.add(event)
        if (
            not isinstance(event, Speed | GnssFix | Observations)
            or (odometry := navigator.odometry()) is None
        ):
            continue
        jump, before = max(jump, _jump(before, odometry)), odometry
        if not isinstance(event, Speed) and (solution := navigator.solution()):
            if not np.isfinite([solution.protection_level, *solution.position_e, *odometry.position_o]).all():
                sys.exit(f"NaN at {event.time - offset - start:.0f} s")
            track[int(event.time - offset - start)] = solution.time - offset, *solution.position_e
            early = early or (event.time - offset - start > 7200) * _megabytes()
    growth = _megabytes() - (early or _megabytes())

    recoveries = defaultdict(list)
    for kind, _, end, _ in faults:
        times = np.arange(math.ceil(end - start), end - start + 60, dtype=int)
        times = np.array(
            [t for t in times if not any(a <= start + t < b + RECOVERY for a, b in drive.outages)]
        )
        rows = track[times]
        truth = drive.motion(np.where(np.abs(rows[:, 0] - start - times) < 2, rows[:, 0], start), "antenna")
        wrong = ~(np.linalg.norm(rows[:, 1:] - truth.position_e, axis=1) < RECOVERED[mode])
        recoveries[kind].append(times[wrong].max() + 1 + start - end if wrong.any() else 0.0)
    for kind, spans in sorted(recoveries.items()):
        print(f"{kind:14}{len(spans):4} times; within {RECOVERED[mode]} m again in {max(spans):4.1f} s")
    distance = math.dist(track[5, 1:], track[-5, 1:])
    print(f"{drive.duration / 3600:.1f} h, ending {distance / 1e3:.0f} km from the start")
    print(f"Largest jump in odom {jump:.2f} m; memory grew by {growth:.1f} MB after the second hour")
    sys.exit(not (jump <= JUMP and growth <= GROWTH and max(map(max, recoveries.values())) <= RECOVERY))


def _jump(before: Odometry | None, after: Odometry) -> float:
    """A clock that steps says nothing of the time that has passed, which is at most 2 s between two looks."""
    if before is None:
        return 0.0
    speed = max(np.linalg.norm(odometry.velocity_v) for odometry in (before, after))
    elapsed = after.time - before.time
    return math.dist(before.position_o, after.position_o) - speed * (elapsed if elapsed >= 0 else 2.0)


if __name__ == "__main__":
    main()
