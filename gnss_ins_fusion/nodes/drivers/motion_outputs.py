"""The topics of an IMU and of the wheels, whichever driver reads them."""

from collections.abc import Sequence
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import Temperature as TemperatureMessage

from gnss_ins_fusion.devices.host_clock import stamp_time, system_lead
from gnss_ins_fusion.devices.imu.sample import Samples, Temperature
from gnss_ins_fusion.formats.messages import names, packing
from gnss_ins_fusion.formats.messages.stamps import Stamp, split_time
from gnss_ins_fusion.gps_time import from_unix
from gnss_ins_fusion.measurements import Speed
from gnss_ins_fusion.nodes.common import topics

TEMPERATURE = topics.Topic(TemperatureMessage, "imu/temperature")


class ImuOutputs:
    def __init__(self, node: Node, frame: str) -> None:
        self._frame = frame
        self._imu, self._field, self._temperature = (
            node.create_publisher(*topic, topics.RELIABLE)
            for topic in (topics.IMU, topics.MAGNETIC_FIELD, TEMPERATURE)
        )

    def publish(self, items: Sequence[Any]) -> None:
        """`Samples`, `Temperature` and `MagneticField`."""
        for item in items:
            if isinstance(item, Samples):
                self._publish_samples(item)
            elif not isinstance(item, Temperature):
                self._field.publish(packing.magnetic_field(_stamp(item.time), self._frame, item.field))
            elif self._temperature.get_subscription_count():
                self._temperature.publish(packing.reading(_stamp(item.time), self._frame, item.celsius))

    def _publish_samples(self, samples: Samples) -> None:
        lead = system_lead() if len(samples.times) else 0.0
        messages = [
            packing.imu(split_time(from_unix(time + lead)), self._frame, values)
            for time, values in zip(samples.times.tolist(), samples.values.tolist(), strict=True)
        ]
        for message in messages:  # close together, so that they wake a subscriber once
            self._imu.publish(message)


class SpeedOutputs:
    """A speed with a sign is wheel odometry, of which only the forward velocity is known."""

    def __init__(self, node: Node, signed: bool) -> None:
        topic = topics.WHEEL_ODOMETRY if signed else topics.SPEED
        self._publisher, self._signed = node.create_publisher(*topic, topics.RELIABLE), signed

    def publish(self, speeds: Sequence[Speed]) -> None:
        for speed in speeds:
            stamp, values = _stamp(speed.time), (speed.speed, (speed.sigma or 0.0) ** 2)
            if self._signed:
                self._publisher.publish(packing.wheel_odometry(stamp, "odom", names.VEHICLE_FRAME, *values))
            else:
                self._publisher.publish(packing.speed(stamp, names.VEHICLE_FRAME, *values))


def _stamp(steady_time: float) -> Stamp:
    return split_time(stamp_time(steady_time))
