"""Real recordings. The bounds are looser than docs/accuracy.md: they catch a break, and do not tune."""

import math
import shutil
import subprocess

import numpy as np
import pytest
from support.engine_runs import settings_with

from gnss_ins_fusion import GnssFix, Navigator, Observations
from gnss_ins_fusion.analysis.metrics import compare
from gnss_ins_fusion.analysis.offline import solutions
from gnss_ins_fusion.earth import geodetic_to_ecef, normal_gravity
from gnss_ins_fusion.formats.events import ImuBlock, merge, timed, timed_broadcasts
from gnss_ins_fusion.formats.opening import open_drive
from gnss_ins_fusion.formats.results.trajectory import Track
from gnss_ins_fusion.formats.rinex import read_navigation, read_observations


def track_of(events, values):
    navigator = Navigator(settings_with(values))
    return Track.from_solutions(solutions(navigator, events)), navigator.status()


@pytest.mark.parametrize(
    ("name", "first", "length", "period", "limit"),
    [("tokyo", 300, 60, 150, 1.2), ("colorado", 150, 30, 75, 6.0)],
)
def test_drift_in_outages(shared, name, first, length, period, limit):
    drive = open_drive(shared / "drives" / name)
    truth = drive.truth()
    start = next(e for e in drive.events(prefer_fixes=True) if isinstance(e, ImuBlock)).times[0]
    outages = [(t, t + length) for t in np.arange(start + first, truth.times[-1] - length, period)]
    events = drive.events(prefer_fixes=True)
    track, _ = track_of(
        (e for e in events if not (isinstance(e, GnssFix) and any(a <= e.time < b for a, b in outages))), {}
    )
    metrics = compare(track, truth, spans=outages, outages=outages)
    assert metrics.availability > 0.99 and metrics.drift < limit and metrics.inside_95 > 0.85


def test_the_false_and_float_fixes_of_tokyo_are_not_followed(shared):
    drive = open_drive(shared / "drives/tokyo")
    track, _ = track_of(drive.events(prefer_fixes=True), {})
    metrics = compare(track, drive.truth(), spans=[(track.times[0] + 60, math.inf)])
    assert metrics.p95 < 0.3 and metrics.max < 2


def test_tight_coupling_in_the_canyons_of_hong_kong(shared):
    drive = open_drive(shared / "drives/hongkong")
    track, _ = track_of(drive.events(), {"mode": "tc"})
    metrics = compare(track, drive.truth(), spans=[(track.times[0] + 60, math.inf)])
    assert metrics.rms < 2.5 and metrics.max < 6 and math.degrees(metrics.heading_rms) < 0.5


def test_a_walk_from_the_bytes_of_the_receiver(shared):
    drive, off = open_drive(shared / "drives/walk"), ("nhc", "zupt", "zaru", "odometer")
    events = (e for e in drive.events() if not isinstance(e, GnssFix))
    track, status = track_of(events, {"mode": "tc"} | {f"{aid}.enabled": False for aid in off})
    truth = drive.truth()
    times = truth.times[truth.times > track.times[0] + 20]
    error = (
        np.array(
            [
                np.interp(times, track.times, getattr(track, name))
                - np.interp(times, truth.times, getattr(truth, name))
                for name in ("latitude", "longitude")
            ]
        )
        * 6.4e6
    )
    assert status.mode == "tc" and len(times) > 100
    assert np.hypot(*error.mean(axis=1)) < 12 and np.hypot(*error.std(axis=1)) < 1.0


def standing(rover, base, navigation):
    """Each epoch's antenna position, and whether it is fixed, with a simulated IMU that lies still."""
    epochs = list(read_observations(rover))
    times = np.arange(round(epochs[0].time) - 1, epochs[-1].time + 0.2, 0.1)
    noise = np.random.default_rng(0).normal(0, 1, (2, len(times), 3))
    imu = ImuBlock(times, [0.05, 0, normal_gravity(0.62, 100)] + 0.006 * noise[0], 0.002 + 5e-4 * noise[1])
    streams = [
        timed_broadcasts(read_navigation(navigation)),
        timed(read_observations(base, base=True)),
        timed(epochs),
    ]
    navigator, positions, fixed = Navigator(settings_with({"mode": "tc"})), [], []
    for event in merge([imu], streams):
        navigator.add_imu_block(*event) if isinstance(event, ImuBlock) else navigator.add(event)
        if isinstance(event, Observations) and event.station_position_e is None:
            navigator.add_imu(event.time + 0.002, imu.specific_forces[0], imu.angular_rates[0])
            record = navigator.status().aids["rtk"].last
            positions.append(navigator.solution().position_e)
            fixed.append(record is not None and record.weight > 0)
    return np.array(positions), np.array(fixed)


def test_rtk_on_a_short_baseline(shared):
    folder = shared / "drives/static-rtk"
    positions, fixed = standing(folder / "rover.obs", folder / "base.obs", folder / "brdc.nav")
    stated = geodetic_to_ecef(math.radians(35.13469901), math.radians(136.97757549), 104.8626)
    errors = np.linalg.norm(positions - stated, axis=1)
    assert np.mean(fixed & (errors < 0.03)) >= 0.95
    assert errors[fixed].max() < 0.095  # half a wavelength


def test_rtk_agrees_with_rtklib_on_rinex_2(shared, need, tmp_path):
    need(shutil.which("rnx2rtkp"), "RTKLIB")
    rover, base, navigation = (
        shared / "formats/rinex" / name for name in ("07590920.05o", "30400920.05o", "07590920.05n")
    )
    station = next(iter(read_observations(base, base=True))).station_position_e
    command = [
        "rnx2rtkp",
        "-p",
        "3",
        "-e",
        "-r",
        *map(str, station),
        "-o",
        tmp_path / "static.pos",
        rover,
        base,
        navigation,
    ]
    subprocess.run(command, check=True, capture_output=True)
    *theirs, quality = map(float, (tmp_path / "static.pos").read_text().splitlines()[-1].split()[2:6])
    positions, fixed = standing(rover, base, navigation)
    errors = np.linalg.norm(positions - theirs, axis=1)
    assert quality == 1 and fixed.mean() > 0.8 and errors[fixed].max() < 0.05 and errors[-1] < 0.02
