import math
from dataclasses import replace

import numpy as np
import pytest
from support.engine_runs import BLOCK, START, run, smoothed

from gnss_ins_fusion.gnss.signals import System
from gnss_ins_fusion.simulation.scenario import RawModel, Rig, Scenario

TUNNEL = Scenario(START + BLOCK, speed=None, outages=[(45, 75)])


def test_it_bridges_a_tunnel_without_a_jump_and_knows_its_error():
    known = TUNNEL.rig.settings()
    forward, runs = run(TUNNEL, known), [smoothed(TUNNEL, known, seed) for seed in range(3)]
    assert runs[0].worst(45, 75) < forward.worst(45, 75) / 3
    assert np.abs(np.diff(runs[0].error, axis=0)).max() < 0.03
    assert 0.3 < np.sqrt(np.mean([(r.error / r.sigma[:, :3])[r.between(45, 75)] ** 2 for r in runs])) < 1.5


@pytest.mark.parametrize("rig", [Rig(), Rig(imu_rotation=(2.0, -0.7, 2.5))])
def test_it_reaches_back_to_the_first_sample(rig):
    scenario = replace(Scenario(START + BLOCK), rig=rig, initial_heading=4.0, outages=[(0, 12)])
    result = smoothed(scenario, {"imu.position": rig.imu_position})
    assert result.times[0] < 0.05 and np.diff(result.times).max() < 0.15
    assert result.worst(0.5) < 1.5 and np.abs(result.heading_error[result.between(0.5)]).max() < math.radians(
        1.5
    )


def test_it_smooths_tight_coupling_while_satellites_come_and_go():
    scenario = replace(
        TUNNEL, fixes=None, raw=RawModel(systems=(System.GPS,), base_offset_n=(300.0, 0.0, 0.0))
    )
    result = smoothed(scenario, {"mode": "tc", **scenario.rig.settings()})
    assert result.worst(1, 44) < 0.06 and result.worst(45, 75) < 0.6
