"""What the IMU has lately measured: its noise, and its mean readings over the last few seconds."""

import numpy as np

from gnss_ins_fusion._jit import jitable
from gnss_ins_fusion.vectors import ZERO, Array, Vector, add, put, scale, subtract, vector_at

TICK = 0.1  # s between the updates that need no measurement

# `running`: sums that each sample adds to. Six values stand for three forces, then three rates.
SHAKING = 0  # (6,) power spectral density near half the sample rate: noise and vibration
CALMEST = 6  # (6,) the least that it has lately been, which is the sensor's own noise
NOISE = 12  # (6,) density of the errors that add up
FLOOR = 18  # (6,) the least that the settings allow for it
SLOPE = 24  # (6,) the last difference between two samples
SUM = 30  # (9,) integrals since the last tick: of the readings, and of GAINED
GAINED = 39  # (3,) velocity on the vehicle's axes gained by integration alone, so free of corrections
SPAN = 42  # time since the last tick
SAMPLES = 43  # samples since the start or the last gap
PERIOD = 44  # usual time between samples
STEP = 45  # (6,) the least difference between two readings that has been seen; zero until then
SWAYING = 51  # (6,) as SHAKING, but near half the rate of the ticks
RUNNING_SIZE = 57

# Columns of `ticks`, whose first row is the newest.
TICK_TIME = 0
TICK_FORCE = 1  # (3,) this and the next two are means over the tick
TICK_RATE = 4  # (3,)
TICK_MEAN_GAINED = 7  # (3,)
TICK_SPEED_GAINED = 10  # forward, at its end
TICKS_KEPT = 32

_NOISE_MEMORY = 1.0  # s
_CALM_MEMORY = 1000.0  # s in which the calmest level may rise by a factor of e
_FEWEST_SAMPLES = 30  # that tell the noise
# Vibration goes back and forth. Only this share of it, which aliasing and rounding leave, adds up.
_VIBRATION_SHARE = (0.4, 0.08)  # of forces, and of rates


def new_record(accel_noise: float, gyro_noise: float) -> tuple[Array, Array]:
    """Empty `running` and `ticks`."""
    running, ticks = np.zeros(RUNNING_SIZE), np.zeros((TICKS_KEPT, TICK_SPEED_GAINED + 1))
    running[FLOOR : FLOOR + 6] = np.repeat([accel_noise, gyro_noise], 3) ** 2
    running[NOISE : NOISE + 6] = running[FLOOR : FLOOR + 6]
    ticks[:, TICK_TIME] = -np.inf
    return running, ticks


def turn_record(running: Array, ticks: Array, turn: Array) -> None:
    """Put the gained velocities on the vehicle's new axes. `turn` (3, 3) leads there from the old."""
    means = ticks[:, TICK_MEAN_GAINED : TICK_MEAN_GAINED + 3]
    ticks[:, TICK_SPEED_GAINED] = turn[0, 0] * ticks[:, TICK_SPEED_GAINED] + means[:, 1:] @ turn[0, 1:]
    means[:] = means @ turn.T
    for start in (SUM + 6, GAINED):
        running[start : start + 3] = turn @ running[start : start + 3]


@jitable
def note_sample(running: Array, previous: Array, sample: Array, dt: float) -> None:
    """Take in six readings. Their second difference holds noise and vibration, but little of the motion."""
    running[SAMPLES] += 1
    running[PERIOD] += (dt - running[PERIOD]) / min(running[SAMPLES], 100.0)
    share = max(running[PERIOD] / _NOISE_MEMORY, 1 / running[SAMPLES])
    for i in range(6):
        slope = sample[i] - previous[i]
        density = (slope - running[SLOPE + i]) ** 2 / 6 * running[PERIOD]
        running[SHAKING + i] += (density - running[SHAKING + i]) * share
        running[SLOPE + i] = slope
        if slope != 0 and not 0 < running[STEP + i] < abs(slope):
            running[STEP + i] = abs(slope)
        running[SUM + i] += (sample[i] + previous[i]) / 2 * dt
    running[SPAN] += dt


