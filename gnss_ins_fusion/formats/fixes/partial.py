"""Positions without a height and velocities without a climb, as full ones whose vertical says little."""

import dataclasses
import math
from typing import Any

import numpy as np

from gnss_ins_fusion.aids.fix_noise import POSITION_SIGMAS, VELOCITY_SIGMAS
from gnss_ins_fusion.earth import vertical_at
from gnss_ins_fusion.measurements import FixType, GnssFix
from gnss_ins_fusion.vectors import Array

NO_HEIGHT_SIGMA = 1e4  # m
NO_CLIMB_SIGMA = 100.0  # m/s
_STEEP_ROAD = 0.15  # of the speed
_CRAWL = 1.0  # m/s, below which a speed is of use without its course


def without_height(covariance_n: Array | None, fix_type: FixType) -> Array:
    """The east-north-up covariance (3, 3) of a position whose height only stands in."""
    return with_vertical_sigma(covariance_n, POSITION_SIGMAS[fix_type].usual, NO_HEIGHT_SIGMA)


def without_climb(covariance_n: Array | None) -> Array:
    """The east-north-up covariance (3, 3) of a velocity whose vertical part only stands in."""
    return with_vertical_sigma(covariance_n, VELOCITY_SIGMAS.usual, NO_CLIMB_SIGMA)


def over_ground(speed: float, course: float | None, sigma: float = VELOCITY_SIGMAS.usual) -> dict[str, Any]:
    """The arguments of `GnssFix.from_geodetic` for a speed and a course, which receivers omit when slow."""
    if course is None and speed > _CRAWL:
        return {}
    level = math.hypot(sigma, speed) if course is None else sigma
    east, north = (0.0, 0.0) if course is None else (speed * math.sin(course), speed * math.cos(course))
    covariance_n = np.diag([level, level, sigma + _STEEP_ROAD * speed]) ** 2
    return {"velocity_n": (east, north, 0.0), "velocity_covariance_n": covariance_n}


def with_vertical_sigma(covariance_n: Array | None, usual: float, vertical: float) -> Array:
    """The horizontal block as claimed, or else of the `usual` sigma."""
    result = np.diag([usual**2, usual**2, vertical**2])
    if covariance_n is not None and all(0 < variance < math.inf for variance in covariance_n.diagonal()[:2]):
        result[:2, :2] = np.nan_to_num(covariance_n[:2, :2])
    return result


def has_height(fix: GnssFix) -> bool:
    covariance = fix.position_covariance_e
    return covariance is None or not covariance.trace() > NO_HEIGHT_SIGMA**2 / 2


class LastHeight:
    """Moves each position without a height to the last height that there was."""

    def __init__(self) -> None:
        self._position_e: Array | None = None

    def filled(self, fix: GnssFix) -> GnssFix:
        if fix.position_e is None:
            return fix
        if has_height(fix):
            self._position_e = fix.position_e
        elif self._position_e is not None:
            up, height = vertical_at(fix.position_e)
            rise = vertical_at(self._position_e)[1] - height
            return dataclasses.replace(fix, position_e=fix.position_e + rise * np.array(up))
        return fix
