"""Whether each sensor delivers: rates, gaps, covariances and ephemerides."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from gnss_ins_fusion.analysis.doctor.findings import SENSOR_NAMES, Findings
from gnss_ins_fusion.analysis.doctor.history import History
from gnss_ins_fusion.gnss.observations import Observations
from gnss_ins_fusion.gnss.sky import Sky

IMU_GAP = 0.5  # s
_BRIDGED = 2.0  # s of a gap in the IMU's samples
GAP = 10.0  # s, of the other sensors
_LEAST_RATES = {"imu": 19.0, "gnss": 0.45, "odometer": 0.45, "baro": 0.18}  # Hz
_GOOD_RATES = {"imu": 50, "gnss": 1, "odometer": 2, "baro": 1}  # Hz
_SATELLITES_NEEDED = 4
_EPHEMERIS_WAIT = 60  # epochs of a second; satellites send their orbits every 30 s


@dataclass
class Tally:
    without_covariance: deque[bool]  # for each of the newest fixes
    without_orbits: deque[bool]  # for each of the newest epochs with enough satellites
    unusable_samples: int = 0
    has_poses: bool = False
    fixes: int = 0
    impossible_fixes: int = 0

    def add_epoch(self, sky: Sky, epoch: Observations) -> None:
        satellites = set(epoch.signals["satellite"].tolist())
        if len(satellites) >= _SATELLITES_NEEDED:
            known = sum(sky.ephemeris(satellite, epoch.receiver_time) is not None for satellite in satellites)
            self.without_orbits.append(known < _SATELLITES_NEEDED)


def check_stamps(found: Findings, sensors: dict[str, History]) -> None:
    for name, history in sensors.items():
        rate, subject = history.rate(), SENSOR_NAMES[name]
        if rate < _LEAST_RATES[name]:
            problem = f"{subject} comes too seldom: at {rate:.2g} Hz."
            advice = f"Raise it at the source to {_GOOD_RATES[name]} Hz or more."
            if name in ("imu", "gnss"):
                found.fault(f"{name} rate", problem, advice=advice)
            else:
                found.note(f"{name} rate", problem, advice)
            if rate * history.gap < 2:  # every step would be a gap
                continue
        if gaps := history.recent_gaps():
            start, length = max(gaps, key=lambda gap: gap[1])
            count = f"{len(gaps)} gaps, the longest" if len(gaps) > 1 else "a gap"
            problem = f"{subject} has {count} of {length:.1f} s, {start - history.first:.0f} s in."
            if name != "imu":
                found.note(f"{name} gaps", problem, "The filter bridges that with the other sensors.")
            elif length < _BRIDGED:
                found.flaw("imu gaps", problem, "The filter bridges that.")
            else:
                advice = "No setting brings samples back; look at the cable, the load and the queue depth."
                found.fault("imu gaps", problem, advice=advice)
    steps = np.array(sensors["imu"].steps)
    if len(steps) >= 50 and (share := (steps < 0).mean()) > 0.1:
        advice = "Stamp each sample when it is taken, and let only one driver publish."
        found.fault("imu stamps", f"{share:.0%} of the IMU's stamps go back.", advice=advice)
    elif len(steps) >= 50 and (share := (steps == 0).mean()) > 0.1:
        found.flaw("imu stamps", f"{share:.0%} of the IMU's stamps repeat.", "The filter spaces them evenly.")


def check_contents(found: Findings, tally: Tally, sensors: dict[str, History], final: bool) -> None:
    if tally.unusable_samples:
        problem = f"{tally.unusable_samples} IMU samples have a value or a time that is not a number."
        if tally.unusable_samples > 0.1 * sensors["imu"].count:
            found.fault("imu values", problem, advice="Look at the driver or the export.")
        else:
            found.flaw("imu values", problem, "The filter leaves them out.")

    has_fixes = bool(tally.without_covariance)
    if has_fixes and np.mean(tally.without_covariance) > 0.5 and found.values["gnss.default_sigma"] is None:
        problem = "The GNSS fixes state no error, so the filter takes what is usual for their type."
        found.note("gnss covariance", problem, "With NMEA, the GST sentence states it.")
    if tally.impossible_fixes:
        share = max(tally.impossible_fixes / tally.fixes, 0.01)
        problem = (
            f"{share:.0%} of the GNSS fixes are at latitude and longitude zero, or at no place on earth."
        )
        found.flaw(
            "gnss values", problem, "The filter leaves them out. The driver should mark them as no fix."
        )

    waited = final or len(tally.without_orbits) >= _EPHEMERIS_WAIT
    if waited and tally.without_orbits and all(tally.without_orbits):
        problem = "Ephemerides are missing: the observed satellites have no orbits for this date and time."
        advice = "Add a RINEX navigation file of that day, or have the receiver send RXM-SFRBX."
        if has_fixes:
            found.note("ephemerides", problem, "The filter uses the receiver's fixes. " + advice)
        else:
            found.fault("ephemerides", problem, advice=advice)
    elif final and not (len(sensors["gnss"].rows()) or tally.has_poses):
        advice = "Add the receiver's fixes or raw observations."
        found.fault(
            "gnss", "There is no GNSS position, without which the filter cannot start.", advice=advice
        )
