"""Puts the report together. Every text that comes from a user is escaped here."""

import base64
import hashlib
import html
import itertools
import json
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gnss_ins_fusion import __version__, gps_time
from gnss_ins_fusion.analysis import metrics
from gnss_ins_fusion.analysis.journal import Journal
from gnss_ins_fusion.analysis.report import charts
from gnss_ins_fusion.analysis.report.charts import MAX_POINTS, numbers
from gnss_ins_fusion.analysis.thinning import thinned_track
from gnss_ins_fusion.analysis.verdict import DISTRUST
from gnss_ins_fusion.earth import ecef_to_geodetic
from gnss_ins_fusion.estimates import Status, Verdict
from gnss_ins_fusion.formats.atomic import atomic_write
from gnss_ins_fusion.formats.results.exports import local
from gnss_ins_fusion.formats.results.trajectory import Track

_HERE = Path(__file__).parent
_SCRIPTS = ("view.js", "charts.js", "map.js", "sky.js")
_HEADLINES = ("RMS error", "95th percentile", "Drift in outages", "Inside the 95% ellipse")


def write_report(
    path: Path,
    title: str,
    track: Track,
    truth: Track | None = None,
    *,
    errors: metrics.Errors | None = None,
    outages: Sequence[metrics.Span] = (),
    journal: Journal | None = None,
    note: str = "",
    doubts: Sequence[str] = (),
) -> None:
    """Write what there is to show. The `errors` are by default those of all of `track` against `truth`."""
    journal, start, end = journal or Journal(), float(track.times[0]), float(track.times[-1])
    if errors is None and truth is not None:
        errors = metrics.errors(track, truth)
    errors = errors if errors and len(errors.times) else None
    scores = errors.metrics(outages).lines() if errors else []
    outages = [(max(a, start), min(b, end)) for a, b in outages if a < end and b > start]
    track = thinned_track([track], MAX_POINTS)
    sections = {
        "Errors": charts.error_charts(errors, start) if errors else (),
        "Uncertainty": charts.uncertainty_charts(track, start),
        "Motion": charts.motion_charts(track, start),
        "GNSS": charts.satellite_charts(journal, start),
        "Innovations": charts.aid_charts(journal, start),
        "Calibration": charts.calibration_charts(journal, start),
    }
    data = {
        "duration": max(end - start, 0.1),
        "tow": gps_time.to_week(start)[1],
        "outages": [numbers(np.subtract(span, start), 2) for span in outages],
        "phases": _phases(journal, start),
        "map": _map(track, truth, journal),
        "sky": _sky(journal, start),
        "sections": {name: [chart for chart in made if chart["series"]] for name, made in sections.items()},
    }
    facts = [f"{gps_time.to_calendar(start):%Y-%m-%d %H:%M:%S} GPS time"]
    facts += [f"{math.degrees(track.latitude[0]):.4f}°, {math.degrees(track.longitude[0]):.4f}°"]
    tables = [_table("Against the reference", ("Figure", "Value"), scores)]
    if journal.final:
        facts.append(f"Mode {journal.final.mode}")
        tables += _status_tables(journal.final, journal)
    tiles = [
        ("Duration", _duration(end - start)),
        ("Distance", f"{metrics.travelled(track)[-1] / 1000:.2f} km"),
        ("Without GNSS", _duration(sum(b - a for a, b in outages))),
        *(line for line in scores if line[0] in _HEADLINES),
    ]
    if not scores and track.hpl is not None:
        tiles.append(("Median protection level", f"{np.nanmedian(track.hpl):.2f} m"))
    with atomic_write(path) as file:
        file.write(_document(title, " · ".join(filter(None, [*facts, note])), doubts, tiles, tables, data))


def _map(track: Track, truth: Track | None, journal: Journal) -> dict[str, Any]:
    origin, start = (track.latitude[0], track.longitude[0], np.nan_to_num(track.height[0])), track.times[0]

    def plan(path: Track) -> dict[str, Any]:
        east, north, _ = local(path, origin).T
        return {"t": numbers(path.times - start, 2), "x": numbers(east, 2), "y": numbers(north, 2)}

    plans = {"track": plan(track)}
    for name in ("heading", "sigma_e", "sigma_n"):
        if (column := getattr(track, name)) is not None:
            plans["track"][name] = numbers(column)
    if truth is not None:
        plans["truth"] = plan(thinned_track([truth], MAX_POINTS))
    if fixes := journal.fixes.items:
        times, positions, types, _ = zip(*fixes, strict=True)
        plans["fixes"] = plan(Track(np.array(times), *ecef_to_geodetic(np.array(positions).T)))
        plans["fixes"]["type"] = list(map(int, types))
    return plans


