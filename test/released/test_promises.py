"""What a release offered is still offered, and what it stored still opens.

Each folder here is named for a released commit, and holds its public names and files that it wrote. The
drive is simulated.
"""

import ast
import importlib.util
import json
import shutil
from pathlib import Path

import pytest
from support.public_surface import surface
from support.short_drive import command

from gnss_ins_fusion import Settings
from gnss_ins_fusion.devices.settings import NODES
from gnss_ins_fusion.formats.config import load_settings, node_names, read_values
from gnss_ins_fusion.formats.ephemeris_cache import EphemerisCache
from gnss_ins_fusion.formats.saved import read_saved

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(params=sorted(Path(__file__).parent.glob("*/surface.txt")), ids=lambda path: path.parent.name)
def release(request):
    return request.param.parent


def assert_follows_the_truth(release, trajectory):
    figures = json.loads(command("evaluate", trajectory, release / "drive" / "truth.csv.gz", "--json"))
    assert figures["availability"] > 0.98 and figures["rms"] < 2


def run(release, source, out, *options):
    output = command(
        "run", release / source, "--out", out, "--no-report", "--set", "output.point=antenna", *options
    )
    assert "Warning" not in output
    assert_follows_the_truth(release, out / "trajectory.csv")


def test_every_public_name_is_still_there(release):
    assert sorted(set((release / "surface.txt").read_text().splitlines()) - surface()) == []


def test_its_drive_folder_runs_with_its_settings_and_its_saved_state(release, tmp_path):
    saved = Path(shutil.copy(release / "saved.json", tmp_path))
    stored = json.loads(saved.read_text())["calibration"]
    assert read_saved(saved).calibration == {name: tuple(entry.values()) for name, entry in stored.items()}
    run(
        release,
        "drive",
        tmp_path / "out",
        "--config",
        release / "drive" / "rig.yaml",
        "--set",
        f"saved.file={saved}",
    )
    assert read_saved(saved).calibration.keys() >= stored.keys()


def test_its_bag_runs_on_raw_signals(release, tmp_path):
    run(release, "drive.mcap", tmp_path, "--set", "mode=tc")


def test_its_trajectory_is_read(release):
    assert_follows_the_truth(release, release / "trajectory.csv.gz")


def test_its_settings_files_are_read(release):
    for path in (paths := list(release.glob("settings/*.yaml"))):
        assert load_settings(path) != Settings() or node_names(path), path.name
        for node in NODES.keys() & node_names(path):
            assert read_values(path, NODES[node], node), (path.name, node)
    assert paths


def test_its_ephemeris_cache_is_read_whole(release, tmp_path):
    stored = json.loads((release / "ephemerides.json").read_text())["broadcasts"]
    cache = EphemerisCache(shutil.copy(release / "ephemerides.json", tmp_path))
    assert len(cache.broadcasts()) == len(stored) > 0
    for broadcast, entry in zip(cache.broadcasts(), stored, strict=True):
        assert type(broadcast).__name__ == entry.pop("kind")
        assert all(getattr(broadcast, name) == value for name, value in entry.items() if value is not None)


def test_copies_of_its_launch_files_find_what_they_import(release):
    """Read from the source, as the launch package may be absent."""
    texts = [path.read_text() for path in release.glob("launch/*.txt")]
    imports = [node for text in texts for node in ast.parse(text).body if isinstance(node, ast.ImportFrom)]
    for wanted in imports:
        module = ast.parse(Path(importlib.util.find_spec(wanted.module).origin).read_text())
        offered = {one.name for one in ast.walk(module) if isinstance(one, ast.alias | ast.FunctionDef)}
        assert {one.name for one in wanted.names} <= offered
    assert imports
