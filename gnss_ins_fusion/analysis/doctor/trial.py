"""Run the filter on part of a drive with and without each mend, and keep only those that help.

There is no truth, so GNSS is withheld at intervals, and the filter's drift is measured against it.
"""

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gnss_ins_fusion.analysis.doctor.findings import Finding, assignments
from gnss_ins_fusion.analysis.doctor.signals import Track, sampled
from gnss_ins_fusion.earth import enu_axes_at
from gnss_ins_fusion.estimates import Solution, Verdict
from gnss_ins_fusion.formats.drives.drive import Drive
from gnss_ins_fusion.formats.events import Event, ImuBlock, kind_of
from gnss_ins_fusion.navigation.navigator import Navigator
from gnss_ins_fusion.settings import Settings
from gnss_ins_fusion.vectors import Array

_LONGEST = 600.0  # s that are tried: the last in which the vehicle moves
_LEAD = 20.0  # s before it first moves
_SHORTEST = 30.0  # s on the move
_CYCLE, _OUTAGE = 40.0, 15.0  # s; each cycle ends with an outage
_LEAST_DRIFT, _LOST = 0.2, 100.0  # m; less and more count as these
_BETTER, _NO_WORSE = 1.5, 1.2  # factors of drift
_CHANCE = 0.5  # m of drift
_MORE_USED = 1.15  # factor for a sensor's measurements that are fused
_BRISK = 2.0  # m/s


class Score(NamedTuple):
    drift: float  # m, the geometric mean of each outage's largest error
    used: tuple[int, ...]  # speeds and pressures that were fused
    astern: float  # the share of brisk motion that the filter takes for reversing

    def beats(self, other: "Score") -> bool:
        uses_more = any(
            ours > _MORE_USED * theirs + 10 for ours, theirs in zip(self.used, other.used, strict=True)
        )
        gains = uses_more or self.astern < other.astern - 0.5
        return self.drift * _BETTER < other.drift or (
            gains and self.drift < min(_NO_WORSE * other.drift + _CHANCE, _LOST / 2)
        )


class Trial:
    """`fixes` are rows of time, position and velocity in ECEF, on the clocks of `settings`."""

    def __init__(self, drive: Drive, settings: Settings, fixes: Array) -> None:
        self._drive, self._settings = drive, settings
        self._places = fixes[np.isfinite(fixes[:, :4]).all(axis=1), :4]
        track = Track(fixes)
        moving = track.times[track.speed > track.least_speed]
        self._end = moving[-1] if len(moving) else -math.inf
        self._start = max(moving[0], self._end - _LONGEST) if len(moving) else math.inf
        self._scores: dict[str, Score] = {}

    def judged(self, findings: list[Finding]) -> list[Finding]:
        """The findings, of which only those keep their settings whose settings help."""
        if self._end - self._start < _SHORTEST:
            return [_unproven(f, "The drive has too little motion") if f.settings else f for f in findings]
        for index, finding in enumerate(findings):
            if finding.guess:
                sure = replace(
                    finding, fault=True, settings=finding.guess, advice="A trial shows that this helps."
                )
                hoped = [*findings[:index], sure, *findings[index + 1 :]]
                findings = hoped if self._score(hoped).beats(self._score(findings)) else findings
        # The most harmful goes first, since it would hide what the others do.
        for keys in sorted(_groups(findings), key=lambda keys: self._score(findings, keys).drift):
            ours, theirs = self._score(findings), self._score(findings, keys)
            if not ours.beats(theirs):
                is_lost = min(ours.drift, theirs.drift) > _LOST / 2
                findings = [
                    (_unproven(f, "The filter does too badly") if is_lost else _needless(f))
                    if keys & f.settings.keys()
                    else f
                    for f in findings
                ]
        return findings

    def _score(self, findings: list[Finding], without: Collection[str] = ()) -> Score:
        values = {key: value for key, value in mends(findings).items() if key not in without}
        if (key := repr(sorted(values.items()))) not in self._scores:
            self._scores[key] = self._run(self._settings.with_values(values | {"input.max_delay": 0.0}))
        return self._scores[key]

    def _run(self, settings: Settings) -> Score:
        shift = settings.gnss.time_offset - self._settings.gnss.time_offset
        settings, events = self._drive.prepared(settings)
        navigator, start = Navigator(settings), self._start + shift
        drifts: dict[float, float] = {}  # by cycle
        astern, looked_at = [], -math.inf
        for event in _between(events, start - _LEAD, self._end + shift):
            if isinstance(event, ImuBlock):
                navigator.add_imu_block(*event)
                continue
            time = getattr(event, "time", -math.inf)
            cycle, phase = divmod(max(time - start, 0.0), _CYCLE)
            if kind_of(event) not in ("fix", "rover") or phase < _CYCLE - _OUTAGE:
                navigator.add(event)
            elif time - looked_at > 0.9 and np.isfinite(place := self._place(time - shift)).all():
                looked_at, vehicle = time, navigator.solution("base_link")
                drifts[cycle] = max(
                    drifts.get(cycle, _LEAST_DRIFT), _error(navigator.solution("antenna"), time, place)
                )
                if vehicle and math.hypot(*vehicle.velocity_n) > _BRISK:
                    astern.append(bool(vehicle.velocity_n @ vehicle.rotation_nv[:, 0] < 0))
        aids = navigator.status().aids
        return Score(
            math.exp(np.log(list(drifts.values()) or [_LOST]).mean()),
            tuple(aids[name].counts.get(Verdict.USED.value, 0) for name in ("odometer", "baro")),
            float(np.mean(astern or [False])),
        )

    def _place(self, time: float) -> Array:
        middle = self._places[:, 0].searchsorted(time)
        return sampled(self._places[max(middle - 2, 0) : middle + 2], np.array([time]))[0]


def mends(findings: Iterable[Finding]) -> dict[str, Any]:
    """The settings of all the findings together."""
    return {key: value for finding in findings for key, value in finding.settings.items()}


def _groups(findings: list[Finding]) -> list[set[str]]:
    """The keys that stand or fall together, since a later mend builds on an earlier one's value."""
    groups: list[set[str]] = []
    for keys in (set(finding.settings) for finding in findings if finding.settings):
        groups = [*(g for g in groups if not g & keys), keys.union(*(g for g in groups if g & keys))]
    return groups


def _between(events: Iterable[Event], start: float, end: float) -> Iterator[Event]:
    """Those without a time, such as ephemerides, pass too."""
    for event in events:
        time = event.times[-1] if isinstance(event, ImuBlock) else getattr(event, "time", math.nan)
        if time > end and not (isinstance(event, ImuBlock) and event.times[0] < end):
            return
        if not time < start:
            yield event


def _error(solution: Solution | None, time: float, place_e: Array) -> float:
    if solution is None or abs(time - solution.time) > 1:
        return _LOST
    offset_n = np.array(enu_axes_at(place_e)) @ (solution.position_e - place_e)
    east, north, _ = offset_n + (time - solution.time) * solution.velocity_n
    return float(np.fmin(math.hypot(east, north), _LOST))


def _needless(finding: Finding) -> Finding:
    advice = f"In a trial the filter did no better with {' and '.join(finding.settings)} changed."
    return replace(finding, fault=False, settings={}, advice=advice, flaw=True)


def _unproven(finding: Finding, cause: str) -> Finding:
    advice = f"{cause} for a trial to tell whether {' '.join(assignments(finding.settings))} mends that."
    return replace(finding, settings={}, advice=advice)
