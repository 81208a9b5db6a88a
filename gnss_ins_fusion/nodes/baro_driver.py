"""The node that publishes the air pressure."""

from functools import partial

from gnss_ins_fusion.devices.baro.barometer import Barometer
from gnss_ins_fusion.nodes.common import topics
from gnss_ins_fusion.nodes.common.process import run_node
from gnss_ins_fusion.nodes.drivers.driver import DriverNode


class BaroDriver(DriverNode):
    def __init__(self) -> None:
        super().__init__("baro_driver")
        self.relay(self.settings.device, partial(Barometer, self.settings), topics.PRESSURE)


def main() -> None:
    run_node(BaroDriver)
