"""The library's entry point."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.estimates import Odometry, Phase, Solution, Status
from gnss_ins_fusion.gnss.ephemeris import Broadcast
from gnss_ins_fusion.gnss.observations import Input
from gnss_ins_fusion.measurements import PoseFix
from gnss_ins_fusion.navigation import starting
from gnss_ins_fusion.navigation.calibration import Calibration, learned
from gnss_ins_fusion.navigation.conditioning import Conditioner
from gnss_ins_fusion.navigation.engine import Engine
from gnss_ins_fusion.navigation.output import results
from gnss_ins_fusion.navigation.output.parking import parked_pose
from gnss_ins_fusion.navigation.output.rows import estimate, has_estimate
from gnss_ins_fusion.navigation.timeline.intake import Intake
from gnss_ins_fusion.settings import POINTS, Settings
from gnss_ins_fusion.vectors import Array

_DEAD_RECKONING_AFTER = 3.0  # s


class Navigator:
    """Fuses an IMU with GNSS and the vehicle's other sensors.

    Add the inputs roughly in the order of their times and ask for results whenever you like. Inputs that come
    up to ``input.max_delay`` late give the same estimate as on time. Bad values raise nothing: they are
    dropped, and counted in `status`. A Navigator reads no clock and is not thread-safe.
    """

    def __init__(self, settings: Settings | None = None, calibration: Calibration | None = None) -> None:
        """`calibration` is the `Status.calibration` of an earlier drive. Unknown names are ignored."""
        self._settings = settings or Settings()
        self._intake = Intake(self._settings, dict(calibration or {}))
        self._conditioner = Conditioner(self._settings)

    def add_imu(
        self, time: float, specific_force: Sequence[float] | Array, angular_rate: Sequence[float] | Array
    ) -> None:
        """Add one sample, in m/s^2 and rad/s on the IMU's own axes."""
        fx, fy, fz = specific_force
        wx, wy, wz = angular_rate
        self._add_rows(np.array([[time, fx, fy, fz, wx, wy, wz]], float))

    def add_imu_block(self, times: ArrayLike, specific_forces: ArrayLike, angular_rates: ArrayLike) -> None:
        """Add samples of shapes (N,), (N, 3) and (N, 3): the same as one by one, but faster."""
        stamps, forces, rates = np.asarray(times), np.asarray(specific_forces), np.asarray(angular_rates)
        if stamps.ndim != 1 or not forces.shape == rates.shape == (len(stamps), 3):
            raise InputError("an IMU block needs times, forces and rates of shapes (N,), (N, 3) and (N, 3)")
        rows = np.empty((len(stamps), 7))
        rows[:, 0], rows[:, 1:4], rows[:, 4:] = stamps, forces, rates
        self._add_rows(rows)

    def _add_rows(self, rows: Array) -> None:
        if self._conditioner.alters_imu:
            self._conditioner.correct_samples(rows)
        self._intake.add_samples(rows)

    def add(self, measurement: Input | Broadcast) -> None:
        """Add anything but an IMU sample. Ephemerides may come at any time before they are needed."""
        if isinstance(measurement, Broadcast):
            self._intake.add_broadcast(measurement)
        else:
            self._intake.add(self._conditioner.corrected(measurement))

    def configure(self, settings: Settings) -> None:
        """Change the settings. New ones for the IMU or the input start the filter again; odom goes on."""
        self._settings = settings
        self._conditioner.configure(settings)
        self._intake.configure(settings)

    def solution(self, point: str | None = None) -> Solution | None:
        """The estimate at the newest IMU sample, or None before the first fix.

        `point` is ``"base_link"``, ``"imu"`` or ``"antenna"``; by default the setting ``output.point``.
        """
        point = point or self._settings.output.point
        if point not in POINTS:
            raise InputError(f"the point must be one of {', '.join(POINTS)}, not {point!r}")
        engine = self._intake.engine()
        if engine is None or not has_estimate(engine):
            return None
        return results.solution(self._intake.horizon, self._pose(engine, point))

    def odometry(self) -> Odometry | None:
        """The continuous pose and the twist, or None before the IMU has run. It needs no GNSS."""
        engine = self._intake.engine()
        if engine is None or not self._intake.has_odom:
            return None
        return results.odometry(engine.leader.state, self._intake.odom, self._intake.horizon)

    def parked(self) -> PoseFix | None:
        """The initial pose for the next start; None unless the vehicle stands and its heading is known."""
        engine = self._intake.engine()
        if engine is None or not (engine.located and engine.leader.stillness.still):
            return None
        return parked_pose(results.solution(self._intake.horizon, Navigator._pose(self, engine, "base_link")))

    def status(self) -> Status:
        return self._status(in_full=True)

    def _status(self, in_full: bool) -> Status:
        engine, intake, settings = self._intake.engine(), self._intake, self._settings
        leader = engine.leader if engine else starting.first(settings, 0.0, {})
        phase, waiting_for = _progress(engine, intake.horizon)
        mode, missing = engine.gnss.receiver.coupling(settings.mode) if engine else (settings.mode, "")
        silent, faults = intake.silent(), dict(intake.faults)
        if "imu" in silent or not intake.has_odom:
            waiting_for = "IMU samples"
        if engine and engine.breakdowns:
            faults["filter: broke down and started again"] = engine.breakdowns
        has_signals = engine is not None and engine.gnss.receiver.has_signals(intake.horizon)
        return Status(
            time=intake.horizon if engine else None,
            phase=phase,
            mode=mode,
            waiting_for=waiting_for or missing,
            still=leader.stillness.still,
            gnss_contradicted=engine is not None and engine.tracks.is_contradicted,
            aids={aid.name: aid.status(enabled) for aid, enabled in leader.switches()} if in_full else {},
            calibration=learned(leader.state, leader.mounting.is_known) if engine and in_full else {},
            faults=faults,
            silent=silent,
            satellites=leader.tight.pseudorange.sky() if has_signals and in_full else (),
            set_aside=engine.set_aside if engine else {},
        )

    def _pose(self, engine: Engine, point: str) -> Array:
        values = np.empty(results.POSE_SIZE)
        estimate(engine, self._intake.horizon, POINTS.index(point), values)
        return values


def _progress(engine: Engine | None, time: float) -> tuple[Phase, str]:
    if engine is None or not engine.located:
        has_epochs = engine is not None and engine.gnss.receiver.epoch_at > -math.inf
        return (
            Phase.WAITING,
            "a GNSS fix, or four satellites with ephemerides" if has_epochs else "a GNSS fix",
        )
    if not engine.headings.is_settled:
        if engine.leader.stillness.still:
            return Phase.ALIGNING, "the vehicle to move, which shows its heading"
        if not engine.leader.mounting.is_known:
            return (
                Phase.ALIGNING,
                "some driving ahead, which shows how the IMU is mounted, or imu.rotation_deg",
            )
        return Phase.ALIGNING, "a change of speed or a turn under GNSS, which shows the heading"
    mapped_at = -math.inf if engine.leader.pose.said else engine.leader.pose.used_at
    if engine.tracks.is_contradicted and time - mapped_at > _DEAD_RECKONING_AFTER:
        return Phase.DEAD_RECKONING, "GNSS that agrees with the IMU and the wheels"
    if time - max(engine.leader.gnss_used_at, mapped_at) > _DEAD_RECKONING_AFTER:
        return Phase.DEAD_RECKONING, "a usable GNSS fix"
    return Phase.NAVIGATING, ""
