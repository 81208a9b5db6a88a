"""CSV tables of timed numbers, as loggers, people and spreadsheets save them."""

import csv
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.tables.columns import Column, Title, plain
from gnss_ins_fusion.formats.tables.rows import in_time_order, is_cut_short, parse_number
from gnss_ins_fusion.formats.tables.time_columns import TIME_FORMS, Clock
from gnss_ins_fusion.formats.text import Lines, TextFile, quoted
from gnss_ins_fusion.gps_time import WEEK
from gnss_ins_fusion.vectors import Array

MAX_HEADER_LINE = 100
MAX_COLUMNS = 1000
_SEPARATORS = (",", ";", "\t", "|", " ")
_WORD = re.compile(r"[^\s\[(]+(?:\s*[\[(][^\])]*[\])])?")
_REMARK = re.compile(r"\s*(#(?![A-Z/0]+[!?]?[,;\t])|%|//|```)")


class Table:
    """A CSV file with a time and the given columns. Raises `InputError`, also while it is being read."""

    def __init__(self, path: Path, columns: Sequence[Column]) -> None:
        self.file = TextFile(path)
        self.columns = columns

    def chunks(self) -> Iterator[Array]:
        """Arrays (N, 1 + columns) of GPS time and SI values, in time order. What is absent is NaN."""
        return in_time_order(self.file.error, self._numbered_rows())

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
        layout = _Layout(self.file, head, self.columns)
        body = Lines(layout.last_line + 1, head[layout.last_line :])
        above: list[str] = []
        for chunk in itertools.chain([body], rest, chunks):
            if not chunk.ended and layout.is_cut_off(chunk.lines[0], above):
                self.file.warn_of_cut(chunk.first)
            elif chunk.lines:
                yield layout.parse(chunk)
                above = (above + chunk.lines[-20:])[-20:]


class _Layout:
    """What the header says: where each column is, and in which unit."""

    def __init__(self, file: TextFile, head: list[str], columns: Sequence[Column]) -> None:
        self._file = file
        self.last_line, self._separator = _find_header(file, head, columns)
        self._header = head[self.last_line - 1]
        self._titles = _titles(self._header, self._separator)
        form = self._time_form()
        self._time_width = len(form)
        self._width = len(columns)
        places = [self._place(column) for column in (*form, *columns)]
        wanted = [(c, place) for c, place in zip((*form, *columns), places, strict=True) if place is not None]
        self._places = [place for _, place in wanted]
        self._targets = [1 + i for i, place in enumerate(places[len(form) :]) if place is not None]
        below = self._units_below(head)
        units = [column.unit_in(self._titles[place]) or below.get(place, "") for column, place in wanted]
        self._factors = np.array(
            [self._factor(*pair, unit) for pair, unit in zip(wanted, units, strict=True)]
        )
        self._clock = Clock(form, units[0])
        self._decimal_mark = "." if self._separator == "," else ""

    def _time_form(self) -> tuple[Column, ...]:
        for form in TIME_FORMS:
            if all(_places(column, self._titles) for column in form):
                return form
        cause = "no time; expected the columns gps_week and gps_tow, or gps_time, unix_time or utc"
        raise self._file.error(self.last_line, cause)

    def _place(self, column: Column) -> int | None:
        places = _places(column, self._titles)
        if len(places) > 1:
            names = " and ".join(quoted(self._titles[place].text) for place in places[:2])
            raise self._file.error(self.last_line, f"both {names} could be the column {column.name}")
        if not places and column.required:
            raise self._file.error(self.last_line, f"the column {column.name} is missing")
        return places[0] if places else None

    def _units_below(self, head: list[str]) -> dict[int, str]:
        """The units in a second line of the header, if there is one."""
        cells = _split("".join(head[self.last_line : self.last_line + 1]), self._separator)
        units = {place: plain(cells[place]).strip("-") for place in self._places if place < len(cells)}
        words = [unit for unit in units.values() if unit]
        if len(units) < len(self._places) or "nan" in words or not all(word[0].isalpha() for word in words):
            return {}
        self.last_line += 1
        return units

    def _factor(self, column: Column, place: int, unit: str) -> float:
        if unit not in column.units:
            known = ", ".join(filter(None, column.units))
            cause = f"the unit {quoted(unit)} of {quoted(self._titles[place].text)} is not one of {known}"
            raise self._file.error(self.last_line, cause)
        return column.units[unit]

    def is_cut_off(self, line: str, above: list[str]) -> bool:
        """Whether a last line without a line end has lost cells or digits."""
        cells = _split(line, self._separator)
        if self._is_filler(line, cells):
            return False
        if len(cells) < len(self._titles):
            return len(cells) <= max(self._places) + 1
        if len(cells) - 1 not in self._places:
            return False
        earlier = [_split(other, self._separator)[-1] for other in above if other.strip()]
        return cells[-1].strip('+- "') == "" or cells[-1][-1] in "eE+-" or is_cut_short(cells[-1], earlier)

    def parse(self, chunk: Lines) -> tuple[Array, Array]:
        """Line numbers (N,) and rows (N, 1 + columns)."""
        try:
            numbers, cells = self._parse_at_once(chunk)
        except ValueError:
            numbers, cells = self._parse_by_cell(chunk)
        rows = np.full((len(cells), 1 + self._width), math.nan)
        with np.errstate(invalid="ignore", over="ignore"):
            cells = cells * self._factors
            rows[:, self._targets] = cells[:, self._time_width :]
            try:
                rows[:, 0] = self._clock.times(cells[:, : self._time_width])
            except ValueError as error:
                raise self._file.error(int(numbers[0]), str(error)) from None
        return numbers, rows

    def _parse_at_once(self, chunk: Lines) -> tuple[Array, Array]:
        """The fast way, for lines that hold nothing unusual. Raises `ValueError` for all others."""
        lines, text = chunk.lines, "\n".join(chunk.lines)
        separators = set(map(str.count, lines, itertools.repeat(self._separator)))
        if separators != {len(self._titles) - 1} or self._separator == " ":
            raise ValueError
        if not self._decimal_mark and ("." in text or "," in text):
            raise ValueError
        if self._decimal_mark == ",":
            if "." in text:
                raise ValueError
            lines = text.replace(",", ".").split("\n")
        cells = np.loadtxt(lines, delimiter=self._separator, usecols=self._places, comments=None, ndmin=2)
        return np.arange(len(lines), dtype=float) + chunk.first, cells

    def _parse_by_cell(self, chunk: Lines) -> tuple[Array, Array]:
        numbers, rows = [], []
        for number, line in enumerate(chunk.lines, chunk.first):
            cells = _split(line, self._separator)
            if self._is_filler(line, cells):
                continue
            self._check_length(number, cells)
            numbers.append(number)
            rows.append([self._cell(number, cells[place], place) for place in self._places])
        return np.array(numbers, dtype=float), np.array(rows).reshape(-1, len(self._places))

    def _is_filler(self, line: str, cells: list[str]) -> bool:
        return not "".join(cells).strip() or line == self._header or bool(_REMARK.match(line))

    def _check_length(self, number: int, cells: list[str]) -> None:
        expected = len(self._titles)
        named = max(place for place, title in enumerate(self._titles) if title.text) + 1
        if len(cells) < named or "".join(cells[expected:]).strip():
            hint = "; is a comma also used inside numbers?" * (
                len(cells) > expected and self._separator == ","
            )
            raise self._file.error(number, f"{len(cells)} values where the header has {expected}{hint}")

    def _cell(self, number: int, cell: str, place: int) -> float:
        may_be_date = self._time_width == 1 and place == self._places[0]
        try:
            if may_be_date and (date := self._clock.parse_date(cell)) is not None:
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
            column = quoted(self._titles[place].text)
            raise self._file.error(number, f"{quoted(cell.strip())} in the column {column} {error}") from None


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def _titles(line: str, separator: str) -> list[Title]:
    cells = _WORD.findall(line.lstrip("#% ")) if separator == " " else _split(line, separator)
    return [Title.parse(cell[:100]) for cell in cells]


