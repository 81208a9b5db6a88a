"""RTCM from the topic of another package's NTRIP client."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.validate_topic_name import validate_topic_name

from gnss_ins_fusion.devices.host_clock import steady
from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.receiver.framing import Frame, Framer, Protocol
from gnss_ins_fusion.nodes.common import topics
from gnss_ins_fusion.nodes.common.process import every

# The field that holds the bytes, by the type of the message.
_FIELDS = {
    "rtcm_msgs/msg/Message": "message",
    "mavros_msgs/msg/RTCM": "data",
    "std_msgs/msg/UInt8MultiArray": "data",
}
_SILENCE = 20.0  # s


class CorrectionTopic:
    """Subscribes once the topic's type is known. `deliver` gets whole RTCM frames, however they were cut."""

    def __init__(self, node: Node, name: str, deliver: Callable[[list[Frame]], None]) -> None:
        try:
            validate_topic_name(name)
        except InvalidTopicNameException:
            raise InputError(f"setting rtcm_topic must be a topic's name, not {name!r}") from None
        self._node, self._name, self._deliver = node, node.resolve_topic_name(name), deliver
        self._framer, self._heard = Framer(), steady()
        self._field = self._problem = ""
        every(node, 1.0, self._subscribe)

    def warnings(self) -> list[str]:
        if self._problem:
            return [self._problem]
        return [f"no RTCM 3 comes on {self._name}: check its client"] * (steady() - self._heard > _SILENCE)

    def _subscribe(self) -> None:
        for publisher in () if self._field else self._node.get_publishers_info_by_topic(self._name):
            kind = publisher.topic_type
            if kind not in _FIELDS:
                self._problem = (
                    f"{self._name} is a {kind}, but corrections must be one of {', '.join(_FIELDS)}"
                )
                continue
            package, _, name = kind.split("/")
            try:
                message = getattr(import_module(f"{package}.msg"), name)
            except ImportError:
                self._problem = f"{self._name} needs ros-$ROS_DISTRO-{package.replace('_', '-')}: install it"
                continue
            self._field, self._problem = _FIELDS[kind], ""
            self._node.create_subscription(message, self._name, self._take, topics.BEST_EFFORT)
            return

    def _take(self, message: Any) -> None:
        frames = self._framer.feed(bytes(getattr(message, self._field)))
        if corrections := [frame for frame in frames if frame.protocol == Protocol.RTCM]:
            self._heard = steady()
            self._deliver(corrections)
