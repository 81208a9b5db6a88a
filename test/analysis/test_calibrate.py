import numpy as np
import pytest
from rosbags.rosbag2 import Writer
from scipy.spatial.transform import Rotation
from support.short_drive import command, refusal

from gnss_ins_fusion.devices.settings import ImuDriverSettings
from gnss_ins_fusion.formats.bags.types import Constructors, known_types
from gnss_ins_fusion.formats.config import load_settings, read_values
from gnss_ins_fusion.navigation.conditioning import Conditioner
from gnss_ins_fusion.schema import changed
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.manoeuvres import TOWN
from gnss_ins_fusion.simulation.scenario import ImuModel, Rig, Scenario

G, RATE = 9.80665, 20
GAIN = np.array([1.03, 0.98, 1.01, 1, 1, 1])
BIAS = np.array([0.4, -0.3, 0.7, 0.05, -0.1, 0.02])  # at 25 degrees
PER_DEGREE = np.array([0.005, -0.008, 0.012, 4e-4, -2e-4, 6e-4])
NOISE = np.repeat([3e-3, 1.5e-4], 3)
FACES = [sign * axis for axis in np.eye(3) for sign in (1, -1)]


def measured(true, temperature=25.0):
    """Rows of time, readings and temperature."""
    temperature = np.broadcast_to(temperature, len(true))
    noise = np.random.default_rng(0).standard_normal(true.shape) * NOISE * RATE**0.5
    readings = true * GAIN + BIAS + np.outer(temperature - 25, PER_DEGREE) + noise
    return np.column_stack([1.4e9 + np.arange(len(true)) / RATE, readings, temperature])


def lying(seconds, up=(0, 0, 1)):
    return np.tile([*G * np.array(up), 0, 0, 0], (round(seconds * RATE), 1))


def turned_over(faces=FACES):
    """Ten seconds on each face, some degrees off level, with handling in between."""
    random, parts = np.random.default_rng(1), []
    for face in faces:
        parts.append(lying(10, Rotation.from_rotvec(random.normal(0, 0.05, 3)).apply(face)))
        parts.append(random.normal(0, 2, (47, 6)))
    return np.vstack(parts)


def warming_up():
    return measured(lying(600), np.linspace(20, 45, 600 * RATE))


def saved(path, rows):
    names = ["gps_time", "ax", "ay", "az", "gx", "gy", "gz", "temperature [°C]"][: rows.shape[1]]
    np.savetxt(path, rows, "%.6f", ",", header=",".join(names), comments="", encoding="utf-8")
    return path


def of_driver(path):
    """The reference temperature and the slopes, as the driver reads them."""
    driver = changed(ImuDriverSettings(), read_values(path, ImuDriverSettings(), "imu_driver"))
    return driver.reference_temperature, driver.accel_bias_per_degree + driver.gyro_bias_per_degree


def by_driver(rows, path):
    reference, slopes = of_driver(path)
    return rows - np.outer(rows[:, 7] - reference, [0, *slopes, 0])


def left_over(path, temperature):
    """The mean error on each face after the driver and the filter have applied the file."""
    true = np.vstack([lying(100, face) for face in FACES])
    rows = by_driver(measured(true, temperature), path)[:, :7]
    Conditioner(load_settings(path)).correct_samples(rows)
    return abs((rows[:, 1:] - true).reshape(6, -1, 6).mean(axis=1)).max(axis=0)


TOLERANCE = np.repeat([0.004, 1e-4], 3)


def test_six_positions_need_no_level_table_and_may_be_in_several_files(tmp_path):
    halves = [saved(tmp_path / f"{i}.csv", measured(turned_over(FACES[i::2]))[:, :7]) for i in (0, 1)]
    command("calibrate", "positions", *halves, "--out", out := tmp_path / "imu.yaml")
    np.testing.assert_allclose(load_settings(out).imu.accel_scale, 1 / GAIN[:3], atol=3e-4)
    assert (left_over(out, 25) < TOLERANCE).all()


@pytest.mark.parametrize("compensated", [False, True])
@pytest.mark.parametrize("order", ["positions temperature", "temperature positions temperature"])
def test_nothing_is_applied_twice_in_any_order(tmp_path, order, compensated):
    out = tmp_path / "imu.yaml"
    for step in order.split():
        rows = measured(turned_over(), 41) if step == "positions" else warming_up()
        loaded = compensated and out.exists()
        recording = saved(tmp_path / "imu.csv", by_driver(rows, out) if loaded else rows)
        command("calibrate", step, recording, "--out", out, *["--compensated"] * loaded)
    assert all((left_over(out, temperature) < TOLERANCE).all() for temperature in (15, 50))


def test_a_bag_gives_the_temperature_on_its_own_topic(tmp_path):
    new, rows = Constructors(), warming_up()[::10]
    rows[:, 1:7] = (warming_up()[:, 1:7]).reshape(-1, 10, 6).mean(axis=1)
    with Writer(tmp_path / "bag", version=8) as bag:
        kinds = {"/imu/data_raw": "sensor_msgs/msg/Imu", "/imu/temperature": "sensor_msgs/msg/Temperature"}
        connections = [
            bag.add_connection(topic, kind, typestore=known_types()) for topic, kind in kinds.items()
        ]
        for time, ax, ay, az, gx, gy, gz, temperature in rows.tolist():
            header = new.Header(stamp=new.Time(sec=int(time), nanosec=int(time % 1 * 1e9)))
            force, rate = new.Vector3(x=ax, y=ay, z=az), new.Vector3(x=gx, y=gy, z=gz)
            imu = new.Imu(header=header, linear_acceleration=force, angular_velocity=rate)
            for to, message in zip(
                connections, (imu, new.Temperature(header=header, temperature=temperature)), strict=True
            ):
                bag.write(to, int(time * 1e9), known_types().serialize_cdr(message, to.msgtype))
    command("calibrate", "temperature", tmp_path / "bag", "--out", out := tmp_path / "imu.yaml")
    np.testing.assert_allclose(of_driver(out)[1], PER_DEGREE, rtol=0.02)
    assert load_settings(out).imu.gyro_bias == pytest.approx(BIAS[3:] + 7.5 * PER_DEGREE[3:], abs=1e-4)


