"""The size of each sensor's readings, against gravity, the air and the GNSS track."""

import math

import numpy as np

from gnss_ins_fusion.analysis.doctor.findings import Findings
from gnss_ins_fusion.analysis.doctor.signals import Track
from gnss_ins_fusion.earth import STANDARD_GRAVITY
from gnss_ins_fusion.formats.tables import columns
from gnss_ins_fusion.vectors import Array

_TOLERANCE = 0.2  # of a scale; the filter learns small errors
_NEAR_A_UNIT = 0.1
_FASTEST_TURN = 5.0  # rad/s, kept up for seconds
_BRISK_TURN = 1.5  # rad/s, kept up for a tenth of the time
_FASTEST_DRIVE = 90.0  # m/s
_USUAL_PRESSURE = 95e3  # Pa; the air is within a third of it up to 3500 m


def check_gravity(found: Findings, forces: Array, turn_axis: Array | None) -> Array:
    """Returns the forces (N, 3) as the mend leaves them."""
    known = forces[np.isfinite(forces).all(axis=1)]
    if len(known) < 5:
        return forces
    typical = np.median(known, axis=0)
    size, swing = float(np.linalg.norm(typical)), np.percentile(np.linalg.norm(known - typical, axis=1), 90)
    if size < 0.7 or size < min(2 * swing, STANDARD_GRAVITY / 2):  # in g it would be near 1, and steady
        up = np.array([0, 0, 1.0]) if turn_axis is None else turn_axis
        bias = typical - STANDARD_GRAVITY * up
        problem = (
            f"Gravity has been removed from the accelerometer, which reads {size:.2f} on average, not 9.8."
        )
        advice = "That puts it back for level ground only; use the sensor's raw acceleration if you can."
        found.fault("gravity", problem, found.plus("imu.accel_bias", bias), advice)
        return forces - bias
    if not _is_off(STANDARD_GRAVITY / size):
        return forces
    factor, unit = _nearest_unit(STANDARD_GRAVITY / size, columns.ACCELERATION, ("g", "mg", "ft/s2"))
    problem = f"The accelerometer reads gravity as {size:.3g}, so it is {unit} m/s^2."
    found.fault("accelerometer unit", problem, found.times("imu.accel_scale", factor))
    return forces * factor


def check_gyro(found: Findings, rates: Array, ratio: float | None) -> float:
    """`ratio` is that of the gyro's turns to the track's, if it is known. Returns the factor of the mend."""
    if ratio:
        if not _is_off(abs(ratio), 2 * _TOLERANCE):
            return 1.0
        factor, unit = _nearest_unit(
            1 / abs(ratio), columns.ANGULAR_RATE, ("deg/s", "mdps"), 3 * _NEAR_A_UNIT
        )
        problem = f"The gyro turns {abs(ratio):.3g} times as fast as the GNSS track, so it is {unit} rad/s."
    elif (fastest := np.nan_to_num(abs(rates)).max(initial=0)) > _FASTEST_TURN:
        factor = math.radians(1)
        problem = (
            f"The gyro reads up to {fastest:.0f}, which no vehicle turns in rad/s; it seems to be in deg/s."
        )
    else:
        if len(rates) and np.percentile(np.nan_to_num(abs(rates)).max(axis=1), 90) > _BRISK_TURN:
            problem = "Either the gyro is in degrees a second, or the vehicle turns very fast."
            found.note("gyro unit", problem, guess=found.times("imu.gyro_scale", math.radians(1)))
        return 1.0
    found.fault(
        "gyro unit", problem.replace("deg/s", "degrees a second"), found.times("imu.gyro_scale", factor)
    )
    return factor


def check_speed(found: Findings, readings: Array, along_track: Array, track: Track) -> None:
    """`along_track` is the speed at the track's times, or NaN where the clocks are in doubt."""
    compared = (track.speed > track.least_speed) & np.isfinite(along_track)
    ratio = float(np.median(along_track[compared] / track.speed[compared])) if compared.sum() >= 50 else None
    if ratio is None:
        if (fastest := abs(readings).max(initial=0)) > _FASTEST_DRIVE:
            problem = (
                f"The speed reads up to {fastest:.0f}, which is too much for m/s; it seems to be in km/h."
            )
            found.fault("speed unit", problem, found.times("odometer.scale", 1 / 3.6))
    elif abs(ratio) >= 0.01 and (_is_off(abs(ratio)) or (ratio < 0 and not track.is_slow)):
        factor, unit = _nearest_unit(1 / abs(ratio), columns.SPEED, ("m/s", "km/h", "mph", "knots"), 0.06)
        verdict = f"so it is {unit} m/s" if _is_off(abs(ratio)) else "so its sign is wrong"
        problem = f"The speed is {ratio:.3g} times the GNSS speed, {verdict}."
        found.fault("speed unit", problem, found.times("odometer.scale", math.copysign(factor, ratio)))


def check_pressure(found: Findings, pressures: Array) -> None:
    if not len(pressures) or 0.5 < (usual := float(np.median(pressures))) / _USUAL_PRESSURE < 1.3:
        return
    factor, unit = _nearest_unit(_USUAL_PRESSURE / (usual or 1), columns.PRESSURE, ("hpa", "kpa", "bar"), 0.3)
    if unit.startswith("in "):
        problem = f"The pressure is {usual:.4g}, so it is {unit.replace('pa', 'Pa')} Pa."
        found.fault("pressure unit", problem, found.times("baro.scale", factor))
    else:
        problem = f"The pressure is {usual:.4g}, not that of air in Pa."
        found.flaw("pressure unit", problem, "The filter leaves it out.")


def _is_off(factor: float, tolerance: float = _TOLERANCE) -> bool:
    return abs(math.log(factor)) > tolerance


def _nearest_unit(
    factor: float, units: dict[str, float], usual: tuple[str, ...], tolerance: float = _NEAR_A_UNIT
) -> tuple[float, str]:
    """The exact factor of the unit that it is near, and words to put before the right unit."""
    for name in usual:
        if abs(factor / units[name] - 1) < tolerance:
            return units[name], f"in {name} and not in"
    return float(f"{factor:.3g}"), "not in"
