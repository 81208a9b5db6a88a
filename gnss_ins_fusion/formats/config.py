"""Settings from a YAML file and from KEY=VALUE pairs."""

import re
from collections.abc import Container, Iterable
from operator import attrgetter
from pathlib import Path
from typing import Any

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.text import quoted
from gnss_ins_fusion.schema import Option, changed, walk
from gnss_ins_fusion.settings import Settings

MAX_CONFIG_LENGTH = 1 << 18
_ROS_KEY = "ros__parameters"
_ROS_ONLY = ("use_sim_time", "qos_overrides.", "start_type_description_service")
_NODE = "fusion_node"
_OPTIONS = {key: option for key, option, _ in walk(Settings())}
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}

_Entry = tuple[str, str | list[str], int]  # dotted key, value, line


def load_settings(path: Path | None = None, assignments: Iterable[str] = ()) -> Settings:
    """The defaults, changed by a file and then by pairs such as ``nhc.enabled=false``."""
    settings = Settings()
    if path is not None:
        settings = settings.with_values(read_values(path, settings, _NODE, alone=True))
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"{quoted(assignment)} is not of the form KEY=VALUE, as in nhc.enabled=false")
        key = key.removesuffix(":")  # ROS writes KEY:=VALUE
        option = _OPTIONS.get(key)
        is_list = option is not None and option.kind is tuple and "," in text
        settings = settings.with_values(
            {key: _typed(option, text.strip("[]()").split(",") if is_list else text)}
        )
    return settings


def read_values(path: Path, defaults: Any, node: str, *, alone: bool = False) -> dict[str, Any]:
    """The checked values, by dotted key, that a file gives to a node whose settings are like `defaults`.

    A file without ``ros__parameters`` is for the filter. With `alone`, the file must be meant for this node.
    """
    options = {key: option for key, option, _ in walk(defaults)}
    values = {}
    for section in _sections_for(path, node, options, alone):
        seen = set()
        for key, value, line in section:
            try:
                if key in seen:
                    raise InputError(f"setting {key} is given twice")
                seen.add(key)
                checked = changed(defaults, {key: _typed(options.get(key), value)})
                values[key] = attrgetter(key)(checked)
            except InputError as error:
                raise InputError(f"{path}, line {line}: {error}") from None
    return values


def node_names(path: Path) -> list[str]:
    """The nodes that a ROS parameter file names, without their namespaces and without wildcards."""
    return [_base_name(name) for name in _sections(path) if not name.endswith("*")]


def _sections_for(path: Path, node: str, options: Container[str], alone: bool) -> list[list[_Entry]]:
    """Wildcards come first."""
    sections = _sections(path)
    shared = [name for name in sections if name.endswith("*")]
    named = [name for name in sections if name not in shared]
    ours = [name for name in named if _base_name(name) == node]
    if alone and not ours:  # it may have been renamed
        ours = [name for name in named if any(key in options for key, _, _ in sections[name])]
    if len(ours) > 1 or (alone and not ours + shared):
        raise InputError(f"{path}: expected the parameters of one {node}, but found {', '.join(named)}")
    if alone and not named:
        return list(sections.values())
    # What every node gets may be meant for another.
    common = [[entry for entry in sections[name] if entry[0] in options] for name in shared]
    return common + [sections[name] for name in ours]


def _sections(path: Path) -> dict[str, list[_Entry]]:
    from gnss_ins_fusion.formats.yaml_entries import read_entries  # slow to import

    entries = read_entries(path, _OPTIONS, MAX_CONFIG_LENGTH)
    if not any(_ROS_KEY in key for key, _, _ in entries):
        return {_NODE: entries}
    sections: dict[str, list[_Entry]] = {}
    for key, value, line in entries:
        node, found, rest = key.partition(_ROS_KEY)
        if not found:
            raise InputError(f"{path}, line {line}: {quoted(key)} is outside {_ROS_KEY}")
        section = sections.setdefault(node.rstrip("."), [])
        if rest and not rest[1:].startswith(_ROS_ONLY):
            section.append((rest[1:], value, line))
    return sections


def _base_name(node: str) -> str:
    return re.split("[./]", node)[-1]


def _typed(option: Option | None, text: str | list[str]) -> Any:
    """What `text` means for this setting. What does not fit stays text, for `Settings` to refuse."""
    if option is None:
        return text
    if isinstance(text, list):
        return [_number(item) for item in text]
    word = text.strip().lower()
    if option.default is None and word in ("", "~", "null", "none"):
        return None
    if option.kind is bool:
        return _BOOLEANS.get(word, text)
    if option.kind is str:
        return word if word in option.choices else text
    return _number(text)


def _number(text: str) -> float | str:
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}", text):
        return int(text, 16)
    try:
        return float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return text
