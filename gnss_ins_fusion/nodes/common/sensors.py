"""Publish measurements on the topics that fusion_node listens to."""

from collections.abc import Iterable, Iterator
from typing import Any

from rclpy.node import Node

from gnss_ins_fusion.nodes.common import topics
from gnss_ins_fusion.nodes.common.conversion import write
from gnss_ins_fusion.nodes.common.topics import Topic

ALL_TOPICS = (
    topics.IMU,
    topics.SOLUTION,
    topics.FIX,
    topics.VELOCITY,
    topics.OBSERVATIONS,
    topics.BASE_OBSERVATIONS,
    topics.EPHEMERIDES,
    topics.SPEED,
    topics.PRESSURE,
    topics.HEADING,
    topics.MAGNETIC_FIELD,
    topics.ORIENTATION,
    topics.VISUAL_ODOMETRY,
    topics.MAP_POSE,
    topics.INITIAL_POSE,
)
_BY_NAME = {topic.name: topic for topic in ALL_TOPICS}


def create_publishers(node: Node, offered: Iterable[Topic] = ALL_TOPICS) -> dict[Topic, Any]:
    return {
        topic: node.create_publisher(
            *topic, topics.latched(10) if topic == topics.EPHEMERIDES else topics.RELIABLE
        )
        for topic in offered
    }


def messages_of(measurement: Any) -> Iterator[tuple[Topic, Any]]:
    """The messages that carry a measurement or an epoch of observations, each with its topic."""
    return ((_BY_NAME[name], message) for name, message in write.messages_of(measurement))
