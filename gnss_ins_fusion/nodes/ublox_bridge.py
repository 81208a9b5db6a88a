"""The node that turns the headerless messages of the `ublox` driver into this package's stamped ones."""

import importlib
from typing import Any

from gnss_ins_fusion.devices.gps_clock import Stamper
from gnss_ins_fusion.devices.host_clock import stamp_time, steady
from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.messages.stamps import time_of
from gnss_ins_fusion.formats.messages.ublox import UBX_IDS, UbloxReader
from gnss_ins_fusion.nodes.common.diagnostics import OK, WARN, Diagnostics, Health
from gnss_ins_fusion.nodes.common.process import every, run_node
from gnss_ins_fusion.nodes.common.topics import Topic
from gnss_ins_fusion.nodes.drivers.driver import DriverNode
from gnss_ins_fusion.nodes.drivers.gnss_outputs import GnssOutputs
from gnss_ins_fusion.nodes.fusion.inputs import Inputs


class UbloxBridge(DriverNode):
    """Finds its topics by their types, since their names differ between that driver's versions."""

    def __init__(self) -> None:
        super().__init__("ublox_bridge")
        try:
            package = importlib.import_module("ublox_msgs.msg")
        except ImportError:
            raise InputError(
                "ublox_bridge needs the package ublox_msgs: install ros-$ROS_DISTRO-ublox-msgs"
            ) from None
        self._unheard = {kind: getattr(package, kind) for kind in UBX_IDS if hasattr(package, kind)}
        self._rivals: list[str] = []
        self._is_simulated = self.get_parameter("use_sim_time").value
        self._reader, self._stamper = UbloxReader(), Stamper(self.settings.latency)
        self._outputs = GnssOutputs(self, float if self._is_simulated else stamp_time)
        self._inputs = Inputs(self, reliable=False)
        every(self, 0.25, self._find_topics)
        Diagnostics(self, self._health)

    def _find_topics(self) -> None:
        self._outputs.publish([])  # ephemerides that have waited their turn
        source = self.settings.source.strip("/")
        prefix = f"/{source}/" if source else self.get_namespace().rstrip("/") + "/"
        offered = [topic for topic in self.get_topic_names_and_types() if topic[0].startswith(prefix)]
        self._rivals = []
        for kind in list(self._unheard):
            found = [name for name, types in offered if f"ublox_msgs/msg/{kind}" in types]
            if len(found) == 1:
                self._inputs.subscribe(Topic(self._unheard.pop(kind), found[0]), self._on_message)
            else:
                self._rivals += found

    def _on_message(self, message: Any) -> None:
        arrival = time_of(self.get_clock().now().to_msg()) if self._is_simulated else steady()
        self._outputs.publish(self._stamper.stamped(self._reader.read(message), arrival))

    def _health(self) -> Health:
        values = {
            **self._inputs.received,
            **self._inputs.faults,
            "bad frames": self._reader.decoder.counters.bad_frames,
        }
        if self._rivals:
            return Health(
                WARN, f"set source to one receiver's namespace: {', '.join(sorted(self._rivals))}", values
            )
        if self._inputs.idle or not any(self._inputs.received.values()):
            return Health(WARN, f"waiting for {', '.join(UBX_IDS)} of ublox_msgs", values)
        return Health(OK, f"reading {', '.join(self._inputs.received)}", values)


def main() -> None:
    run_node(UbloxBridge)
