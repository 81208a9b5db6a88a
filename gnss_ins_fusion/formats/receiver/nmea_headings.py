"""The NMEA sentences, standard and proprietary, that give the heading between two antennas."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from gnss_ins_fusion.formats.receiver import nmea
from gnss_ins_fusion.formats.receiver.clock import StreamClock
from gnss_ins_fusion.measurements import Heading

_SAME_EPOCH = 0.007  # s
_TIMED_LAST = 3.0  # s for which a sentence with a time of its own silences those without


class _Layout(NamedTuple):
    """The numbers of a sentence's fields."""

    heading: int
    time: int | None = None
    quality: int | None = None
    good: tuple[str, ...] = ()  # qualities; where a sentence tells, those with fixed ambiguities
    sigma: int | None = None


SENTENCES = {
    "HDT": _Layout(0),
    "THS": _Layout(0, None, 1, ("A", "D")),
    "HPR": _Layout(1, 0, 4, ("4",)),  # Unicore
    "PASHR": _Layout(1, 0, 9, ("1", "2", ""), sigma=8),
    "PASHR,HPR": _Layout(1, 0, 6, ("0",)),  # Ashtech
    "PQTMTAR": _Layout(7, 1, 2, ("4",), sigma=10),  # Quectel
    "PSAT,HPR": _Layout(1, 0, 4, ("N",)),  # Hemisphere
    "PSSN,HRP": _Layout(2, 0, 9, ("2", "4"), sigma=5),  # Septentrio
    "PTNL,AVR": _Layout(1, 0, 8, ("3",)),  # Trimble
}


class HeadingReader:
    """Gives one heading an epoch, however many sentences tell it."""

    def __init__(self, clock: StreamClock) -> None:
        self._clock = clock
        self._given = self._timed = -math.inf

    def read(self, name: str, fields: Sequence[str], time_of_day: float | None) -> list[Heading]:
        """`time_of_day` is that of the sentences before. Raises `UndatedError`."""
        layout = SENTENCES[name]
        if (heading := nmea.read_direction(fields[layout.heading])) is None:
            return []
        if layout.time is not None and fields[layout.time]:
            time = self._timed = self._clock.nearest_utc(nmea.read_time_of_day(fields[layout.time]))
        elif (
            time_of_day is None
            or abs((time := self._clock.nearest_utc(time_of_day)) - self._timed) < _TIMED_LAST
        ):
            return []
        is_good = layout.quality is None or fields[layout.quality] in layout.good
        if not is_good or abs(time - self._given) < _SAME_EPOCH:
            return []
        sigma = None if layout.sigma is None else nmea.read_direction(fields[layout.sigma])
        self._given = time
        return [Heading(time, heading, sigma or None)]
