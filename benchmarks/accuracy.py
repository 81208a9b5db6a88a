"""Print the tables of docs/accuracy.md. DRIVES is a folder that holds the drives of its first table."""

import itertools
import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
from scipy.spatial.transform import Rotation

from gnss_ins_fusion import FixType, GnssFix, Navigator, Observations, Settings, Speed
from gnss_ins_fusion.analysis.metrics import Metrics, compare
from gnss_ins_fusion.analysis.offline import solutions
from gnss_ins_fusion.earth import enu_axes_at
from gnss_ins_fusion.formats.events import Event, ImuBlock, merge, timed
from gnss_ins_fusion.formats.opening import open_drive
from gnss_ins_fusion.formats.results.trajectory import Track
from gnss_ins_fusion.gnss.ephemeris import Broadcast
from gnss_ins_fusion.navigation.smoother import Scout, Smoother
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.manoeuvres import accelerate, cruise, stand, turn
from gnss_ins_fusion.simulation.scenario import FixModel, Scenario


class Case(NamedTuple):
    drive: str
    mode: str
    source: str  # "fixes", "positions" for these alone at 1 Hz, "rover", "base" for both receivers, or "all"
    outages: tuple[float, float, float] | None = None  # the first's start, their length and their period
    warm_up: float = 60.0  # s that are not scored


CASES = {
    "tokyo-lc": Case("tokyo", "lc", "fixes"),
    "tokyo-outage": Case("tokyo", "lc", "fixes", (300, 60, 150)),
    "colorado-outage": Case("colorado", "lc", "fixes", (150, 30, 75)),
    "tokyo-spp-lc": Case("tokyo", "lc", "rover"),
    "tokyo-tc": Case("tokyo", "tc", "rover"),
    "tokyo-tc-base": Case("tokyo", "tc", "base"),
    "hongkong-tc": Case("hongkong", "tc", "rover"),
    "tokyo-auto": Case("tokyo", "auto", "all"),
    "comma-lc": Case("comma", "lc", "fixes", None, 10),
    "comma-outage": Case("comma", "lc", "fixes", (30, 29, 99)),
    "comma-phone-lc": Case("comma-phone", "lc", "fixes", None, 10),
    "comma-phone-outage": Case("comma-phone", "lc", "fixes", (30, 29, 99)),
    "beijing-0303-lc": Case("beijing-0303", "lc", "fixes"),
    "beijing-0327-lc": Case("beijing-0327", "lc", "fixes"),
    "beijing-0327-positions": Case("beijing-0327", "lc", "positions"),
    "beijing-0303-outage": Case("beijing-0303", "lc", "fixes", (120, 30, 75)),
    "beijing-0320-outage": Case("beijing-0320", "lc", "fixes", (120, 30, 75)),
    "beijing-0327-outage": Case("beijing-0327", "lc", "fixes", (120, 30, 75)),
    "beijing-0922-outage": Case("beijing-0922", "lc", "fixes", (80, 30, 60)),
    "sweden-outage": Case("sweden", "lc", "fixes", (90, 30, 60)),
    "dresden-outage": Case("dresden", "lc", "fixes", (70, 30, 55)),
    "rover-outage": Case("rover", "lc", "fixes", (120, 30, 75)),
}
_KEPT = {"positions": {"fixes"}, "base": {"rover", "base"}, "all": {"fixes", "rover", "base"}}
ABLATIONS = [
    {},
    *({f"{aid}.enabled": False} for aid in ("odometer", "nhc", "zupt", "zaru", "baro")),
    {"gnss.use_velocity": False},
    {"estimator": "epf"},
    {"tc.carrier_phase": False},
    *({"tc.weighting": name} for name in ("classical", "iae", "mls", "windowed")),
]


@cache
def recording(folder: Path) -> tuple[list[Event], Track]:
    drive = open_drive(folder)
    truth = drive.truth()
    assert truth is not None
    return list(drive.events()), truth


def _source(event: Event) -> str:
    if isinstance(event, Observations):
        return "rover" if event.station_position_e is None else "base"
    return "fixes" if isinstance(event, GnssFix) else "rover" if isinstance(event, Broadcast) else ""


def track_of(events: list[Event], values: dict[str, Any]) -> Track:
    settings = Settings().with_values({"output.point": "antenna", "input.max_delay": 0.0} | values)
    if not settings.smoother.enabled:
        return Track.from_solutions(solutions(Navigator(settings), events))
    scout = Scout(settings)
    any(scout.has_seen_enough() for _ in solutions(scout, events))
    with closing(Smoother(settings, None, scout.hindsight)) as smoother:
        all(solutions(smoother, events))
        return Track.from_solutions(row[0] for row in smoother.smoothed())


def score(drives: Path, case: Case, values: dict[str, Any], spoil: Any = list) -> Metrics:
    events, truth = recording(drives / case.drive)
    wanted = {"", *_KEPT.get(case.source, {case.source})}
    events = [event for event in events if _source(event) in wanted]
    blocks = [event for event in events if isinstance(event, ImuBlock)]
    start, end, outages = blocks[0].times[0], blocks[-1].times[-1], []
    if case.source == "positions":
        last = {int(event.time): event for event in events if isinstance(event, GnssFix)}
        events = [e for e in events if not isinstance(e, GnssFix) or last[int(e.time)] is e]
        values = values | {"gnss.use_velocity": False}
    if case.source in ("rover", "base"):
        end = min(end, max(e.time for e in events if isinstance(e, Observations) and _source(e) == "rover"))
        events = list(itertools.takewhile(lambda e: getattr(e, "time", 0) < end + 1, events))
    if case.outages:
        first, length, period = case.outages
        outages = [(time, time + length) for time in np.arange(start + first, end - length, period)]
        events = [e for e in events if not (_source(e) and any(a <= e.time < b for a, b in outages))]
    track = track_of(spoil(events), {"mode": case.mode} | values)
    return compare(track, truth, spans=outages or [(start + case.warm_up, end - 0.25)], outages=outages)


