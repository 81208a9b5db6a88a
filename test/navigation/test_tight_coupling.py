import math
from dataclasses import replace

import numpy as np
import pytest
from support.engine_runs import BLOCK, START, changing, run, settings_with, spoofed, without

from gnss_ins_fusion import FixType, Navigator, Observations
from gnss_ins_fusion.gnss.ephemeris import Broadcast
from gnss_ins_fusion.gnss.signals import System
from gnss_ins_fusion.gnss.sky import Sky
from gnss_ins_fusion.gnss.view import select
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.manoeuvres import stand
from gnss_ins_fusion.simulation.scenario import Canyon, FewSatellites, FixModel, ImuModel, RawModel, Scenario

TC, CODE = {"mode": "tc"}, {"mode": "tc", "tc.carrier_phase": False}
BASE = (800.0, -600.0, 10.0)


def raw(manoeuvres=START, **model):
    model = RawModel(**{"systems": (System.GPS, System.GALILEO), **model})
    return Scenario(manoeuvres, imu=ImuModel(rate=50.0), fixes=None, raw=model)


def test_errors_are_as_large_as_it_says():
    runs = [run(raw(), TC, seed=seed) for seed in range(8)]
    ratios = np.vstack([(r.error / r.sigma[:, :3])[r.between(15)] for r in runs])
    assert 0.3 < np.sqrt(np.mean(ratios**2)) < 1.3
    assert max(r.worst(15) for r in runs) < 3
    assert runs[0].status.mode == "tc" and len(runs[0].status.satellites) > 10


def test_standing_does_not_average_lasting_errors_away():
    result = run(raw([stand(60)], rate=5.0), CODE)
    assert result.sigma[-1, 0] > result.sigma[5, 0] / 2  # white noise would shrink it tenfold


def test_observations_alone_feed_loose_coupling():
    result = run(raw())
    assert result.status.mode == "lc" and result.status.aids["velocity"].counts["used"] > 40
    assert result.worst(15) < 3


@pytest.mark.parametrize("count", [1, 3])
def test_a_few_satellites_are_better_than_none(count):
    scenario = replace(raw(START + BLOCK, few_satellite_spells=[FewSatellites(50, 90, count)]), speed=None)
    tight, none = (
        run(scenario, TC | {"nhc.enabled": False}),
        run(scenario, TC | {"nhc.enabled": False}, edit=without(Observations, 50)),
    )
    assert tight.status.aids["pseudorange"].counts["used"] > 85
    assert tight.sigma[890, :3].sum() < none.sigma[890, :3].sum() * (1.0 if count == 1 else 0.6)
    assert tight.distance[890] < 3 * math.hypot(*tight.sigma[890, :2])


def test_clock_jumps_are_repaired():
    steady, jumping = (
        run(raw(clock_steps=steps), CODE) for steps in ((), [(20, 1e-3), (30, -7e-3), (40, 2e-7)])
    )
    assert jumping.status.aids["pseudorange"].counts["rejected"] == 0
    assert np.abs(jumping.error - steady.error)[jumping.between(15)].max() < 0.3


def test_every_weighting_works_and_the_robust_ones_see_through_a_canyon():
    scenario = raw(START + BLOCK, canyon_spells=[Canyon(30, 90)])
    methods = ("classical", "iae", "mls", "windowed", "mixture")
    errors = {method: run(scenario, CODE | {"tc.weighting": method}).rms(30) for method in methods}
    assert max(errors.values()) < 15 and len(set(errors.values())) == 5
    assert (
        errors["mixture"] < 3 and max(errors["iae"], errors["mls"], errors["mixture"]) < errors["classical"]
    )


def test_masks_and_the_cap_choose_the_satellites():
    drive, sky = simulate(Scenario([stand(1)], raw=RawModel())), Sky()
    for broadcast in drive.broadcasts():
        sky.add(broadcast)
    rows = sky.reduce(next(drive.rover.epochs()), drive.motion(drive.start_time, "antenna").position_e[0])

    def chosen(**values):
        return select(rows, settings_with({"tc": values}).tc)[0]

    def dilution(some):
        first = np.unique(some["satellite"], return_index=True)[1]
        design = np.c_[some["line_of_sight_e"][first], np.ones(len(first))]
        return np.trace(np.linalg.inv(design.T @ design))

    assert 0 < len(chosen(elevation_mask_deg=40)) == np.sum(rows["elevation"] >= math.radians(40)) < len(rows)
    assert 0 < len(chosen(cn0_mask=42)) == np.sum(rows["cn0"] >= 42) < len(rows)
    six, generator = chosen(max_satellites=6), np.random.default_rng(0)
    assert len(set(six["satellite"])) == 6 and len(six) == 12
    others = [generator.choice(np.unique(rows["satellite"]), 6, replace=False) for _ in range(50)]
    assert dilution(six) < np.percentile(
        [dilution(rows[np.isin(rows["satellite"], some)]) for some in others], 15
    )


