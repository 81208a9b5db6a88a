"""The node that publishes the IMU."""

from gnss_ins_fusion.devices.imu.unit import ImuUnit
from gnss_ins_fusion.nodes.common.process import run_node, spin_on_events
from gnss_ins_fusion.nodes.drivers.driver import DriverNode
from gnss_ins_fusion.nodes.drivers.motion_outputs import ImuOutputs
from gnss_ins_fusion.nodes.mounting import publish_mounting


class ImuDriver(DriverNode):
    def __init__(self) -> None:
        super().__init__("imu_driver")
        publish_mounting(self, self.settings.mounting)
        unit = ImuUnit(self.settings, ImuOutputs(self, self.settings.frame_id).publish)
        self.supervise(unit.supervisors, len(unit.supervisors), unit.warnings)


def main() -> None:
    run_node(ImuDriver, spin_on_events)
