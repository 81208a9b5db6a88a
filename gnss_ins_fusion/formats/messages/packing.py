"""The frequent messages as the bytes that ROS sends, which is little-endian CDR.

A publisher takes these in place of a message. rclpy needs several times as long to build and convert one.
"""

import math
import struct
from collections.abc import Mapping, Sequence
from functools import lru_cache

from gnss_ins_fusion.formats.fixes.plain import STATUS_FIX
from gnss_ins_fusion.formats.messages.frames import Pose
from gnss_ins_fusion.formats.messages.stamps import Stamp
from gnss_ins_fusion.formats.messages.writers import COVARIANCE_KNOWN, SERVICE_GPS
from gnss_ins_fusion.vectors import Array

CDR = b"\x00\x01\x00\x00"  # what a message begins with; alignment counts from its end

_STAMP, _LENGTH = struct.Struct("<iI"), struct.Struct("<I")
_NO_ORIENTATION = struct.pack("<5d64x", 0.0, 0.0, 0.0, 1.0, -1.0)
_IMU = struct.Struct(f"<{len(_NO_ORIENTATION)}s3d72x3d72x")
_FIELD, _READING = struct.Struct("<3d72x"), struct.Struct("<d8x")
_POSE, _TWIST = struct.Struct("<7d"), struct.Struct("<6d")
_SPEED = struct.Struct("<d40xd280x")
_UNKNOWN = 1e6  # as a variance
_ALL_UNKNOWN = [0.0 if index % 7 else _UNKNOWN for index in range(36)]
_NO_POSE = struct.pack("<48x37d", 1.0, *_ALL_UNKNOWN)
_WHEEL_SPEED, _OTHERS_UNKNOWN = struct.Struct("<d40xd"), struct.pack("<35d", *_ALL_UNKNOWN[1:])
_PLACE = struct.Struct("<3d")


class Packer:
    """Builds any message, field by field. A nested message is its fields, and a list begins with `length`."""

    def __init__(self) -> None:
        self._data = bytearray()

    def finished(self) -> bytes:
        return CDR + self._data

    def header(self, stamp: Stamp, frame: str) -> None:
        self.stamp(stamp)
        self.text(frame)

    def stamp(self, stamp: Stamp) -> None:
        self._data += bytes(-len(self._data) % 4) + _STAMP.pack(*stamp)

    def length(self, count: int) -> None:
        self._data += bytes(-len(self._data) % 4) + _LENGTH.pack(count)

    def text(self, text: str) -> None:
        self._data += _text(len(self._data) % 4, text)

    def flag(self, value: object) -> None:
        self._data.append(bool(value))

    def numbers(self, *values: float) -> None:
        """Each is a float64."""
        if values:
            self._data += struct.pack(f"<{-len(self._data) % 8}x{len(values)}d", *values)

    def counts(self, counts: Mapping[str, int]) -> None:
        """A list of the package's `Count`."""
        self.length(len(counts))
        data = self._data
        for name, count in counts.items():
            data += _count(len(data) % 8, name, count)


def imu(stamp: Stamp, frame: str, values: Sequence[float]) -> bytes:
    """`values` are the specific force and the angular rate."""
    fx, fy, fz, wx, wy, wz = values
    return _start(stamp, frame) + _IMU.pack(_NO_ORIENTATION, wx, wy, wz, fx, fy, fz)


def magnetic_field(stamp: Stamp, frame: str, field: Array) -> bytes:
    return _start(stamp, frame) + _FIELD.pack(*field.tolist())


def reading(stamp: Stamp, frame: str, value: float) -> bytes:
    """A FluidPressure or a Temperature."""
    return _start(stamp, frame) + _READING.pack(value)


def speed(stamp: Stamp, frame: str, forward: float, variance: float) -> bytes:
    """A TwistWithCovarianceStamped."""
    return _start(stamp, frame) + _SPEED.pack(forward, variance)


