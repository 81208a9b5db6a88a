"""Which measurements each of fusion_node's topics gives."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from gnss_ins_fusion.formats.messages import poses, raw_gnss, readers
from gnss_ins_fusion.formats.messages.epochs import EpochMerger
from gnss_ins_fusion.formats.messages.frames import StaticTree
from gnss_ins_fusion.formats.messages.gps_fix import read_gps_fix
from gnss_ins_fusion.formats.messages.stamps import time_of
from gnss_ins_fusion.measurements import PoseFix
from gnss_ins_fusion.nodes.common import topics
from gnss_ins_fusion.nodes.fusion.datum import Datum


class Source(NamedTuple):
    topic: topics.Topic
    read: Callable[[Any], list]  # may raise `BadMessage`
    sensor: str = ""  # whose frame its messages name


class Reader:
    """Call `restart` before the first message. `received` counts the messages by topic."""

    def __init__(
        self, log: Any, received: Mapping[str, int], tree: StaticTree, datum: Datum, map_frame: str
    ) -> None:
        self._log, self._received = log, received
        self._tree, self._datum, self._map_frame = tree, datum, map_frame

    def restart(self, velocity_frame: str) -> None:
        self.epochs = EpochMerger(velocity_frame)
        self._oriented_at = -math.inf

    def sources(self) -> list[Source]:
        """All but the IMU, the ephemerides and the initial pose."""
        return [
            Source(topics.SOLUTION, self._solution, "antenna"),
            Source(topics.FIX, self._fix, "antenna"),
            Source(topics.VELOCITY, lambda message: self._merge(readers.read_velocity(message))),
            Source(topics.BASE_OBSERVATIONS, _one(raw_gnss.read_base_observations)),
            Source(topics.OBSERVATIONS, _one(raw_gnss.read_observations), "antenna"),
            Source(topics.HEADING, _one(poses.read_heading)),
            Source(topics.SPEED, _one(readers.read_speed)),
            Source(topics.WHEEL_ODOMETRY, _one(readers.read_speed)),
            Source(topics.PRESSURE, _one(readers.read_pressure)),
            Source(topics.MAGNETIC_FIELD, _one(readers.read_magnetic_field)),
            Source(topics.ORIENTATION, self.orientation),
            Source(topics.VISUAL_ODOMETRY, _one(poses.read_visual_odometry), "visual_odometry"),
            Source(topics.MAP_POSE, _one(self.pose)),
        ]

    def orientation(self, message: Any) -> list:
        if abs(time_of(message.header.stamp) - self._oriented_at) < poses.ORIENTATION_PERIOD:
            return []
        if (reading := poses.read_orientation(message)) is None:
            return []
        self._oriented_at = reading.time
        return [reading]

    def pose(self, message: Any, initial: bool = False) -> PoseFix:
        pose = poses.read_map_pose(message, self._tree, self._map_frame, initial)
        if self._datum.frame is None:
            raise readers.BadMessage("there is no datum; set frames.datum")
        return pose.on_earth(self._datum.frame.datum_deg)

    def _solution(self, message: Any) -> list:
        solution = readers.read_solution(message)
        return [] if solution is None else self.epochs.add_solution(solution)

    def _fix(self, message: Any) -> list:
        parts = read_gps_fix(message) if hasattr(message, "track") else [readers.read_fix(message)]
        return [ready for part in parts for ready in self._merge(part)]

    def _merge(self, part: Any) -> list:
        epochs, received = self.epochs, self._received
        epochs.gives_speed = not (received[topics.SPEED.name] or received[topics.WHEEL_ODOMETRY.name])
        remark, ready = epochs.remark, [] if part is None else epochs.add_part(part)
        if epochs.remark not in ("", remark):
            self._log.warning(epochs.remark)
        return ready


def _one(read: Callable[[Any], Any]) -> Callable[[Any], list]:
    return lambda message: [] if (measurement := read(message)) is None else [measurement]
