"""How a filter begins: at the start of a drive, and again when it may be lost."""

import math

import numpy as np

from gnss_ins_fusion.filter import layout as at
from gnss_ins_fusion.filter import rts
from gnss_ins_fusion.filter.state import State
from gnss_ins_fusion.measurements import Speed
from gnss_ins_fusion.navigation.calibration import Calibration, first_mount, take_up
from gnss_ins_fusion.navigation.estimator import Estimator
from gnss_ins_fusion.navigation.hypotheses.mounting import Mounting, Stage, upright
from gnss_ins_fusion.settings import Settings
from gnss_ins_fusion.vectors import Array

_NO_HOPE = 0.5  # m/s of doubt, from which on inertial navigation alone will not show the mounting


def first(settings: Settings, time: float, calibration: Calibration, is_known: bool = False) -> Estimator:
    """A filter that knows only `calibration`. With `is_known`, the mounting in that is beyond doubt."""
    state = State(settings, time, first_mount(settings, calibration))
    take_up(state, calibration)
    can_find = (settings.nhc.enabled or settings.odometer.enabled) and not settings.vehicle.holonomic
    is_known |= settings.imu.rotation_deg is not None or not can_find
    pitch, yaw = np.sqrt(state.P.diagonal()[at.MOUNT : at.MOUNT + 2]).tolist()
    mounting = Mounting(state.rotation_vb.copy(), (pitch, yaw), Stage.STATED if is_known else Stage.UNKNOWN)
    return Estimator(settings, state, mounting)


def again(lost: Estimator, calibration: Calibration) -> Estimator:
    """A filter that has forgotten its way. Even a stated mounting must show itself again."""
    old, fresh = lost.state, first(lost.settings, lost.state.time, calibration)
    if lost.settings.nhc.enabled and not lost.settings.vehicle.holonomic:
        fresh.mounting.reopen(fresh.state)
    fresh.state.move_to(old.position_e)
    fresh.state.take_record(old)
    rts.inherit(fresh.state, old)
    force_b = old.mean_force()
    if force_b.any():
        look_at_gravity(fresh, force_b)
        fresh.state.level(force_b)
    fresh.wheels = lost.wheels.copy()
    for (aid, _), (before, _) in zip(fresh.switches(), lost.switches(), strict=True):
        aid.counts = dict(before.counts)
    return fresh


def look_at_gravity(estimator: Estimator, force_b: Array) -> None:
    """Give up the expected mounting, and what was learned with it, if the IMU lies another way up."""
    mounting, state = estimator.mounting, estimator.state
    if mounting.stage is Stage.UNKNOWN and not mounting.is_upright(force_b):
        mounting.expected_vb = upright(force_b)
        mounting.expected_sigmas = None
        mounting.reopen(state)
        state.unlearn(at.ACCEL_BIAS, at.ACCEL_SCALE, at.GYRO_SCALE, at.GYRO_COUPLING, at.AXLE)


def assume_mounting(estimator: Estimator, reading: Speed) -> None:
    """Before the first fix, let the wheels drive odom along the expected axes if nothing shows better."""
    mounting = estimator.mounting
    if mounting.stage is Stage.UNKNOWN and mounting.expected_sigmas and reading.speed:
        doubt = math.sqrt(estimator.state.variance(at.VELOCITY))
        if doubt > min(_NO_HOPE, abs(reading.speed)) and not estimator.wheels.has_just_started(reading.time):
            mounting.stage = Stage.ASSUMED


def assume_mounting_without_wheels(estimator: Estimator) -> None:
    """The same for other odometry."""
    mounting = estimator.mounting
    if mounting.stage is Stage.UNKNOWN and mounting.expected_sigmas and not estimator.wheels.have_spoken:
        mounting.stage = Stage.ASSUMED
