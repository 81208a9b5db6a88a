"""The node that runs the `Navigator`."""

import gc
import math
from functools import partial
from typing import Any

from rclpy.clock import JumpThreshold
from rclpy.duration import Duration
from rclpy.node import Node
from std_srvs.srv import Trigger

from gnss_ins_fusion.devices.host_clock import StepRemover
from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.messages import raw_gnss, readers
from gnss_ins_fusion.formats.messages.mounting import Mounting
from gnss_ins_fusion.formats.messages.stamps import Stamp, nearest_stamp, time_of
from gnss_ins_fusion.gnss.ephemeris import Broadcast
from gnss_ins_fusion.measurements import GnssFix
from gnss_ins_fusion.navigation.navigator import Navigator
from gnss_ins_fusion.navigation.warm_up import warm_up
from gnss_ins_fusion.nodes.common import topics
from gnss_ins_fusion.nodes.common.conversion import time_message
from gnss_ins_fusion.nodes.common.parameters import Parameters
from gnss_ins_fusion.nodes.common.process import every, run_node, spin_on_events
from gnss_ins_fusion.nodes.common.timeline import Metronome, Timeline
from gnss_ins_fusion.nodes.fusion.datum import Datum
from gnss_ins_fusion.nodes.fusion.inputs import Inputs
from gnss_ins_fusion.nodes.fusion.memory import Memory
from gnss_ins_fusion.nodes.fusion.monitor import Monitor
from gnss_ins_fusion.nodes.fusion.outputs import Outputs
from gnss_ins_fusion.nodes.fusion.reading import Reader, Source
from gnss_ins_fusion.settings import Settings

_IMU_SILENCE = 0.5  # s after which the other sensors set the pace
_CLOCK_JUMP = 0.1  # s
_CATCH_UP_RATE = 5.0  # Hz of output while input is queued; publishing costs more than filtering
_SAVE_PERIOD = 60.0  # s


