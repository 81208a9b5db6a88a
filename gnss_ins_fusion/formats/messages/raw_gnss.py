"""The messages of raw observations and broadcast ephemerides, which lose nothing."""

import dataclasses
import math
from typing import Any

import numpy as np

from gnss_ins_fusion.formats.messages.readers import BadMessage
from gnss_ins_fusion.formats.messages.stamps import time_of
from gnss_ins_fusion.gnss.ephemeris import Broadcast, GlonassEphemeris, KeplerEphemeris, Klobuchar
from gnss_ins_fusion.gnss.observations import SIGNAL, Observations
from gnss_ins_fusion.gnss.signals import (
    SYSTEM_LETTERS,
    parse_satellite,
    signal_code,
)
from gnss_ins_fusion.gps_time import from_week

MAX_SIGNALS = 1000  # in one epoch; the largest receivers track some 300
MEASURED = ("frequency", "pseudorange", "phase", "doppler", "cn0", "lost_lock", "half_cycle")
BROADCAST_LISTS: dict[str, Any] = {
    "kepler": KeplerEphemeris,
    "glonass": GlonassEphemeris,
    "ionosphere": Klobuchar,
}
REPEAT_PERIOD = 10.0  # s; a bag that is played from an offset has missed the earlier messages
_ISSUES_KEPT = 2  # the newest ephemeris of a satellite may not be valid yet


def read_observations(message: Any) -> Observations:
    if len(message.signals) > MAX_SIGNALS:
        raise BadMessage(f"more than {MAX_SIGNALS} signals")
    rows = [
        (_satellite(signal.satellite), _code(signal.code), *(getattr(signal, name) for name in MEASURED))
        for signal in message.signals
    ]
    return Observations(
        time_of(message.header.stamp),
        from_week(message.gps_week, message.gps_tow),
        np.array(rows, SIGNAL),
        np.array(message.station_position) if message.has_station_position else None,
    )


def read_base_observations(message: Any) -> Observations:
    if not message.has_station_position:
        raise BadMessage("no station position")
    return read_observations(message)


def read_ephemerides(message: Any) -> list[Broadcast]:
    return [
        _read_broadcast(item, kind)
        for name, kind in BROADCAST_LISTS.items()
        for item in getattr(message, name)
    ]


def content(broadcast: Broadcast) -> Broadcast:
    """What is the same each time that a satellite repeats a broadcast."""
    return dataclasses.replace(broadcast, sent_time=0.0)


class CurrentBroadcasts:
    """The set that a publisher of ephemerides sends: the newest of each satellite, and all not yet sent."""

    def __init__(self) -> None:
        self._issues: dict[tuple, list[Broadcast]] = {}
        self.changed = False
        self._due_at = math.nan  # the time at which the set was last due

    def add(self, broadcast: Broadcast) -> None:
        source = (getattr(broadcast, name, None) for name in ("system", "satellite", "message"))
        issues = self._issues.setdefault(tuple(source), [])
        if not issues or content(issues[-1]) != content(broadcast):
            issues.append(broadcast)
            self.changed = True

    def is_due(self, time: float) -> bool:
        """Whether to `take` and send the set now, because it has changed or must be repeated."""
        if due := self.changed or abs(time - self._due_at) >= REPEAT_PERIOD:
            self._due_at = time
        return due

    def take(self) -> list[Broadcast]:
        current = [broadcast for issues in self._issues.values() for broadcast in issues]
        for issues in self._issues.values():
            del issues[:-_ISSUES_KEPT]
        self.changed = False
        return current


def _read_broadcast(message: Any, kind: Any) -> Broadcast:
    values = {field.name: getattr(message, field.name) for field in dataclasses.fields(kind)}
    if "satellite" in values:
        values["satellite"] = _satellite(values["satellite"])
    elif values["system"] in list(SYSTEM_LETTERS):
        values["system"] = SYSTEM_LETTERS.index(values["system"])
    else:
        raise BadMessage("unknown system")
    return kind(**values)


def _satellite(name: str) -> int:
    try:
        return parse_satellite(name)
    except ValueError:
        raise BadMessage("unknown satellite") from None


def _code(name: str) -> int:
    if len(name) != 2 or not name.isascii():
        raise BadMessage("unknown signal code")
    return signal_code(name)
