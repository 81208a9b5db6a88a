import json
import runpy
from dataclasses import replace

import numpy as np
import pytest
from support.short_drive import command, refusal, short_drive

from gnss_ins_fusion.analysis.metrics import compare
from gnss_ins_fusion.analysis.thinning import Thinned, rows_around, thinned_track
from gnss_ins_fusion.formats.results.trajectory import Track, read_track, write_truth
from gnss_ins_fusion.gps_time import WEEK

METRE = 1 / 6378137  # along the equator


def eastwards(times, ahead=0.0, **columns):
    """At 10 m/s along the equator, across the date line."""
    longitude = (METRE * (10 * (times - times[0]) + ahead - 100)) % (2 * np.pi) - np.pi
    zero = np.zeros(len(times))
    return Track(times, zero, longitude, zero, **{name: zero + value for name, value in columns.items()})


def test_the_figures_of_a_known_error():
    times = np.arange(1001) / 10
    truth = eastwards(times, heading=0.01)
    track = eastwards(times, times / 10, heading=2 * np.pi - 0.02, sigma_e=1, sigma_n=1, hpl=8.005)
    found = compare(
        replace(track, height=times * 0 + 2), truth, outages=[(10, 20.05), (50, 70.05), (200, 300)]
    )
    wanted = {"availability": 1, "rms": 10 / 3**0.5, "cep": 5, "p95": 9.5, "max": 10, "vertical_rms": 2}
    wanted |= {"heading_rms": 0.03, "drift": 4.5, "drift_per_distance": 9 / 300, "inside_95": 0.245}
    assert vars(found) == pytest.approx(wanted | {"inside_hpl": 0.8, "median_hpl": 8.005}, rel=2e-3)


def test_a_gap_is_not_bridged_and_what_is_unknown_is_none():
    truth = eastwards(np.arange(1000) / 10)
    found = compare(truth.part((truth.times < 20) | (truth.times >= 45)), truth)
    assert found.availability == 0.75 and found.max < 1e-6
    assert found.inside_95 is found.heading_rms is found.drift is found.median_hpl is None


def test_thinning_is_even_and_bounded():
    track = eastwards(np.arange(10_000.0))
    parts = [track.part(rows) for rows in np.array_split(np.arange(10_000), 37)]
    assert thinned_track(parts, 1000).times.tolist() == [*range(0, 10_000, 16), 9999]
    assert (thinned_track(parts, 10_000).times == track.times).all()
    assert {269, 270, 271, 5000, 5001} <= set(kept := rows_around(parts, np.array([270, 5000.5])).times)
    assert len(kept) < 160
    thinned = Thinned(100, 1.0)
    for time in track.times:
        if thinned.is_due(time):
            thinned.add(time, time)
    assert 50 <= len(thinned.items) <= 100 and np.diff(thinned.items).max() == 128


@pytest.fixture
def files(tmp_path):
    """A trajectory whose error grows by 0.1 m/s, and its truth, from 50 s before the end of a week."""
    times = 2300 * WEEK - 50 + np.arange(1001) / 10
    for name, ahead in (("track.csv", (times - times[0]) / 10), ("truth.csv", 0)):
        with open(tmp_path / name, "w") as file:
            write_truth(file, eastwards(times, ahead))
    return tmp_path / "track.csv", tmp_path / "truth.csv"


def figures(*arguments):
    return json.loads(command("evaluate", *arguments, "--json"))


def test_spans_and_outages_may_cross_the_end_of_a_week(files):
    assert figures(*files, "--start", WEEK - 10, "--end", 30)["cep"] == pytest.approx(6, abs=0.02)
    found = figures(*files, "--outage", WEEK - 20, 10, "--outages-only")
    assert (found["cep"], found["drift"], found["drift_per_distance"]) == pytest.approx(
        (4.5, 6, 0.02), rel=0.01
    )
    assert "Largest error              10.00 m" in command("evaluate", *files)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--start 1000", "nothing to compare"),
        ("--outage 20 10", "must end after"),
        ("--end nan", "time of week"),
        ("--outages-only", "needs --outage"),
    ],
)
def test_senseless_options_are_refused(files, tmp_path, options, cause):
    assert cause in refusal("evaluate", *files, *options.split(), "--report", tmp_path / "report.html")
    assert not (tmp_path / "report.html").exists()


def test_a_drive_gives_the_outages_and_a_pos_file_is_a_reference(tmp_path):
    short_drive(tmp_path)
    truth = read_track(tmp_path / "truth.csv")
    off = METRE * (abs(truth.times - truth.times[0] - 29) < 2)
    with open(track := tmp_path / "track.csv", "w") as file:
        write_truth(file, replace(truth, latitude=truth.latitude + 3 * off))
    assert figures(track, tmp_path / "truth.csv", "--drive", tmp_path)["drift"] == pytest.approx(3, abs=0.01)
    assert figures(track, tmp_path / "gnss.pos")["max"] < 0.06


def test_it_agrees_with_the_scoring_script(shared, tmp_path):
    score = runpy.run_path(str(shared / "score.py"))
    case = score["CASES"]["tokyo-outage"]
    truth, random = score["read"](case.folder / "truth.csv"), np.random.default_rng(0)
    tow = np.delete(np.arange(truth["gps_tow"][0], truth["gps_tow"][-1], 0.1) + 0.03, slice(3100, 3400))
    place = [
        np.interp(tow, truth["gps_tow"], truth[name]) + random.normal(0, 1e-5, len(tow))
        for name in ("lat", "lon")
    ]
    table = np.column_stack(
        [0 * tow + truth["gps_week"][0], tow, *place, 0 * tow, *random.uniform(1, 2, (3, len(tow)))]
    )
    header = "gps_week,gps_tow,lat,lon,height,sigma_e,sigma_n,hpl"
    np.savetxt(track := tmp_path / "track.csv", table, "%.9f", ",", header=header, comments="")
    theirs = score["compare"](case, score["read"](track))
    outages = [cell for outage in score["outages"](case) for cell in ("--outage", *outage)]
    ours = figures(track, case.folder / "truth.csv", *outages, "--outages-only")
    names = {"available": "availability", "median": "cep", "inside95": "inside_95"}
    assert theirs.pop("outages") > 5 and theirs["available"] < 1
    assert {name: ours[names.get(name, name)] for name in theirs} == pytest.approx(theirs, abs=1.5e-3)
