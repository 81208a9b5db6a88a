"""gps_msgs/GPSFix, which holds a fix with its velocity and its RTK state."""

import math
from typing import Any

import numpy as np

from gnss_ins_fusion.formats.fixes.plain import STATUS_FIX, fix_type_of, plain_fix
from gnss_ins_fusion.formats.fixes.velocity_frame import Twist
from gnss_ins_fusion.formats.messages.readers import place_of
from gnss_ins_fusion.formats.messages.stamps import time_of
from gnss_ins_fusion.measurements import FixType, GnssFix

_NUMBERS = """latitude longitude altitude track speed climb pitch roll dip time gdop pdop hdop vdop tdop
    err err_horz err_vert err_track err_speed err_climb err_time err_pitch err_roll err_dip"""
_SATELLITES = ("prn", "z", "azimuth", "snr")
# The fields as .msg files list them, for bags that hold no definitions.
DEFINITIONS = {
    "gps_msgs/msg/GPSStatus": "std_msgs/Header header\nuint16 satellites_used\nint32[] satellite_used_prn\n"
    + "uint16 satellites_visible\n"
    + "".join(f"int32[] satellite_visible_{name}\n" for name in _SATELLITES)
    + "int16 status\nuint16 motion_source\nuint16 orientation_source\nuint16 position_source\n",
    "gps_msgs/msg/GPSFix": "std_msgs/Header header\nGPSStatus status\n"
    + "".join(f"float64 {name}\n" for name in _NUMBERS.split())
    + "float64[9] position_covariance\nuint8 position_covariance_type\n",
}
_RTK_TYPES = {19: FixType.FIXED, 20: FixType.FLOAT}  # by status
_SIGMAS_IN_95 = 2.0


def read_gps_fix(message: Any) -> list[Twist | GnssFix]:
    """The parts of an epoch: its velocity in east-north-up, if it has one, and then its fix."""
    status, time = message.status.status, time_of(message.header.stamp)
    if status < STATUS_FIX:
        return []
    place, covariance_n = place_of(message), np.reshape(message.position_covariance, (3, 3))
    if not (message.position_covariance_type and covariance_n[0, 0] > 0):
        covariance_n = _covariance(message.err_horz, message.err_vert)
    fix = plain_fix(time, place, covariance_n, _RTK_TYPES.get(status) or fix_type_of(status, covariance_n))
    speed, track = message.speed, math.radians(message.track)
    if not (message.status.motion_source or speed) or not math.isfinite(speed) or not math.isfinite(track):
        return [fix]
    climb = message.climb if 0 < abs(message.climb) < math.inf else math.nan  # many leave it at zero
    velocity_n = speed * math.sin(track), speed * math.cos(track), climb
    return [Twist(time, velocity_n, _covariance(message.err_speed, message.err_climb)), fix]


def _covariance(horizontal: float, vertical: float) -> Any:
    """From errors at 95 % confidence, or None."""
    if not 0 < horizontal < 1e6:
        return None
    errors = [horizontal, horizontal, vertical if 0 < vertical < 1e6 else 2 * horizontal]
    return np.diag(np.square(errors) / _SIGMAS_IN_95**2)
