import importlib.util
import os
import re
import shutil
import signal
import subprocess
import sys

import pytest

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.nodes.launching.plans import nested_namespace

DRIVERS = ("imu_driver", "gnss_driver", "obd_bridge", "baro_driver")


@pytest.fixture
def car():
    from gnss_ins_fusion.nodes.launching import car

    return car


def test_without_arguments_the_four_drivers_start_and_respawn(car):
    plans = [(plan.executable, plan.parameters, plan.respawn) for plan in car.plan_car({})]
    assert plans == [("fusion_node", {}, False), *((name, {}, True) for name in DRIVERS)]


@pytest.mark.parametrize(
    ("rig", "chip"), [("navio2_m8t", "mpu9250"), ("beaglebone_gy88", "mpu6050"), ("f9p_rtk", "auto")]
)
def test_a_config_goes_over_a_preset_and_gives_the_transforms(car, tmp_path, rig, chip):
    (tmp_path / "car.yaml").write_text("""
        fusion_node: {ros__parameters: {imu.position: [1, 0, 0.5], gnss: {antenna_position: [0, 0, 1.5]}}}
        imu_driver: {ros__parameters: {address: 0x69, gyro_bias_per_degree: [1e-4, 0, 0]}}
        gnss_driver: {ros__parameters: {device: /dev/gnss, frame_id: roof}}
        planner_server: {ros__parameters: {other: 1}}""")
    plans = car.plan_car({"rig": rig, "config": str(tmp_path / "car.yaml"), "mode": "tc"})
    found = {plan.executable: plan.parameters for plan in plans}
    assert (found["imu_driver"]["chip"], found["imu_driver"]["address"]) == (chip, 0x69)
    assert (found["gnss_driver"]["device"], found["fusion_node"]["mode"]) == ("/dev/gnss", "tc")
    # The IMU's rotation is left to the filter to find, so no transform may claim one.
    placed = {"antenna_frame": "roof", "antenna_position": (0, 0, 1.5), "base_link": "base_link"}
    assert {key[9:]: value for key, value in found["imu_driver"].items() if "mounting." in key} == placed
    assert "mounting" not in found
    _, alone = car.plan_car({"config": str(tmp_path / "car.yaml"), "drivers": "none"})
    assert (alone.executable, alone.parameters) == ("mounting", placed | {"antenna_frame": "gnss_link"})


def test_a_config_may_choose_the_drivers_and_the_clock(car, tmp_path):
    def planned(config, **arguments):
        (tmp_path / "car.yaml").write_text(config)
        plans = car.plan_car({"config": str(tmp_path / "car.yaml"), **arguments})
        return {plan.executable: plan.parameters.get("use_sim_time") for plan in plans}

    chosen, simulated = (
        "car_launch: {ros__parameters: {drivers: gnss}}",
        "/**: {ros__parameters: {use_sim_time: true}}",
    )
    assert planned(chosen) == {"fusion_node": None, "gnss_driver": None}
    assert planned(chosen, drivers="baro") == {"fusion_node": None, "baro_driver": None}
    assert planned(simulated) == planned(chosen, use_sim_time="True") == {"fusion_node": True}
    assert planned(simulated, drivers="ublox") == {"fusion_node": True, "ublox_bridge": True}
    assert planned(simulated, use_sim_time="false") == dict.fromkeys(["fusion_node", *DRIVERS])


@pytest.mark.parametrize(
    ("pushed", "given", "result"),
    [
        *(("", "van", "van"), ("/", "", ""), ("/fleet", "", "/fleet"), ("/fleet", "van", "/fleet/van")),
        *(
            ("/fleet/van", "van", "/fleet/van"),
            ("/caravan", "van", "/caravan/van"),
            ("/fleet", "/van", "/van"),
        ),
    ],
)
def test_a_pushed_namespace_goes_before_the_argument_but_not_twice(pushed, given, result):
    assert nested_namespace(pushed, given) == result


@pytest.mark.parametrize(
    ("arguments", "config", "message"),
    [
        ({"rig": "navio"}, "", "one of beaglebone_gy88, f9p_rtk, f9r, navio2_m8t"),
        ({"rig": "f9r", "drivers": "imu,gnss"}, "", "sensors.imu publish the same topic"),
        ({"rig": "f9r", "drivers": "obd,gnss"}, "", "each give the speed"),
        ({"rig": "um982_can"}, "", "must name the DBC file"),
        (
            {},
            "gnss_driver: {ros__parameters: {ntrip: {host: a, mountpoint: b}, rtcm_topic: c}}",
            "choose one",
        ),
        ({"drivers": "imu,lidar"}, "", "not 'lidar'"),
        ({"drivers": "gnss,ublox"}, "", "choose one"),
        ({"mode": "tight"}, "", "one of lc, tc"),
        ({"rviz": "maybe"}, "", "true or false"),
        ({}, "imu_drver: {ros__parameters: {rate: 100}}", "did you mean 'imu_driver'"),
        ({}, "imu_driver: {ros__parameters: {rate: 1}}", "line 1: setting rate must lie between"),
        ({}, "gnss_driver: {ros__parameters: {ntrip.password: pa55}}", "did you mean 'ntrip.password_file'"),
        ({}, "gnss_driver: {ros__parameters: {ntrip.host: 'me:pa55@127.0.0.1'}}", "bare name"),
    ],
)
def test_bad_arguments_stop_the_launch_before_anything_starts(car, tmp_path, arguments, config, message):
    (tmp_path / "car.yaml").write_text(config)
    with pytest.raises(InputError, match=message) as caught:
        car.plan_car(arguments | {"config": str(tmp_path / "car.yaml")})
    assert "pa55" not in str(caught.value)


