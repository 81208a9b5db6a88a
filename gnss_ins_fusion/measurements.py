"""What the sensors hand to the `Navigator`. Each `time` is when the measurement was taken."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gnss_ins_fusion.earth import ecef_to_geodetic, enu_axes, geodetic_to_ecef
from gnss_ins_fusion.vectors import Array, Array2

_USUAL_MAP_SIGMA = 0.15  # m


class FixType(enum.IntEnum):
    """How the receiver found its position, from worst to best."""

    SINGLE = 1
    DGNSS = 2
    FLOAT = 3
    FIXED = 4


@dataclass(frozen=True, slots=True, eq=False)
class GnssFix:
    """The antenna's position, velocity or both, in ECEF.

    Vectors have shape (3,) and covariances (3, 3). Where a covariance is absent or zero, one that is
    usual for the fix type stands in.
    """

    time: float
    position_e: Array | None = None
    position_covariance_e: Array2 | None = None
    velocity_e: Array | None = None
    velocity_covariance_e: Array2 | None = None
    fix_type: FixType = FixType.SINGLE
    satellites: int = 0  # 0 when unknown
    host_stamped: bool = False  # `time` is when the fix arrived, on the IMU's clock, and not GNSS time

    @classmethod
    def from_geodetic(
        cls,
        time: float,
        latitude: float,
        longitude: float,
        height: float,
        *,
        position_covariance_n: ArrayLike | None = None,
        velocity_n: ArrayLike | None = None,
        velocity_covariance_n: ArrayLike | None = None,
        fix_type: FixType = FixType.SINGLE,
        satellites: int = 0,
    ) -> GnssFix:
        """A fix from radians and metres, with velocity and covariances in east-north-up."""
        rotation_ne = np.array(enu_axes(latitude, longitude))

        def turned(covariance_n: ArrayLike | None) -> Array | None:
            return None if covariance_n is None else rotation_ne.T @ np.asarray(covariance_n) @ rotation_ne

        return cls(
            time,
            np.array(geodetic_to_ecef(latitude, longitude, height)),
            turned(position_covariance_n),
            None if velocity_n is None else rotation_ne.T @ np.asarray(velocity_n),
            turned(velocity_covariance_n),
            fix_type,
            satellites,
        )


@dataclass(frozen=True, slots=True)
class Speed:
    """The vehicle's speed in m/s. Negative means reversing; positive may mean either, as in OBD-II.

    Wheel odometry is `signed`: positive means ahead, unless the data show otherwise. It may also give the
    `yaw_rate`, in rad/s to the left.
    """

    time: float
    speed: float
    sigma: float | None = None
    signed: bool = False
    yaw_rate: float | None = None


@dataclass(frozen=True, slots=True)
class Pressure:
    """Air pressure in Pa."""

    time: float
    pressure: float


@dataclass(frozen=True, slots=True)
class Heading:
    """Direction of the baseline between two antennas, in radians clockwise from true north."""

    time: float
    heading: float
    sigma: float | None = None


@dataclass(frozen=True, slots=True, eq=False)
class MagneticField:
    """The field in tesla, on the IMU's axes, corrected for the vehicle's iron. Shape (3,)."""

    time: float
    field: Array


@dataclass(frozen=True, slots=True, eq=False)
class Orientation:
    """How the IMU itself says it is turned: from its axes into east-north-up. Shape (3, 3)."""

    time: float
    rotation_nb: Array


@dataclass(frozen=True, slots=True, eq=False)
class VisualOdometry:
    """The pose of a camera or lidar in its odometry's own frame, which may lie anywhere, drift and jump.

    `position` (3,) is in m, and `rotation` (3, 3) turns the sensor's axes into that frame.
    """

    time: float
    position: Array
    rotation: Array


@dataclass(frozen=True, slots=True)
class PoseFix:
    """Where on earth ``base_link`` is and which way it faces, from a source that is not GNSS.

    An absent `sigma` (horizontal, m) or `heading_sigma` is what is usual for SLAM. Without `height_sigma`
    the height is a mere guess. An `initial` pose is said once, by a person or from the last drive: it
    replaces the estimate at the next IMU sample, whatever its `time`, and GNSS can overrule it.
    """

    time: float
    latitude: float
    longitude: float
    height: float
    heading: float
    sigma: float | None = None
    heading_sigma: float | None = None
    height_sigma: float | None = None
    initial: bool = False


@dataclass(frozen=True, slots=True)
class MapPose:
    """A `PoseFix` in ``map``, which is east-north-up at ``frames.datum``. A flat map gives no `z`.

    `yaw` counts anticlockwise from the x axis.
    """

    time: float
    x: float
    y: float
    yaw: float
    z: float | None = None
    sigma: float | None = None
    yaw_sigma: float | None = None
    initial: bool = False

    @np.errstate(all="ignore")  # the `Navigator` judges what comes of bad values
    def on_earth(self, datum: tuple[float, float, float]) -> PoseFix:
        """`datum` is latitude and longitude in degrees and a height in m, as in ``frames.datum``."""
        origin = math.radians(datum[0]), math.radians(datum[1]), datum[2]
        rotation_me = np.array(enu_axes(*origin[:2]))
        latitude, longitude, height = ecef_to_geodetic(
            geodetic_to_ecef(*origin) + np.array([self.x, self.y, self.z or 0.0]) @ rotation_me
        )
        ahead_e = np.array([np.cos(self.yaw), np.sin(self.yaw), 0.0]) @ rotation_me
        east, north, _ = enu_axes(latitude, longitude) @ ahead_e
        place = float(latitude), float(longitude), datum[2] if self.z is None else float(height)
        sigmas = self.sigma, self.yaw_sigma, None if self.z is None else 2 * (self.sigma or _USUAL_MAP_SIGMA)
        return PoseFix(self.time, *place, math.atan2(east, north) % math.tau, *sigmas, self.initial)


Measurement = (
    GnssFix | Speed | Pressure | Heading | MagneticField | Orientation | VisualOdometry | PoseFix | MapPose
)
