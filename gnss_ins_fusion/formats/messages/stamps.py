"""ROS stamps, which count Unix time, to GPS time and back."""

import math
from typing import Any, NamedTuple

from gnss_ins_fusion.gps_time import from_unix, to_unix

EARLIEST = from_unix(0)
LATEST = from_unix(2**31 - 2)  # a stamp's seconds have 32 bits


class Stamp(NamedTuple):
    sec: int
    nanosec: int


def time_of(stamp: Any) -> float:
    return from_unix(stamp.sec) + stamp.nanosec * 1e-9


def split_time(time: float) -> Stamp:
    """`time` lies between `EARLIEST` and `LATEST`."""
    whole = math.floor(time)
    return Stamp(int(to_unix(whole)), min(round((time - whole) * 1e9), 999_999_999))


def nearest_stamp(time: float) -> Stamp:
    """A time offset may have moved `time` beyond what a stamp can hold."""
    return split_time(min(max(time, EARLIEST), LATEST))
