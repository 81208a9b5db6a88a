import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.engine_runs import BLOCK, START, changing, moved, run

from gnss_ins_fusion import FixType, GnssFix, Navigator, Pressure
from gnss_ins_fusion.earth import enu_axes_at
from gnss_ins_fusion.formats.events import ImuBlock
from gnss_ins_fusion.simulation.manoeuvres import accelerate, brake, climb, cruise, stand, turn
from gnss_ins_fusion.simulation.scenario import (
    PROTOTYPE_IMU,
    FalseFixes,
    FixModel,
    ImuModel,
    Scenario,
    SpeedModel,
)

TUNNEL = Scenario(START + BLOCK * 2, outages=[(90, 120)])


@cache
def town():
    return run(Scenario(speed=SpeedModel(delay=0.6, scale_error=0.04)), watch=Navigator.odometry)


def test_it_learns_the_vehicle():
    learned, rig = town().status.calibration, town().drive.scenario.rig
    expected = {
        "mount_pitch": (rig.imu_rotation[1], 0.003),
        "mount_yaw": (rig.imu_rotation[2], 0.003),
        "imu_to_axle_x": (-1.1, 0.1),
        "imu_to_antenna_x": (-0.3, 0.1),
        "speed_delay": (0.6, 0.03),
        "speed_scale": (0.04, 0.005),
        "imu_delay": (0.0, 0.01),
    }
    assert {name: learned[name][0] for name in expected} == {
        name: pytest.approx(value, abs=tolerance) for name, (value, tolerance) in expected.items()
    }


def test_it_follows_the_town_drive_through_its_tunnel_and_in_reverse():
    assert town().worst(20, 160) < 0.1 and town().worst(160, 206) < 2.5 and town().worst(207) < 0.1
    reversing = town().truth.speed < -1
    assert max(town().statuses[i].velocity_v[0] for i in np.flatnonzero(reversing)) < -0.9


def test_odom_does_not_jump_when_gnss_returns():
    result = run(replace(TUNNEL, speed=None), {"nhc.enabled": False}, watch=Navigator.odometry)
    places, velocities = (
        np.array([getattr(o, name) for o in result.statuses]) for name in ("position_o", "velocity_v")
    )
    excess = np.linalg.norm(np.diff(places, axis=0), axis=1) - np.linalg.norm(velocities[:-1], axis=1) * 0.1
    assert np.abs(np.diff(result.distance)).max() > 1.0
    assert np.abs(excess[result.between(20)[1:]]).max() < 0.03


@pytest.mark.parametrize("estimator", ["ekf", "epf"])
@pytest.mark.parametrize("fix_type", [FixType.SINGLE, FixType.FIXED])
def test_errors_are_as_large_as_it_says(fix_type, estimator):
    scenario = Scenario(
        START + BLOCK, imu=ImuModel(rate=50.0), fixes=FixModel(1.0, fix_type), outages=[(60, 80)]
    )
    settings = {"estimator": estimator, "baro.enabled": estimator == "ekf", "output.point": "base_link"}
    runs = [run(scenario, settings | scenario.rig.settings(), seed=seed) for seed in range(8)]
    for start, end in ((25, 60), (70, 80)):
        ratios = np.vstack(
            [
                (np.c_[r.error, r.heading_error] / r.sigma[:, [0, 1, 2, 5]])[r.between(start, end)]
                for r in runs
            ]
        )
        rms = np.sqrt(np.mean(ratios**2, axis=0))
        assert (rms > 0.15).all() and (rms < 1.4).all(), rms
    assert all((r.distance <= [solution.protection_level for solution in r.track]).all() for r in runs)


def test_each_vehicle_aid_shortens_the_drift():
    scenario = replace(TUNNEL, imu=PROTOTYPE_IMU)
    alone, with_nhc, with_both = (
        run(scenario, {"nhc.enabled": nhc, "odometer.enabled": wheels})
        for nhc, wheels in ((False, False), (True, False), (True, True))
    )
    assert with_both.worst(90) < 3 and with_nhc.worst(90) < alone.worst(90) / 2
    assert with_both.sigma[1190, :2].sum() < with_nhc.sigma[1190, :2].sum() < alone.sigma[1190, :2].sum()
    assert sum(alone.status.aids["nhc"].counts.values()) == 0


@pytest.mark.parametrize(("switch", "limit"), [("gnss.use_velocity", 0.15), ("gnss.use_position", 2.5)])
def test_position_or_velocity_alone_will_do(switch, limit):
    result = run(Scenario(START), {switch: False})
    assert result.worst(20) < limit
    assert result.status.aids[switch.removeprefix("gnss.use_")].counts["used"] == 0


def test_a_stop_without_gnss_or_wheels_holds_place_and_heading():
    scenario = Scenario((*START, brake(6), stand(60)), speed=None, outages=[(52, 200)])
    result = run(scenario, watch=lambda navigator: navigator.status().still)
    rows = result.between(60)
    assert all(np.array(result.statuses)[rows])
    assert np.ptp(result.error[rows], axis=0)[:2].max() < 0.3 and np.ptp(result.heading_error[rows]) < 1e-3
    loose = run(scenario, {"zupt.enabled": False, "zaru.enabled": False})
    assert loose.worst(60) > 3 * result.worst(60)


