"""Talk to a receiver in frames, and note when each arrived."""

import re
from collections import deque
from collections.abc import Callable

from gnss_ins_fusion.devices.host_clock import steady
from gnss_ins_fusion.devices.links import Link
from gnss_ins_fusion.formats.receiver.framing import Counters, Frame, Framer, Protocol, ubx_frame

BAUDS = (38400, 9600, 115200, 230400, 460800, 921600, 57600, 19200, 4800)
BITS_PER_BYTE = 10
_ACK, _NAK = b"\x05\x01", b"\x05\x00"
_MOST_KEPT = 10_000  # frames
_LONGEST_ANSWER = 4096  # bytes


class Port:
    """Frames that come while an answer is awaited are kept for `take`."""

    def __init__(self, link: Link, counters: Counters) -> None:
        self.link = link
        self.is_uart = False  # so that the baud rate says how long a frame takes
        self.received = 0  # bytes
        self._framer = Framer(counters)
        self._tail = b""  # of all that came, since the last question
        self._kept: deque[tuple[Frame, float]] = deque(maxlen=_MOST_KEPT)

    def take(self, timeout: float) -> list[tuple[Frame, float]]:
        """Frames, each with the latest time at which its first byte can have been sent."""
        self._receive(0.0 if self._kept else timeout)
        frames = list(self._kept)
        self._kept.clear()
        return frames

    def send(self, identity: bytes, payload: bytes = b"") -> None:
        self.link.write(ubx_frame(identity[0], identity[1], payload))

    def wait_for(self, wanted: Callable[[Frame], bool], patience: float) -> Frame | None:
        deadline = steady() + patience
        while (left := deadline - steady()) > 0:
            if found := next(filter(wanted, self._receive(left)), None):
                return found
        return None

    def has_come(self, wanted: Callable[[Frame], bool], patience: float) -> bool:
        """Like `wait_for`, but a frame that is kept counts too."""
        return any(wanted(frame) for frame, _ in self._kept) or self.wait_for(wanted, patience) is not None

    def ask(self, text: str, answer: bytes, patience: float) -> re.Match[bytes] | None:
        """Send a line of text, and wait for what matches the pattern `answer`."""
        self._tail, deadline = b"", steady() + patience
        self.link.write(text.encode() + b"\r\n")
        while not (found := re.search(answer, self._tail)) and (left := deadline - steady()) > 0:
            self._receive(left)
        return found

    def poll(self, identity: bytes, patience: float) -> bytes | None:
        """The payload of the answer; None if the poll is refused or ignored."""
        self.send(identity)
        frame = self.wait_for(lambda f: is_ubx(f, identity) or _is_verdict(f, identity, _NAK), patience)
        return frame.data[6:-2] if frame and is_ubx(frame, identity) else None

    def command(self, identity: bytes, payload: bytes, patience: float) -> bool | None:
        """Whether the receiver has taken it; None if it does not say."""
        self.send(identity, payload)
        frame = self.wait_for(lambda f: _is_verdict(f, identity, _ACK, _NAK), patience)
        return None if frame is None else is_ubx(frame, _ACK)

    def _receive(self, timeout: float) -> list[Frame]:
        data, now = self.link.read(timeout), steady()
        self.received += len(data)
        self._tail = self._tail[-_LONGEST_ANSWER:] + data
        frames = self._framer.feed(data)
        byte_time = BITS_PER_BYTE / self.link.baud if self.is_uart and self.link.baud else 0.0
        self._kept.extend((frame, now - len(frame.data) * byte_time) for frame in frames)
        return frames


def is_ubx(frame: Frame, identity: bytes) -> bool:
    return frame.protocol == Protocol.UBX and frame.data[2:4] == identity


def _is_verdict(frame: Frame, identity: bytes, *verdicts: bytes) -> bool:
    return any(is_ubx(frame, verdict) for verdict in verdicts) and frame.data[6:8] == identity
