"""Sensor messages to measurements.

A ``read_`` function returns None for a message that says it holds nothing, and raises `BadMessage` for one
that cannot be understood. Values that are merely wrong pass: the `Navigator` judges them.
"""

import math
from typing import Any

import numpy as np

from gnss_ins_fusion.formats.fixes.plain import STATUS_FIX, fix_type_of, plain_fix
from gnss_ins_fusion.formats.fixes.velocity_frame import Twist
from gnss_ins_fusion.formats.messages.stamps import time_of
from gnss_ins_fusion.measurements import FixType, GnssFix, MagneticField, Pressure, Speed
from gnss_ins_fusion.vectors import Array, Vector

_COVARIANCE_UNKNOWN = 0  # of NavSatFix
_FIX_NONE = 0  # of GnssSolution
UNKNOWN_VARIANCE = 1e3  # or more: what drivers write for a part of a twist that they do not measure


class BadMessage(ValueError):
    """The text is the cause under which the message is counted."""


def xyz(vector: Any) -> Vector:
    return vector.x, vector.y, vector.z


def read_imu(message: Any) -> tuple[float, Vector, Vector]:
    """The arguments of `Navigator.add_imu`."""
    force, rate = xyz(message.linear_acceleration), xyz(message.angular_velocity)
    # A covariance of -1 should mean that there is no such sensor, but many drivers mean that it is unknown.
    no_force, no_rate = (
        message.linear_acceleration_covariance[0] == -1,
        message.angular_velocity_covariance[0] == -1,
    )
    if (no_force and not any(force)) or (no_rate and not no_force and not any(rate)):
        raise BadMessage("no acceleration or no angular rate")
    return time_of(message.header.stamp), force, rate


def read_solution(message: Any) -> GnssFix | None:
    if message.fix_type == _FIX_NONE or not (message.has_position or message.has_velocity):
        return None
    if message.fix_type > max(FixType):
        raise BadMessage("unknown fix type")
    return GnssFix(
        time_of(message.header.stamp),
        np.array(message.position) if message.has_position else None,
        _covariance(message.position_covariance, 3),
        np.array(message.velocity) if message.has_velocity else None,
        _covariance(message.velocity_covariance, 3),
        FixType(message.fix_type),
        message.satellites,
    )


def read_fix(message: Any) -> GnssFix | None:
    if message.status.status < STATUS_FIX:
        return None
    known = message.position_covariance_type != _COVARIANCE_UNKNOWN
    covariance_n = _covariance(message.position_covariance, 3) if known else None
    fix_type = fix_type_of(message.status.status, covariance_n)
    return plain_fix(time_of(message.header.stamp), place_of(message), covariance_n, fix_type)


def place_of(message: Any) -> Vector:
    """Latitude and longitude in radians, and an altitude that may be NaN."""
    place = message.latitude, message.longitude, message.altitude
    if not (abs(place[0]) <= 90 and abs(place[1]) <= 360) or abs(place[2]) >= 1e6:
        raise BadMessage("not a place on earth")
    return math.radians(place[0]), math.radians(place[1]), place[2]


def read_velocity(message: Any) -> Twist | None:
    """From a stamped twist, with or without covariance. NMEA drivers send NaN while there is no course."""
    twist, covariance = _twist(message)
    velocity = xyz(twist.linear)
    if math.isnan(velocity[0]) or math.isnan(velocity[1]):
        return None
    if math.inf in map(abs, velocity):
        raise BadMessage("not a velocity")
    return Twist(time_of(message.header.stamp), velocity, _covariance(covariance, 6))


def read_speed(message: Any) -> Speed:
    """From the forward velocity of a stamped twist or an Odometry.

    An Odometry is of the wheels, and so is a twist that tells of turning. Other twists, such as those of
    OBD-II, may lack the sign.
    """
    twist, covariance = _twist(message)
    time, sigma = time_of(message.header.stamp), math.sqrt(covariance[0]) if covariance[0] > 0 else None
    yaw_rate, yaw_variance = twist.angular.z, covariance[-1]
    has_yaw_rate = math.isfinite(yaw_rate) and 0 <= yaw_variance < UNKNOWN_VARIANCE
    if (
        hasattr(message, "child_frame_id")
        or abs(yaw_rate) > 0
        or (has_yaw_rate and 0 < yaw_variance != covariance[0])
    ):
        return Speed(time, twist.linear.x, sigma, signed=True, yaw_rate=yaw_rate if has_yaw_rate else None)
    return Speed(time, twist.linear.x, sigma)


def read_pressure(message: Any) -> Pressure:
    return Pressure(time_of(message.header.stamp), message.fluid_pressure)


def read_magnetic_field(message: Any) -> MagneticField:
    return MagneticField(time_of(message.header.stamp), np.array(xyz(message.magnetic_field)))


def _covariance(values: Array, size: int) -> Array | None:
    """The leading three rows and columns, or None where ROS's conventions say that they are unknown."""
    block = np.array(values).reshape(size, size)[:3, :3].copy()
    return block if block.any() and block[0, 0] != -1 else None


def _twist(message: Any) -> tuple[Any, Array]:
    """The bare twist, and its covariance (36,), which is zero if there is none."""
    twist = message.twist
    return (twist.twist, twist.covariance) if hasattr(twist, "covariance") else (twist, np.zeros(36))
