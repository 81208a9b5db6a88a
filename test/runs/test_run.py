import json
import os
import pty
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.short_drive import command, contents, refusal, short_drive

from gnss_ins_fusion import gps_time
from gnss_ins_fusion.analysis.metrics import compare
from gnss_ins_fusion.cli.processing_options import EXPORTS
from gnss_ins_fusion.formats.fixes import geoid
from gnss_ins_fusion.formats.results.exports import WRITERS
from gnss_ins_fusion.formats.results.trajectory import read_track
from gnss_ins_fusion.formats.routes import read_route
from gnss_ins_fusion.formats.saved import Saved, read_saved, write_saved
from gnss_ins_fusion.formats.tables.pos import read_pos

COLUMNS = (
    "gps_week,gps_tow,lat,lon,height,ve,vn,vu,roll,pitch,heading,sigma_e,sigma_n,sigma_u,sigma_heading,hpl"
)


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    """A folder with a drive and its results."""
    root = tmp_path_factory.mktemp("run")
    simulated = short_drive(root / "drive")
    exports = [f"--export={kind}" for kind in (*EXPORTS, "mcap")]
    printed = command(
        "run", root / "drive", "--out", root / "out", "--config", root / "drive/rig.yaml", *exports
    )
    return root, simulated, printed


@pytest.fixture
def drive(done, tmp_path):
    return shutil.copytree(done[0] / "drive", tmp_path / "drive")


def rows(folder):
    return (folder / "trajectory.csv").read_text().splitlines()


def test_the_trajectory_follows_the_truth_at_10_hz(done):
    root, simulated, printed = done
    track = read_track(root / "out/trajectory.csv")
    found = compare(track, simulated.truth("base_link"), spans=[(simulated.start_time + 15, np.inf)])
    assert rows(root / "out")[0] == COLUMNS and np.diff(track.times).max() < 0.101
    assert found.availability == 1 and found.cep < 0.2 and found.max < 2 and found.inside_hpl == 1
    assert "odometer" in printed and "Drift in outages" in printed and "report.html" in printed


def test_a_result_that_should_not_be_trusted_says_so_last_and_atop_the_report(done, drive, tmp_path):
    assert "Do not trust" not in done[2] + (done[0] / "out/report.html").read_text()
    printed = command("run", drive, "--out", tmp_path / "out", "--set", "odometer.scale=3.6")
    assert "Do not trust this result.\n  The speeds were set aside for " in printed.split("Wrote")[1]
    page = (tmp_path / "out/report.html").read_text()
    assert page.index("</header>") < page.index("<li>The speeds were set aside") < page.index('class="tiles"')
    options = "--no-report", "--set", "imu.gyro_scale=57,57,57"
    assert command("run", drive, "--out", tmp_path / "out", *options).startswith("Do not trust")
    assert "Not to be trusted, as the table explains: drive" in command(
        "batch", drive, "--out", tmp_path / "all", "--jobs", "1", *options
    )


def test_the_truth_and_the_report_change_nothing(done, drive, tmp_path):
    (drive / "truth.csv").write_text("no truth")
    assert not command(
        "run", drive, "--out", tmp_path / "bare", "--config", drive / "rig.yaml", "--no-report"
    )
    assert os.listdir(tmp_path / "bare") == ["trajectory.csv"] and rows(tmp_path / "bare") == rows(
        done[0] / "out"
    )
    assert "was not scored" in command("run", drive, "--out", tmp_path / "out")
    assert (tmp_path / "out/report.html").exists()


@pytest.mark.parametrize("seconds", [8.0, 21.3, 30.0])
def test_a_row_depends_on_no_later_input(done, drive, tmp_path, seconds):
    end = gps_time.to_week(done[1].start_time)[1] + seconds + 1e-3
    for name in ("imu.csv", "speed.csv", "baro.csv", "gnss.pos"):
        lines = (drive / name).read_text().splitlines(keepends=True)
        kept = [x for x in lines if not x[0].isdigit() or float(x.replace(",", " ").split()[1]) < end]
        (drive / name).write_text("".join(kept))
    command("run", drive, "--out", tmp_path, "--config", drive / "rig.yaml", "--no-report")
    assert len(cut := rows(tmp_path)) > 10 * seconds and cut == rows(done[0] / "out")[: len(cut)]


def test_a_bad_file_gets_one_message_and_leaves_the_results(done, drive, tmp_path):
    out = shutil.copytree(done[0] / "out", tmp_path / "out")
    lines = (drive / "imu.csv").read_text().splitlines()
    lines[1500] = lines[1500].rpartition(",")[0] + ",oops"
    (drive / "imu.csv").write_text("\n".join(lines))
    for folder in (out, tmp_path / "new/out"):
        message = refusal("run", drive, "--out", folder)
        assert message.count("\n") == 1 and "imu.csv, line 1501: 'oops'" in message
    assert contents(out) == contents(done[0] / "out") and not (tmp_path / "new").exists()


def test_without_gnss_it_says_what_is_missing(drive, tmp_path):
    (drive / "gnss.pos").unlink()
    assert "none of gnss.pos" in refusal("run", drive, "--out", tmp_path / "out")
    assert "nhc.enabled" in refusal("run", drive, "--out", tmp_path / "out", "--set", "nhc.enable=false")


