"""What scripts/demo --devices runs: the car's nodes as processes, on emulated devices, in real time."""

import math
import os
import re
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import click
import numpy as np
import yaml

from gnss_ins_fusion.analysis.metrics import Metrics, compare
from gnss_ins_fusion.devices.host_clock import system_lead
from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.atomic import atomic_write
from gnss_ins_fusion.formats.results.trajectory import Track, write_truth
from gnss_ins_fusion.nodes.common import topics
from gnss_ins_fusion.nodes.demos.recording import NodeFailed, own_node, started
from gnss_ins_fusion.nodes.launching.car import plan_car
from gnss_ins_fusion.nodes.launching.plans import NodePlan
from gnss_ins_fusion.simulation.emulators.car import CARS, EmulatedCar
from gnss_ins_fusion.simulation.manoeuvres import accelerate, brake, cruise, stand, turn
from gnss_ins_fusion.simulation.scenario import Scenario

_SET_OFF = 10.0  # s into the drive
_BLOCK = Scenario(
    (
        *(stand(_SET_OFF), accelerate(10, 7), turn(math.pi / 2, 10), accelerate(14, 5), cruise(6)),
        *(accelerate(7, 5), turn(-math.pi / 2, 8), cruise(4), brake(5)),
    )
)


class Bench:
    """The nodes of car.launch.py around an emulated car, and what they say."""

    def __init__(self, car: EmulatedCar, node: Any, executor: Any, folder: Path, nodes: ExitStack) -> None:
        """`nodes` stops the processes that are started."""
        self.car, self.node, self._executor = car, node, executor
        self._folder, self._nodes = folder, nodes
        config = folder / "car.yaml"
        config.write_text(yaml.safe_dump(car.parameters()))
        self.plans: dict[str, NodePlan] = {}
        for plan in plan_car({"rig": car.rig, "config": str(config), "mode": "tc"}):
            assert isinstance(plan, NodePlan)
            self.plans[plan.executable] = plan
        self.processes: dict[str, subprocess.Popen] = {}
        self.health: dict[str, Any] = {}  # the last DiagnosticStatus of each node
        self.status: Any = None
        self.rows: list[tuple[float, ...]] = []  # of fusion/fix, each beginning with its true time
        node.create_subscription(*topics.FUSED_FIX, self._on_fix, topics.RELIABLE)
        node.create_subscription(
            *topics.STATUS, lambda status: setattr(self, "status", status), topics.NEWEST
        )
        node.create_subscription(
            *topics.DIAGNOSTICS, lambda array: self.health.update({s.name: s for s in array.status}), 10
        )

    def start(self, name: str) -> None:
        # What the drivers learn here must stay out of the cache that a real car starts from.
        cache = {} if name == "fusion_node" else {"XDG_CACHE_HOME": str(self._folder)}
        self.processes[name] = self._nodes.enter_context(started(self.plans[name], env=os.environ | cache))

    def elapsed(self) -> float:
        """Seconds since the start of the drive."""
        return self.car.feed.now() - self.car.drive.start_time

    def drive_time(self, stamp: Any) -> float:
        """The true GPS time of a stamp."""
        return self.car.feed.gps_time(stamp.sec + stamp.nanosec * 1e-9 - system_lead())

    def spin_until(self, condition: Callable[[], Any]) -> None:
        while not condition():
            for name, process in self.processes.items():
                if process.poll() is not None:
                    raise NodeFailed(f"{name} ended with code {process.returncode}")
            self._executor.spin_once(0.1)

    def drive_until(self, elapsed: float) -> None:
        self.spin_until(lambda: self.elapsed() >= elapsed)

    def loads(self) -> dict[str, Any]:
        """Each node's seconds of CPU so far, its resident MB, and those with shared pages divided (PSS)."""
        loads = {}
        for name, process in self.processes.items():
            ticks = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
            memory = Path(f"/proc/{process.pid}/smaps_rollup").read_text()
            sizes = [int(size) / 1024 for size in re.findall(r"(?m)^[RP]ss: +(\d+)", memory)]
            loads[name] = np.array([sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK"), *sizes])
        return loads

    def track(self) -> Track:
        times, latitude, longitude, height, *sigmas = np.array(self.rows).reshape(-1, 6).T
        return Track(times, latitude, longitude, height, None, *sigmas)

    def errors(self, start: float, end: float) -> Metrics:
        """Between two times from the start of the drive."""
        drive = self.car.drive
        span = drive.start_time + start, drive.start_time + end
        return compare(self.track(), drive.truth("base_link"), spans=[span])

    def _on_fix(self, fix: Any) -> None:
        place = math.radians(fix.latitude), math.radians(fix.longitude), fix.altitude
        self.rows.append(
            (self.drive_time(fix.header.stamp), *place, *np.sqrt(fix.position_covariance[[0, 4]]))
        )


@contextmanager
def running_car(scenario: Scenario, rig: str = "navio2_m8t") -> Iterator[Bench]:
    """The devices are plugged in, and the drive begins, once every node is up."""
    with ExitStack() as resources:
        folder = Path(resources.enter_context(tempfile.TemporaryDirectory(prefix="car-")))
        car = CARS[rig](folder, scenario)
        node, executor = resources.enter_context(own_node("recorder"))
        devices = resources.enter_context(ExitStack())  # outlast the nodes
        bench = Bench(car, node, executor, folder, resources)
        for name in bench.plans:
            bench.start(name)
        bench.spin_until(lambda: bench.status is not None and bench.processes.keys() <= bench.health.keys())
        devices.enter_context(car)
        yield bench


@click.command()
@click.option(
    "--out",
    default="build/demo-devices",
    show_default=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder for the output.",
)
@click.option(
    "--rig",
    default="navio2_m8t",
    show_default=True,
    type=click.Choice(list(CARS)),
    help="The preset to emulate.",
)
def main(out: Path, rig: str) -> None:
    """Drive a minute in open sky through the drivers and fusion_node, in mode tc; print the errors."""
    result = out / "fusion_fix.csv"
    click.echo("Starting the nodes. They report missing devices until the emulated car is plugged in.")
    try:
        with running_car(_BLOCK, rig) as bench:
            duration = bench.car.drive.duration
            click.echo(f"Plugged in; driving for {duration:.0f} s")
            bench.drive_until(_SET_OFF)
            before = bench.loads()
            bench.drive_until(duration - 1)
            after = bench.loads()
            satellites = len(bench.status.satellites)
            bench.drive_until(duration + 0.5)
        with atomic_write(result) as file:
            write_truth(file, bench.track())
    except (InputError, NodeFailed) as error:
        raise click.ClickException(str(error)) from error
    click.echo("\nHorizontal errors of base_link against the simulated truth, from when the car sets off:")
    click.echo(bench.errors(_SET_OFF, duration))
    click.echo(f"\n{'Meanwhile':12} {'of a core':>9} {'resident':>9} {'own share':>9}")
    loads = {name: after[name] - [before[name][0], 0, 0] for name in after}
    for name, (seconds, resident, share) in (loads | {"all": np.sum(list(loads.values()), axis=0)}).items():
        click.echo(f"{name:12} {seconds / (duration - 1 - _SET_OFF):9.1%} {resident:6.0f} MB {share:6.0f} MB")
    click.echo(f"\n{satellites} satellites were tightly coupled at the end. The node's track is in {result}")


if __name__ == "__main__":
    main(prog_name="scripts/demo --devices")