@pytest.mark.parametrize("speed", [0.5, 2.0, 30.0])
@pytest.mark.parametrize("outage", [(), [(0, 20)], [(15, 60)]])
def test_a_steady_speed_on_a_perfect_road_is_never_stillness(speed, outage):
    scenario = Scenario(
        [cruise(60)], initial_speed=speed, imu=ImuModel(25.0).perfect(), speed=None, baro=None, outages=outage
    )
    assert not any(run(scenario, watch=lambda navigator: navigator.status().still).statuses)


def test_a_gentle_start_ends_the_stillness():
    scenario = Scenario(
        (*START, brake(6), stand(10), accelerate(2, 10), cruise(5)), speed=None, outages=[(60, 99)]
    )
    assert run(scenario).worst(60) < 3


def test_the_barometer_holds_the_height_through_spikes_and_a_slammed_door():
    scenario = Scenario(
        (*START, climb(0.05, 5), cruise(40), turn(1, 10), cruise(30)),
        imu=PROTOTYPE_IMU,
        speed=None,
        outages=[(55, 200)],
    )
    door = changing(
        Pressure, lambda reading, t: replace(reading, pressure=reading.pressure + 300 * (90 < t < 92))
    )
    held, free = (
        run(scenario, {"nhc.enabled": False, "baro.enabled": on}, edit=door) for on in (True, False)
    )
    assert np.abs(held.error[:, 2]).max() < 3 < np.abs(free.error[:, 2]).max()


@pytest.mark.parametrize(
    "spell", [FalseFixes(60, 64), FalseFixes(60, 64, (0.8, 0.0, 0.3)), FalseFixes(75, 115, (30, 0, 0))]
)
def test_false_fixes_are_not_followed(spell):
    result = run(Scenario(START + BLOCK * 2, fixes=FixModel(false_spells=[spell])), watch=Navigator.status)
    assert result.worst(50) < 0.3 + 0.04 * (spell.end - spell.start) and result.worst(spell.end + 5) < 0.1
    assert result.status.aids["position"].counts["reset"] == 1  # the first fix


def test_it_returns_from_false_fixes_that_came_to_fit_its_growing_doubt():
    fixes = FixModel(false_spells=[FalseFixes(90, 120, (1.5, 1.5, 0))])
    result = run(Scenario((*START, *BLOCK, cruise(45)), fixes=fixes))
    assert result.worst(119, 120) > 1.5 and result.worst(125) < 0.15


@pytest.mark.parametrize(
    ("spell", "outages"), [(FalseFixes(0, 30), ()), (FalseFixes(70, 90, (2, 1.5, 0)), [(55, 70)])]
)
def test_it_leaves_a_wrong_lock_within_seconds(spell, outages):
    result = run(Scenario(START + BLOCK * 2, fixes=FixModel(false_spells=[spell]), outages=outages))
    assert result.worst(spell.end - 1, spell.end) > 2
    assert result.worst(spell.end + 10) < 0.15


@pytest.mark.parametrize(
    ("fix_type", "rate", "followed"), [(FixType.FIXED, 0.5, 2.5), (FixType.SINGLE, 1.0, 8.0)]
)
def test_a_pull_off_is_flagged_and_not_followed(fix_type, rate, followed):
    def pull(fix, time):
        east = np.array(enu_axes_at(fix.position_e)[0]) * rate * (time > 90)
        return moved(fix, east * (time - 90), east)

    scenario = Scenario(START + BLOCK * 2, fixes=FixModel(fix_type=fix_type))
    result = run(scenario, edit=changing(GnssFix, pull), watch=Navigator.status)
    assert not any(status.gnss_contradicted for status in result.statuses[:900])
    assert result.status.gnss_contradicted and result.worst(90) < followed
    assert result.track[-1].protection_level > 35 * rate


@pytest.mark.parametrize("delay", [-0.5, 0.2, 0.5])
def test_it_learns_how_late_the_imu_is(delay):
    def shift(events, _):
        events = [e._replace(times=e.times + delay) if isinstance(e, ImuBlock) else e for e in events]
        return sorted(events, key=lambda e: e.times[0] if isinstance(e, ImuBlock) else e.time)

    result = run(Scenario(START + BLOCK * 3, outages=[(130, 160)]), edit=shift)
    assert result.status.calibration["imu_delay"][0] == pytest.approx(delay, abs=0.05)
    assert result.worst(130, 160) < 3


def test_the_particle_filter_is_seeded():
    first, again, other = (
        run(Scenario(START[:3]), {"estimator": "epf", "epf.seed": seed}).error for seed in (1, 1, 2)
    )
    assert (first == again).all() and (first != other).any()
    assert math.hypot(*first[-1, :2]) < 0.1
