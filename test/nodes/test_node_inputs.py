"""The real node with other drivers' messages, bad input, moving clocks and changing parameters."""

import copy
import dataclasses
import math
import subprocess

import numpy as np
import pytest
from geometry_msgs.msg import Quaternion, QuaternionStamped, TwistStamped
from nav_msgs.msg import Odometry
from support.node_rig import PATIENCE, counts, fusion_rig, messages, node_environment, pose_of, short_drive

from gnss_ins_fusion.formats.messages.frames import Pose
from gnss_ins_fusion.formats.messages.stamps import time_of
from gnss_ins_fusion.gnss.signals import System
from gnss_ins_fusion.measurements import Pressure
from gnss_ins_fusion.nodes.common import sensors, topics
from gnss_ins_fusion.nodes.common.conversion import write
from gnss_ins_fusion.nodes.common.diagnostics import ERROR
from gnss_ins_fusion.nodes.demos.recording import started
from gnss_ins_fusion.nodes.launching.plans import NodePlan
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.manoeuvres import stand
from gnss_ins_fusion.simulation.scenario import ImuModel, RawModel, Scenario

DRIVE = short_drive()
MOUNTING = DRIVE.scenario.rig.settings()


def error_of(fix, drive=DRIVE):
    truth = drive.motion(time_of(fix.header.stamp))
    north, east = np.radians([fix.latitude, fix.longitude]) - (truth.latitude[0], truth.longitude[0])
    return 6.37e6 * math.hypot(north, east * math.cos(truth.latitude[0]))


def largest_step(odometry):
    return np.linalg.norm(np.diff([pose_of(m).position for m in odometry], axis=0), axis=1).max()


def test_plain_best_effort_drivers_with_mounting_from_tf_and_a_clock_18_s_ahead(tmp_path):
    twist = topics.Topic(TwistStamped, topics.VELOCITY.name)

    def as_others_send(pairs):
        for topic, message in pairs:
            if topic in (topics.FIX, topics.VELOCITY):
                message.header = write.header(time_of(message.header.stamp) + 18, "gnss_link")
            if topic == topics.VELOCITY:
                topic, message = twist, TwistStamped(header=message.header, twist=message.twist.twist)
            elif topic == topics.SPEED:
                topic, message = topics.WHEEL_ODOMETRY, Odometry(header=message.header, twist=message.twist)
            yield topic, message

    offer = (topics.IMU, topics.FIX, twist, topics.WHEEL_ODOMETRY, topics.TF_STATIC)
    parameters = {"input.reliable": False, "gnss.time_offset": -18}
    with fusion_rig(tmp_path, parameters, [topics.FUSED_FIX], offer, topics.BEST_EFFORT) as rig:
        edges = write.mounting(DRIVE.start_time, MOUNTING)
        rig.outlets[topics.TF_STATIC].publish(topics.TF_STATIC.type(transforms=edges))
        rig.settle()
        rig.play(as_others_send(messages(DRIVE, end=13)), window=40)
        assert "gnss.antenna_position is (0.8, 0.0, 1.3), from /tf_static" in rig.log.read_text()
        assert all(counts(rig.aid(name).counts)["used"] > 20 for name in ("position", "velocity", "odometer"))
        assert error_of(rig.heard[topics.FUSED_FIX][-1]) < 0.2
        assert "clock: jumped back" not in rig.faults


