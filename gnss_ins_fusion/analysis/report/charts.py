"""The numbers behind the report's charts, in the form that charts.js draws."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gnss_ins_fusion.analysis.journal import AidSample, Journal
from gnss_ins_fusion.analysis.metrics import Errors
from gnss_ins_fusion.estimates import Verdict
from gnss_ins_fusion.formats.results.trajectory import Track

MAX_POINTS = 6000  # of a line
_DEGREES = 180 / math.pi
_SHOWN_SIGMAS = 6.0
_AXIS_COLOURS = ("blue", "orange", "green")
_VERDICT_COLOURS = {
    Verdict.USED: "blue", Verdict.WEAKENED: "orange", Verdict.REJECTED: "red", Verdict.RESET: "violet",
}  # fmt: skip

Chart = dict[str, Any]


class Learned(NamedTuple):
    """How a learned value is shown."""

    title: str
    unit: str = ""
    factor: float = 1.0  # from SI


_LEARNED = {
    "gyro_bias": Learned("Gyro bias", "°/s", _DEGREES),
    "accel_bias": Learned("Accelerometer bias", "m/s²"),
    "gyro_scale": Learned("Gyro scale error", "%", 100),
    "accel_scale": Learned("Accelerometer scale error", "%", 100),
    "mount": Learned("IMU mounting", "°", _DEGREES),
    "imu_to_axle": Learned("IMU to rear axle", "m"),
    "imu_to_antenna": Learned("IMU to antenna", "m"),
    "imu_delay": Learned("IMU delay", "ms", 1000),
    "speed_scale": Learned("Speed scale error", "%", 100),
    "speed_delay": Learned("Speed delay", "s"),
    "visual_odometry_scale": Learned("Visual odometry scale error", "%", 100),
    "visual_odometry_delay": Learned("Visual odometry delay", "s"),
    "baro_offset": Learned("Barometer offset", "m"),
    "baro_cabin": Learned("Cabin pressure effect", "m/(m/s)²"),
}


def learned(name: str) -> tuple[Learned, str]:
    """How to show a value of `Status.calibration`, and its axis if it is one of several."""
    group, _, axis = name.rpartition("_")
    if axis not in ("x", "y", "z", "roll", "pitch", "yaw"):
        group, axis = name, ""
    return _LEARNED.get(group) or Learned(group.replace("_", " ").capitalize()), axis


def numbers(values: Any, decimals: int | None = None) -> list[float | None]:
    """Short numbers for JSON, by default of four digits. What is not finite becomes null."""
    form = ".4g" if decimals is None else f".{decimals}f"
    return [float(format(v, form)) if math.isfinite(v) else None for v in np.asarray(values, float).tolist()]


def _chart(title: str, unit: str, times: Any, *series: Chart | None, **options: Any) -> Chart:
    return {
        "title": title,
        "unit": unit,
        "t": numbers(times, 2),
        "series": [s for s in series if s],
        **options,
    }


def _series(name: str, colour: str, values: Any, kind: str = "line", factor: float = 1.0) -> Chart | None:
    """A line, dots, ticks along the top, an area down to zero, or a band on both sides of zero."""
    if values is None or not np.isfinite(values).any():
        return None
    return {"name": name, "colour": colour, "kind": kind, "y": numbers(np.asarray(values) * factor)}


def error_charts(errors: Errors, start: float) -> Iterator[Chart]:
    # Of each stretch of time the worst epoch is drawn, so that thinning hides no peak.
    distance, stride = errors.horizontal, math.ceil(len(errors.times) / MAX_POINTS)
    padded = np.append(distance, np.full(-len(distance) % stride, -1.0))
    rows = np.arange(0, len(padded), stride) + padded.reshape(-1, stride).argmax(axis=1)
    times = errors.times[rows] - start
    yield _chart(
        "Horizontal error",
        "m",
        times,
        _series("protection level", "grey", errors.hpl[rows], "area"),
        _series("error", "blue", distance[rows]),
        log=True,
        tall=True,
    )
    axes = (("East", errors.east, errors.sigma_e), ("North", errors.north, errors.sigma_n))
    for name, error, sigma in (*axes, ("Height", errors.up, errors.sigma_u)):
        band = _series("2\N{GREEK SMALL LETTER SIGMA}", "blue", 2 * sigma[rows], "band")
        yield _chart(f"{name} error", "m", times, band, _series("error", "blue", error[rows]))
    turn = _series("error", "blue", errors.heading[rows], factor=_DEGREES)
    yield _chart("Heading error", "°", times, turn, settles=True)


def uncertainty_charts(track: Track, start: float) -> Iterator[Chart]:
    sigmas = (("east", track.sigma_e), ("north", track.sigma_n), ("up", track.sigma_u))
    lines = (
        _series(name, colour, sigma) for (name, sigma), colour in zip(sigmas, _AXIS_COLOURS, strict=True)
    )
    level = _series("protection level", "grey", track.hpl, "area")
    yield _chart("Position sigma", "m", track.times - start, level, *lines, log=True, tall=True)
    heading = _series("sigma", "blue", track.sigma_heading, factor=_DEGREES)
    yield _chart("Heading sigma", "°", track.times - start, heading, log=True)


def motion_charts(track: Track, start: float) -> Iterator[Chart]:
    times = track.times - start
    if track.ve is not None and track.vn is not None:
        yield _chart(
            "Speed", "km/h", times, _series("speed", "blue", np.hypot(track.ve, track.vn), factor=3.6)
        )
    if height := _series("above the ellipsoid", "blue", track.height):
        yield _chart("Height", "m", times, height | {"y": numbers(track.height, 2)})
    roll = _series("roll", "blue", track.roll, factor=_DEGREES)
    yield _chart("Attitude", "°", times, roll, _series("pitch", "orange", track.pitch, factor=_DEGREES))
    heading = _series("from north", "blue", track.heading, factor=_DEGREES)
    yield _chart("Heading", "°", times, heading, range=[0, 360], wraps=True)


def satellite_charts(journal: Journal, start: float) -> Iterator[Chart]:
    snapshots, fixes = journal.snapshots.items, journal.fixes.items
    if any(snapshot.satellites for snapshot in snapshots):
        seen = _series("tracked", "grey", [len(s.satellites) for s in snapshots], "area")
        used = _series("used", "blue", [sum(one.weight > 0 for one in s.satellites) for s in snapshots])
        yield _chart("Satellites", "", [s.time - start for s in snapshots], seen, used)
    elif any(fix.satellites for fix in fixes):
        counts = _series("in the receiver's fix", "blue", [fix.satellites for fix in fixes], "area")
        yield _chart("Satellites", "", [fix.time - start for fix in fixes], counts)


def aid_charts(journal: Journal, start: float) -> Iterator[Chart]:
    samples, absent = journal.samples.items, AidSample(math.nan, None, 0)
    for name in dict.fromkeys(name for sample in samples for name in sample.aids):
        seen = [sample.aids.get(name, absent) for sample in samples]
        surprises = np.clip([one.surprise for one in seen], -_SHOWN_SIGMAS, _SHOWN_SIGMAS)
        dots = (
            _series(
                v.value, colour, np.where([one.verdict is v for one in seen], surprises, math.nan), "dots"
            )
            for v, colour in _VERDICT_COLOURS.items()
        )
        rejections = np.diff([one.rejected for one in seen], prepend=0)
        ticks = _series("rejections", "red", np.where(rejections > 0, rejections, math.nan), "ticks")
        times, limit = [sample.time - start for sample in samples], _SHOWN_SIGMAS + 0.5
        yield _chart(name, "sigmas", times, *dots, ticks, range=[-limit, limit])


def calibration_charts(journal: Journal, start: float) -> Iterator[Chart]:
    snapshots = journal.snapshots.items
    groups: dict[Learned, list[Chart]] = {}
    for name in dict.fromkeys(name for snapshot in snapshots for name in snapshot.calibration):
        shown, axis = learned(name)
        values, sigmas = np.array([s.calibration.get(name, (math.nan, math.nan)) for s in snapshots]).T
        lines = groups.setdefault(shown, [])
        if line := _series(axis, _AXIS_COLOURS[len(lines) % 3], values, factor=shown.factor):
            lines.append(line | {"sigma": numbers(sigmas * shown.factor)})
    for shown, lines in groups.items():
        yield _chart(shown.title, shown.unit, [s.time - start for s in snapshots], *lines, settles=True)