def test_a_bag_gives_what_its_folder_gives(done, tmp_path):
    command("convert", done[0] / "drive", bag := tmp_path / "drive.mcap")
    printed = command(
        "run", bag, "--out", tmp_path, "--config", done[0] / "drive/rig.yaml", "--topic", "speed=none"
    )
    found = compare(read_track(tmp_path / "trajectory.csv"), read_track(done[0] / "out/trajectory.csv"))
    assert found.cep < 0.1 and "odometer" not in printed and "RMS error" in printed


def test_the_smoother_closes_the_tunnel_and_knows_the_first_heading(done, tmp_path):
    root, simulated, _ = done
    options = ("--config", root / "drive/rig.yaml", "--set", "smoother.enabled=true", "--export", "mcap")
    command("run", root / "drive", "--out", tmp_path, *options)
    smoothed, forward = (
        compare(read_track(out / "trajectory.csv"), simulated.truth("base_link"), outages=simulated.outages)
        for out in (tmp_path, root / "out")
    )
    assert smoothed.availability == 1 and smoothed.drift < forward.drift / 2
    assert smoothed.heading_rms < 0.02 < forward.heading_rms


def test_saved_calibration_is_the_next_runs_prior(done, tmp_path):
    write_saved(path := tmp_path / "saved.json", Saved((48.0, 11.0, 500.0)))
    call = ("run", done[0] / "drive", "--out", tmp_path, "--no-report", "--set", f"saved.file={path}")
    command(*call)
    first = read_saved(path)
    command(*call)
    assert read_saved(path).calibration["speed_delay"][1] < first.calibration["speed_delay"][1]
    assert first.datum == (48, 11, 500)
    path.write_text("{")
    assert "saved.json" in refusal(*call) and path.read_text() == "{"


def test_a_terminal_shows_progress(done, tmp_path):
    screen, terminal = pty.openpty()
    call = [
        sys.executable,
        "-m",
        "gnss_ins_fusion.cli",
        "run",
        done[0] / "drive",
        "--out",
        tmp_path,
        "--no-report",
    ]
    subprocess.run(call, stderr=terminal, check=True)
    shown = os.read(screen, 1 << 16).decode()
    os.close(screen), os.close(terminal)
    assert "Fusing" in shown and "100%" in shown


def test_the_commands_offer_every_export():
    assert tuple(WRITERS) == EXPORTS


def test_the_exports_hold_the_trajectory(done, need):
    need(geoid.separation(0.0, 0.0) is not None, "Debian's proj-data")
    out, track = done[0] / "out", read_track(done[0] / "out/trajectory.csv")
    places = np.column_stack([track.latitude, track.longitude, track.height])
    lon, lat, height = np.transpose(
        json.loads((out / "trajectory.geojson").read_text())["geometry"]["coordinates"]
    )
    pos = read_track(out / "trajectory.pos")
    sea_level = np.outer(geoid.separation(track.latitude, track.longitude), (0, 0, 1))
    for found in (
        read_route(out / "trajectory.kml") + sea_level,
        read_route(out / "trajectory.gpx") + sea_level,
        np.column_stack([np.radians(lat), np.radians(lon), height]),
        np.column_stack([pos.latitude, pos.longitude, pos.height]),
    ):
        assert (abs(found - places) < [1e-10, 1e-10, 1e-3]).all()
    # The drive starts at 11:20:00 in GPS time, which is 18 s ahead of UTC.
    assert (
        ElementTree.parse(out / "trajectory.gpx").findall(".//{*}time")[1].text == "2025-01-22T11:19:42.100Z"
    )
    fix = list(read_pos(out / "trajectory.pos"))[200]
    assert np.linalg.norm(fix.velocity_e) == pytest.approx(8, abs=0.1)


def test_tum_poses_point_along_their_way_in_a_common_frame(done, tmp_path):
    for name in ("out/trajectory", "drive/truth"):
        command("export", done[0] / f"{name}.csv", tmp_path / f"{name}.tum", "--origin", 48.2, 11.5, 500)
    ours, truth = (np.loadtxt(tmp_path / f"{name}.tum") for name in ("out/trajectory", "drive/truth"))
    assert (ours[:, 0] == truth[:, 0]).all() and ours[0, 0] == 1737544782
    assert np.linalg.norm(ours[0, 1:4]) > 6000 and abs(ours[200, 1:4] - truth[200, 1:4]).max() < 2
    way = ours[221, 1:4] - ours[211, 1:4]
    for poses in (ours, truth):
        np.testing.assert_allclose(Rotation.from_quat(poses[216, 4:]).apply([8, 0, 0]), way, atol=0.3)


def test_the_bag_holds_the_nodes_topics(done):
    from rosbags.rosbag2 import Reader

    with Reader(done[0] / "out/trajectory.mcap") as bag:
        counts = {connection.topic: connection.msgcount for connection in bag.connections}
    assert counts["/fusion/fix"] == counts["/odometry/global"] == len(rows(done[0] / "out")) - 1
    assert counts["/odom"] == counts["/tf"] > 350


def test_export_refuses_what_it_cannot_do(done, tmp_path):
    assert "must end in one of" in refusal("export", done[0] / "out/trajectory.csv", tmp_path / "track.txt")
    assert "also an input" in refusal("export", *[done[0] / "out/trajectory.pos"] * 2)
    assert "column lat" in refusal("export", done[0] / "drive/imu.csv", tmp_path / "track.kml")
    assert not os.listdir(tmp_path)
