"""CSV tables of timed numbers, as loggers, people and spreadsheets save them."""

import itertools
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.tables.columns import Column
from gnss_ins_fusion.formats.tables.header import MAX_HEADER_LINE, Header, split
from gnss_ins_fusion.formats.tables.rows import in_time_order, is_cut_short, parse_number
from gnss_ins_fusion.formats.tables.time_columns import TIME_FORMS, Clock, Form
from gnss_ins_fusion.formats.text import Lines, TextFile, quoted
from gnss_ins_fusion.gps_time import WEEK
from gnss_ins_fusion.vectors import Array

_MOST_SHORT_ROWS = 1000  # beyond the number of whole ones
_REMARK = re.compile(r"\s*(#(?![A-Z/0]+[!?]?[,;\t])|%|//|```)")


class Table:
    """A CSV file with a time and the given columns. Raises `InputError`, also while it is being read.

    `usual_step` is as for `Clock`.
    """

    def __init__(
        self,
        path: Path,
        columns: Sequence[Column],
        forms: Sequence[Form] = TIME_FORMS,
        usual_step: float = 0.2,
    ) -> None:
        self.file = TextFile(path)
        self.columns = columns
        self._forms, self._usual_step = forms, usual_step
        # Known once there are rows:
        self.present: list[Column] = []
        self.is_elapsed = False  # the times count from the start of the recording

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.file.path}: {cause}")

    def chunks(self) -> Iterator[Array]:
        """Arrays (N, 1 + columns) of GPS time and SI values, in time order. What is absent is NaN."""
        return in_time_order(self.file.error, self._numbered_rows())

    def filled_chunks(self) -> Iterator[Array]:
        """The same where single cells may be empty, but not the whole of a required column."""
        filled: Any = None
        for rows in self.chunks():
            filled = np.isfinite(rows).any(axis=0) | (False if filled is None else filled)
            yield rows
        names = ["the time", *(column.name if column.required else "" for column in self.columns)]
        if filled is not None and (name := next(filter(None, itertools.compress(names, ~filled)), "")):
            raise self.error(f"no row has a value for {name}")

    def _numbered_rows(self) -> Iterator[tuple[Array, Array]]:
        chunks = self.file.chunks()
        head: list[str] = []
        rest: list[Lines] = []
        for chunk in chunks:
            if not chunk.ended and head:
                rest = [chunk]
                break
            head += chunk.lines
            if len(head) > MAX_HEADER_LINE + 1:
                break
        header = Header(self.file, head, self.columns, self._forms)
        parser = _Parser(
            self.file, header, self.columns, Clock(header.form, header.units[0], self._usual_step)
        )
        self.present = header.columns
        body = Lines(header.last_line + 1, head[header.last_line :])
        above: list[str] = []
        for chunk in itertools.chain([body], rest, chunks):
            if not chunk.ended and parser.is_cut_off(chunk.lines[0], above):
                self.file.warn_of_cut(chunk.first)
            elif chunk.lines:
                parsed = parser.parse(chunk)
                self.is_elapsed = parser.clock.is_elapsed
                yield parsed
                above = (above + chunk.lines[-20:])[-20:]
        parser.report_short_rows()


