"""The parts of the nodes that need no ROS."""

import random
from pathlib import Path

import pytest
import yaml

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.config import load_settings
from gnss_ins_fusion.nodes import reference
from gnss_ins_fusion.nodes.common.timeline import Metronome, Timeline
from gnss_ins_fusion.nodes.launching.arguments import with_float_lists
from gnss_ins_fusion.nodes.launching.plans import plan_replay
from gnss_ins_fusion.nodes.replaying.lockstep import Lockstep

ROOT = Path(__file__).parents[2]


def test_the_parameter_page_is_current():
    page = (ROOT / "docs" / "parameters.md").read_text(encoding="utf-8")
    assert page == reference.page(), f"run: {reference.COMMAND}"


def test_the_nav2_example_agrees_with_the_filters_frames():
    frames = load_settings(ROOT / "config" / "nav2" / "fusion.yaml").frames
    nav2 = yaml.safe_load((ROOT / "config" / "nav2" / "nav2.yaml").read_text())
    local, whole = (nav2[name][name]["ros__parameters"] for name in ("local_costmap", "global_costmap"))
    assert frames.planar and (local["global_frame"], whole["global_frame"]) == (frames.odom, frames.map)
    assert local["robot_base_frame"] == whole["robot_base_frame"] == frames.base_link


def test_a_replay_plan_hands_each_node_its_settings(tmp_path):
    (config := tmp_path / "my car.yaml").write_text("frames: {base_link: car}\nimu.position: [1, 0, 0.5]\n")
    arguments = {"bag": str(tmp_path), "config": str(config), "mode": "tc", "rate": "2", "topics": "imu=/a"}
    fusion, replay = plan_replay(arguments)
    assert {'mode:="tc"', "imu.position:=[1.0, 0.0, 0.5]", "use_sim_time:=true"} < set(fusion.ros_arguments())
    assert replay.parameters == {"drive": str(tmp_path), "rate": 2.0, "topics": "imu=/a", "base_link": "car"}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"drive": ""}, "either drive"),
        ({"bag": "."}, "either drive"),
        ({"drive": "nowhere"}, "nowhere: there is no such drive"),
        ({"rate": "fast"}, "rate must be a number"),
        ({"rate": "-1"}, "must lie between"),
        ({"mode": "loose"}, "must be one of"),
        ({"namespace": "a b"}, "namespace"),
    ],
)
def test_a_bad_launch_argument_is_named(change, cause):
    with pytest.raises(InputError, match=cause):
        plan_replay({"drive": "."} | change)


def test_lists_of_mixed_numbers_become_floats(tmp_path):
    (file := tmp_path / "p.yaml").write_text("a: [0, 0.5, 1]\nb:\n  - 1\n  - 2.5\nc: [1, 2]\n")
    arguments = with_float_lists(["node", "-p", "a:=[1, 0.5]", "--params-file", str(file)], tmp_path)
    assert arguments[2] == "a:=[1.0, 0.5]"
    assert Path(arguments[4]).read_text() == "a: [0.0, 0.5, 1.0]\nb:\n  - 1.0\n  - 2.5\nc: [1, 2]\n"


@pytest.mark.parametrize(
    ("sensor", "rate", "picked"), [(200, 50, 500), (50, 50, 500), (20, 50, 200), (70, 0, 700)]
)
def test_the_metronome_keeps_its_rate_on_jittery_stamps(sensor, rate, picked):
    metronome, jitter = Metronome(), random.Random(0)
    stamps = (1e9 + (step + jitter.uniform(-0.2, 0.2)) / sensor for step in range(10 * sensor))
    assert sum(metronome.is_due(stamp, rate) for stamp in stamps) == pytest.approx(picked, abs=1)


def test_one_wild_stamp_stops_neither_metronome_nor_timeline():
    metronome, timeline = Metronome(), Timeline()
    stamps = [100.0, 100.02, 5000.0, 100.04, 7.0, *(100.06 + step / 50 for step in range(20))]
    assert all(metronome.is_due(stamp, 50) and not timeline.jumped_back(stamp) for stamp in stamps)
    assert timeline.now == stamps[-1]
    assert [timeline.jumped_back(50 + step / 50) for step in range(10)] == [False] * 9 + [True]


def test_lockstep_holds_a_replay_back_and_gives_up_on_lost_messages():
    lockstep = Lockstep()
    for step in range(100):
        lockstep.sent("imu", step / 100)
    assert lockstep.is_ahead
    lockstep.confirm({"imu": 97})
    assert not lockstep.is_ahead and not lockstep.is_done
    for _ in range(10):
        lockstep.confirm({"imu": 97})
    assert lockstep.is_done and lockstep.lost == 3
