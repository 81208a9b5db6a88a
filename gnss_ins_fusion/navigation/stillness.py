"""Whether the vehicle stands.

A quiet IMU proves nothing, for a smooth road at a steady speed feels the same. So the filter's velocity must
be close to zero as well, and a speed sensor, if there is one, must read zero.
"""

import math

from gnss_ins_fusion._jit import kernel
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


@kernel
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
    def __init__(self) -> None:
        self.still = self.has_stood = False
        self.force_at_rest = ZERO
        self.ticks_at_rest = 0
        self.may_crawl = False  # it has driven since its last long stop
        self.quiet_since_braking = 0.0  # s
        self.gained = ZERO  # velocity that the force has lately added to that at rest

    @property
    def duration(self) -> float:
        return self.ticks_at_rest * TICK

    def update(self, state: State, wheels: bool | None) -> bool:
        """Judge the tick that has just ended. `wheels` says whether they turn, if that is known."""
        self.may_crawl = state.speed > _BRAKED or (
            self.may_crawl and not (self.still and self.duration > _PARKED)
        )
        if wheels or (not self.still and wheels is None and state.speed > _UNSURE_SPEED_AFTER_BRAKING):
            self.still, self.quiet_since_braking = False, 0.0
            return False
        quiet, force, rate = _recent(state.x, state.motion, state.running, state.ticks)
        steady = quiet and rate < _TURNING + 3 * math.sqrt(state.variance(GYRO_BIAS))
        gains = state.ticks[:, TICK_SPEED_GAINED]
        has_braked = self.quiet_since_braking or abs(gains.item(0) - gains.item(-1)) > _BRAKED
        self.quiet_since_braking = (self.quiet_since_braking + TICK) * (
            steady and has_braked and not self.still
        )
        if self.still:
            self.still = steady and not self._pulls_away(state)
        elif steady and self._has_stopped(state, wheels is not None):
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

    def _pulls_away(self, state: State) -> bool:
        extra = subtract(tuple(state.ticks[0, TICK_FORCE : TICK_FORCE + 3].tolist()), self.force_at_rest)
        self.gained = add(scale(self.gained, 1 - TICK / _PULL_MEMORY), scale(extra, TICK))
        self.ticks_at_rest += 1
        self.force_at_rest = add(self.force_at_rest, scale(extra, 1 / min(self.ticks_at_rest, 200)))
        return norm(self.gained) > _PULLING_AWAY
