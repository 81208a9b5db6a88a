"""The node that publishes the IMU."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from sensor_msgs.msg import Temperature as TemperatureMessage

from gnss_ins_fusion.devices.host_clock import stamp_time
from gnss_ins_fusion.devices.imu.sample import Samples, Temperature
from gnss_ins_fusion.devices.imu.unit import ImuUnit
from gnss_ins_fusion.nodes import topics
from gnss_ins_fusion.nodes.conversion import write
from gnss_ins_fusion.nodes.driver import DriverNode
from gnss_ins_fusion.nodes.mounting import publish_mounting
from gnss_ins_fusion.nodes.process import run_node

TEMPERATURE = topics.Topic(TemperatureMessage, "imu/temperature")


class ImuDriver(DriverNode):
    def __init__(self) -> None:
        super().__init__("imu_driver")
        self._imu, self._field, self._temperature = (
            self.create_publisher(*topic, topics.RELIABLE)
            for topic in (topics.IMU, topics.MAGNETIC_FIELD, TEMPERATURE)
        )
        publish_mounting(self, self.settings.mounting)
        unit = ImuUnit(self.settings, self._publish)
        self.supervise(unit.supervisors, len(unit.supervisors), unit.warnings)

    def _publish(self, items: Sequence[Any]) -> None:
        frame = self.settings.frame_id
        for item in items:
            if isinstance(item, Samples):
                for time, values in zip(item.times.tolist(), item.values.tolist(), strict=True):
                    self._imu.publish(write.imu(stamp_time(time), values[:3], values[3:], frame))
            elif isinstance(item, Temperature):
                header = write.header(stamp_time(item.time), frame)
                self._temperature.publish(TemperatureMessage(header=header, temperature=item.celsius))
            else:
                field = dataclasses.replace(item, time=stamp_time(item.time))
                self._field.publish(write.magnetic_field(field, frame))


def main() -> None:
    run_node(ImuDriver)
