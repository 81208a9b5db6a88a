"""The vehicle's speed from frames of its CAN bus, by a DBC file."""

import contextlib
import difflib
import math
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.libraries import library
from gnss_ins_fusion.formats.text import quoted, read_text
from gnss_ins_fusion.measurements import Speed
from gnss_ins_fusion.schema import option

_UNITS = {"km/h": 1 / 3.6, "mph": 0.44704, "m/s": 1.0}
_SPELLINGS = dict.fromkeys(("kph", "kmh", "kmph", "km/hr"), "km/h") | {"mps": "m/s", "m/sec": "m/s"}
_SPELLINGS |= {"unit_kilometerperhour": "km/h", "unit_meterpersecon": "m/s"}
_MESSAGE = re.compile(r"^[ \t]*BO_ +(\d{1,10})( .*(?:\s*\n[ \t]*SG_ .*)*)", re.MULTILINE)
_EXTRA = re.compile(r"^[ \t]*(VAL_|SIG_VALTYPE_|SG_MUL_VAL_) +(\d{1,10})( [^;]{0,9999};)", re.MULTILINE)
_LONGEST_DBC = 1 << 24  # characters
_FRESH, _FRESH_DIRECTION = 0.25, 2.5  # s for which a value holds; a gear is sent seldom
_FASTEST = 120.0  # m/s


@dataclass(frozen=True)
class CanSettings:
    device: str = option("can0", "A network interface or, for slcan, a serial port.")
    interface: str = option("socketcan", "How the adapter is reached.", choices=("socketcan", "slcan"))
    bitrate: int = option(
        500_000, "Of the bus, for slcan; 'ip link' sets it for socketcan.", limits=(1e4, 1e6)
    )
    dbc: str = option("", "The DBC file that describes the vehicle's frames.")
    speed: str = option(
        "", "SIGNAL or MESSAGE.SIGNAL; or several, such as both rear wheels, with commas between."
    )
    unit: str = option("auto", "Of the speed; auto is the DBC file's.", choices=("auto", *_UNITS))
    reverse: str = option(
        "", "SIGNAL=VALUE that means reversing, as GEAR=R, if the speed has no sign itself."
    )
    max_rate: float = option(20.0, "The most speeds a second.", limits=(1, 100))


class _Source(NamedTuple):
    message: Any  # cantools's
    signal: Any

    @property
    def frame(self) -> tuple[int, bool]:
        return self.message.frame_id, self.message.is_extended_frame


