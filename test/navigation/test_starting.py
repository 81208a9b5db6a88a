"""No ritual and no initial pose: the filter starts however the vehicle and its IMU happen to be."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.engine_runs import BLOCK, START, run, without

from gnss_ins_fusion import FixType, GnssFix, Navigator
from gnss_ins_fusion.rotations import angle_between, from_euler
from gnss_ins_fusion.simulation.manoeuvres import accelerate, brake, cruise, stand, turn
from gnss_ins_fusion.simulation.scenario import FixModel, HeadingModel, MagnetometerModel, Rig, Scenario

BASE_LINK = {"output.point": "base_link"}
STARTS = {
    "standing": Scenario(START),
    "moving": Scenario(BLOCK, initial_speed=14.0),
    "reversing": Scenario(
        (cruise(3), turn(0.8, 6), brake(2), stand(1), accelerate(9, 6), *BLOCK[:4]), initial_speed=-2.0
    ),
}
SENSORS = {
    "all": {},
    "positions alone": {
        "fixes": FixModel(rate=1.0, fix_type=FixType.SINGLE, with_velocity=False),
        "speed": None,
    },
}


@pytest.mark.parametrize("sensors", SENSORS)
@pytest.mark.parametrize(("start", "heading"), list(zip(STARTS, (0.4, 3.4, 5.0), strict=True)))
def test_it_finds_its_heading_and_is_honest_until_then(start, heading, sensors):
    result = run(replace(STARTS[start], initial_heading=heading, **SENSORS[sensors]), BASE_LINK)
    assert result.times[0] < 0.15
    assert result.sigma[0, 5] > 1.0
    assert np.mean(np.abs(result.heading_error) < 3 * result.sigma[:, 5]) > 0.95
    assert abs(result.heading_error[-1]) < math.radians(3)
    assert result.status.phase == "navigating"


def test_it_says_what_it_waits_for():
    assert Navigator().status().waiting_for == "IMU samples"
    navigator = Navigator()
    navigator.add_imu(1.0, (0, 0, 9.8), (0, 0, 0))
    assert (navigator.solution(), navigator.status().waiting_for) == (None, "a GNSS fix")
    assert navigator.odometry() is not None
    result = run(Scenario(START, outages=[(30, 40)]), watch=Navigator.status)
    assert "to move" in result.status_at(3).waiting_for
    assert (result.status_at(25).phase, result.status_at(25).waiting_for) == ("navigating", "")
    assert (result.status_at(38).phase, result.status_at(38).waiting_for) == (
        "dead_reckoning",
        "a usable GNSS fix",
    )


def test_two_antennas_give_the_heading_at_rest():
    scenario = Scenario([stand(5)], heading=HeadingModel(offset=math.pi / 2))
    assert abs(run(scenario, {"heading.offset_deg": 90, **BASE_LINK}).heading_error[-1]) < math.radians(2)
    assert run(scenario, {"heading.enabled": False}).sigma[-1, 5] > 1.0


def test_a_magnetometer_gives_a_rough_heading_at_rest():
    scenario = Scenario([stand(5)], initial_heading=4.0, magnetometer=MagnetometerModel())
    result = run(scenario, {"magnetometer.enabled": True})
    assert abs(result.heading_error[-1]) < math.radians(8) < result.sigma[-1, 5] < math.radians(30)
    assert run(scenario).sigma[-1, 5] > 1.0


def test_odometry_runs_before_the_first_fix():
    result = run(Scenario(START), edit=without(GnssFix, 0, 20))
    assert result.times[0] == pytest.approx(20, abs=0.15) and result.worst(35) < 0.2
    ends = result.drive.motion(result.drive.start_time + np.array([0, result.times[-1]])).position_e
    assert np.linalg.norm(result.navigator.odometry().position_o) == pytest.approx(math.dist(*ends), rel=0.05)


MOUNTS = [(0, 0, math.pi), (0, 0, 1.0), (math.pi, 0, 0), *Rotation.random(2, random_state=2).as_euler("xyz")]


@pytest.mark.parametrize(
    ("angles", "wheels"), list(zip(MOUNTS, (True, False, True, False, True), strict=True))
)
def test_it_finds_any_mounting(angles, wheels):
    scenario = Scenario(START + BLOCK * 2, rig=Rig(imu_rotation=tuple(angles)), outages=[(115, 130)])
    result = run(scenario if wheels else replace(scenario, speed=None), BASE_LINK)
    found = [result.status.calibration[f"mount_{name}"][0] for name in ("roll", "pitch", "yaw")]
    assert angle_between(np.array(from_euler(*found)), np.array(from_euler(*angles))) < math.radians(3)
    assert np.abs(result.heading_error[result.between(90)]).max() < math.radians(1)
    assert np.diff(result.times).max() < 0.15
    assert result.worst(115) < 3


def test_a_saved_calibration_gives_a_head_start_and_a_stale_one_does_no_harm():
    rig = Rig(imu_rotation=(2.0, 0.5, -1.0))
    calibration = run(Scenario(START + BLOCK * 2, rig=rig)).status.calibration
    short = Scenario((stand(3), accelerate(10, 6), *BLOCK), rig=rig, outages=[(14, 49)])
    fresh, recalled = run(short), run(short, calibration=calibration | {"unknown": (1.0, 1.0)})
    assert recalled.worst(14) < min(8.0, fresh.worst(14) / 2)
    remounted = run(Scenario(START + BLOCK), BASE_LINK, calibration=calibration)
    assert abs(remounted.heading_error[-1]) < math.radians(1)
