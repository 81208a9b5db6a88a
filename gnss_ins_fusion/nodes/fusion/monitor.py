"""Tell what fusion_node is doing: in its status, in /diagnostics and in markers for RViz."""

import dataclasses
import math
from collections import Counter
from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from gnss_ins_fusion.analysis.doctor import Doctor, Finding
from gnss_ins_fusion.estimates import Status
from gnss_ins_fusion.formats.messages.stamps import Stamp
from gnss_ins_fusion.measurements import GnssFix
from gnss_ins_fusion.navigation.navigator import Navigator
from gnss_ins_fusion.nodes.common import topics
from gnss_ins_fusion.nodes.common.conversion import header_of
from gnss_ins_fusion.nodes.common.diagnostics import Diagnostics, Health
from gnss_ins_fusion.nodes.common.process import every
from gnss_ins_fusion.nodes.fusion.datum import Datum
from gnss_ins_fusion.nodes.fusion.inputs import Inputs
from gnss_ins_fusion.nodes.fusion.markers import Markers
from gnss_ins_fusion.nodes.fusion.status import caption, health, status_message
from gnss_ins_fusion.settings import Settings
from gnss_ins_fusion.vectors import Vector

_STATUS_PERIOD = 0.2  # s of input
_CHECK_UP_PERIOD = 10.0  # s of input; a check-up takes as long as several IMU periods
_TICK = 0.5  # s of wall time


class Monitor:
    """Call `watch` before the node spins, and hand over all that the `Navigator` gets."""

    def __init__(self, node: Node, inputs: Inputs, datum: Datum, worries: Callable[[], list[str]]) -> None:
        """`worries` gives those of the node itself."""
        self._inputs, self._datum, self._worries = inputs, datum, worries
        self._publisher = node.create_publisher(*topics.STATUS, topics.RELIABLE)
        self._markers = Markers(node)
        # Of the last input that set the pace:
        self._stamp = Stamp(*node.get_clock().now().seconds_nanoseconds())
        self._status_time = self._status_time_at_tick = -math.inf
        self._reported_faults: dict[str, int] = {}
        Diagnostics(node, self._health)
        every(node, _TICK, self._tick)

    def watch(self, navigator: Navigator, settings: Settings) -> None:
        """Follow a new filter, or one with new settings."""
        self._navigator, self._settings = navigator, settings
        self._doctor, self._checked_at = Doctor(settings), -math.inf
        self._findings: list[Finding] = []
        self._markers.clear()

    def add_imu(self, time: float, specific_force: Vector, angular_rate: Vector) -> None:
        self._doctor.add_imu(time, specific_force, angular_rate)

    def add(self, measurement: Any) -> None:
        self._doctor.add(measurement)
        if isinstance(measurement, GnssFix) and measurement.position_e is not None and self._markers.watched:
            self._markers.add_fix(measurement.time + self._settings.gnss.time_offset, measurement.position_e)

    def advance(self, stamp: Stamp, time: float) -> None:
        """Say that an input with this stamp has moved the filter on."""
        self._stamp = stamp
        if self._markers.awaits_verdict(now := time + self._settings.imu.time_offset):
            self._markers.judge(now, self._navigator.status().aids["position"].last)
        if abs(time - self._status_time) >= _STATUS_PERIOD:
            self._status_time = time
            self._publish_status()

    def _tick(self) -> None:
        if self._status_time == self._status_time_at_tick:  # no input has brought one out
            self._publish_status()
        self._status_time_at_tick = self._status_time
        if self._markers.watched:
            solution = self._navigator.solution("base_link")
            vehicle = (solution.latitude, solution.longitude, solution.height) if solution else None
            text = caption(self._status(), self._protection_level())
            header = header_of(self._stamp, self._settings.frames.map)
            self._markers.publish(header, self._datum.frame, vehicle, text)

    def _status(self) -> Status:
        status = self._navigator.status()
        return dataclasses.replace(status, faults=dict(Counter(status.faults) + self._inputs.faults))

    def _protection_level(self) -> float:
        solution = self._navigator.solution()
        return math.inf if solution is None else solution.protection_level

    def _publish_status(self) -> None:
        if self._publisher.get_subscription_count():
            status, received, hpl = self._status(), self._inputs.received, self._protection_level()
            frame = self._settings.frames.map
            self._publisher.publish(
                status_message(self._stamp, frame, status, received, self._datum.frame, hpl)
            )

    def _health(self) -> Health:
        status = self._status()
        if abs(self._status_time - self._checked_at) >= _CHECK_UP_PERIOD:
            self._checked_at, self._findings = self._status_time, self._doctor.findings()
        earlier, self._reported_faults = self._reported_faults, status.faults
        return health(
            status, self._inputs.received, earlier, self._inputs.idle, self._findings, self._worries()
        )
