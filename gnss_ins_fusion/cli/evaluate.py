"""``gnss-ins-fusion evaluate``"""

import json
import math
from collections import deque
from pathlib import Path
from typing import Any

import click

from gnss_ins_fusion import gps_time
from gnss_ins_fusion.cli.processing_options import FILE, refuse_overwriting
from gnss_ins_fusion.errors import InputError


@click.command()
@click.argument("trajectory", type=click.Path(path_type=Path))
@click.argument("reference", type=click.Path(path_type=Path))
@click.option("--start", metavar="TOW", type=float, help="Count from this GPS time of week on.")
@click.option("--end", metavar="TOW", type=float, help="Count up to this GPS time of week.")
@click.option(
    "--outage",
    "stated",
    nargs=2,
    multiple=True,
    metavar="TOW TOW",
    type=float,
    help="A spell without GNSS, in which drift is measured. May be repeated.",
)
@click.option(
    "--drive",
    metavar="DRIVE",
    type=click.Path(path_type=Path),
    help="The drive, for its fixes and, without --outage, the gaps in its GNSS.",
)
@click.option("--outages-only", is_flag=True, help="Count only the epochs in the outages.")
@click.option(
    "--report", metavar="FILE.html", type=FILE, help="Write a report with the track and its errors."
)
@click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON.")
def evaluate(
    trajectory: Path,
    reference: Path,
    start: float | None,
    end: float | None,
    stated: tuple[tuple[float, float], ...],
    drive: Path | None,
    outages_only: bool,
    report: Path | None,
    as_json: bool,
) -> None:
    """Compare a trajectory with a reference.

    Each is a CSV file like trajectory.csv or truth.csv, or an RTKLIB .pos. Both must follow the same point:
    for a reference from GNSS, make the trajectory with --set output.point=antenna.
    """
    from gnss_ins_fusion.analysis.journal import Journal
    from gnss_ins_fusion.analysis.metrics import MAX_ROW_GAP, errors
    from gnss_ins_fusion.analysis.report import write_report
    from gnss_ins_fusion.formats.opening import open_drive
    from gnss_ins_fusion.formats.results.trajectory import read_track
    from gnss_ins_fusion.gnss.ephemeris import nearest_time

    track, truth, journal = read_track(trajectory), read_track(reference), Journal()

    def span(first: float | None, last: float | None) -> tuple[float, float]:
        if not all(0 <= tow <= gps_time.WEEK for tow in (first, last) if tow is not None):
            raise InputError(f"a GPS time of week is from 0 to {gps_time.WEEK:.0f} s")
        since = -math.inf if first is None else nearest_time(first, track.times[0])
        until = math.inf if last is None else nearest_time(last, track.times[0])
        if until <= since:
            raise InputError(f"the span from {first} to {last} must end after it starts")
        return since, until

    if drive:
        deque(journal.watch(open_drive(drive).events(prefer_fixes=True)), maxlen=0)
    outages = [span(*outage) for outage in stated] or journal.outages
    if outages_only and not outages:
        raise InputError("--outages-only needs --outage, or a --drive with gaps in its GNSS")
    since, until = span(start, end)
    spans = [(max(a, since), min(b, until)) for a, b in (outages if outages_only else [(since, until)])]
    found = errors(track, truth, spans)
    if not len(found.times):
        raise InputError(
            f"nothing to compare: {trajectory} covers {_covered(track.times)}, and {reference} "
            f"{_covered(truth.times)}; rows must be at the reference's times or at most {MAX_ROW_GAP} s apart"
        )
    if report:
        refuse_overwriting(report, trajectory, reference)
        title, note = trajectory.name, f"Compared with {reference.name}"
        write_report(report, title, track, truth, errors=found, outages=outages, journal=journal, note=note)
    metrics = found.metrics(outages)
    click.echo(json.dumps(metrics.figures()) if as_json else metrics)


def _covered(times: Any) -> str:
    return " to ".join("week {} second {:.1f}".format(*gps_time.to_week(time)) for time in times[[0, -1]])
