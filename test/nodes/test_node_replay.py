"""The replay launch's two nodes and the demo, as real processes."""

import subprocess
import sys

import pytest
from support.node_rig import PATIENCE, node_environment, short_drive

from gnss_ins_fusion.analysis.metrics import compare
from gnss_ins_fusion.formats.results.trajectory import read_track
from gnss_ins_fusion.nodes.demos.recording import record_replay, started
from gnss_ins_fusion.nodes.launching.plans import NodePlan
from gnss_ins_fusion.simulation.folder import write_folder


def command(*words):
    return subprocess.run(
        [sys.executable, "-m", *map(str, words)], capture_output=True, text=True, check=True
    )


@pytest.fixture(autouse=True)
def private_cache(tmp_path, monkeypatch):
    for name, value in node_environment(tmp_path).items():
        monkeypatch.setenv(name, value)


def test_a_bag_with_its_mounting_replays_like_the_offline_run(tmp_path):
    folder, bag, drive = tmp_path / "a drive: 1", tmp_path / "drive, 1.mcap", short_drive()
    write_folder(drive, folder)
    (folder / "rig.yaml").rename(folder / "mounting.yaml")
    command("gnss_ins_fusion.cli", "convert", folder, bag)
    command("gnss_ins_fusion.cli", "run", folder, "--out", tmp_path, "--no-report")
    track = record_replay({"bag": str(bag), "rate": "0", "namespace": "car/one", "duration": "18"})
    assert track.times[-1] - drive.start_time == pytest.approx(18, abs=0.1)
    errors = compare(track, read_track(tmp_path / "trajectory.csv"))
    assert errors.availability > 0.85 and errors.rms < 0.1


def test_replay_of_a_bad_drive_ends_with_one_message(tmp_path):
    (tmp_path / "imu.csv").write_text("gps_week,gps_tow,ax\n2350,1,0\n")
    plan = NodePlan("replay", "bad", {"drive": str(tmp_path)})
    with started(plan, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        output, _ = process.communicate(timeout=PATIENCE)
    assert process.returncode == 1 and "imu.csv" in output and "Traceback" not in output


def test_the_demo_prints_its_errors_and_writes_a_report(tmp_path):
    output = command("gnss_ins_fusion.nodes.demos.demo", "--out", tmp_path / "demo", "--duration", 15).stdout
    rms = next(float(line.split()[2]) for line in output.splitlines() if line.startswith("RMS error"))
    assert 0 < rms < 1
    assert str(tmp_path / "demo" / "report.html") in output
    assert "Simulated" in (tmp_path / "demo" / "report.html").read_text(encoding="utf-8")
