"""``gnss-ins-fusion doctor``"""

import textwrap
from pathlib import Path
from typing import Any

import click

from gnss_ins_fusion.cli.options import drive_argument, settings_options, topic_option
from gnss_ins_fusion.cli.progress import progress_bar


@click.command()
@drive_argument
@settings_options
@topic_option
def doctor(
    drive_path: Path, config: Path | None, assignments: tuple[str, ...], topics: tuple[str, ...]
) -> None:
    """Check a drive's units, axes, clocks and rates, and say which settings mend them.

    DRIVE is a bag or a drive folder. The exit code is 1 if there is a fault.
    """
    from gnss_ins_fusion.analysis.doctor import examine, findings
    from gnss_ins_fusion.formats.config import load_settings
    from gnss_ins_fusion.formats.opening import open_drive

    settings = load_settings(config, assignments)
    with progress_bar("Examining") as advance:
        found = examine(open_drive(drive_path, topics), settings, advance)
    mends: dict[str, Any] = {}
    for finding in found:
        label = "FAULT " if finding.fault else "note  "
        lines = textwrap.wrap(str(finding), 94, break_long_words=False, break_on_hyphens=False)
        click.echo(label + "\n      ".join(lines))
        mends |= finding.settings
    faults = sum(finding.fault for finding in found)
    click.echo(f"{faults} fault{'s' * (faults > 1)}." if faults else "No faults found.")
    if mends:
        click.echo("Add: " + " ".join(f"--set {pair}" for pair in findings.assignments(mends)))
    if faults:
        raise click.exceptions.Exit(1)
