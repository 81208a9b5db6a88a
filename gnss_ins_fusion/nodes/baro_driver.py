"""The node that publishes the air pressure."""

from collections.abc import Sequence
from functools import partial

from gnss_ins_fusion.devices.baro.barometer import Barometer
from gnss_ins_fusion.devices.host_clock import stamp_time
from gnss_ins_fusion.devices.supervisor import Supervisor
from gnss_ins_fusion.formats.messages import names, packing
from gnss_ins_fusion.formats.messages.stamps import split_time
from gnss_ins_fusion.measurements import Pressure
from gnss_ins_fusion.nodes.common import topics
from gnss_ins_fusion.nodes.common.process import run_node, spin_on_events
from gnss_ins_fusion.nodes.drivers.driver import DriverNode


class BaroDriver(DriverNode):
    def __init__(self) -> None:
        super().__init__("baro_driver")
        self._publisher = self.create_publisher(*topics.PRESSURE, topics.RELIABLE)
        self.supervise([Supervisor(self.settings.device, partial(Barometer, self.settings), self._publish)])

    def _publish(self, readings: Sequence[Pressure]) -> None:
        for reading in readings:
            stamp = split_time(stamp_time(reading.time))
            self._publisher.publish(packing.reading(stamp, names.VEHICLE_FRAME, reading.pressure))


def main() -> None:
    run_node(BaroDriver, spin_on_events)
