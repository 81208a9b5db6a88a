"""``gnss-ins-fusion run``"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from gnss_ins_fusion.cli.options import drive_argument
from gnss_ins_fusion.cli.processing_options import fusing_options, job_of, out_folder
from gnss_ins_fusion.cli.progress import progress_bar


@click.command()
@drive_argument
@out_folder("trajectory.csv and report.html")
@fusing_options
def run(drive_path: Path, out: Path, **options: Any) -> None:
    """Fuse a recorded drive into a trajectory and a report.

    DRIVE is a bag, or a folder with imu.csv, a GNSS file such as gnss.pos and, if there are any, speed.csv,
    baro.csv and heading.csv.
    """
    job = job_of(drive_path, out, **options)

    from gnss_ins_fusion.analysis.verdict import DISTRUST
    from gnss_ins_fusion.runs.processing import process
    from gnss_ins_fusion.runs.summary import summarise

    with progress_bar("Fusing") as advance:
        outcome = process(replace(job, score=job.report, resumes=True), advance)
    job.save(outcome)
    if job.report:
        click.echo(summarise(outcome.status))
        if outcome.metrics:
            click.echo(f"\nThe antenna against the drive's truth:\n{outcome.metrics}")
        click.echo(
            f"\nWrote {outcome.rows} rows. In {click.format_filename(out)}: {', '.join(outcome.files)}"
        )
    if outcome.doubts:
        lines = [DISTRUST, *outcome.doubts, "'gnss-ins-fusion doctor' may find the cause."]
        click.echo("\n" * job.report + "\n  ".join(lines), err=not job.report)
