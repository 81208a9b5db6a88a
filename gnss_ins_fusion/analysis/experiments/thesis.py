"""Chapter 5 of Guo's thesis, on a recording: coupling, weights, the velocity-only update and each aid."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gnss_ins_fusion.analysis.experiments import methods
from gnss_ins_fusion.analysis.experiments.results import COLOURS, Claim, Result, Runner, Table, panels
from gnss_ins_fusion.analysis.metrics import Errors, Metrics, Span, errors
from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.events import Event, ImuBlock, kind_of
from gnss_ins_fusion.formats.opening import open_drive
from gnss_ins_fusion.formats.results.trajectory import Track
from gnss_ins_fusion.measurements import GnssFix

_WARM_UP, _FIRST_OUTAGE, _OUTAGE, _OUTAGE_PERIOD = 60.0, 300.0, 60.0, 150.0  # s
_FULL_LENGTH = 600.0  # s; on a shorter drive those times shrink in proportion


class _Variant(NamedTuple):
    gnss: str  # "raw"; "alone" for raw without the filter; "outages"; "velocity" for outages that keep it
    values: Mapping[str, Any]
    paper: tuple[float | None, ...] = (None,) * 4  # largest error east and north, and 95% east and north


def _tight(weighting: str) -> dict[str, Any]:
    return methods.UNAIDED | {"mode": "tc", "tc.weighting": weighting}


_COUPLING = {  # with the thesis's table 5-2, second drive
    "GNSS": _Variant("alone", {}, (11.7968, 19.6548, 3.1382, 3.8893)),
    "LC": _Variant("raw", methods.UNAIDED, (4.2219, 6.3466, 2.1314, 2.1126)),
    "TC": _Variant("raw", _tight("mixture"), (2.2633, 2.4547, 1.6963, 1.9741)),
    "TC with vehicle aids": _Variant("raw", {"mode": "tc"}),
}
_WEIGHTS = {  # with its table 5-1
    "Classical": _Variant("raw", _tight("classical"), (6.5025, 4.8021, 4.7789, 3.8949)),
    "IAE": _Variant("raw", _tight("iae"), (5.1099, 4.3755, 4.3426, 3.8570)),
    "M-LS": _Variant("raw", _tight("mls")),
}
_AIDS = {
    "No aid": _Variant("outages", methods.UNAIDED),
    "GNSS velocity only": _Variant("velocity", methods.UNAIDED),
    **{
        f"Only {aid}": _Variant("outages", methods.UNAIDED | {f"{aid}.enabled": True})
        for aid in methods.VEHICLE_AIDS
    },
    **{f"All but {aid}": _Variant("outages", {f"{aid}.enabled": False}) for aid in methods.VEHICLE_AIDS},
    "All vehicle aids": _Variant("outages", {}),
}
_VARIANTS = _COUPLING | _WEIGHTS | _AIDS


def conduct(run: Runner, drive: Path) -> Result:
    outages = _loaded(drive.absolute()).outages
    found: dict[str, Errors] = dict(run(_trial, [(drive.absolute(), name) for name in _VARIANTS]))
    if missing := [name for name in _VARIANTS if name not in found or not len(found[name].times)]:
        raise InputError(f"{drive}: no position at the times of the truth for: {', '.join(missing)}")
    scores = {name: one.metrics(outages) for name, one in found.items()}

    figures = ("Max E", "Max N", "95% E", "95% N")
    titles = ("Method", "RMS", *figures, *(f"Thesis: {name}" for name in figures))
    tables = [
        Table(
            caption,
            titles,
            [(name, scores[name].rms, *_by_axis(found[name]), *v.paper) for name, v in group.items()],
        )
        for caption, group in (
            ("Errors in m from raw GNSS, beside the thesis's table 5-2", _COUPLING),
            ("The weights of TC, beside its table 5-1", _WEIGHTS),
        )
    ]
    rows = [(name, scores[name].drift, scores[name].max, scores[name].vertical_rms) for name in _AIDS]
    length = outages[0][1] - outages[0][0]
    caption = f"LC on the receiver's fixes, with {len(outages)} outages of {length:.0f} s; in m"
    tables.append(Table(caption, ("In the outages", "Drift", "Max", "RMS height"), rows))

    def claim(text: str, worse: str, better: str, figure: str) -> Claim:
        return Claim(text, getattr(scores[worse], figure), getattr(scores[better], figure))

    claims = [
        claim("LC has a smaller largest error than GNSS", "GNSS", "LC", "max"),
        claim("TC has a smaller largest error than LC", "LC", "TC", "max"),
        claim("IAE has a smaller largest error than the classical filter", "Classical", "IAE", "max"),
        claim("So has M-LS", "Classical", "M-LS", "max"),
        claim("The vehicle's sensors reduce the largest error of TC", "TC", "TC with vehicle aids", "max"),
        claim("The velocity-only update reduces the drift", "No aid", "GNSS velocity only", "drift"),
    ]
    return Result("Coupling, weights and aids on a recorded drive", tables, claims, _figure(found, scores))


def _by_axis(found: Errors) -> list[float]:
    return np.percentile(np.abs([found.east, found.north]), [100, 95], axis=1).ravel().tolist()


def _figure(found: Mapping[str, Errors], scores: Mapping[str, Metrics]) -> Any:
    figure, (coupling, weights, aids) = panels("Coupling", "Weights of TC", "Drift in outages")
    for one, names in ((coupling, _COUPLING), (weights, [*_WEIGHTS, "TC"])):
        for name in names:
            label = "Mixture (the default)" if one is weights and name == "TC" else name
            one.semilogx(
                np.sort(found[name].horizontal), np.linspace(0, 100, len(found[name].times)), label=label
            )
        one.set(xlabel="Horizontal error (m)", ylabel="Share below (%)", xlim=0.1)
        one.legend(fontsize=8)
    aids.barh(list(_AIDS), [scores[name].drift for name in _AIDS], color=COLOURS[3], log=True)
    aids.set_xlabel("m")
    aids.invert_yaxis()
    return figure


class _Recording(NamedTuple):
    events: list[Event]
    truth: Track
    mounting: dict[str, Any]
    raw_span: Span
    outages: list[Span]


@functools.lru_cache(maxsize=1)
def _loaded(path: Path) -> _Recording:
    """Read once for all the variants that a process tries."""
    drive = open_drive(path)
    events, truth = list(drive.events()), drive.truth()
    imu = [event.times for event in events if isinstance(event, ImuBlock) and len(event.times)]
    kinds = {kind_of(event): event for event in events if not isinstance(event, ImuBlock)}
    if truth is None or not {"fix", "rover"} <= kinds.keys():
        raise InputError(f"{path}: the experiment needs a truth, the receiver's fixes and raw observations")
    start, end = float(imu[0][0]), float(imu[-1][-1])
    scale = min((end - start) / _FULL_LENGTH, 1.0)
    starts = np.arange(_FIRST_OUTAGE * scale, end - start - _OUTAGE * scale, _OUTAGE_PERIOD * scale) + start
    raw_span = (start + _WARM_UP * scale, min(getattr(kinds["rover"], "time", end), end))
    return _Recording(
        events, truth, drive.mounting(), raw_span, [(a, a + _OUTAGE * scale) for a in starts.tolist()]
    )


def _trial(task: tuple[Path, str]) -> tuple[str, Errors]:
    recording, variant = _loaded(task[0]), _VARIANTS[task[1]]
    if variant.gnss in ("raw", "alone"):
        spans, events = [recording.raw_span], _raw_events(recording)
    else:
        spans, events = recording.outages, _fix_events(recording, variant.gnss == "velocity")
    if variant.gnss == "alone":
        track = Track.from_fixes(event for event in methods.with_fixes(events) if isinstance(event, GnssFix))
    else:
        track = methods.fused(events, {**recording.mounting, **variant.values})
    return task[1], errors(track, recording.truth, spans)


def _raw_events(recording: _Recording) -> Iterator[Event]:
    for event in recording.events:
        if getattr(event, "time", -math.inf) > recording.raw_span[1] + 1:
            return
        if not isinstance(event, GnssFix):
            yield event


def _fix_events(recording: _Recording, keep_velocity: bool) -> Iterator[Event]:
    for event in recording.events:
        if isinstance(event, GnssFix) and any(a <= event.time < b for a, b in recording.outages):
            if keep_velocity and event.velocity_e is not None:
                yield dataclasses.replace(event, position_e=None, position_covariance_e=None)
        elif isinstance(event, ImuBlock) or kind_of(event) not in ("rover", "base", "broadcast"):
            yield event