def test_gps_fix_and_a_heading_as_a_quaternion(tmp_path, need):
    need(topics.GPSFix, "gps_msgs")
    as_gps_fix = topics.Topic(topics.GPSFix, topics.FIX.name)
    as_quaternion = topics.Topic(QuaternionStamped, topics.HEADING.name)

    def as_others_send(pairs):
        for topic, message in pairs:
            if topic == topics.FIX:
                fix = topics.GPSFix(header=message.header, err_horz=0.04, err_speed=0.1)
                fix.latitude, fix.longitude, fix.altitude = (
                    message.latitude,
                    message.longitude,
                    message.altitude,
                )
                fix.status.status, fix.status.motion_source = 19, 4
            elif topic == topics.VELOCITY:
                east, north = message.twist.twist.linear.x, message.twist.twist.linear.y
                fix.speed, fix.track = math.hypot(east, north), math.degrees(math.atan2(east, north))
                yield as_gps_fix, fix
                yaw = math.pi / 2 - DRIVE.motion(time_of(fix.header.stamp)).heading[0]
                turn = Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))
                yield as_quaternion, QuaternionStamped(header=fix.header, quaternion=turn)
            else:
                yield topic, message

    with fusion_rig(tmp_path, MOUNTING, [topics.FUSED_FIX], (topics.IMU, as_gps_fix, as_quaternion)) as rig:
        rig.play(as_others_send(messages(DRIVE, end=1.9)))
        assert rig.status.phase == "navigating"  # before it has moved
        rig.play(as_others_send(messages(DRIVE, 1.9, 7)))
        assert all(counts(rig.aid(name).counts)["used"] > 20 for name in ("position", "velocity", "heading"))
        assert error_of(rig.heard[topics.FUSED_FIX][-1]) < 0.2


def test_bad_input_is_counted_and_never_reaches_the_output(tmp_path):
    def spoiled(pairs):
        for index, (topic, message) in enumerate(pairs):
            elapsed = time_of(message.header.stamp) - DRIVE.start_time
            if (topic == topics.IMU and 8 < elapsed < 8.6) or (topic == topics.PRESSURE and elapsed > 5):
                continue
            yield topic, message
            if index % 7:
                continue
            bad = copy.deepcopy(message)
            if topic == topics.IMU and index % 5 == 0:
                bad.linear_acceleration.x = math.nan
            elif topic == topics.IMU and index % 5 == 1:
                bad.header.stamp.sec = 0
            elif topic == topics.IMU and index % 5 == 2:
                bad.header.stamp.sec += 1000 if index % 2 else -1000
            elif topic == topics.SOLUTION:
                bad.position[0] = math.inf
            elif topic == topics.FIX:
                bad.latitude = math.nan
            elif topic == topics.SPEED:
                bad.twist.twist.linear.x = math.nan
            yield topic, bad

    listen = (topics.ODOM, topics.GLOBAL_ODOMETRY, topics.FUSED_FIX, topics.MARKERS, topics.DIAGNOSTICS)
    with fusion_rig(tmp_path, MOUNTING, listen) as rig:
        rig.play(spoiled(messages(DRIVE, end=13)))
        assert rig.faults.keys() >= {
            *("imu: NaN or impossible value", "imu: repeated stamp", "imu: gap", "imu/data_raw: no stamp"),
            *("imu: stamp in the future", "imu: too late", "gnss: NaN or impossible value"),
            *("speed: NaN or impossible value", "gnss/fix: not a place on earth"),
        }
        assert list(rig.status.silent) == ["baro"] and "clock: jumped back" not in rig.faults
        for message in rig.heard[topics.ODOM] + rig.heard[topics.GLOBAL_ODOMETRY]:
            assert np.isfinite([*pose_of(message).position, *message.pose.covariance]).all()
        assert (np.diff([time_of(m.header.stamp) for m in rig.heard[topics.ODOM]]) > 0).all()
        assert error_of(rig.heard[topics.FUSED_FIX][-1]) < 0.3
        stopped = rig.diagnosis(lambda entry: entry.level == ERROR and "stopped" in entry.message)
        assert int({pair.key: pair.value for pair in stopped.values}["fault imu: gap"]) == 1
        for encoding in (b"\0\1\0\0", b"\0\0\0\0"):  # little-endian, and big
            rig.outlets[topics.IMU].publish(encoding + bytes(40))
        rig.until(lambda: rig.faults.get("imu/data_raw: cannot be read") == 2)


def test_diagnostics_name_the_setting_that_mends_wrong_units(tmp_path):
    def in_g(pairs):
        for topic, message in pairs:
            if topic == topics.IMU:
                force = message.linear_acceleration
                force.x, force.y, force.z = force.x / 9.81, force.y / 9.81, force.z / 9.81
            yield topic, message

    with fusion_rig(tmp_path, listen=[topics.DIAGNOSTICS], offer=[topics.IMU]) as rig:
        rig.play(in_g(messages(DRIVE)))
        assert rig.diagnosis(lambda entry: "imu.accel_scale" in entry.message).level == ERROR


