"""Run a real fusion_node, play a simulated drive to it and record what it publishes."""

import contextlib
import itertools
import os
import subprocess
import time
from collections import Counter, defaultdict

import numpy as np
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter

from gnss_ins_fusion.folders import cache_folder
from gnss_ins_fusion.formats.events import ImuBlock
from gnss_ins_fusion.formats.messages.frames import Pose
from gnss_ins_fusion.formats.messages.raw_gnss import CurrentBroadcasts
from gnss_ins_fusion.gnss.ephemeris import Broadcast
from gnss_ins_fusion.nodes.common import sensors, topics
from gnss_ins_fusion.nodes.common.conversion import write
from gnss_ins_fusion.nodes.demos.recording import own_node, started
from gnss_ins_fusion.nodes.launching.plans import NodePlan
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.manoeuvres import accelerate, climb, cruise, stand, tunnel, turn
from gnss_ins_fusion.simulation.scenario import ImuModel, Scenario

PATIENCE = 240.0  # s; a node may have to compile on a busy machine
_NAMES = itertools.count()
_ROUTE = (stand(2), accelerate(8, 5), turn(0.8, 4), climb(0.06, 2), *tunnel(turn(-0.4, 4)), cruise(3))


def short_drive(**changes):
    """20 s with a 50 Hz IMU, and a tunnel from 13 s to 17 s."""
    return simulate(Scenario(manoeuvres=_ROUTE, imu=ImuModel(rate=50.0), **changes))


def node_environment(folder):
    """Shares the compiled kernels, and keeps all else that a node caches in `folder`."""
    kernels, link = cache_folder() / "kernels", folder / "gnss_ins_fusion" / "kernels"
    if not link.is_symlink() and link != kernels:
        for parent in (kernels, link.parent):
            parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(kernels)
    return os.environ | {"XDG_CACHE_HOME": str(folder), "ROS_LOG_DIR": str(folder)}


def messages(drive, start=0.0, end=np.inf):
    """Topic and message of all that was measured between these seconds of the drive."""
    broadcasts = CurrentBroadcasts()
    for event in drive.events():
        if isinstance(event, Broadcast):
            broadcasts.add(event)
            continue
        if broadcasts.changed and not start:
            yield topics.EPHEMERIDES, write.ephemerides(write.header(drive.start_time, ""), broadcasts.take())
        if isinstance(event, ImuBlock):
            for sample in zip(*event, strict=True):
                if start <= sample[0] - drive.start_time < end:
                    yield topics.IMU, write.imu(*sample, "imu_link")
        elif start <= event.time - drive.start_time < end:
            yield from sensors.messages_of(event)


def pose_of(message):
    """Of an Odometry."""
    pose = message.pose.pose
    return Pose.from_transform(
        type("Transform", (), {"translation": pose.position, "rotation": pose.orientation})
    )


def counts(entries):
    return {entry.name: entry.count for entry in entries}


class _PlanWithFile(NodePlan):
    file = None  # of ROS parameters

    def ros_arguments(self):
        return (["--params-file", str(self.file)] if self.file else []) + super().ros_arguments()


@contextlib.contextmanager
def fusion_rig(folder, parameters=(), listen=(), offer=sensors.ALL_TOPICS, qos=topics.RELIABLE, file=None):
    """A fusion_node in a namespace of its own, connected to a `Rig`. It must end cleanly on SIGINT."""
    namespace = f"rig_{os.getpid()}_{next(_NAMES)}"
    plan, log = (
        _PlanWithFile("fusion_node", namespace, {"input.reliable": True} | dict(parameters)),
        folder / "log",
    )
    plan.file = file
    with (
        open(log, "w") as output,
        started(plan, stdout=output, stderr=subprocess.STDOUT, env=node_environment(folder)) as process,
        own_node("rig", namespace) as (node, executor),
    ):
        yield (rig := Rig(node, executor, process, log, listen, offer, qos))
    assert process.returncode == rig.exit_code, log.read_text()
    assert "Traceback" not in log.read_text() and "FATAL" not in log.read_text(), log.read_text()


class Rig:
    def __init__(self, node, executor, process, log, listen, offer, qos):
        self.node, self.process, self.log = node, process, log
        self._executor, self._sent, self._clients = executor, Counter(), {}
        self.heard, self.exit_code = defaultdict(list), 0
        self.outlets = {
            topic: node.create_publisher(
                *topic, topics.latched(10) if topic in (topics.EPHEMERIDES, topics.TF_STATIC) else qos
            )
            for topic in offer
        }
        inlets = [
            node.create_subscription(*topic, self.heard[topic].append, topics.RELIABLE)
            for topic in (topics.STATUS, *listen)
        ]
        self.until(lambda: self.heard[topics.STATUS] and all(i.get_publisher_count() for i in inlets))
        self.until(lambda: all(outlet.get_subscription_count() for outlet in self.outlets.values()))
        self.settle()

    @property
    def status(self):
        return self.heard[topics.STATUS][-1]

    @property
    def faults(self):
        return counts(self.status.faults)

    def aid(self, name):
        return next(aid for aid in self.status.aids if aid.name == name)

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            assert self.process.poll() is None and time.monotonic() < deadline, self.log.read_text()
            self._executor.spin_once(0.02)
        return result

    def settle(self):
        """Wait for a status that was made after this call, and for all that was published before it."""
        self.call(SetParameters, "fusion_node/set_parameters")
        self._drain()
        known = len(self.heard[topics.STATUS])
        self.until(lambda: len(self.heard[topics.STATUS]) > known)
        self._drain()

    def play(self, pairs, window=100):
        """Publish (topic, message) pairs as fast as the node takes them. Topics not on offer are left out."""
        for topic, message in pairs:
            if topic in self.outlets:
                self.outlets[topic].publish(message)
                self._sent[topic.name] += 1
                self.until(lambda: self._in_flight() < window)
        self.until(lambda: not self._in_flight())
        self._drain()

    def call(self, kind, name, **fields):
        if name not in self._clients:
            self._clients[name] = self.node.create_client(kind, name)
        self.until(self._clients[name].service_is_ready)
        future = self._clients[name].call_async(kind.Request(**fields))
        self.until(future.done)
        return future.result()

    def cut_power(self):
        self.process.kill()
        self.exit_code = self.process.wait()

    def set(self, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, "fusion_node/set_parameters", parameters=parameters).results[0]

    def diagnosis(self, condition):
        """The first entry of the node in /diagnostics that meets `condition`."""
        name = f"{self.node.get_namespace()[1:]}/fusion_node"

        def found():
            entries = (entry for array in self.heard[topics.DIAGNOSTICS] for entry in array.status)
            return next(
                (entry for entry in entries if entry.name.startswith(name) and condition(entry)), None
            )

        return self.until(found)

    def _in_flight(self):
        return sum(max(self._sent[topic.name] - topic.count, 0) for topic in self.status.received)

    def _drain(self):
        known = -1
        while known != (known := sum(map(len, self.heard.values()))):
            self._executor.spin_once(0.05)
