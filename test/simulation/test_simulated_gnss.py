import math
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from support.short_drive import SHORT, command, refusal, short_drive

from gnss_ins_fusion.analysis.metrics import errors
from gnss_ins_fusion.formats.results.trajectory import read_track
from gnss_ins_fusion.formats.rinex import read_navigation, read_observations, write_navigation
from gnss_ins_fusion.formats.tables.pos import read_pos
from gnss_ins_fusion.gnss.signals import SPEED_OF_LIGHT, System
from gnss_ins_fusion.gps_time import from_week
from gnss_ins_fusion.measurements import FixType
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.manoeuvres import stand
from gnss_ins_fusion.simulation.scenario import Canyon, Mask, RawModel, Scenario

PERFECT = RawModel().perfect()
MODELS = "pos1-ionoopt=brdc\npos1-tropopt=saas\nout-outvel=on\n"


@pytest.fixture
def rtklib(need):
    need(shutil.which("rnx2rtkp"), "RTKLIB's rnx2rtkp")

    def solve(folder, *arguments):
        """The solutions, and the distance of each from the truth."""
        (folder / "models.conf").write_text(MODELS)
        call = ["rnx2rtkp", "-k", "models.conf", "-o", "rtklib.pos", *map(str, arguments), "brdc.nav"]
        subprocess.run(call, cwd=folder, check=True, capture_output=True)
        found = errors(read_track(folder / "truth.csv"), read_track(folder / "rtklib.pos"))
        return list(read_pos(folder / "rtklib.pos")), np.hypot(found.horizontal, found.up)

    return solve


def epochs(model, manoeuvres=SHORT):
    drive = simulate(Scenario(manoeuvres, raw=model))
    return {round(epoch.time - drive.start_time): epoch.signals for epoch in drive.rover.epochs()}


def in_metres(signals):
    return signals["phase"] * SPEED_OF_LIGHT / signals["frequency"]


@pytest.mark.parametrize("letter", "GECR")
def test_rtklib_solves_each_system_to_the_truth(rtklib, tmp_path, letter):
    drive = short_drive(tmp_path, raw=PERFECT)
    fixes, misses = rtklib(tmp_path, "-p", 0, "-sys", letter, "rover.obs")
    assert len(fixes) == 33 and misses.max() < 0.3
    truth = drive.motion([fix.time for fix in fixes], "antenna")
    assert abs([fix.velocity_e for fix in fixes] - truth.velocity_e).max() < 0.02


def test_rtklib_fixes_the_ambiguities_through_noise_and_a_tunnel(rtklib, tmp_path):
    drive = short_drive(tmp_path, raw=RawModel(base_offset_n=(900, 400, 5)))
    fixes, misses = rtklib(
        tmp_path, "-p", 2, "-f", 2, "-sys", "G,E", "-r", *drive.base.position_e, "rover.obs", "base.obs"
    )
    fixed = np.array([fix.fix_type is FixType.FIXED for fix in fixes])
    assert fixed.sum() >= 28 and fixed[-1] and misses[fixed].max() < 0.05


def test_the_command_takes_a_real_sky_that_rtklib_solves(rtklib, shared, tmp_path):
    where = ("--origin", 22.3, 114.17, 10, "--route", "car-park", "--without", "base")
    command("simulate", "--out", tmp_path, "--nav", shared / "drives/hongkong/brdc.nav", *where)
    fixes, misses = rtklib(tmp_path, "-p", 0, "-sys", "G,E,C,R,J", "rover.obs")
    assert len(fixes) > 100 and np.median(misses) < 5


def test_satellites_come_from_a_navigation_file(tmp_path):
    elsewhen = Scenario([stand(1)], start_time=from_week(2200, 7200), raw=RawModel(systems=[System.GPS]))
    chosen = [one for one in simulate(elsewhen).broadcasts()[1:] if one.satellite % 3]
    write_navigation(nav := tmp_path / "some.nav", [replace(chosen[0], health=1), *chosen[1:]])
    command("simulate", "--out", tmp_path / "drive", "--route", "car-park", "--nav", nav, "--without", "base")
    first = next(iter(read_observations(tmp_path / "drive/rover.obs")))
    written = {getattr(one, "satellite", 0) for one in read_navigation(tmp_path / "drive/brdc.nav")}
    assert first.time == chosen[0].orbit_time and len(first.signals) >= 8
    assert set(first.signals["satellite"]) < written - {0} == {one.satellite for one in chosen[1:]}
    late = ("--start", "2025-06-01")
    assert "no healthy ephemeris" in refusal("simulate", "--out", tmp_path / "late", "--nav", nav, *late)


