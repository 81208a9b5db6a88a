"""What car.launch.py starts. The devices demo starts the same."""

import contextlib
import datetime as dt
import difflib
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import PackageNotFoundError, get_package_share_directory

from gnss_ins_fusion.devices.can_bus import python_can
from gnss_ins_fusion.devices.receiver import receiver as gnss
from gnss_ins_fusion.devices.settings import DRIVERS, LAUNCH, NODES, CarSettings
from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.can_speed import SpeedDecoder
from gnss_ins_fusion.formats.config import MAX_CONFIG_LENGTH, node_names, read_values
from gnss_ins_fusion.formats.messages import names
from gnss_ins_fusion.formats.text import read_text
from gnss_ins_fusion.nodes.launching.plans import (
    FUSION_ARGUMENTS,
    PACKAGE,
    Argument,
    Command,
    NodePlan,
    fusion_plan,
    truth_of,
)
from gnss_ins_fusion.schema import changed, flatten
from gnss_ins_fusion.settings import Settings

CAR_ARGUMENTS = {
    "rig": Argument("", "A preset of config/rigs, such as navio2_m8t. What config sets goes over it."),
    **FUSION_ARGUMENTS,
    "drivers": Argument(
        "", f"Which to start, of {', '.join(DRIVERS)}; or none. If empty, the rig's, or imu,gnss,obd,baro."
    ),
    "use_sim_time": Argument("", "Follow /clock, over what config says. Only drivers that are named start."),
    "record": Argument("", "A folder in which each start records a new bag."),
    "rviz": Argument("false", "Open RViz."),
}
_RECORDED = (
    names.IMU, names.MAGNETIC_FIELD, "imu/temperature", names.SOLUTION, names.FIX, names.VELOCITY,
    names.HEADING, names.OBSERVATIONS, names.BASE_OBSERVATIONS, names.EPHEMERIDES, "gnss/time_reference",
    names.SPEED, names.WHEEL_ODOMETRY, names.PRESSURE, names.ORIENTATION, names.VISUAL_ODOMETRY,
    names.MAP_POSE, names.INITIAL_POSE, "fusion/fix", "fusion/status",
)  # fmt: skip


def plan_car(given: Mapping[str, str]) -> list[NodePlan | Command]:
    """From the texts of `CAR_ARGUMENTS`; fusion_node comes first. Raises `InputError`."""
    arguments = {name: given.get(name, default or "") for name, (default, _) in CAR_ARGUMENTS.items()}
    files = _files(arguments["rig"], arguments["config"])
    mode = {"mode": arguments["mode"]} if arguments["mode"] else {}
    settings = Settings().with_values(_values(files, Settings(), "fusion_node") | mode)
    clock = {"use_sim_time": True} if _uses_sim_time(arguments["use_sim_time"], files) else {}
    fusion = fusion_plan(settings, arguments["namespace"], **clock)

    usual = "none" if clock else changed(CarSettings(), _values(files, CarSettings(), LAUNCH)).drivers
    drivers = {node: _values(files, NODES[node], node) for node in _chosen(arguments["drivers"] or usual)}
    _check(drivers)
    _add_mounting(settings, drivers)
    plans: list[NodePlan | Command] = [fusion]
    for node, values in drivers.items():
        plans.append(NodePlan(node, fusion.namespace, values | clock, respawn=True))

    prefix = "".join(f"/{part}" for part in fusion.namespace.split("/") if part)
    if arguments["record"]:
        _need("ros2bag", "record")
        plans.append(_recorder(Path(arguments["record"]).expanduser(), prefix, bool(clock)))
    if truth_of("rviz", arguments["rviz"]):
        _need("rviz2", "rviz")
        view = ["-d", str(_config_folder() / "fusion.rviz"), "-f", settings.frames.map, "--ros-args"]
        view += ["-p", "use_sim_time:=true"] * bool(clock)
        plans.append(Command(["rviz2", *view, "-r", f"__ns:={prefix or '/'}"]))
    return plans


def _config_folder() -> Path:
    return Path(get_package_share_directory(PACKAGE), "config")


