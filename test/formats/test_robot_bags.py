"""Bags with the standard messages that robots have."""

import math

import numpy as np
import pytest
from support import simulated_robot
from support.bag_recorder import foreign, new, record, write
from support.drive_events import assert_same_items, by_kind, short_drive
from support.short_drive import command, refusal

from gnss_ins_fusion import FixType, Settings
from gnss_ins_fusion.earth import ecef_to_geodetic, enu_axes_at
from gnss_ins_fusion.formats.bags.types import _constructor
from gnss_ins_fusion.formats.bags.writing import write_bag
from gnss_ins_fusion.formats.drives.folder_writer import write_drive_files
from gnss_ins_fusion.formats.events import ImuBlock
from gnss_ins_fusion.formats.opening import open_drive
from gnss_ins_fusion.formats.saved import read_saved
from gnss_ins_fusion.navigation.conditioning import Conditioner
from gnss_ins_fusion.rotations import wrap

TRUE = by_kind(short_drive().events())


def imu_messages():
    return [row for row in foreign() if row[1] == "/imu"]


def quaternion(yaw):
    return new.Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))


def gps_fix(fix, status):
    latitude, longitude, height = ecef_to_geodetic(fix.position_e)
    east, north, up = np.array(enu_axes_at(fix.position_e)) @ fix.velocity_e
    message = _constructor("gps_msgs/msg/GPSFix")(
        header=write.header(fix.time, "gps"),
        latitude=math.degrees(latitude),
        longitude=math.degrees(longitude),
        altitude=height,
        track=math.degrees(math.atan2(east, north)) % 360,
        speed=math.hypot(east, north),
        climb=up,
        err_horz=0.4,
        err_speed=0.1,
    )
    message.status.status = status
    return message


@pytest.mark.parametrize(
    ("status", "fix_type"),
    [(0, FixType.SINGLE), (18, FixType.DGNSS), (19, FixType.FIXED), (20, FixType.FLOAT)],
)
def test_a_gps_fix_gives_position_velocity_and_rtk_state(tmp_path, status, fix_type):
    fixes = [(fix.time, "/extended_fix", gps_fix(fix, status)) for fix in TRUE["fix"]]
    fixes[0][2].status.status = -1
    read = by_kind(open_drive(record(tmp_path / "bag", imu_messages() + fixes)).events())["fix"]
    assert {fix.fix_type for fix in read} == {fix_type}
    for name in ("position_e", "velocity_e"):
        ours, theirs = ([getattr(fix, name) for fix in found] for found in (read, TRUE["fix"][1:]))
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-5)
    assert np.linalg.eigvalsh(read[-1].position_covariance_e) == pytest.approx([0.04, 0.04, 0.16])


def test_a_heading_in_standard_messages_must_be_chosen_and_may_be_a_compass_yaw(tmp_path):
    messages = imu_messages()
    for reading in TRUE["heading"]:
        header = write.header(reading.time, "gps")
        as_imu = new.Imu(header=header, orientation=quaternion(math.pi / 2 - reading.heading))
        as_imu.orientation_covariance[::4] = 1000.0, 1000.0, 1e-4
        compass = new.QuaternionStamped(header=header, quaternion=quaternion(reading.heading))
        messages += [(reading.time, "/navheading", as_imu), (reading.time, "/heading", compass)]
    as_imu.orientation_covariance[8], compass.quaternion = 1000.0, quaternion(0.0)  # the last are none
    bag = record(tmp_path / "bag", messages)
    assert open_drive(bag).topics["imu"] == "/imu" and "heading" not in open_drive(bag).topics

    for topic, sigma in (("/navheading", 0.01), ("/heading", None)):
        conditioner = Conditioner(Settings().with_values({"heading.compass_yaw": topic == "/heading"}))
        read = by_kind(open_drive(bag, [f"heading={topic}"]).events())["heading"]
        for ours, true in zip(map(conditioner.corrected, read), TRUE["heading"][:-1], strict=True):
            assert wrap(ours.heading - true.heading) == pytest.approx(0, abs=1e-9) and ours.sigma == sigma


def indoor_bag(path, robot, slam):
    """Nine seconds of standing and driving, as an IMU with a yaw, a lidar's odometry and AMCL tell them."""
    robot.gnss, robot.lidar, robot.slam = None, True, slam
    names = {"vehicle/speed": "/wheels", "visual/odometry": "/kiss/odometry", "slam/pose": "/amcl_pose"}
    edges = write.mounting(robot.time, simulated_robot.MOUNTING)
    messages = [(robot.time, "/tf_static", new.TFMessage(transforms=edges))]
    for step in range(450):
        for event in robot.step(0.5 * (75 < step < 300), 0.0):
            if isinstance(event, ImuBlock):
                sample = write.imu(*(part[0] for part in event), "imu_link")
                sample.orientation, sample.orientation_covariance[0] = quaternion(robot.yaw), 0.0
                messages.append((robot.time, "/imu", sample))
            else:
                messages += [(robot.time, names[name], message) for name, message in write.messages_of(event)]
    return record(path, messages)


def test_a_run_indoors_is_reported_and_the_next_goes_on_from_where_it_parked(tmp_path):
    robot, saved = simulated_robot.Robot(), ("--set", f"saved.file={tmp_path / 'saved.json'}")
    first, second = (indoor_bag(tmp_path / name, robot, slam) for name, slam in (("a", True), ("b", False)))
    choice, datum = ("--topic", "pose=/amcl_pose"), ("--set", f"frames.datum={list(simulated_robot.DATUM)}")
    assert "need frames.datum" in refusal("run", first, "--out", tmp_path / "out", *choice)
    command("run", first, "--out", tmp_path / "out", *choice, *datum, *saved)
    report = (tmp_path / "out" / "report.html").read_text()
    assert all(f"<td>{name}</td>" in report for name in ("pose", "visual_odometry", "orientation"))
    assert "Visual odometry scale error" in report

    for smoothed in (True, False):
        kept = (tmp_path / "saved.json").read_text()
        command("run", second, "--out", tmp_path / "out", "--set", f"smoother.enabled={smoothed}", *saved)
        parked = read_saved(tmp_path / "saved.json").parked
        place = simulated_robot.MAP.point(parked.latitude, parked.longitude, parked.height)
        assert place[:2] == pytest.approx((robot.x, robot.y), abs=0.3)
        if smoothed:
            (tmp_path / "saved.json").write_text(kept)
    assert "no position" in refusal("run", second, "--out", tmp_path / "out", *saved)  # it has been driven


def test_converting_keeps_a_robots_topics_in_a_bag_and_names_those_that_a_folder_lacks(tmp_path):
    drive = open_drive(indoor_bag(tmp_path / "bag", simulated_robot.Robot(), True), ["pose=/amcl_pose"])
    write_bag(tmp_path / "a.mcap", drive.events(), None, drive.mounting())
    again = open_drive(tmp_path / "a.mcap")
    assert again.mounting() == drive.mounting() and "visual_odometry.position" in drive.mounting()
    ours, theirs = by_kind(again.events()), by_kind(drive.events())
    for kind in ("pose", "visual_odometry", "orientation"):
        assert_same_items(ours[kind], theirs[kind])
    with pytest.warns(UserWarning, match="no file for the role"):
        write_drive_files(tmp_path / "folder", drive.events(), None, drive.mounting())
    assert "visual_odometry.position" not in open_drive(tmp_path / "folder").mounting()
