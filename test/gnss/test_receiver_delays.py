import math
from dataclasses import replace

import numpy as np
import pytest
from support.engine_runs import START, changing, run
from support.sky_scene import NOON, PLACE, constellation, observe, sky_of

from gnss_ins_fusion import Observations
from gnss_ins_fusion.formats import rinex
from gnss_ins_fusion.gnss.signals import System
from gnss_ins_fusion.gnss.single_point import single_point
from gnss_ins_fusion.simulation.scenario import ImuModel, RawModel, Scenario

ALL = constellation()


def delayed(epoch, by_system=(0,) * 5, second_band=0.0):
    signals = epoch.signals.copy()
    signals["pseudorange"] += np.take(by_system, signals["satellite"] // 100)
    signals["pseudorange"] += second_band * (signals["frequency"] < 1.5e9)
    return replace(epoch, signals=signals)


@pytest.mark.parametrize(
    ("by_system", "second_band"),
    [((0,) * 5, -2347), ((0,) * 5, -160), ((0, 0, -438, 900, 0), 70), ((299792, 299792, 0, 0, 0), 0)],
)
def test_any_delay_of_a_band_or_a_system_is_found_in_the_first_epoch(by_system, second_band):
    fix = single_point(sky_of(ALL), delayed(observe(ALL), by_system, second_band))
    assert math.dist(fix.position_e, PLACE) < 2


def test_a_small_delay_is_found_in_a_minute():
    sky, revisions = sky_of(ALL), []
    for step in range(14):
        sky.emissions(delayed(observe(ALL, NOON + 5 * step), (0, 0, 20, 0, 0)))
        revisions.append(sky.delays.revision)
    assert (revisions[0], revisions[-1]) == (0, 1)


def test_tight_coupling_follows_delays_that_come_and_change():
    model = RawModel(systems=(System.GPS, System.GALILEO))
    scenario = Scenario(START, imu=ImuModel(rate=50.0), fixes=None, raw=model)
    edit = changing(
        Observations, lambda epoch, time: delayed(epoch, (0, 0, -2000 if time < 22 else 90, 0, 0))
    )
    result = run(scenario, {"mode": "tc"}, edit=edit)
    assert result.worst(15) < 3
    assert min(satellite.weight for satellite in result.status.satellites) > 0.5


def test_a_phone_whose_l5_ranges_are_short(shared):
    folder = shared / "users/phone-l5-bias"
    sky = sky_of([item for path in folder.glob("*.nav") for item in rinex.read_navigation(path)])
    places = np.array(
        [single_point(sky, e).position_e for e in rinex.read_observations(folder / "rover.obs")]
    )
    assert len(places) == 60
    assert np.linalg.norm(places - (4199885.7, 164693.9, 4781345.1), axis=1).max() < 20  # the phone's own fix


@pytest.mark.parametrize("name", ["tokyo", "hongkong"])
def test_the_multipath_of_a_city_is_taken_for_no_delay(shared, name):
    sky = sky_of(rinex.read_navigation(shared / "drives" / name / "brdc.nav"))
    for epoch in rinex.read_observations(shared / "drives" / name / "rover.obs"):
        sky.emissions(epoch)
    assert sky.delays.revision == 0
