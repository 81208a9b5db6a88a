"""The buses and ports that there are, and which look serves each."""

import os
import re
import termios
from collections.abc import Callable
from pathlib import Path

from gnss_ins_fusion.devices import iio
from gnss_ins_fusion.devices.bus import is_spi
from gnss_ins_fusion.devices.probe.boards import look_at_bus, look_at_iio
from gnss_ins_fusion.devices.probe.findings import Finding, Request
from gnss_ins_fusion.devices.probe.ports import look_at_port
from gnss_ins_fusion.devices.probe.vehicle_bus import SLCAN, look_at_can
from gnss_ins_fusion.devices.supervisor import DeviceError, explain
from gnss_ins_fusion.errors import InputError

DEV, NETWORK = Path("/dev"), Path("/sys/class/net")
_CAN_LINK = "280"  # ARPHRD_CAN
_PATTERNS = ("i2c-*", "spidev*", "serial/by-id/*", "ttyACM*", "ttyUSB*", "serial0", "ttyAMA0", "rfcomm*")


def candidates() -> list[str]:
    """Only lists names, and opens nothing. A port has the name that lasts, where there is one."""
    paths: dict[Path, Path] = {}
    for pattern in _PATTERNS:
        for path in sorted(DEV.glob(pattern)):
            paths.setdefault(path.resolve(), path)
    links = [
        kind.parent.name for kind in sorted(NETWORK.glob("*/type")) if kind.read_text().strip() == _CAN_LINK
    ]
    return [*map(str, paths.values()), *["iio"] * any(iio.SYSFS.glob("iio:device*")), *links]


def look_at(place: str, request: Request) -> list[Finding]:
    """What goes wrong is a finding too."""
    look: Callable[[str, Request], list[Finding]]
    if place == "iio":
        look = look_at_iio
    elif place.startswith(SLCAN):
        look, place = look_at_can, SLCAN + os.path.abspath(place.removeprefix(SLCAN))
    elif "/" not in place and not os.path.exists(place):
        look = look_at_can
    elif is_spi(place) or re.fullmatch(r"i2c-\d+", Path(place).resolve().name):
        look, place = look_at_bus, os.path.abspath(place)
    else:
        look, place = look_at_port, place if "://" in place else os.path.abspath(place)
    try:
        return look(place, request) or [Finding("nothing that is known")]
    except (DeviceError, InputError, OSError, termios.error) as error:
        return [Finding(explain(error, place.removeprefix(SLCAN)))]
