"""Orbits, clocks and the atmosphere, against RTKLIB as an independent implementation."""

import importlib.util
import math

import numpy as np
import pytest
from support.sky_scene import NOON, constellation, glonass, kepler

from gnss_ins_fusion import gps_time
from gnss_ins_fusion.formats import rinex
from gnss_ins_fusion.gnss import atmosphere
from gnss_ins_fusion.gnss.ephemeris import Klobuchar, Message
from gnss_ins_fusion.gnss.orbits import as_orbit, band_delays, satellite_state
from gnss_ins_fusion.gnss.signals import SPEED_OF_LIGHT, System, satellite_name


@pytest.fixture
def rtklib(need):
    need(importlib.util.find_spec("pyrtklib"), "pyrtklib")
    return importlib.import_module("pyrtklib")


def doubles(rtklib, values):
    array = rtklib.Arr1Ddouble(len(values))
    for index, value in enumerate(values):
        array[index] = value
    return array


def disagreement(rtklib, path):
    """The largest difference in position or clock, in m, by system letter. Each side reads the file."""
    ours = {}
    for ephemeris in rinex.read_navigation(path):
        if not isinstance(ephemeris, Klobuchar):
            key = satellite_name(ephemeris.satellite), ephemeris.orbit_time, f"{ephemeris.clock_bias:.9e}"
            ours[key] = as_orbit(ephemeris)
    nav = rtklib.nav_t()
    assert rtklib.readrnx(str(path), 1, "", rtklib.obs_t(), nav, rtklib.sta_t()) == 1
    theirs = [(nav.eph[i], nav.eph[i].f0, rtklib.eph2pos) for i in range(nav.n)]
    theirs += [(nav.geph[i], -nav.geph[i].taun, rtklib.geph2pos) for i in range(nav.ng)]
    worst, name = {}, rtklib.Arr1Dchar(8)
    position, clock, variance = (rtklib.Arr1Ddouble(size) for size in (6, 2, 1))
    for ephemeris, bias, locate in theirs:
        rtklib.satno2id(ephemeris.sat, name)
        satellite = name[0][:3]
        orbit = ours[satellite, ephemeris.toe.time - 315964800, f"{bias:.9e}"]
        for age in (-1700.5, 333.25, 1800.0) if satellite[0] == "R" else (-7000.5, 333.25, 7200.0):
            locate(rtklib.timeadd(ephemeris.toe, age), ephemeris, position, clock, variance)
            our_position, _, our_clock, _ = satellite_state(orbit, age)
            errors = (
                math.dist(our_position, [position[i] for i in range(3)]),
                abs(our_clock - clock[0]) * SPEED_OF_LIGHT,
            )
            worst[satellite[0]] = max(worst.get(satellite[0], 0.0), *errors)
    return worst


@pytest.mark.parametrize("time", [NOON, gps_time.from_week(2048, 0.0)], ids=["midweek", "rollover"])
def test_made_up_orbits_agree_with_rtklib(rtklib, tmp_path, time):
    rinex.write_navigation(tmp_path / "a.nav", [*constellation(time), kepler(System.BEIDOU, 59, time)])
    worst = disagreement(rtklib, tmp_path / "a.nav")
    assert set(worst) == set("GJECR")
    assert max(worst.values()) < 0.01


@pytest.mark.parametrize(
    ("name", "letters"),
    [
        ("drives/static-rtk/brdc.nav", "GJECR"),
        ("drives/tokyo/brdc.nav", "GJECR"),
        ("drives/hongkong/brdc.nav", "GECR"),
        ("formats/rinex/07590920.05n", "G"),
    ],
)
def test_broadcast_orbits_agree_with_rtklib(rtklib, shared, name, letters):
    worst = disagreement(rtklib, shared / name)
    assert set(worst) == set(letters)
    assert max(worst.values()) < 0.01


@pytest.mark.parametrize(
    "ephemeris", [kepler(), kepler(System.QZSS), kepler(System.BEIDOU, 3), glonass()], ids=list("GJCR")
)
def test_rates_are_the_derivatives(ephemeris):
    before, now, after = (satellite_state(as_orbit(ephemeris), 700.0 + h) for h in (-0.1, 0.0, 0.1))
    np.testing.assert_allclose(now[1], np.subtract(after[0], before[0]) / 0.2, rtol=0, atol=1e-5)
    assert now[3] == pytest.approx((after[2] - before[2]) / 0.2, abs=1e-17)


def test_galileos_two_messages_give_the_same_clock_on_each_band():
    inav = kepler(System.GALILEO, group_delay=3e-9, second_group_delay=5e-9)
    fnav = kepler(System.GALILEO, group_delay=3e-9, second_group_delay=5e-9, message=Message.FNAV)
    # Each clock is that of the ionosphere-free pair which its message serves.
    for ephemeris, band, megahertz in ((inav, 1, 1207.14), (fnav, 2, 1176.45)):
        delays = band_delays(ephemeris)
        assert delays[band] == pytest.approx(delays[0] * (1575.42 / megahertz) ** 2, abs=1e-15)
    np.testing.assert_allclose(np.subtract(band_delays(inav), band_delays(fnav))[:3], 2e-9)


def test_atmosphere_agrees_with_rtklib(rtklib):
    rng = np.random.default_rng(1)
    coefficients = (1.9e-8, 2.2e-8, -1.2e-7, -6e-8, 1.3e5, 1.6e5, -2e5, -2.6e5)
    for _ in range(200):
        latitude, longitude, azimuth = rng.uniform(-1.5, 1.5), *rng.uniform(-3, 3, 2)
        height, elevation, second = rng.uniform(0, 3000), rng.uniform(0.02, 1.57), rng.uniform(0, 6e5)
        time, place = rtklib.gpst2time(2300, second), doubles(rtklib, [latitude, longitude, height])
        theirs = rtklib.ionmodel(
            time, doubles(rtklib, coefficients), place, doubles(rtklib, [azimuth, elevation])
        )
        now = gps_time.from_week(2300, second)
        ours = atmosphere.ionosphere_delay(coefficients, now, latitude, longitude, azimuth, elevation)
        assert ours == pytest.approx(theirs, abs=1e-4)
        zenith = rtklib.tropmodel(time, place, doubles(rtklib, [0.0, math.pi / 2]), 0.6)
        assert atmosphere.zenith_troposphere_delay(latitude, height) == pytest.approx(zenith, abs=0.002)
        if elevation > 0.1:  # against Niell's mapping function
            slant = rtklib.tropmapf(time, place, doubles(rtklib, [azimuth, elevation]), rtklib.Arr1Ddouble(1))
            assert atmosphere.troposphere_slant(math.sin(elevation)) == pytest.approx(slant, rel=0.015)
