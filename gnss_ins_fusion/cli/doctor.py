"""``gnss-ins-fusion doctor``"""

import textwrap
from pathlib import Path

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

    DRIVE is a bag or a drive folder. Each setting is first tried on the filter. The exit code is 1 if there
    is a fault.
    """
    from gnss_ins_fusion.analysis.doctor.examination import examine
    from gnss_ins_fusion.analysis.doctor.findings import assignments as spelled
    from gnss_ins_fusion.analysis.doctor.trial import mends
    from gnss_ins_fusion.formats.config import load_settings
    from gnss_ins_fusion.formats.opening import open_drive
    from gnss_ins_fusion.formats.saved import read_saved

    settings = load_settings(config, assignments)
    if settings.saved.file:
        read_saved(Path(settings.saved.file).expanduser())  # `run` refuses a damaged one
    with progress_bar("Examining") as advance:
        found = examine(open_drive(drive_path, topics), settings, advance)
    for finding in found:
        label = "FAULT " if finding.fault else "note  "
        lines = textwrap.wrap(str(finding), 94, break_long_words=False, break_on_hyphens=False)
        click.echo(label + "\n      ".join(lines))
    faults = sum(finding.fault for finding in found)
    if faults:
        click.echo(f"{faults} fault{'s' * (faults > 1)}.")
    elif any(finding.flaw for finding in found):
        click.echo("The filter copes with the flaws above; there is nothing to set.")
    else:
        click.echo("No faults found.")
    if values := mends(found):
        click.echo("Add: " + " ".join(f"--set {pair}" for pair in spelled(values)))
    if faults:
        raise click.exceptions.Exit(1)
