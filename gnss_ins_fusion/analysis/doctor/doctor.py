"""The doctor: takes what a `Navigator` takes, and keeps a few minutes of it."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gnss_ins_fusion.analysis.doctor import supply, units
from gnss_ins_fusion.analysis.doctor.findings import Finding, Findings
from gnss_ins_fusion.analysis.doctor.history import History
from gnss_ins_fusion.analysis.doctor.motion import check_motion
from gnss_ins_fusion.analysis.doctor.signals import STEP
from gnss_ins_fusion.gnss.ephemeris import Broadcast
from gnss_ins_fusion.gnss.observations import Observations
from gnss_ins_fusion.gnss.single_point import single_point
from gnss_ins_fusion.gnss.sky import Sky
from gnss_ins_fusion.measurements import GnssFix, MapPose, PoseFix, Pressure, Speed
from gnss_ins_fusion.navigation.conditioning import Conditioner
from gnss_ins_fusion.navigation.screening import screened
from gnss_ins_fusion.settings import Settings
from gnss_ins_fusion.vectors import Array

LIVE_MEMORY = 300.0  # s
_BATCH = 500  # IMU samples
_LARGEST = 1e12  # of a stamp or a reading in any unit
_FIXES_LAST = 60.0  # s after a fix for which observations need no solving
_ABSENT = (math.nan,) * 3


class Doctor:
    """Feed it like a `Navigator` with these settings, and ask for `findings`. Bad values raise nothing."""

    def __init__(self, settings: Settings, memory: float = LIVE_MEMORY) -> None:
        self._settings, self._conditioner = settings, Conditioner(settings)
        self._imu = History(6, STEP, memory, gap=supply.IMU_GAP)
        self._gnss = History(6, STEP, memory, gap=supply.GAP)
        self._speed = History(1, STEP, memory, gap=supply.GAP)
        self._baro = History(1, 1.0, memory, gap=supply.GAP)
        self._samples: list[Any] = []
        self._newest_stamp = self._imu_shift = math.nan  # of the IMU, and what the settings add to it
        self._sky = Sky()
        self._fix_time = self._epoch_time = -math.inf
        self._tally = supply.Tally(deque(maxlen=100), deque(maxlen=60))

    def add_imu(
        self, time: float, specific_force: Sequence[float] | Array, angular_rate: Sequence[float] | Array
    ) -> None:
        self._samples.append((time, *specific_force, *angular_rate))
        self._newest_stamp = time
        if len(self._samples) >= _BATCH or not self._imu.count:
            self._digest()

    def add_imu_block(self, times: ArrayLike, specific_forces: ArrayLike, angular_rates: ArrayLike) -> None:
        if rows := np.column_stack([times, specific_forces, angular_rates]).tolist():
            self._samples += rows[:-1]
            self.add_imu(rows[-1][0], rows[-1][1:4], rows[-1][4:])

    def add(self, item: Any) -> None:
        if isinstance(item, Broadcast):
            self._sky.add(item)
            return
        item = self._conditioner.corrected(item)
        if not abs(item.time) < _LARGEST:
            return
        if isinstance(item, GnssFix):
            self._add_fix(item)
        elif isinstance(item, Observations):
            self._add_epoch(item)
        elif isinstance(item, MapPose | PoseFix):
            self._tally.has_poses = True
        elif isinstance(item, Speed | Pressure):
            history, value = (
                (self._speed, item.speed) if isinstance(item, Speed) else (self._baro, item.pressure)
            )
            if abs(value) < _LARGEST and history.stamp(item.time, self._newest_stamp + self._imu_shift):
                history.keep(item.time, value)

    def findings(self, *, final: bool = False, stated: Settings | None = None) -> list[Finding]:
        """What is wrong, in the order in which the mends build on each other. It takes some milliseconds.

        With `final` no more data will come, so what is still missing is reported too. `stated` are the
        user's settings, if some of them were applied before the data came here.
        """
        self._digest()
        found, settings = Findings(stated or self._settings), self._settings
        sensors = {"imu": self._imu, "gnss": self._gnss}
        sensors |= {"odometer": self._speed} if settings.odometer.enabled else {}
        sensors |= {"baro": self._baro} if settings.baro.enabled else {}
        with np.errstate(all="ignore"):
            if self._imu.count:
                check_motion(found, sensors, final)
            if settings.baro.enabled:
                units.check_pressure(found, self._baro.rows()[:, 1])
            supply.check_stamps(found, sensors)
            supply.check_contents(found, self._tally, sensors, final)
        return list(found)

    def fixes(self) -> Array:
        """Rows of time, position and velocity in ECEF, with NaN for what a fix lacks."""
        return self._gnss.rows()

    def _digest(self) -> None:
        rows, self._samples = np.array(self._samples, float).reshape(-1, 7), []
        usable = (abs(rows) < _LARGEST).all(axis=1)
        self._tally.unusable_samples += int((~usable).sum())
        if len(rows := rows[usable]):
            stamp = rows[-1, 0]
            self._conditioner.correct_samples(rows)
            self._imu_shift = float(rows[-1, 0] - stamp)
            self._imu.add_samples(rows)

    def _add_fix(self, fix: GnssFix, solved: bool = False) -> None:
        if not self._gnss.stamp(fix.time, self._newest_stamp + self._imu_shift):
            return
        usable: Any = screened(fix)[0]
        self._tally.fixes += 1
        if usable is None:
            self._tally.impossible_fixes += 1
            return
        vectors = (_ABSENT if vector is None else vector for vector in (usable.position_e, usable.velocity_e))
        self._gnss.keep(fix.time, *next(vectors), *next(vectors))
        if not solved and usable.position_e is not None:
            self._fix_time = fix.time
            self._tally.without_covariance.append(usable.position_covariance_e is None)

    def _add_epoch(self, epoch: Observations) -> None:
        if epoch.station_position_e is not None or abs(epoch.time - self._epoch_time) < 0.95:
            return
        self._epoch_time = epoch.time
        if screened(epoch)[0] is None:
            return
        self._tally.add_epoch(self._sky, epoch)
        if abs(epoch.time - self._fix_time) > _FIXES_LAST and (fix := single_point(self._sky, epoch)):
            self._add_fix(fix, solved=True)