@jitable
def note_gain(running: Array, gain_v: Vector, dt: float) -> None:
    for i in range(3):
        running[SUM + 6 + i] += (running[GAINED + i] + gain_v[i] / 2) * dt
        running[GAINED + i] += gain_v[i]


@jitable
def close_tick(running: Array, ticks: Array, time: float) -> None:
    """Move the sums into a new first row of `ticks`, and judge the noise anew."""
    for row in range(len(ticks) - 1, 0, -1):
        for column in range(ticks.shape[1]):
            ticks[row, column] = ticks[row - 1, column]
    ticks[0, TICK_TIME], ticks[0, TICK_SPEED_GAINED] = time, running[GAINED]
    put(ticks[0], TICK_MEAN_GAINED, vector_at(running, GAINED))
    if running[SPAN] > 0:
        for i in range(9):
            ticks[0, TICK_FORCE + i] = running[SUM + i] / running[SPAN]
            running[SUM + i] = 0.0
    running[SPAN] = 0.0
    for i in range(6):
        shaking, calmest = running[SHAKING + i], running[CALMEST + i] * (1 + TICK / _CALM_MEMORY)
        if running[SAMPLES] < _FEWEST_SAMPLES or not 0 < calmest < shaking:
            calmest = shaking
        running[CALMEST + i] = calmest
    for i in range(6 if ticks[2, TICK_TIME] > -np.inf else 0):
        bend = ticks[0, TICK_FORCE + i] - 2 * ticks[1, TICK_FORCE + i] + ticks[2, TICK_FORCE + i]
        running[SWAYING + i] += (bend**2 / 6 * TICK - running[SWAYING + i]) * TICK / _NOISE_MEMORY
    for first in (0, 3):
        # The calmest of many estimates is too low by about half.
        own = 2 * min(vector_at(running, CALMEST + first))
        share = max(_VIBRATION_SHARE[first // 3], _whiteness(running, first)) ** 2
        for i in range(first, first + 3):
            running[NOISE + i] = max(running[FLOOR + i], own) + share * running[SHAKING + i]


@jitable
def lasting_rounding(running: Array, axis: int) -> float:
    """The variance of a gyro's rounding, if its steps so exceed its noise that this error lasts."""
    step = running[STEP + 3 + axis]
    if step == 0:  # it has never changed
        step = max(vector_at(running, STEP + 3))
    rounding = step**2 / 12
    return rounding if running[SHAKING + 3 + axis] < 2 * rounding * running[PERIOD] else 0.0


@jitable
def _whiteness(running: Array, first: int) -> float:
    """Near one if three axes all shake as much slowly as fast: that is white noise, and all of it adds up."""
    white = 1.0
    for i in range(first, first + 3):
        ratio = (running[SWAYING + i] + 1e-30) / (running[SHAKING + i] + 1e-30)
        white = min(white, ratio, 1 / ratio)
    return white


@jitable
def mean_over(ticks: Array, column: int, count: int) -> Vector:
    """Of three columns over the last `count` ticks."""
    total = ZERO
    for row in range(count):
        total = add(total, vector_at(ticks[row], column))
    return scale(total, 1 / count)


@jitable
def gained_over_mean(running: Array, ticks: Array, count: int) -> Vector:
    """By how much the velocity on the vehicle's axes exceeds its mean over the last `count` ticks."""
    return subtract(vector_at(running, GAINED), mean_over(ticks, TICK_MEAN_GAINED, count))


@jitable
def speed_gained_since(running: Array, ticks: Array, now: float, time: float) -> float:
    """Forward speed gained between `time` and `now`. Outside the record the speed counts as steady."""
    later_time, later_gain = now, running[GAINED]
    for row in range(len(ticks)):
        earlier_time, earlier_gain = ticks[row, TICK_TIME], ticks[row, TICK_SPEED_GAINED]
        if time >= later_time or earlier_time == -np.inf:
            break
        if earlier_time <= time:
            later_gain += (earlier_gain - later_gain) * (later_time - time) / (later_time - earlier_time)
            break
        later_time, later_gain = earlier_time, earlier_gain
    return running[GAINED] - later_gain
