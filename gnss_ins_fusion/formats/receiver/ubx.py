"""What a u-blox receiver has worked out itself: position, velocity, heading and the time of its pulse."""

import datetime as dt
import math
import struct
from dataclasses import dataclass
from typing import NamedTuple

from gnss_ins_fusion import gps_time
from gnss_ins_fusion.formats.receiver.clock import DAY, StreamClock, require
from gnss_ins_fusion.gnss.ephemeris import nearest_time
from gnss_ins_fusion.gps_time import WEEK
from gnss_ins_fusion.measurements import FixType, Heading
from gnss_ins_fusion.vectors import Vector

# Class and id.
NAV_PVT = b"\x01\x07"
NAV_HPPOSLLH = b"\x01\x14"
NAV_RELPOSNED = b"\x01\x3c"
RXM_SFRBX = b"\x02\x13"
RXM_RAWX = b"\x02\x15"
TIM_TP = b"\x0d\x01"

_PVT = struct.Struct("<IH6B4xiBBxBiii4xIIiii8xI6xB5x")  # u-blox 7 stops here; later ones add 8 bytes
_HPPOSLLH = struct.Struct("<3xBIiii4xbbbxII")
_RELPOSNED_0 = struct.Struct("<4xIii4xbb2xII4xI")
_RELPOSNED_1 = struct.Struct("<4xI16xi24xI4xI")
_TP = struct.Struct("<IIiHBB")

# Flags of NAV-RELPOSNED. A usable one has a fix, a valid vector, fixed ambiguities and a moving base,
# and nothing extrapolated.
_BASELINE_FLAGS, _USABLE_BASELINE, _HEADING_VALID = 0b1111_1101, 0b0011_0101, 1 << 8


@dataclass(frozen=True, slots=True)
class TimePulse:
    """Announces the next pulse on the receiver's PPS pin."""

    time: float
    quantization_error: float | None = None  # s


class Position(NamedTuple):
    geodetic: Vector
    sigma_n: Vector


class Pvt(NamedTuple):
    time: float
    milliseconds: int  # iTOW, which the messages of one epoch share
    time_of_day: float  # UTC
    fix_type: FixType | None
    satellites: int
    position: Position
    velocity_n: Vector
    velocity_sigma: float
    is_fused: bool = False  # with the receiver's own sensors, which makes it no fix


def _position(
    latitude: float, longitude: float, height: float, horizontal: float, vertical: float
) -> Position:
    """From degrees and metres. The horizontal accuracy is that of both axes together."""
    require(abs(latitude) <= 90 and abs(longitude) <= 180 and abs(height) < 1e5, "position")
    sigma = horizontal / math.sqrt(2)
    return Position((math.radians(latitude), math.radians(longitude), height), (sigma, sigma, vertical))


def read_pvt(payload: bytes, clock: StreamClock) -> Pvt | None:
    """None until the receiver knows the time."""
    fields = _PVT.unpack_from(payload)
    milliseconds, year, month, day, hour, minute, second, valid, nano, kind, flags, satellites = fields[:12]
    longitude, latitude, height, horizontal, vertical, north, east, down, speed_sigma, invalid = fields[12:]
    if valid & 3 != 3:
        return None
    time_of_day = 3600 * hour + 60 * minute + second + nano * 1e-9
    require(milliseconds <= 1000 * WEEK and -1 <= time_of_day < DAY + 2, "time")
    utc = gps_time.from_calendar(dt.datetime(year, month, day)) + time_of_day
    time = nearest_time(milliseconds / 1000, utc)
    leap_seconds = round(time - utc)
    if abs(utc + leap_seconds - time) < 1e-3:  # iTOW is rounded
        time = utc + leap_seconds

    fix_type = None
    position = Position((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
    if kind in (2, 3) and flags & 1 and not (len(payload) > _PVT.size and invalid & 1):
        code_type = FixType.DGNSS if flags & 2 else FixType.SINGLE
        fix_type = {1: FixType.FLOAT, 2: FixType.FIXED}.get(flags >> 6, code_type)
        position = _position(latitude / 1e7, longitude / 1e7, height / 1e3, horizontal / 1e3, vertical / 1e3)
    clock.set(time)
    if 0 <= leap_seconds < 60:
        clock.reported_leap_seconds = leap_seconds
    velocity_n = east / 1e3, north / 1e3, -down / 1e3
    sigma = speed_sigma / 1e3
    return Pvt(time, milliseconds, time_of_day, fix_type, satellites, position, velocity_n, sigma, kind == 4)


def read_hpposllh(payload: bytes) -> tuple[int, Position | None]:
    """The iTOW, and the position if it is valid."""
    invalid, milliseconds, longitude, latitude, height, *fine, horizontal, vertical = _HPPOSLLH.unpack(
        payload
    )
    if invalid & 1:
        return milliseconds, None
    longitude, latitude = (100 * longitude + fine[0]) / 1e9, (100 * latitude + fine[1]) / 1e9
    height = (10 * height + fine[2]) / 1e4
    return milliseconds, _position(latitude, longitude, height, horizontal / 1e4, vertical / 1e4)


def read_relposned(payload: bytes, clock: StreamClock) -> list[Heading]:
    """The direction from a moving base to this receiver."""
    if payload[:1] == b"\x00":
        milliseconds, north, east, *fine, north_sigma, east_sigma, flags = _RELPOSNED_0.unpack(payload)
        north, east = 100 * north + fine[0], 100 * east + fine[1]  # 0.1 mm, like the sigmas
        if not (north or east):
            return []
        heading = math.atan2(east, north)
        sigma = math.hypot(north * east_sigma, east * north_sigma) / (north**2 + east**2)
    else:
        milliseconds, heading, sigma, flags = _RELPOSNED_1.unpack(payload)
        if not flags & _HEADING_VALID:
            return []
        heading, sigma = math.radians(heading / 1e5), math.radians(sigma / 1e5)
    if flags & _BASELINE_FLAGS != _USABLE_BASELINE:
        return []
    require(milliseconds <= 1000 * WEEK, "time of week")
    return [Heading(clock.nearest(milliseconds / 1000), heading % math.tau, sigma or None)]


def read_time_pulse(payload: bytes, clock: StreamClock) -> list[TimePulse]:
    """Nothing unless the pulse is locked to GPS time or to UTC."""
    milliseconds, fraction, picoseconds, week, flags, reference = _TP.unpack(payload)
    require(milliseconds <= 1000 * WEEK and week < 8192, "time")
    on_utc, utc_known, error_unknown, unlocked = (flags & bit for bit in (1, 2, 16, 32))
    if unlocked or not week or (not utc_known if on_utc else reference & 0xF):
        return []
    time = gps_time.from_week(week, (milliseconds + fraction / 2**32) / 1000)
    if on_utc:
        time = clock.from_utc(gps_time.to_calendar(time - time % DAY).date(), time % DAY)
    return [TimePulse(time, None if error_unknown else picoseconds * 1e-12)]
