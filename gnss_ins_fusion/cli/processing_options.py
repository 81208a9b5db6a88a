"""The options of the commands that write results."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gnss_ins_fusion.cli.options import settings_options, topic_option
from gnss_ins_fusion.errors import InputError

if TYPE_CHECKING:
    from gnss_ins_fusion.runs.processing import Job

EXPORTS = ("tum", "kml", "gpx", "geojson", "pos")
FILE = click.Path(dir_okay=False, path_type=Path)


def out_folder(holds: str) -> Callable[[Any], Any]:
    folder = click.Path(file_okay=False, path_type=Path)
    return click.option("--out", required=True, metavar="DIR", type=folder, help=f"Folder for {holds}.")


def fusing_options(command: Any) -> Any:
    """Add the parameters that `job_of` takes."""
    exports = click.option(
        "--export",
        "exports",
        multiple=True,
        type=click.Choice((*EXPORTS, "mcap"), case_sensitive=False),
        help="Also write the trajectory in this format. May be repeated.",
    )
    no_report = click.option("--no-report", is_flag=True, help="Write no report.html.")
    return settings_options(topic_option(exports(no_report(command))))


def job_of(
    drive: Path,
    out: Path,
    config: Path | None,
    assignments: Sequence[str],
    topics: Sequence[str],
    exports: Sequence[str],
    no_report: bool,
) -> "Job":
    from gnss_ins_fusion.formats.config import load_settings

    settings = load_settings(config, assignments)  # a mistake in them shows before the slow import

    from gnss_ins_fusion.runs.processing import Job

    return Job(drive, out, settings, topics, exports, report=not no_report)


def worker_options(command: Any) -> Any:
    """Add the parameters `jobs` and `scheduler`, for `runs.workers.Workers`."""
    jobs = click.option(
        "--jobs", metavar="N", type=click.IntRange(1, 1024), help="Local processes; else one for each core."
    )
    scheduler = click.option("--scheduler", metavar="ADDRESS", help="Work on this Dask cluster instead.")
    return jobs(scheduler(command))


def refuse_overwriting(out: Path, *inputs: Path) -> None:
    if out.exists() and any(path.exists() and path.samefile(out) for path in inputs):
        raise InputError(f"{out}: is also an input; choose another name for the output")
