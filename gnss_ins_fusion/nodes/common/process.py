"""The life of a node's process: its arguments, its signals and its exit code."""

import signal
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.logging import get_logger
from rclpy.node import Node
from rclpy.task import Future

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.nodes.launching.arguments import with_float_lists

AnyNode = TypeVar("AnyNode", bound=Node)
_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def run_node(make: Callable[[], AnyNode], work: Callable[[AnyNode], None] = rclpy.spin) -> None:
    """Run until `work` returns or a signal comes. Bad input gives one message and exit code 1."""
    for number in _SIGNALS:
        signal.signal(number, _interrupt)
    node = None
    try:
        _initialise()
        node = make()
        work(node)
    except KeyboardInterrupt:
        pass
    except InputError as error:
        get_logger("gnss_ins_fusion").fatal(str(error))
        sys.exit(1)
    except Exception:
        if rclpy.ok():  # else a signal has shut ROS down under a callback
            raise
    finally:
        _ignore_signals()
        if node is not None:
            node.destroy_node()
        rclpy.try_shutdown()


def spin_on_events(node: Node) -> None:
    """Spin with the events executor where there is one: it needs less CPU, and keeps the order of arrival."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        rclpy.spin(node)
        return
    executor, signalled = EventsExecutor(), Future()

    def stop(*_: Any) -> None:
        """This executor would log an interrupt in a callback as a fatal error, with its traceback."""
        _ignore_signals()
        signalled.set_result(None)

    for number in _SIGNALS:
        signal.signal(number, stop)
    executor.add_node(node)
    try:
        while rclpy.ok() and not signalled.done():  # in some builds a wait without a time-out locks up
            executor.spin_until_future_complete(Future(), 0.25)
    finally:
        executor.remove_node(node)


def every(node: Node, period: float, callback: Callable[[], None]) -> None:
    """A timer that also runs while simulated time stands still."""
    node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def _initialise() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        try:
            rclpy.init(args=with_float_lists(sys.argv, Path(scratch)))
        except RuntimeError as error:
            raise InputError(f"ROS cannot start with these arguments: {error}") from None


def _interrupt(*_: Any) -> None:
    _ignore_signals()  # Ctrl-C reaches a node twice: from the terminal, and from the launch
    raise KeyboardInterrupt


def _ignore_signals() -> None:
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)
