"""What the sensors hand to the `Navigator`. Each `time` is when the measurement was taken."""

from __future__ import annotations

import enum
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gnss_ins_fusion.earth import enu_axes, geodetic_to_ecef
from gnss_ins_fusion.vectors import Array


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
    position_covariance_e: Array | None = None
    velocity_e: Array | None = None
    velocity_covariance_e: Array | None = None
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


Measurement = GnssFix | Speed | Pressure | Heading | MagneticField
