"""A node's entry in /diagnostics."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from gnss_ins_fusion.nodes.common import topics
from gnss_ins_fusion.nodes.common.process import every

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


class Health(NamedTuple):
    level: bytes
    summary: str
    values: Mapping[str, Any]


class Diagnostics:
    """Publishes what `check` says once a second, and logs it when the summary changes."""

    def __init__(self, node: Node, check: Callable[[], Health], hardware: str = "none") -> None:
        self._node, self._check, self._hardware = node, check, hardware
        self._publisher = node.create_publisher(*topics.DIAGNOSTICS, 10)
        self._summary = ""
        every(node, 1.0, self._publish)

    def _publish(self) -> None:
        level, summary, values = self._check()
        status = DiagnosticStatus(
            level=level,
            name=self._node.get_fully_qualified_name().lstrip("/"),
            message=summary,
            hardware_id=self._hardware,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)
        if summary != self._summary:
            self._summary = summary
            if level == OK:
                self._node.get_logger().info(summary)
            else:
                self._node.get_logger().warning(summary)
