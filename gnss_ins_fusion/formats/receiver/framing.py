"""Find the UBX, NMEA and RTCM 3 frames in a byte stream.

Every header is a candidate, and of overlapping candidates the first to *end* with a right checksum wins.
So a frame comes out with its last byte, even while a false or truncated one before it claims more.
"""

import enum
import heapq
import re
import struct
from collections import deque
from dataclasses import dataclass
from functools import reduce
from operator import xor
from typing import NamedTuple

import numpy as np

from gnss_ins_fusion.formats.receiver.bits import is_codeword

MAX_UBX_PAYLOAD = 8192  # RXM-RAWX with all 255 signals has 8176
MAX_SENTENCE = 1024  # the standard says 82, which many receivers exceed
_STEP = 1 << 16  # bytes searched at a time

_HEADER = re.compile(rb"\xb5(?=\x62|\Z)|\xd3(?=[\x00-\x03]|\Z)|\$(?=[A-Z]{4}|[A-Z]{0,3}\Z)")
_SENTENCE = re.compile(rb"\$[ -#%%-)+-~]{0,%d}(\*[0-9A-Fa-f]{0,2})?" % (MAX_SENTENCE - 4))


class Protocol(enum.IntEnum):
    """The value is a frame's first byte."""

    UBX = 0xB5
    NMEA = ord("$")
    RTCM = 0xD3


class Frame(NamedTuple):
    protocol: Protocol
    data: bytes  # from the first byte of the header to the last of the checksum


@dataclass(slots=True)
class Counters:
    """What a stream has held so far."""

    frames: int = 0  # with a right checksum, whether or not their message is one that is read
    lost_bytes: int = 0  # outside those frames
    bad_frames: int = 0  # headers among the lost bytes, and frames with impossible contents
    undated: int = 0  # messages dropped because the date was not known yet
    unplaced: int = 0  # epochs of a base station dropped because its position was not known yet
    fused: int = 0  # positions dropped because the receiver had fused its own sensors into them


def ubx_frame(message_class: int, message_id: int, payload: bytes = b"") -> bytes:
    body = struct.pack("<BBH", message_class, message_id, len(payload)) + payload
    return b"\xb5\x62" + body + _fletcher(body)


def _fletcher(body: bytes) -> bytes:
    sums = np.add.accumulate(np.frombuffer(body, np.uint8), dtype=np.uint8)
    return bytes((sums[-1], np.add.reduce(sums, dtype=np.uint8)))


def _is_intact(frame: bytes) -> bool:
    if frame[0] == Protocol.UBX:
        return _fletcher(frame[2:-2]) == frame[-2:]
    if frame[0] == Protocol.RTCM:
        return is_codeword(int.from_bytes(frame, "big"))
    return reduce(xor, frame[1:-3]) == int(frame[-2:], 16)


def _claimed_length(buffer: bytes, start: int) -> int | None:
    """Of the frame whose header is at `start`: 0 if there can be none, None if more bytes must tell."""
    if sentence := _SENTENCE.match(buffer, start):
        if len(sentence[1] or b"") == 3:
            return sentence.end() - start
        return None if sentence.end() == len(buffer) else 0
    if len(buffer) - start < 6:
        return None
    if buffer[start] == Protocol.RTCM:
        return (buffer[start + 1] << 8 | buffer[start + 2]) + 6
    payload = buffer[start + 4] | buffer[start + 5] << 8
    return payload + 8 if payload <= MAX_UBX_PAYLOAD else 0


class Framer:
    """Cuts a stream into frames. Neither they nor the counters depend on how the bytes were chunked."""

    def __init__(self, counters: Counters | None = None) -> None:
        self.counters = counters or Counters()
        self._buffer = b""
        # Every position counts from the start of the stream.
        self._origin = 0  # of the buffer
        self._settled = 0  # each byte before it has been given out or counted as lost
        self._searched = 0
        self._headers: deque[tuple[int, int]] = deque()  # start and end of the unsettled, by start
        self._unchecked: list[tuple[int, int]] = []  # a heap of end and start
        self._at_line_end = False

    def feed(self, data: bytes) -> list[Frame]:
        """The frames that end in `data`."""
        frames = []
        for start in range(0, len(data), _STEP):
            self._buffer = self._buffer[self._settled - self._origin :] + data[start : start + _STEP]
            self._origin = self._settled
            self._search()
            frames += self._check()
        return frames

    def flush(self) -> None:
        """The stream ended or broke: count an unfinished frame as lost."""
        end = self._origin + len(self._buffer)
        self.counters.bad_frames += end - self._searched > 1  # cut off before its length was known
        self._lose(end)
        self._searched = end

    def _search(self) -> None:
        for header in _HEADER.finditer(self._buffer, self._searched - self._origin):
            start = self._origin + header.start()
            length = _claimed_length(self._buffer, header.start())
            if length is None:
                self._searched = start
                return
            self._headers.append((start, start + length))
            if length:
                heapq.heappush(self._unchecked, (start + length, start))
        self._searched = self._origin + len(self._buffer)

    def _check(self) -> list[Frame]:
        frames = []
        available = self._origin + len(self._buffer)
        while self._unchecked and self._unchecked[0][0] <= available:
            end, start = heapq.heappop(self._unchecked)
            if start < self._settled:
                continue
            data = self._buffer[start - self._origin : end - self._origin]
            if _is_intact(data):
                self._lose(start)
                self._settle(end)
                self._at_line_end = data[0] == Protocol.NMEA
                frames.append(Frame(Protocol(data[0]), data))
        self.counters.frames += len(frames)
        self._searched = max(self._searched, self._settled)
        self._lose(next((start for start, end in self._headers if end > available), self._searched))
        return frames

    def _lose(self, until: int) -> None:
        lost = self._buffer[self._settled - self._origin : until - self._origin]
        if self._at_line_end:
            lost = lost.lstrip(b"\r\n \t")
            self._at_line_end = not lost
        self.counters.lost_bytes += len(lost)
        self.counters.bad_frames += self._settle(until)

    def _settle(self, until: int) -> int:
        """Move on, and tell how many headers that passed."""
        before = len(self._headers)
        while self._headers and self._headers[0][0] < until:
            self._headers.popleft()
        self._settled = until
        return before - len(self._headers)
