"""How other tools title their CSV files, where a title alone does not tell the quantity or its unit."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from gnss_ins_fusion.formats.tables.columns import Title, letters


class Dialect(NamedTuple):
    signature: str  # a pattern that is found in the header line
    titles: Mapping[str, str]  # ours for theirs; an empty one hides the column


def _axes(theirs: str, ours: str, marks: Iterable[str] = "xyz") -> dict[str, str]:
    return {theirs.format(mark): ours.format(axis) for mark, axis in zip(marks, "xyz", strict=True)}


def _indexed(theirs: str, ours: str) -> dict[str, str]:
    """As ulog2csv and as PlotJuggler count."""
    return _axes(theirs + "{}", ours, "012") | _axes(theirs + "0{}", ours, "012")


_PX4_TIME = {"timestamp": "recording_time [us]"}
_PX4_FIX = _PX4_TIME | {
    "altitude_ellipsoid_m": "height", "altitude_msl_m": "height_msl",
    "eph": "horizontal_accuracy", "epv": "sigma_u", "fix_type": "mavlink_fix_type",
    "vel_e_m_s": "ve", "vel_n_m_s": "vn", "vel_d_m_s": "vd", "s_variance_m_s": "sigma_speed",
    "heading": "heading [rad]",
}  # fmt: skip
_OLDER_PX4_FIX = {
    "lat": "lat [1e-7deg]", "lon": "lon [1e-7deg]", "alt_ellipsoid": "height [mm]", "alt": "height_msl [mm]",
}  # fmt: skip
_SENSORLOG = {
    "loggingTime": "recording_time [s]", "locationLatitude": "lat [deg]", "locationLongitude": "lon [deg]",
    "locationAltitude": "height_msl", "locationSpeed": "speed", "locationCourse": "course",
    "locationHorizontalAccuracy": "horizontal_accuracy", "locationVerticalAccuracy": "sigma_u",
    "locationTimestamp_since1970": "fix_time", "altimeterPressure": "pressure",
    **_axes("accelerometerAcceleration{}", "a{} [-g]"),  # iOS gives the opposite of the specific force
    **_axes("gyroRotation{}", "g{}"),
}  # fmt: skip
_ANDROID = {
    "LatitudeDegrees": "lat", "LongitudeDegrees": "lon", "AltitudeMeters": "height",
    "BearingDegrees": "course", "AccuracyMeters": "horizontal_accuracy", "VerticalAccuracyMeters": "sigma_u",
    **_axes("UncalAccel{}Mps2", "a{}"),
    **_axes("UncalGyro{}RadPerSec", "g{}"), **_axes("Gyro{}RadPerSec", "g{}"),
    **_axes("UncalMag{}MicroT", "m{} [uT]"), **_axes("Mag{}MicroT", "m{} [uT]"),
}  # fmt: skip

DIALECTS = (
    Dialect(r"%time\W+field", {"time": "recording_time [ns]", "header.stamp": "header.stamp [ns]"}),  # ROS 1
    Dialect(r"^\W?__time", {"time": "recording_time [s]", "header.stamp": "header.stamp [s]"}),  # PlotJuggler
    Dialect(r"header.stamp.*\Wsigma\b", {"heading": "heading [rad]"}),  # GnssHeading
    Dialect(
        r"pose.pose.position.x",  # Odometry
        {"twist.twist.angular.z": "wheel_yaw_rate", "twist.covariance35": "wheel_yaw_variance"},
    ),
    Dialect(
        r"_RS_S_x",  # EuRoC
        {"timestamp": "unix_time"} | _axes("a_RS_S_{}", "a{}") | _axes("w_RS_S_{}", "g{}"),
    ),
    Dialect(
        r"gyro_rad\W|magnetometer_ga\W|baro_pressure_pa",  # PX4, here and in the next two
        _PX4_TIME
        | _indexed("accelerometer_m_s2", "a{}")
        | _indexed("gyro_rad", "g{}")
        | _indexed("magnetometer_ga", "m{} [gauss]"),
    ),
    Dialect(r"timestamp_sample", _PX4_TIME),
    Dialect(r"\beph\b.*\bvel_n_m_s\b", _PX4_FIX | _OLDER_PX4_FIX),
    Dialect(r"seconds_elapsed.*pressure", {"pressure": "pressure [hPa]"}),  # Sensor Logger
    Dialect(r"loggingTime\(txt\)", _SENSORLOG),
    Dialect(r"LatitudeDegrees|utcTimeMillis", _ANDROID),
    Dialect(
        r"Direction \(.*Horizontal Accuracy \(m\)",  # phyphox
        {
            "Height": "height_msl", "Altitude": "height_msl", "Altitude WGS84": "height",
            "Direction": "course", "Vertical Accuracy": "sigma_u [m]",
        },
    ),
    Dialect(r"\bgFx\b", _axes("a{}", "") | _axes("gF{}", "a{} [g]")),  # Physics Toolbox: ax lacks gravity
)  # fmt: skip

# GnssLogger writes all sensors into one file. Each row begins like the header of its kind.
_TAGGED = re.compile(r"#\s*([A-Z]\w+),(Provider|utcTimeMillis),")


def _fields(*runs: tuple[str, Iterable[object]]) -> list[str]:
    return [f"{name}{part}" for name, parts in runs for part in parts]


def _twist(name: str) -> list[str]:
    return _fields((f"{name}.linear.", "xyz"), (f"{name}.angular.", "xyz"))


_TWIST_WITH_COVARIANCE = _twist("twist.twist") + _fields(("twist.covariance", range(36)))
# The fields after the header of the messages that `ros2 topic echo --csv` prints without titles.
_MESSAGES = (
    _fields(
        ("orientation.", "xyzw"), ("orientation_covariance", range(9)),
        ("angular_velocity.", "xyz"), ("angular_velocity_covariance", range(9)),
        ("linear_acceleration.", "xyz"), ("linear_acceleration_covariance", range(9)),
    ),
    [
        "status.status", "status.service", "latitude", "longitude", "altitude",
        *_fields(("position_covariance", range(9))), "position_covariance_type",
    ],
    _twist("twist"),
    _TWIST_WITH_COVARIANCE,
    [
        "child_frame_id",
        *_fields(("pose.pose.position.", "xyz"), ("pose.pose.orientation.", "xyzw")),
        *_fields(("pose.covariance", range(36))),
        *_TWIST_WITH_COVARIANCE,
    ],
    ["fluid_pressure", "variance"],
    ["heading", "sigma"],
    _fields(("magnetic_field.", "xyz"), ("magnetic_field_covariance", range(9))),
)  # fmt: skip
_ECHOED = re.compile(r"\d{1,10},\d{1,9},([/A-Za-z_][^,]*)?,")


def translated(line: str, titles: list[Title]) -> list[Title]:
    """The `titles` of the header `line`, in our words."""
    for signature, ours in DIALECTS:
        if re.search(signature, line, re.IGNORECASE):
            whole = {title.name for title in titles}
            for theirs, new in ((letters(theirs), Title.parse(new)) for theirs, new in ours.items()):
                titles = [title.renamed(theirs, new, only_whole=theirs in whole) for title in titles]
    return titles


def row_start(line: str) -> str:
    """What the rows of this header begin with. Fixes from Wi-Fi or the phone's fusion are left out."""
    match = _TAGGED.match(line)
    return "" if match is None else f"{match[1]}," + "gps," * (match[2] == "Provider")


def echoed_headers(line: str) -> list[str]:
    """The headers that would fit `line`, if it is a message as ``ros2 topic echo --csv`` prints it."""
    fitting = [fields for fields in _MESSAGES if line.count(",") == len(fields) + 2 and _ECHOED.match(line)]
    return [",".join(["header.stamp.sec", "header.stamp.nanosec", "frame_id", *fields]) for fields in fitting]
