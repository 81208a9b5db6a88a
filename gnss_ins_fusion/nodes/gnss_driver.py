"""The node that publishes the receiver, and feeds it corrections."""

from gnss_ins_fusion.devices.host_clock import stamp_time
from gnss_ins_fusion.devices.receiver.receiver import GnssUnit
from gnss_ins_fusion.nodes.driver import DriverNode
from gnss_ins_fusion.nodes.gnss_outputs import GnssOutputs
from gnss_ins_fusion.nodes.mounting import publish_mounting
from gnss_ins_fusion.nodes.process import run_node


class GnssDriver(DriverNode):
    def __init__(self) -> None:
        super().__init__("gnss_driver")
        publish_mounting(self, self.settings.mounting)
        self.supervise(GnssUnit(self.settings, GnssOutputs(self, stamp_time).publish).supervisors)


def main() -> None:
    run_node(GnssDriver)
