"""The papers' baseline: a 15-state EKF that believes every fix. Without fixes it is a plain INS."""

from collections.abc import Iterable

import numpy as np

from gnss_ins_fusion.earth import EARTH_RATE, ecef_to_geodetic, enu_axes, normal_gravity
from gnss_ins_fusion.formats.events import Event, ImuBlock
from gnss_ins_fusion.formats.results.trajectory import Track
from gnss_ins_fusion.measurements import GnssFix
from gnss_ins_fusion.rotations import from_rotation_vector
from gnss_ins_fusion.simulation.drive import SimulatedDrive
from gnss_ins_fusion.vectors import Array, as_vector

_POSITION, _VELOCITY, _ATTITUDE, _ACCEL_BIAS, _GYRO_BIAS = (slice(i, i + 3) for i in range(0, 15, 3))
# Table 3 of the TIMON paper, with room in the biases for a chip that is not calibrated.
_FIRST_SIGMAS = np.repeat([2.0, 6.0, 0.0175, 0.3, 0.1], 3)
_GROWTH = np.repeat([0.0, 2.4043e-5, 7.6154e-7, 1.6e-5, 1.7e-8], 3)  # of the variances, per second
_SPIN_E = np.array([0.0, 0.0, EARTH_RATE])


def textbook(drive: SimulatedDrive, events: Iterable[Event], since: float = 0.0) -> Track:
    """Start from the truth, `since` seconds into a drive whose sensors are all at one point."""
    ekf = _Ekf(drive, drive.start_time + since)
    rows = [(ekf.time, *ekf.position_e)]
    for event in events:
        if isinstance(event, ImuBlock):
            for time, force, rate in zip(*event, strict=True):
                if time > ekf.time:
                    ekf.predict(time, force, rate)
                    rows.append((time, *ekf.position_e))
        elif isinstance(event, GnssFix) and len(rows) > 1:
            ekf.update(event)
            rows[-1] = (ekf.time, *ekf.position_e)
    table = np.array(rows)
    return Track(table[:, 0], *ecef_to_geodetic(table[:, 1:].T))


class _Ekf:
    def __init__(self, drive: SimulatedDrive, time: float) -> None:
        start = drive.motion(time)
        self.time, self.position_e, self._velocity_e = time, start.position_e[0], start.velocity_e[0]
        self._rotation_eb, self._biases = start.rotation_ev[0], np.zeros(6)
        self._sample = np.append(start.specific_force_v, start.angular_rate_v)
        self._P, self._gravity_e = np.diag(_FIRST_SIGMAS**2), self._gravity()

    def predict(self, time: float, force: Array, rate: Array) -> None:
        step, sample = time - self.time, np.append(force, rate)
        mean, self.time, self._sample = (sample + self._sample) / 2 - self._biases, time, sample
        before = self._rotation_eb
        self._rotation_eb = before @ _turn((mean[3:] - _SPIN_E @ before) * step)
        force_e = (before + self._rotation_eb) @ mean[:3] / 2
        change = (force_e + self._gravity_e - 2 * _skew(_SPIN_E) @ self._velocity_e) * step
        self.position_e = self.position_e + (self._velocity_e + change / 2) * step
        self._velocity_e = self._velocity_e + change
        F = np.eye(15)
        F[_POSITION, _VELOCITY], F[_VELOCITY, _ATTITUDE] = step * np.eye(3), -step * _skew(force_e)
        F[_VELOCITY, _ACCEL_BIAS] = F[_ATTITUDE, _GYRO_BIAS] = -step * before
        self._P = F @ self._P @ F.T + np.diag(_GROWTH * step)

    def update(self, fix: GnssFix) -> None:
        predicted_e = self.position_e + self._velocity_e * (fix.time - self.time)
        if fix.position_e is not None and fix.position_covariance_e is not None:
            self._correct(_POSITION, fix.position_e - predicted_e, fix.position_covariance_e)
        if fix.velocity_e is not None and fix.velocity_covariance_e is not None:
            self._correct(_VELOCITY, fix.velocity_e - self._velocity_e, fix.velocity_covariance_e)
        self._gravity_e = self._gravity()

    def _correct(self, seen: slice, residual: Array, noise: Array) -> None:
        gain = np.linalg.solve(self._P[seen, seen] + noise, self._P[seen]).T
        error, P = gain @ residual, self._P - gain @ self._P[seen]
        self._P = (P + P.T) / 2
        self.position_e, self._velocity_e = (
            self.position_e + error[_POSITION],
            self._velocity_e + error[_VELOCITY],
        )
        self._rotation_eb = _turn(error[_ATTITUDE]) @ self._rotation_eb
        self._biases += error[_ACCEL_BIAS.start :]

    def _gravity(self) -> Array:
        latitude, longitude, height = ecef_to_geodetic(self.position_e)
        return -normal_gravity(latitude, height) * np.array(enu_axes(latitude, longitude)[2])


def _turn(vector: Array) -> Array:
    return np.array(from_rotation_vector(as_vector(vector)))


def _skew(vector: Array) -> Array:
    x, y, z = vector.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])
