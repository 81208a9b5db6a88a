import csv
import importlib.util
import shutil
import socket

import pytest
from support.short_drive import command, contents, refusal, short_drive
from support.worker_tasks import misbehave

from gnss_ins_fusion.runs import workers
from gnss_ins_fusion.runs.workers import Failure, Workers


def summary(out):
    with open(out / "summary.csv", newline="") as file:
        return {row["drive"]: row for row in csv.DictReader(file)}


def test_a_failing_task_or_a_killed_worker_stops_no_other(tmp_path):
    results = dict(Workers(2).map(misbehave, [1, "die", "bad input", 0, tmp_path / "once", 4]))
    assert "killed" in results.pop(1).cause and "ZeroDivisionError" in results.pop(3).cause
    assert results == {0: 1, 2: Failure("a bad file"), 4: "survived", 5: 0.25}


def test_a_bad_drive_stops_no_other_and_a_rerun_resumes(tmp_path):
    drives, out = [tmp_path / name for name in ("car1/monday", "car2/monday", "=van")], tmp_path / "out"
    for seed, drive in enumerate(drives):
        short_drive(drive, seed)
    good = (drives[1] / "speed.csv").read_text()
    (drives[1] / "speed.csv").write_text("gps_week,gps_tow,speed\n2350,300000,fast\n")
    call = ("batch", *drives, "--out", out, "--jobs", 1)
    assert "1 of 3 drives failed" in refusal(*call)
    rows = summary(out)
    assert {name: row["result"] for name, row in rows.items()} == {
        "'=van": "ok",
        "car1/monday": "ok",
        "car2/monday": "failed",
    }
    assert "speed.csv, line 2" in rows["car2/monday"]["message"] and not (out / "car2").exists()
    assert 0 < float(rows["car1/monday"]["rms"]) < 1

    (drives[1] / "speed.csv").write_text(good)
    (out / "=van/report.html").unlink()
    (out / "=van/.part-of-a-killed-worker").mkdir()
    written = (out / "car1/monday/trajectory.csv").stat().st_mtime_ns
    assert "1 of 3 were done before" in command(*call)
    assert (out / "car1/monday/trajectory.csv").stat().st_mtime_ns == written
    assert sorted(path.name for path in (out / "=van").iterdir()) == [
        ".done.json",
        "report.html",
        "trajectory.csv",
    ]
    before = contents(out)
    assert "3 of 3 were done before" in command(*call) and contents(out) == before
    assert summary(out)["car1/monday"] == rows["car1/monday"]


@pytest.fixture(scope="module")
def scheduler(need):
    need(importlib.util.find_spec("distributed"), "the Python package distributed")
    import distributed

    on_loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    on_loopback |= {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, **on_loopback
    ) as cluster:
        yield cluster.scheduler_address


def test_a_cluster_gives_what_run_gives_and_redoes_what_has_changed(scheduler, tmp_path):
    short_drive(drive := tmp_path / "drive")
    call = ("batch", drive, "--out", tmp_path / "out", "--scheduler", scheduler, "--no-report")
    assert "No such file" in refusal(*call, tmp_path / "missing")
    command("run", drive, "--out", tmp_path, "--no-report")
    assert (tmp_path / "out/drive/trajectory.csv").read_bytes() == (tmp_path / "trajectory.csv").read_bytes()
    assert "1 of 1 were done" in command(*call)
    assert "0 of 1 were done" in command(*call, "--set", "nhc.enabled=false")
    shutil.move(drive / "baro.csv", tmp_path)
    assert "0 of 1 were done" in command(*call, "--set", "nhc.enabled=false")


def test_a_silent_scheduler_gets_a_message(scheduler, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_TIMEOUT", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = "tcp://{}:{}".format(*closed.getsockname())
        assert "no Dask scheduler answers" in refusal(
            "batch", tmp_path, "--out", tmp_path / "out", "--scheduler", address
        )
