"""Subscribe to the sensors, and count what they send."""

import math
import struct
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message

from gnss_ins_fusion.formats.messages.packing import CDR
from gnss_ins_fusion.formats.messages.readers import BadMessage
from gnss_ins_fusion.formats.messages.unpacking import UNPACKERS
from gnss_ins_fusion.nodes.common import topics
from gnss_ins_fusion.nodes.common.process import every
from gnss_ins_fusion.nodes.common.topics import Topic

_IDLE_AFTER = 2.0  # s
_BEAT = 0.1  # s
_BEHIND_AFTER = 0.1  # s that a beat is late
_DROP_AFTER = 1.0  # s, likewise

_Handler = Callable[[Any], None]


class Inputs:
    """Subscriptions that survive a bad message. A topic of several types takes that of its publisher.

    The events executor queues a timer's beat behind the messages, so those that come before an overdue beat
    have waited longer than it has. Unless the inputs are `reliable`, they are dropped if that is too long.
    """

    def __init__(self, node: Node, reliable: bool) -> None:
        self._node = node
        self._qos = topics.RELIABLE if reliable else topics.BEST_EFFORT
        self._adaptable: dict[Topic, tuple[Any, _Handler]] = {}  # the subscription, and its handler
        self._new_types: dict[Topic, Any] = {}
        self._last_arrival: float | None = None
        self._beat_due = math.inf
        self._beat_was_late = False
        self.behind = False  # newer messages are queued behind the one in hand
        self.received: dict[str, int] = {}
        self.faults: Counter[str] = Counter()
        every(node, 0.5, self._follow_types)
        if not reliable:
            every(node, _BEAT, self._beat)

    @property
    def idle(self) -> bool:
        """Input has come, and has stopped."""
        return self._last_arrival is not None and time.monotonic() - self._last_arrival > _IDLE_AFTER

    def subscribe(self, topic: Topic, handle: _Handler, qos: QoSProfile | None = None) -> None:
        """`handle` may raise `BadMessage`. It gets the fields of the message, perhaps in another class.

        A topic with a `qos` of its own is no stream: it is never dropped, and has no part in `idle`.
        """
        self.received[topic.name] = 0
        subscription = self._listen(topic, handle, qos)
        if topics.OTHER_TYPES.get(topic):
            self._adaptable[topic] = subscription, handle

    def _listen(self, topic: Topic, handle: _Handler, qos: QoSProfile | None = None) -> Any:
        kind, name = topic
        unpack = UNPACKERS.get(_name_of(kind))

        def receive(message: Any) -> None:
            self.received[name] += 1
            now = time.monotonic()
            if qos is None:
                self._last_arrival = now
            waited = now - self._beat_due
            self.behind = self._beat_was_late or waited > _BEHIND_AFTER
            try:
                if waited > _DROP_AFTER and self._beat_was_late and qos is None:  # not for a single stall
                    raise BadMessage("dropped under overload")
                handle(_unpacked(message, unpack, kind) if unpack else message)
            except BadMessage as cause:
                self.faults[f"{name}: {cause}"] += 1

        return self._node.create_subscription(kind, name, receive, qos or self._qos, raw=unpack is not None)

    def _beat(self) -> None:
        now = time.monotonic()
        self._beat_was_late, self._beat_due = now - self._beat_due > _BEHIND_AFTER, now + _BEAT

    def _follow_types(self) -> None:
        """A node cannot have two types on a topic, so the executor gets a turn to let go of the old one."""
        for topic, (subscription, handle) in self._adaptable.items():
            if topic in self._new_types:
                offered_as = Topic(self._new_types.pop(topic), topic.name)
                self._adaptable[topic] = self._listen(offered_as, handle), handle
                continue
            publishers = self._node.get_publishers_info_by_topic(self._node.resolve_topic_name(topic.name))
            names = {info.topic_type for info in publishers}
            offered = [kind for kind in (topic.type, *topics.OTHER_TYPES[topic]) if _name_of(kind) in names]
            if offered and subscription.msg_type not in offered:
                self._node.destroy_subscription(subscription)
                self._new_types[topic] = offered[0]


def _unpacked(data: bytes, unpack: Callable[[bytes], Any], kind: Any) -> Any:
    try:
        return unpack(data) if data[:2] == CDR[:2] else deserialize_message(data, kind)
    except (struct.error, RuntimeError):
        raise BadMessage("cannot be read") from None


def _name_of(kind: Any) -> str:
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
