"""The node that publishes the vehicle's speed from its CAN bus."""

from functools import partial

from gnss_ins_fusion.devices.can_bus import CanSpeed, python_can
from gnss_ins_fusion.devices.supervisor import Supervisor
from gnss_ins_fusion.formats.can_speed import SpeedDecoder
from gnss_ins_fusion.nodes.common.process import run_node, spin_on_events
from gnss_ins_fusion.nodes.drivers.driver import DriverNode
from gnss_ins_fusion.nodes.drivers.motion_outputs import SpeedOutputs


class CanBridge(DriverNode):
    def __init__(self) -> None:
        super().__init__("can_bridge")
        python_can()
        decoder = SpeedDecoder(self.settings)
        connect, outputs = partial(CanSpeed, self.settings, decoder), SpeedOutputs(self, decoder.signed)
        self.supervise([Supervisor(self.settings.device, connect, outputs.publish)])


def main() -> None:
    run_node(CanBridge, spin_on_events)
