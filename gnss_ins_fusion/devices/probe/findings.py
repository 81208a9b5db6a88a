"""What a look at one bus or port gives, and how a device is timed."""

import statistics
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gnss_ins_fusion.devices.host_clock import steady
from gnss_ins_fusion.devices.supervisor import Device


class Request(NamedTuple):
    seconds: float = 3.0  # for which each device is read
    asks_vehicle: bool = False
    dbc: str = ""
    bitrate: int = 500_000


@dataclass
class Finding:
    description: str
    driver: str = ""  # as car.launch.py calls it; empty if this cannot be used
    values: dict[str, Any] = field(default_factory=dict)  # that driver's settings
    notes: list[str] = field(default_factory=list)
    has_raw_data: bool = False


def listen(device: Device, seconds: float) -> list[tuple[float, Any]]:
    """Each item with the time at which it was handed over. What had piled up before is left out."""
    device.read()
    end = steady() + seconds
    heard: list[tuple[float, Any]] = []
    while steady() < end:
        items = device.read()
        heard += ((steady(), item) for item in items)
    return heard


def rate_of(times: list[float]) -> float:
    return (len(times) - 1) / (times[-1] - times[0]) if len(times) > 1 and times[-1] > times[0] else 0.0


def timing(
    heard: list[tuple[float, Any]], kind: type[Any], times_of: Callable[[Any], Any] | None = None
) -> str:
    """The rate of one kind of item, and its median age when it is handed over."""
    ages = [
        (time, now - time)
        for now, item in heard
        if isinstance(item, kind)
        for time in (times_of(item) if times_of else [item.time])
    ]
    if not ages:
        return "no readings"
    rate, latency = rate_of([time for time, _ in ages]), statistics.median(age for _, age in ages)
    return f"{rate:.3g} Hz, {1000 * latency:.0f} ms late"
