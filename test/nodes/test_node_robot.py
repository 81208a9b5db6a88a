"""The real node on a simulated robot: in closed loop, indoors, and across a cut in power."""

import math
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from support.node_rig import counts, fusion_rig, pose_of
from support.simulated_robot import DATUM, MAP, MOUNTING, START, STEP, Robot, planar, steer

from gnss_ins_fusion import MapPose, Orientation, Speed
from gnss_ins_fusion.formats.events import ImuBlock
from gnss_ins_fusion.formats.messages.frames import Pose
from gnss_ins_fusion.formats.messages.stamps import time_of
from gnss_ins_fusion.formats.messages.writers import fill_pose
from gnss_ins_fusion.formats.saved import read_saved
from gnss_ins_fusion.nodes.common import sensors, topics
from gnss_ins_fusion.nodes.common.conversion import write
from gnss_ins_fusion.nodes.fusion.datum import FromLL
from gnss_ins_fusion.rotations import wrap

NAV2 = Path(__file__).parents[2] / "config" / "nav2" / "fusion.yaml"
THREE_TOPICS = (topics.IMU, topics.FIX, topics.WHEEL_ODOMETRY, topics.TF_STATIC)
LISTEN = (topics.TF, topics.ODOM, topics.GLOBAL_ODOMETRY)
SLAM = topics.Topic(PoseStamped, topics.MAP_POSE.name)
SLAM_MAP = planar(5.0, -2.0, 0.7)  # in map


class Driver:
    """Steps a robot, and publishes its sensors as ordinary drivers do."""

    def __init__(self, rig, robot):
        self.rig, self.robot = rig, robot
        edges = write.mounting(robot.time, MOUNTING)
        edges.append(write.transform(write.header(robot.time, "map"), "slam_map", SLAM_MAP))
        rig.outlets[topics.TF_STATIC].publish(topics.TF.type(transforms=edges))
        rig.settle()

    def go(self, seconds, speed=0.0, yaw_rate=0.0):
        """Returns when the node has published its estimate of the last instant."""
        heard, robot = self.rig.heard[topics.ODOM], self.robot
        for _ in range(round(seconds / STEP / 5)):
            for event in [event for _ in range(5) for event in robot.step(speed, yaw_rate)]:
                for topic, message in self._messages(event):
                    if topic in self.rig.outlets:
                        self.rig.outlets[topic].publish(message)
            self.rig.until(lambda: heard and time_of(heard[-1].header.stamp) > robot.time - STEP / 2)

    def from_tf(self):
        """base_link in map, by the newest edges."""
        edges = {e.child_frame_id: e.transform for m in self.rig.heard[topics.TF][-3:] for e in m.transforms}
        return Pose.from_transform(edges["odom"]) @ Pose.from_transform(edges["base_link"])

    def errors(self):
        self.rig.settle()
        pose, robot = pose_of(self.rig.heard[topics.GLOBAL_ODOMETRY][-1]), self.robot
        return math.dist(pose.position[:2], (robot.x, robot.y)), abs(wrap(pose.euler()[2] - robot.yaw))

    def _messages(self, event):
        if isinstance(event, ImuBlock):
            message = write.imu(*(part[0] for part in event), "imu_link")
            if self.robot.compass is not None:
                reading = Orientation(0.0, planar(0.0, 0.0, self.robot.yaw + self.robot.compass).rotation)
                message.orientation = write.orientation(reading, "").quaternion
                message.orientation_covariance[0] = 0.0
            return [(topics.IMU, message)]
        if isinstance(event, Speed):
            message = Odometry(header=write.header(event.time, "odom"), child_frame_id="base_link")
            message.twist.twist.linear.x, message.twist.twist.angular.z = event.speed, event.yaw_rate
            return [(topics.WHEEL_ODOMETRY, message)]
        if isinstance(event, MapPose):
            message = PoseStamped(header=write.header(event.time, "slam_map"))
            pose = SLAM_MAP.inverse() @ planar(event.x, event.y, event.yaw)
            fill_pose(message.pose.position, message.pose.orientation, pose)
            return [(SLAM, message)]
        return sensors.messages_of(event)


