"""``gnss-ins-fusion batch``"""

from pathlib import Path
from typing import Any

import click

from gnss_ins_fusion.cli.processing_options import fusing_options, job_of, out_folder, worker_options
from gnss_ins_fusion.cli.progress import progress_bar


@click.command()
@click.argument("drives", metavar="DRIVE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@out_folder("summary.csv and a folder for each drive")
@fusing_options
@worker_options
def batch(
    drives: tuple[Path, ...], out: Path, jobs: int | None, scheduler: str | None, **options: Any
) -> None:
    """Fuse many drives, side by side.

    A bad drive stops no other. The same command again does only those that failed or have changed.
    """
    template = job_of(Path(), out, **options)

    from gnss_ins_fusion.analysis.verdict import DISTRUST
    from gnss_ins_fusion.runs.fleet import SUMMARY, process_all
    from gnss_ins_fusion.runs.summary import table
    from gnss_ins_fusion.runs.workers import Workers

    with progress_bar("Fusing") as advance:
        rows, kept = process_all(drives, template, Workers(jobs, scheduler), advance)
    lines = [
        (
            click.format_filename(row["drive"]),
            row["result"],
            str(row.get("rows", "")),
            *("" if row.get(name) is None else f"{row[name]:.2f}" for name in ("rms", "max")),
        )
        for row in rows
    ]
    click.echo("\n".join(table(("Drive", "result", "rows", "RMS (m)", "max (m)"), lines)[1:]))
    click.echo(
        f"\n{kept} of {len(rows)} were done before. The table is {click.format_filename(out / SUMMARY)}"
    )
    if doubted := [row["drive"] for row in rows if row["message"].startswith(DISTRUST)]:
        click.echo(
            f"Not to be trusted, as the table explains: {', '.join(map(click.format_filename, doubted))}"
        )
    if failures := [f"{row['drive']}: {row['message']}" for row in rows if row["result"] != "ok"]:
        raise click.ClickException("\n  ".join([f"{len(failures)} of {len(rows)} drives failed:", *failures]))
