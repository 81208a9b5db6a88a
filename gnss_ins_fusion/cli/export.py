"""``gnss-ins-fusion export``"""

import math
from pathlib import Path

import click

from gnss_ins_fusion.cli.processing_options import EXPORTS, FILE, refuse_overwriting
from gnss_ins_fusion.errors import InputError


@click.command()
@click.argument("trajectory", type=click.Path(path_type=Path))
@click.argument("out", type=FILE)
@click.option(
    "--origin",
    nargs=3,
    metavar="LAT LON HEIGHT",
    type=float,
    help="Origin of a TUM file's frame, in degrees and metres; the first position if not given.",
)
def export(trajectory: Path, out: Path, origin: tuple[float, float, float] | None) -> None:
    """Write a trajectory in the format of another tool.

    TRAJECTORY is a trajectory.csv, a truth.csv or an RTKLIB .pos. OUT ends in .tum, .kml, .gpx, .geojson
    or .pos.
    """
    from gnss_ins_fusion.formats.atomic import atomic_write
    from gnss_ins_fusion.formats.results.exports import WRITERS, write_tum
    from gnss_ins_fusion.formats.results.trajectory import read_track_parts

    kind = out.suffix[1:].lower()
    if kind not in EXPORTS:
        raise InputError(f"{out}: the name must end in one of .{', .'.join(EXPORTS)}")
    if origin and not (kind == "tum" and abs(origin[0]) <= 90 and all(map(math.isfinite, origin))):
        raise InputError("--origin is for a .tum file, and takes a latitude, a longitude and a height")
    refuse_overwriting(out, trajectory)
    with atomic_write(out) as file:
        if origin:
            place = (math.radians(origin[0]), math.radians(origin[1]), origin[2])
            write_tum(file, read_track_parts(trajectory), place)
        else:
            WRITERS[kind](file, read_track_parts(trajectory))
