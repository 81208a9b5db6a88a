import dataclasses
import functools
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from support.drive_events import short_drive
from support.spoiled_drives import MISTAKES, MemoryDrive

from gnss_ins_fusion import Navigator, Settings
from gnss_ins_fusion.analysis.doctor import Doctor, Finding
from gnss_ins_fusion.analysis.doctor.examination import check, examine
from gnss_ins_fusion.analysis.doctor.trial import Trial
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


def checked(drive, settings):
    """Without the trial, which takes longer."""
    return check(drive, settings)[0]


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
    findings = checked(drive, Settings())
    assert faults(findings) == checks
    assert {finding.check for finding in checked(drive, mended(findings))} <= {"imu rotation"}
    assert outage_error(drive, mended(findings)) < 3  # m; the sound drive is off by less than 1


def test_a_mend_builds_on_the_settings_that_are_there():
    wrong = Settings().with_values(
        {"imu.time_offset": 5.0, "odometer.scale": 3.6, "imu.rotation_deg": (0, 0, 180)}
    )
    settings = mended(checked(town(), wrong))
    assert abs(settings.imu.time_offset) < 0.1
    assert settings.odometer.scale == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(
        settings.imu.rotation_deg, np.degrees(SIMULATED.scenario.rig.imu_rotation), atol=3
    )


def test_positions_alone_show_the_axes_and_the_clock():
    drive = town().each("fix", velocity_e=lambda _: None).imu(accel=(1, -1, 1), time=lambda _: 2)
    settings = mended(checked(drive, Settings()))
    assert (settings.imu.accel_scale, settings.imu.time_offset) == ((1, -1, 1), pytest.approx(-2, abs=0.1))


def without_rows(drive, rows):
    return drive.having(imu=np.delete(drive.data["imu"], rows, axis=0))


@pytest.mark.parametrize(
    ("spoil", "check", "words"),
    [
        (lambda d: without_rows(d, slice(1000, 1075)), "imu gaps", "a gap of 3.0 s, 40 s in"),
        (lambda d: d.having(imu=d.data["imu"][::5]), "imu rate", "5 Hz"),
        (lambda d: d.having(fix=d.data["fix"][::10]), "gnss rate", "0.2 Hz"),
        (lambda d: d.having(fix=[]), "gnss", "no GNSS position"),
        (lambda d: d.imu(gyro=np.eye(3)[::-1]), "gyro axes", "swapped against"),
    ],
)
def test_other_faults(spoil, check, words):
    drive = spoil(town())
    (finding,) = (finding for finding in checked(drive, Settings()) if finding.fault)
    assert (finding.check, words in str(finding)) == (check, True), str(finding)


def at_zero(drive):
    fixes = drive.data["fix"]
    return drive.having(
        fix=[GnssFix(fix.time, np.array([6378137.0, 0, 0])) for fix in fixes[:10]] + fixes[10:]
    )


def velocities(drive, change):
    """`change` takes and gives the (N, 3) velocities in east-north-up."""
    fixes, axes = drive.data["fix"], np.array(enu_axes_at(drive.data["fix"][0].position_e))
    changed = change(np.array([fix.velocity_e for fix in fixes]) @ axes.T) @ axes
    return drive.having(
        fix=[dataclasses.replace(f, velocity_e=v) for f, v in zip(fixes, changed, strict=True)]
    )


@pytest.mark.parametrize(
    ("spoil", "check", "words"),
    [
        (lambda d: d.turned(180, 0, 0), "imu rotation", "up is -z"),
        (lambda d: d.having(imu=d.data["imu"].repeat(2, axis=0)), "imu stamps", "50% "),
        (lambda d: without_rows(d, slice(1000, 1020)), "imu gaps", "The IMU has a gap of 0.8 s"),
        (lambda d: d.having(speed=d.data["speed"][::10]), "odometer rate", "0.2 Hz"),
        (lambda d: d.each("fix", position_covariance_e=np.zeros_like), "gnss covariance", "state no error"),
        (at_zero, "gnss values", "3% of the GNSS fixes are at latitude and longitude zero"),
        (lambda d: velocities(d, lambda v: np.roll(v, 2, axis=0)), "gnss velocity", "lags 1.0 s"),
    ],
)
def test_what_the_filter_handles_is_a_note_without_settings(spoil, check, words):
    (finding,) = checked(spoil(town()), Settings())
    assert (finding.check, finding.fault, finding.settings) == (check, False, {})
    assert words in str(finding)


def stuck(drive):
    speeds = drive.data["speed"]
    return drive.having(
        speed=speeds[:80] + [dataclasses.replace(speeds[79], time=s.time) for s in speeds[80:]]
    )


def frozen(drive):
    fixes = drive.data["fix"]
    repeated = [GnssFix(fix.time, fixes[139].position_e) for fix in fixes[140:190]]
    return drive.having(fix=fixes[:140] + repeated + fixes[190:])


