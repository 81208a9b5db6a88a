"""Whether each sensor delivers: rates, gaps, covariances and ephemerides."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from gnss_ins_fusion.aids.fix_noise import POSITION_SIGMAS
from gnss_ins_fusion.analysis.doctor.findings import SENSOR_NAMES, Findings
from gnss_ins_fusion.analysis.doctor.history import History
from gnss_ins_fusion.gnss.observations import Observations
from gnss_ins_fusion.gnss.sky import Sky
from gnss_ins_fusion.measurements import FixType

IMU_GAP = 0.5  # s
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
    fix_type: FixType = FixType.SINGLE

    def add_epoch(self, sky: Sky, epoch: Observations) -> None:
        satellites = set(epoch.signals["satellite"].tolist())
        if len(satellites) >= _SATELLITES_NEEDED:
            known = sum(sky.ephemeris(satellite, epoch.receiver_time) is not None for satellite in satellites)
            self.without_orbits.append(known < _SATELLITES_NEEDED)


def check_stamps(found: Findings, sensors: dict[str, History]) -> None:
    for name, history in sensors.items():
        rate, whose = history.rate(), SENSOR_NAMES[name]
        if rate < _LEAST_RATES[name]:
            problem = f"The rate of {whose} is too low: {rate:.2g} Hz."
            optional = {f"{name}.enabled": False} if name in ("odometer", "baro") else {}
            advice = (
                f"{'Or raise' if optional else 'Raise'} it at the source to {_GOOD_RATES[name]} Hz or more."
            )
            found.fault(f"{name} rate", problem, optional, advice)
            if rate * history.gap < 2:  # every step would be a gap
                continue
        if gaps := history.recent_gaps():
            start, length = max(gaps, key=lambda gap: gap[1])
            count = f"{len(gaps)} gaps, the longest" if len(gaps) > 1 else "a gap"
            problem = f"The data of {whose} have {count} of {length:.1f} s, {start - history.first:.0f} s in."
            if name == "imu":
                advice = "No setting brings samples back; look at the cable, the load and the queue depth."
                found.fault("imu gaps", problem, advice=advice)
            else:
                found.note(f"{name} gaps", problem, "The filter bridges that with the other sensors.")
    steps = np.array(sensors["imu"].steps)
    if len(steps) >= 50 and (share := (steps <= 0).mean()) > 0.1:
        advice = "Stamp each sample when it is taken, with enough digits, and let only one driver publish."
        found.fault("imu stamps", f"{share:.0%} of the IMU's stamps repeat or go back.", advice=advice)


def check_contents(found: Findings, tally: Tally, sensors: dict[str, History], final: bool) -> None:
    if tally.unusable_samples:
        problem = f"{tally.unusable_samples} IMU samples have a value or a time that is not a number."
        if tally.unusable_samples > 0.1 * sensors["imu"].count:
            found.fault("imu values", problem, advice="Look at the driver or the export.")
        else:
            found.note("imu values", problem, "The filter leaves them out.")

    has_fixes = bool(tally.without_covariance)
    if has_fixes and np.mean(tally.without_covariance) > 0.5 and found.values["gnss.default_sigma"] is None:
        problem = "The GNSS fixes have a zero or no covariance, so good ones cannot be told from bad."
        advice = "Better, have the driver state the error: with NMEA, turn on the GST sentence."
        found.fault(
            "gnss covariance", problem, {"gnss.default_sigma": POSITION_SIGMAS[tally.fix_type].usual}, advice
        )

    waited = final or len(tally.without_orbits) >= _EPHEMERIS_WAIT
    if waited and tally.without_orbits and all(tally.without_orbits):
        problem = "Ephemerides are missing: the observed satellites have no orbits for this date and time."
        advice = "Add a RINEX navigation file of that day, or have the receiver send RXM-SFRBX."
        if has_fixes and found.values["mode"] == "lc":
            found.note("ephemerides", problem, "Only mode=tc needs them. " + advice)
        else:
            found.fault("ephemerides", problem, {"mode": "lc"} if has_fixes else {}, advice)
    elif final and not (len(sensors["gnss"].rows()) or tally.has_poses):
        advice = "Add the receiver's fixes or raw observations."
        found.fault(
            "gnss", "There is no GNSS position, without which the filter cannot start.", advice=advice
        )
