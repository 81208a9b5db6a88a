import dataclasses
import functools
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from drive_events import short_drive
from spoiled_drives import MISTAKES, MemoryDrive

from gnss_ins_fusion import Navigator, Settings
from gnss_ins_fusion.analysis.doctor import Doctor, examine
from gnss_ins_fusion.cli.main import main
from gnss_ins_fusion.earth import enu_axes_at
from gnss_ins_fusion.formats.config import load_settings
from gnss_ins_fusion.formats.drives.folder_writer import write_drive_files
from gnss_ins_fusion.formats.events import ImuBlock
from gnss_ins_fusion.formats.opening import open_drive
from gnss_ins_fusion.measurements import GnssFix, Pressure, Speed
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.manoeuvres import TOWN, accelerate, cruise, stand
from gnss_ins_fusion.simulation.scenario import BaroModel, FixModel, ImuModel, Scenario, SpeedModel

SPARSE = {
    "imu": ImuModel(rate=25),
    "fixes": FixModel(rate=2),
    "speed": SpeedModel(rate=2),
    "baro": BaroModel(rate=1),
}
SIMULATED = simulate(Scenario(TOWN[:22], **SPARSE))  # 160 s with three turns and a hill


@functools.cache
def town():
    return MemoryDrive(SIMULATED.events())


def faults(findings):
    return {finding.check for finding in findings if finding.fault}


def mended(findings):
    return Settings().with_values(
        {key: value for finding in findings for key, value in finding.settings.items()}
    )


def feed(receiver, events):
    for event in events:
        receiver.add_imu_block(*event) if isinstance(event, ImuBlock) else receiver.add(event)
    return receiver


def outage_error(drive, settings):
    """How far the filter is off at the end, after 30 s and two turns without GNSS."""
    fixes = drive.data["fix"][:-60]
    settings, events = drive.having(fix=fixes).prepared(settings.with_values({"input.max_delay": 0}))
    solution = feed(Navigator(settings), events).solution("antenna")
    if solution is None:
        return math.inf
    return math.dist(solution.position_e, town().data["fix"][-1].position_e)


def test_a_sound_drive_has_no_findings():
    assert examine(town(), Settings()) == []


@pytest.mark.parametrize("name", MISTAKES)
def test_each_mistake_is_found_and_its_settings_mend_it(name):
    spoil, checks = MISTAKES[name]
    drive = spoil(town())
    findings = examine(drive, Settings())
    assert faults(findings) == checks
    assert examine(drive, mended(findings)) == []
    assert outage_error(drive, mended(findings)) < 3  # m; the sound drive is off by less than 1


def test_a_mend_builds_on_the_settings_that_are_there():
    wrong = Settings().with_values(
        {"imu.time_offset": 5.0, "odometer.scale": 3.6, "imu.rotation_deg": (0, 0, 180)}
    )
    settings = mended(examine(town(), wrong))
    assert abs(settings.imu.time_offset) < 0.1
    assert settings.odometer.scale == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(
        settings.imu.rotation_deg, np.degrees(SIMULATED.scenario.rig.imu_rotation), atol=3
    )


def test_positions_alone_show_the_axes_and_the_clock():
    drive = town().each("fix", velocity_e=lambda _: None).imu(accel=(1, -1, 1), time=lambda _: 2)
    settings = mended(examine(drive, Settings()))
    assert (settings.imu.accel_scale, settings.imu.time_offset) == ((1, -1, 1), pytest.approx(-2, abs=0.1))


def without_rows(drive, rows):
    return drive.having(imu=np.delete(drive.data["imu"], rows, axis=0))


@pytest.mark.parametrize(
    ("spoil", "check", "words"),
    [
        (lambda d: without_rows(d, slice(1000, 1075)), "imu gaps", "a gap of 3.0 s, 40 s in"),
        (lambda d: d.having(imu=d.data["imu"][::5]), "imu rate", "5 Hz"),
        (lambda d: d.having(imu=d.data["imu"].repeat(2, axis=0)), "imu stamps", "50% "),
        (lambda d: d.having(fix=d.data["fix"][::10]), "gnss rate", "0.2 Hz"),
        (lambda d: d.having(speed=d.data["speed"][::10]), "odometer rate", "odometer.enabled=false"),
        (lambda d: d.each("speed", speed=lambda _: 0.0), "speed unit", "odometer.enabled=false"),
        (lambda d: d.having(fix=[]), "gnss", "no GNSS position"),
        (
            lambda d: d.each("fix", position_covariance_e=np.zeros_like),
            "gnss covariance",
            "gnss.default_sigma=",
        ),
        (lambda d: d.imu(gyro=np.eye(3)[::-1]), "gyro axes", "swapped against"),
    ],
)
def test_other_faults(spoil, check, words):
    drive = spoil(town())
    (finding,) = (finding for finding in examine(drive, Settings()) if finding.fault)
    assert (finding.check, words in str(finding)) == (check, True), str(finding)
    if finding.settings:
        assert not faults(examine(drive, mended([finding])))