def _places(column: Column, titles: list[Title]) -> list[int]:
    """Where `column` may be. Its own name wins over its other names."""
    places = [place for place, title in enumerate(titles) if column.unit_in(title) is not None]
    return [place for place in places if titles[place].name == Title.parse(column.name).name] or places


def _find_header(file: TextFile, head: list[str], columns: Sequence[Column]) -> tuple[int, str]:
    """Number and separator of the line that names the most columns."""
    if not "".join(head).strip():
        raise InputError(f"{file.path}: the file is empty")
    required = [column for column in columns if column.required]
    best = (0, 0, "")
    for number, line in enumerate(head[:MAX_HEADER_LINE], 1):
        for separator in (separator for separator in _SEPARATORS if 0 < line.count(separator) < MAX_COLUMNS):
            titles = [title for title in _titles(line, separator) if title.name[:1].isalpha()]
            found = sum(bool(_places(column, titles)) for column in required)
            timed = any(all(_places(column, titles) for column in form) for form in TIME_FORMS)
            if found == len(required) and timed and (separator != " " or not _is_prose(head, number)):
                return number, separator
            if found + timed > best[0] and separator != " ":
                best = (found + timed, number, separator)
    if not best[0]:
        names = ",".join(["gps_week", "gps_tow", *(column.name for column in required)])
        raise InputError(f"{file.path}: no header such as '{names}' in the first {MAX_HEADER_LINE} lines")
    return best[1:]


def _is_prose(head: list[str], number: int) -> bool:
    """Whether a line that names the columns between spaces is only a title, as in "Speed against time"."""
    following = next((line for line in head[number:] if line.strip()), "")
    return len(following.split()) != len(_titles(head[number - 1], " "))


def write_rows(file: TextIO, times: Array, values: Array, decimals: Sequence[int]) -> None:
    """Append rows that start with the GPS week and the time of week. `values` has shape (N, M)."""
    known = np.isfinite(times)
    times, values = times[known], values[known]
    weeks, seconds = np.divmod(np.round(times, 4), WEEK)
    line = ",".join(["%d", "%.4f", *(f"%.{count}f" for count in decimals)]) + "\n"
    file.write(line * len(times) % tuple(np.column_stack([weeks, seconds, values]).ravel().tolist()))