class SpeedDecoder:
    """Raises `InputError` for settings that do not fit the DBC file. Bad frames are counted."""

    def __init__(self, settings: CanSettings) -> None:
        self._path = Path(os.path.expanduser(settings.dbc))
        if not settings.dbc:
            raise InputError("setting dbc must name the DBC file of the vehicle")
        self._cantools = library("cantools", "a speed from CAN")
        self._known = _read_dbc(self._path)
        self._wheels = [self._find("speed", name) for name in settings.speed.split(",")]
        self._factors = [self._factor(source, settings.unit) for source in self._wheels]
        self._direction: _Source | None = None
        if settings.reverse:
            self._direction, self._backward = self._read_reverse(settings.reverse)
        self.signed = self._direction is not None or all(_can_be_negative(s.signal) for s in self._wheels)
        self._sources = [*self._wheels, *filter(None, [self._direction])]
        self.frames = {source.frame for source in self._sources}  # id, and whether it has 29 bits
        self.bad_frames = 0
        self._period, self._given = 1 / settings.max_rate, -math.inf
        self._newest = dict.fromkeys(self.frames, (-math.inf, b""))

    def read(self, time: float, frame: tuple[int, bool], data: bytes) -> list[Speed]:
        """A speed is made when the frame of the last signal in `speed` comes."""
        if frame not in self.frames:
            return []
        if self._holds_ours(frame, data):
            self._newest[frame] = time, data
            if frame == self._wheels[-1].frame and not 0 <= time - self._given < 0.95 * self._period:
                return self._speed(time)
        return []

    def _holds_ours(self, frame: tuple[int, bool], data: bytes) -> bool:
        """Of a multiplexed message, only some frames do."""
        hidden = (
            source for source in self._sources if source.frame == frame and source.signal.multiplexer_ids
        )
        return all(self._decoded(source, data) is not None for source in hidden)

    def _speed(self, time: float) -> list[Speed]:
        speeds = []
        for source, factor in zip(self._wheels, self._factors, strict=True):
            count, signal = self._count(source, time, _FRESH), source.signal
            if count is None or _is_no_value(signal, count):
                return []
            speeds.append((count * signal.scale + signal.offset) * factor)
        speed = sum(speeds) / len(speeds)
        if self._direction is not None:
            if (direction := self._count(self._direction, time, _FRESH_DIRECTION)) is None:
                return []
            speed = -abs(speed) if direction == self._backward else abs(speed)
        self._given = time
        return [Speed(time, speed + 0.0, signed=self.signed)] if abs(speed) < _FASTEST else []

    def _count(self, source: _Source, now: float, fresh: float) -> float | None:
        time, data = self._newest[source.frame]
        return self._decoded(source, data) if abs(now - time) < fresh else None

    def _decoded(self, source: _Source, data: bytes) -> float | None:
        try:
            return source.message.decode(data, decode_choices=False, scaling=False).get(source.signal.name)
        except (self._cantools.database.DecodeError, ValueError):
            self.bad_frames += 1
            return None

    def _find(self, key: str, name: str) -> _Source:
        name = name.strip()
        found = [
            known for known in self._known if name.lower() in (known.lower(), known.lower().partition(".")[2])
        ]
        if len(found) == 1:
            return self._known[found[0]]
        if found:
            raise InputError(f"setting {key}: {name} is in several messages; choose {' or '.join(found[:8])}")
        short = {known.partition(".")[2].lower(): known for known in self._known}
        near = [short[one] for one in difflib.get_close_matches(name.rpartition(".")[2].lower(), short)]
        speeds = [
            known for known, source in self._known.items() if key == "speed" and _unit_of(source.signal)
        ]
        offered = ", ".join(list(dict.fromkeys(near + speeds))[:8]) or "one that 'cantools dump' lists"
        raise InputError(f"setting {key}: {self._path} has no signal {quoted(name)}; try {offered}")

    def _factor(self, source: _Source, unit: str) -> float:
        if (unit := _unit_of(source.signal) if unit == "auto" else unit) not in _UNITS:
            raise InputError(
                f"setting speed: {source.signal.name} has the unit {quoted(source.signal.unit or '')} in"
                f" {self._path}; if it is a speed, set unit to one of {', '.join(_UNITS)}"
            )
        return _UNITS[unit]

    def _read_reverse(self, text: str) -> tuple[_Source, int]:
        name, _, value = (part.strip().lower() for part in text.partition("="))
        source = self._find("reverse", name)
        choices = {str(label): count for count, label in (source.signal.choices or {}).items()}
        for label, count in choices.items():
            if label.lower() == value:
                return source, count
        if not value.removeprefix("-").isdecimal():
            offered = " or ".join([*list(choices)[:16], "a whole number"])
            raise InputError(
                f"setting reverse must be {source.signal.name}=VALUE, where the value is {offered}"
            )
        return source, int(value)


def speed_signals(dbc: str) -> dict[str, tuple[int, bool]]:
    """The frame of each signal that has the unit of a speed."""
    known = _read_dbc(Path(os.path.expanduser(dbc)))
    return {name: source.frame for name, source in known.items() if _unit_of(source.signal)}


def _read_dbc(path: Path) -> dict[str, _Source]:
    """Message by message, since many files that are in use have a fault somewhere."""
    cantools, text = library("cantools", "a speed from CAN"), read_text(path, _LONGEST_DBC)
    extras: dict[int, str] = {}  # by the id of their message
    for keyword, number, rest in _EXTRA.findall(text):
        extras[_id(number)] = f"{extras.get(_id(number), '')}{keyword} {_id(number)}{rest}\n"
    known: dict[str, _Source] = {}
    for number, rest in _MESSAGE.findall(text):
        for more in (extras.get(_id(number), ""), ""):
            with contextlib.suppress(cantools.database.Error):
                part = f'VERSION ""\nBO_ {_id(number)}{rest}\n{more}'
                for message in cantools.database.load_string(part, "dbc", strict=False).messages:
                    known |= {f"{message.name}.{one.name}": _Source(message, one) for one in message.signals}
                break
    if not known:
        raise InputError(f"{path}: is not a DBC file, or describes no message")
    return known


def _id(number: str) -> int:
    """With the bit that marks one of 29 bits, which some files leave out."""
    return int(number) | (int(number) > 0x7FF) << 31


def _unit_of(signal: Any) -> str:
    unit = (signal.unit or "").lower().replace(" ", "")
    return unit if unit in _UNITS else _SPELLINGS.get(unit, "")


def _can_be_negative(signal: Any) -> bool:
    """An offset proves nothing: some makers give one to speeds that never fall below zero."""
    return bool(signal.is_signed and (signal.minimum is None or signal.minimum < 0))


def _is_no_value(signal: Any, count: float) -> bool:
    """A sensor's fault is sent as all ones, or as a value with a name."""
    is_full = not signal.is_signed and count == (1 << signal.length) - 1
    return is_full or (
        count in (signal.choices or ()) and abs(count * signal.scale + signal.offset) > signal.scale
    )
