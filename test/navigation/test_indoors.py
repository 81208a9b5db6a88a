"""Simulated robots and a car, with visual odometry, poses in a map, initial poses and the IMU's own yaw."""

import dataclasses
import math

import numpy as np
import pytest
from support.engine_runs import feed
from support.garage import EXIT, SWITCHED_OFF, garage_start
from support.simulated_robot import MOUNTING, Robot, Trip, planar

from gnss_ins_fusion import MapPose, Navigator, Orientation, PoseFix, VisualOdometry
from gnss_ins_fusion.formats.events import ImuBlock
from gnss_ins_fusion.navigation.output.parking import Parking

LONGEST_STEP = 0.08  # m of odom in 0.1 s, at 0.5 m/s


def robot_with(**sensors):
    robot = Robot()
    vars(robot).update(sensors)
    return robot


def outdoors(robot):
    trip = Trip(robot)
    trip.stand(2)
    trip.drive(25)
    robot.gnss = None
    return trip


def test_lidar_odometry_halves_the_drift_of_five_minutes_indoors():
    drifts = []
    for lidar in (False, True):
        trip = outdoors(robot := Robot())
        robot.lidar = lidar
        leg = trip.drive(300)
        assert (leg.distance < leg.hpl).all()
        drifts.append(np.sqrt(np.mean(leg.distance**2)))
    assert drifts[1] < drifts[0] / 2


def test_visual_odometry_may_reset_jump_freeze_and_run_away():
    trip = outdoors(robot := Robot())
    robot.lidar = True
    trip.drive(4)
    for pose in (planar(0.0, 0.0, 0.0), planar(0.3, 0.0, 0.0), planar(0.0, 0.0, 0.1)):
        robot.lidar_pose = robot.lidar_pose @ pose if pose.position.any() or pose.euler()[2] else pose
        trip.drive(3)
    assert trip.status.aids["visual_odometry"].counts["rejected"] == 3

    scan, frozen = robot._scan, robot._scan()
    robot._scan = lambda: dataclasses.replace(frozen, time=scan().time)
    trip.drive(3)
    robot._scan, robot._lidar_scale = scan, 3.0
    trip.drive(6)
    assert "visual_odometry" in trip.status.set_aside
    robot._lidar_scale = 1.0
    leg = trip.drive(4)
    assert trip.status.aids["visual_odometry"].last.verdict == "used" and not trip.status.set_aside
    assert leg.distance.max() < 0.5 and trip.largest_odom_step < LONGEST_STEP


def test_visual_odometry_alone_drives_odom():
    trip = Trip(robot := robot_with(gnss=None, wheels=False, lidar=True))
    trip.stand(2)
    trip.drive(15)
    assert math.hypot(*trip.odom[-1][:2]) == pytest.approx(math.hypot(robot.x, robot.y), abs=0.3)


@pytest.mark.parametrize("mounting", [MOUNTING, {}], ids=["stated", "learned"])
def test_poses_in_map_navigate_from_the_start_and_in_and_out_of_doors(mounting):
    trip = Trip(robot := robot_with(gnss=None, slam=True), mounting=mounting)
    trip.stand(2)
    assert trip.status.phase == "navigating"
    for robot.gnss, robot.slam in ((None, True), (0.02, False), (None, True)):
        leg = trip.drive(12)
        assert leg.distance.max() < 0.3 and leg.yaw[-1] < 0.03 and trip.status.phase == "navigating"
    assert trip.largest_odom_step < LONGEST_STEP


def test_rtk_outranks_poses_and_they_take_over_when_it_ends():
    trip = outdoors(robot := Robot())
    robot.gnss, robot.slam, robot.slam_offset[0] = 0.02, True, 3.0
    assert trip.drive(6).distance.max() < 0.15 and "pose" in trip.status.set_aside
    robot.gnss = None
    assert trip.drive(6).distance[-1] == pytest.approx(3.0, abs=0.2) and not trip.status.set_aside
    robot.gnss = 0.02
    assert trip.drive(3).distance[-1] < 0.15 and trip.largest_odom_step < LONGEST_STEP


def test_poses_outrank_false_fixes_indoors():
    trip = Trip(robot := robot_with(gnss=2.0, gnss_offset=np.array([30.0, 0.0, 0.0])))
    trip.stand(2)
    robot.slam = True
    trip.stand(6)
    assert trip.drive(30).distance.max() < 1


def test_a_car_that_starts_underground_is_within_two_metres_at_the_exit():
    before, after = garage_start(0)
    assert before.navigator.parked().initial and after.times[0] - SWITCHED_OFF < 1
    underground = after.between(0, EXIT)
    assert after.worst(EXIT - 1, EXIT) < 2 and after.status.phase == "navigating"
    assert (after.distance < [row.protection_level for row in after.track])[underground].all()


