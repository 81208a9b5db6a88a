"""Messages that hold an orientation or a pose, to measurements. The conventions are those of `readers`."""

import math
from typing import Any

import numpy as np

from gnss_ins_fusion.formats.messages.frames import Pose
from gnss_ins_fusion.formats.messages.readers import BadMessage
from gnss_ins_fusion.formats.messages.stamps import time_of
from gnss_ins_fusion.measurements import Heading
from gnss_ins_fusion.rotations import yaw_to_heading
from gnss_ins_fusion.vectors import Array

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