def _files(rig: str, config: str) -> list[Path]:
    presets = {path.stem: path for path in sorted(_config_folder().glob("rigs/*.yaml"))}
    if rig and rig not in presets:
        raise InputError(f"rig must be one of {', '.join(presets)}, not {rig!r}")
    files = [presets[rig]] if rig else []
    if config:
        files.append(Path(config).expanduser())
        ours = ["fusion_node", LAUNCH, *DRIVERS.values()]
        for name in set(node_names(files[-1])) - set(ours):  # the file may also serve other packages' nodes
            for meant in difflib.get_close_matches(name, ours, n=1, cutoff=0.88):
                raise InputError(f"{config}: there is no node {name!r}; did you mean {meant!r}?")
    return files


def _values(files: Iterable[Path], defaults: Any, node: str) -> dict[str, Any]:
    return {key: value for path in files for key, value in read_values(path, defaults, node).items()}


def _chosen(text: str) -> list[str]:
    words = [word for word in text.replace(",", " ").split() if word != "none"]
    if unknown := [word for word in words if word not in DRIVERS]:
        raise InputError(f"drivers must be among {', '.join(DRIVERS)}, not {unknown[0]!r}")
    if {"gnss", "ublox"} <= set(words):
        raise InputError("drivers gnss and ublox publish the same topics: choose one")
    return [DRIVERS[word] for word in words]


def _uses_sim_time(argument: str, files: Iterable[Path]) -> bool:
    """The files, which have been checked, may say so for fusion_node or for all nodes."""
    said = "false"
    for path in files:
        with contextlib.suppress(yaml.YAMLError):
            for key, value in flatten(yaml.safe_load(read_text(path, MAX_CONFIG_LENGTH)) or {}):
                if key.endswith(
                    tuple(f"{node}.ros__parameters.use_sim_time" for node in ("*", "fusion_node"))
                ):
                    said = str(value)
    return truth_of("use_sim_time", argument or said)


def _check(drivers: Mapping[str, Mapping[str, Any]]) -> None:
    receiver = changed(NODES["gnss_driver"], drivers.get("gnss_driver", {}))
    gnss.check(receiver)
    if receiver.sensors.imu and "imu_driver" in drivers:
        raise InputError("driver imu and the receiver's sensors.imu publish the same topic: choose one")
    if receiver.sensors.wheels + ("can_bridge" in drivers) + ("obd_bridge" in drivers) > 1:
        raise InputError(
            "drivers obd and can, and the receiver's sensors.wheels, each give the speed: choose one"
        )
    if "can_bridge" in drivers:
        python_can()
        SpeedDecoder(changed(NODES["can_bridge"], drivers["can_bridge"]))


def _add_mounting(settings: Settings, drivers: dict[str, dict[str, Any]]) -> None:
    """If the settings place a sensor, a driver publishes that; only where none can does `mounting` start."""
    values: dict[str, Any] = {}
    receiver = drivers.get("gnss_driver") or drivers.get("ublox_bridge", {})
    if settings.imu.rotation_deg is not None:
        own_frame = receiver.get("sensors.frame_id", names.IMU_FRAME)
        values["imu_frame"] = drivers.get("imu_driver", {}).get("frame_id", own_frame)
        values |= {"imu_position": settings.imu.position, "imu_rotation_deg": settings.imu.rotation_deg}
    if settings.gnss.antenna_position is not None:
        values["antenna_frame"] = receiver.get("frame_id", names.ANTENNA_FRAME)
        values["antenna_position"] = settings.gnss.antenna_position
    if not values:
        return
    values["base_link"] = settings.frames.base_link
    if host := next((node for node in ("imu_driver", "gnss_driver") if node in drivers), None):
        drivers[host] |= {f"mounting.{key}": value for key, value in values.items()}
    else:
        drivers["mounting"] = values


def _recorder(folder: Path, prefix: str, uses_sim_time: bool) -> Command:
    """Humble lacks --topics, and the newest ROS takes no topics without it; all take --regex."""
    name = f"{dt.datetime.now():%Y-%m-%d_%H-%M-%S}"
    while (folder / name).exists():  # a host without a real-time clock may start twice at the same time
        name += "+"
    topics = f"^({prefix}/({'|'.join(_RECORDED)})|/tf_static|/diagnostics)$"
    words = ["ros2", "bag", "record", "--output", str(folder.absolute() / name), "--regex", topics]
    return Command(
        words + ["--use-sim-time"] * uses_sim_time, partial(_recorder, folder, prefix, uses_sim_time)
    )


def _need(package: str, argument: str) -> None:
    try:
        get_package_share_directory(package)
    except PackageNotFoundError:
        raise InputError(
            f"{argument} needs the package {package}: install ros-$ROS_DISTRO-{package}"
        ) from None
