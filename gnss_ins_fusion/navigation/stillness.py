"""Whether the vehicle stands.

A quiet IMU proves nothing, for a smooth road at a steady speed feels the same. So the filter's velocity must
be close to zero as well, and a speed sensor, if there is one, must read zero.
"""

import math

from gnss_ins_fusion._jit import jitable
from gnss_ins_fusion.filter.cloneable import Cloneable
from gnss_ins_fusion.filter.imu_record import (
    SHAKING,
    TICK,
    TICK_FORCE,
    TICK_RATE,
    TICK_SPEED_GAINED,
    TICK_TIME,
    mean_over,
)
from gnss_ins_fusion.filter.layout import ACCEL_BIAS, GYRO_BIAS, VELOCITY
from gnss_ins_fusion.filter.robust import REJECT_ABOVE
from gnss_ins_fusion.filter.state import State
from gnss_ins_fusion.filter.strapdown import corrected_rate
from gnss_ins_fusion.vectors import ZERO, Array, Vector, add, norm, scale, subtract, vector_at

_QUIET_TICKS = 6
_QUIET_FORCE = 0.06  # m/s^2, scatter of the means of ticks
_QUIET_RATE = 0.006  # rad/s
_CRAWL = 0.05  # m/s
_BRAKED = 1.0  # m/s lost within the record
_UNSURE_SPEED = 0.4  # m/s that may be error, if nothing else speaks for a stop
_UNSURE_SPEED_AFTER_BRAKING = 3.5
_PARKED = 8.0  # s
_PULLING_AWAY = 0.06  # m/s gained
_PULL_MEMORY = 2.0  # s
_TURNING = 0.01  # rad/s


@jitable
def _recent(x: Array, motion: Array, running: Array, ticks: Array) -> tuple[bool, Vector, float]:
    """Whether the IMU is quiet, its mean force, and the size of its mean rate."""
    force, rate = mean_over(ticks, TICK_FORCE, _QUIET_TICKS), mean_over(ticks, TICK_RATE, _QUIET_TICKS)
    force_scatter, rate_scatter = 0.0, 0.0
    for row in range(_QUIET_TICKS):
        force_scatter += norm(subtract(vector_at(ticks[row], TICK_FORCE), force)) ** 2 / _QUIET_TICKS
        rate_scatter += norm(subtract(vector_at(ticks[row], TICK_RATE), rate)) ** 2 / _QUIET_TICKS
    # Allow for the sensor's own noise, as shown by its calmest axis.
    force_noise, rate_noise = (
        min(vector_at(running, SHAKING)) / TICK,
        min(vector_at(running, SHAKING + 3)) / TICK,
    )
    quiet = (
        ticks[0, TICK_TIME] - ticks[_QUIET_TICKS, TICK_TIME] < 2 * _QUIET_TICKS * TICK
        and force_scatter < _QUIET_FORCE**2 + min(6 * force_noise, 4 * _QUIET_FORCE**2)
        and rate_scatter < _QUIET_RATE**2 + min(6 * rate_noise, 4 * _QUIET_RATE**2)
    )
    return quiet, force, norm(corrected_rate(x, motion, rate))


class Stillness(Cloneable):
    still: bool
    has_stood: bool
    force_at_rest: Vector
    ticks_at_rest: int
    may_crawl: bool  # it has driven since its last long stop
    quiet_since_braking: float  # s
    gained: Vector  # velocity that the force has lately added to that at rest

    def __init__(self) -> None:
        self.still = self.has_stood = self.may_crawl = False
        self.force_at_rest = self.gained = ZERO
        self.ticks_at_rest, self.quiet_since_braking = 0, 0.0

    @property
    @jitable
    def duration(self) -> float:
        return self.ticks_at_rest * TICK

    @jitable
    def update(self, state: State, wheels_tell: bool, wheels_turn: bool) -> bool:
        """Judge the tick that has just ended."""
        still, speed = self.still, state.speed
        self.may_crawl = speed > _BRAKED or (self.may_crawl and not (still and self.duration > _PARKED))
        if wheels_turn or (not (still or wheels_tell) and speed > _UNSURE_SPEED_AFTER_BRAKING):
            self.still, self.quiet_since_braking = False, 0.0
            return False
        ticks = state.ticks
        quiet, force, rate = _recent(state.x, state.motion, state.running, ticks)
        steady = quiet and rate < _TURNING + 3 * math.sqrt(state.variance(GYRO_BIAS))
        gained = ticks[0, TICK_SPEED_GAINED] - ticks[-1, TICK_SPEED_GAINED]
        has_braked = self.quiet_since_braking > 0 or abs(gained) > _BRAKED
        self.quiet_since_braking = (
            self.quiet_since_braking + TICK if steady and has_braked and not still else 0.0
        )
        if still:
            self.still = bool(steady and not self._pulls_away(state))
        elif steady and self._has_stopped(state, wheels_tell):
            self.has_stood = True
            self.still, self.force_at_rest, self.ticks_at_rest, self.gained = True, force, _QUIET_TICKS, ZERO
        return self.still

    def _has_stopped(self, state: State, wheels_stand: bool) -> bool:
        speed, sigma = state.speed, math.sqrt(state.variance(VELOCITY))
        if wheels_stand or self.quiet_since_braking:  # the longer that lasts, the less likely is a crawl
            sigmas = min(3 + self.quiet_since_braking / 2, REJECT_ABOVE)
            return (
                speed < min(_CRAWL + sigmas * sigma, _UNSURE_SPEED_AFTER_BRAKING)
                and sigma < 3
                and self._level(state)
            )
        return speed < _CRAWL + 2 * sigma and speed + sigma < _UNSURE_SPEED and self._level(state)

    def _level(self, state: State) -> bool:
        """Whether the speed has lately been steady, as far as the filter can know."""
        gains = state.ticks[:, TICK_SPEED_GAINED]
        acceleration = abs(gains[0] - gains[_QUIET_TICKS]) / (_QUIET_TICKS * TICK)
        doubt = 2 * math.sqrt(state.variance(ACCEL_BIAS)) + state.unsure_gain(1) / TICK
        return bool(acceleration < 0.1 + doubt)

    @jitable
    def _pulls_away(self, state: State) -> bool:
        extra = subtract(vector_at(state.ticks[0], TICK_FORCE), self.force_at_rest)
        self.gained = add(scale(self.gained, 1 - TICK / _PULL_MEMORY), scale(extra, TICK))
        self.ticks_at_rest += 1
        self.force_at_rest = add(self.force_at_rest, scale(extra, 1 / min(self.ticks_at_rest, 200)))
        return norm(self.gained) > _PULLING_AWAY
