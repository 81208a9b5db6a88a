"""Compiles or loads every kernel, so that none of them stalls a running node."""

import numpy as np

from gnss_ins_fusion.earth import SEMI_MAJOR_AXIS, STANDARD_GRAVITY
from gnss_ins_fusion.filter import kalman
from gnss_ins_fusion.filter.state import State
from gnss_ins_fusion.gnss.integers import fix_integers
from gnss_ins_fusion.gnss.warm_up import made_up_epoch
from gnss_ins_fusion.measurements import GnssFix, Heading, Pressure, Speed
from gnss_ins_fusion.navigation.navigator import Navigator
from gnss_ins_fusion.navigation.output import results
from gnss_ins_fusion.settings import Settings

_START = 1e9
_RIG = {"input.max_delay": 0.0, "imu.rotation_deg": (0.0, 0.0, 0.0)}


def warm_up() -> None:
    """Run a short made-up drive that stands, rolls, gets raw observations and loses its IMU."""
    navigator = Navigator(Settings().with_values({"mode": "tc", **_RIG}))
    ephemerides, _ = made_up_epoch(_START)
    for ephemeris in ephemerides:
        navigator.add(ephemeris)
    place = np.array([SEMI_MAJOR_AXIS, 0.1, 0.0])
    for step in range(30):
        time = _START + (step - 22) / 10
        if not 24 < step < 29:
            navigator.add_imu_block([time], [[0.0, 0.0, STANDARD_GRAVITY]], np.zeros((1, 3)))
        navigator.add(GnssFix(time, place + step * 1e-3, velocity_e=np.zeros(3)))
        navigator.add(Speed(time, 0.0 if step < 16 else 0.1, yaw_rate=0.001))
        navigator.add(Pressure(time, 101325.0))
        if step > 3:
            navigator.add(Heading(time, 0.0))
        if step in (22, 23):
            navigator.add(made_up_epoch(time)[1])
    navigator.configure(Settings().with_values({"estimator": "epf", **_RIG}))
    navigator.add_imu(time + 0.05, (0.0, 0.0, STANDARD_GRAVITY), (0.0, 0.0, 0.0))
    navigator.add(GnssFix(time + 0.05, place))
    navigator.solution()
    navigator.odometry()
    _call_the_rare_kernels()


def _call_the_rare_kernels() -> None:
    """Those that only some drives need."""
    state = State(Settings(), _START, np.eye(3))
    kalman.settle(state.P, state.growth)
    kalman.correct(state.x, state.motion, np.zeros(len(state.x)))
    kalman.covariance_of(np.zeros((1, len(state.x))), state.P)
    results.cover(np.ones(results.POSE_SIZE), np.ones(results.POSE_SIZE), -1.0)
    fix_integers(np.zeros(2), 1e-4 * np.eye(2))
