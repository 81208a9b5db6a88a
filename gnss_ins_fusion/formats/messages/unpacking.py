"""The frequent messages from the bytes that ROS sends, as light objects with the fields of the real ones.

rclpy needs several times as long to build a message. Each function takes bytes that begin with
`packing.CDR`, and raises `struct.error` if they are too few.
"""

import struct
from collections.abc import Callable
from types import SimpleNamespace as Fields
from typing import Any

from gnss_ins_fusion.formats.messages.packing import CDR
from gnss_ins_fusion.formats.messages.stamps import Stamp

_HEADER, _LENGTH = struct.Struct("<iII"), struct.Struct("<I")
_IMU, _FIELD, _PRESSURE = struct.Struct("<37d"), struct.Struct("<12d"), struct.Struct("<2d")
_POSE, _TWIST = struct.Struct("<43d"), struct.Struct("<42d")


def _imu(data: bytes) -> Any:
    header, end = _header(data)
    v = _IMU.unpack_from(data, _aligned(end, 8))
    return Fields(
        header=header,
        orientation=Fields(x=v[0], y=v[1], z=v[2], w=v[3]),
        orientation_covariance=v[4:13],
        angular_velocity=Fields(x=v[13], y=v[14], z=v[15]),
        angular_velocity_covariance=v[16:25],
        linear_acceleration=Fields(x=v[25], y=v[26], z=v[27]),
        linear_acceleration_covariance=v[28:],
    )


def _magnetic_field(data: bytes) -> Any:
    header, end = _header(data)
    v = _FIELD.unpack_from(data, _aligned(end, 8))
    return Fields(
        header=header, magnetic_field=Fields(x=v[0], y=v[1], z=v[2]), magnetic_field_covariance=v[3:]
    )


def _pressure(data: bytes) -> Any:
    header, end = _header(data)
    pressure, variance = _PRESSURE.unpack_from(data, _aligned(end, 8))
    return Fields(header=header, fluid_pressure=pressure, variance=variance)


def _stamped_twist(data: bytes) -> Any:
    header, end = _header(data)
    return Fields(header=header, twist=_twist(data, _aligned(end, 8)))


def _odometry(data: bytes) -> Any:
    header, end = _header(data)
    (length,) = _LENGTH.unpack_from(data, start := _aligned(end, 4))
    child, end = _text(data, start + _LENGTH.size, length)
    v = _POSE.unpack_from(data, start := _aligned(end, 8))
    pose = Fields(position=Fields(x=v[0], y=v[1], z=v[2]), orientation=Fields(x=v[3], y=v[4], z=v[5], w=v[6]))
    return Fields(
        header=header,
        child_frame_id=child,
        pose=Fields(pose=pose, covariance=v[7:]),
        twist=_twist(data, start + _POSE.size),
    )


UNPACKERS: dict[str, Callable[[bytes], Any]] = {
    "sensor_msgs/msg/Imu": _imu,
    "sensor_msgs/msg/MagneticField": _magnetic_field,
    "sensor_msgs/msg/FluidPressure": _pressure,
    "geometry_msgs/msg/TwistWithCovarianceStamped": _stamped_twist,
    "nav_msgs/msg/Odometry": _odometry,
}


def _twist(data: bytes, start: int) -> Any:
    v = _TWIST.unpack_from(data, start)
    twist = Fields(linear=Fields(x=v[0], y=v[1], z=v[2]), angular=Fields(x=v[3], y=v[4], z=v[5]))
    return Fields(twist=twist, covariance=v[6:])


def _header(data: bytes) -> tuple[Any, int]:
    """With the place where it ends."""
    sec, nanosec, length = _HEADER.unpack_from(data, len(CDR))
    frame, end = _text(data, len(CDR) + _HEADER.size, length)
    return Fields(stamp=Stamp(sec, nanosec), frame_id=frame), end


def _text(data: bytes, start: int, length: int) -> tuple[str, int]:
    return data[start : start + length].partition(b"\0")[0].decode(errors="replace"), start + length


def _aligned(place: int, size: int) -> int:
    return place + (len(CDR) - place) % size
