"""The odds that a track of fixes is true, against the odds that dead reckoning is. All are logarithms.

A false track, from NLOS multipath or a wrong RTK fix, may lie at any distance, and ends when the street does.
Dead reckoning errs by about its sigma, with the tails of a Student distribution.
"""

import math

from gnss_ins_fusion.aids.position import Misfit
from gnss_ins_fusion.measurements import FixType

CERTAIN = 10.0  # no track is better proven than this
FIRST_TRACK = -3.0  # a receiver that has just started is often wrong
STEP = 6.0  # against a track that began with a step which the IMU did not feel
UNDONE = 3.0  # for a track that undoes such a step
RTK_PACE = 3.0  # times as fast as other fixes, RTK fixes confirm the leader
DIVERGING_PACE = 0.3  # and a track gains only this fast if it has not the shape that the wheels drove
QUICKEST = 1.0  # per second, so that a few noisy fixes prove nothing
BLUNT = -4.0  # at most, for a track whose fixes are vaguer than dead reckoning
CREDIBLE = 5.0  # a hypothesis that is further behind is left out of the error bound
HOPELESS = 7.0  # and here it is dropped

_FALSE_RTK, _FALSE_OTHER = math.log(0.02), math.log(0.3)  # how often a new track is false
_FALSE_DENSITY = math.log(0.2 / (4 * math.pi))  # uniform in the logarithm of distance, over two decades
_LEAST_OFFSET, _LARGEST_OFFSET = 0.5, 150.0  # m
_TAIL = 5.0  # degrees of freedom
_STUDENT = math.lgamma(_TAIL / 2 + 1.5) - math.lgamma(_TAIL / 2) - 1.5 * math.log(_TAIL * math.pi)
_SLIP = 1.2  # m by which one filter in ten is off, whatever it claims
_SLIPPED = math.log(0.1 / (math.sqrt(math.tau) * _SLIP) ** 3)
_ORDINARY = 3.0  # sigmas
_STREET = 50.0  # m that a false track lasts
_SLOWEST, _FASTEST = 1.0, 10.0  # m/s; it also ends as the satellites move, and on open roads it lasts further


def likelihood(misfit: Misfit) -> float:
    """The density of a true fix, given the filter that it was compared with."""
    return _STUDENT - misfit.log_volume - (_TAIL + 3) / 2 * math.log1p(misfit.sigmas**2 / _TAIL)


def agreement(misfit: Misfit, fix_type: FixType, suspicion: float) -> float:
    """That a fix is true and the filter merely off. `suspicion` counts as far as the two are at odds."""
    false = _FALSE_RTK if fix_type is FixType.FIXED else _FALSE_OTHER
    blur = math.exp(misfit.log_volume / 3)  # its offset is from the truth, and not from the filter
    false += _FALSE_DENSITY - 3 * math.log(math.hypot(misfit.distance, blur, _LEAST_OFFSET))
    false -= math.log1p((misfit.distance / _LARGEST_OFFSET) ** 4)
    true = likelihood(misfit)
    if fix_type is FixType.FIXED:  # the filter may itself rest on wrong integers, or on floats
        true = either(true, _SLIPPED - (misfit.distance / _SLIP) ** 2 / 2)
    return true - false - suspicion * (1 - (_ORDINARY / max(misfit.sigmas, _ORDINARY)) ** 2)


def misplaced(misfit: Misfit, fix_type: FixType, is_initial: bool) -> float:
    """That a filter on a pose is wrong: even, unless the fix is RTK or far from an initial pose."""
    far = math.log1p((misfit.distance / _LARGEST_OFFSET) ** 4)
    return CREDIBLE if fix_type is FixType.FIXED else min(far, CREDIBLE) * is_initial


def driven(speed: float, duration: float) -> float:
    """What a track gains by having the shape that the vehicle drove."""
    return min(max(speed, _SLOWEST), _FASTEST) * duration / _STREET


def rolling(speed: float, duration: float) -> float:
    """What dead reckoning loses by moving, while GNSS and a quiet IMU say that the vehicle stands."""
    return min(speed, _SLOWEST) ** 2 * duration


def either(first: float, second: float) -> float:
    return max(first, second) + math.log1p(math.exp(-abs(first - second)))
