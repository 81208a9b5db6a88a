"""The topics of a receiver, for gnss_driver and ublox_bridge."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

from sensor_msgs.msg import TimeReference

from gnss_ins_fusion.devices.gps_clock import ClockReading
from gnss_ins_fusion.devices.host_clock import steady
from gnss_ins_fusion.formats.ephemeris_cache import EphemerisCache
from gnss_ins_fusion.formats.messages import names, stamps
from gnss_ins_fusion.formats.messages.raw_gnss import CurrentBroadcasts
from gnss_ins_fusion.gnss.ephemeris import Broadcast
from gnss_ins_fusion.nodes.common import topics
from gnss_ins_fusion.nodes.common.conversion import write
from gnss_ins_fusion.nodes.common.process import every
from gnss_ins_fusion.nodes.common.sensors import create_publishers, messages_of
from gnss_ins_fusion.nodes.drivers.driver import DriverNode

TIME_REFERENCE = topics.Topic(TimeReference, "gnss/time_reference")
_TOPICS = (
    topics.SOLUTION, topics.FIX, topics.VELOCITY, topics.HEADING, topics.OBSERVATIONS,
    topics.BASE_OBSERVATIONS, topics.EPHEMERIDES, TIME_REFERENCE,
)  # fmt: skip
_EPHEMERIDES_PERIOD, _SAVE_PERIOD = 1.0, 60.0  # s


class GnssOutputs:
    """Starts with the ephemerides of the last run. `stamp_time` gives the stamp for an item's time."""

    def __init__(self, node: DriverNode, stamp_time: Callable[[float], float]) -> None:
        self._node, self._stamp_time = node, stamp_time
        self._publishers = create_publishers(node, _TOPICS)
        self._cache, self._broadcasts = EphemerisCache(), CurrentBroadcasts()
        self._ephemerides_due = -math.inf
        self.publish(self._cache.broadcasts())
        every(node, _SAVE_PERIOD, self._cache.save)
        node.resources.callback(self._cache.save)

    def publish(self, items: Sequence[Any]) -> None:
        """The items of a `Stamper`."""
        for item in items:
            if isinstance(item, Broadcast):
                self._broadcasts.add(item)
                self._cache.add(item)
            elif stamps.EARLIEST <= (time := self._stamp_time(item.time)) <= stamps.LATEST:
                self._publish_timed(dataclasses.replace(item, time=time))
        if steady() >= self._ephemerides_due and self._broadcasts.is_due(steady()):
            self._ephemerides_due = steady() + _EPHEMERIDES_PERIOD
            header = write.header(stamps.time_of(self._node.get_clock().now().to_msg()), "")
            self._publishers[topics.EPHEMERIDES].publish(write.ephemerides(header, self._broadcasts.take()))

    def _publish_timed(self, item: Any) -> None:
        if not isinstance(item, ClockReading):
            for topic, message in messages_of(item):
                if message.header.frame_id == names.ANTENNA_FRAME:
                    message.header.frame_id = self._node.settings.frame_id
                self._publishers[topic].publish(message)
        elif item.gps_time <= stamps.LATEST and self._publishers[TIME_REFERENCE].get_subscription_count():
            header, utc = write.header(item.time, ""), write.stamp(item.gps_time)
            self._publishers[TIME_REFERENCE].publish(
                TimeReference(header=header, time_ref=utc, source=item.source)
            )
