"""Installations, receivers and IMUs that are unlike the usual ones. All simulated."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.engine_runs import BLOCK, START, changing, run, smoothed

from gnss_ins_fusion import FixType, GnssFix, Navigator
from gnss_ins_fusion.earth import enu_axes_at
from gnss_ins_fusion.formats.events import ImuBlock
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.manoeuvres import accelerate, brake, cruise, stand, turn
from gnss_ins_fusion.simulation.scenario import FixModel, ImuModel, Rig, Scenario

BASE_LINK, LIVE = {"output.point": "base_link"}, {"input.max_delay": 1.5}
SINGLE = FixModel(1.0, FixType.SINGLE)
BARE = Scenario(START + BLOCK * 2, speed=None, baro=None)
TUNNEL = replace(BARE, outages=[(95, 125)])


def is_never_sure_of_a_wrong_heading(result):
    return not (
        (np.abs(result.heading_error) > math.radians(20)) & (result.sigma[:, 5] < math.radians(5))
    ).any()


@pytest.mark.parametrize("with_velocity", [True, False])
@pytest.mark.parametrize("yaw", [90, 180, -55])
def test_an_imu_that_faces_elsewhere_is_found_soon_and_without_a_restart(yaw, with_velocity):
    rig, fixes = Rig(imu_rotation=(0, 0, math.radians(yaw))), replace(SINGLE, with_velocity=with_velocity)
    result = run(replace(BARE, manoeuvres=START, rig=rig, fixes=fixes), BASE_LINK, watch=Navigator.status)
    assert is_never_sure_of_a_wrong_heading(result) and result.worst(0) < 6
    assert result.status_at(25).phase == "navigating"
    assert np.abs(result.heading_error[result.between(25)]).max() < math.radians(10)
    assert result.status.aids["position"].counts["reset"] == 1


def test_a_slow_vehicle_finds_its_mounting_too():
    crawl = (
        stand(5),
        accelerate(0.5, 2),
        *(cruise(10), turn(1.2, 8), brake(1), stand(2), accelerate(0.5, 1)) * 4,
    )
    result = run(
        replace(BARE, manoeuvres=crawl, rig=Rig((0.2, 0, 0.2), (0, 0, -1.57), (0, 0, 0.5))), BASE_LINK
    )
    assert is_never_sure_of_a_wrong_heading(result) and abs(result.heading_error[-1]) < math.radians(5)


def test_the_constraints_stay_off_until_the_mounting_has_shown_itself():
    rig, fixes = Rig(imu_rotation=(0, 0, 1.57)), replace(SINGLE, with_velocity=False)
    scenario = replace(
        BARE, manoeuvres=[cruise(20)], initial_speed=9.0, rig=rig, fixes=fixes, outages=[(0.5, 99)]
    )
    result = run(scenario, BASE_LINK)
    assert result.status.aids["nhc"].counts["used"] == 0
    assert is_never_sure_of_a_wrong_heading(result) and "mount_yaw" not in result.status.calibration


def test_a_biased_velocity_does_not_drag_the_position():
    def bias(fix, _):
        return replace(
            fix, velocity_e=fix.velocity_e + np.dot([0.04, -0.03, -0.07], enu_axes_at(fix.position_e))
        )

    scenario = replace(
        BARE, manoeuvres=START + BLOCK * 6, fixes=replace(SINGLE, rate=5.0), imu=ImuModel(25.0)
    )
    biased, without = run(scenario, edit=changing(GnssFix, bias)), run(scenario, {"gnss.use_velocity": False})
    assert biased.rms(20) < 1.3 * without.rms(20)
    assert np.abs(biased.error[:, 2]).max() < np.abs(without.error[:, 2]).max() + 1.5


def test_a_lagging_velocity_does_not_drag_the_position():
    scenario = replace(BARE, fixes=replace(SINGLE, rate=5.0))
    fixes = [event for event in simulate(scenario).events() if isinstance(event, GnssFix)]
    late = changing(
        GnssFix, lambda fix, t: replace(fix, velocity_e=fixes[max(round(5 * t) - 3, 0)].velocity_e)
    )
    assert run(scenario, edit=late).rms(20) < 1.4 * run(scenario, {"gnss.use_velocity": False}).rms(20)


@pytest.mark.parametrize("seed", range(2))
def test_a_start_on_a_motorway_with_a_large_gyro_bias_and_few_fixes(seed):
    imu = ImuModel(gyro_bias=(0.01, -0.035, 0.07))
    route, fixes = (accelerate(20, 10), cruise(15), accelerate(14, 6), cruise(29)), replace(SINGLE, rate=0.5)
    scenario = Scenario(route, initial_speed=8.0, imu=imu, fixes=fixes, outages=[(35, 59)], baro=None)
    forward = run(scenario, seed=seed)
    assert forward.worst(10, 35) < 5 and forward.worst(35) < 20
    assert smoothed(scenario, seed=seed).worst(35) < forward.worst(35) + 2


def test_the_innovations_show_the_noise_that_a_filtered_imu_hides():
    times, generator = np.arange(0, 140, 0.5), np.random.default_rng(0)
    wander = generator.normal(0, 0.006, (3, len(times)))
    hide = changing(
        ImuBlock,
        lambda block, t: block._replace(
            angular_rates=block.angular_rates + np.transpose([np.interp(t, times, row) for row in wander])
        ),
    )
    result = run(replace(TUNNEL, imu=ImuModel(accel_vibration=0.0, gyro_vibration=0.0)), edit=hide)
    assert (result.distance <= [solution.protection_level for solution in result.track])[
        result.between(60)
    ].all()
    assert result.worst(60, 95) < 0.2


def test_a_gyro_with_coarse_steps_is_not_believed_at_rest():
    imu = ImuModel(gyro_step=0.01, gyro_noise=5e-5, gyro_bias=(0.003, -0.003, 0.003))
    route = (*START, *BLOCK, brake(6), stand(60), accelerate(12, 6), cruise(25))
    result = run(replace(BARE, manoeuvres=route, imu=imu, outages=[(158, 190)]))
    assert result.status.calibration["gyro_bias_z"][0] == pytest.approx(0.003, abs=0.001)
    assert (result.distance <= [solution.protection_level for solution in result.track]).all()


@pytest.mark.parametrize(("packet", "apart"), [(0.032, 1e-4), (0.1, 0.0)])
def test_samples_that_are_stamped_in_packets_get_their_clock_back(packet, apart):
    def bunch(block, times):
        return block._replace(times=block.times + -times % packet + apart * (times % packet) * 100)

    result = run(TUNNEL, LIVE, edit=changing(ImuBlock, bunch))
    assert result.worst(95, 125) < 1.5 * run(TUNNEL).worst(95, 125) + 0.5 and result.worst(30, 95) < 0.2


@pytest.mark.parametrize("slope", [0.0, 0.01])
def test_a_dropout_that_a_logger_filled_is_a_gap(slope):
    def fill(block, times):
        inside = ((times > 58) & (times < 61))[:, None]
        line = slope * (times[:, None] - 58)
        forces = np.where(inside, line + np.array([0.3, 0.1, 9.8]), block.specific_forces)
        return ImuBlock(block.times, forces, np.where(inside, 0.002 + line / 10, block.angular_rates))

    result = run(TUNNEL, LIVE, edit=changing(ImuBlock, fill))
    assert result.status.faults["imu: filled in by the logger"] > 280
    assert result.worst(58, 95) < 0.5 and result.worst(95) < 8
