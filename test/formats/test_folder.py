import gzip
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
from support.drive_events import by_kind, short_drive, stamps

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.drives.folder_writer import write_drive_files
from gnss_ins_fusion.formats.opening import open_drive
from gnss_ins_fusion.formats.receiver.decoder import Decoder
from gnss_ins_fusion.formats.receiver.framing import Frame, Protocol
from gnss_ins_fusion.measurements import GnssFix
from gnss_ins_fusion.settings import Settings


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder, drive = tmp_path_factory.mktemp("drive"), short_drive(raw=True)
    write_drive_files(folder, drive.events(), drive.truth(), {"imu.position": (1.0, 0.0, 0.5)})
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "drive")


def counts(events):
    return {kind: len(items) for kind, items in by_kind(events).items()}


def test_every_file_comes_out_in_one_time_order(original):
    drive = open_drive(original)
    events = list(drive.events())
    assert counts(events) == counts(short_drive(raw=True).events())
    assert (np.diff(stamps(events)) >= 0).all()
    np.testing.assert_allclose(
        by_kind(events)["imu"], by_kind(short_drive().events())["imu"], rtol=0, atol=1e-6
    )
    np.testing.assert_allclose(drive.truth().latitude, short_drive().truth().latitude, rtol=0, atol=1e-10)
    assert drive.fraction_read == 1


def test_names_in_any_case_and_gzipped(original, folder):
    for path in list(folder.iterdir()):
        path.with_name(path.name.upper() + ".gz").write_bytes(gzip.compress(path.read_bytes(), 1))
        path.unlink()
    assert counts(open_drive(folder).events()) == counts(open_drive(original).events())


def test_fixes_that_were_stamped_on_arrival_stay_so(original, tmp_path):
    events = list(open_drive(original).events(prefer_fixes=True))
    assert not any(fix.host_stamped for fix in by_kind(events)["fix"])
    late = [replace(e, host_stamped=True) if isinstance(e, GnssFix) else e for e in events]
    write_drive_files(tmp_path, late, None)
    assert all(fix.host_stamped for fix in by_kind(open_drive(tmp_path).events())["fix"])


def test_loose_coupling_reads_observations_only_for_want_of_fixes(folder):
    assert "rover" not in counts(open_drive(folder).prepared(Settings())[1])
    assert "rover" in counts(open_drive(folder).prepared(Settings(mode="tc"))[1])
    (folder / "gnss.pos").unlink()
    assert "rover" in counts(open_drive(folder).prepared(Settings())[1])


def test_clocks_are_corrected_before_the_merge_and_only_once(original):
    clocks = {"imu.time_offset": 3.0, "imu.clock_drift_ppm": 1e4, "odometer.time_offset": 4.0}
    settings, events = open_drive(original).prepared(Settings().with_values(clocks | {"odometer.scale": 2}))
    events, recorded = list(events), by_kind(open_drive(original).events())
    assert (np.diff(stamps(events)) >= 0).all()
    elapsed = recorded["imu"][:, 0] - recorded["imu"][0, 0]
    np.testing.assert_allclose(
        by_kind(events)["imu"][:, 0] - recorded["imu"][:, 0], 3 - elapsed / 100, atol=1e-6
    )
    assert [(s.time - 4, s.speed) for s in by_kind(events)["speed"]] == [
        (s.time, s.speed) for s in recorded["speed"]
    ]
    assert settings == Settings().with_values({"odometer.scale": 2, "imu.position": (1.0, 0.0, 0.5)})


def test_the_users_mounting_goes_before_the_recorded_one(original):
    given = Settings().with_values({"imu.position": (2, 0, 0)})
    assert open_drive(original).prepared(given)[0] == given


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("imu.csv", None, "there is no imu.csv"),
        ("imu.csv", "gps_time,ax,ay,az,gx,gy,gz\n", "imu.csv: there are no rows"),
        ("speed.csv", "gps_time,speed\n1421580001,\n", "speed.csv: no row has a value for speed"),
        ("baro.csv.gz", "", "holds both baro.csv and baro.csv.gz"),
        ("mounting.yaml", "mode: tc", "mounting.yaml: may set only"),
    ],
)
def test_a_folder_that_cannot_be_used_says_why(folder, name, text, cause):
    (folder / name).unlink() if text is None else (folder / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        list(open_drive(folder).prepared(Settings())[1])


@pytest.mark.parametrize(
    ("rows", "warning"),
    [("", "holds no measurements"), ("1300000000,1\n", "covers 2021-.* but the IMU covers 2025")],
)
def test_a_file_that_cannot_contribute_warns(folder, rows, warning):
    (folder / "speed.csv").write_text("gps_time,speed\n" + rows)
    with pytest.warns(UserWarning, match=f"speed.csv: {warning}"):
        list(open_drive(folder).events(prefer_fixes=True))


def test_what_is_no_drive_is_named(original):
    for path, topics, cause in (
        (original / "missing", [], "No such file"),
        (original / "imu.csv", [], "is not a drive"),
        (original, ["imu=/imu"], "is not a bag"),
    ):
        with pytest.raises(InputError, match=cause):
            open_drive(path, topics)


def test_a_missing_library_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyrtcm", None)
    monkeypatch.setitem(sys.modules, "rosbags", None)
    with pytest.raises(InputError, match="pip install pyrtcm"):
        Decoder().decode(Frame(Protocol.RTCM, b"\xd3\x00\x13" + (1005 << 4).to_bytes(2, "big") + bytes(20)))
    (tmp_path / "a.mcap").touch()
    with pytest.raises(InputError, match="pip install rosbags"):
        open_drive(tmp_path / "a.mcap")
