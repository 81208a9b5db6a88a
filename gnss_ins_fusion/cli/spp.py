"""``gnss-ins-fusion spp``"""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gnss_ins_fusion.errors import InputError

if TYPE_CHECKING:
    from gnss_ins_fusion.measurements import GnssFix

_LOOK_AHEAD = 6 * 3600.0  # s: how early an ephemeris is handed to the solver, whose memory is bounded


@click.command()
@click.argument("source", metavar="OBS_OR_UBX", type=click.Path(path_type=Path))
@click.argument("navigation", metavar="[NAV]...", nargs=-1, type=click.Path(path_type=Path))
@click.option(
    "--out",
    required=True,
    metavar="FILE.pos",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Positions and velocities, in RTKLIB's layout.",
)
def spp(source: Path, navigation: tuple[Path, ...], out: Path) -> None:
    """Find a position and velocity for each epoch of raw GNSS observations.

    OBS_OR_UBX is a RINEX observation file, or a receiver's log with UBX RXM-RAWX or RTCM 3 MSM messages. NAV
    is a RINEX navigation file or another log; a log with its own ephemerides needs none. Any may be packed.
    """
    from gnss_ins_fusion.formats.atomic import atomic_write
    from gnss_ins_fusion.formats.tables.pos import write_pos

    if out.exists() and any(path.exists() and path.samefile(out) for path in (source, *navigation)):
        raise InputError(f"{out}: is also an input; choose another name for --out")
    broadcasts, epochs = _inputs(source, navigation)
    tally = Counter[str]()
    with atomic_write(out) as file:
        written = write_pos(file, _fixes(broadcasts, epochs, tally))
        if not tally["epochs"]:
            raise InputError(f"{source}: holds no raw observations")
        if not broadcasts:
            raise InputError(f"{source}: there are no ephemerides for it; add a RINEX navigation file")
        if not written:
            cause = "too few satellites have" if tally["covered"] else "no satellite has"
            raise InputError(
                f"{source}: no position was found; {cause} a healthy ephemeris of that date and time"
            )
    click.echo(f"Wrote positions for {written} of {tally['epochs']} epochs to {click.format_filename(out)}")


def _inputs(source: Path, navigation: Iterable[Path]) -> tuple[list[Any], Iterable[Any]]:
    """All broadcasts, and the epochs as they are read."""
    from gnss_ins_fusion.formats import rinex
    from gnss_ins_fusion.formats.receiver.files import ReceiverFile
    from gnss_ins_fusion.gnss.ephemeris import Broadcast
    from gnss_ins_fusion.gnss.observations import Observations

    broadcasts: list[Any] = []
    for path in navigation:
        if rinex.file_kind(path):
            broadcasts += rinex.read_navigation(path)
        else:
            broadcasts += [item for item in ReceiverFile(path) if isinstance(item, Broadcast)]
    if rinex.file_kind(source):
        return broadcasts, rinex.read_observations(source)

    # A first pass lets the ephemerides of the first minute serve from the first epoch.
    log = ReceiverFile(source, next((b.orbit_time for b in broadcasts if hasattr(b, "orbit_time")), None))
    broadcasts += [item for item in log if isinstance(item, Broadcast)]
    if log.counters.bad_frames:
        warnings.warn(f"{source}: damaged frames were left out: {log.counters.bad_frames}", stacklevel=2)
    return broadcasts, (item for item in log if isinstance(item, Observations))


def _fixes(broadcasts: list[Any], epochs: Iterable[Any], tally: Counter[str]) -> Iterator["GnssFix"]:
    from gnss_ins_fusion.gnss.single_point import single_point
    from gnss_ins_fusion.gnss.sky import Sky

    sky = Sky()
    waiting = sorted(broadcasts, key=lambda b: getattr(b, "orbit_time", 0.0))[::-1]
    for epoch in epochs:
        while waiting and getattr(waiting[-1], "orbit_time", 0.0) < epoch.receiver_time + _LOOK_AHEAD:
            sky.add(waiting.pop())
        tally["epochs"] += 1
        if (fix := single_point(sky, epoch)) is not None:
            yield fix
        elif len(sky.emissions(epoch)):
            tally["covered"] += 1
