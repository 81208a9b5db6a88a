"""A log file in place of a receiver."""

import time
from collections.abc import Iterator

from gnss_ins_fusion.devices.host_clock import stamp_time, steady
from gnss_ins_fusion.devices.links import Link
from gnss_ins_fusion.formats.receiver.decoder import Decoder
from gnss_ins_fusion.formats.receiver.esf import SensorReader
from gnss_ins_fusion.formats.receiver.files import ReceiverFile
from gnss_ins_fusion.formats.receiver.framing import Counters, Framer

_LONGEST_PAUSE = 60.0  # s; a longer gap in the log is skipped


class Playback(Link):
    """Gives the frames at the pace of the times in them, and takes no commands."""

    def __init__(self, path: str) -> None:
        self.has_ended = False
        self._frames = _paced(ReceiverFile(path).blocks())
        self._next = next(self._frames, None)

    def read(self, timeout: float) -> bytes:
        self.has_ended = self._next is None
        due, data = self._next or (steady() + 2 * timeout, b"")
        wait = due - steady()
        time.sleep(min(max(wait, 0.0), timeout))
        if wait > timeout:
            return b""
        self._next = next(self._frames, None)
        return data

    def write(self, data: bytes) -> None:
        pass


def _paced(blocks: Iterator[bytes]) -> Iterator[tuple[float, bytes]]:
    framer, decoder = Framer(), Decoder(today=lambda: stamp_time(steady()))
    sensors = SensorReader(Counters())  # whose samples give a finer pace
    due, newest = steady(), None
    for block in blocks:
        for frame in framer.feed(block):
            decoder.decode(frame)
            sensors.read(frame)
            if (now := sensors.time or decoder.time) is not None:
                if newest is None or abs(now - newest) > _LONGEST_PAUSE:
                    due, newest = steady(), now
                elif now > newest:
                    due, newest = due + now - newest, now
            yield due, frame.data
