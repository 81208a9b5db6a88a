"""Late, bad and missing input."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.engine_runs import BLOCK, START, changing, feed, run, settings_with, without

from gnss_ins_fusion import (
    GnssFix,
    Heading,
    InputError,
    MagneticField,
    Navigator,
    Observations,
    Pressure,
    Speed,
    blank_signals,
)
from gnss_ins_fusion.formats.events import ImuBlock
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.manoeuvres import accelerate, brake, cruise, stand, turn
from gnss_ins_fusion.simulation.scenario import (
    FixModel,
    HeadingModel,
    ImuModel,
    RawModel,
    Scenario,
    SpeedModel,
)

SHORT = Scenario(START[:4], imu=ImuModel(rate=50.0))
LIVE = {"input.max_delay": 1.5}


def one_by_one(events):
    """Each sample and measurement with its time. Ephemerides come first."""
    for event in events:
        if isinstance(event, ImuBlock):
            yield from ((event.times[i], event.part(i, i + 1)) for i in range(len(event.times)))
        else:
            yield getattr(event, "time", -math.inf), event


@pytest.mark.parametrize("mode", ["lc", "tc"])
def test_late_and_disordered_input_gives_the_same_estimate(mode):
    raw = RawModel(base_offset_n=(500.0, 0.0, 0.0)) if mode == "tc" else None
    drive, generator = (
        simulate(replace(SHORT, raw=raw, heading=HeadingModel(rate=1.0))),
        np.random.default_rng(0),
    )
    expected = feed(Navigator(settings_with({"mode": mode})), drive.events()).solution()

    navigator, arrivals = Navigator(settings_with({"mode": mode, **LIVE})), []
    for time, event in one_by_one(drive.events()):
        arrivals.append((time + generator.uniform(0, 0.03 if isinstance(event, ImuBlock) else 1.0), event))
    for count, (_, event) in enumerate(sorted(arrivals, key=lambda pair: pair[0])):
        feed(navigator, [event])
        if count % 25 == 0:
            navigator.solution()
    np.testing.assert_allclose(navigator.solution().position_e, expected.position_e, rtol=0, atol=1e-6)
    np.testing.assert_allclose(navigator.solution().pose_covariance, expected.pose_covariance, atol=1e-9)
    assert set(navigator.status().faults) <= {"imu: backward stamp"}


def test_samples_one_by_one_give_the_same_as_blocks():
    drive, navigator = simulate(SHORT), Navigator(settings_with(LIVE))
    for _, event in one_by_one(drive.events()):
        navigator.add_imu(*(part[0] for part in event)) if isinstance(event, ImuBlock) else navigator.add(
            event
        )
    assert (
        navigator.solution().position_e
        == feed(Navigator(settings_with()), drive.events()).solution().position_e
    ).all()


def rubbish(time, fix):
    nan = np.full(3, np.nan)
    return {
        "imu: NaN or impossible value": [
            ImuBlock(np.array([time + 0.001, np.nan]), np.array([nan, [0, 0, 9.8]]), np.zeros((2, 3)))
        ],
        "imu: repeated stamp": [ImuBlock(np.array([time]), np.full((1, 3), 50.0), np.ones((1, 3)))],
        "imu: too late": [ImuBlock(np.array([time - 100]), np.ones((1, 3)), np.ones((1, 3)))],
        "imu: stamp in the future": [ImuBlock(np.array([time + 1e6]), np.ones((1, 3)), np.ones((1, 3)))],
        "gnss: NaN or impossible value": [
            GnssFix(time + 0.01, nan),
            GnssFix(time + 0.02, np.zeros(3)),
            replace(fix, time=math.inf),
        ],
        "gnss: repeated stamp": [fix],
        "gnss: too late": [replace(fix, time=time - 5.01)],
        "gnss: stamp in the future": [replace(fix, time=time + 1e6)],
        "speed: NaN or impossible value": [Speed(time, math.nan), Speed(time, 1e9)],
        "baro: NaN or impossible value": [Pressure(time, 0.0)],
        "heading: NaN or impossible value": [Heading(time, math.inf)],
        "magnetometer: NaN or impossible value": [MagneticField(time, nan)],
        "observations: NaN or impossible value": [
            Observations(time, math.nan, blank_signals(3)),
            Observations(time, time, blank_signals(5000)),
        ],
    }


def test_rubbish_is_counted_and_changes_nothing():
    counts = {}

    def spoil(events, start):
        for event in events:
            yield event
            if isinstance(event, GnssFix) and abs(event.time - start - 10) < 0.01:
                for cause, items in rubbish(event.time, event).items():
                    counts[cause] = sum(
                        len(item.times) if isinstance(item, ImuBlock) else 1 for item in items
                    )
                    yield from items

    drive = simulate(SHORT)
    clean = feed(Navigator(settings_with(LIVE)), drive.events())
    spoiled = feed(Navigator(settings_with(LIVE)), spoil(drive.events(), drive.start_time))
    assert spoiled.status().faults == counts != {}
    assert (spoiled.solution().position_e == clean.solution().position_e).all()


def test_a_wrong_call_raises():
    with pytest.raises(InputError, match="shapes"):
        Navigator().add_imu_block([1.0], [[0, 0]], [[0, 0, 0]])
    with pytest.raises(InputError, match="point"):
        Navigator().solution("roof")
    with pytest.raises(TypeError, match="str"):
        Navigator().add("fix")


@pytest.mark.parametrize("covariance", [None, np.zeros((3, 3)), -np.eye(3), np.full((3, 3), np.nan)])
def test_a_fix_without_a_covariance_is_weighed_by_its_type(covariance):
    edit = changing(GnssFix, lambda fix, _: replace(fix, position_covariance_e=covariance))
    result = run(SHORT, edit=edit)
    assert result.worst(12) < 0.1 and result.status.faults["gnss: zero, absent or invalid covariance"] > 50
    assert run(SHORT, {"gnss.default_sigma": 5.0}, edit=edit).sigma[-1, 0] > 10 * result.sigma[-1, 0]


@pytest.mark.parametrize("gap", [0.2, 3.0, 20.0])
def test_it_rides_out_a_gap_in_the_imu(gap):
    result = run(Scenario(START + BLOCK), LIVE, edit=without(ImuBlock, 38, 38 + gap))
    assert np.diff(result.times).max() < 0.25
    assert (result.distance <= [solution.protection_level for solution in result.track]).all()
    assert result.worst(38 + gap + 10) < 0.15 and abs(result.heading_error[-1]) < math.radians(3)


@pytest.mark.parametrize(
    ("kind", "name"), [(ImuBlock, "imu"), (GnssFix, "gnss"), (Speed, "speed"), (Pressure, "baro")]
)
def test_a_sensor_that_stops_is_named(kind, name):
    result = run(SHORT, LIVE, edit=without(kind, 12))
    assert result.status.silent == (name,) and result.times[-1] > 17.5 and result.worst(12) < 3


def test_a_clock_that_jumps_back_starts_it_again():
    drive, navigator = simulate(SHORT), Navigator(settings_with(LIVE))
    first = feed(navigator, drive.events()).solution()
    again = feed(navigator, drive.events()).solution()
    assert navigator.status().faults["imu: clock jumped back"] == 1
    assert again.time == first.time and math.dist(again.position_e, first.position_e) < 0.1


def test_it_recovers_from_a_blow_that_the_imu_did_not_measure():
    def blow(block, times):
        return block._replace(
            angular_rates=block.angular_rates + np.outer((times > 40) & (times < 40.5), [0.2, 0, 2.5])
        )

    result = run(
        Scenario(START + BLOCK * 2),
        {"output.point": "base_link", **Scenario().rig.settings()},
        edit=changing(ImuBlock, blow),
    )
    assert (
        result.worst(40, 60) > 3
        and result.worst(65) < 0.3
        and abs(result.heading_error[-1]) < math.radians(1)
    )


def test_settings_mend_units_and_clocks():
    def spoil(events, _):
        for event in events:
            if isinstance(event, ImuBlock):
                yield ImuBlock(
                    event.times - 18, event.specific_forces / 9.80665, np.degrees(event.angular_rates + 0.1)
                )
            elif isinstance(event, Pressure):
                yield Pressure(event.time + 3, event.pressure / 100)
            else:
                yield Speed(event.time, event.speed * 3.6) if isinstance(event, Speed) else event

    mend = {"imu.time_offset": 18, "imu.accel_scale": [9.80665] * 3, "imu.gyro_scale": [math.pi / 180] * 3}
    mend |= {"imu.gyro_bias": [0.1] * 3, "odometer.scale": 1 / 3.6, "baro.scale": 100, "baro.time_offset": -3}
    drive = simulate(SHORT)
    mended = feed(Navigator(settings_with(LIVE | mend)), spoil(drive.events(), 0)).solution()
    assert (
        math.dist(mended.position_e, feed(Navigator(settings_with()), drive.events()).solution().position_e)
        < 1e-3
    )


def test_the_covariance_stays_symmetric_and_positive_for_a_day():
    hour = (accelerate(25, 20), *[cruise(200), turn(1.0, 80)] * 6, brake(20), stand(1880))
    imu = ImuModel(rate=4.2, accel_vibration=0.0, gyro_vibration=0.0)
    drive = simulate(
        Scenario(hour * 24, imu=imu, fixes=FixModel(rate=0.1), speed=SpeedModel(rate=0.05), baro=None)
    )
    navigator, checks = Navigator(settings_with({"zaru.enabled": False})), 0
    for event in drive.events():
        feed(navigator, [event])
        if isinstance(event, GnssFix) and (event.time - drive.start_time) % 600 < 1:
            P, checks = navigator._intake.engine().leader.state.P, checks + 1
            sigma = np.sqrt(P.diagonal())
            assert np.array_equal(P, P.T) and np.linalg.eigvalsh(P / np.outer(sigma, sigma)).min() > 0
    solution = navigator.solution()
    assert checks >= 144 and not navigator.status().faults
    assert math.dist(solution.position_e, drive.motion(solution.time, "antenna").position_e[0]) < 0.2


@pytest.mark.parametrize("step", [-2.05, -1.35, -0.4, 0.55, 2.45])
def test_a_small_step_of_the_clock_is_not_taken_for_false_gnss(step):
    def stepped(event):
        if isinstance(event, ImuBlock):
            return event._replace(times=event.times + step * (event.times >= start + 92))
        return replace(event, time=event.time + step * (event.time >= start + 92))

    drive = simulate(Scenario((*START, *BLOCK, cruise(13))))
    start = drive.start_time
    solution = feed(Navigator(settings_with(LIVE)), map(stepped, drive.events())).solution()
    truth = drive.motion(np.array([solution.time - step]), "antenna")
    assert math.dist(solution.position_e, truth.position_e[0]) < 0.5


def test_odom_keeps_pace_while_the_imu_is_silent():
    drive, navigator = simulate(Scenario((*START, cruise(10)))), Navigator(settings_with(LIVE))
    rows = []
    for event in without(ImuBlock, 51)(drive.events(), drive.start_time):
        if (odometry := feed(navigator, [event]).odometry()) and odometry.time > drive.start_time + 53:
            rows.append((odometry.time, *odometry.position_o))
    steps = np.diff(rows, axis=0)
    assert np.linalg.norm(steps[:, 1:], axis=1) == pytest.approx(12 * steps[:, 0], abs=0.1)
