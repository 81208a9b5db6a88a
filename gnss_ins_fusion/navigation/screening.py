"""Finds what is wrong with an input before it can reach the filter."""

import dataclasses
import math

import numpy as np

from gnss_ins_fusion.gnss.observations import SIGNAL, Input, Observations
from gnss_ins_fusion.measurements import (
    FixType,
    GnssFix,
    Heading,
    MagneticField,
    MapPose,
    Orientation,
    PoseFix,
    Pressure,
    Speed,
    VisualOdometry,
)
from gnss_ins_fusion.vectors import Array

# Far beyond what a road vehicle does.
MAX_FORCE = 200.0  # m/s^2
MAX_RATE = 40.0  # rad/s
_MAX_SPEED = 150.0  # m/s
_PRESSURES = (30e3, 120e3)  # Pa
_RADII = (6.34e6, 6.40e6)  # m from the earth's centre
_MAX_VARIANCE = 1e12
_MAX_FIELD = 1.0  # T
_MAX_DISTANCE = 1e8  # m
_MAX_HEIGHT = 2e4  # m
_MAX_TIME = 1e10  # s
_MAX_SIGNALS = 1000  # in an epoch

SENSORS = {
    GnssFix: "gnss",
    Observations: "observations",
    Speed: "speed",
    Pressure: "baro",
    Heading: "heading",
    MagneticField: "magnetometer",
    Orientation: "orientation",
    VisualOdometry: "visual_odometry",
    PoseFix: "pose",
    MapPose: "pose",
}
INVALID = "NaN or impossible value"
NO_DATUM = "in map, but there is no datum"
NO_COVARIANCE = "zero, absent or invalid covariance"


def screened(measurement: Input) -> tuple[Input | None, str]:
    """What can be used of `measurement`, and its fault if it has one."""
    if not math.isfinite(measurement.time):
        return None, INVALID
    match measurement:
        case Speed() if abs(measurement.speed) < _MAX_SPEED and abs(measurement.yaw_rate or 0.0) < MAX_RATE:
            return _with_usable_sigma(measurement)
        case Pressure() if _PRESSURES[0] < measurement.pressure < _PRESSURES[1]:
            return measurement, ""
        case GnssFix():
            return _screened_fix(measurement)
        case Observations():
            return _screened_epoch(measurement)
        case Heading() if abs(measurement.heading) < 4 * math.pi:
            return _with_usable_sigma(measurement)
        case MagneticField() if (field := _vector(measurement.field, 0, _MAX_FIELD)) is not None:
            return MagneticField(measurement.time, field), ""
        case Orientation() if (rotation := _rotation(measurement.rotation_nb)) is not None:
            return Orientation(measurement.time, rotation), ""
        case VisualOdometry() if (rotation := _rotation(measurement.rotation)) is not None:
            if (position := _vector(measurement.position, 0, _MAX_DISTANCE)) is not None:
                return VisualOdometry(measurement.time, position, rotation), ""
        case PoseFix() if _is_pose(measurement):
            return measurement, ""
        case MapPose():  # the `Conditioner` has put all others on the earth
            return None, NO_DATUM
    return None, INVALID


def _with_usable_sigma(reading: Speed | Heading) -> tuple[Input, str]:
    if reading.sigma is None or 0 < reading.sigma < math.sqrt(_MAX_VARIANCE):
        return reading, ""
    return dataclasses.replace(reading, sigma=None), NO_COVARIANCE


def _screened_epoch(epoch: Observations) -> tuple[Observations | None, str]:
    """The values of each signal are checked when they are used."""
    station, signals = _vector(epoch.station_position_e, *_RADII), epoch.signals
    if (
        (station is None) != (epoch.station_position_e is None)
        or not 0 < epoch.receiver_time < _MAX_TIME
        or getattr(signals, "dtype", None) != SIGNAL
        or signals.ndim != 1
        or len(signals) > _MAX_SIGNALS
    ):
        return None, INVALID
    return Observations(epoch.time, epoch.receiver_time, signals.copy(), station), ""


def _screened_fix(fix: GnssFix) -> tuple[GnssFix | None, str]:
    position, velocity = _vector(fix.position_e, *_RADII), _vector(fix.velocity_e, 0, _MAX_SPEED)
    if position is not None and not (position[1] or position[2]):
        return None, INVALID  # at 0° and 0°: a message that was not filled in
    if position is None and velocity is None:
        return None, INVALID
    position_covariance = _covariance(fix.position_covariance_e)
    velocity_covariance = _covariance(fix.velocity_covariance_e)
    fault = ""
    if (position is None) != (fix.position_e is None) or (velocity is None) != (fix.velocity_e is None):
        fault = INVALID
    elif (position is not None and position_covariance is None) or (
        velocity is not None and velocity_covariance is None
    ):
        fault = NO_COVARIANCE
    fix_type = FixType(fix.fix_type)
    return GnssFix(
        fix.time, position, position_covariance, velocity, velocity_covariance, fix_type, 0, fix.host_stamped
    ), fault


def _is_pose(fix: PoseFix) -> bool:
    sigmas = (sigma for sigma in (fix.sigma, fix.heading_sigma, fix.height_sigma) if sigma is not None)
    is_place = (
        abs(fix.latitude) <= math.pi / 2 and abs(fix.longitude) <= math.tau and abs(fix.height) < _MAX_HEIGHT
    )
    return is_place and abs(fix.heading) < 4 * math.pi and all(0 <= sigma < _MAX_HEIGHT for sigma in sigmas)


def _rotation(values: Array) -> Array | None:
    matrix = np.array(values, dtype=float)
    if matrix.shape != (3, 3) or not (np.abs(matrix) < 2).all():
        return None
    return matrix if np.abs(matrix @ matrix.T - np.eye(3)).max() < 1e-3 < np.linalg.det(matrix) else None


def _vector(values: Array | None, shortest: float, longest: float) -> Array | None:
    """A private copy of `values`, if they are three numbers of a possible length."""
    if values is None:
        return None
    vector = np.array(values, dtype=float)
    return vector if vector.shape == (3,) and shortest <= math.hypot(*vector.tolist()) < longest else None


def _covariance(values: Array | None) -> Array | None:
    if values is None:
        return None
    matrix = np.array(values, dtype=float, order="C")
    if matrix.shape != (3, 3):
        return None
    flat = matrix.ravel().tolist()
    return matrix if min(flat[::4]) >= 0 and 0 < math.hypot(*flat) < _MAX_VARIANCE else None
