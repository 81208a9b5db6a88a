"""Recovers the IMU's steady clock from the stamps that its samples got, and finds samples that were made up.

A driver that stamps on arrival gives all samples of a USB packet about the same time. None can have been
taken after its stamp, so the true times are the lower envelope of the stamps.
"""

import math

import numpy as np

from gnss_ins_fusion._jit import jitable, kernel
from gnss_ins_fusion.vectors import Array

_STAMP, _TIME, _PERIOD, _COUNT, _BUNCHED, _LATEST, _FILLED, _ROUGH, _NOISY = range(9)
_SAMPLE, _SLOPE, _SIZE = 9, 15, 21

_LONGEST_PAUSE = 0.25  # s between packets
_MEMORY = 2000  # samples
_FEWEST = 8
_BUNCHED_SHARE = 0.1  # of the intervals, that must be under a quarter of the period
_CREEP = 0.01  # of a period at each sample, by which the clock moves up to the stamps
_STRAIGHT = 0.01  # of the usual second difference
_LEAST_NOISE = 2e-5  # in every reading; a simulated or coarse IMU has less, and may well repeat
_FILLED_RUN = 4  # samples


def new_clock() -> Array:
    clock = np.zeros(_SIZE)
    clock[_STAMP] = clock[_TIME] = -math.inf
    return clock


def usual_period(clock: Array) -> float:
    return clock.item(_PERIOD)


@jitable
def _is_filled(clock: Array, sample: Array) -> bool:
    """Whether a noisy IMU's samples have gone on along a straight line, or repeated."""
    calmest, roughest = math.inf, 0.0
    for i in range(6):
        slope = sample[i] - clock[_SAMPLE + i]
        bend, clock[_SLOPE + i], clock[_SAMPLE + i] = abs(slope - clock[_SLOPE + i]), slope, sample[i]
        calmest, roughest = min(calmest, bend), max(roughest, bend)
    if clock[_NOISY] > 0.5 and roughest < _STRAIGHT * clock[_ROUGH]:
        clock[_FILLED] += 1
    else:
        clock[_FILLED] = 0
        clock[_NOISY] += ((calmest > _LEAST_NOISE) - clock[_NOISY]) / 20
        clock[_ROUGH] += (min(roughest, 3 * clock[_ROUGH] + _LEAST_NOISE * 100) - clock[_ROUGH]) / 10
    return clock[_FILLED] >= _FILLED_RUN


@jitable
def _steadied(clock: Array, stamp: float) -> float:
    interval = stamp - clock[_STAMP]
    if not 0 <= interval <= _LONGEST_PAUSE:
        clock[_STAMP] = clock[_TIME] = stamp
        return stamp
    clock[_COUNT] += 1
    period = clock[_PERIOD] = clock[_PERIOD] + (interval - clock[_PERIOD]) / min(clock[_COUNT], _MEMORY)
    is_short = clock[_COUNT] > _FEWEST and interval < period / 4
    clock[_BUNCHED] += (is_short - clock[_BUNCHED]) / min(max(clock[_COUNT], 50.0), 200.0)
    clock[_LATEST] = max(interval, clock[_LATEST] * 0.999)
    time = stamp
    if clock[_BUNCHED] > _BUNCHED_SHARE:  # a sample that is later still follows some that were lost
        time = max(min(clock[_TIME] + period * (1 + _CREEP), stamp), stamp - clock[_LATEST])
    clock[_STAMP], clock[_TIME] = stamp, time
    return time


@kernel
def recover(clock: Array, rows: Array) -> tuple[int, int]:
    """Mend the times of rows of time, force and rate, and move those that are real to the front.

    Returns how many are real, and how many come before the first that is not.
    """
    count, unbroken = 0, len(rows)
    for row in range(len(rows)):
        total = 0.0
        for i in range(7):  # to load a kernel that calls sum() imports SciPy
            total += rows[row, i]
        if math.isfinite(total):
            rows[row, 0] = _steadied(clock, rows[row, 0])
            if _is_filled(clock, rows[row, 1:]):
                unbroken = min(unbroken, row)
                continue
        for i in range(7):
            rows[count, i] = rows[row, i]
        count += 1
    return count, unbroken
