"""Message types for rosbags: the standard ones, those of ublox_msgs and gps_msgs, and the project's own."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.bags.salvage import Channel
from gnss_ins_fusion.formats.messages import gps_fix, ublox

PACKAGE = "gnss_ins_fusion"
_DEFINING = (
    PACKAGE,
    "builtin_interfaces",
    "std_msgs",
    "geometry_msgs",
    "sensor_msgs",
    "nav_msgs",
    "tf2_msgs",
)


@functools.cache
def known_types() -> Any:
    """A rosbags Typestore. Bags of Humble and before need it, since they hold no definitions."""
    store = get_typestore(Stores.ROS2_JAZZY)
    texts = {f"{PACKAGE}/msg/{path.stem}": path.read_text("utf-8") for path in _own_definitions()}
    texts |= {f"ublox_msgs/msg/{name}": ublox.definition(name) for name in ublox.FIELDS}
    texts |= gps_fix.DEFINITIONS
    types: dict[str, Any] = {}
    for name, text in texts.items():
        types |= get_types_from_msg(text, name)
    store.register(types)
    return store


def _own_definitions() -> list[Path]:
    """msg/ of the checkout, or the copy that pip and colcon put in share/ under their prefix."""
    above = Path(__file__).parents[3]
    for folder in (
        above / "msg",
        *(prefix / "share" / PACKAGE / "msg" for prefix in (above, *above.parents)),
    ):
        if (folder / "GnssSolution.msg").exists():
            return sorted(folder.glob("*.msg"))
    raise InputError(f"the installation lacks share/{PACKAGE}/msg; install {PACKAGE} again")


@functools.lru_cache(maxsize=64)
def deserialiser(channel: Channel) -> Callable[[bytes], Any]:
    """By the bag's own definition where it has one. Raises `TypesysError` if that is faulty."""
    if channel.definition:
        store = get_typestore(Stores.EMPTY)
        store.register(get_types_from_msg(channel.definition, channel.type))
    else:
        store = known_types()
    deserialise = store.deserialize_ros1 if channel.ros1 else store.deserialize_cdr
    return lambda data: deserialise(data, channel.type)


class Constructors:
    """The message classes by their short names, with defaults as in rclpy. For `writers.Writer`."""

    def __getattr__(self, short_name: str) -> Callable[..., Any]:
        names = (f"{package}/msg/{short_name}" for package in _DEFINING)
        constructor = _constructor(next(name for name in names if name in known_types().types))
        setattr(self, short_name, constructor)
        return constructor


def _constructor(name: str) -> Callable[..., Any]:
    kind = known_types().types[name]
    defaults = [(field, _default(*node)) for field, node in known_types().fielddefs[name][1]]
    return lambda **given: kind(*[given[field] if field in given else make() for field, make in defaults])


def _default(node_type: Any, details: Any) -> Callable[[], Any]:
    if node_type.name == "NAME":
        return _constructor(details)
    if node_type.name == "BASE":
        return {"string": str, "bool": bool, "float32": float, "float64": float}.get(details[0], int)
    (element_type, element), length = details
    if element_type.name == "NAME" or element[0] == "string":
        return list
    return functools.partial(np.zeros, length if node_type.name == "ARRAY" else 0, element[0])
