"""Which way the IMU's axes point, from how its readings follow the GNSS track."""

import itertools
import math

import numpy as np
from transforms3d.euler import euler2mat

from gnss_ins_fusion.analysis.doctor.findings import Findings
from gnss_ins_fusion.analysis.doctor.signals import Signal, Track, change_over, gridded, mean_over, robust_fit
from gnss_ins_fusion.earth import STANDARD_GRAVITY
from gnss_ins_fusion.formats.messages.frames import Pose
from gnss_ins_fusion.vectors import ZERO, Array

_TOLERANCE = math.radians(30)
_SIGMAS = 4.0  # beyond chance
_TILT_SPAN = 4.0  # s
_FOUND_BY_ITSELF = "The filter finds the mounting by itself."
_SIGNS = np.array(list(itertools.product((1, -1), repeat=3)))


def check_axes(found: Findings, forces: Array, rates: Array, track: Track) -> bool:
    """`forces` and `rates` (N, 3) are in SI units, at the track's times. False if they do not tell."""
    axes = _vehicle_axes(forces, track)
    if axes is None:
        return False
    expected = _expected(found)
    handed = _SIGNS[_SIGNS.prod(axis=1) * np.linalg.det(axes) > 0]
    # The mirror that leaves the least rotation. At a tie the wrong sign of all three is the likeliest.
    mirror = handed[(handed @ (expected * axes).sum(axis=0) + 0.5 * (handed < 0).all(axis=1)).argmax()]
    signs = handed[0] if np.linalg.det(axes) > 0 else mirror
    if (signs == -1).all():
        problem = "The accelerometer has the wrong sign: upright, it must read +9.8 m/s^2 for gravity."
        found.fault("accelerometer axes", problem, found.times("imu.accel_scale", signs))
    elif (signs == -1).any():
        problem = f"The accelerometer's axes are mirrored or swapped: {_directions(axes)}."
        found.fault("accelerometer axes", problem, found.times("imu.accel_scale", signs))
    axes = axes * signs
    _check_gyro_axes(found, axes, forces * signs, rates, track, signs)
    _check_rotation(found, axes)
    return True


def check_upright(found: Findings, forces: Array, forward: Array | None) -> None:
    """What gravity shows, and the `forward` axis if it is known. Neither can show a mirror."""
    known = forces[np.isfinite(forces).all(axis=1)]
    if len(known) < 5:
        return
    up = _unit(np.median(known, axis=0))
    agreement, stated = up @ _expected(found)[2], found.values["imu.rotation_deg"] is not None
    if agreement < -math.cos(_TOLERANCE) and up[2] < math.cos(_TOLERANCE):
        problem = "Either gravity has the wrong sign, or the IMU is upside down."
        advice = "This drive cannot tell which. " + (
            "The stated mounting says it is upright." if stated else "The filter takes it as upside down."
        )
        found.note("accelerometer axes", problem, advice, found.times("imu.accel_scale", -1))
    elif forward is not None and abs(forward @ up) < 0.5:
        left = _unit(np.cross(up, forward))
        _check_rotation(found, np.array([np.cross(left, up), left, up]))
    elif agreement < math.cos(_TOLERANCE) and stated:
        problem = f"The IMU's {_name(up)} axis points up, but the stated mounting says otherwise."
        found.fault("imu rotation", problem, {"imu.rotation_deg": None}, "Or correct it, also in /tf_static.")
    elif agreement < math.cos(_TOLERANCE):
        found.note("imu rotation", f"The IMU's {_name(up)} axis points up.", _FOUND_BY_ITSELF)


def _check_rotation(found: Findings, axes: Array) -> None:
    angle = math.acos(min(max((np.sum(_expected(found) * axes) - 1) / 2, -1), 1))
    if angle <= _TOLERANCE:
        return
    angles = tuple(float(round(math.degrees(part))) for part in Pose(axes, np.zeros(3)).euler())
    if found.values["imu.rotation_deg"] is None:
        turn = "roll {:.0f}, pitch {:.0f} and yaw {:.0f} degrees".format(*angles)
        found.note("imu rotation", f"The IMU is turned by {turn}: {_directions(axes)}.", _FOUND_BY_ITSELF)
    else:
        problem = (
            f"The IMU is {math.degrees(angle):.0f} degrees from the stated mounting: {_directions(axes)}."
        )
        found.fault("imu rotation", problem, {"imu.rotation_deg": angles})