def test_observations_need_ephemerides_unless_there_are_fixes():
    drive, tight = MemoryDrive(short_drive(raw=True).events()), Settings(mode="tc")
    assert not faults(examine(drive.having(fix=[]), tight))
    assert faults(examine(drive.having(fix=[], broadcast=[]), Settings())) == {"ephemerides"}
    findings = examine(drive.having(broadcast=[]), tight)
    assert (faults(findings), findings[-1].settings) == ({"ephemerides"}, {"mode": "lc"})
    assert not faults(examine(drive.having(broadcast=[]), Settings()))


@pytest.mark.parametrize("manoeuvres", [(stand(60),), (stand(5), accelerate(20), cruise(60))])
def test_without_turns_it_says_what_it_cannot_tell_and_tells_what_it_can(manoeuvres):
    drive = MemoryDrive(simulate(Scenario(manoeuvres, **SPARSE)).events())
    assert [(finding.check, finding.fault) for finding in examine(drive, Settings())] == [("motion", False)]
    for name in ("g", "gravity removed", "gravity's sign", "IMU in UTC", "hPa"):
        spoil, checks = MISTAKES[name]
        assert faults(examine(spoil(drive), Settings())) == checks, name


def test_the_wheels_show_the_rotation_where_gnss_cannot():
    findings = examine(town().turned(90, 0, -90).having(fix=town().data["fix"][:10]), Settings())
    np.testing.assert_allclose(mended(findings).imu.rotation_deg, (90, 0, -90), atol=5)


def test_the_husky_bag_navigates_with_the_preset_and_the_doctors_rotation(shared):
    bag = open_drive(shared / "formats/bags/husky-ros1.bag")
    preset = load_settings(Path(__file__).parents[2] / "config/skid_steer.yaml")
    (finding,) = (finding for finding in examine(bag, preset) if finding.fault)
    settings, events = bag.prepared(preset.with_values({**finding.settings, "input.max_delay": 0}))
    navigator, errors = Navigator(settings), []
    for event in events:
        if isinstance(event, GnssFix) and (solution := navigator.solution("antenna")):
            east, north, _ = np.array(enu_axes_at(event.position_e)) @ (
                solution.position_e - event.position_e
            )
            errors.append(math.hypot(east, north))
        feed(navigator, [event])
    assert navigator.status().phase == "navigating"
    assert np.median(errors) < 2.5


def test_live_a_wrong_clock_shows_within_seconds_at_rest():
    def findings(settings):
        doctor, place = Doctor(settings), town().data["fix"][0]
        for step in range(500):
            doctor.add_imu(place.time + step / 100 - 18, (0, 0, 9.8), (0, 0, 0))
            if step % 20 == 0 and step > 200:
                doctor.add(dataclasses.replace(place, time=place.time + step / 100 - 0.1))
        return doctor.findings()

    (finding,) = findings(Settings())
    assert "leap seconds" in finding.problem
    assert findings(mended([finding])) == []


def test_live_nothing_is_wrong_at_any_time_and_memory_is_bounded():
    doctor, sizes = Doctor(Settings(), memory=60), []
    for number, event in enumerate(town().events()):
        feed(doctor, [event])
        if number % 40 == 0:
            assert doctor.findings() == []
            sizes.append(len(pickle.dumps(doctor)))
    assert sizes[-1] < sizes[len(sizes) // 2] * 1.1


def test_wild_values_raise_nothing():
    rng, start = np.random.default_rng(0), SIMULATED.start_time
    wild = [math.nan, math.inf, -math.inf, 0.0, 1e300, -1e11, 1e-300, start, start + 1e6]
    doctor = feed(Doctor(Settings()), town().events())
    for _ in range(30):
        for time, *values in rng.choice(wild, (20, 7)).tolist():
            doctor.add_imu(time, values[:3], values[3:])
            doctor.add(rng.choice([Speed, Pressure])(time, values[0]))
            doctor.add(GnssFix(time, np.array(values[:3]), None, np.array(values[3:])))
        findings = doctor.findings(final=True)
    assert any("not a number" in finding.problem for finding in findings)


def test_the_command_prints_options_that_it_takes_itself(tmp_path):
    write_drive_files(tmp_path, MISTAKES["all at once"][0](town()).events(), None)
    result = CliRunner().invoke(main, ["doctor", str(tmp_path)])
    assert (result.exit_code, result.output.count("FAULT")) == (1, 6)
    result = CliRunner().invoke(main, ["doctor", str(tmp_path), *result.output.split("Add:")[1].split()])
    assert (result.exit_code, result.output) == (0, "No faults found.\n")


@pytest.mark.filterwarnings("ignore:.*damaged frames")
@pytest.mark.parametrize("name", ["tokyo", "colorado", "hongkong", "walk"])
def test_the_recorded_drives_have_no_fault(shared, name):
    assert not faults(examine(open_drive(shared / "drives" / name), Settings()))
