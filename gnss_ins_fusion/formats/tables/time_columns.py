"""The ways in which a CSV table tells the time."""

import datetime as dt
import math
import re

import numpy as np

from gnss_ins_fusion.formats.tables.columns import DURATION, Column
from gnss_ins_fusion.formats.tables.rows import counts_from_zero, from_gps_calendar, from_unix
from gnss_ins_fusion.gps_time import WEEK
from gnss_ins_fusion.vectors import Array

_WEEK = Column("gps_week", {"": WEEK, "week": WEEK, "weeks": WEEK}, ("week", "wn"))
_TIME_OF_WEEK = Column(
    "gps_tow",
    DURATION,
    ("tow", "sow", "gps_sow", "time_of_week", "seconds_of_week", "gps_time", "gps_seconds"),
)
_SECONDS = Column("sec", DURATION, ("secs", "stamp.sec", "header.stamp.sec", "header.stamp.secs"))
_NANOSECONDS = Column(
    "nanosec",
    {"": 1e-9, "ns": 1e-9},
    ("nsec", "nsecs", "stamp.nanosec", "header.stamp.nanosec", "header.stamp.nsecs"),
)
_GPS = Column("gps_time", DURATION, ("gpst", "gps_seconds", "time_gps"))
_UTC = Column(
    "unix_time", DURATION, ("unix", "unix_timestamp", "utc", "utc_time", "time_utc", "header.stamp")
)
_UNSTATED = Column(
    "time",
    {**DURATION, "utc": 1.0, "unix": 1.0, "gps": 1.0, "gpst": 1.0},
    ("t", "timestamp", "stamp", "datetime"),
)

# The columns that together give the time, best first.
TIME_FORMS = ((_WEEK, _TIME_OF_WEEK), (_GPS,), (_SECONDS, _NANOSECONDS), (_UTC,), (_UNSTATED,))

_UNIX_BEYOND_DOUBT = 1.6e9  # September 2020 as Unix time, but 2030 as GPS time
_FIRST_PLAUSIBLE = 3e8
_UNIX_EPOCH = dt.datetime(1970, 1, 1)
_ISO_8601 = re.compile(
    r"(\d{4})[-/](\d\d)[-/](\d\d)[T ](\d\d):(\d\d):(\d\d(?:[.,]\d+)?) ?(?:(Z|UTC)|([+-])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)


class Clock:
    """Turns the time columns of one table into GPS time. Its methods raise `ValueError` with the cause."""

    def __init__(self, form: tuple[Column, ...], unit: str) -> None:
        self._form = form
        self._gps = form[0] in (_WEEK, _GPS) or unit.startswith("gps")
        self._stated = form[0] is not _UNSTATED or unit not in DURATION
        self._unit_is_open = len(form) == 1 and (not unit or unit not in DURATION)
        self._factor = 1.0
        self._settled = False

    def parse_date(self, cell: str) -> float | None:
        """The number that stands for a date; None if the cell holds something else."""
        match = _ISO_8601.fullmatch(cell.strip())
        if match is None:
            return None
        *fields, second, utc, sign, hours, minutes = match.groups()
        try:
            year, month, day, hour, minute = map(int, fields)
            seconds = (dt.datetime(year, month, day, hour, minute) - _UNIX_EPOCH).total_seconds()
        except ValueError:
            raise ValueError("is not a date of the calendar") from None
        if not (utc or sign or self._stated):
            raise ValueError(
                "has no time zone; end it with Z or an offset, or name the column utc or gps_time"
            )
        if sign:
            seconds -= int(sign + "1") * (int(hours) * 3600 + int(minutes or 0) * 60)
        if self._gps and (utc or sign):
            raise ValueError("has a time zone, which GPS time has not; name the column utc if it is UTC")
        self._settled = True
        seconds += float(second.replace(",", "."))
        return float(from_gps_calendar(np.array(seconds))) if self._gps else seconds

    def times(self, cells: Array) -> Array:
        """GPS time (N,) from the time columns (N, 1 or 2), which are already multiplied by their units."""
        seconds = cells.sum(axis=1)
        usable = np.isfinite(seconds) & ((cells[:, 0] > 0) | counts_from_zero(seconds))
        if not self._settled and usable.any():
            self._settle(np.sort(cells[usable], axis=0)[usable.sum() // 2])
        seconds = np.where(usable, seconds / self._factor, math.nan)
        return seconds if self._gps else from_unix(seconds)

    def _settle(self, typical: Array) -> None:
        """Check a typical row, and find the unit that the header leaves open."""
        self._settled = True
        value = float(typical[0])
        if self._form[0] is _WEEK:
            if value % WEEK or not (500 <= value / WEEK < 10000 or counts_from_zero(value)):
                raise ValueError(f"{value / WEEK:g} is not a GPS week, counted from 1980 without rollover")
            if typical[1] > 2 * WEEK:
                raise ValueError(
                    f"{typical[1]:.0f} is not a second of the week; for milliseconds write 'gps_tow [ms]'"
                )
            return
        while self._unit_is_open and value / self._factor > 1e11:
            self._factor *= 1000
        if not _FIRST_PLAUSIBLE < value / self._factor < 1e10:
            raise ValueError(
                f"the time {value:g} counts from neither 1970 nor 1980; give Unix time, GPS time or dates"
            )
        if not self._stated and value / self._factor < _UNIX_BEYOND_DOUBT:
            raise ValueError(
                f"the time {value:.0f} may be Unix or GPS time; name the column unix_time or gps_time"
            )
