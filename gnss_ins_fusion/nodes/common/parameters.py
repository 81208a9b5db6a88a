"""A node's settings as ROS parameters."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.node import Node

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.schema import Option, changed, walk

Section = TypeVar("Section")
_OF_ROS_ITSELF = ("use_sim_time", "qos_overrides.", "start_type_description_service")


class Parameters(Generic[Section]):
    """Declares every option of a dataclass of settings, and keeps `settings` current.

    Raises `InputError` if the node was started with a key or a value that does not fit.
    """

    def __init__(self, node: Node, defaults: Section, on_change: Callable[[], None] = lambda: None) -> None:
        # rclpy has no public way to see overrides that are not declared, which is what a misspelt one is.
        given = {
            key: None if parameter.value == "null" else parameter.value  # as `ros2 param dump` writes unset
            for key, parameter in node._parameter_overrides.items()
            if not key.startswith(_OF_ROS_ITSELF)
        }
        self.settings = changed(defaults, given)
        self.given = {key for key, value in given.items() if value is not None}
        self.on_sim_time = bool(node.get_parameter("use_sim_time").value)
        self._on_change = on_change
        for key, option, value in walk(self.settings):
            plain: Any = list(value) if isinstance(value, tuple) else value
            node.declare_parameter(key, plain, _descriptor(option), ignore_override=True)
        node.add_on_set_parameters_callback(self._set)

    def _set(self, parameters: list[Any]) -> SetParametersResult:
        values = {item.name: item.value for item in parameters if not item.name.startswith(_OF_ROS_ITSELF)}
        try:
            self.settings = changed(self.settings, values)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        for item in parameters:
            if item.name == "use_sim_time":
                self.on_sim_time = bool(item.value)
        if values:
            self._on_change()
        return SetParametersResult(successful=True)


def _descriptor(option: Option) -> ParameterDescriptor:
    rules = []
    if option.kind is tuple:
        rules.append("Three numbers.")
    if option.choices:
        rules.append(f"One of {', '.join(option.choices)}.")
    if not option.live:
        rules.append("Read when the node starts.")
    descriptor = ParameterDescriptor(
        description=option.description,
        additional_constraints=" ".join(rules),
        read_only=not option.live,
        dynamic_typing=option.default is None or (option.kind is float and option.live),  # 2 may mean 2.0
    )
    if option.limits:
        low, high = option.limits
        if option.kind is int:
            descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
        else:
            descriptor.floating_point_range = [
                FloatingPointRange(from_value=float(low), to_value=float(high))
            ]
    return descriptor
