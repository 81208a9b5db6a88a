"""Run the replay launch's nodes as processes, and record what the filter publishes."""

import contextlib
import math
import signal
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from ament_index_python.packages import get_package_prefix
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor

from gnss_ins_fusion.formats.messages.stamps import time_of
from gnss_ins_fusion.formats.results.trajectory import Track
from gnss_ins_fusion.nodes.common import topics
from gnss_ins_fusion.nodes.launching.plans import PACKAGE, NodePlan, plan_replay

_GRACE = 15.0  # s that a node has to end after SIGINT


class NodeFailed(RuntimeError):
    """A node has ended before its time, and has said why on its own output."""


@contextlib.contextmanager
def started(plan: NodePlan, **options: Any) -> Iterator[subprocess.Popen]:
    """The installed node as a process, which is stopped when the block ends. `options` go to `Popen`."""
    program = Path(get_package_prefix(PACKAGE), "lib", PACKAGE, plan.executable)
    process = subprocess.Popen([program, "--ros-args", *plan.ros_arguments()], **options)
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(_GRACE)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


@contextlib.contextmanager
def own_node(name: str, namespace: str = "") -> Iterator[tuple[Any, SingleThreadedExecutor]]:
    """A node in this process with its executor, which leaves signals and other nodes alone."""
    context = Context()
    rclpy.init(args=[], context=context)
    node = rclpy.create_node(name, namespace=namespace, context=context, start_parameter_services=False)
    executor = SingleThreadedExecutor(context=context)
    executor.add_node(node)
    try:
        yield node, executor
    finally:
        executor.shutdown()
        node.destroy_node()
        context.try_shutdown()


def record_replay(arguments: Mapping[str, str], **parameters: Any) -> Track:
    """fusion/fix over a whole replay, for the texts of `REPLAY_ARGUMENTS` and further filter settings."""
    fusion_plan, replay_plan = plan_replay(arguments)
    fusion_plan.parameters.update(parameters)
    rows: list[tuple[float, ...]] = []
    ends: list[float] = []

    def on_fix(fix: Any) -> None:
        place = math.radians(fix.latitude), math.radians(fix.longitude), fix.altitude
        rows.append((time_of(fix.header.stamp), *place, *np.sqrt(fix.position_covariance[[0, 4, 8]])))

    with own_node("recorder", fusion_plan.namespace) as (node, executor), started(fusion_plan) as fusion:

        def spin_until(condition: Callable[[], Any]) -> None:
            while not condition():
                if fusion.poll() is not None:
                    raise NodeFailed(f"fusion_node ended with code {fusion.returncode}")
                executor.spin_once(0.1)

        node.create_subscription(*topics.FUSED_FIX, on_fix, topics.RELIABLE)
        node.create_subscription(
            *topics.STATUS, lambda s: ends.append(time_of(s.header.stamp)), topics.NEWEST
        )
        spin_until(lambda: ends)
        with started(replay_plan) as replay:
            spin_until(lambda: replay.poll() is not None)
        if replay.returncode:
            raise NodeFailed(f"replay ended with code {replay.returncode}")
        ends.clear()
        spin_until(lambda: ends)
        deadline = time.monotonic() + 5  # the last input need not have given an output
        spin_until(lambda: not rows or rows[-1][0] >= ends[-1] or time.monotonic() > deadline)
    times, latitude, longitude, height, *sigmas = np.array(rows).reshape(-1, 7).T
    return Track(times, latitude, longitude, height, None, *sigmas)