def wheel_odometry(stamp: Stamp, frame: str, child: str, forward: float, variance: float) -> bytes:
    """An Odometry of which only the forward velocity is known."""
    return _start(stamp, frame, child) + _NO_POSE + _WHEEL_SPEED.pack(forward, variance) + _OTHERS_UNKNOWN


def odometry(
    stamp: Stamp, frame: str, child: str, pose: Pose, covariance: Array, twist: tuple[Array, Array, Array]
) -> bytes:
    """`twist` is the velocity, the angular rate and their covariance, on the axes of `child`."""
    velocity, rate, twist_covariance = twist
    return b"".join(
        (
            _start(stamp, frame, child),
            bare_pose(pose),
            _doubles(covariance),
            _TWIST.pack(*velocity.tolist(), *rate.tolist()),
            _doubles(twist_covariance),
        )
    )


def fix(stamp: Stamp, frame: str, place: Sequence[float], covariance_n: Array) -> bytes:
    """A NavSatFix. `place` is latitude, longitude and height."""
    return b"".join(
        (
            CDR,
            _STAMP.pack(*stamp),
            _frame_and_status(frame),
            _PLACE.pack(math.degrees(place[0]), math.degrees(place[1]), place[2]),
            _doubles(covariance_n),
            bytes([COVARIANCE_KNOWN]),
        )
    )


def transforms(edges: Sequence[tuple[Stamp, str, str, Pose]]) -> bytes:
    """A TFMessage. Each edge has its stamp, the parent, the child and the child's pose."""
    parts = [CDR, _LENGTH.pack(len(edges))]
    offset = _LENGTH.size  # each later edge begins after a float64
    for stamp, parent, child, pose in edges:
        parts += _STAMP.pack(*stamp), _texts(offset, parent, child), bare_pose(pose)
        offset = 0
    return b"".join(parts)


def path(frame: str, poses: Sequence[tuple[Stamp, bytes]]) -> bytes:
    """A Path with the stamp of its last pose. Each pose is one of `bare_pose`."""
    message = Packer()
    message.header(poses[-1][0], frame)
    message.length(len(poses))
    parts = [message.finished()]
    offset = (len(parts[0]) - len(CDR)) % 8
    for stamp, pose in poses:
        parts += _STAMP.pack(*stamp), _texts(offset, frame), pose
        offset = 0
    return b"".join(parts)


def bare_pose(pose: Pose) -> bytes:
    """The part of a message that is a Pose or a Transform."""
    return _POSE.pack(*pose.position.tolist(), *pose.quaternion())


def _start(stamp: Stamp, *frames: str) -> bytes:
    """All that comes before the first float64."""
    return CDR + _STAMP.pack(*stamp) + _texts(0, *frames)


def _doubles(values: Array) -> bytes:
    return values.astype("<f8", copy=False).tobytes()


@lru_cache(maxsize=1024)
def _text(offset: int, text: str) -> bytes:
    """With the padding that it needs `offset` bytes after an aligned place."""
    encoded = text.encode(errors="replace") + b"\0"
    return bytes(-offset % 4) + _LENGTH.pack(len(encoded)) + encoded


@lru_cache(maxsize=256)
def _texts(offset: int, *texts: str) -> bytes:
    """Likewise, and with the padding for a float64 after them."""
    data = b""
    for text in texts:
        data += _text((offset + len(data)) % 4, text)
    return data + bytes(-(offset + len(data)) % 8)


@lru_cache(maxsize=512)
def _count(offset: int, name: str, count: int) -> bytes:
    return _texts(offset, name) + int(count).to_bytes(8, "little")


@lru_cache(maxsize=16)
def _frame_and_status(frame: str) -> bytes:
    data = _text(0, frame) + bytes([STATUS_FIX])
    data += bytes(len(data) % 2) + SERVICE_GPS.to_bytes(2, "little")
    return data + bytes(-len(data) % 8)
