"""Datum, conversions, reset, planar output and the saved file, on the real node."""

import importlib.util
import math

import numpy as np
import pytest
from geometry_msgs.msg import Point
from gnss_ins_fusion.srv import SetDatum
from std_srvs.srv import Trigger
from support.node_rig import fusion_rig, messages, pose_of, short_drive

from gnss_ins_fusion.formats.saved import Saved, read_saved, write_saved
from gnss_ins_fusion.nodes.common import topics

DRIVE = short_drive()
MOUNTING = DRIVE.scenario.rig.settings()
OUTPUTS = (topics.ODOM, topics.GLOBAL_ODOMETRY, topics.FUSED_FIX)


@pytest.fixture
def conversions(need):
    need(importlib.util.find_spec("robot_localization"), "robot_localization's services")
    from geographic_msgs.msg import GeoPoint
    from robot_localization.srv import FromLL, ToLL

    def from_ll(rig, latitude, longitude, altitude):
        place = GeoPoint(latitude=latitude, longitude=longitude, altitude=altitude)
        point = rig.call(FromLL, "fromLL", ll_point=place).map_point
        return [point.x, point.y, point.z]

    def to_ll(rig, x, y, z):
        place = rig.call(ToLL, "toLL", map_point=Point(x=x, y=y, z=z)).ll_point
        return [place.latitude, place.longitude, place.altitude]

    return from_ll, to_ll


def last_place(rig):
    fix = rig.heard[topics.FUSED_FIX][-1]
    return [fix.latitude, fix.longitude, fix.altitude]


def calibration(rig):
    return {estimate.name: (estimate.value, estimate.sigma) for estimate in rig.status.calibration}


def test_datum_services_and_reset(tmp_path, conversions):
    from_ll, to_ll = conversions
    saved = tmp_path / "saved.json"
    with fusion_rig(tmp_path, MOUNTING | {"saved.file": str(saved)}, OUTPUTS) as rig:

        def services():
            listed = rig.node.get_service_names_and_types_by_node("fusion_node", rig.node.get_namespace())
            return {name.rpartition("/")[2] for name, _ in listed}

        rig.until(lambda: services() >= {"set_datum", "reset"})
        assert not services() & {"fromLL", "toLL"}

        rig.play(messages(DRIVE, end=9))
        position = pose_of(rig.heard[topics.GLOBAL_ODOMETRY][-1]).position
        assert from_ll(rig, *last_place(rig)) == pytest.approx(position, abs=1e-6)
        assert to_ll(rig, *position.tolist()) == pytest.approx(last_place(rig), abs=1e-6)
        assert np.isnan([*from_ll(rig, 139.0, 35.0, 0.0), *to_ll(rig, math.nan, 0.0, 0.0)]).all()
        rig.until(saved.exists)
        assert read_saved(saved).datum == pytest.approx(to_ll(rig, 0.0, 0.0, 0.0))

        refusal = rig.call(SetDatum, "fusion/set_datum", latitude=139.0, longitude=35.0)
        assert not refusal.success and "in that order" in refusal.message
        assert rig.call(SetDatum, "fusion/set_datum", latitude=48.0, longitude=11.55, height=5.0).success
        assert from_ll(rig, 48.0, 11.55, math.nan) == pytest.approx([0, 0, 0], abs=1e-6)

        assert rig.call(Trigger, "fusion/reset").success
        rig.settle()
        assert (rig.status.phase, rig.status.datum_latitude) == ("waiting", pytest.approx(48.0))
        rig.play(messages(DRIVE, 9, 13))
        assert rig.status.phase == "navigating"
        assert pose_of(rig.heard[topics.GLOBAL_ODOMETRY][-1]).position[1] == pytest.approx(16700, abs=100)
        poses = [pose_of(message) for message in rig.heard[topics.ODOM]]
        assert abs(np.diff([pose.position for pose in poses], axis=0)).max() < 0.2
        assert abs(np.diff([pose.euler()[2] for pose in poses])).max() < 0.02
        learned = calibration(rig)
    assert read_saved(saved).datum == pytest.approx((48.0, 11.55, 5.0))
    assert read_saved(saved).calibration == learned


def test_planar_output_from_a_saved_datum_and_calibration(tmp_path, conversions):
    from_ll, to_ll = conversions
    saved, before = tmp_path / "saved.json", Saved((48.0, 11.0, 0.0), {"gyro_scale_x": (0.02, 1e-4)})
    write_saved(saved, before)
    parameters = MOUNTING | {"saved.file": str(saved), "frames.planar": True}
    with fusion_rig(tmp_path, parameters, (*OUTPUTS, topics.TF)) as rig:
        assert from_ll(rig, 48.0, 11.0, 900.0) == pytest.approx([0, 0, 0], abs=1e-6)
        rig.play(messages(DRIVE, end=13))
        assert calibration(rig)["gyro_scale_x"][0] == pytest.approx(0.02, abs=0.005)

        # A waypoint's altitude, which Nav2 users leave at 0, must not move it.
        position = pose_of(rig.heard[topics.GLOBAL_ODOMETRY][-1]).position
        assert from_ll(rig, *last_place(rig)[:2], 0.0) == pytest.approx(position, abs=1e-6)
        assert to_ll(rig, *position.tolist()) == pytest.approx([*last_place(rig)[:2], 0.0], abs=1e-7)
        for message in rig.heard[topics.ODOM] + rig.heard[topics.GLOBAL_ODOMETRY]:
            pose, twist = message.pose.pose, message.twist.twist
            assert pose.position.z == pose.orientation.x == pose.orientation.y == 0
            assert twist.linear.z == twist.angular.x == twist.angular.y == 0
            assert np.linalg.eigvalsh(message.pose.covariance.reshape(6, 6)).min() > 0
        for edge in (edge.transform for message in rig.heard[topics.TF] for edge in message.transforms):
            assert edge.translation.z == edge.rotation.x == edge.rotation.y == 0
        assert rig.heard[topics.ODOM][-1].twist.twist.linear.x == pytest.approx(8, abs=0.2)
    assert read_saved(saved).calibration.keys() > before.calibration.keys()
