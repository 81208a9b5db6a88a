"""Print docs/parameters.md from the settings. This module needs no ROS."""

import itertools
import json
from collections.abc import Iterable, Iterator
from typing import Any

from gnss_ins_fusion.devices.settings import LAUNCH, NODES, CarSettings
from gnss_ins_fusion.nodes.replaying.settings import ReplaySettings
from gnss_ins_fusion.schema import Option, walk
from gnss_ins_fusion.settings import Settings

COMMAND = "python3 -m gnss_ins_fusion.nodes.reference > docs/parameters.md"
_KINDS = {bool: "true, false", int: "whole number", float: "number", str: "text", tuple: "three numbers"}
_INTRODUCTION = f"""\
# Parameters

The settings of `fusion_node` are also those of `gnss-ins-fusion run`, and one YAML file serves both:

```yaml
mode: tc
imu:
  position: [1.1, 0, 0.4]
nhc.enabled: false
```

Give it as `--config FILE` or, to a launch file, as `config:=FILE`; both also read a ROS parameter file.
One setting is `--set KEY=VALUE` to a command and `--ros-args -p KEY:=VALUE` to a node. An unknown key or a
value out of range is an error. A *live* setting can be changed with `ros2 param set` while the node runs.

This page is generated: `{COMMAND}`.
"""


def page() -> str:
    lines = [_INTRODUCTION, "## fusion_node\n"]
    for section, entries in itertools.groupby(walk(Settings()), lambda entry: entry[0].rpartition(".")[0]):
        lines += [f"### {section}\n"] * bool(section) + list(_table(entries))
    for node, settings in {"replay": ReplaySettings(), LAUNCH: CarSettings(), **NODES}.items():
        lines += [f"## {node}\n", *_table(walk(settings))]
    return "\n".join(lines)


def _table(entries: Iterable[tuple[str, Option, Any]]) -> Iterator[str]:
    yield "| Key | Default | Values | Live | Meaning |\n|---|---|---|---|---|"
    for key, option, value in entries:
        default = "unset" if value is None else f"`{json.dumps(value)}`"
        cells = (f"`{key}`", default, _values(option), "yes" * option.live, option.description)
        yield "| " + " | ".join(cell.replace("|", "\\|").replace("<", "\\<") for cell in cells) + " |"
    yield ""


def _values(option: Option) -> str:
    if option.choices:
        return ", ".join(f"`{choice}`" for choice in option.choices)
    return _KINDS[option.kind] + (", {:g} to {:g}".format(*option.limits) if option.limits else "")


if __name__ == "__main__":
    print(page(), end="")
