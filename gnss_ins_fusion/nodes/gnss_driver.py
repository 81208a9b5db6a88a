"""The node that publishes the receiver, and feeds it corrections."""

from collections.abc import Sequence
from typing import Any

from gnss_ins_fusion.devices.host_clock import stamp_time
from gnss_ins_fusion.devices.imu.sample import Samples, Temperature
from gnss_ins_fusion.devices.receiver.receiver import GnssUnit
from gnss_ins_fusion.measurements import Speed
from gnss_ins_fusion.nodes.common.process import run_node, spin_on_events
from gnss_ins_fusion.nodes.drivers.corrections import CorrectionTopic
from gnss_ins_fusion.nodes.drivers.driver import DriverNode
from gnss_ins_fusion.nodes.drivers.gnss_outputs import GnssOutputs
from gnss_ins_fusion.nodes.drivers.motion_outputs import ImuOutputs, SpeedOutputs
from gnss_ins_fusion.nodes.mounting import publish_mounting


class GnssDriver(DriverNode):
    def __init__(self) -> None:
        super().__init__("gnss_driver")
        settings, sensors = self.settings, self.settings.sensors
        publish_mounting(self, settings.mounting)
        self._gnss = GnssOutputs(self, stamp_time)
        self._others: dict[type, Any] = {}  # by the kind of item
        if sensors.imu:
            self._others |= dict.fromkeys((Samples, Temperature), ImuOutputs(self, sensors.frame_id))
        if sensors.wheels:
            self._others[Speed] = SpeedOutputs(self, signed=True)
        unit = GnssUnit(settings, self._publish)
        topic = settings.rtcm_topic and CorrectionTopic(self, settings.rtcm_topic, unit.corrections.extend)
        self.supervise(unit.supervisors, warnings=topic.warnings if topic else list)

    def _publish(self, items: Sequence[Any]) -> None:
        for item in items:
            if outputs := self._others.get(type(item)):
                outputs.publish([item])
        self._gnss.publish([item for item in items if type(item) not in self._others])


def main() -> None:
    run_node(GnssDriver, spin_on_events)