def test_ephemerides_alone_are_no_input_that_can_stop(tmp_path):
    with fusion_rig(tmp_path, listen=[topics.DIAGNOSTICS], offer=[topics.EPHEMERIDES]) as rig:
        rig.play([(topics.EPHEMERIDES, topics.EPHEMERIDES.type())])
        rig.heard[topics.DIAGNOSTICS].clear()
        for _ in range(4):  # a second apart
            assert rig.diagnosis(lambda _: True).message == "waiting for IMU samples"
            rig.heard[topics.DIAGNOSTICS].clear()


def test_a_clock_that_jumps_back_starts_it_again(tmp_path):
    parameters, offer = MOUNTING | {"use_sim_time": True}, (*sensors.ALL_TOPICS, topics.CLOCK)
    with fusion_rig(tmp_path, parameters, [topics.FUSED_FIX, topics.ODOM], offer) as rig:

        def set_clock(elapsed):
            rig.outlets[topics.CLOCK].publish(
                topics.CLOCK.type(clock=write.stamp(DRIVE.start_time + elapsed))
            )
            rig.settle()

        rig.play(messages(DRIVE, end=7))
        first = pose_of(rig.heard[topics.ODOM][-1]).position
        set_clock(7)
        set_clock(0)
        assert (rig.status.phase, rig.status.has_datum) == ("waiting", False)
        rig.play(messages(DRIVE, end=7))
        assert rig.faults == {"clock: jumped back": 1}
        assert pose_of(rig.heard[topics.ODOM][-1]).position == pytest.approx(first, abs=0.05)

        rig.play(messages(DRIVE, end=7))  # the stamps alone show this jump
        assert rig.faults["clock: jumped back"] == 2 and error_of(rig.heard[topics.FUSED_FIX][-1]) < 0.5


def test_aids_and_tf_edges_switch_while_it_runs(tmp_path):
    with fusion_rig(tmp_path, MOUNTING, [topics.TF, topics.GLOBAL_ODOMETRY]) as rig:

        def children_until(end):
            rig.settle()
            rig.heard[topics.TF].clear()
            rig.play(messages(DRIVE, end - 1, end))
            return {edge.child_frame_id for message in rig.heard[topics.TF] for edge in message.transforms}

        rig.play(messages(DRIVE, end=7))
        assert (
            rig.set("nhc.enabled", False).successful
            and rig.set("frames.publish_map_to_odom", False).successful
        )
        used = counts(rig.aid("nhc").counts)["used"]
        assert children_until(8) == {"base_link"}
        assert not rig.aid("nhc").enabled and 0 < counts(rig.aid("nhc").counts)["used"] <= used + 1

        assert "must be one of" in rig.set("mode", "loose").reason
        assert not rig.set("frames.odom", "other").successful and rig.set("output.rate", 20).successful

        rig.set("frames.publish_map_to_odom", True)
        rig.set("frames.publish_odom_to_base_link", False)
        assert children_until(9) == {"odom"}

        # Another node owns odom now, and has the vehicle somewhere else in it.
        foreign, last = Pose(np.eye(3), np.array([100.0, 50.0, 0.0])), rig.heard[topics.GLOBAL_ODOMETRY][-1]
        outlet = rig.node.create_publisher(*topics.TF, topics.RELIABLE)
        rig.until(lambda: outlet.get_subscription_count() == 2)
        rig.settle()  # a best-effort subscriber loses what is sent before it has found the publisher too
        header = write.header(time_of(last.header.stamp), "odom")
        outlet.publish(topics.TF.type(transforms=[write.transform(header, "base_link", foreign)]))
        children_until(10)
        chained = Pose.from_transform(rig.heard[topics.TF][0].transforms[0].transform) @ foreign
        assert chained.position == pytest.approx(pose_of(last).position, abs=0.1)


