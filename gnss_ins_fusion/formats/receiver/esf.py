"""The IMU and the wheel ticks of a u-blox receiver with dead reckoning, such as the ZED-F9R.

Every time here is the receiver's own, in seconds since it started.
"""

import math
import struct

import numpy as np

from gnss_ins_fusion.formats.events import ImuBlock
from gnss_ins_fusion.formats.receiver.framing import Counters, Frame, Protocol
from gnss_ins_fusion.measurements import Speed

ESF_MEAS, ESF_RAW = b"\x10\x02", b"\x10\x03"

# The types of data.
_ACCELEROMETERS, _GYROS, _TEMPERATURE = (16, 17, 18), (14, 13, 5), 12
_REAR_WHEELS, _SINGLE_WHEEL, _SPEED = (8, 9), 10, 11
_STEPS = np.repeat([2**-10, math.radians(2**-12)], 3)
_HAS_RECEIVER_TIME = 0x08  # of ESF-MEAS's flags
_TAG_STEP, _TAG_RANGE = 1 / 25600, 1 << 24  # of the IMU's own counter
_BACKWARD = 1 << 23  # the bit above a count of ticks
_PAIRED = 0.008  # s between the two halves of a sample in ESF-MEAS
_GAP = 1.0  # s, beyond which two messages have nothing to do with each other

_MEASURED_OVER = 100.0  # m in which the length of a tick is measured
_BRISK, _FASTEST = 2.0, 100.0  # m/s


class SensorReader:
    """Samples come from ESF-RAW, and from ESF-MEAS while there is none of that."""

    def __init__(self, counters: Counters, metres_per_tick: float = 0.0) -> None:
        self.time: float | None = None  # of the newest sample
        self.celsius: float | None = None
        self.wheels = Wheels(metres_per_tick)
        self._counters = counters
        self._raw_start = self._raw_end = -math.inf
        self._halves: dict[tuple[int, ...], tuple[float, list[int]]] = {}

    def read(self, frame: Frame) -> list[ImuBlock | Speed]:
        """Any frame may be given."""
        if frame.protocol != Protocol.UBX or frame.data[2:4] not in (ESF_MEAS, ESF_RAW):
            return []
        payload = frame.data[6:-2]
        try:
            words = struct.unpack(f"<{len(payload) // 4}I", payload)
            return self._read_raw(words) if frame.data[2:4] == ESF_RAW else self._read_measured(words)
        except (ValueError, struct.error):
            self._counters.bad_frames += 1
            return []

    def _read_raw(self, words: tuple[int, ...]) -> list[ImuBlock | Speed]:
        """The first word, which is documented as reserved, holds the time of the first sample."""
        milliseconds, *pairs = words
        values: dict[int, list[tuple[int, int]]] = {}
        for word, tag in zip(pairs[::2], pairs[1::2], strict=True):
            values.setdefault(word >> 24, []).append((_signed(word), tag))
        start, before, self._raw_start = milliseconds / 1000, self._raw_start, milliseconds / 1000
        if _TEMPERATURE in values:
            self.celsius = values[_TEMPERATURE][-1][0] / 100
        if not (0 < start - before < _GAP and values.keys() >= {*_ACCELEROMETERS, *_GYROS}):
            return []
        counts, tags = np.array([values[kind] for kind in (*_ACCELEROMETERS, *_GYROS)]).T
        times = start + (tags[:, -1] - tags[0, -1]) % _TAG_RANGE * _TAG_STEP
        if times[-1] - start > _GAP:
            raise ValueError("impossible time tags")
        self._raw_end = times[-1]
        return self._samples(times, counts)

    def _read_measured(self, words: tuple[int, ...]) -> list[ImuBlock | Speed]:
        milliseconds, flags, *data = words
        if flags & _HAS_RECEIVER_TIME:  # the other is that of whoever sent the data
            *data, milliseconds = data
        time, values = milliseconds / 1000, {word >> 24 & 0x3F: word & 0xFFFFFF for word in data}
        items: list[ImuBlock | Speed] = []
        if _TEMPERATURE in values:
            self.celsius = _signed(values[_TEMPERATURE]) / 100
        if _SPEED in values:
            items.append(Speed(time, _signed(values[_SPEED]) / 1000, signed=True))
        elif ticks := [values[kind] for kind in _REAR_WHEELS if kind in values]:
            items += self.wheels.add_ticks(time, ticks) if len(ticks) == 2 else []
        elif _SINGLE_WHEEL in values:
            items += self.wheels.add_ticks(time, [values[_SINGLE_WHEEL]])
        for kinds in (_ACCELEROMETERS, _GYROS):
            if values.keys() >= set(kinds) and abs(time - self._raw_end) > _GAP:
                self._halves[kinds] = time, [_signed(values[kind]) for kind in kinds]
        if len(self._halves) == 2:
            (felt, force), (turned, rate) = self._halves[_ACCELEROMETERS], self._halves[_GYROS]
            if abs(felt - turned) < _PAIRED:
                self._halves.clear()
                items += self._samples(np.array([turned]), np.array([force + rate]))
        return items

    def _samples(self, times: np.ndarray, counts: np.ndarray) -> list[ImuBlock | Speed]:
        """Those that are not known already. A time far back is that of a receiver that has restarted."""
        if self.time is not None and self.time - _GAP < times[0] <= self.time:
            times, counts = times[times > self.time], counts[times > self.time]
        if not len(times):
            return []
        self.time, values = float(times[-1]), counts * _STEPS
        return [ImuBlock(times, values[:, :3], values[:, 3:])]


