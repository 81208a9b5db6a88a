import dataclasses

import numpy as np
import pytest
from click.testing import CliRunner
from support.drive_events import short_drive

from gnss_ins_fusion.cli.main import main
from gnss_ins_fusion.earth import geodetic_to_ecef
from gnss_ins_fusion.formats.bags.writing import write_bag
from gnss_ins_fusion.formats.drives.folder_writer import write_drive_files
from gnss_ins_fusion.formats.results.trajectory import read_track
from gnss_ins_fusion.gps_time import from_unix, to_unix
from gnss_ins_fusion.simulation.drive import simulate


def command(*arguments, code=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


@pytest.fixture(scope="module")
def drives(tmp_path_factory):
    """A folder, the bag made of it, and the folder made of that."""
    paths = [tmp_path_factory.mktemp("convert") / name for name in ("first", "a.mcap", "second")]
    drive = short_drive(raw=True)
    write_drive_files(paths[0], drive.events(), drive.truth(), drive.scenario.rig.settings())
    command("convert", *paths[:2])
    command("convert", *paths[1:])
    return paths


def test_the_round_trip_gives_the_same_files(drives):
    first, _, second = drives
    assert sorted(path.name for path in first.iterdir()) == sorted(path.name for path in second.iterdir())
    for name in (
        "imu.csv",
        "speed.csv",
        "baro.csv",
        "heading.csv",
        "mag.csv",
        "truth.csv",
        "rover.obs",
        "base.obs",
    ):
        assert (first / name).read_text() == (second / name).read_text(), name


@pytest.mark.parametrize("mode", ["lc", "tc"])
def test_the_round_trip_gives_the_same_track(drives, tmp_path, mode):
    paths = []
    for drive in drives:
        command("run", drive, "--out", tmp_path, "--no-report", "--set", f"mode={mode}")
        track = read_track(tmp_path / "trajectory.csv")
        paths.append(
            np.array([track.times, *geodetic_to_ecef(track.latitude, track.longitude, track.height)])
        )
    assert paths[0].shape[1] > 80
    for other in paths[1:]:
        np.testing.assert_allclose(other, paths[0], rtol=0, atol=1e-3)


def test_a_bag_on_a_simulators_clock_which_starts_at_zero(tmp_path):
    drive = short_drive()
    scenario = dataclasses.replace(drive.scenario, start_time=from_unix(1))
    write_bag(tmp_path / "a.mcap", simulate(scenario).events(), None, {})
    command("convert", tmp_path / "a.mcap", tmp_path / "folder")
    for source in ("a.mcap", "folder"):
        command("run", tmp_path / source, "--out", tmp_path / "out", "--export", "mcap")
        assert to_unix(read_track(tmp_path / "out/trajectory.csv").times[-1]) == pytest.approx(11, abs=0.1)


def test_nothing_is_overwritten(drives, tmp_path):
    first, bag, second = drives
    assert "exists already" in command("convert", first, bag, code=1)
    assert "exists already" in command("convert", bag, second, code=1)
    assert "only as MCAP" in command("convert", first, tmp_path / "a.bag", code=1)


@pytest.mark.parametrize("out", ["a.mcap", "folder"])
def test_a_failure_half_way_leaves_nothing(tmp_path, out):
    write_drive_files(tmp_path / "drive", short_drive().events(), None)
    with (tmp_path / "drive/speed.csv").open("a") as file:
        file.write("2350,300020,fast\n")
    assert "speed.csv, line" in command("convert", tmp_path / "drive", tmp_path / out, code=1)
    assert [path.name for path in tmp_path.iterdir()] == ["drive"]
