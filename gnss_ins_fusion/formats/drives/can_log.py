"""The speeds in a log of candump, as written with -l or printed with -ta."""

import dataclasses
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.can_speed import CanSettings, SpeedDecoder
from gnss_ins_fusion.formats.config import read_values
from gnss_ins_fusion.formats.text import TextFile, quoted
from gnss_ins_fusion.gps_time import from_unix
from gnss_ins_fusion.measurements import Speed
from gnss_ins_fusion.schema import changed

SIGNALS_FILE = "can.yaml"
_FRAME = re.compile(
    r"\s*\((?P<time>\d+\.\d+)\)\s+(?P<bus>\S+)\s+(?P<id>[0-9A-F]{3}|[0-9A-F]{8})"
    r"(?:#(?:#.)?|\s+\[\d+\]\s+)(?P<data>(?:[0-9A-F]{2} ?)*)",
    re.IGNORECASE,
)
_EARLIEST = 1e9  # s of Unix time; less counts from the start of the log


def read_can_log(log: Path, config: Path | None) -> Iterator[Speed]:
    """`config` has the settings of can_bridge. Of several buses, its `device` is read, or else the first."""
    if config is None:
        raise InputError(f"{log}: needs {SIGNALS_FILE} beside it, with the settings dbc and speed")
    values = read_values(config, CanSettings(), "can_bridge", alone=True)
    settings = changed(CanSettings(), values)
    dbc = settings.dbc and str(config.parent / Path(settings.dbc).expanduser())
    try:
        decoder = SpeedDecoder(dataclasses.replace(settings, dbc=dbc))
    except InputError as error:
        raise InputError(f"{config}: {error}") from None
    file, bus, has_frames = (
        TextFile(log),
        values.get("device") if settings.interface == "socketcan" else None,
        False,
    )
    unread: list[tuple[int, str]] = []
    for first, lines, ended in file.chunks():
        if not ended:
            file.warn_of_cut(first)
            break
        for number, line in enumerate(lines, start=first):
            if not (found := _FRAME.match(line)):
                unread = unread or [(number, line)] * bool(line.strip())
                continue
            has_frames, frame = True, (int(found["id"], 16), len(found["id"]) > 3)
            if frame in decoder.frames and found["bus"] == (bus := bus or found["bus"]):
                if (time := float(found["time"])) < _EARLIEST:
                    raise file.error(number, "the time is not Unix time; record with 'candump -l'")
                yield from decoder.read(from_unix(time), frame, bytes.fromhex(found["data"]))
    for number, line in unread:
        if not has_frames:
            raise file.error(number, f"{quoted(line)} is no frame with its time; record with 'candump -l'")
        warnings.warn(f"{log}: passed over lines that are no frames, first line {number}", stacklevel=2)
    if decoder.bad_frames:
        warnings.warn(f"{log}: {decoder.bad_frames} frames do not fit {dbc}", stacklevel=2)
