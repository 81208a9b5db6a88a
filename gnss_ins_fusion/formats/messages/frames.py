"""Rigid transforms, the map frame and the tree of static frames."""

from __future__ import annotations

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from transforms3d.euler import euler2mat, euler2quat, mat2euler
from transforms3d.quaternions import quat2mat

from gnss_ins_fusion.earth import ecef_to_geodetic, enu_axes, geodetic_to_ecef
from gnss_ins_fusion.estimates import Odometry, Solution
from gnss_ins_fusion.rotations import from_rotation_vector
from gnss_ins_fusion.vectors import Array, Vector, as_vector

Quaternion = tuple[float, float, float, float]  # x, y, z, w
_MAX_FRAMES = 10_000


class Pose(NamedTuple):
    """A child frame in its parent. ``a @ b`` chains them."""

    rotation: Array
    position: Array

    @classmethod
    def from_transform(cls, transform: Any) -> Pose | None:
        """From a geometry_msgs/Transform. None if that holds no rotation or is not finite."""
        return cls.from_parts(transform.translation, transform.rotation)

    @classmethod
    def from_parts(cls, point: Any, turn: Any) -> Pose | None:
        """The same from a point, which may be None, and a quaternion."""
        shift = (0.0, 0.0, 0.0) if point is None else (point.x, point.y, point.z)
        quaternion = turn.w, turn.x, turn.y, turn.z
        if not (1e-6 < math.hypot(*quaternion) < 1e6 and math.hypot(*shift) < math.inf):
            return None
        return cls(quat2mat(quaternion), np.array(shift, float))

    def __matmul__(self, other: Pose) -> Pose:
        return Pose(self.rotation @ other.rotation, self.position + self.rotation @ other.position)

    def inverse(self) -> Pose:
        return Pose(self.rotation.T, -(self.position @ self.rotation))

    def flattened(self) -> Pose:
        """Without height, roll and pitch."""
        return Pose(euler2mat(0.0, 0.0, self.euler()[2]), self.position * (1.0, 1.0, 0.0))

    def quaternion(self) -> Quaternion:
        """The one of the two whose w is not negative."""
        w, x, y, z = euler2quat(*self.euler()).tolist()  # mat2quat takes six times as long
        return (x, y, z, w) if w >= 0 else (-x, -y, -z, -w)

    def euler(self) -> Vector:
        """Roll, pitch and yaw. In gimbal lock, as of a board that stands on its edge, the yaw is zero."""
        m = np.asarray(self.rotation, float)
        is_locked = math.hypot(m[0, 0], m[1, 0]) < 1e-9  # so that rounding errors would decide roll and yaw
        return mat2euler(m.round(8) if is_locked else m)


IDENTITY = Pose(np.eye(3), np.zeros(3))


class MapFrame:
    """Cartesian east-north-up at a datum. Far from it, local up is no longer the z axis.

    A `planar` map takes every place at the datum's height, so that x and y depend on no height at all.
    """

    _STEPS = 8  # to find a planar point's z; enough for 2000 km

    def __init__(self, latitude: float, longitude: float, height: float, planar: bool = False) -> None:
        self.datum, self.planar = (latitude, longitude, height), planar
        self._origin_e = np.array(geodetic_to_ecef(*self.datum))
        self._rotation_me = np.array(enu_axes(latitude, longitude))

    @property
    def datum_deg(self) -> Vector:
        return math.degrees(self.datum[0]), math.degrees(self.datum[1]), float(self.datum[2])

    def point(self, latitude: float, longitude: float, height: float) -> Array:
        """Where a place lies in this frame. A height of NaN stands for the datum's."""
        if self.planar or math.isnan(height):
            height = self.datum[2]
        position_m = self._rotation_me @ (geodetic_to_ecef(latitude, longitude, height) - self._origin_e)
        if self.planar:
            position_m[2] = 0.0
        return position_m

    def place(self, x: float, y: float, z: float) -> Vector:
        """The inverse of `point`."""
        z = 0.0 if self.planar else z
        for _ in range(self._STEPS if self.planar else 1):
            place = ecef_to_geodetic(as_vector(self._origin_e + (x, y, z) @ self._rotation_me))
            z -= place[2] - self.datum[2]
        return place

    def locate(self, solution: Solution) -> tuple[Pose, Array]:
        """The pose in this frame, and its covariance along and about this frame's axes."""
        rotation_mn = self._rotation_me @ np.array(enu_axes(solution.latitude, solution.longitude)).T
        both = np.zeros((6, 6))
        both[:3, :3] = both[3:, 3:] = rotation_mn
        position_m = self.point(solution.latitude, solution.longitude, solution.height)
        return Pose(rotation_mn @ solution.rotation_nv, position_m), both @ solution.pose_covariance @ both.T


class ForeignOdom:
    """Where another node's odom frame lies in the filter's own, for when that node owns the TF edge."""

    _MAX_GAP = 0.2  # s over which the filter's motion is extrapolated to the other node's stamp

    def __init__(self) -> None:
        self.offset = IDENTITY
        self._history: deque[Odometry] = deque(maxlen=200)

    def add_own(self, odometry: Odometry) -> None:
        self._history.append(odometry)

    def add_foreign(self, time: float, base_link: Pose) -> None:
        own = min(self._history, key=lambda odometry: abs(odometry.time - time), default=None)
        if own is not None and abs(gap := time - own.time) <= self._MAX_GAP:
            turn = np.array(from_rotation_vector(as_vector(own.angular_rate_v * gap)))
            then = Pose(own.rotation_ov, own.position_o) @ Pose(turn, own.velocity_v * gap)
            self.offset = then @ base_link.inverse()


class StaticTree:
    """The frames that /tf_static has told of."""

    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Pose]] = {}

    def add(self, parent: str, child: str, pose: Pose) -> None:
        if len(self._parents) < _MAX_FRAMES:
            self._parents[child.lstrip("/")] = parent.lstrip("/"), pose

    def find(self, frame: str, reference: str) -> Pose | None:
        """`frame` in `reference`, if a chain joins them."""
        from_reference = self._ancestors(reference)
        for ancestor, pose in self._ancestors(frame).items():
            if ancestor in from_reference:
                return from_reference[ancestor].inverse() @ pose
        return None

    def _ancestors(self, frame: str) -> dict[str, Pose]:
        frame, pose, poses = frame.lstrip("/"), IDENTITY, {}
        while frame not in poses:  # ends at the root, or where a faulty tree loops
            poses[frame] = pose
            frame, step = self._parents.get(frame, (frame, IDENTITY))
            pose = step @ pose
        return poses
