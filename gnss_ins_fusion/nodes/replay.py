"""The node that publishes a recorded drive as its sensors would, with /clock."""

import itertools
import math
import time as wall
from collections import Counter
from collections.abc import Callable
from typing import Any

from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.events import ImuBlock
from gnss_ins_fusion.formats.messages import names, packing
from gnss_ins_fusion.formats.messages.raw_gnss import CurrentBroadcasts
from gnss_ins_fusion.formats.messages.stamps import EARLIEST, LATEST, split_time
from gnss_ins_fusion.formats.opening import open_drive
from gnss_ins_fusion.gnss.ephemeris import Broadcast
from gnss_ins_fusion.nodes.common import sensors, topics
from gnss_ins_fusion.nodes.common.conversion import write
from gnss_ins_fusion.nodes.common.diagnostics import OK, WARN, Diagnostics, Health
from gnss_ins_fusion.nodes.common.parameters import Parameters
from gnss_ins_fusion.nodes.common.process import run_node
from gnss_ins_fusion.nodes.common.timeline import Timeline
from gnss_ins_fusion.nodes.common.topics import Topic
from gnss_ins_fusion.nodes.replaying.lockstep import Lockstep
from gnss_ins_fusion.nodes.replaying.settings import ReplaySettings

_CLOCK_PERIOD = 0.009  # s of wall time
_LONGEST_PAUSE = 10.0  # s; a longer gap in the drive is cut to this
_CATCH_UP = 0.5  # s of wall time; a longer delay is not made up


class Replay(Node):
    def __init__(self) -> None:
        super().__init__("replay")
        self._parameter_set = Parameters(self, ReplaySettings())
        self._settings = self._parameter_set.settings
        if not self._settings.drive:
            raise InputError("setting drive must name a drive folder or a bag")
        self._drive = open_drive(self._settings.drive, self._settings.topics.replace(",", " ").split())
        self._outlets = sensors.create_publishers(self)
        self._clock_outlet = self.create_publisher(*topics.CLOCK, 10)
        self._static_outlet = self._publish_mounting()
        self._lockstep = Lockstep()
        if self._settings.lockstep:
            self.create_subscription(*topics.STATUS, self._on_status, topics.RELIABLE)
        self._broadcasts = CurrentBroadcasts()
        self._timeline = Timeline()
        self._sent: Counter[str] = Counter()
        self._unstamped = 0
        self._position = 0.0  # s of the drive that have passed, without long gaps
        self._due = self._clock_due = self._spun_at = -math.inf  # wall times
        self._spinner = SingleThreadedExecutor()
        self._spinner.add_node(self)
        Diagnostics(self, self._health)

    def play(self) -> None:
        events = self._drive.events()
        first = next(events)  # a bad file is refused before the wait for an audience
        self._wait_until(self._has_audience)
        self._static_outlet.wait_for_all_acked(Duration(seconds=5))
        for event in itertools.chain([first], events):
            if isinstance(event, Broadcast):
                self._broadcasts.add(event)
            elif isinstance(event, ImuBlock):
                for time, force, rate in zip(*(array.tolist() for array in event), strict=True):
                    if self._reach(time):
                        self._send(topics.IMU, packing.imu(split_time(time), names.IMU_FRAME, force + rate))
            elif self._reach(event.time):
                for topic, message in sensors.messages_of(event):
                    self._send(topic, message)
            if self._is_past_end():
                break
        self._finish()

    def destroy_node(self) -> None:
        self._spinner.shutdown()  # left to the end of the process, it may print a traceback
        super().destroy_node()

    def _publish_mounting(self) -> Any:
        outlet, base_link = (
            self.create_publisher(*topics.TF_STATIC, topics.latched(1)),
            self._settings.base_link,
        )
        if edges := write.mounting(EARLIEST, self._drive.mounting(base_link), base_link):
            outlet.publish(topics.TF_STATIC.type(transforms=edges))
        return outlet

    def _has_audience(self) -> bool:
        heard = [outlet.get_subscription_count() > 0 for outlet in self._outlets.values()]
        return self._lockstep.connected and all(heard) if self._settings.lockstep else any(heard)

    def _is_past_end(self) -> bool:
        return 0 < self._settings.duration < self._position - self._settings.start

    def _reach(self, time: float) -> bool:
        """Wait until a message with this stamp is due. False if it is not to be published."""
        if not EARLIEST <= time <= LATEST:
            self._unstamped += 1
            return False
        before = self._timeline.now
        if self._timeline.jumped_back(time):
            self._timeline.restart(time)
        step = min(max(self._timeline.now - before, 0.0), _LONGEST_PAUSE) if before > -math.inf else 0.0
        self._position += step
        if self._position < self._settings.start or self._is_past_end():
            return False
        self._pace(step if self._sent else 0.0)
        if wall.monotonic() >= self._clock_due:
            self._publish_clock()
        if self._broadcasts.is_due(time):
            header = write.header(time, names.ANTENNA_FRAME)
            self._send(topics.EPHEMERIDES, write.ephemerides(header, self._broadcasts.take()))
        return True

    def _pace(self, step: float) -> None:
        rate, now = self._parameter_set.settings.rate, wall.monotonic()
        self._due = self._due + step / rate if rate and now - self._due < _CATCH_UP else now
        if now - self._spun_at > 0.1:  # at full speed too, parameters and diagnostics need their turn
            self._spin(0.0)
        while (pause := self._due - wall.monotonic()) > 0:
            self._spin(min(pause, 0.1))
        self._wait_until(lambda: not self._lockstep.is_ahead)

    def _wait_until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._spin(0.1)

    def _spin(self, timeout: float) -> None:
        self._spinner.spin_once(timeout)
        self._spun_at = wall.monotonic()

    def _send(self, topic: Topic, message: Any) -> None:
        self._outlets[topic].publish(message)
        self._sent[topic.name] += 1
        if self._settings.lockstep:
            self._lockstep.sent(topic.name, self._position)

    def _publish_clock(self) -> None:
        if self._timeline.now > -math.inf:
            self._clock_outlet.publish(Clock(clock=write.stamp(self._timeline.now)))
            self._clock_due = wall.monotonic() + _CLOCK_PERIOD

    def _finish(self) -> None:
        if not self._sent:
            raise InputError(
                f"{self._settings.drive}: the drive ends after {self._position:.0f} s: lower start"
            )
        self._publish_clock()
        self._wait_until(lambda: self._lockstep.is_done)
        for outlet in (*self._outlets.values(), self._clock_outlet):
            outlet.wait_for_all_acked(Duration(seconds=5))
        losses = f"; {self._lockstep.lost} did not reach fusion_node" if self._lockstep.lost else ""
        self.get_logger().info(f"published {self._sent.total()} messages{losses}")

    def _on_status(self, message: Any) -> None:
        self._lockstep.confirm({topic.name: topic.count for topic in message.received})

    def _health(self) -> Health:
        values = {"position": f"{self._position:.1f} s", "rows without a usable time": self._unstamped}
        values |= {f"sent {topic}": count for topic, count in self._sent.items()}
        if not self._has_audience():
            return Health(
                WARN, f"waiting for {'fusion_node' if self._settings.lockstep else 'a subscriber'}", values
            )
        if self._lockstep.lost:
            return Health(WARN, "messages were lost; set input.reliable on fusion_node", values)
        return Health(OK, "playing", values)


def main() -> None:
    run_node(Replay, Replay.play)


if __name__ == "__main__":
    main()
