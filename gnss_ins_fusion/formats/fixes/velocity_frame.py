"""Find the axes of a GNSS velocity by comparing it with the positions.

Each stretch of the track tests a bank of hypotheses: a level world frame of either hand at any yaw, the
vehicle's own axes at any yaw, ECEF, and none of them. Horizontal vectors are complex numbers, east + i north,
so a frame is a factor of length one. Costs are squared errors in sigmas.
"""

import math
from typing import NamedTuple

import numpy as np

from gnss_ins_fusion.aids.fix_noise import VELOCITY_SIGMAS
from gnss_ins_fusion.earth import enu_axes_at
from gnss_ins_fusion.formats.fixes.partial import has_height, without_climb
from gnss_ins_fusion.measurements import GnssFix, Speed
from gnss_ins_fusion.vectors import Array, Vector

_SHORTEST, _LONGEST = 0.9, 120.0  # s of a stretch
_REACH = 5.0  # sigmas of a position that a stretch is long
_GAP = 1.5  # s over which a velocity is held
_POSITION_SIGMA = 1.5  # m, where none is claimed
_LEAST_SIGMA = 0.05  # m
_RELATIVE_SIGMA = 0.05  # of a stretch's length
_LAG = 0.2  # s by which the velocity may lead or lag
_OUTLIER = 16.0  # the most that one stretch costs
_NO_FRAME_COST = 9.0  # of each stretch
_CREDIBLE = 6.0  # cost above the least
_CERTAIN = 300.0  # cost above the least that is remembered; false fixes must last to outweigh it
_LARGEST_SPREAD = 0.2  # of the speed, among credible frames
_STANDING = 0.2  # m/s

# Yaws close to a right angle are left out: a lag in bends would favour them over the true frame.
_DEGREES = np.array([yaw for yaw in np.arange(0, 360, 0.5) if yaw % 90 == 0 or 5 <= yaw % 90 <= 85])
_TURNS = np.exp(1j * np.radians(_DEGREES))
_RIGHT, _LEFT, _BODY = (number * len(_TURNS) for number in range(3))  # where each family begins
_ECEF, _NONE = 3 * len(_TURNS), 3 * len(_TURNS) + 1
_QUARTER = int(np.searchsorted(_DEGREES, 90))
_FRAMES = {"enu": _RIGHT, "nwu": _RIGHT + _QUARTER, "ned": _LEFT + _QUARTER, "body": _BODY, "ecef": _ECEF}
_PRIOR = np.r_[np.tile(np.where(_DEGREES % 90, 20.0, 2.0), 3), 2.0, 0.0]
_PRIOR[_FRAMES["enu"]] = 0.0


class Twist(NamedTuple):
    """The antenna's velocity in m/s, on axes that are not yet known. A z of NaN is none."""

    time: float
    velocity: Vector
    covariance: Array | None  # (3, 3)


class _Mark(NamedTuple):
    """Where a stretch begins."""

    fix: GnssFix
    way: Array
    velocity: Array


