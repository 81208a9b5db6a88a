"""The node that publishes the vehicle's speed from OBD-II."""

import math
from functools import partial
from typing import Any

from rclpy.serialization import deserialize_message

from gnss_ins_fusion.devices.host_clock import steady
from gnss_ins_fusion.devices.obd.elm327 import Elm327
from gnss_ins_fusion.devices.obd.protocol import VehicleProtocol
from gnss_ins_fusion.devices.supervisor import Supervisor
from gnss_ins_fusion.nodes.common import topics
from gnss_ins_fusion.nodes.common.process import every, run_node, spin_on_events
from gnss_ins_fusion.nodes.common.topics import Topic
from gnss_ins_fusion.nodes.drivers.driver import DriverNode
from gnss_ins_fusion.nodes.drivers.motion_outputs import SpeedOutputs

_WITNESSES = topics.SOLUTION, topics.STATUS
_CRAWL = 0.5  # m/s, which the velocity of a receiver at rest stays below
_FRESH = 2.5  # s for which a message tells of the present
_DISCOVERY = 5.0  # s in which publishers are found


class Standstill:
    """Whether the vehicle stands, by the receiver's velocity or else by the filter.

    Where neither has ever had a publisher, nothing can tell, and the vehicle is taken to stand.
    """

    def __init__(self, node: DriverNode) -> None:
        self._node, self._started = node, steady()
        self._has_witness = self._has_looked = False
        self._newest: dict[Topic, tuple[float, bytes]] = {}  # read only when asked for, which is seldom
        self._listen(topics.SOLUTION)
        self._status_listener = self._listen(topics.STATUS)
        every(node, 1.0, self._look_for_witnesses)

    def __call__(self) -> bool:
        solution, status = map(self._fresh, _WITNESSES)
        if solution and solution.has_velocity:
            return math.hypot(*solution.velocity) < _CRAWL
        return status.still if status else self._has_looked and not self._has_witness

    def _listen(self, topic: Topic) -> Any:
        return self._node.create_subscription(
            *topic, partial(self._keep, topic), topics.BEST_EFFORT, raw=True
        )

    def _keep(self, topic: Topic, data: bytes) -> None:
        self._newest[topic] = steady(), data

    def _fresh(self, topic: Topic) -> Any:
        time, data = self._newest.get(topic, (-math.inf, b""))
        return deserialize_message(data, topic.type) if steady() - time < _FRESH else None

    def _look_for_witnesses(self) -> None:
        names = (self._node.resolve_topic_name(topic.name) for topic in _WITNESSES)
        self._has_witness = self._has_witness or any(map(self._node.count_publishers, names))
        self._has_looked = steady() - self._started > _DISCOVERY
        # fusion_node makes its status only for a subscriber, so do without it while the receiver tells.
        solution = self._fresh(topics.SOLUTION)
        if not (solution and solution.has_velocity):
            self._status_listener = self._status_listener or self._listen(topics.STATUS)
        elif self._status_listener:
            self._node.destroy_subscription(self._status_listener)
            self._status_listener = None


class ObdBridge(DriverNode):
    def __init__(self) -> None:
        super().__init__("obd_bridge")
        protocol = VehicleProtocol(self.settings, Standstill(self))
        connect, outputs = partial(Elm327, self.settings, protocol), SpeedOutputs(self, signed=False)
        self.supervise([Supervisor(self.settings.device, connect, outputs.publish)])


def main() -> None:
    run_node(ObdBridge, spin_on_events)
