"""The RINEX files and receiver logs of a drive folder, as streams in time order."""

import warnings
from collections.abc import Collection, Iterable
from itertools import islice
from pathlib import Path

from gnss_ins_fusion.formats.events import Timed, in_order, kind_of, timed, timed_broadcasts
from gnss_ins_fusion.formats.receiver.files import ReceiverFile
from gnss_ins_fusion.formats.rinex import read_navigation, read_observations
from gnss_ins_fusion.measurements import GnssFix

_SEARCHED_FOR_A_FIX = 3000  # items


def navigation_stream(paths: Iterable[Path]) -> Timed:
    return timed_broadcasts(broadcast for path in paths for broadcast in read_navigation(path))


def observation_stream(path: Path, *, base: bool) -> Timed:
    return in_order(timed(read_observations(path, base=base)))


def receiver_stream(path: Path, kinds: Collection[str], near: float | None, *, base: bool = False) -> Timed:
    """The items of a log that are of the `kinds` fix, heading, rover, base and broadcast.

    `near` is a time in the drive, which dates the messages that carry no date.
    """
    log = ReceiverFile(path, near, base=base)
    yield from (pair for pair in in_order(timed(log)) if kind_of(pair[1]) in kinds)
    if log.counters.fused and "fix" in kinds:
        warnings.warn(
            f"{path}: passed over {log.counters.fused} positions that the receiver had fused with its own"
            " sensors; with RXM-RAWX in the log use mode=tc, and else record with CFG-SFCORE-USE_SF off",
            stacklevel=2,
        )
    if log.counters.bad_frames:
        lost = f"damaged frames: {log.counters.bad_frames}, bytes outside frames: {log.counters.lost_bytes}"
        warnings.warn(f"{path}: skipped {lost}", stacklevel=2)


def has_fixes(path: Path, near: float | None) -> bool:
    return any(isinstance(item, GnssFix) for item in islice(ReceiverFile(path, near), _SEARCHED_FOR_A_FIX))