class _Parser:
    """Turns the lines below a header into numbers."""

    def __init__(self, file: TextFile, header: Header, columns: Sequence[Column], clock: Clock) -> None:
        self._file, self._header, self.clock = file, header, clock
        self._time_width, self._width = len(header.form), len(columns)
        self._targets = [1 + columns.index(column) for column in header.columns[self._time_width :]]
        self._named = max(place for place, title in enumerate(header.titles) if title.text) + 1
        self._decimal_mark = "." if header.separator == "," else ""
        self._has_many_topics = header.titles[0].text == "__time"  # PlotJuggler's rows each hold only some
        self._whole = self._short = 0  # rows
        self._first_short = ""

    def is_cut_off(self, line: str, above: list[str]) -> bool:
        """Whether a last line without a line end has lost cells or digits."""
        cells = split(line, self._header.separator)
        if self._is_filler(line, cells):
            return False
        if len(cells) < len(self._header.titles):
            return len(cells) <= max(self._header.places) + 1
        if len(cells) - 1 not in self._header.places:
            return False
        earlier = [split(other, self._header.separator)[-1] for other in above if other.strip()]
        return cells[-1].strip('+- "') == "" or cells[-1][-1] in "eE+-" or is_cut_short(cells[-1], earlier)

    def parse(self, chunk: Lines) -> tuple[Array, Array]:
        """Line numbers (N,) and rows (N, 1 + columns)."""
        try:
            numbers, cells = self._parse_at_once(chunk)
        except ValueError:
            numbers, cells = self._parse_by_cell(chunk)
        self._whole += len(cells)
        if self._has_many_topics:
            ours = ~np.isnan(cells[:, self._time_width])
            numbers, cells = numbers[ours], cells[ours]
        rows = np.full((len(cells), 1 + self._width), math.nan)
        with np.errstate(invalid="ignore", over="ignore"):
            cells = cells * self._header.factors
            rows[:, self._targets] = cells[:, self._time_width :]
            try:
                rows[:, 0] = self.clock.times(cells[:, : self._time_width])
            except ValueError as error:
                raise self._file.error(int(numbers[0]), str(error)) from None
        return numbers, rows

    def _parse_at_once(self, chunk: Lines) -> tuple[Array, Array]:
        """The fast way, for lines that hold nothing unusual. Raises `ValueError` for all others."""
        lines, text = chunk.lines, "\n".join(chunk.lines)
        separators = set(map(str.count, lines, itertools.repeat(self._header.separator)))
        if (
            self._header.row_start
            or separators != {len(self._header.titles) - 1}
            or self._header.separator == " "
        ):
            raise ValueError
        if not self._decimal_mark and ("." in text or "," in text):
            raise ValueError
        if self._decimal_mark == ",":
            if "." in text:
                raise ValueError
            lines = text.replace(",", ".").split("\n")
        cells = np.loadtxt(
            lines, delimiter=self._header.separator, usecols=self._header.places, comments=None, ndmin=2
        )
        return np.arange(len(lines), dtype=float) + chunk.first, cells

    def _parse_by_cell(self, chunk: Lines) -> tuple[Array, Array]:
        numbers, rows = [], []
        for number, line in enumerate(chunk.lines, chunk.first):
            cells = split(line, self._header.separator)
            if self._is_filler(line, cells) or not self._is_whole(number, cells):
                continue
            numbers.append(number)
            rows.append([self._cell(number, cells[place], place) for place in self._header.places])
        return np.array(numbers, dtype=float), np.array(rows).reshape(-1, len(self._header.places))

    def _is_filler(self, line: str, cells: list[str]) -> bool:
        if (start := self._header.row_start) and line[: len(start)].lower() != start.lower():
            return True
        return not "".join(cells).strip() or line == self._header.line or bool(_REMARK.match(line))

    def _is_whole(self, number: int, cells: list[str]) -> bool:
        expected = len(self._header.titles)
        is_long = bool("".join(cells[expected:]).strip())
        if len(cells) >= self._named and not is_long:
            return True
        cause = f"{len(cells)} values where the header has {expected}"
        if is_long:
            hint = "; is a comma also used inside numbers?" * (self._header.separator == ",")
            raise self._file.error(number, cause + hint)
        self._short, self._first_short = (
            self._short + 1,
            self._first_short or str(self._file.error(number, cause)),
        )
        if self._short > self._whole + _MOST_SHORT_ROWS:
            raise InputError(self._first_short)
        return False

    def report_short_rows(self) -> None:
        if self._short > self._whole:
            raise InputError(self._first_short)
        if self._short:
            count = f"{self._short} such row{'s' * (self._short > 1)}"
            warnings.warn(f"{self._first_short}; left out {count}", stacklevel=2)

    def _cell(self, number: int, cell: str, place: int) -> float:
        may_be_date = self._time_width == 1 and place == self._header.places[0]
        try:
            if may_be_date and (date := self.clock.parse_date(cell)) is not None:
                return date
            if mark := "," if "," in cell else "." if "." in cell else "":
                self._decimal_mark = self._decimal_mark or mark
                if mark != self._decimal_mark or ("," in cell and "." in cell):
                    advice = "use one decimal mark and no thousands separators"
                    raise ValueError(f"has a comma or point that is ambiguous; {advice}")
            try:
                return parse_number(cell.replace(",", "."))
            except ValueError:
                raise ValueError(
                    "is not a number" + " or a date such as 2024-05-17T09:30:00Z" * may_be_date
                ) from None
        except ValueError as error:
            column = quoted(self._header.titles[place].text)
            raise self._file.error(number, f"{quoted(cell.strip())} in the column {column} {error}") from None


def write_rows(file: TextIO, times: Array, values: Array, decimals: Sequence[int]) -> None:
    """Append rows that start with the GPS week and the time of week. `values` has shape (N, M)."""
    known = np.isfinite(times)
    times, values = times[known], values[known]
    weeks, seconds = np.divmod(np.round(times, 4), WEEK)
    line = ",".join(["%d", "%.4f", *(f"%.{count}f" for count in decimals)]) + "\n"
    file.write(line * len(times) % tuple(np.column_stack([weeks, seconds, values]).ravel().tolist()))
