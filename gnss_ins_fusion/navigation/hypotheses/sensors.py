"""When a sensor is set aside, when it is taken back, and when the filter yields to it instead.

A sensor that the filter keeps refusing is wrong if something else vouches for the filter. Otherwise the
filter may be the one that is wrong, and in the end it yields. A reading that repeats while the IMU feels a
change is stuck, and never has its way.
"""

import math

from gnss_ins_fusion._jit import jitable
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


@jitable
def yields(aid: Aid, reason: str, is_vouched_for: bool = False) -> str:
    """`reason` if the filter must give up its own value for that of `aid`, or else nothing."""
    return reason if aid.refused_for > _YIELD_AFTER and not is_vouched_for and not aid.aside else ""


class Wheels(Cloneable):
    """The last reading of the speed sensor, and whether that is stuck."""

    reading: Speed
    changed_at: float
    stood_at: float
    stuck: bool
    has_sign: bool  # until a `signed` speed has been positive in reverse
    has_reversed: bool

    def __init__(self) -> None:
        self.reading = Speed(-math.inf, math.nan)
        self.changed_at = self.stood_at = -math.inf
        self.stuck, self.has_sign, self.has_reversed = False, True, False

    @property
    @jitable
    def have_spoken(self) -> bool:
        return self.reading.time > -math.inf

    @jitable
    def note(self, reading: Speed, state: State, refused_for: float) -> None:
        repeated = reading.time - self.changed_at
        if reading.speed != self.reading.speed:
            self.changed_at, self.stuck = reading.time, False
        elif not self.stuck and repeated > _LAG:
            first, last = round(_LAG / TICK / 2), min(round(repeated / TICK), TICKS_KEPT - 1)
            gained = float(state.ticks[first, TICK_SPEED_GAINED] - state.ticks[last, TICK_SPEED_GAINED])
            excess = abs(gained) - _UNMISSABLE
            self.stuck = refused_for > _LAG or (excess > 0 and excess > state.unsure_gain(last - first))
        self.reading = reading
        self.has_reversed |= reading.speed < 0
        if not reading.speed:
            self.stood_at = reading.time

    def has_just_started(self, time: float) -> bool:
        return time - self.stood_at < _ASIDE_AFTER

    @jitable
    def tell(self, time: float) -> bool:
        """Whether the last reading still holds."""
        return time - self.reading.time < _FRESH and not self.stuck

    @property
    @jitable
    def turn(self) -> bool:
        """Whether by their last reading they move the vehicle, along or about."""
        yaw_rate = self.reading.yaw_rate
        return self.reading.speed != 0 or (yaw_rate is not None and not -_TURNING <= yaw_rate <= _TURNING)

    @jitable
    def direction(self, time: float) -> float:
        """1 if they say ahead, -1 if astern, and 0 if they do not tell."""
        reading = self.reading
        if not (self.tell(time) and reading.speed != 0):
            return 0.0
        if reading.speed < 0:
            return -1.0
        return 1.0 if reading.signed and (self.has_sign or self.has_reversed) else 0.0