def test_recording_and_rviz_follow_the_namespace(car, tmp_path, monkeypatch):
    index = tmp_path / "share/ament_index/resource_index/packages"
    index.mkdir(parents=True)
    for package in ("ros2bag", "rviz2"):
        (index / package).touch()
        (tmp_path / "share" / package).mkdir()
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path), prepend=":")
    _, bag, rviz = car.plan_car(
        {"drivers": "none", "namespace": "van", "record": str(tmp_path), "rviz": "True"}
    )
    assert bag.words[:4] == ["ros2", "bag", "record", "--output"] and bag.words[4].startswith(f"{tmp_path}/")
    wanted = ["/van/imu/data_raw", "/van/gnss/ephemerides", "/tf_static"]
    others = ["/imu/data_raw", "/van/imu/data_raw/compressed", "/big/van/gnss/fix", "/tf"]
    assert bag.words[5] == "--regex" and [t for t in wanted + others if re.search(bag.words[6], t)] == wanted
    os.mkdir(bag.words[4])
    assert not os.path.exists(bag.successor().words[4])
    assert os.path.isfile(rviz.words[2]) and rviz.words[-1] == "__ns:=/van"


def test_ros2_launch_starts_respawns_and_stops_cleanly(listener, tmp_path):
    from gnss_ins_fusion.nodes.common import topics

    if not (shutil.which("ros2") and importlib.util.find_spec("launch_ros")):
        pytest.skip("needs ros2 launch, which the wheels of ROS 2 lack")
    config, log = tmp_path / "car.yaml", tmp_path / "log"
    config.write_text(
        "fusion_node: {ros__parameters: {imu.position: [1, 0, 0.5], imu.rotation_deg: [0, 0, 90]}}\n"
        + "".join(f"{name}: {{ros__parameters: {{device: {tmp_path}/absent}}}}\n" for name in DRIVERS)
    )
    arrays, transforms = (
        listener.heard(topics.DIAGNOSTICS),
        listener.heard(topics.TF_STATIC, topics.latched(10)),
    )

    def missing():
        return {s.name for array in arrays for s in array.status if "absent does not exist" in s.message}

    def started(name):
        return re.findall(rf"\[{name}-\d+\]: process started with pid \[(\d+)\]", log.read_text())

    (tmp_path / "fleet.launch.xml").write_text("""<launch><group><push_ros_namespace namespace="fleet"/>
        <include file="$(find-pkg-share gnss_ins_fusion)/launch/car.launch.py"/></group></launch>""")
    command = ["ros2", "launch", tmp_path / "fleet.launch.xml", f"config:={config}", "namespace:=van"]
    with (
        log.open("w") as file,
        subprocess.Popen(command, stdout=file, stderr=file, start_new_session=True) as launch,
    ):
        try:
            listener.until(lambda: missing() == {f"fleet/van/{name}" for name in DRIVERS} and transforms)
            os.kill(int(started("baro_driver")[0]), signal.SIGKILL)
            listener.until(lambda: len(started("baro_driver")) == 2)
            arrays.clear()
            listener.until(lambda: "fleet/van/baro_driver" in missing())
        finally:
            os.killpg(launch.pid, signal.SIGINT)  # as Ctrl-C does
    edge = transforms[0].transforms[0]
    assert (edge.header.frame_id, edge.child_frame_id, edge.transform.translation.x) == (
        "base_link",
        "imu_link",
        1,
    )
    assert edge.transform.rotation.z == pytest.approx(0.5**0.5)
    assert launch.returncode == 0
    assert log.read_text().count("process has finished cleanly") == 5 and "Traceback" not in log.read_text()


def test_a_recorder_that_dies_is_reported_and_started_again(tmp_path):
    if not importlib.util.find_spec("launch_ros"):
        pytest.skip("needs launch_ros, which the wheels of ROS 2 lack")
    script = """if True:
        import launch
        from gnss_ins_fusion.nodes.launching.actions import describe
        from gnss_ins_fusion.nodes.launching.plans import FUSION_ARGUMENTS, Command
        service = launch.LaunchService()
        dying = Command(["false"], lambda: Command(["echo", "second", "bag"]))
        service.include_launch_description(describe(FUSION_ARGUMENTS, lambda _: [dying]))
        service.run()"""
    environment = os.environ | {"ROS_LOG_DIR": str(tmp_path)}
    log = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=environment
    ).stdout
    assert re.search(
        r"(?s)ERROR.*'false' has stopped with code 1, and is started again in 2 s.*second bag", log
    )


def test_the_drivers_and_the_launch_do_without_numba(car):
    modules = ", ".join(
        f"gnss_ins_fusion.nodes.{name}" for name in ("launching.car", "mounting", "can_bridge", *DRIVERS)
    )
    script = f"import sys, {modules}; print(*sys.modules)"
    imported = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "rclpy" in imported and not {"numba", "scipy", "matplotlib"} & set(imported)