def test_mode_changes_without_a_jump_and_ephemerides_outlive_a_restart(tmp_path):
    drive = short_drive(raw=RawModel(systems=(System.GPS, System.GALILEO)))
    with fusion_rig(tmp_path, MOUNTING, [topics.ODOM]) as rig:
        rig.play(messages(drive, end=8))
        assert (rig.status.mode, rig.status.satellites) == ("lc", [])
        assert rig.set("mode", "tc").successful
        rig.play(messages(drive, 8, 12))
        assert rig.status.mode == "tc" and sum(s.weight > 0 for s in rig.status.satellites) > 8
        assert all(s.satellite[0] in "GE" and 0 < s.elevation < math.pi / 2 for s in rig.status.satellites)
        assert rig.set("mode", "lc").successful
        rig.play(messages(drive, 12, 13))
        assert rig.status.mode == "lc" and largest_step(rig.heard[topics.ODOM]) < 8.5 / 50

    offer = (topics.IMU, topics.OBSERVATIONS)
    with fusion_rig(
        tmp_path, MOUNTING | {"mode": "tc"}, [topics.FUSED_FIX, topics.DIAGNOSTICS], offer
    ) as rig:
        rig.play(messages(drive, end=4))
        assert error_of(rig.heard[topics.FUSED_FIX][-1], drive) < 10

        # The doctor begins anew with every change of settings, and must still know the ephemerides.
        assert rig.set("tc.cn0_mask", 25.0).successful
        parked = simulate(Scenario([stand(80)], imu=ImuModel(rate=1.0), raw=RawModel(rate=1.0)))
        rig.play(pair for pair in messages(parked, start=4) if pair[0] == topics.OBSERVATIONS)
        rig.heard[topics.DIAGNOSTICS].clear()
        assert (
            "Ephemerides are missing" not in rig.diagnosis(lambda entry: "stopped" in entry.message).message
        )


def test_under_overload_it_drops_old_input_says_so_and_catches_up(tmp_path):
    pytest.importorskip("rclpy.experimental", reason="Humble has no events executor")
    from rclpy.serialization import serialize_message

    raw = next(e for e in short_drive(raw=RawModel()).events() if hasattr(e, "signals"))
    heavy = write.observations(dataclasses.replace(raw, signals=np.resize(raw.signals, 250)), "")
    heavy = serialize_message(heavy)
    offer = (topics.OBSERVATIONS, topics.PRESSURE)
    with fusion_rig(tmp_path, {"input.reliable": False}, [topics.DIAGNOSTICS], offer) as rig:

        def flood():
            for _ in range(40):
                rig.outlets[topics.OBSERVATIONS].publish(heavy)
            return "gnss/observations: dropped under overload" in rig.faults

        rig.until(flood)
        rig.diagnosis(lambda entry: "dropped under overload" in entry.message)
        rig.diagnosis(lambda entry: "stopped" in entry.message)
        rig.play([(topics.PRESSURE, write.pressure(Pressure(DRIVE.start_time, 1e5), ""))])
        assert not any(cause.startswith("baro") for cause in rig.faults)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"nhc.enable": False}, "did you mean 'nhc.enabled'"),
        ({"frames.datum": [139.7, 35.6, 40]}, "frames.datum must be latitude and longitude"),
        ({"saved.file": __file__}, "line 1: not JSON"),
    ],
)
def test_a_bad_parameter_ends_it_with_one_message(tmp_path, parameters, message):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "env": node_environment(tmp_path)}
    with started(NodePlan("fusion_node", "bad", parameters), text=True, **options) as process:
        output, _ = process.communicate(timeout=PATIENCE)
    assert process.returncode == 1 and message in output and "Traceback" not in output


def test_a_cold_start_says_that_it_compiles_and_can_be_stopped(tmp_path):
    environment = node_environment(tmp_path) | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with started(
        NodePlan("fusion_node", "cold", {}), stderr=subprocess.PIPE, text=True, env=environment
    ) as process:
        assert any("Compiling the filter" in line for line in process.stderr)
    assert process.returncode == 0
