"""All the nodes of car.launch.py as processes, on a host whose clock is years from the drive's."""

import time
from types import SimpleNamespace

import numpy as np
import pytest

from gnss_ins_fusion.devices import host_clock
from gnss_ins_fusion.formats.messages.stamps import time_of
from gnss_ins_fusion.simulation.manoeuvres import accelerate, stand, turn
from gnss_ins_fusion.simulation.scenario import Scenario

SLALOM = Scenario([stand(6), accelerate(10, 5), *[turn(0.8, 6), turn(-0.8, 6)] * 6])
NODES = {
    "first IMU": "imu_driver",
    "second IMU": "imu_driver",
    "barometer": "baro_driver",
    "receiver": "gnss_driver",
    "adapter": "obd_bridge",
}


@pytest.fixture
def step_clock(tmp_path, monkeypatch):
    """A function that sets `time.time` back by three years, here and in the processes that are started."""
    flag = tmp_path / "stepped"
    clock = f"lambda real=time.time: real() - 1e8 * os.path.exists({str(flag)!r})"
    (tmp_path / "sitecustomize.py").write_text(f"import os, time\ntime.time = {clock}\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    monkeypatch.setattr(host_clock, "time", SimpleNamespace(**vars(time)))
    host_clock.time.time = lambda: time.time() - 1e8 * flag.exists()
    return flag.touch


def test_the_clock_steps_and_each_device_is_pulled_in_mid_drive(step_clock, capfd):
    from gnss_ins_fusion.nodes.common import diagnostics, topics
    from gnss_ins_fusion.nodes.demos.devices_demo import running_car
    from gnss_ins_fusion.nodes.drivers.gnss_outputs import TIME_REFERENCE

    with running_car(SLALOM) as bench:
        drive, feed, elapsed = bench.car.drive, bench.car.feed, bench.elapsed

        def until(condition):
            bench.spin_until(lambda: condition() or elapsed() > drive.duration)
            assert condition(), {name: status.message for name, status in bench.health.items()}

        def are(level, devices):
            return all(bench.health[NODES[device]].level == level for device in devices)

        def pull(spared, lost):
            """The nodes of the `spared` have another device to go on with."""
            for device in spared + lost:
                bench.car.plugs[device].unplug()
            until(lambda: are(diagnostics.WARN, spared) and are(diagnostics.ERROR, lost))
            for device in spared + lost:
                bench.car.plugs[device].plug()
            until(lambda: are(diagnostics.OK, NODES))

        bench.drive_until(11)
        until(lambda: are(diagnostics.OK, NODES))
        start = elapsed()
        step_clock()
        pull(["first IMU"], ["receiver"])
        pull(["second IMU"], ["barometer", "adapter"])
        bench.rows = [row for row in bench.rows if row[0] < feed.now()]  # not those queued during the step
        errors = bench.errors(start, elapsed() - 1)
        pull([], ["first IMU", "second IMU"])

        back = elapsed()
        heard = {
            topic: [] for topic in (TIME_REFERENCE, topics.SPEED, topics.PRESSURE, topics.MAGNETIC_FIELD)
        }
        for topic, messages in heard.items():
            bench.node.create_subscription(*topic, messages.append, 100)
        until(lambda: elapsed() > back + 4 and all(heard.values()))
        afterwards, status = bench.errors(back + 2, back + 3), bench.status

    assert errors.availability > 0.9 and errors.rms < 2.0
    assert afterwards.availability > 0.5 and afterwards.rms < 4.0
    assert sum(satellite.weight > 0.5 for satellite in status.satellites) > 5
    reference = heard[TIME_REFERENCE][-1]
    assert reference.source == "pps" and reference.header.stamp.sec < time.time() - 9e7
    assert not [fault.name for fault in status.faults if "clock" in fault.name]
    assert bench.drive_time(reference.header.stamp) == pytest.approx(time_of(reference.time_ref), abs=0.5e-3)
    speeds = [message.twist.twist.linear.x for message in heard[topics.SPEED]]
    assert np.median(speeds) == pytest.approx(10.15, abs=0.3)
    assert [process.returncode for process in bench.processes.values()] == [0] * 5
    log = capfd.readouterr().err
    assert "Traceback" not in log
    assert all(3 < log.count(f"[{node}]") < 25 for node in NODES.values())


@pytest.mark.parametrize("rig", ["um982_can", "f9r"])
def test_a_rig_of_new_parts_navigates_in_tight_coupling(rig, capfd):
    from gnss_ins_fusion.nodes.common import topics
    from gnss_ins_fusion.nodes.demos.devices_demo import running_car

    speeds = []
    with running_car(Scenario([stand(3), accelerate(12, 4), *SLALOM.manoeuvres[2:]]), rig) as bench:
        bench.node.create_subscription(*topics.WHEEL_ODOMETRY, speeds.append, 100)
        bench.spin_until(lambda: (len(speeds) > 10 and len(bench.rows) > 300) or bench.elapsed() > 60)
        bench.drive_until(max(bench.elapsed(), 12))
        errors, status = bench.errors(bench.elapsed() - 4, bench.elapsed() - 1), bench.status
    assert errors.availability > 0.9 and errors.rms < 2.0
    assert sum(satellite.weight > 0.5 for satellite in status.satellites) > 5
    assert speeds[-1].twist.twist.linear.x == pytest.approx(12, abs=0.6)
    assert {process.returncode for process in bench.processes.values()} == {0}
    assert "Traceback" not in capfd.readouterr().err
