"""A differential-drive robot on level ground that obeys velocity commands, with its sensors."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from gnss_ins_fusion import FixType, GnssFix, MapPose, Navigator, Orientation, Settings, Speed, VisualOdometry
from gnss_ins_fusion.formats.events import ImuBlock
from gnss_ins_fusion.formats.messages.frames import MapFrame, Pose
from gnss_ins_fusion.rotations import from_euler, wrap

STEP = 0.02  # s
START = 1.42e9
DATUM = (48.15, 11.55, 560.0)
MAP = MapFrame(*np.radians(DATUM[:2]), DATUM[2])
ANTENNA = (-0.2, 0.1, 0.6)
LIDAR, LIDAR_DEG = (0.3, 0.05, 0.4), (0.0, 0.0, 90.0)
MOUNTING = {
    "imu.rotation_deg": (0.0, 0.0, 0.0),
    "gnss.antenna_position": ANTENNA,
    "visual_odometry.position": LIDAR,
    "visual_odometry.rotation_deg": LIDAR_DEG,
}
_LIMITS = np.array([1.0, 2.5]) * STEP  # change of speed and yaw rate in a step


def planar(x, y, yaw):
    return Pose(np.array(from_euler(0.0, 0.0, yaw)), np.array([x, y, 0.0]))


class Robot:
    """Set `gnss` (the fixes' sigma, or None), `wheels`, `lidar` and `slam` at any time."""

    def __init__(self, seed=0, x=0.0, y=0.0, yaw=2.0, start=START):
        self.gnss, self.wheels, self.lidar, self.slam = 0.02, True, False, False
        self.x, self.y, self.yaw, self.start, self.steps = x, y, yaw, start, 0
        self.gnss_offset, self.slam_offset = np.zeros(3), np.zeros(3)  # x, y and z; x, y and yaw
        self.compass = None  # the error of the yaw that the IMU gives, if it gives one
        self.twist = np.zeros(2)
        self._random = random = np.random.default_rng(seed)
        self._bias = random.normal(0, np.repeat([0.08, 0.003], 3))
        self._gyro_scale = 1 + random.normal(0, 0.01)
        self._wheel_scales = 1 + random.normal(0, [0.02, 0.05])
        self._gnss_error, self._slam_error = random.normal(size=(2, 3))
        # The lidar sits a degree or so off its stated mounting, and its odometry is off in scale.
        turned = from_euler(*np.radians(LIDAR_DEG + random.normal(0, 0.7, 3)))
        self._lidar_v, self._lidar_scale = (
            Pose(np.array(turned), np.array(LIDAR)),
            1 + random.normal(0, 0.005),
        )
        self._last_scan = self.pose @ self._lidar_v
        self.lidar_pose = planar(30.0, -7.0, 1.0)  # in the lidar odometry's own frame

    @property
    def time(self):
        return self.start + self.steps * STEP

    @property
    def pose(self):
        return planar(self.x, self.y, self.yaw)

    def map_pose(self, errors=(0.0, 0.0, 0.0), **fields):
        """The true pose, with `errors` of x, y and yaw."""
        return MapPose(self.time, self.x + errors[0], self.y + errors[1], self.yaw + errors[2], **fields)

    def steer(self, x, y, pace=0.5):
        """A command that leads to a point, from the true pose."""
        return steer(self.pose, x, y, pace)

    def step(self, speed, yaw_rate):
        """Obey a command for a step, and return what the sensors measure."""
        change = np.clip(np.array([speed, yaw_rate]) - self.twist, -_LIMITS, _LIMITS)
        speed, yaw_rate = self.twist + change / 2
        self.twist = self.twist + change
        self.x += speed * math.cos(self.yaw + yaw_rate * STEP / 2) * STEP
        self.y += speed * math.sin(self.yaw + yaw_rate * STEP / 2) * STEP
        self.yaw += yaw_rate * STEP
        self.steps += 1
        sensors = ((self._imu, 1, True), (self._speed, 2, self.wheels), (self._fix, 10, self.gnss))
        sensors += ((self._scan, 5, self.lidar), (self._slam_pose, 25, self.slam))
        sensors += ((self._orientation, 10, self.compass is not None),)
        self._acceleration = change[0] / STEP
        return [sense() for sense, every, is_on in sensors if is_on and self.steps % every == 0]

    def _noise(self, *sigmas):
        return self._random.normal(0, np.repeat(sigmas, 3))

    def _imu(self):
        speed, yaw_rate = self.twist
        self._bias += self._noise(5e-4, 5e-5) * math.sqrt(STEP)
        sample = np.array([self._acceleration, speed * yaw_rate, 9.807, 0, 0, yaw_rate * self._gyro_scale])
        sample += self._bias + self._noise(0.017, 0.002) + self.twist.any() * self._noise(0.3, 0.015)
        return ImuBlock(np.array([self.time]), sample[None, :3], sample[None, 3:])

    def _orientation(self):
        return Orientation(self.time, planar(0.0, 0.0, self.yaw + self.compass).rotation)

    def _speed(self):
        speed, yaw_rate = self.twist * self._wheel_scales + self.twist.any() * self._random.normal(
            0, [0.01, 0.03]
        )
        return Speed(self.time, float(speed), signed=True, yaw_rate=float(yaw_rate))

    def _wander(self, error, kept):
        error *= kept
        error += math.sqrt(1 - kept**2) * self._random.normal(size=3)
        return error

    def _fix(self):
        antenna = self.pose.position + self.pose.rotation @ ANTENNA + self.gnss_offset
        place = MAP.place(*antenna + self.gnss * self._wander(self._gnss_error, 0.995))
        kind = FixType.FIXED if self.gnss < 0.05 else FixType.SINGLE
        covariance = self.gnss**2 * np.eye(3)
        return GnssFix.from_geodetic(self.time, *place, position_covariance_n=covariance, fix_type=kind)

    def _scan(self):
        """It strays by 1 cm and 0.05° per root metre, and each pose jitters by 1 cm and 0.1°."""
        before, self._last_scan = self._last_scan, self.pose @ self._lidar_v
        turn, step = before.inverse() @ self._last_scan
        drift = self._noise(0.01, 9e-4) * math.sqrt(np.linalg.norm(step))
        self.lidar_pose = self.lidar_pose @ Pose(turn, step * self._lidar_scale) @ _small(drift)
        rotation, position = self.lidar_pose @ _small(self._noise(0.01, 0.0017))
        return VisualOdometry(self.time, position, rotation)

    def _slam_pose(self):
        errors = self._wander(self._slam_error, 0.9) * (0.05, 0.05, 0.01)
        return self.map_pose(errors + self.slam_offset, sigma=0.05, yaw_sigma=0.01)


class Trip:
    """A robot with a Navigator. Each row of `log` is time, horizontal and yaw error, and protection level."""

    def __init__(self, robot, values=(), calibration=None, mounting=MOUNTING):
        self.robot, self.log, self.odom = robot, [], []
        settings = Settings().with_values({"frames.datum": DATUM, **mounting, **dict(values)})
        self.navigator = Navigator(settings, calibration)
        self._corners = itertools.cycle([(12, 0), (12, 8), (24, 8), (24, 16), (0, 16), (0, 0)])
        self._goal = next(self._corners)

    def stand(self, seconds):
        return self._go(seconds, lambda: (0.0, 0.0))

    def drive(self, seconds, pace=0.5):
        """From corner to corner. Returns the rows of this leg."""

        def command():
            if math.dist((self.robot.x, self.robot.y), self._goal) < 0.3:
                self._goal = next(self._corners)
            return self.robot.steer(*self._goal, pace)

        return self._go(seconds, command)

    @property
    def status(self):
        return self.navigator.status()

    @property
    def largest_odom_step(self):
        """Between poses that are 0.1 s apart."""
        return np.linalg.norm(np.diff(self.odom, axis=0), axis=1).max()

    def _go(self, seconds, command):
        robot, navigator, first = self.robot, self.navigator, len(self.log)
        for _ in range(round(seconds / STEP / 5)):
            obeyed = command()
            for event in [event for _ in range(5) for event in robot.step(*obeyed)]:
                navigator.add_imu_block(*event) if isinstance(event, ImuBlock) else navigator.add(event)
            self.odom.append(navigator.odometry().position_o)
            if solution := navigator.solution("base_link"):
                pose = MAP.locate(solution)[0]
                errors = (
                    math.dist(pose.position[:2], (robot.x, robot.y)),
                    abs(wrap(pose.euler()[2] - robot.yaw)),
                )
                self.log.append((robot.time - robot.start, *errors, solution.protection_level))
        return Leg(*np.reshape(self.log[first:], (-1, 4)).T)


class Leg(NamedTuple):
    time: np.ndarray
    distance: np.ndarray
    yaw: np.ndarray
    hpl: np.ndarray


def steer(pose, x, y, pace):
    """Speed and yaw rate that take a robot at `pose` to a point: it turns on the spot, and then drives."""
    ahead, left, _ = (pose.inverse() @ planar(x, y, 0.0)).position
    bearing = wrap(math.atan2(left, ahead))
    speed = min(pace, max(ahead, 0.0)) if abs(bearing) < 0.5 else 0.0
    return speed, min(max(2 * bearing, -1.0), 1.0)


def _small(errors):
    return Pose(np.array(from_euler(*errors[3:])), errors[:3])
