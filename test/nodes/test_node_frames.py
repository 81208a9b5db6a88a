"""The real node in the TF trees that robots have."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from support.node_rig import fusion_rig, messages, pose_of, short_drive

from gnss_ins_fusion.formats.messages.frames import Pose
from gnss_ins_fusion.formats.messages.stamps import time_of
from gnss_ins_fusion.formats.saved import read_saved
from gnss_ins_fusion.measurements import GnssFix
from gnss_ins_fusion.nodes.common import sensors, topics
from gnss_ins_fusion.nodes.common.conversion import write
from gnss_ins_fusion.rotations import from_euler

DRIVE = short_drive()
MOUNTING = DRIVE.scenario.rig.settings()
NAV2 = Path(__file__).parents[2] / "config" / "nav2" / "fusion.yaml"
OFFER = (*sensors.ALL_TOPICS, topics.TF_STATIC)
LISTEN = (topics.TF, topics.ODOM, topics.GLOBAL_ODOMETRY, topics.DIAGNOSTICS)
ON_FOOTPRINT = Pose(np.eye(3), np.array([0.4, 0.0, 0.3]))  # base_link


def edges(rig, child):
    return [e for message in rig.heard[topics.TF] for e in message.transforms if e.child_frame_id == child]


def publish_static(rig, transforms):
    rig.outlets[topics.TF_STATIC].publish(topics.TF.type(transforms=transforms))
    rig.settle()


def test_nav2s_settings_in_a_namespace_on_a_robot_with_a_base_footprint(tmp_path):
    """The receiver begins with zeros and a wild fix, neither of which may become the datum."""
    saved = tmp_path / "saved.json"
    with fusion_rig(tmp_path, MOUNTING | {"saved.file": str(saved)}, LISTEN, OFFER, file=NAV2) as rig:
        header = write.header(DRIVE.start_time, "base_footprint")
        publish_static(rig, [write.transform(header, "base_link", ON_FOOTPRINT)])
        for seconds, place in ((-0.4, (0.0, 0.0, 0.0)), (-0.2, (0.6, 2.4, 40.0))):
            rig.play(sensors.messages_of(GnssFix.from_geodetic(DRIVE.start_time + seconds, *place)))
        rig.play(messages(DRIVE))
        datums = {round(status.datum_latitude, 2) for status in rig.heard[topics.STATUS] if status.has_datum}
        assert datums == {round(np.degrees(DRIVE.motion(DRIVE.start_time).latitude[0]), 2)}
        assert not edges(rig, "base_link")

        odom = {round(time_of(m.header.stamp), 2): pose_of(m) for m in rig.heard[topics.ODOM]}
        local, whole = edges(rig, "base_footprint"), edges(rig, "odom")
        newest = time_of(rig.heard[topics.ODOM][-1].header.stamp)
        assert [time_of(e[-1].header.stamp) - newest for e in (local, whole)] == pytest.approx(
            [0.05, 0.2], abs=1e-5
        )
        assert {edge.transform.translation.z for edge in local + whole} == {0.0}
        for edge in local[-100:-5]:  # each lies between two poses of odom, 8 cm from either
            time = time_of(edge.header.stamp)
            between = (odom[round(time - 0.01, 2)].position + odom[round(time + 0.01, 2)].position) / 2
            base_link = Pose.from_transform(edge.transform) @ ON_FOOTPRINT
            assert base_link.position[:2] == pytest.approx(between[:2], abs=0.02)
    assert round(read_saved(saved).datum[0], 2) in datums


def test_map_to_odom_fits_a_controllers_edge_to_base_footprint_and_says_when_that_is_missing(tmp_path):
    parameters = MOUNTING | {"frames.publish_odom_to_base_link": False}
    with fusion_rig(tmp_path, parameters, LISTEN, OFFER) as rig:
        header = write.header(DRIVE.start_time, "base_footprint")
        publish_static(rig, [write.transform(header, "chassis", ON_FOOTPRINT)])
        rig.play(messages(DRIVE, end=9))
        rig.diagnosis(lambda entry: any("no transform from odom" in pair.value for pair in entry.values))

        last = rig.heard[topics.GLOBAL_ODOMETRY][-1]
        time = time_of(last.header.stamp)
        footprint = Pose(np.array(from_euler(0.0, 0.0, 2.0)), np.array([100.0, 50.0, 0.0]))
        sprung = Pose(np.eye(3), np.array([0.5, 0.0, 0.1]))  # a moving joint on the way to base_link
        outlet = rig.node.create_publisher(*topics.TF, topics.RELIABLE)
        rig.until(lambda: outlet.get_subscription_count() == 2)
        rig.settle()  # a best-effort subscriber loses what is sent before it has found the publisher too
        for parent, child, pose in (("chassis", "base_link", sprung), ("odom", "base_footprint", footprint)):
            outlet.publish(
                topics.TF.type(transforms=[write.transform(write.header(time, parent), child, pose)])
            )
        rig.settle()
        rig.heard[topics.TF].clear()
        rig.play(itertools.islice(messages(DRIVE, 9, 10), 10))
        chained = Pose.from_transform(edges(rig, "odom")[0].transform) @ footprint @ ON_FOOTPRINT @ sprung
        assert chained.position == pytest.approx(pose_of(last).position, abs=0.1)
        assert chained.rotation == pytest.approx(pose_of(last).rotation, abs=0.02)
        rig.heard[topics.DIAGNOSTICS].clear()
        rig.diagnosis(lambda entry: not any("no transform" in pair.value for pair in entry.values))
