"""`run` fuses many seconds at a time. That must give what a `Navigator` gives when it is fed one by one."""

import math
import os
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from support.engine_runs import START, feed, settings_with

from gnss_ins_fusion import GnssFix, Navigator, Speed
from gnss_ins_fusion.analysis.offline import played, solutions_of
from gnss_ins_fusion.formats.events import ImuBlock, merge, timed, timed_broadcasts
from gnss_ins_fusion.formats.stretches import events_of, stretches
from gnss_ins_fusion.navigation.output.rows import Rows
from gnss_ins_fusion.navigation.player import Player
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.scenario import ImuModel, RawModel, Scenario

POINTS = ["base_link", "antenna"]


def parts_of(mode, rate):
    """The IMU's rows, the broadcasts, and all else."""
    raw = RawModel(base_offset_n=(300.0, 0.0, 0.0)) if mode == "tc" else None
    drive = simulate(Scenario(START[:5], imu=ImuModel(rate=rate), raw=raw))
    events = list(drive.events())
    rows = np.concatenate([np.column_stack(event) for event in events if isinstance(event, ImuBlock)])
    return rows, timed_broadcasts(drive.broadcasts()), [event for event in events if hasattr(event, "time")]


def spoil_imu(rows, random):
    at, count = random.integers(100, len(rows) - 100), random.integers(1, 90)
    match random.integers(7):
        case 0:
            return np.delete(rows, slice(at, at + count), axis=0)
        case 1:
            rows[at, random.integers(7)] = math.nan
        case 2:
            rows[at:, 0] -= random.uniform(0.01, 3)
        case 3:
            rows[at, 0] += random.choice([-2, -0.03, 0.03, 2])
        case 4:
            rows[at : at + count, 1:] = rows[at, 1:]
        case 5:
            rows[at:, 0] = np.minimum.accumulate(np.repeat(rows[at + 3 :: 4, 0], 4)[::-1])[::-1].take(
                np.arange(len(rows) - at), mode="clip"
            )
        case 6:
            return np.insert(rows, at, rows[at], axis=0)
    return rows


def spoil_others(items, random):
    item = items[at := random.integers(len(items))]
    match random.integers(4):
        case 0:
            items.insert(at, item)
        case 1:
            items[at] = replace(item, time=item.time + random.choice([-1, -0.01, 0.3, math.nan]))
        case 2:
            items[at] = Speed(item.time, math.inf)
        case 3:
            for index, fix in enumerate(items[at : at + 150], at):
                if isinstance(fix, GnssFix):
                    items[index] = replace(fix, position_e=fix.position_e + 9)


def table(rows):
    return [
        [(s.time, *s.position_e, s.heading, s.protection_level, *s.pose_covariance.flat) for s in row]
        for row in rows
    ]


@pytest.mark.parametrize("seed", range(24))
def test_stretches_give_the_same_rows_and_status_whatever_is_wrong_with_them(seed):
    random, mode = np.random.default_rng(seed), "tc" if seed % 4 == 3 else "lc"
    rows, broadcasts, items = parts_of(mode, [100.0, 50.0, 12.0][seed % 3])
    for _ in range(seed % 5):
        rows = spoil_imu(rows, random)
        spoil_others(items, random)
    blocks = [ImuBlock(part[:, 0], part[:, 1:4], part[:, 4:]) for part in np.array_split(rows, 1 + seed % 7)]
    settings = settings_with({"mode": mode, "odometer.scale": 1.01, "imu.gyro_bias": (0.001, 0, 0)})
    navigator, player, seen = Navigator(settings), Player(settings), []

    def observer(time):
        seen.append((time, player.solution().time))
        return time + 1

    expected = table(solutions_of(navigator, merge(blocks, [broadcasts, timed(items)]), POINTS))
    parts = list(played(player, stretches(blocks, [broadcasts, timed(items)]), POINTS, observer))
    tables = [part for part in parts if isinstance(part, Rows)]
    got = [
        row
        for part in parts
        for row in (map(part.solutions, range(part.count)) if isinstance(part, Rows) else [part])
    ]
    np.testing.assert_allclose(table(got), expected, rtol=0, atol=1e-7)
    assert repr(player.status()) == repr(navigator.status())
    if seed % 5 == 0 and seed % 3 < 2:
        assert sum(part.count for part in tables) > 0.8 * len(got)
        assert all(asked == at for asked, at in seen) and np.diff(seen, axis=0).max() < 1.15


def test_stretches_hold_every_event_once_and_in_order_however_long_the_imu_is_silent():
    speeds = [Speed(time / 10, 1.0) for time in range(5000)]
    blocks = [
        ImuBlock(np.arange(start, start + 2, 0.5), np.ones((4, 3)), np.ones((4, 3))) for start in (150, 400)
    ]
    parts = list(stretches(blocks, [timed(speeds)]))
    times = [
        time
        for event in events_of(parts)
        for time in (event.times if isinstance(event, ImuBlock) else [event.time])
    ]
    assert times == sorted([*(speed.time for speed in speeds), *blocks[0].times, *blocks[1].times])
    assert max(len(part.items) for part in parts) <= 1000


def test_the_filter_gives_the_same_as_plain_python():
    events = list(simulate(Scenario(START[:3], imu=ImuModel(rate=20.0))).events())
    settings = settings_with({"imu.rotation_deg": (0, 0, 0)})
    script = """if True:
        import pickle, sys
        from gnss_ins_fusion import Navigator
        settings, events = pickle.load(sys.stdin.buffer)
        navigator = Navigator(settings)
        for event in events:
            navigator.add_imu_block(*event) if isinstance(event, tuple) else navigator.add(event)
        pickle.dump((navigator.solution(), navigator.status()), sys.stdout.buffer)"""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    output = subprocess.check_output(
        [sys.executable, "-c", script], input=pickle.dumps((settings, events)), env=environment
    )
    (solution, status), navigator = pickle.loads(output), feed(Navigator(settings), events)
    np.testing.assert_allclose(solution.position_e, navigator.solution().position_e, rtol=0, atol=1e-6)
    assert {name: aid.counts for name, aid in status.aids.items()} == {
        name: aid.counts for name, aid in navigator.status().aids.items()
    }
    assert all(
        status.aids[name].counts["used"] for name in ("position", "zupt", "zaru", "nhc", "odometer", "baro")
    )
