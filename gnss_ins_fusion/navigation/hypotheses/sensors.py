"""When a sensor is set aside, when it is taken back, and when the filter yields to it instead.

A sensor that the filter keeps refusing is wrong if something else vouches for the filter. Otherwise the
filter may be the one that is wrong, and in the end it yields. A reading that repeats while the IMU feels a
change is stuck, and never has its way.
"""

import math

from gnss_ins_fusion.aids.aid import Aid
from gnss_ins_fusion.filter.cloneable import Cloneable
from gnss_ins_fusion.filter.imu_record import TICK, TICK_SPEED_GAINED, TICKS_KEPT
from gnss_ins_fusion.filter.state import State
from gnss_ins_fusion.measurements import Speed

_ASIDE_AFTER, _YIELD_AFTER = 2.0, 6.0  # s of refusal
_FRESH = 1.5  # s for which a reading holds
_LAG = 1.0  # s by which a reading may be late
_UNMISSABLE = 1.0  # m/s of change, which even OBD-II shows
_TURNING = 0.02  # rad/s


def review(aid: Aid, is_vouched_for: bool, complaint: str) -> None:
    """After an update, set `aid` aside with `complaint`, or take it back."""
    if aid.aside and not aid.refused_for:
        aid.aside = ""
    elif is_vouched_for and aid.refused_for > _ASIDE_AFTER:
        aid.aside = complaint


def yields(aid: Aid, reason: str, is_vouched_for: bool = False) -> str:
    """`reason` if the filter must give up its own value for that of `aid`, or else nothing."""
    return reason if aid.refused_for > _YIELD_AFTER and not (is_vouched_for or aid.aside) else ""


class Wheels(Cloneable):
    """The last reading of the speed sensor, and whether that is stuck."""

    def __init__(self) -> None:
        self.reading: Speed | None = None
        self.changed_at = self.stood_at = -math.inf
        self.stuck = False
        self.has_sign = True  # until a `signed` speed has been positive in reverse
        self.has_reversed = False

    def note(self, reading: Speed, state: State, refused_for: float) -> None:
        if self.reading is None or reading.speed != self.reading.speed:
            self.changed_at, self.stuck = reading.time, False
        elif not self.stuck and (repeated := reading.time - self.changed_at) > _LAG:
            first, last = round(_LAG / TICK / 2), min(round(repeated / TICK), TICKS_KEPT - 1)
            gained = state.ticks.item(first, TICK_SPEED_GAINED) - state.ticks.item(last, TICK_SPEED_GAINED)
            excess = abs(gained) - _UNMISSABLE
            self.stuck = refused_for > _LAG or (excess > 0 and excess > state.unsure_gain(last - first))
        self.reading = reading
        self.has_reversed |= reading.speed < 0
        if not reading.speed:
            self.stood_at = reading.time

    def has_just_started(self, time: float) -> bool:
        return time - self.stood_at < _ASIDE_AFTER

    def fresh(self, time: float) -> Speed | None:
        reading = self.reading
        return reading if reading and not self.stuck and time - reading.time < _FRESH else None

    def turn(self, time: float) -> bool | None:
        """Whether the wheels move the vehicle, along or about. None if they do not tell."""
        reading = self.fresh(time)
        return bool(reading.speed or abs(reading.yaw_rate or 0.0) > _TURNING) if reading else None

    def direction(self, time: float) -> float:
        """1 if they say ahead, -1 if astern, and 0 if they do not tell."""
        reading = self.fresh(time)
        if reading is None or reading.speed <= 0:
            return -1.0 if reading and reading.speed else 0.0
        return float(reading.signed and (self.has_sign or self.has_reversed))
