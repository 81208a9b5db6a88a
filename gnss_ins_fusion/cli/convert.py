"""``gnss-ins-fusion convert``"""

from contextlib import closing
from pathlib import Path

import click

from gnss_ins_fusion.cli.options import drive_argument, topic_option
from gnss_ins_fusion.cli.progress import with_progress
from gnss_ins_fusion.errors import InputError


@click.command()
@drive_argument
@click.argument("out", type=click.Path(path_type=Path))
@topic_option
def convert(drive_path: Path, out: Path, topics: tuple[str, ...]) -> None:
    """Turn a drive folder into a bag, or a bag into a drive folder.

    OUT is a bag if its name ends in .mcap, and else a drive folder. Nothing is ever overwritten.
    """
    from gnss_ins_fusion.formats.atomic import staged
    from gnss_ins_fusion.formats.drives.folder_writer import write_drive_files
    from gnss_ins_fusion.formats.libraries import library
    from gnss_ins_fusion.formats.opening import BAG_FILE, open_drive

    to_bag = out.suffix.lower() == ".mcap"
    if not to_bag and BAG_FILE.fullmatch(out.name):
        raise InputError(f"{out}: bags are written only as MCAP; end the name in .mcap")
    if out.exists() and (to_bag or not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out}: exists already; remove it or choose another name")
    drive = open_drive(drive_path, topics)
    with closing(with_progress(drive.events(), "Converting", lambda _: drive.fraction_read)) as events:
        if to_bag:
            library("rosbags", f"{out}: writing a bag")
            from gnss_ins_fusion.formats.bags.writing import write_bag

            write_bag(out, events, drive.truth(), drive.mounting())
        else:
            with staged(out) as stage:
                write_drive_files(stage, events, drive.truth(), drive.mounting())
    click.echo(f"Wrote {click.format_filename(out)}")
