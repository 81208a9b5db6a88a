"""What the filter has learned about the vehicle and its sensors, and how a new start takes it up."""

import math
from collections.abc import Mapping

import numpy as np
from transforms3d.euler import euler2mat, mat2euler

from gnss_ins_fusion.aids import baro, odometer, visual_odometry, yaw_rate
from gnss_ins_fusion.filter import layout as at
from gnss_ins_fusion.filter.state import State
from gnss_ins_fusion.navigation.hypotheses.mounting import CLOSE
from gnss_ins_fusion.rotations import angle_between
from gnss_ins_fusion.settings import Settings
from gnss_ins_fusion.vectors import Array

Calibration = Mapping[str, tuple[float, float]]  # value and sigma by name

_MOUNT = ("mount_roll", "mount_pitch", "mount_yaw")
_ROLL_SIGMA = math.radians(3)  # the filter cannot tell it from the road's camber
_VECTORS = {
    "gyro_bias": at.GYRO_BIAS,
    "accel_bias": at.ACCEL_BIAS,
    "gyro_scale": at.GYRO_SCALE,
    "accel_scale": at.ACCEL_SCALE,
    "imu_to_axle": at.AXLE,
    "imu_to_antenna": at.ANTENNA,
}
_IN_CORE = {f"{name}_{axis}": start + i for name, start in _VECTORS.items() for i, axis in enumerate("xyz")}
_IN_CORE["imu_delay"] = at.IMU_DELAY
_IN_BLOCKS = {
    "speed_scale": ("odometer", odometer.SCALE),
    "speed_delay": ("odometer", odometer.DELAY),
    "yaw_rate_scale": ("yaw_rate", yaw_rate.SCALE),
    "visual_odometry_scale": ("visual_odometry", visual_odometry.SCALE),
    "visual_odometry_delay": ("visual_odometry", visual_odometry.DELAY),
    "baro_cabin": ("baro", baro.CABIN),
    "baro_offset": ("baro", baro.OFFSET),
}


def learned(state: State, with_mount: bool = True) -> dict[str, tuple[float, float]]:
    """Each learned value and its sigma."""
    places = dict(_IN_CORE)
    for name, (block, offset) in _IN_BLOCKS.items():
        if block in state.blocks:
            places[name] = state.blocks[block].start + offset
    values, sigmas = state.x.tolist(), np.sqrt(state.P.diagonal()).tolist()
    angles = zip(mat2euler(state.rotation_vb), (_ROLL_SIGMA, *sigmas[at.MOUNT :][:2]), strict=True)
    mount = dict(zip(_MOUNT, angles, strict=True)) if with_mount else {}
    return mount | {name: (values[i], sigmas[i]) for name, i in places.items()}


def first_mount(settings: Settings, calibration: Calibration) -> Array:
    """``rotation_vb`` to start with: the saved one, unless the settings say something else."""
    stated = euler2mat(*np.radians(settings.imu.rotation_deg or (0.0, 0.0, 0.0)))
    saved = _saved_mount(calibration)
    if saved is None or (settings.imu.rotation_deg is not None and angle_between(saved, stated) > CLOSE):
        return stated
    return saved


def take_up(state: State, calibration: Calibration) -> None:
    """Make `calibration` the prior of a new state, unless it is that of another mounting."""
    saved = _saved_mount(calibration)
    if saved is not None:
        if angle_between(saved, state.rotation_vb) > CLOSE:
            return
        for i, name in enumerate(_MOUNT[1:]):
            state.recall(at.MOUNT + i, 0.0, calibration[name][1])
    for name, (value, sigma) in calibration.items():
        if name in _IN_CORE:
            state.recall(_IN_CORE[name], value, sigma)
        elif name in _IN_BLOCKS and name != "baro_offset":  # that is the weather
            state.recalled[_IN_BLOCKS[name]] = value, sigma


def _saved_mount(calibration: Calibration) -> Array | None:
    if not all(name in calibration and math.isfinite(calibration[name][0]) for name in _MOUNT):
        return None
    return euler2mat(*(calibration[name][0] for name in _MOUNT))
