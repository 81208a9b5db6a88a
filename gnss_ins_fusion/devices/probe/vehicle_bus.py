"""What a CAN bus carries, by listening alone."""

import os
import re
from contextlib import ExitStack
from typing import Any

from gnss_ins_fusion.devices.can_bus import Listener
from gnss_ins_fusion.devices.host_clock import steady
from gnss_ins_fusion.devices.probe.findings import Finding, Request, rate_of
from gnss_ins_fusion.formats.can_speed import CanSettings, speed_signals

SLCAN = "slcan:"
_REAR_WHEEL = re.compile(r"rear|(?<![a-z])(r[lr]|lr)(?![a-z])", re.IGNORECASE)
_NO_MOTION = re.compile(r"set|limit|cruise|target|max|lead", re.IGNORECASE)


def look_at_can(place: str, request: Request) -> list[Finding]:
    """Of the speeds in the DBC file it chooses the two rear wheels, or else the one that comes most often."""
    values: dict[str, Any] = {"device": place.removeprefix(SLCAN), "bitrate": request.bitrate}
    values |= {"interface": "slcan"} if place.startswith(SLCAN) else {}
    known = speed_signals(request.dbc) if request.dbc else {}
    times: dict[tuple[int, bool], list[float]] = {}
    with ExitStack() as resources:
        listener = Listener(CanSettings(**values), resources)
        end = steady() + request.seconds
        while steady() < end:
            if frame := listener.receive():
                times.setdefault(frame[1], []).append(frame[0])
    if not times:
        return [Finding("a silent CAN bus: check the ignition and the bit rate", notes=listener.doubts)]
    load = sum(map(len, times.values())) / request.seconds
    bus = f"CAN bus with {len(times)} ids, {load:.0f} frames a second"
    rates = {name: rate_of(times[frame]) for name, frame in known.items() if frame in times}
    rates = {name: rate for name, rate in rates.items() if not _NO_MOTION.search(name.partition(".")[2])}
    if not rates:
        advice = "no speed of the DBC file is on it" if request.dbc else "give --dbc to find the speed"
        return [Finding(bus, notes=[*listener.doubts, advice])]
    ranked = sorted(rates, key=rates.__getitem__, reverse=True)
    rear = [name for name in ranked if _REAR_WHEEL.search(name.partition(".")[2])]
    chosen = rear if len(rear) == 2 else ranked[:1]
    notes = [*listener.doubts, "set reverse, as GEAR=R, if that speed has no sign"]
    notes += (
        [f"other speeds: {', '.join(others[:8])}"]
        if (others := [n for n in ranked if n not in chosen])
        else []
    )
    values |= {"dbc": os.path.abspath(request.dbc), "speed": ",".join(chosen)}
    return [Finding(f"{bus}: {' and '.join(chosen)} at {rates[chosen[-1]]:.3g} Hz", "can", values, notes)]
