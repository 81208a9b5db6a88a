import math

import numpy as np
import pytest
from click.testing import CliRunner
from support.sky_scene import NOON, PLACE, constellation, observe

from gnss_ins_fusion.cli.spp import spp
from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats import rinex
from gnss_ins_fusion.formats.receiver.files import ReceiverFile
from gnss_ins_fusion.formats.tables.pos import read_pos
from gnss_ins_fusion.measurements import GnssFix


def run(*paths, out):
    return CliRunner().invoke(spp, [*map(str, paths), "--out", str(out)], catch_exceptions=False)


@pytest.fixture
def folder(tmp_path):
    ephemerides = constellation()
    epochs = (observe(ephemerides, NOON + step, velocity=(1, 2, 3), clock=2e6) for step in range(2))
    rinex.write_observations(tmp_path / "a.obs", epochs)
    rinex.write_navigation(tmp_path / "a.nav", ephemerides)
    rinex.write_navigation(tmp_path / "old.nav", constellation(NOON - 86400))
    rinex.write_navigation(tmp_path / "few.nav", ephemerides[:6])
    return tmp_path


def test_from_rinex(folder):
    result = run(folder / "a.obs", folder / "old.nav", folder / "a.nav", out=folder / "a.pos")
    assert "2 of 2 epochs" in result.output
    for step, fix in zip(range(2), read_pos(folder / "a.pos"), strict=True):
        assert fix.time == NOON + step
        assert math.dist(fix.position_e, PLACE) < 0.5
        assert math.dist(fix.velocity_e, (1, 2, 3)) < 0.01


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["a.obs"], "add a RINEX navigation file"),
        (["a.obs", "old.nav"], "no satellite has a healthy ephemeris"),
        (["a.obs", "few.nav"], "too few satellites"),
        (["a.nav", "a.obs"], "a.obs, line 1: not a RINEX navigation file"),
        (["b.obs", "a.nav"], "b.obs: No such file"),
        (["a.obs", "a.pos"], "also an input"),
    ],
)
def test_a_failure_is_explained_and_spares_the_old_output(folder, names, cause):
    (folder / "a.pos").write_text("old")
    with pytest.raises(InputError, match=cause):
        run(*(folder / name for name in names), out=folder / "a.pos")
    assert (folder / "a.pos").read_text() == "old"


def test_from_a_ubx_log_alone_agrees_with_the_receiver(shared, tmp_path):
    log = shared / "drives/walk/gnss.ubx"
    with pytest.warns(UserWarning, match="damaged frames"):
        run(log, out=tmp_path / "a.pos")
    own = {round(item.time, 2): item for item in ReceiverFile(log) if isinstance(item, GnssFix)}
    pairs = [
        (fix, own[round(fix.time, 2)]) for fix in read_pos(tmp_path / "a.pos") if round(fix.time, 2) in own
    ]
    assert len(pairs) > 500
    errors = np.array([a.position_e - b.position_e for a, b in pairs])
    assert np.linalg.norm(errors.mean(axis=0)) < 10  # RTKLIB's single points lie 9 m from these RTK fixes too
    assert np.linalg.norm(errors.std(axis=0)) < 2
    assert np.median([math.dist(a.velocity_e, b.velocity_e) for a, b in pairs]) < 0.3
