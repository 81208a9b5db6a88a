"""Tables 2 and 3 of the paper on the extended particle filter: in the open, and under a bridge."""

import dataclasses
import math
from collections.abc import Iterable, Iterator

import numpy as np

from gnss_ins_fusion.analysis.experiments import methods
from gnss_ins_fusion.analysis.experiments.results import Claim, Result, Runner, Table, panels, shade
from gnss_ins_fusion.analysis.experiments.textbook import textbook
from gnss_ins_fusion.earth import enu_axes_at
from gnss_ins_fusion.formats.events import Event
from gnss_ins_fusion.formats.results.trajectory import Track
from gnss_ins_fusion.measurements import FixType, GnssFix
from gnss_ins_fusion.simulation import scenario as models
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.manoeuvres import TOWN
from gnss_ins_fusion.vectors import Array

_OPEN, _BRIDGE = slice(50, 80), slice(80, 122)  # s
_SPELL = 3  # s for which a type of fix and its reflection last
_SHARES = {FixType.SINGLE: 0.57, FixType.FLOAT: 0.20, None: 0.23}  # from the paper's text
_REFLECTION_SIZES = {FixType.SINGLE: 2.5, FixType.FLOAT: 0.8}  # m: the scale of a Student distribution
_REFLECTION_TAIL = 3  # its degrees of freedom
_SCENARIO = models.Scenario(TOWN[:17], rig=methods.ONE_POINT, imu=models.ImuModel(rate=50), baro=None)
_GNSS, _PLAIN, _EPF, _ROBUST, _AIDED = "GNSS", "Textbook EKF", "EPF", "Robust EKF", "Robust EKF, vehicle aids"
# The largest error, the mean and the standard deviation. Under the bridge, GNSS is the paper's single point.
_PAPER = {
    "In the open": {_GNSS: (0.72, 0.03, 0.026), _PLAIN: (0.81, 0.04, 0.035), _EPF: (0.71, 0.04, 0.032)},
    "Under the bridge": {_GNSS: (20.6, 4.65, 5.56), _PLAIN: (10.53, 2.401, 3.403), _EPF: (1.53, 1.24, 1.34)},
}


def conduct(run: Runner, trials: int) -> Result:
    results = run(_trial, range(trials))
    misses = {name: methods.level(values) for name, values in methods.stacked(results).items()}
    tables = []
    for (place, paper), seconds in zip(_PAPER.items(), (_OPEN, _BRIDGE), strict=True):
        rows = [(name, *_figures(m[:, seconds]), *paper.get(name, [None] * 3)) for name, m in misses.items()]
        titles = ("Method", "Available", "Mean max", "Mean", "Std", "Paper: max", "Paper: mean", "Paper: std")
        caption = f"{place}: horizontal error in m over {len(results)} simulated trials"
        tables.append(Table(caption, titles, rows))

    figure, (over_time, spread) = panels("Median of the trials", "All errors under the bridge")
    for name, values in misses.items():
        over_time.semilogy(methods.median(values, 0), label=name, lw=1.2)
        ordered = np.sort(values[:, _BRIDGE][np.isfinite(values[:, _BRIDGE])])
        spread.semilogx(ordered, np.linspace(0, 100, len(ordered)))
    shade(over_time, [(_BRIDGE.start, _BRIDGE.stop)])
    over_time.set(xlabel="Time (s); shaded: the bridge", ylabel="Horizontal error (m)", xlim=_OPEN.start)
    over_time.legend(fontsize=8)
    spread.set(xlabel="Horizontal error (m)", ylabel="Share below (%)", xlim=0.03)

    std = {name: float(np.nanstd(values[:, _BRIDGE])) for name, values in misses.items()}
    claims = [
        Claim("The EPF spreads less than the textbook EKF", std[_PLAIN], std[_EPF]),
        Claim("It does so by the paper's factor of 2.5", std[_PLAIN], std[_EPF], 2.5),
        Claim(
            "Particles are the cause: it also beats the robust EKF by a tenth", std[_ROBUST], std[_EPF], 1.1
        ),
    ]
    return Result("EKF against EPF under a bridge", tables, claims, figure)


def _figures(misses: Array) -> tuple[str, float, float, float]:
    largest = np.nanmax(misses, axis=1).mean()
    return f"{np.isfinite(misses).mean():.0%}", largest, float(np.nanmean(misses)), float(np.nanstd(misses))


def _trial(seed: int) -> dict[str, Array]:
    random, starts = np.random.default_rng(seed), range(_BRIDGE.start, _BRIDGE.stop, _SPELL)
    kinds = [list(_SHARES)[i] for i in random.choice(len(_SHARES), len(starts), p=list(_SHARES.values()))]
    spells = [models.OtherFixes(a, a + _SPELL, kind) for a, kind in zip(starts, kinds, strict=True)]
    fixes = models.FixModel(rate=1, with_velocity=False, other_spells=spells)
    drive, mounting = (
        simulate(dataclasses.replace(_SCENARIO, fixes=fixes), seed),
        methods.ONE_POINT.settings(),
    )
    reflections = random.standard_t(_REFLECTION_TAIL, (len(starts), 3))
    events = list(_reflected(drive.events(), drive.start_time + _BRIDGE.start, reflections))
    tracks = {
        _GNSS: Track.from_fixes(event for event in events if isinstance(event, GnssFix)),
        _PLAIN: textbook(drive, events),
        _EPF: methods.fused(events, mounting | methods.UNAIDED | {"estimator": "epf", "epf.seed": seed}),
        _ROBUST: methods.fused(events, mounting | methods.UNAIDED),
        _AIDED: methods.fused(events, mounting),
    }
    return methods.each_second(drive, tracks)


def _reflected(events: Iterable[Event], since: float, reflections: Array) -> Iterator[Event]:
    """Add errors of which the receiver's sigmas know nothing."""
    for event in events:
        if (
            isinstance(event, GnssFix)
            and event.position_e is not None
            and event.fix_type in _REFLECTION_SIZES
        ):
            error_n = (
                reflections[math.floor((event.time - since) / _SPELL)] * _REFLECTION_SIZES[event.fix_type]
            )
            event = dataclasses.replace(
                event, position_e=event.position_e + error_n @ enu_axes_at(event.position_e)
            )
        yield event
