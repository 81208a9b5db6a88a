"""CPU, latency, memory and start time of fusion_node, beside a node that only relays the same messages.

The load is simulated, in real time: a 200 Hz IMU, 10 Hz epochs of 40 signals that come 100 ms late, speed and
pressure, in mode tc. The relay is what one would write with rclpy's defaults: it takes each message, and
answers IMU samples with an Odometry, at the same output rate. Run it on an idle machine:

    source scripts/environment.sh
    python3 benchmarks/node_load.py
"""

import contextlib
import dataclasses
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
import rclpy
from rclpy.serialization import serialize_message

from gnss_ins_fusion.formats.events import ImuBlock
from gnss_ins_fusion.formats.messages.stamps import time_of
from gnss_ins_fusion.gnss.observations import Observations
from gnss_ins_fusion.measurements import Pressure, Speed
from gnss_ins_fusion.nodes.common import sensors, topics
from gnss_ins_fusion.nodes.common.conversion import write
from gnss_ins_fusion.nodes.common.timeline import Metronome
from gnss_ins_fusion.nodes.demos.recording import own_node, started
from gnss_ins_fusion.nodes.launching.plans import NodePlan
from gnss_ins_fusion.simulation.drive import SimulatedDrive, simulate
from gnss_ins_fusion.simulation.scenario import ImuModel, RawModel, Scenario

INPUTS = (topics.IMU, topics.OBSERVATIONS, topics.SPEED, topics.PRESSURE)
SIGNALS, LATENESS = 40, 0.1  # in an epoch; s
LEAD_IN = 20.0  # s that are not measured, in which the car starts and finds its heading


def schedule(drive: SimulatedDrive, duration: float) -> list[tuple[float, float, Any, bytes]]:
    """Seconds at which to send, stamp, topic and serialised message, so that sending costs little."""
    rows = []
    for event in drive.events():
        if isinstance(event, ImuBlock):
            if event.times[0] > drive.start_time + duration:
                break
            pairs = [(topics.IMU, write.imu(*sample, "")) for sample in zip(*event, strict=True)]
        elif isinstance(event, Observations):
            pairs = list(sensors.messages_of(dataclasses.replace(event, signals=event.signals[:SIGNALS])))
        else:
            pairs = list(sensors.messages_of(event)) if isinstance(event, Speed | Pressure) else []
        for topic, message in pairs:
            stamp = time_of(message.header.stamp)
            due = stamp - drive.start_time + LATENESS * (topic == topics.OBSERVATIONS)
            rows.append((due, stamp, topic, serialize_message(message)))
    return sorted(rows, key=lambda row: row[0])


def relay(rate: float) -> None:
    rclpy.init(args=[])
    node, metronome = rclpy.create_node("relay", namespace="load"), Metronome()
    outlet = node.create_publisher(*topics.ODOM, topics.RELIABLE)

    def answer(sample: Any) -> None:
        if metronome.is_due(time_of(sample.header.stamp), rate):
            outlet.publish(topics.ODOM.type(header=sample.header))

    for topic in INPUTS:
        node.create_subscription(
            *topic, answer if topic == topics.IMU else lambda _: None, topics.BEST_EFFORT
        )
    with contextlib.suppress(KeyboardInterrupt):
        rclpy.spin(node)


@contextlib.contextmanager
def started_relay(rate: float) -> Iterator[subprocess.Popen]:
    with subprocess.Popen([sys.executable, __file__, "--as-relay", "--rate", str(rate)]) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGKILL)


def cpu_seconds(process: subprocess.Popen) -> float:
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_megabytes(process: subprocess.Popen) -> float:
    return int(Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def measure(name: str, starter: Any, drive: SimulatedDrive, rows: list) -> float:
    """Print a line of figures, and return the CPU time."""
    sent, answers, statuses = {}, [], []
    with own_node("sensors", "load") as (node, executor):
        outlets = sensors.create_publishers(node, (*INPUTS, topics.EPHEMERIDES))
        outlets[topics.EPHEMERIDES].publish(
            write.ephemerides(write.header(drive.start_time, ""), drive.broadcasts())
        )
        node.create_subscription(
            *topics.ODOM,
            lambda m: answers.append((time.monotonic(), time_of(m.header.stamp))),
            topics.RELIABLE,
        )
        node.create_subscription(*topics.TF, lambda _: None, topics.RELIABLE, raw=True)

        def spin_until(moment: float) -> None:
            while (left := moment - time.monotonic()) > 0:
                executor.spin_once(left)

        launched = time.monotonic()
        with starter as process:
            while not all(outlets[topic].get_subscription_count() for topic in INPUTS):
                if process.poll() is not None:
                    raise click.ClickException(f"{name} has ended")
                time.sleep(0.02)
            ready, cpu = time.monotonic() - launched, None
            spin_until(began := time.monotonic() + 2)
            for due, stamp, topic, data in rows:
                spin_until(began + due)
                if due > LEAD_IN and topic == topics.IMU:
                    cpu = cpu or cpu_seconds(process)
                    sent[stamp] = time.monotonic()
                outlets[topic].publish(data)
            cpu = cpu_seconds(process) - (cpu or 0.0)
            node.create_subscription(*topics.STATUS, statuses.append, topics.NEWEST)
            spin_until(time.monotonic() + 3)
            memory = peak_megabytes(process)
    median, p99 = np.percentile(
        [1e3 * (at - sent[stamp]) for at, stamp in answers if stamp in sent], [50, 99]
    )
    share = cpu / (rows[-1][0] - LEAD_IN)
    click.echo(f"{name:12} {share:6.1%} {median:7.1f} ms {p99:7.1f} ms {memory:5.0f} MB {ready:5.1f} s")
    for status in statuses[-1:]:
        received = sum(entry.count for entry in status.received if entry.name != topics.EPHEMERIDES.name)
        faults = {entry.name: entry.count for entry in status.faults} or "none"
        click.echo(f"{'':12} {status.phase} in {status.mode}; {len(rows) - received} lost; faults: {faults}")
    return cpu


@click.command()
@click.option("--duration", default=60.0, type=click.FloatRange(1, 270), help="Seconds to measure.")
@click.option("--rate", default=50.0, help="The output rate of both nodes; 0 is every IMU sample.")
@click.option("--as-relay", is_flag=True, hidden=True)
def main(duration: float, rate: float, as_relay: bool) -> None:
    if as_relay:
        relay(rate)
        return
    drive = simulate(Scenario(imu=ImuModel(rate=200.0), fixes=None, raw=RawModel(rate=10.0)))
    rows = schedule(drive, LEAD_IN + duration)
    settings = drive.scenario.rig.settings() | {"mode": "tc", "output.rate": rate}
    # On simulated time, the made-up ephemerides stay out of the user's cache.
    plan = NodePlan("fusion_node", "load", settings | {"use_sim_time": True})
    click.echo(f"{'':12} {'CPU':>6} {'median':>10} {'p99':>10} {'memory':>8} {'ready':>7}")
    ours = measure("fusion_node", started(plan, stderr=subprocess.DEVNULL), drive, rows)
    click.echo(f"CPU ratio: {ours / measure('relay', started_relay(rate), drive, rows):.2f}")


if __name__ == "__main__":
    main()
