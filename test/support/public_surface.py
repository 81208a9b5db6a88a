"""All that the package offers in public, one name to a line. Run it to print a release's surface.txt."""

import enum
import inspect
import re
from pathlib import Path

import click

import gnss_ins_fusion
from gnss_ins_fusion.cli.main import main
from gnss_ins_fusion.devices.settings import NODES
from gnss_ins_fusion.nodes.replaying.settings import ReplaySettings
from gnss_ins_fusion.schema import walk

ROOT = Path(__file__).parents[2]
_PACKAGE = ROOT / "gnss_ins_fusion"
_TOPIC = r'"((?:imu|gnss|vehicle|wheel|baro|visual|slam|fusion|odometry)/\w+|odom|initialpose|fromLL|toLL)"'


def surface():
    return {*_python(), *_commands(main, "command"), *_parameters(), *_interfaces(), *_ros_names(), *_files()}


def _python():
    for name in gnss_ins_fusion.__all__:
        thing = getattr(gnss_ins_fusion, name)
        yield f"python {name}"
        if not (inspect.isclass(thing) and issubclass(thing, Exception | enum.Enum)):
            yield from _arguments(name, thing)
        for owner in getattr(thing, "__mro__", ()):
            if owner.__module__.startswith("gnss_ins_fusion"):
                members = {*vars(owner), *inspect.get_annotations(owner)}
                for member in (member for member in members if not member.startswith("_")):
                    yield f"python {name}.{member}"
                    if inspect.isroutine(method := getattr(thing, member, None)):
                        yield from _arguments(f"{name}.{member}", method)


def _arguments(name, function):
    """With their places, since callers may count on those."""
    return (
        f"python {name} argument {i} {one}" for i, one in enumerate(inspect.signature(function).parameters)
    )


def _commands(command, words):
    yield words
    for option in command.params:
        if isinstance(option, click.Option):
            yield from (f"{words} {flag}" for flag in option.opts)
    for name in command.list_commands(None) if isinstance(command, click.Group) else ():
        yield from _commands(command.get_command(None, name), f"{words} {name}")


def _parameters():
    nodes = {"fusion_node": gnss_ins_fusion.Settings(), "replay": ReplaySettings(), **NODES}
    return (f"parameter {node} {key}" for node, settings in nodes.items() for key, _, _ in walk(settings))


def _interfaces():
    """All fields make one line: even an added one changes the type's hash, and cuts off old subscribers."""
    for path in (*ROOT.glob("msg/*.msg"), *ROOT.glob("srv/*.srv")):
        lines = (" ".join(line.partition("#")[0].split()) for line in path.read_text().splitlines())
        entries = list(filter(None, lines))
        yield f"interface {path.name} {'; '.join(entry for entry in entries if '=' not in entry)}"
        yield from (f"interface {path.name} {constant}" for constant in entries if "=" in constant)


def _ros_names():
    """Read from the source, so that this needs no ROS."""
    programs = re.search(r"foreach\(node ([^)]*)\)", (ROOT / "CMakeLists.txt").read_text())[1].split()
    for name in programs:
        if "\ndef main(" in (_PACKAGE / "nodes" / f"{name}.py").read_text():
            yield f"node {name}"
    for path in (*_PACKAGE.glob("nodes/**/*.py"), _PACKAGE / "formats" / "messages" / "names.py"):
        yield from (f"topic {name}" for name in re.findall(_TOPIC, path.read_text()))


def _files():
    paths = (*ROOT.glob("launch/*.py"), *ROOT.glob("config/**/*.*"))
    return (f"file {path.relative_to(ROOT).as_posix()}" for path in paths)


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
