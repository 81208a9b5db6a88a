import dataclasses
import json
import math

import pytest

from gnss_ins_fusion import PoseFix
from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.saved import Saved, read_saved, write_saved

SAVED = Saved((35.123456789012, -139.5, 40.0), {"speed_scale": (0.013, 0.001)})


@pytest.fixture
def path(tmp_path):
    write_saved(tmp_path / "new" / "saved.json", SAVED)
    return tmp_path / "new" / "saved.json"


def test_round_trip_is_exact(path):
    assert read_saved(path) == SAVED


def test_a_parked_pose_comes_back(path):
    parked = PoseFix(1.4e9, 0.6, -2.4, 40.0, 6.0, 0.3, 0.02, 1.5, initial=True)
    write_saved(path, dataclasses.replace(SAVED, parked=parked))
    assert dataclasses.astuple(read_saved(path).parked) == pytest.approx(
        dataclasses.astuple(parked), rel=1e-14
    )


def test_a_missing_file_holds_nothing(tmp_path):
    assert read_saved(tmp_path / "none.json") == Saved()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_it_may_be_edited_on_windows(path, encoding):
    path.write_text(path.read_text().replace("40.0", "40"), encoding=encoding, newline="\r\n")
    assert read_saved(path) == SAVED


def test_what_is_not_finite_is_not_written(path):
    write_saved(path, Saved(None, {"a": (math.nan, 1.0), "b": (1.0, math.inf), "c": (1.0, 0.0)}))
    assert read_saved(path) == Saved(None, {"c": (1.0, 0.0)})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 3}, "only versions 1 and 2"),
        ({"parked": {"latitude_deg": 35}}, "parked pose needs"),
        ({"format": "other"}, "not a file of saved"),
        ({"datum": {"latitude_deg": 139, "longitude_deg": 35, "height": 0}}, "place on earth"),
        ({"datum": [35, 139, 0]}, "latitude_deg"),
        ({"calibration": []}, "must map names"),
        ({"calibration": {"speed_scale": {"value": 1, "sigma": -1}}}, "speed_scale"),
        ({"calibration": {"speed_scale": {"value": 10**400, "sigma": 1}}}, "speed_scale"),
    ],
)
def test_a_bad_file_is_refused_by_name_and_cause(path, change, cause):
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=f"saved.json: .*{cause}"):
        read_saved(path)


def test_a_cut_file_is_refused_with_its_line(path):
    path.write_text(path.read_text()[:100])
    with pytest.raises(InputError, match=r"saved.json, line \d+: not JSON"):
        read_saved(path)
