"""What the report needs to know of a drive besides its trajectory, gathered in bounded memory."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gnss_ins_fusion.analysis.metrics import Span
from gnss_ins_fusion.analysis.thinning import Thinned
from gnss_ins_fusion.estimates import Phase, Record, SatelliteStatus, Status, Verdict
from gnss_ins_fusion.formats.events import Event, ImuBlock
from gnss_ins_fusion.gnss.observations import Observations
from gnss_ins_fusion.measurements import FixType, GnssFix

if TYPE_CHECKING:
    from gnss_ins_fusion.navigation.navigator import Navigator

MIN_OUTAGE = 3.0  # s without GNSS
_AFTER_FIX = 0.01  # s, so that the epoch of the last fix is no part of the outage
_MAX_OUTAGES = 2000
_MAX_REASONS = 20


class Fix(NamedTuple):
    time: float
    position_e: tuple[float, ...]
    fix_type: FixType
    satellites: int


class AidSample(NamedTuple):
    surprise: float  # the latest innovation in sigmas, on its worst axis; NaN if there is no new one
    verdict: Verdict | None
    rejected: int  # since the start


class Sample(NamedTuple):
    time: float
    phase: Phase
    aids: dict[str, AidSample]


class Snapshot(NamedTuple):
    time: float
    calibration: dict[str, tuple[float, float]]
    satellites: tuple[SatelliteStatus, ...]


class Journal:
    """Watches the GNSS input and the filter's status. Either may be left out."""

    def __init__(self) -> None:
        self.fixes = Thinned[Fix](6000, 0.1)
        self.samples = Thinned[Sample](2000, 0.2)
        self.snapshots = Thinned[Snapshot](600, 1.0)
        self.outages: list[Span] = []
        self.reasons: defaultdict[str, Counter[str]] = defaultdict(Counter)  # by aid, among the samples
        self.final: Status | None = None
        self._last_gnss = self._last_sample = math.nan
        self._records: dict[str, Record] = {}

    def watch(self, events: Iterable[Event]) -> Iterator[Event]:
        """Pass the events on, and note fixes and outages."""
        for event in events:
            self.note(event)
            yield event
        self.close()

    def note(self, event: Event) -> None:
        if isinstance(event, ImuBlock):
            self._last_sample = event.times.item(-1) if len(event.times) else self._last_sample
        elif isinstance(event, GnssFix) and event.position_e is not None:
            time = event.time
            self._note_gnss(time)
            if self.fixes.is_due(time) and np.isfinite(event.position_e).all():
                self.fixes.add(time, Fix(time, tuple(event.position_e), event.fix_type, event.satellites))
        elif isinstance(event, Observations) and event.station_position_e is None and len(event.signals):
            self._note_gnss(event.time)

    def close(self) -> None:
        """After the last event. The drive may end in an outage."""
        self._note_gnss(self._last_sample)

    def look(self, navigator: Navigator, time: float) -> float:
        """Call this with the time of each solution. Returns the time before which it needs no call."""
        if not self.samples.is_due(time):
            return self.samples.due_after
        status = navigator.status()
        aids = {
            name: AidSample(*self._news(name, aid.last), aid.counts.get(Verdict.REJECTED.value, 0))
            for name, aid in status.aids.items()
            if aid.last
        }
        self.samples.add(time, Sample(time, status.phase, aids))
        if self.snapshots.is_due(time):
            self.snapshots.add(time, Snapshot(time, status.calibration, status.satellites))
        return self.samples.due_after

    def _note_gnss(self, time: float) -> None:
        if time - self._last_gnss > MIN_OUTAGE:
            self.outages.append((self._last_gnss + _AFTER_FIX, time))
            if len(self.outages) > _MAX_OUTAGES:
                self.outages.remove(min(self.outages, key=lambda span: span[1] - span[0]))
        self._last_gnss = float(np.fmax(time, self._last_gnss))

    def _news(self, name: str, record: Record) -> tuple[float, Verdict | None]:
        if record == self._records.get(name):
            return math.nan, None
        self._records[name], reasons = record, self.reasons[name]
        if record.reason and (record.reason in reasons or len(reasons) < _MAX_REASONS):
            reasons[record.reason] += 1
        ratios = (
            value / sigma for value, sigma in zip(record.innovation, record.sigma, strict=False) if sigma
        )
        return max(ratios, key=abs, default=math.nan), record.verdict
