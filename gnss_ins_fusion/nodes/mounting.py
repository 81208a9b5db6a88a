"""The node that publishes where the sensors are, on /tf_static. A driver can do that on the side."""

from rclpy.node import Node

from gnss_ins_fusion.devices.settings import MountingSettings
from gnss_ins_fusion.formats.messages import names
from gnss_ins_fusion.formats.messages.stamps import time_of
from gnss_ins_fusion.nodes.common import topics
from gnss_ins_fusion.nodes.common.conversion import write
from gnss_ins_fusion.nodes.common.diagnostics import OK, Diagnostics, Health
from gnss_ins_fusion.nodes.common.process import run_node
from gnss_ins_fusion.nodes.drivers.driver import DriverNode


def publish_mounting(node: Node, settings: MountingSettings) -> list[str]:
    """Returns the frames that the settings place."""
    values = {"gnss.antenna_position": settings.antenna_position}
    if settings.imu_rotation_deg is not None:  # a guess would be taken for the truth
        values |= {"imu.position": settings.imu_position, "imu.rotation_deg": settings.imu_rotation_deg}
    edges = write.mounting(time_of(node.get_clock().now().to_msg()), values, settings.base_link)
    frames = {names.IMU_FRAME: settings.imu_frame, names.ANTENNA_FRAME: settings.antenna_frame}
    for edge in edges:
        edge.child_frame_id = frames[edge.child_frame_id]
    if edges:
        publisher = node.create_publisher(*topics.TF_STATIC, topics.latched(1))
        publisher.publish(topics.TF_STATIC.type(transforms=edges))
    return [edge.child_frame_id for edge in edges]


class MountingNode(DriverNode):
    def __init__(self) -> None:
        super().__init__("mounting")
        summary = f"publishing {' and '.join(publish_mounting(self, self.settings)) or 'no frame'}"
        Diagnostics(self, lambda: Health(OK, summary, {}))


def main() -> None:
    run_node(MountingNode)