@pytest.mark.parametrize(
    ("gnss", "errors", "seconds"),
    [(0.02, (0, 0, 3), 12), (0.02, (20, 0, 2), 12), (1.5, (40, 0, 2), 50), (1.5, (4e4, 0, 2), 45)],
    ids=["turned", "moved", "moved, without RTK", "shipped"],
)
def test_gnss_overrules_an_initial_pose(gnss, errors, seconds):
    trip = Trip(robot := robot_with(gnss=gnss))
    trip.navigator.add(robot.map_pose(errors, sigma=0.1, yaw_sigma=0.02, initial=True))
    standing = trip.stand(3)
    assert standing.distance[-1] < standing.hpl[-1] or not errors[0]
    leg = trip.drive(seconds)
    assert leg.distance[-1] < max(0.15, 2 * gnss) and leg.yaw[-1] < 0.15 and trip.status.phase == "navigating"


def test_an_initial_pose_gives_a_standing_robot_its_heading_whatever_its_stamp():
    trip = Trip(robot := Robot())
    trip.stand(2)
    assert trip.status.phase == "aligning" and trip.navigator.parked() is None
    click = robot.map_pose((0.3, -0.2, 0.1), sigma=0.5, yaw_sigma=0.26, initial=True)
    trip.navigator.add(dataclasses.replace(click, time=0.0))
    leg = trip.stand(1)
    assert trip.status.phase == "navigating" and leg.distance[-1] < 0.15 and leg.yaw[-1] < 0.12
    assert trip.drive(10).yaw[-1] < 0.05


def test_without_wheels_it_stands_at_the_parked_pose():
    trip = Trip(robot := robot_with(gnss=None, wheels=False))
    trip.navigator.add(robot.map_pose(sigma=0.1, initial=True))
    assert trip.stand(8).hpl[-1] < 1 and trip.status.still


def test_a_parked_pose_is_dropped_if_the_wheels_already_turn():
    robot = robot_with(gnss=None, twist=np.array([0.5, 0.0]), yaw=0.0)
    trip = Trip(robot)
    trip.navigator.add(robot.map_pose((-20, 0, 0), initial=True))
    trip.drive(2)
    assert trip.status.phase == "waiting"


def test_the_parked_pose_changes_only_as_the_vehicle_stops_and_leaves():
    trip, parking, changes = Trip(robot := Robot()), Parking(), []
    for go, seconds in ((trip.stand, 2), (trip.drive, 15), (trip.stand, 10), (trip.drive, 2)):
        for _ in range(5 * seconds):
            go(0.2)
            if parking.update(trip.navigator.solution(), trip.status.still):
                changes.append((robot.time - robot.start, parking.pose))
    (stopped, pose), (left, gone) = changes
    assert 18 < stopped < 21 and pose.sigma == 0.1 and 27 < left < 28 and gone is None


@pytest.mark.parametrize("error", [0.1, 3.0])
def test_the_imus_yaw_is_a_first_heading_that_motion_overrules(error):
    trip = Trip(robot_with(compass=error - math.pi / 2), {"orientation.offset_deg": 90})
    assert trip.stand(2).yaw[-1] == pytest.approx(error, abs=0.06) and trip.status.phase == "aligning"
    leg = trip.drive(12)
    assert leg.yaw[-1] < 0.05 and leg.distance.max() < 0.8 and trip.status.phase == "navigating"


def test_the_imus_yaw_also_serves_a_start_on_the_move():
    trip = Trip(robot_with(gnss=1.5, compass=0.1, twist=np.array([0.0, 0.5])))
    assert trip.drive(1.5).yaw[-1] < 0.4 and trip.status.aids["orientation"].counts["used"] == 1


def test_late_poses_and_odometry_give_the_same_estimate_as_on_time():
    robot = robot_with(gnss=None, slam=True, lidar=True)
    events = [event for step in range(300) for event in robot.step(0.5 * (step > 100), 0.1 * (step > 100))]

    def position(delay):
        def arrival(event):
            is_slow = isinstance(event, MapPose | VisualOdometry)
            return event.times[0] if isinstance(event, ImuBlock) else event.time + delay * is_slow

        return feed(Trip(robot).navigator, sorted(events, key=arrival)).solution().position_e

    assert position(0.4) == pytest.approx(position(0.0), rel=0, abs=1e-6)


def test_bad_poses_are_counted():
    navigator, place = Navigator(), (0.8, 0.2, 500.0)
    navigator.add_imu(1.0, (0.0, 0.0, 9.8), (0.0, 0.0, 0.0))
    for bad in (
        MapPose(1.0, 0.0, 0.0, 0.0),
        MapPose(1.0, math.inf, 0.0, math.inf).on_earth((48.0, 11.0, 500.0)),
        PoseFix(1.0, 48.0, 11.0, 500.0, 0.0),
        PoseFix(1.0, *place, math.nan, initial=True),
        PoseFix(1.0, *place, 0.0, sigma=-1.0),
        VisualOdometry(1.0, np.zeros(3), np.zeros((3, 3))),
        VisualOdometry(1.0, np.full(3, math.nan), np.eye(3)),
        Orientation(1.0, -np.eye(3)),
    ):
        navigator.add(bad)
    assert navigator.status().faults == {
        "pose: in map, but there is no datum": 1,
        "pose: NaN or impossible value": 4,
        "visual_odometry: NaN or impossible value": 2,
        "orientation: NaN or impossible value": 1,
    }
