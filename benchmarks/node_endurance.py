"""Drive the car's nodes on emulated devices in real time, while their drivers are killed and restarted.

source scripts/environment.sh
python3 benchmarks/node_endurance.py
"""

import itertools
import math
import sys
from typing import Any

import click
import numpy as np
from node_load import peak_megabytes

from gnss_ins_fusion.nodes.common import topics
from gnss_ins_fusion.nodes.demos.devices_demo import Bench, running_car
from gnss_ins_fusion.simulation.manoeuvres import accelerate, brake, cruise, stand, turn
from gnss_ins_fusion.simulation.scenario import Scenario

DRIVERS = {
    "imu_driver": topics.IMU,
    "gnss_driver": topics.OBSERVATIONS,
    "obd_bridge": topics.SPEED,
    "baro_driver": topics.PRESSURE,
}
MINUTE = (stand(8), accelerate(8, 8), turn(1.5, 10), accelerate(13, 6), cruise(8), turn(-0.8, 12), brake(8))
DEAD = 2.0  # s from a kill to the new start
RECOVERY, RECOVERED = 10.0, 3.0  # s after a driver's first new message, and m of error from then on
JUMP = 0.5  # m beyond the way that the vehicle can have driven
GROWTH = 20.0  # MB


def kill_and_restart(bench: Bench, name: str) -> None:
    """Returns when the new driver has published."""
    killed, heard = bench.processes.pop(name), []
    killed.kill()
    killed.wait()
    bench.drive_until(bench.elapsed() + DEAD)
    listener = bench.node.create_subscription(*DRIVERS[name], heard.append, topics.BEST_EFFORT, raw=True)
    bench.start(name)
    bench.spin_until(lambda: heard)
    bench.node.destroy_subscription(listener)


@click.command(help=__doc__)
@click.option("--minutes", default=20, show_default=True, type=click.IntRange(6, 60))
def main(minutes: int) -> None:
    steps, errors, memory = [], {name: [] for name in DRIVERS}, []

    def on_odom(message: Any) -> None:
        place, velocity = message.pose.pose.position, message.twist.twist.linear
        steps.append((bench.drive_time(message.header.stamp), place.x, place.y, place.z, abs(velocity.x)))

    with running_car(Scenario(MINUTE * minutes)) as bench:
        bench.node.create_subscription(*topics.ODOM, on_odom, topics.RELIABLE)
        # 53 s apart, the kills fall in ever other parts of the minute's drive.
        for start, name in zip(range(80, minutes * 60 - 55, 53), itertools.cycle(DRIVERS)):
            bench.drive_until(start)
            kill_and_restart(bench, name)
            back = bench.elapsed()
            bench.drive_until(start + 52)
            errors[name].append((back + RECOVERY, start + 51))
            memory.append(peak_megabytes(bench.processes["fusion_node"]))

    worst = 0.0
    for name, spans in errors.items():
        found = [bench.errors(*span) for span in spans]
        error = max(m.max if m.availability > 0.99 else math.inf for m in found)
        worst = max(worst, error)
        print(f"{name:12} killed {len(spans)} times; at most {error:.1f} m off after the recovery")
    times, *place, speeds = np.transpose(steps)
    way = np.maximum(speeds[1:], speeds[:-1]) * np.abs(np.diff(times))
    jump = np.max(np.linalg.norm(np.diff(place), axis=0) - way)
    growth, finite = memory[-1] - memory[len(DRIVERS) - 1], np.isfinite(bench.rows).all()
    print(f"Largest jump in odom {jump:.2f} m; {'no' if finite else 'some'} NaN")
    print(f"fusion_node took {memory[-1]:.0f} MB, {growth:.1f} MB more than after the first round of kills")
    sys.exit(not (finite and worst <= RECOVERED and jump <= JUMP and growth <= GROWTH))


if __name__ == "__main__":
    main()