def test_the_ionosphere_delays_the_code_and_advances_the_phase():
    with_air, without = (epochs(replace(PERFECT, atmosphere=air))[10] for air in (True, False))
    code, phase = with_air["pseudorange"] - without["pseudorange"], in_metres(with_air) - in_metres(without)
    assert code[1] - code[0] > 0.5
    assert phase[1] - phase[0] == pytest.approx(code[0] - code[1], abs=1e-6)


@pytest.mark.parametrize("slip_rate", [0.0, 0.02])
def test_the_phase_jumps_by_whole_cycles_and_only_when_it_may(slip_rate):
    model = replace(PERFECT, atmosphere=False, systems=[System.GPS], slip_rate=slip_rate)
    seen = epochs(model, (*SHORT, stand(30)))  # past a minute, where the simulator starts a new piece
    assert [second for second, signals in seen.items() if signals["lost_lock"].any()] == [0, 33]
    cycles = [s["phase"] - s["pseudorange"] * s["frequency"] / SPEED_OF_LIGHT for s in seen.values()]
    jumps = np.diff(cycles, axis=0)
    np.testing.assert_allclose(jumps, jumps.round(), atol=1e-4)
    assert jumps[24].round().all()
    assert np.delete(jumps, 24, axis=0).round().astype(bool).mean() == pytest.approx(slip_rate, rel=0.5)


def test_masks_canyons_and_clock_jumps():
    clear = epochs(PERFECT)
    spells = {"mask_spells": [Mask(2, 5, math.radians(45))], "canyon_spells": [Canyon(20, 25)]}
    seen = epochs(replace(PERFECT, clock_steps=[(35, 1e-3)], **spells))

    def excess(second):
        key = ["satellite", "code"]
        return (
            seen[second]["pseudorange"]
            - clear[second][np.isin(clear[second][key], seen[second][key])]["pseudorange"]
        )

    assert 0 < len(seen[3]) < len(clear[3]) / 2 and len(seen[5]) == len(clear[5])
    assert len(seen[22]) < len(clear[22]) and abs(excess(22).min()) < 1e-6
    assert all((excess(second) > 3).sum() >= 4 for second in range(20, 25))
    assert abs(excess(34)).max() < 1e-6 and abs(excess(35) - 1e-3 * SPEED_OF_LIGHT).max() < 1


def test_the_options_reach_the_files(tmp_path):
    options = """--route car-park --systems g --without baro --without base --fixes float --tunnel 20 30
        --fixes-during 40 50 none --canyon 50 60 --mask 160 170 50 --clock-jump 10 -2 --start 2024-03-01"""
    command("simulate", "--out", tmp_path, *options.split())
    names = {
        "imu.csv",
        "speed.csv",
        "heading.csv",
        "gnss.pos",
        "rover.obs",
        "brdc.nav",
        "truth.csv",
        "rig.yaml",
    }
    assert {path.name for path in tmp_path.iterdir()} == names
    start = from_week(2303, 5 * 86400)
    types = {round(fix.time - start, 1): fix.fix_type for fix in read_pos(tmp_path / "gnss.pos")}
    assert [types.get(second) for second in (5, 25, 45, 55)] == [FixType.FLOAT, None, None, FixType.SINGLE]
    raw = {round(epoch.time - start): epoch.signals for epoch in read_observations(tmp_path / "rover.obs")}
    assert 25 not in raw and len(raw[165]) < len(raw[159]) and raw[45]["satellite"].max() < 100
    assert raw[10]["pseudorange"][0] - raw[9]["pseudorange"][0] == pytest.approx(
        -2e-3 * SPEED_OF_LIGHT, abs=2e3
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--tunnel 30 20", "must end after"),
        ("--canyon 400 500", "misses the drive of 300 s"),
        ("--mask 1 2 nan", "not a number"),
        ("--systems GX", "some of the letters"),
        ("--route nowhere", "neither a file nor one of"),
    ],
)
def test_bad_options_write_nothing(tmp_path, options, cause):
    assert re.search(cause, refusal("simulate", "--out", tmp_path / "drive", *options.split()))
    assert not list(tmp_path.iterdir())


def test_a_recording_is_never_overwritten(tmp_path):
    (tmp_path / "imu.csv").write_text("precious")
    assert "not from a simulation" in refusal("simulate", "--out", tmp_path)
    assert (tmp_path / "imu.csv").read_text() == "precious"
