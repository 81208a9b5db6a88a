"""The edges map → odom and odom → vehicle, fitted into the TF tree that the rest of the robot publishes."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from gnss_ins_fusion.estimates import Odometry
from gnss_ins_fusion.formats.messages import packing
from gnss_ins_fusion.formats.messages.frames import IDENTITY, ForeignOdom, Pose, StaticTree
from gnss_ins_fusion.formats.messages.stamps import Stamp, nearest_stamp, time_of
from gnss_ins_fusion.nodes.common import topics
from gnss_ins_fusion.rotations import from_rotation_vector
from gnss_ins_fusion.settings import FrameSettings
from gnss_ins_fusion.vectors import as_vector

_OVERDUE = 3.0  # s of output without the other node's edge


class TfEdges:
    """A frame has one parent, so odom is tied to the top of the vehicle's frames, such as base_footprint.

    Where another node owns that edge, map → odom is computed against it.
    """

    def __init__(self, node: Node, frames: FrameSettings) -> None:
        self._node = node
        self._publisher = node.create_publisher(*topics.TF, topics.RELIABLE)
        self._listener: Any = None
        self._tree = StaticTree()
        self._parents: dict[str, str] = {}
        self._lineage = [frames.base_link]  # and the frames above it, up to but without odom
        self._top_v = IDENTITY  # the last of them in base_link
        self.configure(frames)
        self.restart()

    def configure(self, frames: FrameSettings) -> None:
        self._frames = frames
        listen = frames.publish_map_to_odom and not frames.publish_odom_to_base_link
        if listen and self._listener is None:
            self._listener = self._node.create_subscription(*topics.TF, self._on_tf, topics.BEST_EFFORT)
            self._missed_since = self._now = math.nan
        elif self._listener is not None and not listen:
            self._node.destroy_subscription(self._listener)
            self._listener = None

    def restart(self) -> None:
        self._foreign = ForeignOdom()
        self._missed_since = self._now = math.nan

    @property
    def worry(self) -> str:
        """Why map → odom may be wrong; empty if it is not."""
        if self._listener is None or not self._now - self._missed_since > _OVERDUE:
            return ""
        return (
            f"no transform from {self._frames.odom} to {self._frames.base_link} comes on /tf with the IMU's "
            "stamps; publish it, or set frames.publish_odom_to_base_link"
        )

    def add_transforms(self, transforms: Iterable[Any]) -> None:
        """Take geometry_msgs/TransformStamped between the vehicle's own frames."""
        frames = self._frames
        for edge in transforms:
            parent, child = _names(edge)
            if (pose := Pose.from_transform(edge.transform)) and not {parent, child} & {
                frames.map,
                frames.odom,
            }:
                self._tree.add(parent, child, pose)
                self._parents[child] = parent
        self._lineage = [frames.base_link]
        while (parent := self._parents.get(self._lineage[-1], "")) and parent not in self._lineage:
            self._lineage.append(parent)
        self._top_v = self._tree.find(self._lineage[-1], frames.base_link) or IDENTITY

    @property
    def is_wanted(self) -> bool:
        return self._publisher.get_subscription_count() > 0

    def follow(self, stamp: Stamp, odometry: Odometry) -> None:
        """Take each odometry, whether it is published or not."""
        if self._listener is not None:
            self._now = time_of(stamp)
            self._foreign.add_own(dataclasses.replace(odometry, time=self._now))
            if math.isnan(self._missed_since):
                self._missed_since = self._now

    def publish(self, stamp: Stamp, odometry: Odometry, in_map: Pose | None) -> None:
        """`odometry` and `in_map` tell where base_link is at `stamp`."""
        frames, edges = self._frames, []
        if frames.publish_odom_to_base_link:
            top = _ahead(odometry, frames.prediction)
            top = self._shaped(top @ self._top_v if len(self._lineage) > 1 else top)
            edges.append((_later(stamp, frames.prediction), frames.odom, self._lineage[-1], top))
        if frames.publish_map_to_odom and in_map is not None:
            in_odom = Pose(odometry.rotation_ov, odometry.position_o)
            if self._listener is not None:
                in_odom = self._foreign.offset.inverse() @ in_odom
            correction = in_map @ in_odom.inverse()
            edges.append((_later(stamp, frames.transform_tolerance), frames.map, frames.odom, correction))
        if edges:
            self._publisher.publish(packing.transforms(edges))

    def _shaped(self, pose: Pose) -> Pose:
        return pose.flattened() if self._frames.planar else pose

    def _on_tf(self, message: TFMessage) -> None:
        frames = self._frames
        if joints := [edge for edge in message.transforms if _names(edge)[1] in self._lineage]:
            self.add_transforms(edge for edge in joints if _names(edge)[0] != frames.odom)
        for edge in message.transforms:
            parent, child = _names(edge)
            if parent != frames.odom:
                continue
            pose, base_link = Pose.from_transform(edge.transform), self._tree.find(frames.base_link, child)
            if pose and base_link:
                before = self._foreign.offset
                self._foreign.add_foreign(time_of(edge.header.stamp), self._shaped(pose @ base_link))
                if self._foreign.offset is not before:
                    self._missed_since = math.nan


def _names(edge: Any) -> tuple[str, str]:
    return edge.header.frame_id.lstrip("/"), edge.child_frame_id.lstrip("/")


def _ahead(odometry: Odometry, seconds: float) -> Pose:
    """Where base_link will be if it keeps its twist."""
    pose = Pose(odometry.rotation_ov, odometry.position_o)
    if not seconds:
        return pose
    turn = np.array(from_rotation_vector(as_vector(odometry.angular_rate_v * seconds)))
    return pose @ Pose(turn, odometry.velocity_v * seconds)


def _later(stamp: Stamp, lead: float) -> Stamp:
    return nearest_stamp(time_of(stamp) + lead) if lead else stamp