def forward_by_wheels(forces: Signal, speeds: Array, span: float) -> Array | None:
    """The axis that feels the changes of speed, for where the GNSS track is too poor to tell."""
    speed = gridded(speeds)
    # Differences, to be rid of the ground's slope.
    jerk = change_over(change_over(abs(speed.values), span) / span, span)
    fits = [robust_fit(jerk, column, span) for column in change_over(forces.at(speed.times), span).T]
    slopes, sigmas = (np.ravel(part) for part in zip(*fits, strict=True))
    size = np.linalg.norm(slopes)
    return slopes / size if max(0.5, _SIGMAS * np.linalg.norm(sigmas)) < size < 2 else None


def _vehicle_axes(forces: Array, track: Track) -> Array | None:
    """Rows of forward, left and up on the accelerometer's axes. They may be left-handed."""
    fits = [robust_fit(track.acceleration, column, track.span) for column in forces.T]
    slopes, sigmas = (np.array(part).T for part in zip(*fits, strict=True))
    sizes = np.linalg.norm(slopes, axis=1)
    if not ((sizes > _SIGMAS * np.linalg.norm(sigmas, axis=1)) & (sizes > 0.5) & (sizes < 2)).all():
        return None
    up = _unit(np.nanmedian(forces - track.acceleration @ slopes, axis=0))
    rough = np.array([*(slopes / sizes[:, None]), 10 * up])  # gravity is known best
    if abs(np.linalg.det(rough)) < 7:
        return None
    left, _, right = np.linalg.svd(rough)
    return left @ right


def _check_gyro_axes(
    found: Findings, axes: Array, forces: Array, rates: Array, track: Track, accelerometer_signs: Array
) -> None:
    """Turns must show about the vertical, and changes of gravity's direction about the other two axes."""
    vertical = _unit(
        np.array([robust_fit(track.turn_rate[:, None], r, track.span).slopes[0] for r in rates.T])
    )
    signs = np.where(abs(axes[2]) > 0.3, np.sign(vertical * axes[2]), 0.0)
    swapped = abs(vertical) @ abs(axes[2]) < math.cos(_TOLERANCE)

    tilt = (forces @ axes[:2].T - track.acceleration) / STANDARD_GRAVITY  # gravity along forward and left
    changes = change_over(tilt, _TILT_SPAN)
    carried = _TILT_SPAN * mean_over(tilt * track.turn_rate[:, None], _TILT_SPAN)  # by the turn alone
    causes = np.column_stack(
        [_TILT_SPAN * mean_over(rates, _TILT_SPAN), change_over(track.acceleration, _TILT_SPAN)]
    )
    turns = (changes[:, 1] + carried[:, 0], carried[:, 1] - changes[:, 0])  # roll and pitch
    for axis, turn in zip(axes, turns, strict=False):
        slopes, sigmas = (part[:3] for part in robust_fit(causes, turn, _TILT_SPAN))
        clear = (
            (abs(slopes) > _SIGMAS * sigmas) & (abs(slopes) > 0.4) & (abs(slopes) < 2) & (abs(axes[2]) <= 0.3)
        )
        swapped |= clear.any() and abs(_unit(slopes * clear)) @ abs(axis) < 0.3
        signs = np.where(clear & (abs(axis) > 0.7), np.sign(slopes * axis), signs)

    if swapped:
        advice = "No setting mends that; put both in the same order in the driver or in the file's header."
        found.fault("gyro axes", "The gyro's axes are swapped against the accelerometer's.", advice=advice)
        return
    # An axis about which the vehicle never turned goes with the others.
    guesses = (accelerometer_signs, np.ones(3), -accelerometer_signs, -np.ones(3))
    usual = next((guess for guess in guesses if (guess * signs >= 0).all()), np.ones(3))
    has_cause = (signs < 0).any() or abs(axes[0, 0]) < 0.7
    if has_cause and ((signs := np.where(signs, signs, usual)) < 0).any():
        names = " and ".join(name for name, sign in zip("xyz", signs, strict=True) if sign < 0)
        problem = f"The gyro is mirrored: it turns the wrong way about {names}."
        found.fault("gyro axes", problem, found.times("imu.gyro_scale", signs))


def _expected(found: Findings) -> Array:
    return euler2mat(*np.radians(found.values["imu.rotation_deg"] or ZERO))


def _unit(vector: Array) -> Array:
    return vector / (np.linalg.norm(vector) or 1.0)


def _name(direction: Array) -> str:
    index = abs(direction).argmax()
    return "-" * bool(direction[index] < 0) + "xyz"[index]


def _directions(axes: Array) -> str:
    return "forward is {}, left is {} and up is {}".format(*map(_name, axes))
