"""The figures of docs/indoors.md, from the tests' simulated robot and garage."""

import sys
from pathlib import Path

import click
import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))
from support.garage import EXIT, garage_start
from support.simulated_robot import Robot, Trip


def indoors(seed: int, **sensors: bool) -> float:
    """The RMS error of five minutes without GNSS, after half a minute with RTK."""
    trip = Trip(robot := Robot(seed))
    trip.stand(2)
    trip.drive(28)
    vars(robot).update(gnss=None, **sensors)
    return float(np.sqrt(np.mean(trip.drive(300).distance ** 2)))


def garage(seed: int, **changes: None) -> tuple[float, float]:
    before, after = garage_start(seed, **changes)
    return before.distance[-1], after.worst(EXIT - 1, EXIT)


@click.command()
@click.option("--seeds", default=6, show_default=True)
def main(seeds: int) -> None:
    parked, at_exit = zip(*map(garage, range(seeds)), strict=True)
    rows = {"Car, as parked underground": parked, "Car, at the exit": at_exit}
    rows["The same without wheels"] = tuple(garage(seed, speed=None)[1] for seed in range(seeds))
    for name, sensors in {
        "Robot, IMU and wheels": {},
        "Robot, and lidar odometry": {"lidar": True},
        "Robot, and poses in map": {"slam": True},
    }.items():
        rows[name] = tuple(indoors(seed, **sensors) for seed in range(seeds))
    for name, errors in rows.items():
        each = " ".join(f"{error:.2f}" for error in errors)
        click.echo(f"{name:28} median {np.median(errors):.2f} m, worst {max(errors):.2f} m ({each})")


if __name__ == "__main__":
    main()
