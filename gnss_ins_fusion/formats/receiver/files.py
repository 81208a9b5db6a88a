"""Recorded receiver streams, plain or compressed, read in constant memory."""

import codecs
import itertools
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.packing import PackedFile, unread_format
from gnss_ins_fusion.formats.receiver.decoder import Decoder, Item
from gnss_ins_fusion.formats.receiver.framing import Counters, Frame, Framer, Protocol
from gnss_ins_fusion.gnss.observations import Observations
from gnss_ins_fusion.measurements import GnssFix

_PREVIEW = 1 << 18  # bytes searched for the date and the station before the first item is given
_MOST_NOISE = 1 << 24  # bytes in a row without a frame
_PARTIAL_RTCM = {
    1001,
    1003,
    1009,
    1011,
    *(10 * family + level for family in range(107, 114) for level in (1, 2, 3)),
}
_UNREAD_UBX = {
    b"\x01\x01": "UBX NAV-POSECEF is not read; record NAV-PVT or NMEA",
    b"\x01\x02": "UBX NAV-POSLLH is not read; record NAV-PVT or NMEA",
    b"\x01\x06": "UBX NAV-SOL is not read; record NAV-PVT or NMEA",
    b"\x02\x10": "UBX RXM-RAW is not read; convert the log to RINEX with convbin",
}


class ReceiverFile:
    """Iterating gives the items of a file in its order; `counters` then tells what was lost.

    `approximate_time` and `base` are as for `Decoder`. Damage is skipped and counted. InputError is raised
    for a file that cannot be read, holds no frames, or lacks the date or station position that it needs.
    """

    def __init__(
        self, path: Path | str, approximate_time: float | None = None, *, base: bool = False
    ) -> None:
        self.path = Path(path)
        self.counters = Counters()
        self._approximate_time = approximate_time
        self._base = base

    def __iter__(self) -> Iterator[Item]:
        decoder = Decoder(self._approximate_time, base=self._base)
        self.counters = counters = decoder.counters
        chunks = _as_bytes(self.blocks())
        head = b""
        while len(head) < _PREVIEW and (chunk := next(chunks, None)) is not None:
            head += chunk
        decoder.preview(head)

        offset = last_frame = 0
        placed = has_measured = False
        for chunk in itertools.chain([head], chunks, [None]):
            frames = counters.frames
            items = decoder.flush() if chunk is None else decoder.feed(chunk)
            placed = placed or any(getattr(item, "station_position_e", None) is not None for item in items)
            has_measured = has_measured or any(isinstance(item, GnssFix | Observations) for item in items)
            yield from items
            offset += len(chunk or b"")
            if counters.frames > frames:
                last_frame = offset
            elif offset - last_frame > _MOST_NOISE:
                cause = f"no UBX, NMEA or RTCM 3 frame in {_MOST_NOISE >> 20} MiB after byte {last_frame}"
                raise InputError(f"{self.path}: {cause}")

        if not counters.frames and (words := unread_format(head)):
            raise InputError(f"{self.path}: is {words}")
        if not counters.frames:
            raise InputError(f"{self.path}: holds no UBX, NMEA or RTCM 3 frame with a right checksum")
        if counters.undated and decoder.time is None:
            raise InputError(f"{self.path}: no message in it tells the date; give its approximate time")
        if self._base and counters.unplaced and not placed:
            raise InputError(f"{self.path}: no RTCM message 1005 or 1006 gives the base station's position")
        if not has_measured and (words := next(filter(None, map(_unread, Framer().feed(head))), "")):
            warnings.warn(f"{self.path}: {words}", stacklevel=2)

    def blocks(self) -> Iterator[bytes]:
        """The bytes of the file, expanded if it is compressed."""
        return PackedFile(self.path).blocks()


def _unread(frame: Frame) -> str:
    """The name and the cure, if this is a message with measurements that is not read."""
    if frame.protocol == Protocol.UBX:
        return _UNREAD_UBX.get(frame.data[2:4], "")
    number = int.from_bytes(frame.data[3:5], "big") >> 4
    if frame.protocol == Protocol.RTCM and number in _PARTIAL_RTCM:
        return f"RTCM {number} is not read, since its ranges are incomplete; use MSM4 to MSM7, 1004 or 1012"
    return ""


def _as_bytes(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """NMEA is text, which editors and PowerShell save with a byte-order mark or as UTF-16."""
    first = next(blocks, b"")
    for encoding in ("utf-16-le", "utf-16-be"):
        if re.search(r"\$[A-Z]{5},", first.decode(encoding, "replace")):
            texts = codecs.iterdecode(itertools.chain([first], blocks), encoding, "replace")
            return (text.removeprefix("\ufeff").encode() for text in texts)
    return itertools.chain([first.removeprefix(codecs.BOM_UTF8)], blocks)
