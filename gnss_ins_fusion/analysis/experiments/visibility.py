"""The TIMON paper's three simulations: open sky, four satellites, and two or three."""

import math
from dataclasses import replace

from gnss_ins_fusion.analysis.experiments import methods
from gnss_ins_fusion.analysis.experiments.results import Claim, Result, Runner, Table, panels, shade
from gnss_ins_fusion.analysis.experiments.textbook import textbook
from gnss_ins_fusion.formats.results.trajectory import Track
from gnss_ins_fusion.gnss.signals import System
from gnss_ins_fusion.measurements import GnssFix
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.manoeuvres import accelerate, cruise, stand, turn
from gnss_ins_fusion.simulation.scenario import PROTOTYPE_IMU, FewSatellites, RawModel, Scenario
from gnss_ins_fusion.vectors import Array

_LEAD_IN = 30  # s before the paper's time 0. Its filters are told their first state, and ours must find it.
_FROM, _TO = _LEAD_IN + 30, _LEAD_IN + 45
_QUARTER = math.pi / 2
_MANOEUVRES = (
    *(stand(2), accelerate(10, 8), turn(_QUARTER, 10), turn(-_QUARTER, 10)),
    *(accelerate(12, 5), cruise(5), turn(-_QUARTER, 12), cruise(9), turn(_QUARTER, 13), cruise(16)),
)
_CASES = {
    "Open sky": [],
    "Four satellites": [FewSatellites(_FROM, _TO, 4)],
    "Two or three satellites": [FewSatellites(_FROM, _TO, 3), FewSatellites(_FROM + 5, _TO - 5, 2)],
}
_METHODS = ("GNSS", "INS", "LC", "TC")
_PAPER = (
    "LC and TC alike, better than GNSS",
    "GNSS and LC degrade, TC less",
    "no GNSS; only TC stays bounded",
)
# The simulator's noise grows towards the horizon; these give the paper's 3 m and 0.05 m/s at 40 degrees.
_RAW = replace(
    RawModel(systems=[System.GPS], elevation_mask=math.radians(15), with_phase=False).perfect(),
    code_noise=2.35,
    rate_noise=0.039,
)
_SCENARIO = Scenario(
    _MANOEUVRES, rig=methods.ONE_POINT, imu=replace(PROTOTYPE_IMU, rate=50), fixes=None, speed=None, baro=None
)
_SETTINGS = methods.UNAIDED | methods.ONE_POINT.settings() | {"tc.weighting": "windowed"}


def conduct(run: Runner, trials: int) -> Result:
    results = run(_trial, range(trials))
    misses = {key: methods.level(found)[:, _LEAD_IN:] for key, found in methods.stacked(results).items()}
    window = slice(_FROM - _LEAD_IN, _TO - _LEAD_IN)
    cep = {key: methods.median(values[:, window]) for key, values in misses.items()}
    last = {key: methods.median(values[:, window.stop - 1]) for key, values in misses.items()}
    figure, axes = panels(*_CASES, sharey=True)
    for one, case in zip(axes, _CASES, strict=True):
        for method in _METHODS:
            one.semilogy(methods.median(misses[case, method], 0), label=method)
        shade(one, [(window.start, window.stop)] * bool(_CASES[case]))
        one.set(xlabel="Time (s)", ylim=(0.2, 1000))
    axes[0].set_ylabel("CEP (m)")
    axes[0].legend(ncol=2)

    rows = [
        (case, when, *(figures[case, method] for method in _METHODS), paper * (figures is cep))
        for case, paper in zip(_CASES, _PAPER, strict=True)
        for when, figures in (("30 to 45 s", cep), ("last second", last))
    ]
    clear, four, few = _CASES
    claims = [
        Claim("Open sky: LC is better than GNSS", cep[clear, "GNSS"], cep[clear, "LC"]),
        Claim("Open sky: TC is better than GNSS", cep[clear, "GNSS"], cep[clear, "TC"]),
        Claim("Four satellites: TC is better than LC", cep[four, "LC"], cep[four, "TC"]),
        Claim("Two or three: TC is better than LC in the end", last[few, "LC"], last[few, "TC"]),
        Claim(
            "Two or three: TC stays within twice its open-sky CEP", last[clear, "TC"], last[few, "TC"], 0.5
        ),
    ]
    caption = f"CEP in m over {len(results)} simulated trials. The paper has only plots."
    table = Table(caption, ("Sky", "When", *_METHODS, "Paper"), rows)
    return Result("Loose and tight coupling as satellites vanish", [table], claims, figure)


def _trial(seed: int) -> dict[tuple[str, str], Array]:
    found: dict[tuple[str, str], Array] = {}
    ins = None
    for case, spells in _CASES.items():
        raw = replace(_RAW, few_satellite_spells=[FewSatellites(0, math.inf, 7), *spells])
        drive = simulate(replace(_SCENARIO, raw=raw), seed)
        events = list(methods.single_frequency(drive.events()))
        solved = list(methods.with_fixes(events))
        ins = ins or textbook(drive, drive.imu.blocks(), _LEAD_IN)
        tracks = {
            "GNSS": Track.from_fixes(event for event in solved if isinstance(event, GnssFix)),
            "INS": ins,
            "LC": methods.fused(solved, _SETTINGS),
            "TC": methods.fused(events, _SETTINGS | {"mode": "tc"}),
        }
        found |= {(case, method): values for method, values in methods.each_second(drive, tracks).items()}
    return found
