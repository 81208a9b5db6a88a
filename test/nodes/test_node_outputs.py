"""One drive through the real node, seen as Nav2 and RViz would see it."""

import dataclasses
import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from rclpy.qos import ReliabilityPolicy
from support.node_rig import fusion_rig, messages, pose_of, short_drive

from gnss_ins_fusion import Navigator, Settings
from gnss_ins_fusion.analysis.metrics import compare
from gnss_ins_fusion.analysis.offline import solutions
from gnss_ins_fusion.formats.messages.frames import MapFrame, Pose
from gnss_ins_fusion.formats.messages.stamps import time_of
from gnss_ins_fusion.formats.results.trajectory import Track
from gnss_ins_fusion.nodes.common import topics
from gnss_ins_fusion.nodes.common.diagnostics import OK
from gnss_ins_fusion.simulation.scenario import FalseFixes, FixModel

DRIVE = short_drive(fixes=FixModel(false_spells=[FalseFixes(11.0, 11.5, (30.0, 0.0, 0.0))]))
MOUNTING = DRIVE.scenario.rig.settings()
DATUM = (48.6, 12.6, 400.0)  # some 90 km away, where map's axes are not the local ones
OUTPUTS = (topics.ODOM, topics.GLOBAL_ODOMETRY, topics.FUSED_FIX, topics.TF, topics.PATH, topics.MARKERS)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    parameters = MOUNTING | {"frames.datum": DATUM, "output.rate": 25}
    with fusion_rig(tmp_path_factory.mktemp("node"), parameters, (*OUTPUTS, topics.DIAGNOSTICS)) as rig:
        first = rig.status
        rig.play(messages(DRIVE))
        rig.diagnosis(lambda entry: entry.level == OK or "stopped" in entry.message)
        for topic in (topics.PATH, topics.MARKERS):
            rig.heard[topic].clear()
        rig.until(lambda: rig.heard[topics.PATH] and rig.heard[topics.MARKERS])
        offered = rig.node.get_publishers_info_by_topic(rig.node.resolve_topic_name("odom"))
        return SimpleNamespace(heard=rig.heard, first=first, last=rig.status, odom_qos=offered[0].qos_profile)


def times_of(stamped):
    return np.array([time_of(message.header.stamp) for message in stamped])


def vector(message):
    return np.array([message.x, message.y, message.z])


def test_the_track_is_the_offline_one(run):
    fixes = run.heard[topics.FUSED_FIX]
    places = np.array([(*np.radians([fix.latitude, fix.longitude]), fix.altitude) for fix in fixes])
    offline = Track.from_solutions(solutions(Navigator(Settings().with_values(MOUNTING)), DRIVE.events()))
    errors = compare(Track(times_of(fixes), *places.T), offline)
    assert errors.availability > 0.95 and errors.rms < 0.1


def test_odometry_is_reliable_and_keeps_the_output_rate(run):
    assert run.odom_qos.reliability == ReliabilityPolicy.RELIABLE
    times = times_of(run.heard[topics.ODOM])
    assert len(times) == pytest.approx(25 * DRIVE.duration, abs=3)
    assert 0 < np.diff(times).min() <= np.diff(times).max() < 0.061


def test_odom_follows_its_twist_in_the_child_frame_and_never_jumps(run):
    odom = run.heard[topics.ODOM]
    assert {(m.header.frame_id, m.child_frame_id) for m in odom} == {("odom", "base_link")}
    steps = np.diff([pose_of(m).position for m in odom], axis=0)
    velocities = np.array([pose_of(m).rotation @ vector(m.twist.twist.linear) for m in odom])
    assert abs(steps - velocities[1:] * np.diff(times_of(odom))[:, None]).max() < 0.05
    assert vector(odom[-1].twist.twist.linear) == pytest.approx([8, 0, 0], abs=0.2)