def test_a_base_station_takes_the_satellites_errors_away():
    alone, corrected = (run(raw(satellite_error=3.0, base_offset_n=base), CODE) for base in (None, BASE))
    assert corrected.rms(15) < min(0.6, alone.rms(15) / 2)


def test_the_carrier_phase_makes_the_track_smooth_in_spite_of_slips():
    def roughness(settings):
        result = run(replace(raw(START + BLOCK, slip_rate=0.02, satellite_error=0.1), speed=None), settings)
        return np.median(np.abs(np.diff(result.error[result.between(30), :2][::50], axis=0)))

    assert roughness(TC) < 0.7 * roughness(CODE)


@pytest.mark.parametrize("seed", range(3))
def test_rtk_fixes_and_fixes_again_within_three_seconds_of_a_bridge(seed):
    result = run(
        replace(raw(START + BLOCK[:4], base_offset_n=BASE, slip_rate=0.005), outages=[(45, 55)]),
        TC,
        seed=seed,
    )
    epochs = np.abs(result.times - result.times.round()) < 0.01
    assert result.distance[epochs & (result.between(20, 45) | result.between(58))].max() < 0.03
    assert result.sigma[result.between(58), :2].max() < 0.06
    assert result.status.aids["rtk"].last.weight > 0.5


def test_it_falls_back_to_the_fixes_and_says_so():
    scenario = replace(raw(), fixes=FixModel(fix_type=FixType.SINGLE))
    blind = run(scenario, TC, edit=lambda events, _: (e for e in events if not isinstance(e, Broadcast)))
    assert (
        blind.status.mode == "lc"
        and blind.status.waiting_for.startswith("ephemerides")
        and blind.worst(15) < 5
    )
    result = run(scenario, TC, edit=without(Observations, 20, 35), watch=Navigator.status)
    assert [result.status_at(time).mode for time in (18, 30, 40)] == ["tc", "lc", "tc"]
    assert result.status_at(30).waiting_for.startswith("raw observations") and result.worst(15) < 5


def test_the_mode_changes_without_a_jump_in_odom():
    def switch(navigator):
        odometry = navigator.odometry()
        navigator.configure(settings_with({"mode": "tc" if odometry.time // 12 % 2 else "lc"}))
        return odometry

    result = run(replace(raw(), fixes=FixModel()), watch=switch)
    steps = np.linalg.norm(np.diff([odometry.position_o for odometry in result.statuses], axis=0), axis=1)
    assert np.abs(np.diff(steps))[result.between(12)[2:]].max() < 0.05
    assert min(result.status.aids[name].counts["used"] for name in ("position", "pseudorange")) > 20
    assert result.worst(12) < 2


def test_a_jump_of_all_signals_is_flagged_and_not_followed():
    scenario = raw(START + BLOCK * 2)
    result = run(scenario, TC, edit=spoofed(scenario, 80, 115, 5e-6), watch=Navigator.status)
    assert [result.status_at(time).gnss_contradicted for time in (78, 85, 113, 120)] == [
        False,
        True,
        True,
        False,
    ]
    assert result.worst(70) < 3


def test_it_leaves_a_wrong_start():
    scenario = raw(START + BLOCK)
    result = run(scenario, TC, edit=spoofed(scenario, 0, 30, 1e-5))
    assert result.worst(25, 30) > 50 and result.worst(40) < 3


def test_nonsense_in_the_signals_does_no_harm():
    generator = np.random.default_rng(0)

    def spoil(epoch, time):
        signals = epoch.signals.copy()
        for name in ("pseudorange", "phase", "doppler", "cn0"):
            row = generator.integers(len(signals))
            signals[name][row] = generator.choice([np.nan, np.inf, 0.0, -1e300, signals[name][row] + 5e3])
        return replace(epoch, signals=signals[: 0 if 30 < time < 32 else None])

    result = run(raw(), TC, edit=changing(Observations, spoil))
    assert result.worst(15) < 3 and not result.status.faults
