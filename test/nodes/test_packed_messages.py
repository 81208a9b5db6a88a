"""What the nodes pack and unpack themselves, against rclpy."""

import struct
from types import SimpleNamespace

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry, Path
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import FluidPressure, Imu, MagneticField, Temperature
from tf2_msgs.msg import TFMessage
from transforms3d.euler import euler2mat

from gnss_ins_fusion import measurements
from gnss_ins_fusion.formats.messages import packing
from gnss_ins_fusion.formats.messages.frames import Pose
from gnss_ins_fusion.formats.messages.stamps import split_time
from gnss_ins_fusion.formats.messages.unpacking import UNPACKERS
from gnss_ins_fusion.formats.messages.writers import fill_pose
from gnss_ins_fusion.nodes.common.conversion import write

TIME = 1.4e9 + 0.25
STAMP = split_time(TIME)
POSE = Pose(euler2mat(0.1, 0.2, 3.0), np.array([1.0, 2.0, 3.0]))
COVARIANCE = np.arange(36.0).reshape(6, 6)
FRAMES = ["", "é", *("x" * length for length in range(1, 9))]  # of every alignment


def assert_same(data, message):
    assert plain(deserialize_message(data, type(message))) == plain(message)


def plain(value):
    if isinstance(value, SimpleNamespace):
        return {name: plain(item) for name, item in vars(value).items()}
    if names := getattr(value, "_fields", None) or getattr(value, "_fields_and_field_types", None):
        return {name: plain(getattr(value, name)) for name in names}
    return [plain(item) for item in value] if isinstance(value, list | tuple | np.ndarray) else value


def filled(message, random):
    for name, kind in message.get_fields_and_field_types().items():
        if kind == "double":
            setattr(message, name, random.normal())
        elif kind.startswith("double["):
            getattr(message, name)[:] = random.normal(size=len(getattr(message, name)))
        elif "/" in kind:
            filled(getattr(message, name), random)
    return message


@pytest.mark.parametrize("frame", FRAMES)
def test_rclpy_reads_the_sensors_messages(frame):
    header, field = write.header(TIME, frame), np.array([1.0, 2.0, 3.0])
    assert_same(packing.imu(STAMP, frame, range(6)), write.imu(TIME, (0, 1, 2), (3, 4, 5), frame))
    magnetic = write.magnetic_field(measurements.MagneticField(TIME, field), frame)
    assert_same(packing.magnetic_field(STAMP, frame, field), magnetic)
    assert_same(packing.reading(STAMP, frame, 9e4), FluidPressure(header=header, fluid_pressure=9e4))
    assert_same(packing.reading(STAMP, frame, 21.0), Temperature(header=header, temperature=21.0))
    assert_same(
        packing.speed(STAMP, frame, 3.0, 0.25), write.speed(measurements.Speed(TIME, 3.0, 0.5), frame)
    )
    wheels = Odometry(header=header, child_frame_id="base_link")
    wheels.pose.covariance[::7] = wheels.twist.covariance[::7] = 1e6
    wheels.twist.twist.linear.x, wheels.twist.covariance[0] = -3.0, 0.25
    assert_same(packing.wheel_odometry(STAMP, frame, "base_link", -3.0, 0.25), wheels)


@pytest.mark.parametrize("frame", FRAMES)
def test_rclpy_reads_the_filters_messages(frame):
    header, place = write.header(TIME, frame), (0.5, -1.0, 30.0)
    assert_same(
        packing.fix(STAMP, frame, place, COVARIANCE[:3, :3]), write.fix(header, place, COVARIANCE[:3, :3])
    )
    step = PoseStamped(header=header)
    fill_pose(step.pose.position, step.pose.orientation, POSE)
    assert_same(
        packing.path(frame, [(STAMP, packing.bare_pose(POSE))] * 3), Path(header=header, poses=[step] * 3)
    )
    motion = POSE, COVARIANCE, (np.arange(3.0), np.arange(3.0, 6.0), COVARIANCE.T)
    for child in FRAMES:
        assert_same(packing.odometry(STAMP, frame, child, *motion), write.odometry(header, child, *motion))
        edges = TFMessage(transforms=[write.transform(header, child, POSE)] * 2)
        assert_same(packing.transforms([(STAMP, frame, child, POSE)] * 2), edges)


@pytest.mark.parametrize("kind", [Imu, MagneticField, FluidPressure, TwistWithCovarianceStamped, Odometry])
def test_what_rclpy_writes_is_unpacked_whole_or_refused(kind):
    unpack = UNPACKERS[f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"]
    for frame in FRAMES:
        message = filled(kind(header=write.header(TIME, frame)), np.random.default_rng(0))
        if kind is Odometry:
            message.child_frame_id = frame + "ab"
        data = serialize_message(message)
        assert plain(unpack(data)) == plain(message)
    for length in range(len(data) - 8):
        with pytest.raises(struct.error):
            unpack(data[:length])
