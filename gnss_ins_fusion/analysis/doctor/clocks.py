"""Each sensor's clock against that of GNSS."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gnss_ins_fusion.analysis.doctor.findings import SENSOR_NAMES, Findings
from gnss_ins_fusion.analysis.doctor.history import History
from gnss_ins_fusion.analysis.doctor.signals import (
    STEP,
    Match,
    Signal,
    Track,
    best_match,
    change_over,
    gridded,
    mean_over,
    robust_fit,
)
from gnss_ins_fusion.gps_time import leap_seconds
from gnss_ins_fusion.vectors import Array

# Correlations. What is slow, such as a robot or a walker, has a poor course and need not face along it.
_SURE, _SURE_WHEN_SLOW, _SURE_OF_ACCELERATION = 0.85, 0.97, 0.6
_FINE = 0.7  # s that the IMU's clock may be off: the filter learns that, and a receiver may lag as much
_ROUGH = 1.5  # s for the other sensors, and where only the turns or the stamps tell
_LEAST_DRIFT = 0.5  # s that a drift must add up to
_PIECE = 60.0  # s of the drive for each local lag
_MOST_PIECES = 20
_LONG_DRIVE = 400.0  # s in which a slight drift may show
_USUAL_LAG = 45.0  # s, which the leap seconds are within
_LOCAL_SEARCH = 30.0  # s
_TAI_LEAD = 19  # s ahead of GPS time


class Lag(NamedTuple):
    """What must be added to a sensor's stamps."""

    offset: float  # s, at `origin`
    drift: float = 0.0  # s per s
    origin: float = 0.0
    measured: bool = True  # from the motion, not guessed from the stamps
    tolerance: float = _ROUGH

    def at(self, stamps: float) -> float:
        return self.offset + self.drift * (stamps - self.origin)

    def stamps(self, times: Array) -> Array:
        """The sensor's stamps at these times."""
        return self.origin + (times - self.origin - self.offset) / (1 + self.drift)


def lag_of_speed(readings: Array, track: Track) -> Lag | None:
    start, values = gridded(readings)
    match = _overall_match(Signal(start, abs(values[:, 0])), Signal(track.start, track.speed))
    return Lag(match.lag) if match.quality > (_SURE_WHEN_SLOW if track.is_slow else _SURE) else None


def lag_of_turns(signal: Signal, track: Track, origin: float) -> Lag | None:
    """From the gyro's turns. `origin` is the IMU's first stamp."""
    reference, sure = Signal(track.start, track.turn_rate), _SURE_WHEN_SLOW if track.is_slow else _SURE
    whole = _overall_match(signal, reference)
    points = _local_lags(signal, reference, whole, _LOCAL_SEARCH, sure)
    if line := _drift([(stamp - origin, lag) for stamp, lag in points], _LEAST_DRIFT):
        return Lag(*line, origin)
    return Lag(whole.lag, 0.0, origin) if whole.quality > sure else None


def refined_lag(lag: Lag, forces: Signal, track: Track) -> Lag:
    """Turns come early at an antenna ahead of the rear axle, but changes of speed come on time."""
    along = forces.at(lag.stamps(track.times))
    forward = [robust_fit(track.acceleration, column, track.span).slopes[0] for column in along.T]
    # Differences, to be rid of the road's slope.
    felt, seen = (
        Signal(track.start, change_over(x, track.span)) for x in (along @ forward, track.acceleration[:, 0])
    )
    whole = best_match(felt, seen, (-_ROUGH, _ROUGH))
    if whole.quality < _SURE_OF_ACCELERATION:
        return lag
    line = None
    if len(along) * STEP > _LONG_DRIVE:
        points = _local_lags(felt, seen, whole, _ROUGH, _SURE)
        line = _drift(
            [(time - lag.offset - lag.origin, late) for time, late in points], _FINE * (not lag.drift)
        )
    offset, drift = line or (whole.lag, 0.0)
    return Lag(lag.offset + offset, lag.drift + drift, lag.origin, tolerance=_FINE)


def _overall_match(signal: Signal, reference: Signal) -> Match:
    """One turn looks like another, so a lag of minutes needs more proof than one of seconds."""
    anywhere = best_match(signal, reference, sigmas=15.0)
    return anywhere if anywhere.quality > _SURE else best_match(signal, reference, (-_USUAL_LAG, _USUAL_LAG))


def _local_lags(
    signal: Signal, reference: Signal, whole: Match, search: float, sure: float
) -> Iterator[tuple[float, float]]:
    """The stamp and the lag where most happens, each within `search` seconds of the lag of the whole."""
    if not whole.quality:
        return
    half, margin = round(_PIECE / STEP / 2), round(search / STEP)
    left = np.nan_to_num(mean_over(np.nan_to_num(reference.values) ** 2, 4.0))
    least = left.max() / 30
    for _ in range(_MOST_PIECES):
        if left[middle := int(left.argmax())] <= least:
            return
        piece = reference.part(middle - half, middle + half)
        left[max(middle - half, 0) : middle + half] = 0
        centre = round((reference.start + middle * STEP - whole.lag - signal.start) / STEP)
        around = signal.part(centre - half - margin, centre + half + margin)
        match = best_match(around, piece, (whole.lag - search, whole.lag + search), sigmas=4.0)
        if match.quality > sure:
            yield np.average(piece.times, weights=np.nan_to_num(piece.values) ** 2) - match.lag, match.lag


