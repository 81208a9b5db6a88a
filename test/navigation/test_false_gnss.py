"""False, frozen and absurd GNSS, and sensors that contradict the rest. All simulated."""

import math
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support.engine_runs import BLOCK, START, changing, run, smoothed, spoofed, without

from gnss_ins_fusion import FixType, GnssFix, Navigator, Speed
from gnss_ins_fusion.analysis.experiments import aiding
from gnss_ins_fusion.earth import geodetic_to_ecef
from gnss_ins_fusion.formats.events import ImuBlock
from gnss_ins_fusion.gnss.signals import System
from gnss_ins_fusion.navigation.hypotheses.tracks import Hypothesis, Tracks
from gnss_ins_fusion.simulation.manoeuvres import accelerate, brake, cruise, stand
from gnss_ins_fusion.simulation.scenario import (
    Canyon,
    FalseFixes,
    FixModel,
    ImuModel,
    OtherFixes,
    RawModel,
    Scenario,
)

TOWN = Scenario(START + BLOCK * 2, imu=ImuModel(rate=50.0))
LIGHT = replace(TOWN, manoeuvres=(*START, *BLOCK, brake(6), stand(20), accelerate(12, 6), *BLOCK))
REFLECTED = FalseFixes(98, 122, (9.0, -6.0, 5.0), FixType.FLOAT, 0.7)
RAW = RawModel(systems=(System.GPS, System.GALILEO))
POSITIONS = FixModel(1.0, with_velocity=False)


def is_bounded(result):
    return np.mean(result.distance <= [solution.protection_level for solution in result.track]) > 0.995


def test_the_quick_trips_hold():
    benchmark = Path(__file__).parents[2] / "benchmarks/trips.py"
    done = subprocess.run([sys.executable, benchmark, "--quick"], capture_output=True, text=True, check=False)
    assert done.returncode == 0 and "| all | 14 |" in done.stdout, done.stdout + done.stderr


@pytest.mark.parametrize("estimator", ["ekf", "epf"])
def test_a_reflection_at_a_red_light_costs_neither_place_nor_calibration(estimator):
    scenario = replace(LIGHT, fixes=FixModel(false_spells=[REFLECTED]), outages=[(130, 160)])
    result = run(scenario, {"estimator": estimator}, watch=lambda n: (n.status(), n.odometry()))
    before, after = (result.status_at(time)[0].calibration for time in (96, 129))
    assert result.worst(90, 125) < 1 and result.worst(125, 130) < 0.15 and result.worst(130) < 2
    assert all(after[name][1] < 1.2 * before[name][1] for name in ("mount_yaw", "gyro_bias_z", "speed_scale"))
    assert result.status_at(110)[0].gnss_contradicted and is_bounded(result)
    places = np.array([odometry.position_o for _, odometry in result.statuses])
    assert np.abs(np.diff(places, 2, axis=0))[result.between(20)[2:]].max() < 0.05


def test_the_bound_covers_both_stories_while_they_are_in_dispute():
    result = run(replace(LIGHT, fixes=FixModel(false_spells=[REFLECTED])))
    row = np.searchsorted(result.times, 110)
    assert result.track[row].protection_level > 10.8 and 3 * math.hypot(*result.sigma[row, :2]) > 10.7
    assert result.track[np.searchsorted(result.times, 135)].protection_level < 0.5


def test_the_smoother_leaves_a_reflection_out():
    result = smoothed(replace(LIGHT, fixes=FixModel(false_spells=[REFLECTED])), LIGHT.rig.settings())
    assert result.worst(90) < 0.4


@pytest.mark.parametrize("wheels", [True, False])
def test_good_fixes_are_taken_back_within_three_seconds(wheels):
    fixes = replace(POSITIONS, false_spells=[FalseFixes(90, 105, (20, 5, 0), FixType.FLOAT, 0.7)])
    result = run(replace(TOWN, fixes=fixes, speed=TOWN.speed if wheels else None))
    assert result.worst(90) < 3 and result.worst(108) < 0.3 and is_bounded(result)


@pytest.mark.parametrize("wheels", [True, False])
def test_a_frozen_fix_says_nothing_however_long_it_lasts(wheels):
    kept = []

    def freeze(fix, time):
        kept[:] = kept if time > 60 else [fix]
        return replace(kept[0], time=fix.time) if time < 150 else fix

    scenario = replace(TOWN, manoeuvres=START + BLOCK * 3, speed=TOWN.speed if wheels else None)
    result = run(scenario, edit=changing(GnssFix, freeze), watch=Navigator.status)
    assert result.worst(60) < 1.3 * run(replace(scenario, outages=[(60, 150)])).worst(60) + 0.5
    assert "repeats" in result.status_at(140).set_aside["position"] and not result.status.set_aside
    assert result.worst(154) < 0.15


@pytest.mark.parametrize("place", [(0.0, 0.0, 0.0), (0.1, -1.2, 100.0)])
def test_a_fix_in_another_part_of_the_world_never_moves_the_filter(place):
    def carry(fix, time):
        return (
            replace(fix, position_e=np.add(geodetic_to_ecef(*place), time * any(place)))
            if 60 < time < 110
            else fix
        )

    result = run(TOWN, edit=changing(GnssFix, carry))
    assert result.worst(20) < 4 and result.worst(114) < 0.15


