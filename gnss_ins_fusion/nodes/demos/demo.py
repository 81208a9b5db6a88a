"""What scripts/demo runs: a simulated drive through the real nodes, compared with its truth."""

import signal
from pathlib import Path

import click

from gnss_ins_fusion.analysis import metrics
from gnss_ins_fusion.analysis.report import write_report
from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.atomic import atomic_write
from gnss_ins_fusion.formats.results.trajectory import write_truth
from gnss_ins_fusion.nodes.demos.recording import NodeFailed, record_replay
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.folder import write_folder


@click.command()
@click.option(
    "--out",
    default="build/demo",
    show_default=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder for the output.",
)
@click.option(
    "--rate",
    default=0.0,
    type=click.FloatRange(0, 1000),
    help="A multiple of real time; 0, the default, is as fast as it goes.",
)
@click.option(
    "--duration",
    default=300.0,
    type=click.FloatRange(min=1),
    help="Seconds of the drive to play; by default all five minutes.",
)
def main(out: Path, rate: float, duration: float) -> None:
    """Send a simulated drive with a tunnel through replay and fusion_node, and print the errors.

    With --devices first, the drive goes through emulated devices and their drivers instead.
    """
    drive, folder, result, report = simulate(), out / "drive", out / "fusion_fix.csv", out / "report.html"
    played = min(duration, drive.duration)
    arguments = {"drive": folder, "config": folder / "rig.yaml", "rate": rate, "duration": duration}
    truth, spans = drive.truth("base_link"), [(drive.start_time, drive.start_time + played)]
    tunnels = [(enter, leave) for enter, leave in drive.outages if leave <= drive.start_time + played]
    try:
        write_folder(drive, folder)
        click.echo(f"Playing {played:.0f} s of simulated driving through replay and fusion_node")
        track = record_replay({name: str(value) for name, value in arguments.items()})
        with atomic_write(result) as file:
            write_truth(file, track)
        errors, note = metrics.errors(track, truth, spans), "Simulated; base_link, through the real nodes"
        write_report(report, "Demo drive", track, truth, errors=errors, outages=tunnels, note=note)
    except (InputError, NodeFailed) as error:
        raise click.ClickException(str(error)) from error
    without = sum(leave - enter for enter, leave in tunnels)
    click.echo(
        f"\nHorizontal errors of base_link against the simulated truth, with {without:.0f} s of tunnel:"
    )
    click.echo(metrics.compare(track, truth, spans=spans, outages=tunnels))
    click.echo(f"\nThe drive is in {folder}\nThe node's track is in {result}\nThe report is {report}")


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the nodes are stopped too
    main(prog_name="scripts/demo")
