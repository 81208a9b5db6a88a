import math

from support.short_drive import SHORT, command, refusal, short_drive

from gnss_ins_fusion.analysis.experiments import aiding, thesis, visibility
from gnss_ins_fusion.analysis.experiments.methods import ONE_POINT
from gnss_ins_fusion.analysis.experiments.results import Claim, Result, Table
from gnss_ins_fusion.analysis.experiments.textbook import textbook
from gnss_ins_fusion.analysis.metrics import compare
from gnss_ins_fusion.gnss.signals import System
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.scenario import ImuModel, RawModel, Scenario


def in_turn(function, tasks):
    return list(map(function, tasks))


def by_name(table, names=1):
    return {" ".join(row[:names]): dict(zip(table.titles, row, strict=True)) for row in table.rows}


def test_the_textbook_filter_is_a_sound_baseline():
    scenario = Scenario(SHORT, rig=ONE_POINT, imu=ImuModel(rate=50))
    perfect, noisy = simulate(scenario.perfect()), simulate(scenario)
    assert compare(textbook(perfect, perfect.imu.blocks()), perfect.truth()).max < 0.1
    assert compare(textbook(noisy, noisy.imu.blocks()), noisy.truth()).max > 20
    assert compare(textbook(noisy, noisy.events()), noisy.truth()).cep < 0.03


def test_a_claim_that_fails_is_said_to():
    claims = [Claim("twice", 5, 2, 2), Claim("thrice", 5, 2, 3), Claim("unknown", math.nan, 2)]
    lines = str(Result("Title", [Table("Caption", ["a"], [[None]])], claims, None)).splitlines()
    assert [line.split("|")[3].strip() for line in lines[-3:]] == ["holds", "does not hold", "does not hold"]


def test_visibility():
    rows = by_name(visibility.conduct(in_turn, 1).tables[0], 2)
    clear, few = rows["Open sky 30 to 45 s"], rows["Two or three satellites 30 to 45 s"]
    assert clear["TC"] < clear["GNSS"] < 6 and clear["LC"] < clear["GNSS"] and clear["INS"] > 50
    assert rows["Four satellites 30 to 45 s"]["GNSS"] > clear["GNSS"]
    assert math.isnan(few["GNSS"]) and few["TC"] < 10


def test_aiding():
    errors, continuity = map(by_name, aiding.conduct(in_turn, 1).tables)
    alone, aided = errors["GNSS"], errors["With speed and barometer"]
    assert (alone["Available"], aided["Available"]) == ("90%", "100%") and aided["East"] < alone["East"]
    assert continuity["With speed and barometer"]["East, less the motion"] < 0.3


def test_thesis(tmp_path):
    short_drive(tmp_path, raw=RawModel(systems=[System.GPS]))
    coupling, weights, aids = map(by_name, thesis.conduct(in_turn, tmp_path).tables)
    assert all(0.05 < row["RMS"] < 10 for row in (coupling | weights).values())
    assert len({row["RMS"] for row in coupling.values()}) == 4
    assert aids["GNSS velocity only"]["Drift"] < aids["No aid"]["Drift"] != aids["Only nhc"]["Drift"]


def test_thesis_says_what_a_drive_lacks(tmp_path):
    short_drive(tmp_path / "drive")
    assert "raw observations" in refusal(
        "experiment", "thesis", tmp_path / "drive", "--out", tmp_path / "out"
    )
    assert not (tmp_path / "out").exists()


def test_the_bridge_from_the_command_line(tmp_path):
    printed = command("experiment", "bridge", "--out", tmp_path, "--trials", 1)
    text = (tmp_path / "bridge.md").read_text()
    assert text.partition("![")[0] in printed and (tmp_path / "bridge.png").read_bytes().startswith(
        b"\x89PNG"
    )
    cells = [line.split("|") for line in text.partition("Under the bridge")[2].splitlines()[4:9]]
    mean = {row[1].strip(): float(row[4]) for row in cells}
    assert mean["Robust EKF, vehicle aids"] < mean["EPF"] < mean["GNSS"] and mean["EPF"] != mean["Robust EKF"]
