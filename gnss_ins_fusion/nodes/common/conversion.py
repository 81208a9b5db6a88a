"""The writers of `formats.messages`, bound to rclpy's message classes."""

from types import SimpleNamespace

from builtin_interfaces.msg import Time
from geometry_msgs.msg import (
    PoseWithCovarianceStamped,
    QuaternionStamped,
    TransformStamped,
    TwistWithCovarianceStamped,
    Vector3,
)
from nav_msgs.msg import Odometry
from sensor_msgs.msg import FluidPressure, Imu, MagneticField, NavSatFix, NavSatStatus
from std_msgs.msg import Header

from gnss_ins_fusion import msg
from gnss_ins_fusion.formats.messages.stamps import Stamp
from gnss_ins_fusion.formats.messages.writers import Writer

_STANDARD = (
    FluidPressure, Header, Imu, MagneticField, NavSatFix, NavSatStatus, Odometry, PoseWithCovarianceStamped,
    QuaternionStamped, Time, TransformStamped, TwistWithCovarianceStamped, Vector3,
)  # fmt: skip

write = Writer(SimpleNamespace(**vars(msg), **{kind.__name__: kind for kind in _STANDARD}))


def time_message(stamp: Stamp) -> Time:
    return Time(sec=stamp.sec, nanosec=stamp.nanosec)


def header_of(stamp: Stamp, frame: str) -> Header:
    return Header(stamp=time_message(stamp), frame_id=frame)