def test_a_filter_that_has_run_away_by_kilometres_still_hears_the_fixes():
    def push(block, times):
        is_faulty = (times > 60) & (times < 80)
        return block._replace(specific_forces=block.specific_forces + np.outer(is_faulty, (0, 0, 30)))

    scenario = replace(TOWN, fixes=POSITIONS, speed=None, baro=None, outages=[(60, 80)])
    result = run(scenario, edit=changing(ImuBlock, push))
    assert np.abs(result.error).max() > 4000
    assert np.abs(result.error[result.between(110)]).max() < 1


def test_after_a_gap_in_the_imu_the_alignment_must_be_confirmed_again():
    def is_sure(navigator):
        return navigator._intake.engine().leader.is_sure

    scenario = replace(TOWN, manoeuvres=START + BLOCK * 3)
    result = run(scenario, edit=without(ImuBlock, 90, 92), watch=is_sure)
    assert [result.status_at(time) for time in (89, 115, 135)] == [True, False, True]


def test_a_parent_leads_for_its_copy_while_that_is_on_probation():
    tracks, headings = Tracks(None), SimpleNamespace(aligned=True)
    parent, other, copy = Hypothesis(headings, 2), Hypothesis(headings, 1), Hypothesis(headings, 3, 2, 5.0)
    parent.weight, other.weight, copy.weight, copy.probation = -2.0, 0.0, 3.0, 0.9
    tracks.hypotheses, tracks.following = [parent, other, copy], copy.name
    tracks._rank()
    assert tracks.hypotheses == [parent, other, copy]


@pytest.mark.parametrize("seed", [5, 7, 11, 16])
def test_vague_fixes_that_hop_about_in_a_canyon_do_not_lead(seed):
    errors = aiding._trial(seed)
    for name in (aiding._UNAIDED, aiding._AIDED):
        assert np.nanmax(np.hypot(*errors[name][60:, :2].T)) < 4


@pytest.mark.parametrize("value", [0.0, 12.0, 7.0])
def test_a_stuck_speed_is_set_aside_and_named(value):
    stick = changing(
        Speed, lambda reading, time: replace(reading, speed=value) if 62 < time < 115 else reading
    )
    result = run(replace(TOWN, outages=[(80, 110)]), edit=stick, watch=Navigator.status)
    assert "odometer" in result.status_at(100).set_aside and not result.status.set_aside
    assert result.worst(60) < 4 and is_bounded(result)


def test_a_velocity_that_contradicts_the_positions_is_set_aside_and_named():
    result = run(TOWN, edit=changing(GnssFix, lambda fix, _: replace(fix, velocity_e=-fix.velocity_e)))
    assert "contradicts" in result.status.set_aside["velocity"] and result.worst(45) < 0.15


def test_tight_coupling_is_not_drawn_off_by_reflections_at_a_stop():
    scenario = replace(LIGHT, fixes=None, raw=RAW, outages=[(130, 160)])
    result = run(scenario, {"mode": "tc"}, edit=spoofed(scenario, 98, 122, 2e-6))
    walled = run(replace(scenario, raw=replace(RAW, canyon_spells=[Canyon(96, 125, 60, 20)])), {"mode": "tc"})
    assert all(one.worst(90) < 4 and is_bounded(one) for one in (result, walled))


def test_tight_coupling_is_not_drawn_off_at_the_exit_of_a_tunnel():
    scenario = replace(
        TOWN, manoeuvres=(*START, *BLOCK * 2, cruise(15)), fixes=None, raw=RAW, outages=[(80, 115)]
    )
    result = run(scenario, {"mode": "tc"}, edit=spoofed(scenario, 115, 123, 1e-5))
    assert result.worst(80) < 4 and result.worst(127) < 2.5 and is_bounded(result)


def test_auto_is_nearly_as_good_as_the_better_coupling_where_rtk_comes_and_goes():
    spells = [OtherFixes(start, start + 18, None) for start in (35, 65, 95)]
    raw = replace(RAW, canyon_spells=[Canyon(30, 130)])
    scenario = replace(TOWN, fixes=FixModel(1.0, other_spells=spells), raw=raw)
    runs = {
        mode: [run(scenario, {"mode": mode}, seed=seed, watch=Navigator.status) for seed in range(3)]
        for mode in ("lc", "tc", "auto")
    }
    errors, auto = {mode: np.mean([one.rms(30) for one in runs[mode]]) for mode in runs}, runs["auto"][0]
    assert errors["auto"] < 1.2 * min(errors["lc"], errors["tc"]) and all(map(is_bounded, runs["auto"]))
    assert [auto.status_at(time).mode for time in (30, 45, 60)] == ["lc", "tc", "lc"]
    used = [auto.status.aids[name].counts["used"] for name in ("position", "pseudorange")]
    assert min(used) > 40 and sum(used) <= 131  # of that many epochs
