"""The simulated IMU."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from transforms3d.euler import euler2mat

from gnss_ins_fusion.formats.events import ImuBlock
from gnss_ins_fusion.simulation.world import World
from gnss_ins_fusion.vectors import Array


class Imu:
    """Reads ``(1 + scale + cross_coupling) @ true + bias + noise``. The attributes hold what was drawn."""

    def __init__(self, world: World) -> None:
        self._world = world
        model, random = world.scenario.imu, world.random("imu constants")
        self.rotation_vb = euler2mat(*world.scenario.rig.imu_rotation)
        self.accel_bias = drawn(random, model.accel_bias, 3)  # at the start
        self.gyro_bias = drawn(random, model.gyro_bias, 3)
        self.accel_scale = drawn(random, model.accel_scale, 3)
        self.gyro_scale = drawn(random, model.gyro_scale, 3)
        self.accel_cross_coupling = drawn(random, model.accel_cross_coupling, (3, 3)) * (1 - np.eye(3))
        self.gyro_cross_coupling = drawn(random, model.gyro_cross_coupling, (3, 3)) * (1 - np.eye(3))
        self.gyro_g_dependence = drawn(random, model.gyro_g_dependence, (3, 3))
        self._walk = world.wander("imu walk", np.repeat([model.accel_bias_walk, model.gyro_bias_walk], 3))

    def biases(self, times: Any) -> tuple[Array, Array]:
        """The accelerometer's and the gyro's bias (N, 3) at GPS times."""
        walk = self._walk(np.atleast_1d(times) - self._world.scenario.start_time)
        return self.accel_bias + walk[:, :3], self.gyro_bias + walk[:, 3:]

    def blocks(self) -> Iterator[ImuBlock]:
        world, model = self._world, self._world.scenario.imu
        random = world.random("imu noise")
        accel_gain = np.diag(1 + self.accel_scale) + self.accel_cross_coupling
        gyro_gain = np.diag(1 + self.gyro_scale) + self.gyro_cross_coupling
        noise = np.repeat([model.accel_noise, model.gyro_noise], 3) * math.sqrt(model.rate)
        vibration = np.repeat([model.accel_vibration, model.gyro_vibration], 3) / math.sqrt(2)
        shaken = np.zeros((1, 6))
        for elapsed in world.ticks(model.rate):
            motion = world.kinematics.at(elapsed - model.delay, world.scenario.rig.imu_position)
            force, rate = motion.specific_force_v @ self.rotation_vb, motion.angular_rate_v @ self.rotation_vb
            samples = np.hstack([force @ accel_gain.T, rate @ gyro_gain.T + force @ self.gyro_g_dependence.T])
            white, shake = random.standard_normal((2, len(elapsed), 6))
            # Vibration is motion about the true path, so its sum must stay small: it is differenced noise.
            shaken = np.vstack([shaken[-1:], shake * vibration * abs(motion.speed)[:, None]])
            samples += np.hstack(self.biases(motion.times)) + white * noise + np.diff(shaken, axis=0)
            yield ImuBlock(
                world.scenario.start_time + elapsed,
                quantised(samples[:, :3], model.accel_step),
                quantised(samples[:, 3:], model.gyro_step),
            )


def drawn(random: np.random.Generator, error: Any, shape: Any) -> Array:
    """`error` itself, or if it is a number, values of that sigma."""
    unit = random.standard_normal(shape)
    return unit * error if np.ndim(error) == 0 else np.array(error, dtype=float)


def quantised(values: Array, step: float) -> Array:
    return np.round(values / step) * step if step else np.ascontiguousarray(values)
