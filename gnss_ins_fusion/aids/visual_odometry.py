"""Relative motion from visual or lidar odometry, by stochastic cloning.

The state holds a clone of the sensor's pose. Each step of the odometry moves the clone and adds drift, and
the sensor must be where its clone is. So the source's frame may lie anywhere, and jitter does not add up.
"""

import math

import numpy as np
from transforms3d.euler import euler2mat

from gnss_ins_fusion.aids.aid import Aid
from gnss_ins_fusion.aids.vehicle_pose import skew, turn_by, vehicle_pose
from gnss_ins_fusion.estimates import Verdict
from gnss_ins_fusion.filter import robust
from gnss_ins_fusion.filter.layout import VELOCITY
from gnss_ins_fusion.filter.state import State, Variable
from gnss_ins_fusion.measurements import VisualOdometry
from gnss_ins_fusion.settings import VisualOdometrySettings
from gnss_ins_fusion.vectors import Array

SCALE, DELAY, MISALIGNMENT = 0, 1, 2
_BLOCK = (
    Variable(0.01, walk=1e-4),
    Variable(0.03, walk=1e-4),  # s
    *[Variable(math.radians(2), walk=1e-5)] * 3,  # about the sensor's axes
)
CLONE = "visual_odometry clone"  # a position in ECEF, then a turn of `rotation_es` about the ECEF axes
_JITTER = np.repeat([0.015, 0.003], 3) ** 2  # least variance of a single pose, in m and rad
_CREEP = np.repeat([2e-3, 1e-4], 3) ** 2  # drift per second, whether it moves or not
_TURN_DRIFT = 0.003  # rad per root rad
_UNSEEN_SLOPE, _UNSEEN_TILT = 0.3, 0.05  # of a step and in rad, for a source that knows only the plane
_SHORTEST_PERIOD, _LONGEST_PERIOD = 0.18, 5.0  # s; faster poses add little
_PACE_MEMORY = 2.0  # s
_PROBATION = 2.0  # s for which a source that has jumped must agree before it is fused again


def sensor_pose(
    state: State, block: int, time: float, settings: VisualOdometrySettings
) -> tuple[Array, Array, Array]:
    """The sensor's position in ECEF, ``rotation_es``, and their Jacobian (6, states) on the ECEF axes."""
    lever_v = np.add(settings.position, state.base_link_v)
    position_e, rotation_ev, twist_e, H = vehicle_pose(state, time - state.x[block + DELAY], lever_v)
    misalignment = slice(block + MISALIGNMENT, block + MISALIGNMENT + 3)
    stated_es = rotation_ev @ euler2mat(*np.radians(settings.rotation_deg))
    H[:, block + DELAY] = -twist_e
    H[3:, misalignment] = stated_es @ turn_by(state.x[misalignment] / 2)
    return position_e, stated_es @ turn_by(state.x[misalignment]), H