def _sky(journal: Journal, start: float) -> dict[str, Any] | None:
    """For each snapshot, the fields of each `SatelliteStatus`."""
    snapshots = journal.snapshots.items
    if not any(snapshot.satellites for snapshot in snapshots):
        return None
    epochs = [[[one.name, *numbers(one[1:], 2)] for one in snapshot.satellites] for snapshot in snapshots]
    return {"t": numbers([snapshot.time - start for snapshot in snapshots], 2), "epochs": epochs}


def _phases(journal: Journal, start: float) -> list[tuple[float, str]]:
    """When each phase began."""
    runs = itertools.groupby(journal.samples.items, lambda sample: sample.phase)
    return [(round(next(run).time - start, 2), phase.value.replace("_", " ")) for phase, run in runs]


def _status_tables(status: Status, journal: Journal) -> list[str]:
    aids = [
        (
            name,
            *(str(aid.counts.get(verdict.value, 0)) for verdict in Verdict),
            "; ".join(reason for reason, _ in journal.reasons[name].most_common(2)),
        )
        for name, aid in status.aids.items()
        if any(aid.counts.values())
    ]
    learned = []
    for name, (value, sigma) in status.calibration.items():
        shown, axis = charts.learned(name)
        cells = f"{value * shown.factor:.4g}", f"{sigma * shown.factor:.2g}", shown.unit
        learned.append((f"{shown.title} {axis}".strip(), *cells))
    faults = [(cause, str(count)) for cause, count in status.faults.items() if count]
    faults += [(f"{sensor} stopped before the end", "") for sensor in status.silent]
    return [
        _table("Bad input", ("Cause", "Count"), faults or [("None", "")]),
        _table("Aids", ("Aid", *(v.value.capitalize() for v in Verdict), "Commonest reasons"), aids),
        _table("Learned by the end", ("Value", "Estimate", "Sigma", "Unit"), learned),
    ]


def _duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min" + f" {rest} s" * bool(rest) if minutes else f"{rest} s"


def _text(text: str) -> str:
    """A file's name may hold bytes that are no characters."""
    return html.escape(text.encode(errors="replace").decode())


def _table(caption: str, titles: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def line(tag: str, cells: Iterable[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>\n"

    body = line("th", titles) + "".join(line("td", row) for row in rows)
    return f'<section class="card table"><h2>{caption}</h2><table>{body}</table></section>\n' if rows else ""


def _document(
    title: str, facts: str, doubts: Sequence[str], tiles: list[tuple[str, str]], tables: list[str], data: Any
) -> str:
    script = "".join((_HERE / name).read_text(encoding="utf-8") for name in _SCRIPTS)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    payload = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    figures = "".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in tiles)
    reasons = "".join(f"<li>{_text(doubt)}</li>" for doubt in doubts)
    verdict = f'<section class="card verdict" role="alert"><h2>{DISTRUST}</h2><ul>{reasons}</ul></section>'
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'">
<title>{_text(title)}</title><style>{(_HERE / "style.css").read_text(encoding="utf-8")}</style></head><body>
<header><h1>{_text(title)}</h1><p>{_text(facts)}</p></header>
{verdict if doubts else ""}
<dl class="tiles">{figures}</dl>
<noscript><p>The map and the charts need JavaScript.</p></noscript>
<main><aside>
<section class="card" id="map"><div class="legend"></div>
<div class="plot"><canvas aria-label="Map"></canvas></div>
<p class="hint"><output></output><span>Scroll to zoom, drag to move, double-click for all</span></p></section>
<section class="card" id="sky" hidden><div class="plot"><canvas aria-label="Sky plot"></canvas></div>
<div class="plot"><canvas aria-label="Signal strengths"></canvas></div></section>
</aside><div id="charts"></div></main>
<div class="tables">{"".join(tables)}</div>
<footer>gnss-ins-fusion {__version__}</footer>
<script type="application/json" id="data">{payload}</script>
<script>{script}</script></body></html>
"""
