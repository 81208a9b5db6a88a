"""Applies the scales, biases and time offsets of the settings to the inputs, before all else."""

import dataclasses
import math

from gnss_ins_fusion.gnss.observations import Input, Observations
from gnss_ins_fusion.measurements import (
    GnssFix,
    Heading,
    MagneticField,
    MapPose,
    Orientation,
    PoseFix,
    Pressure,
    Speed,
    VisualOdometry,
)
from gnss_ins_fusion.settings import Settings
from gnss_ins_fusion.vectors import Array


class Conditioner:
    def __init__(self, settings: Settings) -> None:
        self._first_stamp = math.nan
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self._imu = imu = settings.imu
        self._scales, self._biases = imu.accel_scale + imu.gyro_scale, imu.accel_bias + imu.gyro_bias
        self._speed_scale, self._pressure_scale = settings.odometer.scale, settings.baro.scale
        self._compass_yaw, self._datum = settings.heading.compass_yaw, settings.frames.datum
        self._offsets = {
            **dict.fromkeys((GnssFix, Heading, Observations), settings.gnss.time_offset),
            Speed: settings.odometer.time_offset,
            Pressure: settings.baro.time_offset,
            VisualOdometry: settings.visual_odometry.time_offset,
            **dict.fromkeys((PoseFix, MapPose), settings.pose.time_offset),
        }
        self._alters_others = {self._speed_scale, self._pressure_scale} != {1.0} or any(
            self._offsets.values()
        )
        self.alters_imu = bool(
            set(self._scales) != {1.0} or any(self._biases) or imu.time_offset or imu.clock_drift_ppm
        )

    def correct_samples(self, rows: Array) -> None:
        """Correct rows of time, specific force and angular rate in place."""
        if math.isnan(self._first_stamp):
            self._first_stamp = next(filter(math.isfinite, rows[:, 0].tolist()), math.nan)
        rows[:, 0] += self._imu_offset(rows[:, 0])
        rows[:, 1:] = rows[:, 1:] * self._scales - self._biases

    def corrected(self, measurement: Input) -> Input:
        if self._compass_yaw and isinstance(measurement, Heading):  # undo what was done to it as a yaw
            measurement = dataclasses.replace(measurement, heading=math.pi / 2 - measurement.heading)
        if self._datum and isinstance(measurement, MapPose):
            measurement = measurement.on_earth(self._datum)
        if not (self.alters_imu or self._alters_others):
            return measurement
        if isinstance(measurement, Speed) and self._speed_scale != 1:
            factor, sigma = self._speed_scale, measurement.sigma
            measurement = dataclasses.replace(
                measurement, speed=measurement.speed * factor, sigma=sigma and sigma * abs(factor)
            )
        elif isinstance(measurement, Pressure):
            measurement = Pressure(measurement.time, measurement.pressure * self._pressure_scale)
        if isinstance(measurement, MagneticField | Orientation):  # they share the IMU's clock
            offset = float(self._imu_offset(measurement.time))
        else:
            offset = self._offsets.get(type(measurement), 0.0)
        return dataclasses.replace(measurement, time=measurement.time + offset) if offset else measurement

    def _imu_offset(self, stamps: Array | float) -> Array | float:
        elapsed = 0.0 if math.isnan(self._first_stamp) else stamps - self._first_stamp
        return self._imu.time_offset - 1e-6 * self._imu.clock_drift_ppm * elapsed
