"""The node that publishes the air pressure."""

from functools import partial

from gnss_ins_fusion.devices.baro.barometer import Barometer
from gnss_ins_fusion.nodes import topics
from gnss_ins_fusion.nodes.driver import DriverNode
from gnss_ins_fusion.nodes.process import run_node


class BaroDriver(DriverNode):
    def __init__(self) -> None:
        super().__init__("baro_driver")
        self.relay(self.settings.device, partial(Barometer, self.settings), topics.PRESSURE)


def main() -> None:
    run_node(BaroDriver)
