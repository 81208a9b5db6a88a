import html
import json
import os
import re
import shutil
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
from support.short_drive import command, short_drive

from gnss_ins_fusion.analysis.journal import Journal
from gnss_ins_fusion.analysis.report import write_report
from gnss_ins_fusion.estimates import AidStatus, Phase, Record, SatelliteStatus, Verdict
from gnss_ins_fusion.formats.results.trajectory import Track
from gnss_ins_fusion.measurements import GnssFix
from gnss_ins_fusion.simulation.scenario import RawModel

NAME = "<img src=x onerror=alert(1)> & <!--\"co'"
FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
    --disable-component-update --disable-sync --enable-logging=stderr --window-size=1400,900 --dump-dom"""
# Does what a reader would, and notes what the page then shows.
READER = """<script>addEventListener("load", () => {
  const all = [...document.querySelectorAll("canvas")].filter((canvas) => canvas.clientWidth);
  const inked = (c) => c.getContext("2d").getImageData(0, 0, c.width, c.height).data.filter((v) => v).length;
  const chart = document.querySelector("#charts canvas"), { left, width } = chart.getBoundingClientRect();
  const point = (type, at) => chart.dispatchEvent(new PointerEvent(type, { clientX: left + at * width }));
  const seen = { ink: all.map(inked), map: all[0].toDataURL(), images: document.images.length };
  point("pointerdown", 0.3), point("pointermove", 0.6), point("pointerup", 0.6), paint();
  Object.assign(seen, { span: [view.from, view.to], map: seen.map !== all[0].toDataURL() });
  for (const tag of ["h1", "h3", "output"])
    seen[tag] = [...document.querySelectorAll(tag)].map((e) => e.firstChild.data);
  document.body.replaceChildren(`SEEN${JSON.stringify(seen)}SEEN`);
})</script>"""


@pytest.fixture
def browse(need, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    need(browser, "Chromium")

    def load(page):
        """The document after its scripts have run, none of which may complain."""
        flags = (
            FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0) + [f"--user-data-dir={tmp_path}/profile"]
        )
        done = subprocess.run([browser, *flags, page.as_uri()], capture_output=True, text=True, timeout=300)
        assert done.returncode == 0 and "CONSOLE" not in done.stderr, done.stderr
        return done.stdout

    return load


def data_of(page):
    return json.loads(re.search(r'id="data">(.*?)</script>', page.read_text())[1])


def test_a_run_shows_everything_and_answers_the_mouse(browse, tmp_path):
    short_drive(tmp_path / NAME, raw=RawModel())
    command("run", tmp_path / NAME, "--out", tmp_path, "--set", "mode=tc")
    page = (tmp_path / "report.html").read_text()
    assert not re.search(r"https?:|src=\"|href=|url\(", page)
    (tmp_path / "read.html").write_text(re.sub(r"(?s)<meta http-equiv.*?>", "", page) + READER)
    seen = json.loads(html.unescape(browse(tmp_path / "read.html").split("SEEN")[1]))
    assert seen["h1"] == [NAME] and seen["images"] == 0
    wanted = {
        "Horizontal error",
        "East error",
        "Attitude",
        "Satellites",
        "pseudorange",
        "odometer",
        "Gyro bias",
    }
    assert wanted <= set(seen["h3"])
    assert (
        len(seen["ink"]) == 3 + len(seen["h3"]) and min(seen["ink"]) > 2000
    )  # with the map, sky and signals
    assert (
        seen["span"] == pytest.approx([10.6, 23.4], abs=1)
        and seen["map"]
        and "navigating" in seen["output"][0]
    )
    data = data_of(tmp_path / "report.html")
    assert np.allclose(data["outages"], [[24.8, 33]], atol=0.05) and len(data["map"]["fixes"]["t"]) > 150


def test_evaluate_draws_bare_tracks_under_the_pages_own_policy(browse, tmp_path):
    short_drive(tmp_path)
    odd = shutil.copy(tmp_path / "truth.csv", tmp_path / os.fsdecode(b"<b>\xff.csv"))
    command("evaluate", odd, tmp_path / "gnss.pos", "--report", tmp_path / "report.html")
    page = browse(tmp_path / "report.html")
    assert "<h1>&lt;b&gt;?.csv</h1>" in page and ">North error<" in page and "RMS error" in page


def test_a_long_drive_keeps_the_journal_and_the_page_small(tmp_path):
    random, journal, hours = np.random.default_rng(0), Journal(), 2
    satellites = tuple(SatelliteStatus(f"G{n:02}", *random.random(5) * 40) for n in range(45))
    calibration = {f"value{n}": tuple(random.random(2)) for n in range(30)}

    def status():
        last = Record(time, Verdict.USED, "", (random.normal(),), (1.0,), 1.0)
        aids = {f"aid{n}": AidStatus(True, {"rejected": int(time // 1000)}, last) for n in range(12)}
        return SimpleNamespace(
            phase=Phase.NAVIGATING, aids=aids, calibration=calibration, satellites=satellites
        )

    times, place, lengths = np.arange(hours * 36_000) / 10, np.array([4e6, 1e6, 4.8e6]), []
    for fix in journal.watch(GnssFix(time, place) for time in times[::2].tolist()):
        journal.look(SimpleNamespace(status=status), time := fix.time)
        lengths.append(len(journal.samples.items) + len(journal.fixes.items) + len(journal.snapshots.items))
    assert max(lengths) <= 8600
    track = Track(times, *(0.8 + random.random((2, len(times))) * 1e-3), *random.random((12, len(times))))
    spike = 1e-6 * (np.arange(len(times)) == 12_345)
    truth = Track(times, track.latitude + spike, track.longitude, track.height + random.random(len(times)))
    write_report(page := tmp_path / "report.html", "long", track, truth, journal=journal)
    sections = data_of(page)["sections"]
    assert page.stat().st_size < 5e6
    assert max(sections["Errors"][0]["series"][1]["y"]) == pytest.approx(6.37, abs=0.02)
    assert sum(filter(None, sections["Innovations"][0]["series"][-1]["y"])) == 7  # every rejection is marked