def test_the_allan_deviation_gives_noise_and_walk(tmp_path):
    walk, rows = np.repeat([5e-4, 2e-5], 3), measured(np.vstack([turned_over()[:300], lying(2400)]))
    rows[:, 1:7] += (
        np.cumsum(np.random.default_rng(2).standard_normal((len(rows), 6)), axis=0) * walk / RATE**0.5
    )
    printed = command(
        "calibrate", "noise", saved(tmp_path / "imu.csv", rows).parent, "--out", tmp_path / "imu.yaml"
    )
    imu = load_settings(tmp_path / "imu.yaml").imu
    assert (imu.accel_noise, imu.gyro_noise) == pytest.approx(NOISE[[0, 3]], rel=0.04)
    assert (imu.accel_bias_walk, imu.gyro_bias_walk) == pytest.approx(walk[[0, 3]], rel=0.3)
    assert "Allan deviation" in printed and "too small" not in printed


def test_a_walk_that_does_not_show_is_bounded(tmp_path):
    printed = command(
        "calibrate", "noise", saved(tmp_path / "a.csv", measured(lying(600))), "--out", tmp_path / "a.yaml"
    )
    assert "too small" in printed
    assert load_settings(tmp_path / "a.yaml").imu.gyro_bias_walk == pytest.approx(
        3**0.5 * NOISE[3] / 60, rel=0.5
    )


def driving(seed, rate, rig=Rig()):  # noqa: B008
    drive = simulate(Scenario(TOWN[:15], imu=ImuModel(rate=rate, gyro_bias=0.03), rig=rig), seed)
    return np.vstack([np.column_stack(block) for block in drive.imu.blocks()])


@pytest.mark.parametrize("late", [0.0374, -86400.512])
def test_the_time_offset_is_found_whatever_the_mounting_and_rate(tmp_path, late):
    own = driving(1, 50, Rig(imu_rotation=(2.0, -0.5, 1.0)))[700:]
    own[:, 0] += late
    files = saved(tmp_path / "own.csv", own), saved(tmp_path / "reference.csv", driving(2, 125)[:-300])
    command("calibrate", "offset", *files, "--out", tmp_path / "imu.yaml")
    assert load_settings(tmp_path / "imu.yaml").imu.time_offset == pytest.approx(-late, abs=0.003)


def shaken(seed):
    return measured(np.random.default_rng(seed).normal(0, 0.3, (1200, 6)))


def swaying():
    return measured(np.outer(np.sin(np.arange(2400) / RATE), [0, 0, 0, 0, 0, 0.3]))


BAD = {
    "never does with z down": ("positions", lambda: [measured(turned_over(FACES[:5]))]),
    "hardly any IMU samples": ("positions", lambda: [measured(lying(0.5))]),
    "its unit is not m/s^2": ("positions", lambda: [measured(turned_over() / G)]),
    "lies still for 60 s": ("noise", lambda: [measured(lying(60))]),
    "shows no noise": ("noise", lambda: [measured(lying(400)) * [1, 1, 1, 1, 0, 1, 1, 1]]),
    "has no temperature": ("temperature", lambda: [warming_up()[:, :7]]),
    "must change by 5": ("temperature", lambda: [measured(lying(400))]),
    "must last from 20 s": ("offset", lambda: [shaken(1)[:200], shaken(1)]),
    "hardly turns": ("offset", lambda: [measured(lying(60)), shaken(1)]),
    "not show the same motion": ("offset", lambda: [shaken(1), shaken(2)]),
    "repeats itself": ("offset", lambda: [swaying(), swaying()]),
}


@pytest.mark.parametrize("cause", BAD)
def test_an_unfit_recording_gets_one_message_and_no_file(tmp_path, cause):
    step, made = BAD[cause]
    files = [saved(tmp_path / f"{number}.csv", rows) for number, rows in enumerate(made())]
    message = refusal("calibrate", step, *files, "--out", tmp_path / "imu.yaml")
    assert cause in message and "0.csv" in message and not (tmp_path / "imu.yaml").exists()


def test_a_file_of_the_users_own_is_left_alone(tmp_path):
    (out := tmp_path / "car.yaml").write_text("mode: tc  # mine\n")
    recording = saved(tmp_path / "imu.csv", measured(turned_over()))
    assert "left alone" in refusal("calibrate", "positions", recording, "--out", out)
    assert out.read_text() == "mode: tc  # mine\n"


def test_settings_that_the_user_adds_are_kept(tmp_path):
    out, recording = tmp_path / "car.yaml", saved(tmp_path / "imu.csv", measured(turned_over()))
    command("calibrate", "positions", recording, "--out", out)
    added = "obd_bridge:\n  ros__parameters:\n    port: /dev/ttyUSB1\n"
    out.write_text(out.read_text().replace("    imu.", "    mode: tc\n    imu.", 1) + added)
    command("calibrate", "positions", recording, "--out", out)
    assert load_settings(out).mode == "tc" and out.read_text().endswith(added)
