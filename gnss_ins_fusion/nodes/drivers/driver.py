"""What the driver nodes share: devices that run beside the executor, and their diagnostics."""

import dataclasses
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

from rclpy.node import Node

from gnss_ins_fusion.devices.host_clock import stamp_time
from gnss_ins_fusion.devices.settings import NODES
from gnss_ins_fusion.devices.supervisor import Device, Supervisor
from gnss_ins_fusion.nodes.common.diagnostics import ERROR, OK, WARN, Diagnostics, Health
from gnss_ins_fusion.nodes.common.parameters import Parameters
from gnss_ins_fusion.nodes.common.sensors import messages_of
from gnss_ins_fusion.nodes.common.topics import RELIABLE, Topic


class DriverNode(Node):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.settings: Any = Parameters(self, NODES[name]).settings
        self.resources = ExitStack()  # closed before the publishers are

    def supervise(
        self, supervisors: Sequence[Supervisor], needed: int = 1, warnings: Callable[[], list[str]] = list
    ) -> None:
        """Start the devices. It is an error when all of the first `needed` fail, and else a warning."""
        for supervisor in supervisors:
            self.resources.enter_context(supervisor)
        Diagnostics(self, lambda: _health(supervisors, needed, warnings()), supervisors[0].place)

    def relay(self, place: str, connect: Callable[[ExitStack], Device], topic: Topic) -> None:
        """Run one device, whose measurements all go on one topic."""
        publisher = self.create_publisher(*topic, RELIABLE)

        def publish(items: Sequence[Any]) -> None:
            for item in items:
                for _, message in messages_of(dataclasses.replace(item, time=stamp_time(item.time))):
                    publisher.publish(message)

        self.supervise([Supervisor(place, connect, publish)])

    def destroy_node(self) -> None:
        self.resources.close()
        super().destroy_node()


def _health(supervisors: Sequence[Supervisor], needed: int, troubles: list[str]) -> Health:
    working = []
    values: dict[str, Any] = {}
    for supervisor in supervisors:
        if supervisor.crash is not None:
            raise supervisor.crash  # the launch starts the node again
        facts: dict[str, Any] = {"failures": supervisor.failures}
        if (device := supervisor.device) is None:
            troubles.append(supervisor.problem or f"connecting to {supervisor.place}")
        else:
            working.append(f"{device.name} on {supervisor.place}")
            troubles += device.warnings() + supervisor.watch.warnings
            facts |= device.facts()
            if (rate := supervisor.watch.rate) is not None:
                facts["readings a second"] = f"{rate:.1f}"
        prefix = "" if supervisor is supervisors[0] else f"{supervisor.place}: "
        values |= {prefix + key: value for key, value in facts.items()}
    is_down = all(supervisor.problem for supervisor in supervisors[:needed])
    level = ERROR if is_down else WARN if troubles else OK
    return Health(level, "; ".join(troubles) or f"reading {', '.join(working)}", values)
