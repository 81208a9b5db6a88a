"""Drives in memory, and the mistakes that users make with them."""

import dataclasses
import math

import numpy as np

from gnss_ins_fusion.formats.drives.drive import Drive, Stream
from gnss_ins_fusion.formats.events import timed, timed_broadcasts
from gnss_ins_fusion.rotations import from_euler
from support.drive_events import by_kind

G = 9.80665
SWAP_XY = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 1]])


class MemoryDrive(Drive):
    """Each method that changes something returns a copy."""

    fraction_read, has_gnss, gnss_sources = 0.0, True, ""

    def __init__(self, events=(), data=None):
        self.data = data or by_kind(events)

    def truth(self):
        return None

    def mounting(self, base_link="base_link"):
        return {}

    def _imu_rows(self):
        yield self.data["imu"].copy()

    def _streams(self, near, prefer_fixes, velocity_frame):
        for kind, items in self.data.items():
            if kind != "imu":
                yield Stream(timed_broadcasts(items) if kind == "broadcast" else timed(items))

    def having(self, **data):
        return MemoryDrive(data=self.data | data)

    def imu(self, accel=1.0, gyro=1.0, add=0.0, time=lambda elapsed: 0.0):
        """`accel` and `gyro` are a factor, three factors or a matrix."""
        rows = self.data["imu"].copy()
        for columns, change in ((slice(1, 4), accel), (slice(4, 7), gyro)):
            rows[:, columns] = (
                rows[:, columns] @ change.T if np.ndim(change) == 2 else rows[:, columns] * change
            )
        rows[:, 1:4] += add
        rows[:, 0] += time(rows[:, 0] - rows[0, 0])
        return self.having(imu=rows)

    def turned(self, *angles_deg):
        rotation_bv = np.array(from_euler(*np.radians(angles_deg))).T
        return self.imu(rotation_bv, rotation_bv)

    def each(self, kind, **changes):
        """`changes` are functions of a field's value."""
        items = self.data.get(kind, [])
        return self.having(
            **{
                kind: [
                    dataclasses.replace(i, **{k: f(getattr(i, k)) for k, f in changes.items()}) for i in items
                ]
            }
        )

    def late(self, kind, seconds):
        return self.each(kind, time=lambda time: time + seconds)


# By name: the mistake, and the checks that must find a fault.
MISTAKES = {
    "g": (lambda d: d.imu(accel=1 / G), {"accelerometer unit"}),
    "degrees": (lambda d: d.imu(gyro=180 / math.pi), {"gyro unit"}),
    "gravity removed": (lambda d: d.imu(add=(0, 0, -G)), {"gravity"}),
    "gravity's sign": (lambda d: d.imu(accel=-1), {"accelerometer axes"}),
    "az mirrored": (lambda d: d.imu(accel=(1, 1, -1)), {"accelerometer axes"}),
    "ax mirrored": (lambda d: d.imu(accel=(-1, 1, 1)), {"accelerometer axes"}),
    "gz mirrored": (lambda d: d.imu(gyro=(1, 1, -1)), {"gyro axes"}),
    "gy mirrored": (lambda d: d.imu(gyro=(1, -1, 1)), {"gyro axes"}),
    "y mirrored": (lambda d: d.imu((1, -1, 1), (1, -1, 1)), {"accelerometer axes", "gyro axes"}),
    "left-handed": (lambda d: d.imu((1, -1, 1), (-1, 1, -1)), {"accelerometer axes", "gyro axes"}),
    "x and y swapped": (
        lambda d: d.imu(SWAP_XY, SWAP_XY),
        {"accelerometer axes", "gyro axes"},
    ),
    "z down": (lambda d: d.turned(180, 0, 0), set()),
    "on its edge": (lambda d: d.turned(0, 90, 140), set()),
    "km/h": (lambda d: d.each("speed", speed=lambda v: 3.6 * v), {"speed unit"}),
    "speed's sign": (lambda d: d.each("speed", speed=lambda v: -v), {"speed unit"}),
    "hPa": (lambda d: d.each("pressure", pressure=lambda p: p / 100), {"pressure unit"}),
    "IMU in UTC": (lambda d: d.imu(time=lambda _: -18), {"imu clock"}),
    "IMU late": (lambda d: d.imu(time=lambda _: 0.8), {"imu clock"}),
    "IMU in local time": (lambda d: d.imu(time=lambda _: 9 * 3600), {"imu clock"}),
    "IMU drifting": (lambda d: d.imu(time=lambda elapsed: 0.008 * elapsed), {"imu clock"}),
    "GNSS in UTC": (lambda d: d.late("fix", -18).late("rover", -18), {"gnss clock"}),
    "speed late": (lambda d: d.late("speed", 4), {"odometer clock"}),
    "barometer in UTC": (lambda d: d.late("pressure", -18), {"baro clock"}),
    "all at once": (
        lambda d: (
            d.imu(-1 / G, 180 / math.pi, time=lambda _: 18)
            .turned(0, 0, 90)
            .each("speed", speed=lambda v: 3.6 * v)
        ),
        {"accelerometer unit", "gyro unit", "accelerometer axes", "speed unit", "imu clock"},
    ),
}