def test_a_robot_drives_to_gps_waypoints_from_a_cold_start(tmp_path, need):
    need(FromLL, "robot_localization's services")
    with fusion_rig(
        tmp_path, {"saved.file": str(tmp_path / "saved")}, LISTEN, THREE_TOPICS, file=NAV2
    ) as rig:
        driver = Driver(rig, robot := Robot(x=40.0, y=-25.0))
        driver.go(2)
        for waypoint in ((46.0, -27.0), (47.0, -22.0), (42.0, -21.0)):
            place = FromLL.Request().ll_point
            place.latitude, place.longitude = np.degrees(MAP.place(*waypoint, 0.0)[:2]).tolist()
            goal, deadline = rig.call(FromLL, "fromLL", ll_point=place).map_point, robot.time + 40
            while math.dist(driver.from_tf().position[:2], (goal.x, goal.y)) > 0.1:
                driver.go(0.1, *steer(driver.from_tf(), goal.x, goal.y, 0.7))
                assert robot.time < deadline
            while abs(rig.heard[topics.ODOM][-1].twist.twist.linear.x) > 0.05:
                driver.go(0.1)
                assert robot.time < deadline
            print(f"ended {(miss := math.dist((robot.x, robot.y), waypoint)):.2f} m from the waypoint")
            assert miss < 0.3
        assert rig.status.phase == "navigating"


def test_a_first_fix_on_the_move_with_the_antenna_from_tf_leaves_odom_alone(tmp_path):
    with fusion_rig(tmp_path, {}, LISTEN, THREE_TOPICS) as rig:
        driver = Driver(rig, robot := Robot())
        robot.gnss, robot.compass = None, 0.1
        driver.go(2)
        driver.go(3, 0.5)
        robot.gnss = 0.02
        driver.go(6, 0.5)
        assert "gnss.antenna_position" in rig.log.read_text()
        assert counts(rig.aid("orientation").counts)["used"] > 10 and driver.errors()[1] < 0.1
        ahead = np.array([pose_of(message).position[0] for message in rig.heard[topics.ODOM]])
        assert np.diff(ahead[-350:]).min() > 0 and ahead[-1] == pytest.approx(
            math.hypot(robot.x, robot.y), abs=0.3
        )


def test_ctrl_c_in_the_midst_of_input_is_a_quiet_end(tmp_path):
    with fusion_rig(tmp_path, {"output.rate": 0.0}, LISTEN, THREE_TOPICS) as rig:
        for step in range(900):
            rig.outlets[topics.IMU].publish(
                write.imu(START + step * STEP, (0, 0, 9.8), (0, 0, 0), "imu_link")
            )
        rig.until(lambda: rig.heard[topics.ODOM])


def test_indoors_from_a_click_then_slam_and_on_from_the_parked_pose_after_a_cut_in_power(tmp_path):
    robot, saved = Robot(x=3.0, y=4.0), tmp_path / "saved.json"
    robot.gnss, robot.lidar = None, True
    offer = (*THREE_TOPICS, topics.VISUAL_ODOMETRY, topics.INITIAL_POSE, SLAM)
    with fusion_rig(tmp_path, {"frames.datum": DATUM, "saved.file": str(saved)}, LISTEN, offer) as rig:
        driver = Driver(rig, robot)
        driver.go(2)
        click = robot.map_pose((0.3, 0.0, 0.1), sigma=0.5, yaw_sigma=0.26)
        for frame in ("odom", "map"):
            message = write.map_pose(click, frame)
            message.header.stamp.sec = 0
            rig.play([(topics.INITIAL_POSE, message)])
        driver.go(2)
        assert driver.errors() == pytest.approx((0.3, 0.1), abs=0.02) and rig.status.phase == "dead_reckoning"
        assert [cause for cause in rig.faults if cause.startswith("initialpose: not in the frame map")]
        rig.until(lambda: read_saved(saved).parked)

        robot.slam = True
        driver.go(8, 0.5, 0.2)
        assert rig.status.phase == "navigating" and counts(rig.aid("visual_odometry").counts)["used"] > 30
        rig.until(lambda: not read_saved(saved).parked)
        driver.go(4)
        rig.until(lambda: read_saved(saved).parked)
        rig.cut_power()

    robot.slam, robot.start = False, robot.start - 3600  # a computer without a clock that runs on
    with fusion_rig(tmp_path, {"saved.file": str(saved)}, LISTEN, THREE_TOPICS) as rig:
        driver = Driver(rig, robot)
        driver.go(1)
        driver.go(4, 0.5)
        distance, turn = driver.errors()
        assert distance < 0.3 and turn < 0.05 and rig.status.phase == "dead_reckoning"
