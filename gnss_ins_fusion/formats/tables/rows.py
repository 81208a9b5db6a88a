"""Rows of numbers on their way out of a text file: what CSV tables and RTKLIB solutions share."""

import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from gnss_ins_fusion import gps_time
from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.vectors import Array

MAX_DISORDER = 2000  # rows
_LAST_TIME = gps_time.from_week(10000, 0)
_EPOCH_IN_UNIX = gps_time.to_unix(0.0)
_YEAR = 365 * 86400.0
_ABSENT = re.compile(r"|-+|n/?a|null|none|-?nan\(ind\)|#[a-z/0]+[!?]?", re.IGNORECASE)


def parse_number(cell: str) -> float:
    """The number in a cell, or NaN where it says that there is none. Raises `ValueError`."""
    if "_" in cell:  # which float() would take as a thousands separator
        raise ValueError(cell)
    try:
        return float(cell)
    except ValueError:
        cell = unicodedata.normalize("NFKC", cell).strip().replace("\N{MINUS SIGN}", "-")
        return math.nan if _ABSENT.fullmatch(cell) else float(cell)


def from_unix(seconds: Array) -> Array:
    """`gps_time.from_unix` for an array."""
    known = np.isfinite(seconds)
    days, index = np.unique(np.floor(np.where(known, seconds, 0.0) / 86400) * 86400, return_inverse=True)
    return seconds + np.array([gps_time.from_unix(day) - day for day in days.tolist()])[index]


def counts_from_zero(times: Any) -> Any:
    """Whether GPS times lie in 1970, where a simulator's clock starts."""
    return abs(times + _EPOCH_IN_UNIX - _YEAR / 2) < _YEAR / 2 + gps_time.WEEK


def from_gps_calendar(seconds: Array) -> Array:
    """GPS time from seconds since 1970 on a calendar that follows GPS time."""
    return seconds - _EPOCH_IN_UNIX


def is_cut_short(cell: str, earlier: list[str]) -> bool:
    """Whether a file's very last cell has lost digits, judging by the cells above it."""

    def digits(text: str) -> tuple[bool, int]:
        whole, *fraction = re.split("[.,]", text.strip())
        return bool(fraction), len(fraction[0] if fraction else whole.lstrip("+-"))

    usual = set(map(digits, earlier))
    return len(earlier) >= 3 and len(usual) == 1 and digits(cell) < usual.pop()


def in_time_order(
    error: Callable[[int, str], InputError], chunks: Iterable[tuple[Array, Array]]
) -> Iterator[Array]:
    """Sort a stream of line numbers (N,) and rows (N, M), whose first column is the time.

    An impossible time becomes NaN, and its row stays behind its predecessor. Stray rows that are too late
    to be put in place are left out with a warning; many of them are an error. `error` words both.
    """
    held: Array | None = None  # rows, with the time to sort by as a further column
    previous = released = -math.inf
    strays = first_stray = 0
    for numbers, rows in chunks:
        if not len(rows):
            continue
        known = ((rows[:, 0] > gps_time.WEEK) & (rows[:, 0] < _LAST_TIME)) | counts_from_zero(rows[:, 0])
        rows[~known, 0] = math.nan
        last_known = np.maximum.accumulate(np.where(known, np.arange(1, len(rows) + 1), 0))
        keys = np.append(previous, rows[:, 0])[last_known]
        previous = keys[-1]
        late = keys < released
        if late.any():
            strays, first_stray = strays + int(late.sum()), first_stray or int(numbers[late][0])
            if strays > MAX_DISORDER:
                raise error(
                    first_stray,
                    "the time goes far back; sort the samples by time, or split the recording there",
                )
        fresh = np.column_stack([rows, keys])[~late]
        held = fresh if held is None else np.concatenate([held, fresh])
        if (held[1:, -1] < held[:-1, -1]).any():
            held = held[np.argsort(held[:, -1], kind="stable")]
        if len(held) > MAX_DISORDER:
            ready, held = held[:-MAX_DISORDER], held[-MAX_DISORDER:]
            released = ready[-1, -1]
            yield ready[:, :-1]
    if held is not None:
        yield held[:, :-1]
    if strays:
        cause = f"the time goes far back; left out {strays} such row{'s' * (strays > 1)}"
        warnings.warn(str(error(first_stray, cause)), stacklevel=2)
