"""Which nodes a launch starts, and with what. Launch files, demo and tests share it; it needs no ROS."""

import json
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.config import load_settings
from gnss_ins_fusion.nodes.replaying.settings import ReplaySettings
from gnss_ins_fusion.schema import changed, walk
from gnss_ins_fusion.settings import Settings

PACKAGE = "gnss_ins_fusion"
_NAMESPACE = re.compile(r"/?([A-Za-z_]\w*(/[A-Za-z_]\w*)*)?", re.ASCII)


class Argument(NamedTuple):
    default: str | None  # None if it must be given
    description: str


_REPLAY_OPTIONS = {key: option for key, option, _ in walk(ReplaySettings())}
_NUMBERS = ("rate", "start", "duration")
FUSION_ARGUMENTS = {
    "config": Argument("", "Settings as YAML, or a ROS parameter file."),
    "mode": Argument("", "lc, tc or auto, over the mode in config."),
    "namespace": Argument("", "The namespace of the nodes and their topics."),
}
REPLAY_ARGUMENTS = {
    "drive": Argument("", _REPLAY_OPTIONS["drive"].description),
    "bag": Argument("", "Another name for drive."),
    "topics": Argument("", _REPLAY_OPTIONS["topics"].description),
    **{
        key: Argument(f"{_REPLAY_OPTIONS[key].default:g}", _REPLAY_OPTIONS[key].description)
        for key in _NUMBERS
    },
    **FUSION_ARGUMENTS,
}


class Command(NamedTuple):
    """A program that runs beside the nodes. Its end does not end the launch."""

    words: list[str]
    successor: Callable[[], "Command"] | None = None  # for one that must not stop; made when it has


class NodePlan(NamedTuple):
    executable: str
    namespace: str
    parameters: dict[str, Any]
    respawn: bool = False  # if not, its end ends the launch

    def ros_arguments(self) -> list[str]:
        """What follows --ros-args."""
        return ["-r", f"__ns:=/{self.namespace.lstrip('/')}", *self.parameter_arguments()]

    def parameter_arguments(self) -> list[str]:
        """The values are JSON, so that no text is taken for a number or a list."""
        words = []
        for key, value in self.parameters.items():
            words += ["-p", f"{key}:={json.dumps(value, ensure_ascii=False)}"]
        return words


def nested_namespace(pushed: str, given: str) -> str:
    """The argument `namespace` inside a launch file's PushRosNamespace.

    Launch files like Nav2's push their own argument of that name, which an included one inherits: that is
    one namespace, not two.
    """
    pushed = pushed.rstrip("/")
    if given.startswith("/") or not pushed:
        return given
    return pushed if not given or f"/{pushed}".endswith(f"/{given}") else f"{pushed}/{given}"


def truth_of(name: str, text: str) -> bool:
    if text.lower() not in ("true", "false", "1", "0"):
        raise InputError(f"{name} must be true or false, not {text!r}")
    return text.lower() in ("true", "1")


def fusion_plan(settings: Settings, namespace: str, **parameters: Any) -> NodePlan:
    """Raises `InputError`."""
    if not _NAMESPACE.fullmatch(namespace):
        raise InputError(
            f"the namespace must be names of letters, digits and _ between slashes, not {namespace!r}"
        )
    defaults = Settings().as_dict()
    values = {key: value for key, value in settings.as_dict().items() if value != defaults[key]}
    return NodePlan("fusion_node", namespace, values | parameters)


def plan_fusion(arguments: Mapping[str, str], **parameters: Any) -> NodePlan:
    """From the texts of `FUSION_ARGUMENTS`. Raises `InputError`."""
    config, mode, namespace = (arguments.get(name, "") for name in ("config", "mode", "namespace"))
    settings = load_settings(Path(config).expanduser() if config else None, [f"mode={mode}"] if mode else [])
    return fusion_plan(settings, namespace, **parameters)


def plan_replay(arguments: Mapping[str, str]) -> tuple[NodePlan, NodePlan]:
    """fusion_node and replay, from the texts of `REPLAY_ARGUMENTS`. Raises `InputError`."""
    fusion = plan_fusion(arguments, **{"use_sim_time": True, "input.reliable": True})
    paths = [os.path.expanduser(path) for name in ("drive", "bag") if (path := arguments.get(name))]
    if len(paths) != 1:
        raise InputError("give either drive:=FOLDER or bag:=BAG")
    if not os.path.exists(paths[0]):
        raise InputError(f"{paths[0]}: there is no such drive")
    values: dict[str, Any] = {key: _number(key, arguments[key]) for key in _NUMBERS if key in arguments}
    values["drive"] = os.path.abspath(paths[0])
    texts = {"topics": arguments.get("topics"), "base_link": fusion.parameters.get("frames.base_link")}
    values |= {key: text for key, text in texts.items() if text}
    changed(ReplaySettings(), values)
    return fusion, NodePlan("replay", fusion.namespace, values)


def _number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{name} must be a number, not {text!r}") from None
