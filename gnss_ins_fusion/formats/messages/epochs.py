"""Make one measurement of each GNSS epoch, on however many topics it arrives."""

import dataclasses
import math
from collections import deque

import numpy as np

from gnss_ins_fusion.formats.fixes.partial import LastHeight
from gnss_ins_fusion.formats.fixes.stamping import StampOrigin
from gnss_ins_fusion.formats.fixes.velocity_frame import Twist, VelocityFrame
from gnss_ins_fusion.measurements import GnssFix, Speed
from gnss_ins_fusion.vectors import Array

PATIENCE = 0.1  # s for which a part of an epoch waits for the rest
_MEMORY = 3.0  # s for which a topic that was heard is expected to go on
_EPOCHS_KEPT = 64


@dataclasses.dataclass
class _Parts:
    due: float
    fix: GnssFix | None = None
    velocity: Twist | None = None


class EpochMerger:
    """Joins a plain fix with the velocity of the same stamp, and drops both where a full solution has them.

    Each method returns the measurements that are ready. Stamps are the only clock. `velocity_frame` is the
    setting of that name.
    """

    def __init__(self, velocity_frame: str = "auto") -> None:
        self.gives_speed = False  # of a twist on the vehicle's axes; for a vehicle with no sensor of speed
        self.expect_solutions = False  # something offers full solutions, so plain parts wait for one
        self.position_e: Array | None = None  # anywhere near the antenna
        self._waiting: dict[float, _Parts] = {}
        self._given: deque[float] = deque(maxlen=_EPOCHS_KEPT)  # stamps that were made of plain parts
        self._now = self._solution_time = self._velocity_time = -math.inf
        self._frame, self._stamps, self._height = VelocityFrame(velocity_frame), StampOrigin(), LastHeight()

    @property
    def remark(self) -> str:
        """What the velocity turned out to be, unless that is east-north-up."""
        return self._frame.remark

    @property
    def velocity_set_aside(self) -> bool:
        return self._frame.set_aside

    def add_solution(self, solution: GnssFix) -> list[GnssFix | Speed]:
        self._solution_time = solution.time
        self._waiting.clear()
        self._remember_place(solution)
        return [] if solution.time in self._given else [solution]

    def add_part(self, part: GnssFix | Twist) -> list[GnssFix | Speed]:
        if abs(part.time - self._solution_time) < _MEMORY:
            return []
        ready = self.advance(part.time)
        parts = self._waiting.setdefault(part.time, _Parts(max(self._now, part.time) + PATIENCE))
        if isinstance(part, GnssFix):
            self._stamps.add(part.time)
            parts.fix = self._height.filled(part)
            self._remember_place(parts.fix)
        else:
            parts.velocity, self._velocity_time = part, part.time
        lacks_velocity = parts.velocity is None and abs(part.time - self._velocity_time) < _MEMORY
        if parts.fix is not None and not lacks_velocity and not self.expect_solutions:
            ready += self._release(part.time)
        elif len(self._waiting) > _EPOCHS_KEPT:
            ready += self._release(next(iter(self._waiting)))
        return ready

    def advance(self, time: float) -> list[GnssFix | Speed]:
        """Say that a message with this stamp has come."""
        self._now = time
        overdue = [epoch for epoch, parts in self._waiting.items() if parts.due <= time]
        return [fix for epoch in overdue for fix in self._release(epoch)]

    def _remember_place(self, fix: GnssFix) -> None:
        if fix.position_e is not None and np.isfinite(fix.position_e).all():
            self.position_e = fix.position_e

    def _release(self, time: float) -> list[GnssFix | Speed]:
        parts = self._waiting.pop(time)
        fix = parts.fix or GnssFix(time)
        if parts.velocity is not None:
            self._frame.add_twist(parts.velocity)
        self._frame.add_position(fix)
        speeds: list[GnssFix | Speed] = []
        if parts.velocity is not None and self.position_e is not None:
            place = self.position_e if fix.position_e is None else fix.position_e
            motion = self._frame.converted(parts.velocity, place)
            if isinstance(motion, Speed):
                speeds = [motion] if self.gives_speed else []
            elif motion is not None:
                fix = dataclasses.replace(fix, velocity_e=motion[0], velocity_covariance_e=motion[1])
        if fix.position_e is None and fix.velocity_e is None:
            return speeds
        self._given.append(time)
        return [dataclasses.replace(fix, host_stamped=True) if self._stamps.is_host else fix, *speeds]
