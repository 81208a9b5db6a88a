"""The topics of an IMU and of the wheels, whichever driver reads them."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import Temperature as TemperatureMessage

from gnss_ins_fusion.devices.host_clock import stamp_time, system_lead
from gnss_ins_fusion.devices.imu.sample import Samples, Temperature
from gnss_ins_fusion.formats.messages import names
from gnss_ins_fusion.formats.messages.stamps import split_time
from gnss_ins_fusion.gps_time import from_unix
from gnss_ins_fusion.measurements import Speed
from gnss_ins_fusion.nodes.common import topics
from gnss_ins_fusion.nodes.common.conversion import write
from gnss_ins_fusion.vectors import ZERO

TEMPERATURE = topics.Topic(TemperatureMessage, "imu/temperature")
_UNKNOWN = 1e6  # as a variance


class ImuOutputs:
    def __init__(self, node: Node, frame: str) -> None:
        self._frame = frame
        self._imu, self._field, self._temperature = (
            node.create_publisher(*topic, topics.RELIABLE)
            for topic in (topics.IMU, topics.MAGNETIC_FIELD, TEMPERATURE)
        )
        # A message is filled again, as making one costs more than publishing it.
        self._sample = write.imu(0.0, ZERO, ZERO, frame)

    def publish(self, items: Sequence[Any]) -> None:
        """`Samples`, `Temperature` and `MagneticField`."""
        for item in items:
            if isinstance(item, Samples):
                self._publish_samples(item)
            elif isinstance(item, Temperature):
                if self._temperature.get_subscription_count():
                    header = write.header(stamp_time(item.time), self._frame)
                    self._temperature.publish(TemperatureMessage(header=header, temperature=item.celsius))
            else:
                field = dataclasses.replace(item, time=stamp_time(item.time))
                self._field.publish(write.magnetic_field(field, self._frame))

    def _publish_samples(self, samples: Samples) -> None:
        message, lead = self._sample, system_lead() if len(samples.times) else 0.0
        stamp, force, rate = message.header.stamp, message.linear_acceleration, message.angular_velocity
        for time, values in zip(samples.times.tolist(), samples.values.tolist(), strict=True):
            stamp.sec, stamp.nanosec = split_time(from_unix(time + lead))
            force.x, force.y, force.z, rate.x, rate.y, rate.z = values
            self._imu.publish(message)


class SpeedOutputs:
    """A speed with a sign is wheel odometry, of which only the forward velocity is known."""

    def __init__(self, node: Node, signed: bool) -> None:
        topic = topics.WHEEL_ODOMETRY if signed else topics.SPEED
        self._publisher, self._message = node.create_publisher(*topic, topics.RELIABLE), topic.type()
        self._message.header.frame_id = "odom" if signed else names.VEHICLE_FRAME
        if signed:
            self._message.child_frame_id = names.VEHICLE_FRAME
            self._message.pose.covariance[::7] = self._message.twist.covariance[::7] = _UNKNOWN

    def publish(self, speeds: Sequence[Speed]) -> None:
        stamp, twist = self._message.header.stamp, self._message.twist
        for speed in speeds:
            stamp.sec, stamp.nanosec = split_time(stamp_time(speed.time))
            twist.twist.linear.x, twist.covariance[0] = float(speed.speed), (speed.sigma or 0.0) ** 2
            self._publisher.publish(self._message)
