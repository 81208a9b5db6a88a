"""``gnss-ins-fusion calibrate``"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from gnss_ins_fusion.cli.options import topic_option
from gnss_ins_fusion.cli.processing_options import FILE
from gnss_ins_fusion.cli.progress import progress_bar

_RECORDING = click.Path(path_type=Path)
_out = click.option(
    "--out", required=True, metavar="FILE.yaml", type=FILE, help="The parameter file to write, or to add to."
)
_compensated = click.option(
    "--compensated", is_flag=True, help="The driver had loaded FILE.yaml when it made the recording."
)


@click.group()
def calibrate() -> None:
    """Measure an IMU's errors, for the driver and the filter.

    A RECORDING is a bag, a drive folder, or a CSV file like its imu.csv.
    """


@calibrate.command()
@click.argument("recordings", metavar="RECORDING...", nargs=-1, required=True, type=_RECORDING)
@_out
@click.option("--gravity", default=9.80665, type=click.FloatRange(9.7, 9.9), help="Local gravity in m/s^2.")
@_compensated
@topic_option
def positions(
    recordings: tuple[Path, ...], out: Path, gravity: float, compensated: bool, topics: tuple[str, ...]
) -> None:
    """Scales and biases, from rests on all six faces."""
    from gnss_ins_fusion.analysis.calibration.at_rest import STEP, six_positions

    if math.isnan(gravity):
        raise click.BadParameter("nan is not a number", param_hint="--gravity")
    with _updating(out) as file:
        read = [_read(path, STEP, topics) for path in recordings]
        file.set_positions(
            six_positions(read if compensated else list(map(file.as_from_driver, read)), gravity)
        )


@calibrate.command()
@click.argument("recording", type=_RECORDING)
@_out
@_compensated
@topic_option
def noise(recording: Path, out: Path, compensated: bool, topics: tuple[str, ...]) -> None:
    """Noise and drift, from the Allan deviation of a long rest."""
    from gnss_ins_fusion.analysis.calibration.at_rest import STEP, allan_noise
    from gnss_ins_fusion.runs.summary import table

    with _updating(out) as file:
        read = _read(recording, STEP, topics)
        found = allan_noise(read if compensated else file.as_from_driver(read))
        file.set_noise(found)
        curve = zip(found.spans[::-3][::-1], found.deviations[::-3][::-1], strict=True)
        rows = [(f"{span:.1f} s", *(f"{value:.2e}" for value in values)) for span, values in curve]
        click.echo("\n".join(table(("Allan deviation", "ax", "ay", "az", "gx", "gy", "gz"), rows)[1:]) + "\n")
        if found.walk_is_bound.any():
            click.echo("The drift is too small to show on every axis; a longer rest gives a lower figure.\n")


@calibrate.command()
@click.argument("recording", type=_RECORDING)
@_out
@_compensated
@topic_option
def temperature(recording: Path, out: Path, compensated: bool, topics: tuple[str, ...]) -> None:
    """Biases against temperature, from a rest while it warms."""
    from gnss_ins_fusion.analysis.calibration.at_rest import STEP, warming

    with _updating(out) as file:
        found = warming(_read(recording, STEP, topics), file.reference_temperature)
        file.set_warming(found, compensated)
        click.echo(f"Measured from {found.coldest:.1f} to {found.warmest:.1f} degrees Celsius.")


@calibrate.command()
@click.argument("recording", type=_RECORDING)
@click.argument("reference", type=_RECORDING)
@_out
@topic_option
@click.option(
    "--reference-topic", metavar="TOPIC", help="The IMU's topic, if REFERENCE is a bag with several."
)
def offset(
    recording: Path, reference: Path, out: Path, topics: tuple[str, ...], reference_topic: str | None
) -> None:
    """The IMU's time offset, from a second one with true stamps."""
    from gnss_ins_fusion.analysis.calibration.time_offset import STEP, time_offset

    with _updating(out) as file:
        chosen = [f"imu={reference_topic}"] if reference_topic else []
        found = time_offset(_read(recording, STEP, topics), _read(reference, STEP, chosen))
        file.set_time_offset(found.seconds)
        click.echo(f"The gyros correlate by {found.correlation:.3f}.")


@contextlib.contextmanager
def _updating(path: Path) -> Iterator[Any]:
    from gnss_ins_fusion.analysis.calibration.parameters import ParameterFile

    file = ParameterFile(path)
    yield file
    file.save()
    click.echo(f"Wrote to {click.format_filename(path)}:")
    for key, value in file.changes.items():
        click.echo(f"  {key}: {value}")


def _read(path: Path, step: float, topics: Sequence[str]) -> Any:
    from gnss_ins_fusion.analysis.calibration.recording import read_recording

    with progress_bar("Reading") as advance:
        return read_recording(path, step, topics, advance)
