"""Which of a bag's topics is which sensor."""

import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.messages import names
from gnss_ins_fusion.formats.text import quoted

TRUTH_FIX, TRUTH_HEADING, TF_STATIC = "/truth/fix", "/truth/heading", "/tf_static"
TRANSFORMS, STATUS = "tf2_msgs/msg/TFMessage", "gnss_ins_fusion/msg/FusionStatus"
_TWISTS = ("geometry_msgs/msg/TwistWithCovarianceStamped", "geometry_msgs/msg/TwistStamped")
_QUATERNIONS = ("sensor_msgs/msg/Imu", "geometry_msgs/msg/QuaternionStamped")
_ODOMETRY, _POSE = "nav_msgs/msg/Odometry", "geometry_msgs/msg/PoseWithCovarianceStamped"
_OBSERVATIONS = "gnss_ins_fusion/msg/GnssObservations"

# The types that serve each role, in ranks from the most telling down.
ROLES: dict[str, list[tuple[str, ...]]] = {
    "imu": [("sensor_msgs/msg/Imu",)],
    "fix": [
        ("gnss_ins_fusion/msg/GnssSolution",),
        ("ublox_msgs/msg/NavPVT",),
        ("sensor_msgs/msg/NavSatFix",),
        ("gps_msgs/msg/GPSFix", "gps_common/msg/GPSFix"),
    ],
    "velocity": [_TWISTS],
    "ephemerides": [("gnss_ins_fusion/msg/GnssEphemerides",), ("ublox_msgs/msg/RxmSFRBX",)],
    "base": [(_OBSERVATIONS,)],
    "observations": [(_OBSERVATIONS,), ("ublox_msgs/msg/RxmRAWX",)],
    "speed": [(*_TWISTS, _ODOMETRY)],
    "pressure": [("sensor_msgs/msg/FluidPressure",)],
    "heading": [("gnss_ins_fusion/msg/GnssHeading",), ("ublox_msgs/msg/NavRELPOSNED9",), _QUATERNIONS],
    "magnetometer": [("sensor_msgs/msg/MagneticField",)],
    "orientation": [_QUATERNIONS],
    "visual_odometry": [(_ODOMETRY,)],
    "pose": [(_POSE, "geometry_msgs/msg/PoseStamped")],
    "initial_pose": [(_POSE,)],
}
TYPES = {TRANSFORMS, STATUS, *(name for ranks in ROLES.values() for rank in ranks for name in rank)}

# Commands, references, and what a filter has made of the sensors.
_NO_SENSOR = re.compile(
    r"cmd|command|setpoint|truth|filtered|fusion/fix$|odometry/(global|gps)$", re.IGNORECASE
)
_OF_GNSS = re.compile(r"gnss|gps|ublox|navsat|fix|^/?vel$", re.IGNORECASE)
# Roles that only a name gives away. Few maps are east-north-up, so others' poses must be chosen.
_NAMED = {
    "orientation": re.compile(f"{names.ORIENTATION}$"),
    "visual_odometry": re.compile(
        r"visual|camera|lidar|laser|(?<![a-z])(vio?|vo|v?slam|icp|lio|kiss|zed)(?![a-z])", re.I
    ),
    "pose": re.compile(f"{names.MAP_POSE}$"),
    "initial_pose": re.compile(f"{names.INITIAL_POSE}$"),
}


def choose_topics(bag: Path, types: Mapping[str, str], choices: Sequence[str]) -> dict[str, str]:
    """The topic of each role that has one. `types` are by topic, and `choices` read ``ROLE=TOPIC``."""
    chosen = dict(_parse(bag, types, choice) for choice in choices)
    questions = []
    for role in ROLES:
        if role in chosen or (role == "velocity" and not types.get(chosen["fix"], "").endswith("NavSatFix")):
            continue
        taken = [topic for other, topic in chosen.items() if other != "orientation"]
        found = [topic for topic in _candidates(role, types) if topic not in taken]
        chosen[role] = found[0] if found else ""
        if len(found) > 1:
            question = " or ".join(f"--topic {role}={topic}" for topic in found)
            if role in _NAMED:
                warnings.warn(f"{bag}: several topics fit, and none is used; choose {question}", stacklevel=2)
                chosen[role] = ""
            else:
                questions.append(question)
    if questions:
        raise InputError(f"{bag}: several topics fit; choose {', and '.join(questions)}")
    if not chosen["imu"]:
        raise InputError(f"{bag}: no topic has messages of type sensor_msgs/Imu")
    if not any(choice.strip().startswith("orientation") for choice in choices):
        chosen["orientation"] = chosen["orientation"] or chosen["imu"]
    return {role: topic for role, topic in chosen.items() if topic}


def _parse(bag: Path, types: Mapping[str, str], choice: str) -> tuple[str, str]:
    role, equals, topic = (part.strip() for part in choice.partition("="))
    if not equals or role not in ROLES:
        raise InputError(f"{quoted(choice)} is not ROLE=TOPIC with one of the roles {', '.join(ROLES)}")
    if topic.lower() == "none" and role != "imu":
        return role, ""
    fitting = sorted(name for name in types if any(types[name] in rank for rank in ROLES[role]))
    for name in fitting:
        if name.lstrip("/") == topic.lstrip("/"):
            return role, name
    raise InputError(
        f"{bag}: has no topic {quoted(topic)} for {role}, but {', '.join(fitting) or 'none at all'}"
    )


def _candidates(role: str, types: Mapping[str, str]) -> list[str]:
    """Where two roles share a type, the name decides."""
    has_our_output = STATUS in types.values() or any(topic.endswith("fusion/fix") for topic in types)
    imu_count = list(types.values()).count(_QUATERNIONS[0])

    def fits(topic: str) -> bool:
        if _NO_SENSOR.search(topic) or (has_our_output and topic.rpartition("/")[2] == "odom"):
            return False
        if role in _NAMED:
            return bool(_NAMED[role].search(topic))
        if types[topic] in _QUATERNIONS:  # drivers count a heading's yaw in several ways, so it is chosen
            return role == "imu" and ("heading" not in topic.lower() or imu_count == 1)
        if types[topic] == _ODOMETRY and _NAMED["visual_odometry"].search(topic):
            return False
        if role in ("velocity", "speed"):
            return bool(_OF_GNSS.search(topic)) == (role == "velocity")
        return types[topic] != _OBSERVATIONS or ("base" in topic.rpartition("/")[2]) == (role == "base")

    ranked = (
        [topic for topic in sorted(types) if types[topic] in rank and fits(topic)] for rank in ROLES[role]
    )
    return next(filter(None, ranked), [])
