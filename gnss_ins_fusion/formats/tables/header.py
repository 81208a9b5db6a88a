"""The header of a CSV table: which line it is, where each column stands, and in which unit."""

import csv
import re
from collections.abc import Iterator, Sequence

import numpy as np

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.tables import dialects
from gnss_ins_fusion.formats.tables.columns import Column, Title, plain
from gnss_ins_fusion.formats.tables.time_columns import Form
from gnss_ins_fusion.formats.text import TextFile, quoted

MAX_HEADER_LINE = 100
MAX_COLUMNS = 1000
_SEPARATORS = (",", ";", "\t", "|", " ")
_WORD = re.compile(r"[^\s\[(]+(?:\s*[\[(][^\])]*[\])])?")


class Header:
    """Found among the first lines of `file`, which are its `head`. Raises `InputError`."""

    def __init__(
        self, file: TextFile, head: list[str], columns: Sequence[Column], forms: Sequence[Form]
    ) -> None:
        self._file = file
        self.last_line, self.line, self.separator = _find(file, head, columns, forms)
        self.titles = _titles(self.line, self.separator)
        self.row_start = dialects.row_start(self.line)
        self._anchor = ""
        self._anchor = self.titles[self._place(columns[0]) or 0].text
        self.form = self._time_form(forms, head[self.last_line :])
        found = [(column, self._place(column)) for column in (*self.form, *columns)]
        wanted = [(column, place) for column, place in found if place is not None]
        self.columns = [column for column, _ in wanted]  # those that are there, the time's first
        self.places = [place for _, place in wanted]
        below = self._units_below(head)
        self.units = [_unit(column, self.titles[place]) or below.get(place, "") for column, place in wanted]
        self.factors = np.array([self._factor(*pair, u) for pair, u in zip(wanted, self.units, strict=True)])

    def _error(self, cause: str) -> InputError:
        return self._file.error(max(self.last_line, 1), cause)

    def _time_form(self, forms: Sequence[Form], lines: list[str]) -> Form:
        """The best that is filled in: a driver may leave the stamps of its messages at zero."""
        given = [form for form in forms if all(_places(c, self.titles, self._anchor) for c in form)]
        if not given:
            raise self._error(
                "no time; expected the columns gps_week and gps_tow, or gps_time, unix_time or utc"
            )
        rows = [split(line, self.separator) for line in lines[:MAX_HEADER_LINE]]
        for form in given[:-1]:
            places = [self._place(column) or 0 for column in form]
            cells = [row[place].strip() for row in rows for place in places if place < len(row)]
            if not any(cells) or "".join(cells).strip("0."):
                return form
        return given[-1]

    def _place(self, column: Column) -> int | None:
        places = _places(column, self.titles, self._anchor)
        if column.required and not places:
            places = _places(column, self.titles)
        if len(places) > 1:
            names = " and ".join(quoted(self.titles[place].text) for place in places[:2])
            raise self._error(f"both {names} could be the column {column.name}")
        if not places and column.required:
            raise self._error(f"the column {column.name} is missing")
        return places[0] if places else None

    def _units_below(self, head: list[str]) -> dict[int, str]:
        """The units in a second line of the header, if there is one."""
        cells = split("".join(head[self.last_line : self.last_line + 1]), self.separator)
        units = {place: plain(cells[place]).strip("-") for place in self.places if place < len(cells)}
        words = [unit for unit in units.values() if unit]
        if self.row_start or len(units) < len(self.places):
            return {}
        if "nan" in words or not all(word[0].isalpha() for word in words):
            return {}
        self.last_line += 1
        return units

    def _factor(self, column: Column, place: int, unit: str) -> float:
        if unit not in column.units:
            known = ", ".join(filter(None, column.units))
            raise self._error(
                f"the unit {quoted(unit)} of {quoted(self.titles[place].text)} is not one of {known}"
            )
        return column.units[unit]


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def _titles(line: str, separator: str) -> list[Title]:
    cells = _WORD.findall(line.lstrip("#% ")) if separator == " " else split(line, separator)
    return dialects.translated(line, [Title.parse(cell[-100:]) for cell in cells])


def _unit(column: Column, title: Title) -> str:
    return next(unit for _, name in title.names if (unit := column.unit_in(name, title.unit)) is not None)


def _places(column: Column, titles: list[Title], anchor: str | None = None) -> list[int]:
    """Where `column` may be. A whole title wins over the end of a path, and then the better name.

    The end of a path counts only if its start is also that of the title `anchor`, which is of the same topic.
    """
    ranks: dict[int, tuple[bool, int, int]] = {}
    for place, title in enumerate(titles):
        for start, name in title.names:
            if column.unit_in(name, title.unit) is not None and (anchor is None or anchor.startswith(start)):
                ranks.setdefault(place, (not start, column.rank(name), len(start) if anchor else 0))
    return [place for place, rank in ranks.items() if rank == max(ranks.values())]


def _candidates(head: list[str]) -> Iterator[tuple[int, str, str]]:
    """The number of the last line before the rows, the header, and its separator."""
    for number, line in enumerate(head[:MAX_HEADER_LINE], 1):
        yield from ((number, line, mark) for mark in _SEPARATORS if 0 < line.count(mark) < MAX_COLUMNS)
    for number, line in enumerate(head[:MAX_HEADER_LINE]):
        yield from ((number, header, ",") for header in dialects.echoed_headers(line))


def _find(
    file: TextFile, head: list[str], columns: Sequence[Column], forms: Sequence[Form]
) -> tuple[int, str, str]:
    """Of the `_candidates`, the one that names the most columns."""
    if not "".join(head).strip():
        raise InputError(f"{file.path}: the file is empty")
    required = [column for column in columns if column.required]
    most, best = 0, None
    for number, line, separator in _candidates(head):
        titles = [title for title in _titles(line, separator) if title.name[:1].isalpha()]
        found = sum(bool(_places(column, titles)) for column in required)
        timed = any(all(_places(column, titles) for column in form) for form in forms)
        if found == len(required) and timed and (separator != " " or not _is_prose(head, number)):
            return number, line, separator
        if found + timed > most and separator != " ":
            most, best = found + timed, (number, line, separator)
    if best is None:
        names = ",".join(["gps_week", "gps_tow", *(column.name for column in required)])
        raise InputError(f"{file.path}: no header such as '{names}' in the first {MAX_HEADER_LINE} lines")
    return best


def _is_prose(head: list[str], number: int) -> bool:
    """Whether a line that names the columns between spaces is only a title, as in "Speed against time"."""
    following = next((line for line in head[number:] if line.strip()), "")
    return len(following.split()) != len(_titles(head[number - 1], " "))
