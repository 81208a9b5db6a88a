"""The name and type of every topic, and the qualities of service."""

from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import (
    PoseStamped,
    PoseWithCovarianceStamped,
    QuaternionStamped,
    TwistStamped,
    TwistWithCovarianceStamped,
)
from nav_msgs.msg import Odometry, Path
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import FluidPressure, Imu, MagneticField, NavSatFix
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from gnss_ins_fusion.formats.messages import names
from gnss_ins_fusion.msg import FusionStatus, GnssEphemerides, GnssHeading, GnssObservations, GnssSolution

try:
    from gps_msgs.msg import GPSFix
except ImportError:
    GPSFix = None


class Topic(NamedTuple):
    """Unpacks into the first arguments of `create_publisher` and `create_subscription`."""

    type: Any
    name: str


IMU = Topic(Imu, names.IMU)
MAGNETIC_FIELD = Topic(MagneticField, names.MAGNETIC_FIELD)
ORIENTATION = Topic(QuaternionStamped, names.ORIENTATION)
FIX = Topic(NavSatFix, names.FIX)
VELOCITY = Topic(TwistWithCovarianceStamped, names.VELOCITY)
SOLUTION = Topic(GnssSolution, names.SOLUTION)
HEADING = Topic(GnssHeading, names.HEADING)
OBSERVATIONS = Topic(GnssObservations, names.OBSERVATIONS)
BASE_OBSERVATIONS = Topic(GnssObservations, names.BASE_OBSERVATIONS)
EPHEMERIDES = Topic(GnssEphemerides, names.EPHEMERIDES)
SPEED = Topic(TwistWithCovarianceStamped, names.SPEED)
WHEEL_ODOMETRY = Topic(Odometry, names.WHEEL_ODOMETRY)
PRESSURE = Topic(FluidPressure, names.PRESSURE)
VISUAL_ODOMETRY = Topic(Odometry, names.VISUAL_ODOMETRY)
MAP_POSE = Topic(PoseWithCovarianceStamped, names.MAP_POSE)
INITIAL_POSE = Topic(PoseWithCovarianceStamped, names.INITIAL_POSE)

# What fusion_node takes instead, if that is what the publisher has.
OTHER_TYPES: dict[Topic, tuple[Any, ...]] = {
    FIX: (GPSFix,) if GPSFix else (),
    VELOCITY: (TwistStamped,),
    HEADING: (Imu, QuaternionStamped),
    SPEED: (TwistStamped,),
    ORIENTATION: (Imu,),
    MAP_POSE: (PoseStamped,),
}

ODOM = Topic(Odometry, "odom")
GLOBAL_ODOMETRY = Topic(Odometry, "odometry/global")
FUSED_FIX = Topic(NavSatFix, "fusion/fix")
PATH = Topic(Path, "fusion/path")
STATUS = Topic(FusionStatus, "fusion/status")
MARKERS = Topic(MarkerArray, "fusion/markers")

CLOCK = Topic(Clock, "/clock")
DIAGNOSTICS = Topic(DiagnosticArray, "/diagnostics")
TF = Topic(TFMessage, "/tf")
TF_STATIC = Topic(TFMessage, "/tf_static")

_DEPTH = 1000  # a second of the fastest IMU
RELIABLE = QoSProfile(depth=_DEPTH)
BEST_EFFORT = QoSProfile(depth=_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)  # hears any publisher
NEWEST = QoSProfile(depth=1)


def latched(depth: int) -> QoSProfile:
    """For messages that must reach a subscriber that starts later."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)
