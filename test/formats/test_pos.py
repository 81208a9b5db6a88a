import io
import math
import shutil
import subprocess

import numpy as np
import pytest
from support.sky_scene import NOON, constellation, observe

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats import rinex
from gnss_ins_fusion.formats.tables.pos import read_pos, write_pos
from gnss_ins_fusion.gps_time import from_week
from gnss_ins_fusion.measurements import FixType, GnssFix

TITLES = "%  GPST latitude(deg) longitude(deg) height(m) Q ns sdn(m) sde(m) sdu(m) sdne(m) sdeu(m) sdun(m)\n"
LINE = "2314 466218.500 -0.510000000 139.250000000 40.1250 2 9 0.3 0.2 0.5 0.1 0.0 -0.1 0.0 0.0\n"
FIX = GnssFix.from_geodetic(
    from_week(2314, 466218.5),
    math.radians(-0.51),
    math.radians(139.25),
    40.125,
    position_covariance_n=[[0.04, 0.01, 0], [0.01, 0.09, -0.01], [0, -0.01, 0.25]],
    fix_type=FixType.FLOAT,
    satellites=9,
)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "a.pos").write_bytes(text.encode(encoding))
        return list(read_pos(tmp_path / "a.pos"))

    return read


def assert_same(ours, theirs, tolerance=1e-3):
    for a, b in zip(ours, theirs, strict=True):
        assert (a.time, a.fix_type, a.satellites) == (
            pytest.approx(b.time, abs=1e-6),
            b.fix_type,
            b.satellites,
        )
        for name in ("position_e", "position_covariance_e", "velocity_e", "velocity_covariance_e"):
            assert (getattr(a, name) is None) == (getattr(b, name) is None)
            if getattr(a, name) is not None:
                np.testing.assert_allclose(getattr(a, name), getattr(b, name), rtol=0, atol=tolerance)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        TITLES + LINE,
        (TITLES + LINE).replace("\n", "\r\n\r\n"),
        TITLES + LINE.replace(" ", ","),
        TITLES + LINE.replace("2314 466218.500", "2024/05/17 09:30:18.500"),
        TITLES.replace("GPST", "UTC") + LINE.replace("2314 466218.500", "2024/05/17 09:30:00.500"),
        TITLES.replace("GPST", "JST") + LINE.replace("2314 466218.500", "2024/05/17 18:30:00.500"),
        TITLES.replace("(deg)", "(d'\")")
        + LINE.replace("-0.510000000 139.250000000", "-0 30 36.0 139 15 0.0"),
        TITLES + LINE + LINE.replace(" 2 9 ", " 0 0 "),
    ],
)
def test_layouts(read, text, encoding):
    assert_same(read(text, encoding), [FIX])


def test_what_is_written_is_read_back(read):
    moving = GnssFix(FIX.time + 1, FIX.position_e, None, np.array([1.0, -2, 3]), np.diag([0.01, 0.02, 0.03]))
    write_pos(file := io.StringIO(), [FIX, GnssFix(FIX.time, velocity_e=np.ones(3)), moving])
    first, second = read(file.getvalue())
    assert_same([first], [FIX])
    np.testing.assert_allclose(second.velocity_e, moving.velocity_e, atol=1e-4)
    np.testing.assert_allclose(second.velocity_covariance_e, moving.velocity_covariance_e, atol=1e-4)


def test_every_layout_that_rtklib_writes(tmp_path, need):
    need(shutil.which("rnx2rtkp"), "rtklib")
    sky = constellation()
    epochs = [observe(sky, NOON + step) for step in range(3)]
    rinex.write_observations(tmp_path / "a.obs", epochs)
    rinex.write_navigation(tmp_path / "a.nav", sky)

    def solved(*options):
        command = ["rnx2rtkp", "-p", "0", "-o", "a.pos", *options, "a.obs", "a.nav"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
        return list(read_pos(tmp_path / "a.pos"))

    plain = solved()
    assert len(plain) == 3
    for options in (["-e"], ["-t"], ["-u"], ["-t", "-u"], ["-g"], ["-s", ","], ["-e", "-t", "-s", ";"]):
        assert_same(solved(*options), plain, tolerance=5e-3)


def test_a_baseline_is_added_to_its_base(read):
    header = "% ref pos   : -0.510000000 139.250000000 30.1250\n%  GPST e-baseline(m) n-baseline(m)\n"
    assert_same(read(header + "2314 466218.5 0 0 10 2 9 0.2 0.3 0.5 0.1 -0.1 0 0 0\n"), [FIX])


def test_a_file_without_a_header_or_with_a_cut_end_warns(read):
    with pytest.warns(UserWarning, match="no header; taking the times as GPST"):
        assert_same(read(LINE), [FIX])
    with pytest.warns(UserWarning, match="line 3: the last line is cut off"):
        assert_same(read(TITLES + LINE + LINE[:40]), [FIX])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "% (lat/lon/height=WGS84/geodetic,Q=1:fix)\n" + TITLES + LINE,
            "line 1: heights are above the geoid",
        ),
        ("% (lat/lon/height=Tokyo/ellipsoidal,Q=1:fix)\n" + TITLES + LINE, "line 1: the datum is Tokyo"),
        ("%  GPST e-baseline(m)\n" + LINE, "line 2: a baseline needs"),
        (TITLES + LINE.replace("40.1250", "high"), "line 2: 'high' is not a number"),
        (TITLES + LINE.replace("-0.51", "139.0"), "line 2: the latitude is beyond 90"),
        (TITLES + LINE.replace(".", ","), "line 2: "),
        (TITLES + "2314 466218.5 35.1\n", "line 2: 3 numbers do not make a solution"),
    ],
)
def test_what_cannot_be_used_is_named(read, text, cause):
    with pytest.raises(InputError, match=f"a.pos, {cause}"):
        read(text)


def test_a_real_solution(shared):
    fixes = list(read_pos(shared / "formats/solutions/rtk.pos"))
    lines = (shared / "formats/solutions/rtk.pos").read_text().splitlines()
    assert len(fixes) == sum(not line.startswith("%") for line in lines)
    assert fixes[0].time == from_week(2270, 194672)