def _drift(points: list[tuple[float, float]], least: float) -> tuple[float, float] | None:
    """Offset and slope of a line through times and lags, if it rises by `least` and beyond their scatter."""
    elapsed, lags = np.array(points).reshape(-1, 2).T
    runs, rises = elapsed - elapsed[:, None], lags - lags[:, None]
    if len(points) < 3 or (apart := runs > _PIECE / 2).sum() < 2:
        return None
    drift = float(np.median(rises[apart] / runs[apart]))  # Theil and Sen
    offset = float(np.median(lags - drift * elapsed))
    scatter = np.percentile(abs(lags - offset - drift * elapsed), 70)
    return (
        (offset, drift)
        if abs(drift) * np.ptp(elapsed) > max(least, 6 * scatter) and abs(drift) < 0.1
        else None
    )


def apparent_lag(sensor: History, imu: History) -> float:
    """What to add to a sensor's stamps to reach the IMU's, by the stamps alone."""
    if len(sensor.delays) >= 5 and np.ptp(sensor.delays) < 1 and abs(np.median(sensor.delays)) > _ROUGH:
        return float(np.median(sensor.delays))  # live data show it as they arrive
    at_start, at_end = imu.first - sensor.first, imu.last - sensor.last
    if abs(at_start - at_end) < 1.1 and abs(at_end) > 2 * _ROUGH:
        return (at_start + at_end) / 2
    apart = sensor.first > imu.last + _PIECE or sensor.last < imu.first - _PIECE
    return at_end if apart else 0.0


def check_clocks(
    found: Findings, sensors: dict[str, History], imu_lag: Lag | None, speed_lag: Lag | None
) -> None:
    """`sensors` are by the section of their settings. The lags are against GNSS, if the motion gave any."""
    imu = sensors["imu"]
    imu_lag = imu_lag or Lag(-apparent_lag(sensors["gnss"], imu), measured=False)
    lags = {"imu": imu_lag, "gnss": imu_lag._replace(offset=0.0, drift=0.0)}
    for name in sensors.keys() & {"odometer", "baro"}:
        if sensors[name].count:
            lags[name] = Lag(imu_lag.at(imu.last) + apparent_lag(sensors[name], imu), measured=False)
            if imu_lag.drift:  # then the stamps say nothing of an offset
                del lags[name]
    if speed_lag:
        lags["odometer"] = speed_lag

    # Where all the others agree, it is GNSS that stands alone.
    others = [lag.offset for name, lag in lags.items() if name != "gnss"]
    alone = len(others) > 1 and np.ptp(others) < _ROUGH < abs(imu_lag.offset) and not imu_lag.drift
    for name, lag in lags.items():
        offset = lag.offset - imu_lag.offset * alone
        if lag.drift:
            pace = f"{abs(lag.drift) * 1e6:.0f} ppm too {'fast' if lag.drift < 0 else 'slow'}"
            problem = f"The IMU's clock drifts: against GNSS it runs {pace}."
            mend = found.plus("imu.clock_drift_ppm", round(-1e6 * lag.drift)) | found.plus(
                "imu.time_offset", offset
            )
            found.fault("imu clock", problem, mend, "Better, synchronise that clock to GNSS.")
        elif abs(offset) > lag.tolerance:
            _report_offset(found, name, offset, lag, sensors["gnss"].last)


def _report_offset(found: Findings, name: str, offset: float, lag: Lag, now: float) -> None:
    leaps = leap_seconds(now) if math.isfinite(now) else math.inf
    reasons = {
        leaps: "the leap seconds between UTC and GPS time",
        leaps + _TAI_LEAD: "the leap seconds between UTC and TAI",
        1800 * max(round(abs(offset) / 1800), 1): "like a time zone",
    }
    usual = min(reasons, key=lambda size: abs(abs(offset) - size))
    reason = ""
    if abs(abs(offset) - usual) < min(lag.tolerance, 0.9):
        offset, reason = math.copysign(usual, offset), f": {reasons[usual]}"
    against = "the other sensors" if name == "gnss" else "GNSS"
    side = "behind" if offset > 0 else "ahead of"
    problem = f"{SENSOR_NAMES[name]} is stamped {abs(offset):.2f} s {side} {against}"
    advice = (
        "" if lag.measured or reason else "This is judged by the stamps alone, so check again with it set."
    )
    found.fault(f"{name} clock", f"{problem}{reason}.", found.plus(f"{name}.time_offset", offset), advice)