class RelativeMotion(Aid):
    name = "visual_odometry"
    in_body = True
    window_shape = (40, 6)
    window_span = 10.0

    def __init__(self) -> None:
        super().__init__()
        self.rotation_es = np.eye(3)  # of the clone
        self._gap_e = np.zeros(3)  # from the sensor to the clone, after the last update
        self._pace_s = np.zeros(3)  # the sensor's recent velocity on its own axes
        self._previous: VisualOdometry | None = None
        self._cloned_in: tuple | None = None  # `State.resets` and the settings when the clone was made
        self._cloned_at = self._trusted_from = -math.inf
        self._doubted_since = math.inf

    def has_moved(self, reading: VisualOdometry) -> bool:
        """Whether the source is alive: `reading` is not its first, and differs from the last."""
        return self._previous is not None and not _is_same(self._previous, reading)

    def wait(self, reading: VisualOdometry, reason: str) -> None:
        """Pass over a reading. Motion counts anew from the next."""
        self._previous, self._cloned_in = reading, None
        self.skip(reading.time, reason)

    def update(
        self, state: State, reading: VisualOdometry, settings: VisualOdometrySettings, is_vouched_for: bool
    ) -> None:
        """If the filter `is_vouched_for` by other sensors, it never yields to this one."""
        previous, time = self._previous, reading.time
        if previous is not None and time - previous.time < _SHORTEST_PERIOD:
            return
        if previous is not None and _is_same(previous, reading):
            self.skip(time, "the pose repeats exactly")
            return
        block, self._previous = state.block(self.name, _BLOCK), reading
        is_cloned = CLONE in state.blocks and self._cloned_in == (state.resets, settings)
        if previous is None or not is_cloned or time - previous.time > _LONGEST_PERIOD:
            self._clone(state, block, time, settings)
            self.skip(time, "motion counts from here")
            return
        pose = sensor_pose(state, block, time, settings)
        self._move_clone(state, block, previous, reading, settings.drift, pose[0])
        residual, H = self.compare(state, *pose)
        lever_e = pose[0] - state.position_e
        if time < self._trusted_from:
            weight = self._try_out(state, time, residual, H, previous.time == self._cloned_at)
        else:
            self.aside, self._doubted_since, window = "", math.inf, self.window.copy()
            if not (weight := self.fuse(state, time, residual, H, _JITTER)):
                self.window = window  # a jump is no jitter
        self._gap_e = state.x[state.blocks[CLONE]][:3] - state.position_e - lever_e
        if weight < 0.5:  # the source has jumped, been reset or lost its way
            self._clone(state, block, time, settings)
            self._trusted_from, self._doubted_since = time + _PROBATION, min(self._doubted_since, time)
            if time - self._doubted_since < 2 * _PROBATION:
                return
            if is_vouched_for:
                self.aside = "the motion disagrees with the other sensors"
            else:
                state.doubt(VELOCITY, math.hypot(*residual[:3].tolist()) / (time - previous.time))
                self._trusted_from = time

    def compare(self, state: State, position_e: Array, rotation_es: Array, H: Array) -> tuple[Array, Array]:
        """The clone less a `sensor_pose`, along and about the sensor's axes, and the Jacobian."""
        clone = state.blocks[CLONE]
        turn = _rotation_vector(turn_by(state.x[clone][3:]) @ self.rotation_es @ rotation_es.T)
        H[:, clone] = -np.eye(6)
        onto_sensor = _both(rotation_es.T)
        return onto_sensor @ np.r_[state.x[clone][:3] - position_e, turn], onto_sensor @ H

    def stop(self, state: State) -> None:
        state.drop(CLONE)
        super().stop(state)

    def _noise(self, time: float) -> Array:
        return robust.windowed_noise(self.window, time - self.window_span, _JITTER)

    def _clone(self, state: State, block: int, time: float, settings: VisualOdometrySettings) -> None:
        if CLONE not in state.blocks:
            state.append(CLONE, 6)
        position_e, self.rotation_es, H = sensor_pose(state, block, time, settings)
        self._cloned_in, self._cloned_at, self._gap_e = (state.resets, settings), time, np.zeros(3)
        self._set_clone(state, position_e, H, self._noise(time))

    def _move_clone(
        self, state: State, block: int, start: VisualOdometry, end: VisualOdometry, drift: float, now_e: Array
    ) -> None:
        clone = state.blocks[CLONE]
        step_s, turn = (end.position - start.position) @ start.rotation, start.rotation.T @ end.rotation
        rotation_es = turn_by(state.x[clone][3:]) @ self.rotation_es
        step_e, factor = rotation_es @ step_s, 1 - state.x[block + SCALE]
        # A noisy step in the Jacobian would pass for knowledge. The filter's own keeps the heading
        # unobserved, and the scale takes the pace of the steps before, whose noise is not in this residual.
        expected_e, period = now_e - state.x[clone][:3] + self._gap_e, end.time - start.time
        paced_e = rotation_es @ self._pace_s * period
        self._pace_s += (step_s / period - self._pace_s) * min(period / _PACE_MEMORY, 1.0)
        F = np.zeros((6, len(state.x)))
        F[:, clone] = np.eye(6)
        F[:3, clone.start + 3 : clone.stop] = -skew(expected_e)
        F[:3, block + SCALE] = -paced_e

        way, angle = math.hypot(*step_s.tolist()), math.hypot(*_rotation_vector(turn).tolist())
        variances = _CREEP * period + np.repeat([drift, drift / 10], 3) ** 2 * way
        variances[3:] += _TURN_DRIFT**2 * angle
        if abs(step_s[2]) + abs(turn[2, :2]).sum() < 1e-9:
            variances[2:5] += (_UNSEEN_SLOPE * way) ** 2, _UNSEEN_TILT**2, _UNSEEN_TILT**2
        self.rotation_es = rotation_es @ turn
        self._set_clone(state, state.x[clone][:3] + factor * step_e, F, variances)

    def _set_clone(self, state: State, position_e: Array, F: Array, variances: Array) -> None:
        """Its error is `F` times the state's, plus `variances` along and about the sensor's axes."""
        clone, FP, from_sensor = state.blocks[CLONE], F @ state.P, _both(self.rotation_es)
        own = FP @ F.T + from_sensor * variances @ from_sensor.T
        state.P[clone], state.P[:, clone] = FP, FP.T
        state.P[clone, clone] = (own + own.T) / 2
        state.x[clone] = *position_e, 0.0, 0.0, 0.0

    def _try_out(self, state: State, time: float, residual: Array, H: Array, is_one_step: bool) -> float:
        """The weight that the pose would get. Nothing is fused, so that a lasting disagreement adds up."""
        noise = self._noise(time)
        covariance = H @ state.P @ H.T + np.diag(noise)
        sigma = np.sqrt(covariance.diagonal())
        weight = robust.gate(float(residual @ np.linalg.solve(covariance, residual)), len(residual))
        if is_one_step:  # longer ones would pass a steady disagreement off as jitter
            robust.remember(self.window, time, residual, sigma, noise)
        if weight:
            self.report(time, Verdict.SKIPPED, "on probation after a jump", residual, sigma)
        else:
            self.report(time, Verdict.REJECTED, "far from the prediction", residual, sigma)
        return weight


def _is_same(first: VisualOdometry, second: VisualOdometry) -> bool:
    return np.array_equal(first.position, second.position) and np.array_equal(first.rotation, second.rotation)


def _both(rotation: Array) -> Array:
    """`rotation` for a position and a turn together."""
    both = np.zeros((6, 6))
    both[:3, :3] = both[3:, 3:] = rotation
    return both


def _rotation_vector(rotation: Array) -> Array:
    axis = (rotation - rotation.T)[(2, 0, 1), (1, 2, 0)] / 2
    sine = math.hypot(*axis.tolist())
    angle = math.atan2(sine, (rotation.trace() - 1) / 2)
    return axis * (angle / sine) if sine else np.array([angle, 0.0, 0.0])