class Wheels:
    """Speeds from running counts of ticks. Unless it is given, a tick's length is measured against GNSS.

    An input without a wire counts nothing for ever. So there is no speed, not even zero, before a tick.
    """

    def __init__(self, metres_per_tick: float) -> None:
        self.metres_per_tick = metres_per_tick
        self.has_ticked = False
        self._time, self._counts = -math.inf, [0]
        self._ground_speed, self._ground_time = 0.0, -math.inf
        self._metres = self._ticks = 0.0

    def add_ground_speed(self, speed: float) -> None:
        """That of a fix which has just come."""
        self._ground_speed, self._ground_time = speed, self._time

    def add_ticks(self, time: float, words: list[int]) -> list[Speed]:
        span, before = time - self._time, self._counts
        self._time, self._counts = time, [word % _BACKWARD for word in words]
        if not 0 < span < _GAP or len(before) != len(words):
            return []
        steps = []
        for word, old in zip(words, before, strict=True):
            step = (word - old + _BACKWARD // 2) % _BACKWARD - _BACKWARD // 2
            if step < 0 and not word & _BACKWARD:  # a counter that is shorter, or that does not run on
                self._metres = self._ticks = 0.0
                return []
            steps.append(-abs(step) if word & _BACKWARD else step)
        ticks = sum(steps) / len(steps)
        self.has_ticked = self.has_ticked or any(steps)
        if not self.metres_per_tick:
            self._measure(abs(ticks), span)
        speed, quantum = ticks * self.metres_per_tick / span, self.metres_per_tick / span
        if not (self.has_ticked and self.metres_per_tick and abs(speed) < _FASTEST):
            return []
        return [Speed(time - span / 2, speed, quantum / math.sqrt(6), signed=True)]

    def _measure(self, ticks: float, span: float) -> None:
        if (
            self.has_ticked
            and self._ground_speed > _BRISK
            and 0 <= self._time - self._ground_time < 1.5 * _GAP
        ):
            self._metres, self._ticks = self._metres + self._ground_speed * span, self._ticks + ticks
        if self._metres >= _MEASURED_OVER and self._ticks:
            self.metres_per_tick = self._metres / self._ticks


def _signed(word: int) -> int:
    """Of its lower 24 bits."""
    return (word & 0xFFFFFF ^ 0x800000) - 0x800000
