import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.short_drive import SHORT

from gnss_ins_fusion import earth
from gnss_ins_fusion.cli import simulate as simulate_command
from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.measurements import FixType
from gnss_ins_fusion.simulation import scenario as models
from gnss_ins_fusion.simulation.chips import IMUS
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.manoeuvres import ROUTES, accelerate, climb, stand, turn
from gnss_ins_fusion.simulation.scenario import Scenario


def samples(drive):
    return np.vstack([np.column_stack(block) for block in drive.imu.blocks()])


def test_a_perfect_imu_integrates_to_the_truth():
    manoeuvres = (accelerate(12, 6), climb(0.08, 3), turn(1.5, 8), accelerate(-2, 8))
    drive = simulate(Scenario(manoeuvres, imu=models.ImuModel(rate=200)).perfect())
    rows, truth, step = samples(drive), drive.motion(point="imu"), 1 / 200
    spin = np.array([0, 0, earth.EARTH_RATE])
    turns = Rotation.from_rotvec((rows[1:, 4:] + rows[:-1, 4:]) / 2 * step).as_matrix()
    earth_turn = Rotation.from_rotvec(-spin * step).as_matrix()
    rotations = [truth.rotation_ev[0] @ drive.imu.rotation_vb]
    for one in turns:
        rotations.append(earth_turn @ rotations[-1] @ one)
    up = np.array(earth.enu_axes(truth.latitude, truth.longitude)[2]).T
    gravity = -earth.normal_gravity(truth.latitude, truth.height)[:, None] * up
    change = np.einsum("nij,nj->ni", rotations, rows[:, 1:4]) + gravity - 2 * np.cross(spin, truth.velocity_e)
    for _ in range(2):
        change = np.vstack([np.zeros(3), np.cumsum((change[1:] + change[:-1]) / 2 * step, axis=0)])
    assert abs(change - (truth.position_e - truth.position_e[0])).max() < 0.005


def test_the_prototypes_errors_are_those_of_its_table():
    model = replace(models.PROTOTYPE_IMU, accel_noise=0, gyro_noise=0, accel_step=0, gyro_step=0)
    read, true = (samples(simulate(Scenario(SHORT, imu=imu)))[:, 1:] for imu in (model, model.perfect()))
    accel = np.array([[50000, -15000, 10000], [-7500, 5000, 12500], [-12500, 5000, 20000]]) * 1e-6
    gyro = np.array([[40000, -14000, 12500], [0, -30000, -7500], [0, 0, -17500]]) * 1e-6
    errors = np.hstack(
        [true[:, :3] @ accel.T, true[:, 3:] @ gyro.T + true[:, :3] @ np.transpose(model.gyro_g_dependence)]
    )
    np.testing.assert_allclose(
        read - true, errors + np.array([0.0883, -0.1275, 0.0785, -0.0009, 0.0013, -0.0008]), atol=1e-12
    )


@pytest.mark.parametrize(
    ("chip", "micro_g", "degrees"), [("mpu6050", 400, 0.005), ("mpu9250", 300, 0.01), ("lsm9ds1", 300, 0.01)]
)
def test_a_chip_has_its_noise_density_and_steps(chip, micro_g, degrees):
    values = samples(simulate(Scenario([stand(60)], imu=IMUS[chip])))[:, 1:]
    wanted = np.repeat([micro_g * 9.80665e-6, math.radians(degrees)], 3)
    np.testing.assert_allclose(values.std(axis=0) / math.sqrt(100), wanted, rtol=0.05)
    np.testing.assert_allclose(np.diff(np.unique(values[:, 5])).min(), IMUS[chip].gyro_step)


def test_the_command_offers_every_chip():
    assert tuple(IMUS) == simulate_command.IMUS


def test_a_seed_decides_the_errors_and_no_sensor_disturbs_another():
    first = samples(simulate(Scenario(SHORT), 1))
    assert (first == samples(simulate(Scenario(SHORT, baro=None, heading=models.HeadingModel()), 1))).all()
    assert (first != samples(simulate(Scenario(SHORT), 2))).any()


def test_a_delayed_sensor_shows_the_past():
    def made(delay):
        perfect = Scenario(SHORT).perfect()
        late = {name: replace(getattr(perfect, name), delay=delay) for name in ("imu", "fixes", "speed")}
        drive = simulate(replace(perfect, **late))
        streams = drive.streams()
        fixes = [fix.position_e for fix in streams["fixes"]][:100]
        return samples(drive)[::20, 1:][:100], fixes, [speed.speed for speed in streams["speed"]][:100]

    for on_time, late in zip(made(0.0), made(0.4), strict=True):
        np.testing.assert_allclose(late[2:], on_time[:-2], rtol=0, atol=1e-6)


def test_fixes_change_type_lie_and_stop():
    others = [models.OtherFixes(5, 10, FixType.SINGLE), models.OtherFixes(10, 12, None)]
    model = models.FixModel(other_spells=others, false_spells=[models.FalseFixes(15, 17)])
    drive = simulate(Scenario(SHORT, fixes=model))
    fixes = {round(fix.time - drive.start_time, 1): fix for fix in drive.streams()["fixes"]}

    def seen(second):
        fix = fixes[second]
        miss = math.dist(fix.position_e, drive.motion(fix.time, "antenna").position_e[0])
        return fix.fix_type, miss > 0.1, miss > 5 * math.sqrt(np.trace(fix.position_covariance_e))

    assert seen(3) == (FixType.FIXED, False, False)
    assert seen(7) == (FixType.SINGLE, True, False)
    assert seen(16) == (FixType.FIXED, True, True)
    assert not any(10 <= second < 12 or 25 <= second < 33 for second in fixes) and 33 in fixes


@pytest.mark.parametrize(
    ("name", "duration", "tunnel"),
    [("town", 300, (160, 205)), ("highway", 600, (300, 390)), ("car-park", 180, (75, 150))],
)
def test_a_built_in_route_is_as_described_and_drivable(name, duration, tunnel):
    drive = simulate(Scenario(ROUTES[name]))
    motion = drive.motion(drive.start_time + np.arange(0, duration, 0.2))
    assert drive.duration == duration and (np.subtract(drive.outages, drive.start_time) == [tunnel]).all()
    assert np.hypot(*motion.specific_force_v[:, :2].T).max() < 4.5


def test_an_impossible_scenario_is_refused():
    with pytest.raises(InputError, match="manoeuvre 2 stands"):
        simulate(Scenario([accelerate(5), stand(3)]))
