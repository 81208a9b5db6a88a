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
    "unix_time",
    DURATION,
    ("unix", "unix_timestamp", "utc", "utc_time", "time_utc", "header.stamp"),
    lesser=("utcTimeMillis", "UnixTimeMillis"),
)
_OF_THE_FIX = Column("fix_time", DURATION)  # UTC, in a file whose other times are those of its rows
_RECORDED = Column("recording_time", DURATION)  # UTC
_ELAPSED = Column("elapsed", DURATION, ("seconds_elapsed", "elapsed_time", "millis", "tow", "sow", "gps_tow"))
_UNSTATED = Column(
    "time",
    {**DURATION, "utc": 1.0, "unix": 1.0, "gps": 1.0, "gpst": 1.0},
    ("t", "timestamp", "stamp", "datetime"),
)

Form = tuple[Column, ...]  # the columns that together give the time
TIME_FORMS: tuple[Form, ...] = (  # the best first
    (_WEEK, _TIME_OF_WEEK), (_GPS,), (_SECONDS, _NANOSECONDS), (_UTC,), (_RECORDED,), (_UNSTATED,),
    (_ELAPSED,),
)  # fmt: skip
FIX_TIME_FORMS = ((_OF_THE_FIX,), *TIME_FORMS)

_UNIX_BEYOND_DOUBT = 1.6e9  # September 2020 as Unix time, but 2030 as GPS time
_FIRST_PLAUSIBLE, _LAST_LIKELY = 3e8, 2.2e9
_LONGEST_ELAPSED = 3e7  # s
_UNIX_EPOCH = dt.datetime(1970, 1, 1)
_ISO_8601 = re.compile(
    r"(\d{4})[-/](\d\d)[-/](\d\d)[T ](\d\d):(\d\d):(\d\d(?:[.,]\d+)?) ?(?:(Z|UTC)|([+-])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)


class Clock:
    """Turns the time columns of one table into GPS time. Its methods raise `ValueError` with the cause.

    Times from the start of a recording count from 1970, like those of a simulator. If their unit is left
    open, it is the one that brings the step between rows nearest to `usual_step`, in s.
    """

    def __init__(self, form: Form, unit: str, usual_step: float) -> None:
        self.is_elapsed = False
        self._form, self._usual_step = form, usual_step
        self._is_fine = unit in ("us", "ns")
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
        leading = cells[:, 0] if self._form[0] is _WEEK else seconds
        usable = np.isfinite(seconds) & ((leading > 0) | counts_from_zero(seconds))
        if not self._settled and usable.any():
            steps = sorted(filter(None, np.diff(np.sort(seconds[usable])).tolist()))
            typical = np.sort(cells[usable], axis=0)[usable.sum() // 2]
            self._settle(typical, steps[len(steps) // 2] if steps else 0.0)
        if self.is_elapsed:
            return from_unix(np.where(np.isfinite(seconds), seconds / self._factor, math.nan))
        seconds = np.where(usable, seconds / self._factor, math.nan)
        return seconds if self._gps else from_unix(seconds)

    def _settle(self, typical: Array, step: float) -> None:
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
        seconds = value / self._factor
        # GPS time is not counted in microseconds or nanoseconds without saying so.
        is_clear = self._stated or seconds >= _UNIX_BEYOND_DOUBT or self._is_fine or self._factor >= 1e6
        # A count of nanoseconds since booting may look like a date, but then the rows lie far apart.
        is_likely = (self._stated or seconds >= _UNIX_BEYOND_DOUBT) and seconds < _LAST_LIKELY
        is_sparse = step / self._factor > self._usual_step * (1e5 if is_likely else 100)
        if (
            self._form[0] is _ELAPSED
            or not _FIRST_PLAUSIBLE < seconds < 1e10
            or (self._unit_is_open and is_sparse)
        ):
            self._settle_as_elapsed(value, step)
        elif not is_clear:
            raise ValueError(
                f"the time {value:.0f} may be Unix or GPS time; name the column unix_time or gps_time"
            )

    def _settle_as_elapsed(self, value: float, step: float) -> None:
        thousands = round(math.log(step / self._usual_step, 1000)) if step and self._unit_is_open else 0
        self.is_elapsed, self._factor = True, 1000.0 ** min(max(thousands, 0), 3)
        if not value / self._factor < _LONGEST_ELAPSED:
            raise ValueError(
                f"the time {value:g} counts neither from 1970 or 1980 nor from the start; "
                "give Unix time, GPS time or dates, or state its unit as in 'time [us]'"
            )
