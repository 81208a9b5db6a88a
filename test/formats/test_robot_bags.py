"""Bags with the standard messages that robots have."""

import math

import numpy as np
import pytest
from bag_recorder import foreign, new, record, write
from drive_events import by_kind, short_drive

from gnss_ins_fusion import FixType, Settings
from gnss_ins_fusion.earth import ecef_to_geodetic, enu_axes_at
from gnss_ins_fusion.formats.bags.types import _constructor
from gnss_ins_fusion.formats.opening import open_drive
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
