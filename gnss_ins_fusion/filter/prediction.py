"""The per-sample loop: strapdown, process noise and odom."""

import math

from gnss_ins_fusion._jit import jitable
from gnss_ins_fusion.filter.imu_record import (
    NOISE,
    PERIOD,
    SAMPLES,
    SHAKING,
    SLOPE,
    TICK,
    close_tick,
    lasting_rounding,
    note_gain,
    note_sample,
)
from gnss_ins_fusion.filter.kalman import add_noise, age, settle
from gnss_ins_fusion.filter.kinematics import imu_velocity_v
from gnss_ins_fusion.filter.layout import (
    ATTITUDE,
    NOISE_GAIN,
    POSITION,
    RATE_B,
    RAW_FORCE,
    ROTATION_EB,
    SMOOTH_FORCE,
    TIME,
    VELOCITY,
)
from gnss_ins_fusion.filter.odom import follow
from gnss_ins_fusion.filter.state import State
from gnss_ins_fusion.filter.strapdown import coast, corrected_rate, integrate
from gnss_ins_fusion.vectors import (
    IDENTITY,
    Array,
    add,
    dot,
    matrix_at,
    norm,
    scale,
    subtract,
    transpose,
    vector_at,
)

LONGEST_PERIOD = 0.25  # s between samples; beyond it the IMU counts as silent

_TURN_NOISE = 0.001  # of the rate of turn, per root hertz, for the scale errors that have no state
_ROUNDING_LASTS = 1.0  # s
_JOLT = 0.3  # m/s^2 that a lost sample may have differed by
_SHAKEN = 1e-3  # rad/s per root hertz; so noisy a gyro never reads the same twice
# What a car may do while nothing measures it, per root hertz.
_UNSEEN_YAW = 0.2  # rad/s
_UNSEEN_TILT = 0.02  # rad/s
_UNSEEN_ACCELERATION = 1.5  # m/s^2
_STEEPEST_TILT = 0.1  # rad


@jitable
def _is_copy(running: Array, previous: Array, sample: Array) -> bool:
    """Whether a logger has read the same sample twice."""
    for i in range(6):
        if sample[i] != previous[i]:
            return False
    return max(vector_at(running, SHAKING + 3)) > _SHAKEN**2


@jitable
def _ticks_until(motion: Array, time: float) -> int:
    # The small shift keeps rounding from deciding on which side of a tick a round stamp falls.
    return math.floor(time / TICK + 0.01) - math.floor(motion[TIME] / TICK + 0.01)


@jitable
def _end_tick(state: State, time: float, passed: int) -> None:
    settle(state.P, state.growth)
    age(state.x, state.P, state.dynamics, passed * TICK)
    close_tick(state.running, state.ticks, time)


@jitable
def run_samples(
    state: State, samples: Array, start: int, stop: int, hold_heading: bool, odom: Array, moving: bool
) -> tuple[int, bool]:
    """Integrate the rows (time, force, rate) of `samples` from `start`, until `stop`, a tick or a gap.

    Returns the next row, and whether a tick is due.
    """
    x, P, growth, motion, running = state.x, state.P, state.growth, state.motion, state.running
    base_link_v = state.base_link_v
    F, Q, previous = growth[0], growth[1], motion[RAW_FORCE : RAW_FORCE + 6]
    gain = motion[NOISE_GAIN] if moving else 1.0
    for row in range(start, stop):
        time, sample = samples[row, 0], samples[row, 1:]
        dt = time - motion[TIME]
        if dt > LONGEST_PERIOD:
            return row, False
        if running[SAMPLES] == 0:
            for i in range(6):
                previous[i] = motion[SMOOTH_FORCE + i] = sample[i]
        elif _is_copy(running, previous, sample):  # its vibration must not count twice
            sample = motion[SMOOTH_FORCE : SMOOTH_FORCE + 6]
            # A logger that reads one sample twice is apt to miss the next.
            for i, axis in enumerate(transpose(matrix_at(motion, ROTATION_EB))):
                add_noise(Q, VELOCITY, axis, (running[SLOPE + i] * dt) ** 2)
                add_noise(Q, ATTITUDE, axis, (running[SLOPE + 3 + i] * dt) ** 2)
        force = scale(add(vector_at(previous, 0), vector_at(sample, 0)), 0.5)
        rate = scale(add(vector_at(previous, 3), vector_at(sample, 3)), 0.5)
        missed = max(dt - 2 * running[PERIOD], 0.0) if running[SAMPLES] > 1 else 0.0
        note_sample(running, previous, sample, dt)
        for i in range(6):
            previous[i] = sample[i]

        before = imu_velocity_v(x, motion)
        gyros, up = integrate(x, motion, force, rate, dt, hold_heading, F)
        note_gain(running, subtract(imu_velocity_v(x, motion), before), dt)
        accelerometers = transpose(matrix_at(motion, ROTATION_EB))
        turning = (_TURN_NOISE * norm(vector_at(motion, RATE_B))) ** 2
        for i in range(3):
            own_gain = gain + (math.sqrt(gain) - gain) * dot(gyros[i], up) ** 2  # it was judged by the tilt
            gyro_noise = (own_gain * running[NOISE + 3 + i] + turning) * dt + (_UNSEEN_TILT * missed) ** 2
            if not moving:
                gyro_noise += lasting_rounding(running, i) * _ROUNDING_LASTS * dt
            add_noise(Q, ATTITUDE, gyros[i], gyro_noise)
            add_noise(Q, VELOCITY, accelerometers[i], running[NOISE + i] * dt + (_JOLT * missed) ** 2)

        passed, motion[TIME] = _ticks_until(motion, time), time
        rate_b = vector_at(motion, RATE_B) if hold_heading else corrected_rate(x, motion, rate)
        follow(odom, x, P, motion, up, rate_b, base_link_v, moving)
        if passed:
            _end_tick(state, time, passed)
            return row + 1, True
    return stop, False


@jitable
def run_blind(state: State, time: float, odom: Array) -> bool:
    """Advance to `time` without the IMU. Returns whether a tick is due."""
    x, P, growth, motion = state.x, state.P, state.growth, state.motion
    dt, Q = time - motion[TIME], growth[1]
    up = coast(x, motion, dt, growth[0])
    tilt_variance = 0.0
    for i in range(3):
        for j in range(3):
            tilt_variance += P[ATTITUDE + i, ATTITUDE + j] * (IDENTITY[i][j] - up[i] * up[j]) / 2
    for i in range(3):
        Q[ATTITUDE + i, ATTITUDE + i] += max(min(_UNSEEN_TILT**2 * dt, _STEEPEST_TILT**2 - tilt_variance), 0)
        Q[VELOCITY + i, VELOCITY + i] += _UNSEEN_ACCELERATION**2 * dt
        Q[POSITION + i, POSITION + i] += _UNSEEN_ACCELERATION**2 * dt**3 / 12
    add_noise(Q, ATTITUDE, up, (_UNSEEN_YAW * min(norm(vector_at(x, VELOCITY)) / 2, 1.0)) ** 2 * dt)
    state.running[SAMPLES] = 0
    passed, motion[TIME] = _ticks_until(motion, time), time
    follow(odom, x, P, motion, up, vector_at(motion, RATE_B), state.base_link_v, True)
    if passed:
        _end_tick(state, time, passed)
    return passed > 0
