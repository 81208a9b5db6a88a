"""What the driver nodes share: devices that run beside the executor, and their diagnostics."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

from rclpy.node import Node

from gnss_ins_fusion.devices.settings import NODES
from gnss_ins_fusion.devices.supervisor import Supervisor
from gnss_ins_fusion.nodes.common.diagnostics import ERROR, OK, WARN, Diagnostics, Health
from gnss_ins_fusion.nodes.common.parameters import Parameters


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