@pytest.mark.parametrize(
    ("spoil", "check", "is_fault", "words"),
    [
        (stuck, "odometer", True, "speeds were set aside"),
        (lambda d: velocities(d, lambda v: v[:, [1, 0, 2]] * (1, 1, -1)), "velocity", True, "were set aside"),
        (frozen, "position", False, "the fix repeats"),
        (lambda d: d.having(fix=[]), "filter", True, "gives no position"),
    ],
)
def test_the_filter_shows_what_no_setting_mends(spoil, check, is_fault, words):
    findings = examine(spoil(town()), Settings())
    (finding,) = (finding for finding in findings if finding.check == check)
    assert (finding.fault, finding.flaw, words in str(finding)) == (is_fault, not is_fault, True)
    assert mended(findings) == Settings()


def test_a_trial_keeps_only_what_helps():
    drive = MISTAKES["speed's sign"][0](MISTAKES["hPa"][0](town()))
    findings, doctor = check(drive, Settings())
    harmful = Finding("gyro axes", True, "Mirrored.", {"imu.gyro_scale": (1.0, 1.0, -1.0)})
    judged = Trial(drive, Settings(), doctor.fixes()).judged([harmful, *findings])
    assert judged[1:] == findings and faults(judged) == {"speed unit", "pressure unit"}
    assert judged[0].settings == {} and "did no better" in str(judged[0])


@pytest.mark.parametrize(
    ("spoil", "sign"), [(lambda d: d.imu(accel=-1), -1), (lambda d: d.turned(180, 0, 0), 1)]
)
def test_a_trial_tells_a_wrong_sign_from_an_imu_upside_down(spoil, sign):
    drive = spoil(town())
    (doubt, _), _ = check(drive.having(fix=drive.data["fix"][:10], speed=[]), Settings())
    judged = Trial(drive, Settings(), check(drive, Settings())[1].fixes()).judged([doubt])
    assert (doubt.fault, doubt.settings, mended(judged).imu.accel_scale) == (False, {}, (sign,) * 3)


def test_without_motion_a_fault_is_named_but_its_mend_is_not_offered():
    drive = MemoryDrive(simulate(Scenario((stand(20),), **SPARSE)).events()).imu(accel=1 / 9.80665)
    finding = examine(drive, Settings())[0]
    assert (finding.fault, finding.settings) == (True, {})
    assert "too little motion for a trial to tell whether imu.accel_scale=9.80665," in str(finding)


def test_observations_need_ephemerides_unless_there_are_fixes():
    drive, tight = MemoryDrive(short_drive(raw=True).events()), Settings(mode="tc")
    assert not faults(checked(drive.having(fix=[]), tight))
    assert faults(checked(drive.having(fix=[], broadcast=[]), Settings())) == {"ephemerides"}
    findings = checked(drive.having(broadcast=[]), tight)
    assert (faults(findings), findings[-1].check) == (set(), "ephemerides")


@pytest.mark.parametrize("manoeuvres", [(stand(60),), (stand(5), accelerate(20), cruise(60))])
def test_without_turns_it_says_what_it_cannot_tell_and_tells_what_it_can(manoeuvres):
    drive = MemoryDrive(simulate(Scenario(manoeuvres, **SPARSE)).events())
    assert [(finding.check, finding.fault) for finding in checked(drive, Settings())] == [("motion", False)]
    for name in ("g", "gravity removed", "IMU in UTC", "hPa"):
        spoil, checks = MISTAKES[name]
        assert faults(checked(spoil(drive), Settings())) == checks, name


def test_the_wheels_show_the_rotation_where_gnss_cannot():
    stated = Settings().with_values({"imu.rotation_deg": (0, 0, 0)})
    findings = checked(town().turned(90, 0, -90).having(fix=town().data["fix"][:10]), stated)
    np.testing.assert_allclose(mended(findings).imu.rotation_deg, (90, 0, -90), atol=5)


def test_the_husky_bag_navigates_with_the_preset_and_no_advice(shared):
    bag = open_drive(shared / "formats/bags/husky-ros1.bag")
    preset = load_settings(Path(__file__).parents[2] / "config/skid_steer.yaml")
    assert not faults(checked(bag, preset))
    settings, events = bag.prepared(preset.with_values({"input.max_delay": 0}))
    navigator, errors = Navigator(settings), []
    for event in events:
        if isinstance(event, GnssFix) and (solution := navigator.solution("antenna")):
            east, north, _ = np.array(enu_axes_at(event.position_e)) @ (
                solution.position_e - event.position_e
            )
            errors.append(math.hypot(east, north))
        feed(navigator, [event])
    assert navigator.status().phase in ("navigating", "dead_reckoning")  # it refuses the last few fixes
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
    assert (result.exit_code, result.output.count("FAULT")) == (1, 5)
    result = CliRunner().invoke(main, ["doctor", str(tmp_path), *result.output.split("Add:")[1].split()])
    assert (result.exit_code, result.output.splitlines()[-1]) == (0, "No faults found.")


@pytest.mark.filterwarnings("ignore:.*damaged frames")
@pytest.mark.parametrize("name", ["tokyo", "colorado", "hongkong", "walk"])
def test_the_recorded_drives_have_no_fault(shared, name):
    assert not faults(checked(open_drive(shared / "drives" / name), Settings()))


@pytest.mark.parametrize("name", ["comma", "dresden"])
def test_an_imu_upside_down_and_a_late_velocity_get_no_advice(shared, name):
    findings = examine(open_drive(shared / "drives" / name), Settings())
    assert (faults(findings), mended(findings)) == (set(), Settings())
