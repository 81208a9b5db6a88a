"""Decides what to take from the receiver: its raw signals, its fixes, or fixes made from its signals."""

import math

from gnss_ins_fusion.filter.cloneable import Cloneable
from gnss_ins_fusion.gnss.observations import Observations
from gnss_ins_fusion.gnss.single_point import single_point
from gnss_ins_fusion.gnss.sky import Sky
from gnss_ins_fusion.gnss.view import View, select
from gnss_ins_fusion.measurements import FixType, GnssFix
from gnss_ins_fusion.settings import TightSettings
from gnss_ins_fusion.vectors import Vector, as_vector

_FRESH = 2.5  # s for which a source counts as present
_FORGETTING = 0.01  # dB per second; a street that hides all strong signals must not lower the standard
_ENOUGH = 6  # signals
_CHECK_PERIOD = 0.95  # s between the satellites' own solutions
_SAME_EPOCH = 0.02  # s


class Receiver(Cloneable):
    def __init__(self, sky: Sky) -> None:
        self.sky = sky  # shared by all copies: ephemerides hold whenever they arrive
        self.clear = 0.0  # see `noise.clear_cn0`
        self.could_view = False  # the last epoch's signals are of use, or were left only for an RTK fix
        self.base: Observations | None = None
        self.fix_at = self.epoch_at = self.view_at = self.checked_at = self.rtk_at = -math.inf

    def wants(self, fix: GnssFix, mode: str) -> bool:
        """Whether this fix of the receiver's is to be used, rather than its signals."""
        self.fix_at = fix.time
        if mode == "auto" and fix.position_e is not None:
            self.rtk_at = fix.time if fix.fix_type is FixType.FIXED else -math.inf
        if mode == "auto" and self.could_view and fix.time - self.epoch_at < _FRESH:
            return self.has_rtk(fix.time)
        return mode == "lc" or not self.has_signals(fix.time) or (mode == "auto" and self.has_rtk(fix.time))

    def has_rtk(self, time: float) -> bool:
        """Whether the receiver's last fix is a fresh RTK fix that `auto` would take."""
        return time - self.rtk_at < _FRESH / 2

    def defers_to(self, rtk_at: float) -> bool:
        """Whether a filter that took an RTK fix at that time waits for the next, and leaves the signals."""
        return rtk_at == self.rtk_at and self.has_rtk(self.epoch_at)

    def is_same_epoch(self, first: float, second: float) -> bool:
        return abs(first - second) < _SAME_EPOCH

    def check_is_due(self, time: float) -> bool:
        due = time - self.checked_at >= _CHECK_PERIOD and not self.has_rtk(time)
        self.checked_at = time if due else self.checked_at
        return due

    def has_fixes(self, time: float) -> bool:
        return time - self.fix_at < _FRESH

    def has_signals(self, time: float) -> bool:
        return time - self.view_at < _FRESH

    def coupling(self, mode: str) -> tuple[str, str]:
        """The coupling in use, and what is missing for the one that `mode` asks for."""
        if mode == "auto":
            now = max(self.fix_at, self.epoch_at)
            return "tc" if self.has_signals(now) and not self.has_rtk(now) else "lc", ""
        if mode == "lc" or self.fix_at - self.view_at < _FRESH or self.fix_at == -math.inf:
            return mode, ""
        missing = "ephemerides" if self.fix_at - self.epoch_at < _FRESH else "raw observations"
        return "lc", f"{missing}; until then the receiver's fixes are used"

    def needs_solving(self, time: float, mode: str) -> bool:
        """Where a receiver that sends fixes has none, one made from its few signals is worse than none."""
        return self.fix_at == -math.inf if mode == "lc" else not self.has_fixes(time)

    def solve(self, epoch: Observations) -> GnssFix | None:
        return single_point(self.sky, epoch, self.base)

    def view(self, epoch: Observations, antenna_e: Vector, settings: TightSettings) -> View | None:
        """The signals to fuse. None if there are none, or if the receiver's fixes rest on far more."""
        rows = self.sky.reduce(epoch, antenna_e, self.base)
        if len(rows) < min(_ENOUGH, len(epoch.signals) / 3) and self.has_fixes(epoch.time):
            return None
        rows, clear = select(rows, settings)
        if not len(rows):
            return None
        elapsed, self.view_at = epoch.time - self.view_at, epoch.time
        self.clear = max(clear, self.clear - _FORGETTING * elapsed)
        time, base = epoch.true_time(rows["range_residual"].item(0)), self.base
        view = View(
            time,
            epoch.receiver_time,
            max(elapsed, 1e-3),
            antenna_e,
            rows,
            self.clear,
            self.sky.delays.revision,
        )
        if base is None or not self.sky.subtract_base_phases(rows):
            return view
        age = abs(epoch.receiver_time - base.receiver_time)
        return view._replace(station_e=as_vector(base.station_position_e), base_age=age)
