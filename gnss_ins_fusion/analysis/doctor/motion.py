"""The checks that compare the sensors with the GNSS track, in the order in which each needs the last."""

import math

import numpy as np

from gnss_ins_fusion.analysis.doctor import axes, clocks, units
from gnss_ins_fusion.analysis.doctor.findings import Findings
from gnss_ins_fusion.analysis.doctor.history import History
from gnss_ins_fusion.analysis.doctor.signals import Signal, Track, gridded, sampled
from gnss_ins_fusion.vectors import Array

_VARIED_SPEED = 1.0  # m/s, one sigma
_LATE_VELOCITY = 0.3  # s


def check_motion(found: Findings, sensors: dict[str, History], final: bool) -> None:
    """`sensors` are by the section of their settings."""
    track = Track(sensors["gnss"].rows())
    speeds = sensors["odometer"].rows() if "odometer" in sensors else np.empty((0, 2))
    imu_lag = _check_imu(found, sensors["imu"], speeds, track, final)
    speed_lag = _check_speed(found, speeds, track)
    clocks.check_clocks(found, sensors, imu_lag, speed_lag)
    if track.velocity_lag > _LATE_VELOCITY:
        problem = f"The GNSS velocity lags {track.velocity_lag:.1f} s behind the positions."
        found.note("gnss velocity", problem, "The filter learns that.")


def _check_imu(found: Findings, imu: History, speeds: Array, track: Track, final: bool) -> clocks.Lag | None:
    start, means = gridded(imu.rows(), track.span)
    forces, rates = means[:, :3], means[:, 3:]
    turn_axis = _main_axis(rates)
    turning = Signal(start, rates @ turn_axis)
    lag = clocks.lag_of_turns(turning, track, imu.first)
    ratio = _turn_ratio(turning.at(lag.stamps(track.times)), track) if lag else None
    forces = units.check_gravity(found, forces, turn_axis * np.sign(ratio) if ratio else None)
    rates = rates * units.check_gyro(found, rates, ratio)
    if lag:
        lag = clocks.refined_lag(lag, Signal(start, forces), track)
        along_track = Signal(start, np.hstack([forces, rates])).at(lag.stamps(track.times))
        if axes.check_axes(found, along_track[:, :3], along_track[:, 3:], track):
            return lag
    axes.check_upright(found, forces, axes.forward_by_wheels(Signal(start, forces), speeds, track.span))
    if final:
        unknown = "for mirrored axes" if lag else "for mirrored axes, the gyro's unit or the exact clocks"
        found.note("motion", f"There is too little turning and braking under GNSS to check {unknown}.")
    return lag


def _check_speed(found: Findings, readings: Array, track: Track) -> clocks.Lag | None:
    lag = clocks.lag_of_speed(readings, track)
    along_track = sampled(readings, lag.stamps(track.times) if lag else track.times)[:, 0]
    known = track.speed[np.isfinite(track.speed)]
    if not lag and np.nan_to_num(along_track).any() and len(known) and known.std() > _VARIED_SPEED:
        along_track[:] = math.nan  # it should have matched, so its clock is in doubt
    units.check_speed(found, readings[:, 1], along_track, track)
    return lag


def _turn_ratio(turning: Array, track: Track) -> float:
    """Of the gyro's turns to the track's. The gyro picks the sharp ones, since it is the less noisy."""
    known = np.isfinite(turning + track.turn_rate)
    felt, seen = turning[known] - np.median(turning[known]), track.turn_rate[known]
    sharp = abs(felt) >= np.percentile(abs(felt), 99) / 2
    return float(np.sum(felt[sharp] ** 2) / (felt[sharp] @ seen[sharp]))


def _main_axis(rates: Array) -> Array:
    """That about which the gyro turns most: for a vehicle, the vertical or its opposite."""
    known = rates[np.isfinite(rates).all(axis=1)]
    return np.linalg.eigh(np.cov(known.T))[1][:, -1] if len(known) > 3 else np.array([0, 0, 1.0])