class VelocityFrame:
    """Takes positions and twists in time order. `stated` is the setting ``gnss.velocity_frame``."""

    def __init__(self, stated: str = "auto") -> None:
        self._searches = stated == "auto"
        self._costs = _PRIOR.copy()
        self._credible = (
            np.flatnonzero(_PRIOR <= _CREDIBLE) if self._searches else np.array([_FRAMES[stated]])
        )
        self._best = int(self._credible[0])
        # The evidence that z points up.
        self._upward = 0.0 if self._searches else _CERTAIN * (-1 if stated == "ned" else 1)
        self._has_climbed = False  # some z was not zero
        self._time, self._velocity, self._way = -math.inf, np.zeros(3), np.zeros(3)  # the twists' integral
        self._mark: _Mark | None = None
        self._stands = False  # by the positions
        self.set_aside = False
        self.remark = ""  # what a user should be told

    def add_twist(self, twist: Twist) -> None:
        velocity, elapsed = np.nan_to_num(twist.velocity), twist.time - self._time
        if abs(elapsed) > _GAP:
            self._mark = None
        else:
            self._way = self._way + (self._velocity + velocity) * (elapsed / 2)
        self._time, self._velocity = twist.time, velocity
        self._has_climbed |= bool(velocity[2])

    def add_position(self, fix: GnssFix) -> None:
        if not self._searches or fix.position_e is None or abs(fix.time - self._time) > _GAP:
            return
        here = _Mark(fix, self._way + self._velocity * (fix.time - self._time), self._velocity)
        if (
            self._mark is None
            or not 0 <= fix.time - self._mark.fix.time < _LONGEST
            or (fix.time - self._mark.fix.time >= _SHORTEST and self._test(self._mark, here))
        ):
            self._mark = here

    def converted(self, twist: Twist, position_e: Array) -> tuple[Array, Array | None] | Speed | None:
        """Velocity and covariance in ECEF, or only a speed if the axes are the vehicle's. None in doubt."""
        rotation_ne, velocity = np.array(enu_axes_at(position_e)), np.nan_to_num(twist.velocity)
        speed, credible = math.hypot(*velocity), self._credible
        in_body = (credible >= _BODY) & (credible < _ECEF)
        if in_body.all():
            variance = math.nan if twist.covariance is None else twist.covariance.diagonal()[:2].max()
            return Speed(twist.time, speed, math.sqrt(variance) if variance > 0 else None)
        spread = 0.0
        if in_body.any() or _NONE in credible:
            if self.set_aside or not (self._stands and speed < _STANDING):  # zero is zero in every frame
                return None
            return self._in_ecef(twist, _FRAMES["enu"], rotation_ne, spread)
        if len(credible) > 1:
            level = _on_each_frame(velocity, rotation_ne)
            spread = float(abs(level[credible] - level[self._best]).max())
            if spread > max(_LARGEST_SPREAD * speed, _STANDING):
                return None
        return self._in_ecef(twist, self._best, rotation_ne, spread)

    def _in_ecef(
        self, twist: Twist, frame: int, rotation_ne: Array, spread: float
    ) -> tuple[Array, Array | None]:
        velocity, covariance = np.nan_to_num(twist.velocity), twist.covariance
        if frame == _ECEF:
            return velocity, covariance
        x_axis = _TURNS[frame % len(_TURNS)]
        y_axis = x_axis * (1j if frame < _LEFT else -1j)
        upward = self._upward + 2 * _CREDIBLE * (frame == _FRAMES["enu"])
        sign = math.copysign(1, upward) * (abs(upward) > _CREDIBLE)
        rotation_nx = np.array([[x_axis.real, y_axis.real, 0], [x_axis.imag, y_axis.imag, 0], [0, 0, sign]])
        if covariance is not None:
            covariance = rotation_nx @ np.nan_to_num(covariance) @ rotation_nx.T
        if not (sign and self._has_climbed) or math.isnan(twist.velocity[2]):
            covariance = without_climb(covariance)
        if spread > VELOCITY_SIGMAS.least:
            covariance = VELOCITY_SIGMAS.usual**2 * np.diag([1, 1, 4]) if covariance is None else covariance
            covariance = covariance + spread**2 * np.diag([1, 1, 0])
        covariance_e = None if covariance is None else rotation_ne.T @ covariance @ rotation_ne
        return rotation_ne.T @ rotation_nx @ velocity, covariance_e

    def _test(self, start: _Mark, end: _Mark) -> bool:
        """Weigh the hypotheses by one stretch. False if that is still too short to tell."""
        assert start.fix.position_e is not None and end.fix.position_e is not None
        rotation_ne, way = np.array(enu_axes_at(end.fix.position_e)), end.way - start.way
        east, north, rise = rotation_ne @ (end.fix.position_e - start.fix.position_e)
        moved = complex(east, north)
        noise = max(_horizontal_sigma(mark.fix, rotation_ne[0]) for mark in (start, end))
        self._stands = abs(moved) < 2 * noise
        if not (length := max(abs(moved), math.hypot(*way))) >= _REACH * noise:
            return False
        variance = (
            noise**2 + (_RELATIVE_SIGMA * length) ** 2 + (_LAG * math.dist(start.velocity, end.velocity)) ** 2
        )
        level = _on_each_frame(way, rotation_ne)
        errors = level - moved
        errors[_BODY:_ECEF] = level[_BODY:_ECEF] - np.copysign(abs(moved), level[_BODY:_ECEF].real)
        costs = np.fmin(abs(errors) ** 2 / variance, _OUTLIER)
        costs[_NONE] = _NO_FRAME_COST
        costs += self._costs
        self._costs = np.minimum(costs - costs.min(), _CERTAIN + _PRIOR)
        self._best, credible = int(costs.argmin()), self._costs <= _CREDIBLE
        if _FRAMES["enu"] < self._best < _BODY:  # among unusual frames, a turned map is no less likely
            credible[:_BODY] |= (self._costs - _PRIOR < -_PRIOR[self._best])[:_BODY]
        self._credible = np.flatnonzero(credible)
        if has_height(start.fix) and has_height(end.fix):
            evidence = 4 * rise * way[2] / (4 * noise**2 + (_RELATIVE_SIGMA * length / 2) ** 2)
            self._upward = float(
                np.clip(self._upward + np.clip(evidence, -_CREDIBLE, _CREDIBLE), -_CERTAIN, _CERTAIN)
            )
        self._conclude()
        return True

    def _conclude(self) -> None:
        """Say nothing new before the best hypothesis is far ahead of all that are of another kind."""
        family = np.arange(len(self._costs)) // len(_TURNS)
        family[_NONE], family[_FRAMES["enu"]] = -1, -2
        if self._costs[family != family[self._best]].min() < 2 * _OUTLIER:
            self.set_aside &= self._best == _NONE
            return
        self.set_aside = self._best == _NONE
        if self.set_aside:
            self.remark = "the GNSS velocity is set aside: on no axes does it match the positions, in m/s"
        elif _BODY <= self._best < _ECEF:
            self.remark = "the GNSS velocity is on the vehicle's axes, so only its speed is of use"
        elif self._best == _FRAMES["enu"]:
            self.remark = ""
        else:
            self.remark = f"the GNSS velocity has {_axes(self._best)}, and is converted"


def _on_each_frame(vector: Array, rotation_ne: Array) -> Array:
    """What each hypothesis makes of `vector`: east + i north, or on the vehicle forward + i left."""
    level = complex(vector[0], vector[1])
    of_ecef = complex(*(rotation_ne[:2] @ vector))
    return np.concatenate([level * _TURNS, level.conjugate() * _TURNS, level * _TURNS, [of_ecef, 0]])


def _horizontal_sigma(fix: GnssFix, east: Array) -> float:
    variance = 0.0 if fix.position_covariance_e is None else east @ fix.position_covariance_e @ east
    return max(math.sqrt(variance), _LEAST_SIGMA) if variance > 0 else _POSITION_SIGMA


def _axes(frame: int) -> str:
    if frame == _ECEF:
        return "the axes of ECEF"
    yaw = _DEGREES[frame % len(_TURNS)]
    if yaw % 90:
        return "the axes of a turned map"
    sides, x = ("east", "north", "west", "south"), int(yaw // 90)
    return f"x {sides[x]} and y {sides[(x + (1 if frame < _LEFT else -1)) % 4]}"