def _row(*cells: Any) -> None:
    texts = (f"{c:.2f}" if isinstance(c, float) else "" if c is None else str(c) for c in cells)
    print("| " + " | ".join(texts) + " |", flush=True)


def _head(*cells: str) -> None:
    print()
    _row(*cells)
    print("|" + "---|" * len(cells))


def _main_figure(metrics: Metrics) -> float | None:
    return metrics.drift or metrics.rms


def cases(drives: Path) -> None:
    _head("Case", "RMS", "p95", "Max", "Drift", "In 95%", "In HPL", "Median HPL", "Smoothed")
    for name, case in CASES.items():
        m, smoothed = score(drives, case, {}), score(drives, case, {"smoother.enabled": True})
        assert min(m.availability, smoothed.availability) > 0.99
        shares = f"{m.inside_95:.1%}", f"{m.inside_hpl:.1%}"
        _row(name, m.rms, m.p95, m.max, m.drift, *shares, m.median_hpl, _main_figure(smoothed))


def ablation(drives: Path) -> None:
    names = ["tokyo-outage", "colorado-outage", "tokyo-tc", "tokyo-tc-base", "hongkong-tc"]
    _head("Change", *names)
    for values in ABLATIONS:
        title = "".join(f"`{key}={str(value).lower()}`" for key, value in values.items()) or "none"
        only = "tc" if "tc." in title else "lc" if "epf" in title else ""
        chosen = (CASES[name] if only in ("", CASES[name].mode) else None for name in names)
        _row(title, *(case and _main_figure(score(drives, case, values)) for case in chosen))


def mounting(drives: Path) -> None:
    """The IMU turned at random and its stamps shifted, and the speed 5% too high."""
    _head("Roll, pitch, yaw of the IMU", "Stamps", "Drift")
    for seed, shift in enumerate((0.2, -0.2, 0.2, 0.5, -0.5)):
        turned = Rotation.random(random_state=seed)

        def spoil(events: list[Event], turned: Rotation = turned, shift: float = shift) -> list[Event]:
            blocks = [e for e in events if isinstance(e, ImuBlock)]
            times, forces, rates = map(np.concatenate, zip(*blocks, strict=True))
            imu = ImuBlock(times + shift, turned.inv().apply(forces), turned.inv().apply(rates))
            rest = (e for e in events if not isinstance(e, ImuBlock))
            return list(
                merge(
                    [imu], [timed(Speed(e.time, e.speed * 1.05) if isinstance(e, Speed) else e for e in rest)]
                )
            )

        angles = ", ".join(f"{angle:.0f}°" for angle in turned.as_euler("xyz", degrees=True))
        _row(angles, f"{shift:+} s", score(drives, CASES["tokyo-outage"], {}, spoil).drift)


def pull_off(_: Path) -> None:
    """Simulated: after 150 s, position and velocity of all fixes are drawn away for a minute."""
    block = (cruise(12), accelerate(7, 4), turn(1.5, 7), accelerate(13, 5), cruise(12), turn(-1.0, 10))
    _head("Fixes", "Pull, m/s", "Flagged, of 8", "Largest error")
    for fix_type, rates in ((FixType.FIXED, (0.2, 0.5)), (FixType.SINGLE, (0.5, 1.0, 2.0))):
        scenario = Scenario((stand(2), accelerate(13, 8), *block * 4), fixes=FixModel(fix_type=fix_type))
        for rate in rates:
            flagged, worst = zip(*(_pulled(scenario, rate, seed) for seed in range(8)), strict=True)
            _row(fix_type.name.lower(), rate, sum(flagged), max(worst))


def _pulled(scenario: Scenario, rate: float, seed: int) -> tuple[bool, float]:
    drive, direction = (
        simulate(scenario, seed),
        (math.cos(seed * math.pi / 4), math.sin(seed * math.pi / 4), 0),
    )
    start, navigator = drive.start_time + 150, Navigator(Settings().with_values({"output.point": "antenna"}))

    def events() -> Iterator[Event]:
        for event in drive.events():
            if isinstance(event, GnssFix) and event.time > start:
                pull = rate * np.dot(direction, enu_axes_at(event.position_e))
                place = event.position_e + pull * (event.time - start)
                event = replace(event, position_e=place, velocity_e=event.velocity_e + pull)
            yield event

    track, flagged = [], False
    for solution in solutions(navigator, events()):
        track.append(solution)
        flagged = flagged or (solution.time > start and navigator.status().gnss_contradicted)
    return flagged, compare(Track.from_solutions(track), drive.truth(), spans=[(start, math.inf)]).max or 0.0


TABLES = {table.__name__: table for table in (cases, ablation, mounting, pull_off)}


@click.command(help=__doc__)
@click.argument("drives", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("tables", nargs=-1, type=click.Choice(list(TABLES)))
def main(drives: Path, tables: tuple[str, ...]) -> None:
    for name in tables or TABLES:
        TABLES[name](drives)


if __name__ == "__main__":
    main()
