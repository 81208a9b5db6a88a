"""What observation and navigation files share: their lines, their header and their dates."""

import contextlib
import datetime as dt
import math
import re
import warnings
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from pathlib import Path

from gnss_ins_fusion import gps_time
from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.text import TextFile

MAX_HEADER_LINES = 10_000
_EARLY_LABEL = re.compile(
    r"(.{55,59})((?:SYS /|# / TYPES|GLONASS SLOT|APPROX POS|ANTENNA: D|TIME OF F).{8,16})"
)


class Lines:
    """The lines of a file, one by one and without trailing blanks. Knows the place, for messages."""

    def __init__(self, path: Path) -> None:
        self.file, self.number = TextFile(path), 0
        self.is_at_end = False
        self.ended = True  # whether the line last given had its line end
        self._lines = self._read()

    def __iter__(self) -> Iterator[str]:
        return self._lines

    def next(self) -> str:
        """Raises EOFError after the last."""
        try:
            return next(self._lines)
        except StopIteration:
            raise EOFError from None

    def error(self, cause: object, number: int | None = None) -> InputError:
        return self.file.error(number or self.number, str(cause))

    def give_up(self, cause: object, what: str) -> None:
        """Raise for a faulty record, unless it ends the file: a logger that loses power leaves one."""
        error = self.error(cause)
        if any(self):
            raise error from None
        warnings.warn(
            str(self.error(f"the last {what} is cut off or faulty, and was left out")), stacklevel=2
        )

    def close(self) -> None:
        self._lines.close()

    def _read(self) -> Generator[str, None, None]:
        for chunk in self.file.chunks():
            self.ended = chunk.ended
            for self.number, line in enumerate(chunk.lines, chunk.first):
                yield line.rstrip(" \t\x1a")  # DOS ends a file with control-Z
        self.is_at_end = True


@dataclass(frozen=True, slots=True)
class Record:
    """A header line."""

    number: int
    text: str
    label: str


@dataclass(frozen=True, slots=True)
class Header:
    version: float
    kind: str  # O for observations; N, or in RINEX 2 another letter, for navigation
    system: str  # its letter, or M for mixed
    records: list[Record]


def as_record(lines: Lines, line: str) -> Record:
    if early := _EARLY_LABEL.fullmatch(line):
        return Record(lines.number, early[1].ljust(60), early[2])
    return Record(lines.number, line[:60], line[60:].strip())


@contextlib.contextmanager
def opened(path: Path | str) -> Iterator[tuple[Header, Lines]]:
    """The header, and the lines after it."""
    with contextlib.closing(Lines(Path(path))) as lines:
        yield _read_header(lines), lines


def file_kind(path: Path | str) -> str | None:
    """Either "observation" or "navigation", or None for a file that does not begin like RINEX."""
    with contextlib.closing(Lines(Path(path))) as lines:
        try:
            first = next(filter(None, lines), "")
        except InputError:
            return None
    if "RINEX VERS" not in first[55:]:
        return None
    return "observation" if first[20] in "Oo" else "navigation"


def _read_header(lines: Lines) -> Header:
    first = next(filter(None, lines), "")
    if "RINEX VERSION" not in first[55:]:
        raise lines.error("not a RINEX file: it does not begin with RINEX VERSION / TYPE", lines.number or 1)
    try:
        version = number(first[:9])
    except ValueError as error:
        raise lines.error(error) from None
    if not 2 <= version < 5:
        raise lines.error(f"RINEX {version:g} is not supported, only 2, 3 and 4")
    records: list[Record] = []
    for line in lines:
        if "END OF HEADER" in line[50:]:
            return Header(version, first[20].upper(), first[40].upper(), records)
        records.append(as_record(lines, line))
        if len(records) > MAX_HEADER_LINES:
            break
    raise lines.error("the header has no END OF HEADER")


def number(text: str) -> float:
    """A Fortran number. Blank is zero."""
    try:
        value = float(text.replace("D", "E").replace("d", "E")) if text.strip() else 0.0
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{text.strip()!r} is not a number")
    return value


def parse_date(text: str) -> float:
    """Seconds from 1980-01-06 to "2024 06 24 08 20  0.5" or "24  6 24  8 20  0.5", on its own scale."""
    try:
        year, month, day, hour, minute, second = text.split()
        century = 0 if int(year) >= 100 else 1900 if int(year) >= 80 else 2000
        start = dt.datetime(century + int(year), int(month), int(day), int(hour), int(minute))
        if 0 <= float(second) <= 61 and 1980 <= start.year < 2200:
            return gps_time.from_calendar(start) + float(second)
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"{text.strip()!r} is not a date and time")


def utc_to_gps(seconds: float) -> float:
    """For a result of `parse_date` that is in UTC."""
    return gps_time.from_utc(gps_time.to_calendar(seconds))