class FusionNode(Node):
    def __init__(self) -> None:
        super().__init__("fusion_node")
        self._parameter_set = Parameters(self, Settings(), self._configure)
        self._settings = settings = self._parameter_set.settings
        self._outputs = Outputs(self, settings.frames)
        self._mounting = Mounting(settings.frames.base_link)
        self._inputs = Inputs(self, settings.input.reliable)
        # A recording must give the same answer each time, so it does without the ephemerides of other runs.
        self._memory = Memory(settings.saved, not self._on_sim_time(), self.get_logger(), self._inputs.faults)
        self._datum = Datum(self, settings.frames, self._memory.datum, self._outputs.clear_path, self._save)
        log, tree = self.get_logger(), self._mounting.tree
        self._reader = Reader(log, self._inputs.received, tree, self._datum, settings.frames.map)
        self._timeline, self._metronome = Timeline(), Metronome()
        self._steps, self._shift = StepRemover(), 0.0
        self._heard_imu = False
        self._broadcasts: list[Broadcast] = []

        warm_up()
        self._monitor = Monitor(self, self._inputs, self._datum, self._worries)
        self._start()
        self._subscribe()
        self.create_service(Trigger, "fusion/reset", self._on_reset)
        every(self, 0.5, self._look_for_solutions)
        every(self, _SAVE_PERIOD, self._save)
        threshold = JumpThreshold(
            min_forward=None, min_backward=Duration(seconds=-_CLOCK_JUMP), on_clock_change=False
        )
        self._jump_handle = self.get_clock().create_jump_callback(
            threshold, post_callback=self._on_clock_jump
        )
        self.get_logger().info("ready")

    def run(self) -> None:
        gc.freeze()  # else each full collection stalls the node while it walks all that numba has loaded
        try:
            spin_on_events(self)
        finally:
            self._memory.watch_parking(self._navigator, self._timeline.now, ending=True)
            self._save()
            self._memory.close()

    def _start(self) -> None:
        self._navigator = Navigator(self._settings, self._memory.calibration)
        self._monitor.watch(self._navigator, self._settings)
        self._reader.restart(self._settings.gnss.velocity_frame)
        self._output_time = -math.inf
        self._is_new = True  # the filter has had no IMU sample since it started
        self._since_imu: dict[str, float] = {}  # each topic's first stamp after the last IMU sample
        self._add(self._known_broadcasts())

    def _known_broadcasts(self) -> list[Broadcast]:
        return self._memory.broadcasts() + self._broadcasts

    def _worries(self) -> list[str]:
        velocity = self._reader.epochs.remark if self._reader.epochs.velocity_set_aside else ""
        return [worry for worry in (self._outputs.tf.worry, velocity) if worry]

    def _subscribe(self) -> None:
        self.create_subscription(*topics.TF_STATIC, self._on_static_transforms, topics.latched(100))
        self._inputs.subscribe(topics.EPHEMERIDES, self._on_ephemerides, topics.latched(10))
        self._inputs.subscribe(topics.IMU, self._on_imu)
        self._inputs.subscribe(topics.INITIAL_POSE, self._on_initial_pose)
        for source in self._reader.sources():
            self._inputs.subscribe(source.topic, partial(self._on_measurement, source))

    def _on_imu(self, message: Any) -> None:
        stamp = self._remove_steps(message.header)
        time, specific_force, angular_rate = sample = readers.read_imu(message)
        if not self._admit(message, time, "imu", sets_pace=True):
            return
        settings = self._settings
        self._heard_imu = True
        self._since_imu.clear()
        if self._is_new:
            self._resume(time)
        self._navigator.add_imu(time, specific_force, angular_rate)
        self._monitor.add_imu(*sample)
        self._add(self._reader.orientation(message))
        self._add(self._reader.epochs.advance(time + settings.imu.time_offset - settings.gnss.time_offset))
        rate = settings.output.rate
        if self._inputs.behind:
            rate = min(rate or math.inf, _CATCH_UP_RATE)
        if self._metronome.is_due(time, rate):
            self._publish(stamp, time)
        self._monitor.advance(stamp, time)
        if self._memory.watch_parking(self._navigator, time):
            self._save()

    def _resume(self, time: float) -> None:
        """A recording or a simulation that begins before the parking is not the drive that followed it."""
        self._is_new, parked = False, self._memory.parked
        if parked is not None and not (self._on_sim_time() and time < parked.time):
            self.get_logger().info("starting from the parked pose")
            self._navigator.add(parked)

    def _on_initial_pose(self, message: Any) -> None:
        """Its stamp does not count, as RViz may be on another clock."""
        try:
            self._navigator.add(self._reader.pose(message, initial=True))
        except readers.BadMessage as cause:
            self.get_logger().warning(f"the initial pose is not used: {cause}")
            raise
        self.get_logger().info("the initial pose is set")

    def _on_measurement(self, source: Source, message: Any) -> None:
        (_, topic), read, sensor = source
        # A stamp is compared only with its own sensor's, since the clocks may differ.
        stamp = self._remove_steps(message.header)
        time = time_of(message.header.stamp)
        if self._admit(message, time, sensor, sets_pace=sensor == "antenna" and not self._heard_imu):
            self._add(read(message))
            if not self._heard_imu or abs(time - self._since_imu.setdefault(topic, time)) > _IMU_SILENCE:
                self._publish(stamp, time)
                self._monitor.advance(stamp, time)

    def _look_for_solutions(self) -> None:
        name = self.resolve_topic_name(topics.SOLUTION.name)
        self._reader.epochs.expect_solutions = self.count_publishers(name) > 0

    def _on_ephemerides(self, message: Any) -> None:
        known = set(map(raw_gnss.content, self._broadcasts))
        self._broadcasts = raw_gnss.read_ephemerides(message)
        self._add(new := [item for item in self._broadcasts if raw_gnss.content(item) not in known])
        for broadcast in new:
            self._memory.add(broadcast)

    def _on_static_transforms(self, message: Any) -> None:
        if invalid := self._mounting.add_transforms(message.transforms):
            self._inputs.faults["/tf_static: not a transform"] += invalid
        self._outputs.tf.add_transforms(message.transforms)
        self._configure()

    def _on_clock_jump(self, _: Any) -> None:
        now = time_of(self.get_clock().now().to_msg())
        if self._on_sim_time() and now < self._timeline.now - _CLOCK_JUMP:  # else the stamps have shown it
            self._restart(now)

    def _on_reset(self, _: Any, response: Any) -> Any:
        self.get_logger().info("the filter is reset")
        self._memory.forget_calibration()
        self._memory.forget_parking()
        self._outputs.restart(continuous=True)
        self._start()
        response.success = True
        return response

    def _save(self) -> None:
        self._memory.save(self._datum.lasting_frame, self._navigator.status())

    def _on_sim_time(self) -> bool:
        return self._parameter_set.on_sim_time

    def _remove_steps(self, header: Any) -> Stamp:
        """Take the steps of the system clock out of a header, and return its stamp as it came."""
        stamp = Stamp(header.stamp.sec, header.stamp.nanosec)
        if not self._on_sim_time():
            if stamp.sec <= 0:
                raise readers.BadMessage("no stamp")
            self._shift = self._steps.shift(time := time_of(stamp))
            if self._shift:
                header.stamp = time_message(nearest_stamp(time - self._shift))
        return stamp

    def _admit(self, message: Any, time: float, sensor: str, sets_pace: bool) -> bool:
        """Note what a message says about the clock and the mounting. False if it is out of date."""
        if self._timeline.is_stale(time):
            return False
        if sets_pace and self._timeline.jumped_back(time):
            self._restart(time)
        if sensor and self._mounting.note_frame(sensor, message):
            self._configure()
        return True

    def _add(self, measurements: list) -> None:
        for measurement in measurements:
            self._navigator.add(measurement)
            self._monitor.add(measurement)
            if isinstance(measurement, GnssFix) and measurement.position_e is not None:
                self._datum.note_fix(measurement.position_e)

    def _restart(self, time: float) -> None:
        self.get_logger().warning(f"time went back by {self._timeline.now - time:.1f} s; starting again")
        self._inputs.faults["clock: jumped back"] += 1
        self._timeline.restart(time)
        self._outputs.restart(continuous=False)
        self._outputs.clear_path()
        self._datum.restart()
        self._memory.forget_parking()
        self._start()

    def _configure(self) -> None:
        settings = self._parameter_set.settings
        found = {k: v for k, v in self._mounting.values().items() if k not in self._parameter_set.given}
        try:
            settings = settings.with_values(found)
        except InputError as error:
            self.get_logger().error(f"the mounting in /tf_static is not used: {error}")
            self._inputs.faults["/tf_static: mounting out of range"] += 1
        if settings != self._settings:
            self._is_new |= settings.imu != self._settings.imu
            before, self._settings = self._settings.as_dict(), settings
            for key, value in settings.as_dict().items():
                if value != before[key]:
                    self.get_logger().info(
                        f"{key} is {value}" + (", from /tf_static" if key in found else "")
                    )
            if settings.gnss.velocity_frame != before["gnss.velocity_frame"]:
                self._reader.restart(settings.gnss.velocity_frame)
            self._navigator.configure(settings)
            self._outputs.configure(settings.frames)
            self._monitor.watch(self._navigator, settings)
            for broadcast in self._known_broadcasts():
                self._monitor.add(broadcast)

    def _publish(self, stamp: Stamp, time: float) -> None:
        """Publish the estimates if they are new. `stamp` and `time` are those of the last input."""
        odometry, base_link = self._navigator.odometry(), self._navigator.solution("base_link")
        newest = odometry or base_link
        if newest is None or newest.time == self._output_time:
            return
        self._output_time = newest.time
        if newest.time != time:  # else the input's own stamp is kept, to the nanosecond
            stamp = nearest_stamp(newest.time + self._shift)
        map_frame = self._datum.frame_for(base_link) if base_link else None
        self._outputs.publish(stamp, odometry, base_link, map_frame)
        if base_link is not None and self._outputs.wants_fix:
            point = self._settings.output.point
            frame = self._mounting.frames.get(point, self._settings.frames.base_link)
            at_point = base_link if point == "base_link" else self._navigator.solution(point)
            self._outputs.publish_fix(stamp, frame, at_point or base_link)


def main() -> None:
    run_node(FusionNode, FusionNode.run)


if __name__ == "__main__":
    main()