def test_tf_gives_the_global_pose_at_every_odometry_stamp(run):
    edges = {
        (time_of(edge.header.stamp), edge.header.frame_id, edge.child_frame_id): edge.transform
        for message in run.heard[topics.TF]
        for edge in message.transforms
    }
    in_map = {time_of(m.header.stamp): pose_of(m) for m in run.heard[topics.GLOBAL_ODOMETRY]}
    located = [m for m in run.heard[topics.ODOM] if time_of(m.header.stamp) >= min(in_map)]
    assert len(located) > 480
    for time, message in zip(times_of(located), located, strict=True):
        local = Pose.from_transform(edges[time, "odom", "base_link"])
        chained = Pose.from_transform(edges[time, "map", "odom"]) @ local
        assert local.position == pytest.approx(pose_of(message).position)
        assert chained.position == pytest.approx(in_map[time].position, abs=1e-6)
        assert chained.rotation == pytest.approx(in_map[time].rotation, abs=1e-9)


def test_the_global_pose_is_right_far_from_the_datum(run):
    last = run.heard[topics.GLOBAL_ODOMETRY][-1]
    truth = DRIVE.motion(time_of(last.header.stamp) + np.array([-0.1, 0.0]))
    frame = MapFrame(*np.radians(DATUM[:2]), DATUM[2])
    before, now = map(frame.point, truth.latitude, truth.longitude, truth.height)
    assert np.linalg.norm(now) > 80e3 and pose_of(last).position == pytest.approx(now, abs=0.3)
    assert pose_of(last).rotation[:, 0] == pytest.approx((now - before) / 0.8, abs=0.02)


def test_covariances_are_valid_and_grow_in_the_tunnel(run):
    for message in run.heard[topics.ODOM] + run.heard[topics.GLOBAL_ODOMETRY]:
        for covariance in (message.pose.covariance.reshape(6, 6), message.twist.covariance.reshape(6, 6)):
            assert covariance == pytest.approx(covariance.T) and np.linalg.eigvalsh(covariance).min() > 0
    poses = run.heard[topics.GLOBAL_ODOMETRY]
    at_entry, at_exit = (
        poses[i] for i in times_of(poses).searchsorted(DRIVE.start_time + np.array([12.9, 16.9]))
    )
    assert at_exit.pose.covariance[0] > 4 * at_entry.pose.covariance[0]


def test_covariance_is_on_the_fixed_axes_of_map():
    navigator = Navigator()
    solution = next(solutions(navigator, DRIVE.events()))
    solution = dataclasses.replace(solution, pose_covariance=np.diag([1.0, 4, 9, 0.1, 0.2, 0.3]))
    quarter_turn_west = MapFrame(0.0, solution.longitude - math.pi / 2, 0.0)
    _, covariance = quarter_turn_west.locate(dataclasses.replace(solution, latitude=0.0))
    assert covariance == pytest.approx(np.diag([9, 4, 1, 0.3, 0.2, 0.1]))


def test_status_says_what_it_waits_for_and_then_bounds_the_error(run):
    assert (run.first.phase, run.first.waiting_for, run.first.hpl) == ("waiting", "IMU samples", math.inf)
    assert (run.last.phase, run.last.waiting_for, run.last.faults) == ("navigating", "", [])
    assert 0 < run.last.hpl < 5
    assert (run.last.datum_latitude, run.last.datum_longitude, run.last.datum_height) == pytest.approx(DATUM)
    assert "dead_reckoning" in {status.phase for status in run.heard[topics.STATUS]}


def test_markers_show_the_false_fixes_as_rejected_beside_the_path(run):
    markers = {marker.ns: marker for marker in run.heard[topics.MARKERS][-1].markers}
    path = np.array([vector(step.pose.position) for step in run.heard[topics.PATH][-1].poses])

    def distances(kind):
        return [np.linalg.norm(path - vector(point), axis=1).min() for point in markers[kind].points]

    assert len(distances("used")) > 50 and max(distances("used")) < 3
    assert sum(distance > 5 for distance in distances("rejected")) == 3
    assert markers["state"].text.startswith("navigating (lc)\nHPL")


def test_every_topic_of_the_rviz_config_is_published_with_its_displays_type(run):
    config = yaml.safe_load((Path(__file__).parents[2] / "config" / "fusion.rviz").read_text())
    displays = [display for display in config["Visualization Manager"]["Displays"] if "Topic" in display]
    shown = {(display["Topic"]["Value"], display["Class"].partition("/")[2]) for display in displays}
    assert len(shown) == 3 and shown < {(t.name, t.type.__name__) for t, heard in run.heard.items() if heard}
