"""Messages that hold an orientation or a pose, to measurements. The conventions are those of `readers`."""

import math
from typing import Any

import numpy as np

from gnss_ins_fusion.formats.messages.frames import Pose, StaticTree
from gnss_ins_fusion.formats.messages.readers import BadMessage
from gnss_ins_fusion.formats.messages.stamps import time_of
from gnss_ins_fusion.measurements import Heading, MapPose, Orientation, VisualOdometry
from gnss_ins_fusion.rotations import yaw_to_heading
from gnss_ins_fusion.vectors import Array

ORIENTATION_PERIOD = 0.2  # s; an orientation is a mere guess, so it need not be read from every sample
_LOST = 9999.0  # or more: the variance by which odometry says that it has lost its way
_UNMEASURED = 1e3  # m^2 or more
_NO_HEADING = 1.0  # rad^2 or more: what drivers write while their baseline is not fixed


def read_heading(message: Any) -> Heading | None:
    """From a GnssHeading, or from the yaw in east-north-up of an Imu or a QuaternionStamped."""
    time = time_of(message.header.stamp)
    if hasattr(message, "heading"):
        return Heading(time, message.heading, message.sigma or None)
    turn, covariance = _quaternion(message)
    if turn is None or covariance[8] >= _NO_HEADING:
        return None
    return Heading(time, yaw_to_heading(_pose(None, turn).euler()[2]), _sigma(covariance[8]))


def read_orientation(message: Any) -> Orientation | None:
    """From an Imu or a QuaternionStamped."""
    turn, _ = _quaternion(message)
    pose = None if turn is None else Pose.from_parts(None, turn)
    return pose and Orientation(time_of(message.header.stamp), pose.rotation)


def read_visual_odometry(message: Any) -> VisualOdometry | None:
    """From the pose of an Odometry."""
    if message.pose.covariance[0] >= _LOST:
        return None
    rotation, position = _pose(message.pose.pose.position, message.pose.pose.orientation)
    return VisualOdometry(time_of(message.header.stamp), position, rotation)


def read_map_pose(message: Any, tree: StaticTree, map_frame: str, initial: bool = False) -> MapPose:
    """From a stamped pose, with or without covariance, in `map_frame` or a frame that `tree` ties to it."""
    bare, covariance = getattr(message.pose, "pose", message.pose), getattr(message.pose, "covariance", None)
    frame = tree.find(message.header.frame_id or map_frame, map_frame)
    if frame is None:
        raise BadMessage(f"not in the frame {map_frame}, or in one that /tf_static ties to it")
    pose = frame @ _pose(bare.position, bare.orientation)
    east, north, up, _, _, yaw = (0.0,) * 6 if covariance is None else covariance[::7]
    x, y, z = pose.position.tolist()
    is_flat = bare.position.z == 0 or up >= _UNMEASURED
    time, sigmas = time_of(message.header.stamp), (_sigma(max(east, north)), _sigma(yaw))
    return MapPose(time, x, y, pose.euler()[2], None if is_flat else z, *sigmas, initial)


def _quaternion(message: Any) -> tuple[Any, Array]:
    """With its covariance (9,). Drivers that know none say so, or leave zeros or the identity."""
    if hasattr(message, "quaternion"):
        turn, covariance = message.quaternion, np.zeros(9)
    else:
        turn, covariance = message.orientation, message.orientation_covariance
    return None if covariance[0] == -1 or turn.x == turn.y == turn.z == 0 else turn, covariance


def _pose(position: Any, orientation: Any) -> Pose:
    if (pose := Pose.from_parts(position, orientation)) is None:
        raise BadMessage("NaN, or a quaternion that is no rotation")
    return pose


def _sigma(variance: float) -> float | None:
    return math.sqrt(variance) if variance > 0 else None
