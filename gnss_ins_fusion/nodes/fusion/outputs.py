"""Publish the filter's estimates: odometry, TF, a fix and a path."""

import dataclasses
import math
from collections import deque

import numpy as np
from rclpy.node import Node

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.estimates import Odometry, Solution
from gnss_ins_fusion.formats.messages import packing
from gnss_ins_fusion.formats.messages.frames import MapFrame, Pose
from gnss_ins_fusion.formats.messages.stamps import Stamp
from gnss_ins_fusion.nodes.common import topics
from gnss_ins_fusion.nodes.common.process import every
from gnss_ins_fusion.nodes.fusion.tf_edges import TfEdges
from gnss_ins_fusion.settings import FrameSettings
from gnss_ins_fusion.vectors import Array

PATH_LENGTH = 1000  # poses
PATH_SPACING = 2.0  # m
_RADIUS = 6.33e6  # m; less than the earth has anywhere, so that no step of the path is too short
_UNKNOWN_TWIST = 1e6 * np.eye(6)
_IN_PLANE = np.array([1.0, 1.0, 0.0, 0.0, 0.0, 1.0])  # x, y and yaw
_OUT_OF_PLANE = 1e-6 * np.diag(1 - _IN_PLANE)  # not zero, so that a consumer can invert the covariance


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
        self._poses: deque[tuple[Stamp, bytes]] = deque(maxlen=PATH_LENGTH)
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
        self._path_end = (math.inf, math.inf, math.inf)  # latitude, longitude and height

    @property
    def wants_fix(self) -> bool:
        return self._fix.get_subscription_count() > 0

    def publish(
        self, stamp: Stamp, odometry: Odometry | None, base_link: Solution | None, map_frame: MapFrame | None
    ) -> None:
        """Publish what there is of the two estimates, which hold at `stamp`."""
        frames, in_map, messages = self._frames, None, []
        wants_tf = odometry is not None and self.tf.is_wanted
        if odometry is not None:
            self._last = odometry = self._moved(odometry)
            self.tf.follow(stamp, odometry)
            twist = odometry.velocity_v, odometry.angular_rate_v, odometry.twist_covariance
            if self._odom.get_subscription_count():
                motion = Pose(odometry.rotation_ov, odometry.position_o), odometry.pose_covariance, twist
                messages.append((self._odom, packing.odometry(stamp, frames.odom, frames.base_link, *motion)))
        if base_link is not None and map_frame is not None:
            wants_global, takes_step = self._global.get_subscription_count(), self._takes_step(base_link)
            if wants_tf or wants_global or takes_step:
                in_map, covariance = map_frame.locate(base_link)
                if frames.planar:
                    in_map, covariance = in_map.flattened(), _flat(covariance)
                if takes_step:
                    self._poses.append((stamp, packing.bare_pose(in_map)))
                if wants_global:
                    if odometry is None:
                        twist = base_link.velocity_n @ base_link.rotation_nv, np.zeros(3), _UNKNOWN_TWIST
                    message = packing.odometry(stamp, frames.map, frames.base_link, in_map, covariance, twist)
                    messages.append((self._global, message))
        # TF goes first, as whoever gets the odometry will look up its stamp.
        if odometry is not None and wants_tf:
            self.tf.publish(stamp, odometry, in_map)
        for publisher, message in messages:
            publisher.publish(message)

    def publish_fix(self, stamp: Stamp, frame: str, solution: Solution) -> None:
        place = (solution.latitude, solution.longitude, solution.height)
        self._fix.publish(packing.fix(stamp, frame, place, solution.pose_covariance[:3, :3]))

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

    def _takes_step(self, solution: Solution) -> bool:
        """Whether this is the next pose of the path. If so, the path is taken to end there."""
        place = solution.latitude, solution.longitude, 0.0 if self._frames.planar else solution.height
        north, east, up = (new - old for new, old in zip(place, self._path_end, strict=True))
        if is_far := math.hypot(north * _RADIUS, east * _RADIUS * math.cos(place[0]), up) >= PATH_SPACING:
            self._path_end = place
        return is_far

    def _publish_path(self) -> None:
        if self._poses and self._path.get_subscription_count():
            self._path.publish(packing.path(self._frames.map, self._poses))


def _check_names(frames: FrameSettings) -> None:
    names = {frames.map, frames.odom, frames.base_link}
    if len(names) < 3 or any(name[:1] in ("", "/") for name in names):
        raise InputError(
            "settings frames.map, frames.odom and frames.base_link must be three names with no leading slash"
        )


def _flat(covariance: Array) -> Array:
    return covariance * _IN_PLANE * _IN_PLANE[:, None] + _OUT_OF_PLANE
