"""Publish the filter's estimates: odometry, TF, a fix and a path."""

import dataclasses
import math
from collections import deque
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from std_msgs.msg import Header

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.estimates import Odometry, Solution
from gnss_ins_fusion.formats.messages.frames import MapFrame, Pose
from gnss_ins_fusion.formats.messages.writers import fill_pose
from gnss_ins_fusion.nodes.common import topics
from gnss_ins_fusion.nodes.common.conversion import write
from gnss_ins_fusion.nodes.common.process import every
from gnss_ins_fusion.nodes.fusion.tf_edges import TfEdges
from gnss_ins_fusion.settings import FrameSettings
from gnss_ins_fusion.vectors import Array

PATH_LENGTH = 1000  # poses
PATH_SPACING = 2.0  # m
_UNKNOWN_TWIST = 1e6 * np.eye(6)
_IN_PLANE = np.array([1.0, 1.0, 0.0, 0.0, 0.0, 1.0])  # x, y and yaw
_OUT_OF_PLANE = 1e-6 * np.diag(1 - _IN_PLANE)  # not zero, so that a consumer can invert the covariance

_Twist = tuple[Array, Array, Array]  # velocity, angular rate and their covariance


class Outputs:
    """A message that nobody subscribes to is not built."""

    def __init__(self, node: Node, frames: FrameSettings) -> None:
        _check_names(frames)
        self._odom = node.create_publisher(*topics.ODOM, topics.RELIABLE)
        self._global = node.create_publisher(*topics.GLOBAL_ODOMETRY, topics.RELIABLE)
        self._fix = node.create_publisher(*topics.FUSED_FIX, topics.RELIABLE)
        self.tf = TfEdges(node, frames)
        self._path = node.create_publisher(*topics.PATH, topics.NEWEST)
        self._last: Odometry | None = None
        self._poses: deque[PoseStamped] = deque(maxlen=PATH_LENGTH)
        self.configure(frames)
        self.restart(continuous=False)
        self.clear_path()
        every(node, 1.0, self._publish_path)

    def configure(self, frames: FrameSettings) -> None:
        self._frames = frames
        self.tf.configure(frames)

    def restart(self, continuous: bool) -> None:
        """A new filter's odometry begins at zero. If `continuous`, it is moved to where the last ended."""
        self._origin: Pose | None = None
        if continuous and self._last is not None:
            turn = Pose(self._last.rotation_ov, self._last.position_o).flattened().rotation
            self._origin = Pose(turn, self._last.position_o)
        else:
            self._last = None
            self.tf.restart()

    def clear_path(self) -> None:
        self._poses.clear()
        self._path_end = (math.inf, math.inf, math.inf)

    @property
    def wants_fix(self) -> bool:
        return self._fix.get_subscription_count() > 0

    def publish(
        self, stamp: Time, odometry: Odometry | None, base_link: Solution | None, map_frame: MapFrame | None
    ) -> None:
        """Publish what there is of the two estimates, which hold at `stamp`."""
        frames, in_map, motions = self._frames, None, []
        if odometry is not None:
            self._last = odometry = self._moved(odometry)
            in_odom, header = Pose(odometry.rotation_ov, odometry.position_o), _header(stamp, frames.odom)
            twist = odometry.velocity_v, odometry.angular_rate_v, odometry.twist_covariance
            motions.append((self._odom, header, in_odom, odometry.pose_covariance, twist))
        if base_link is not None and map_frame is not None:
            (in_map, covariance), header = map_frame.locate(base_link), _header(stamp, frames.map)
            if frames.planar:
                in_map, covariance = in_map.flattened(), _flat(covariance)
            if odometry is None:
                twist = base_link.velocity_n @ base_link.rotation_nv, np.zeros(3), _UNKNOWN_TWIST
            motions.append((self._global, header, in_map, covariance, twist))
            self._extend_path(header, in_map)
        # TF goes first, as whoever gets the odometry will look up its stamp.
        if odometry is not None:
            self.tf.publish(stamp, odometry, in_map)
        for motion in motions:
            self._publish_odometry(*motion)

    def publish_fix(self, stamp: Time, frame: str, solution: Solution) -> None:
        place = (solution.latitude, solution.longitude, solution.height)
        self._fix.publish(write.fix(_header(stamp, frame), place, solution.pose_covariance[:3, :3]))

    def _moved(self, odometry: Odometry) -> Odometry:
        """The odometry as it is published: after earlier filters', and flat if that is asked for."""
        if self._origin is not None:
            rotation, position = self._origin @ Pose(odometry.rotation_ov, odometry.position_o)
            both = np.kron(np.eye(2), self._origin.rotation)
            covariance = both @ odometry.pose_covariance @ both.T
            odometry = dataclasses.replace(
                odometry, rotation_ov=rotation, position_o=position, pose_covariance=covariance
            )
        if not self._frames.planar:
            return odometry
        rotation, position = Pose(odometry.rotation_ov, odometry.position_o).flattened()
        tilt = rotation.T @ odometry.rotation_ov
        return Odometry(
            odometry.time,
            position,
            rotation,
            tilt @ odometry.velocity_v * _IN_PLANE[:3],
            tilt @ odometry.angular_rate_v * _IN_PLANE[3:],
            _flat(odometry.pose_covariance),
            _flat(odometry.twist_covariance),
        )

    def _publish_odometry(
        self, publisher: Any, header: Header, pose: Pose, covariance: Array, twist: _Twist
    ) -> None:
        if publisher.get_subscription_count():
            publisher.publish(write.odometry(header, self._frames.base_link, pose, covariance, twist))

    def _extend_path(self, header: Header, pose: Pose) -> None:
        x, y, z = pose.position.tolist()
        if math.dist((x, y, z), self._path_end) >= PATH_SPACING:
            self._path_end = x, y, z
            self._poses.append(step := PoseStamped(header=header))
            fill_pose(step.pose.position, step.pose.orientation, pose)

    def _publish_path(self) -> None:
        if self._poses and self._path.get_subscription_count():
            self._path.publish(Path(header=self._poses[-1].header, poses=list(self._poses)))


def _check_names(frames: FrameSettings) -> None:
    names = {frames.map, frames.odom, frames.base_link}
    if len(names) < 3 or any(name[:1] in ("", "/") for name in names):
        raise InputError(
            "settings frames.map, frames.odom and frames.base_link must be three names with no leading slash"
        )


def _flat(covariance: Array) -> Array:
    return covariance * _IN_PLANE * _IN_PLANE[:, None] + _OUT_OF_PLANE


def _header(stamp: Time, frame: str) -> Header:
    return Header(stamp=stamp, frame_id=frame)
