"""The same inputs for other filters. They are tools of the benchmarks alone, and none is a dependency."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from gnss_ins_fusion import GnssFix, Pressure, Speed
from gnss_ins_fusion.earth import ecef_to_geodetic, enu_axes_at, geodetic_to_ecef
from gnss_ins_fusion.formats.events import Event, ImuBlock
from gnss_ins_fusion.gps_time import WEEK
from gnss_ins_fusion.vectors import Array

_TO_FRD = np.array([1, -1, -1])  # they all count forward, right and down
_LOST = 10.0  # m from the last fix


def _samples(events: list[Event]) -> tuple[Array, Array, Array]:
    """Times, forces and rates."""
    blocks = (event for event in events if isinstance(event, ImuBlock))
    times, forces, rates = map(np.concatenate, zip(*blocks, strict=True))
    return times, forces * _TO_FRD, rates * _TO_FRD


def _places(fixes: list[GnssFix]) -> Array:
    """Latitudes and longitudes in degrees, and heights (N, 3)."""
    latitude, longitude, height = ecef_to_geodetic(np.transpose([fix.position_e for fix in fixes]))
    return np.column_stack([np.degrees(latitude), np.degrees(longitude), height])


def _ned_axes(fix: GnssFix) -> Array:
    east, north, up = np.array(enu_axes_at(fix.position_e))
    return np.array([north, east, -up])


def _ned_variances(fix: GnssFix, covariance_e: Array) -> list[float]:
    return abs(_ned_axes(fix) @ covariance_e @ _ned_axes(fix).T).diagonal().tolist()


def _is_moving(fix: GnssFix) -> bool:
    return fix.velocity_e is not None and math.hypot(*fix.velocity_e) > 1


def python_ins(events: list[Event], heading: float) -> Callable[[], Any]:
    """Its feedback filter with 21 states, from the true start, at the longest step that it advises."""
    import pandas as pd
    from pyins import filters, inertial_sensor, measurements, strapdown, util

    times, forces, rates = _samples(events)
    imu = pd.DataFrame(np.hstack([rates, forces]), times - times[0], util.GYRO_COLS + util.ACCEL_COLS)
    places = _places(fixes := [event for event in events if isinstance(event, GnssFix)])
    positions = pd.DataFrame(places, [fix.time - times[0] for fix in fixes], util.LLA_COLS)
    start = pd.Series([*places[0], 0, 0, 0, 0, 0, math.degrees(heading)], util.TRAJECTORY_COLS, name=0.0)

    def work() -> Any:
        gyro = inertial_sensor.EstimationModel(0.003, 2e-4, 1e-5, 0.01 * np.eye(3))
        accel = inertial_sensor.EstimationModel(0.1, 3e-3, 1e-4, 0.01 * np.eye(3))
        increments = strapdown.compute_increments_from_imu(imu, "rate")
        aids = [measurements.Position(positions, 0.5)]
        return filters.run_feedback_filter(start, 1, 0.1, 3, 3, increments, gyro, accel, aids, time_step=1.0)

    return work


def inslib(events: list[Event]) -> Callable[[], Any]:
    """Its `Navigator` in automotive mode, asked for the position at each fix. Conversions are not timed."""
    from INSLIB import Config, Navigator

    times, forces, rates = _samples(events)
    calls: list[list[tuple[str, tuple]]] = [[] for _ in times]  # that go with each sample
    for event in events:
        if isinstance(event, GnssFix | Speed | Pressure):
            due = calls[min(times.searchsorted(event.time), len(times) - 1)]
        if isinstance(event, GnssFix):
            last = event
            place = ecef_to_geodetic(event.position_e.tolist())
            due.append(("gnss_pos_llh", (place, _ned_variances(event, event.position_covariance_e))))
            if event.velocity_e is not None:
                velocity = (_ned_axes(event) @ event.velocity_e).tolist()
                due.append(("gnss_vel", (velocity, _ned_variances(event, event.velocity_covariance_e))))
            due.append(("position_llh", ()))
        elif isinstance(event, Speed):
            due.append(("speed", (event.speed,)))
        elif isinstance(event, Pressure):
            due.append(("baro", (event.pressure,)))
    config = Config(
        automotive_mode=True, automotive_lateral_constraint=True, allow_unlimited_deadreckoning=True
    )
    period = float(np.median(np.diff(times)))
    steps = list(
        zip((1e6 * (times - times[0])).tolist(), forces.tolist(), rates.tolist(), calls, strict=True)
    )

    def work() -> None:
        navigator = Navigator(config)
        for microseconds, force, rate, others in steps:
            navigator.imu(microseconds, period, force, rate)
            for name, arguments in others:
                getattr(navigator, name)(*arguments)
            navigator.update()
        place = navigator.position_llh()
        if place is None or math.dist(geodetic_to_ecef(*place), last.position_e) > _LOST:
            raise RuntimeError("INSLIB has not followed the drive, so its time says nothing")

    return work


def kf_gins_config(events: list[Event], folder: Path) -> Path:
    """Write the IMU and the fixes of a drive that begins at rest into a new `folder`, for KF-GINS."""
    folder.mkdir()
    times, forces, rates = _samples(events)
    period = float(np.median(np.diff(times)))
    increments = np.column_stack([times % WEEK, rates * period, forces * period])
    np.savetxt(folder / "imu.txt", increments, ["%.4f"] + ["%.9f"] * 6)
    fixes = [event for event in events if isinstance(event, GnssFix) and event.time >= times[0]]
    sigmas = np.sqrt([_ned_variances(fix, fix.position_covariance_e) for fix in fixes])
    rows = np.column_stack([[fix.time % WEEK for fix in fixes], places := _places(fixes), sigmas])
    np.savetxt(folder / "gnss.txt", rows, ["%.3f", "%.9f", "%.9f"] + ["%.4f"] * 4)
    north, east, _ = next(_ned_axes(fix) @ fix.velocity_e for fix in fixes if _is_moving(fix))
    noise = {"arw": 0.3, "vrw": 0.3, "gbstd": 50, "abstd": 2000, "gsstd": 1000, "asstd": 1000}
    zeros = ("initvel", "initgyrbias", "initaccbias", "initgyrscale", "initaccscale", "antlever")
    config = {
        "imupath": str(folder / "imu.txt"),
        "gnsspath": str(folder / "gnss.txt"),
        "outputpath": str(folder),
        "imudatalen": 7,
        "imudatarate": round(1 / period),
        "starttime": math.ceil(times[0] % WEEK),
        "endtime": -1,
        "initpos": places[0].tolist(),
        "initatt": [0, 0, math.degrees(math.atan2(east, north))],
        "initposstd": [1, 1, 1],
        "initvelstd": [0.1, 0.1, 0.1],
        "initattstd": [2, 2, 20],
        "imunoise": {name: [value] * 3 for name, value in noise.items()} | {"corrtime": 1},
    } | {name: [0, 0, 0] for name in zeros}
    (path := folder / "kf-gins.yaml").write_text(yaml.safe_dump(config))
    return path
