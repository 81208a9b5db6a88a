"""Turn the plans of `launching` into a description for ``ros2 launch``."""

import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown, TimerAction
from launch.launch_description import LaunchDescription
from launch.logging import get_logger
from launch_ros.actions import Node

from gnss_ins_fusion.nodes.launching.plans import PACKAGE, Argument, Command, NodePlan, nested_namespace

_RESPAWN_DELAY = 2.0  # s
_LONGEST_DELAY = 120.0  # s, to which that grows for a program that keeps stopping, as on a full disk


def describe(
    arguments: Mapping[str, Argument], plan: Callable[[Mapping[str, str]], Iterable[NodePlan | Command]]
) -> LaunchDescription:
    """Declare `arguments`, and start what `plan` makes of them."""

    def start(context: Any) -> list[ExecuteProcess]:
        texts = {name: context.launch_configurations[name] for name in arguments}
        pushed = context.launch_configurations.get("ros_namespace") or ""
        return list(map(_action, plan(texts | {"namespace": nested_namespace(pushed, texts["namespace"])})))

    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=start)])


def _action(plan: NodePlan | Command) -> ExecuteProcess:
    if isinstance(plan, Command):
        return _program(plan, _RESPAWN_DELAY)
    at_end: dict[str, Any] = {"on_exit": _on_exit}
    if plan.respawn:
        at_end = {"respawn": True, "respawn_delay": _RESPAWN_DELAY}
    return Node(
        package=PACKAGE,
        executable=plan.executable,
        namespace=f"/{plan.namespace.lstrip('/')}",
        ros_arguments=plan.parameter_arguments(),
        output="screen",
        **at_end,
    )


def _program(command: Command, delay: float) -> ExecuteProcess:
    started = time.monotonic()

    def on_exit(event: Any, context: Any) -> list[TimerAction]:
        if context.is_shutdown or (successor := command.successor) is None:
            return []
        pause = _RESPAWN_DELAY if time.monotonic() - started > _LONGEST_DELAY else delay
        get_logger(PACKAGE).error(
            f"'{' '.join(command.words[:3])}' has stopped with code {event.returncode},"
            f" and is started again in {pause:g} s"
        )
        again = OpaqueFunction(function=lambda _: [_program(successor(), min(2 * pause, _LONGEST_DELAY))])
        return [TimerAction(period=pause, actions=[again])]

    return ExecuteProcess(cmd=command.words, output="screen", on_exit=on_exit)


def _on_exit(event: Any, context: Any) -> list[Shutdown]:
    if context.is_shutdown:
        return []
    if event.returncode:
        raise RuntimeError(f"{event.process_name} failed")  # the only way to give the launch an exit code
    return [Shutdown(reason=f"{event.process_name} has finished")]
