import importlib.util

import pytest
from support.device_bench import until


@pytest.fixture(autouse=True)
def _needs_ros(need):
    need(importlib.util.find_spec("rclpy"), "ROS 2; source scripts/environment.sh")


@pytest.fixture
def listener(_needs_ros):
    """A node in this process, with `heard(topic)`, a list that grows, and `until(condition)`."""
    from gnss_ins_fusion.nodes.demos.recording import own_node

    with own_node("listener") as (node, executor):

        def heard(topic, qos=100):
            messages = []
            node.create_subscription(*topic, messages.append, qos)
            return messages

        node.heard = heard
        node.until = lambda condition: until(condition, lambda: executor.spin_once(0.05))
        yield node
