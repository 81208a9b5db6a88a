"""Where the sensors are, as /tf_static has it."""

import math
from collections.abc import Iterable
from typing import Any

from gnss_ins_fusion.formats.messages.frames import Pose, StaticTree

_DECIMALS = 6  # so that rounding in a chain that is published again does not count as a change


class Mounting:
    """Turns static transforms and the frames of the sensors' messages into settings."""

    def __init__(self, base_link: str) -> None:
        self._base_link = base_link
        self.tree = StaticTree()
        self.frames = {"imu": "", "antenna": "", "visual_odometry": ""}

    def add_transforms(self, transforms: Iterable[Any]) -> int:
        """Take geometry_msgs/TransformStamped, and return how many of them were not valid."""
        invalid = 0
        for edge in transforms:
            if (pose := Pose.from_transform(edge.transform)) is None:
                invalid += 1
            else:
                self.tree.add(edge.header.frame_id, edge.child_frame_id, pose)
        return invalid

    def note_frame(self, sensor: str, message: Any) -> bool:
        """Take the frame of a message of one of the sensors in `frames`. True if it is the first one.

        Later ones are ignored: two drivers that disagree would restart the filter at every message.
        """
        frame = getattr(message, "child_frame_id", message.header.frame_id)
        if self.frames[sensor] or not frame:
            return False
        self.frames[sensor] = frame
        return True

    def values(self) -> dict[str, tuple[float, ...]]:
        values: dict[str, Iterable[float]] = {}
        for sensor in ("imu", "visual_odometry"):
            if pose := self._find(sensor):
                values[f"{sensor}.position"] = pose.position.tolist()
                values[f"{sensor}.rotation_deg"] = map(math.degrees, pose.euler())
        if antenna := self._find("antenna"):
            values["gnss.antenna_position"] = antenna.position.tolist()
        return {key: tuple(round(item, _DECIMALS) + 0.0 for item in value) for key, value in values.items()}

    def _find(self, sensor: str) -> Pose | None:
        frame = self.frames[sensor]
        # Many drivers write base_link for want of a frame of their own; that says nothing of the mounting.
        return None if frame.lstrip("/") == self._base_link else self.tree.find(frame, self._base_link)
