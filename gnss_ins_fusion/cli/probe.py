"""``gnss-ins-fusion probe``"""

import shlex
from pathlib import Path

import click

from gnss_ins_fusion.errors import InputError


@click.command()
@click.argument("places", nargs=-1)
@click.option(
    "--out", default="car.yaml", show_default=True, type=click.Path(dir_okay=False, path_type=Path),
    help="The config to write.",
)  # fmt: skip
@click.option("--force", is_flag=True, help="Replace that file if it exists.")
@click.option("--yes", "-y", is_flag=True, help="Without PLACES, look everywhere and do not ask.")
@click.option(
    "--ask-vehicle", is_flag=True, help="Ask for the speed over OBD-II. Park first, with the ignition on."
)
@click.option("--dbc", default="", metavar="FILE", help="The vehicle's DBC file, to find the speed on CAN.")
@click.option(
    "--bitrate", default=500_000, show_default=True, type=click.IntRange(10_000, 1_000_000), help="Of CAN."
)
@click.option(
    "--seconds",
    default=3.0,
    show_default=True,
    type=click.FloatRange(0.5, 600),
    help="To read each device for.",
)
def probe(
    places: tuple[str, ...],
    out: Path,
    force: bool,
    yes: bool,
    ask_vehicle: bool,
    dbc: str,
    bitrate: int,
    seconds: float,
) -> None:
    """Find the sensors, measure them, and write the config for car.launch.py.

    PLACES are such as /dev/i2c-1, /dev/spidev0.0, /dev/ttyACM0, tcp://HOST:PORT, iio, can0 and
    slcan:/dev/ttyACM1. Without any, it offers each that this host has. Chips and receivers are set up as
    their drivers would, and nothing is saved in them. A vehicle is sent nothing without --ask-vehicle.
    """
    from gnss_ins_fusion.devices.probe.config import chosen, config_text, missing
    from gnss_ins_fusion.devices.probe.findings import Request
    from gnss_ins_fusion.devices.probe.places import candidates, look_at
    from gnss_ins_fusion.formats.atomic import atomic_write

    if out.exists() and not force:
        raise InputError(f"{out}: exists; give --force to replace it, or another --out")
    places = places or tuple(place for place in candidates() if yes or click.confirm(f"Look at {place}?"))
    if not places:
        raise InputError(
            "there is no bus or port to look at: plug the devices in, enable I2C or SPI, or name one"
        )
    findings = []
    for place in dict.fromkeys(places):
        click.echo(place)
        for finding in look_at(place, Request(seconds, ask_vehicle, dbc, bitrate)):
            click.echo("\n    ".join([f"  {finding.description}", *finding.notes]))
            findings.append(finding)
    if not (best := chosen(findings)):
        raise InputError("nothing was found that the drivers can use, so no config is written")
    with atomic_write(out) as file:
        file.write(config_text(best))
    click.echo()
    for finding in findings:
        if finding.driver and best.get(finding.driver) is not finding:
            click.echo(f"Left out, as another does its job: {finding.values['device']}")
    if lacking := missing(best):
        click.echo(f"The filter also needs {' and '.join(lacking)}, from a driver of your own.")
    click.echo(f"Wrote {out}. Start the car with:")
    click.echo(f"  ros2 launch gnss_ins_fusion car.launch.py {shlex.quote(f'config:={out}')}")
