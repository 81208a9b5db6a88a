"""What the `Navigator` hands back."""

import enum
from dataclasses import dataclass, field
from typing import NamedTuple

from gnss_ins_fusion.vectors import Array


@dataclass(frozen=True, slots=True, eq=False)
class Solution:
    """Where on earth one point of the vehicle is, and how the vehicle is turned."""

    time: float
    latitude: float
    longitude: float
    height: float
    roll: float  # positive lifts the left side
    pitch: float  # positive lowers the nose
    heading: float  # clockwise from north, in [0, 2 pi)
    position_e: Array  # (3,)
    velocity_n: Array  # (3,)
    rotation_nv: Array  # (3, 3)
    pose_covariance: Array  # (6, 6): position along, then turns about, east, north and up
    protection_level: float  # m, a bound on the horizontal error


@dataclass(frozen=True, slots=True, eq=False)
class Odometry:
    """The motion of ``base_link`` in the ``odom`` frame (o), which is level, drifts and never jumps."""

    time: float
    position_o: Array  # (3,)
    rotation_ov: Array  # (3, 3)
    velocity_v: Array  # (3,)
    angular_rate_v: Array  # (3,)
    pose_covariance: Array  # (6, 6): the drift since the start, along and about the axes of odom
    twist_covariance: Array  # (6, 6): velocity, then angular rate, on the vehicle's axes


class Verdict(str, enum.Enum):
    """What became of a measurement."""

    USED = "used"
    WEAKENED = "weakened"  # used with less than its full weight
    REJECTED = "rejected"
    SKIPPED = "skipped"  # the aid's conditions were not met
    RESET = "reset"  # the filter gave up its own value and took the measurement's

    __hash__ = str.__hash__  # Enum's is slow


class Record(NamedTuple):
    """One measurement's passage through an aid."""

    time: float
    verdict: Verdict
    reason: str = ""
    innovation: tuple[float, ...] = ()  # measured minus predicted
    sigma: tuple[float, ...] = ()  # of the innovation
    weight: float = 0.0  # from 0 to 1


@dataclass(frozen=True, slots=True)
class AidStatus:
    enabled: bool
    counts: dict[str, int]  # by the value of each `Verdict`
    last: Record | None


class SatelliteStatus(NamedTuple):
    """One satellite's first band in the latest epoch of raw observations."""

    name: str  # such as "G05"
    azimuth: float  # clockwise from north
    elevation: float
    cn0: float  # dB-Hz; NaN if the receiver gives none
    innovation: float  # of the pseudorange, m
    weight: float  # from 0 to 1


class Phase(str, enum.Enum):
    WAITING = "waiting"  # there is no position yet
    ALIGNING = "aligning"  # there is a position, but the heading is not settled
    NAVIGATING = "navigating"
    DEAD_RECKONING = "dead_reckoning"  # no GNSS has been used for some seconds


@dataclass(frozen=True, slots=True)
class Status:
    """What the filter is doing, and why."""

    time: float | None  # None before any input
    phase: Phase
    mode: str  # the coupling in use, "lc" or "tc"
    waiting_for: str  # a phrase such as "a GNSS fix"; empty when nothing is missing
    still: bool
    gnss_contradicted: bool  # GNSS has jumped or drifted against the IMU and the wheels, and is not followed
    aids: dict[str, AidStatus]
    calibration: dict[str, tuple[float, float]]  # learned values and their sigmas, in SI units
    faults: dict[str, int]  # bad input, counted by cause
    silent: tuple[str, ...]  # sensors that sent data and then stopped
    satellites: tuple[SatelliteStatus, ...]  # empty unless the coupling is tight
    set_aside: dict[str, str] = field(default_factory=dict)  # why each of these aids is not believed
