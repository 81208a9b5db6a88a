import math

import numpy as np
import pytest
from support.sky_scene import NOON, PLACE, altered, constellation, observe, sky_of

from gnss_ins_fusion.earth import enu_axes_at, geodetic_to_ecef
from gnss_ins_fusion.formats import rinex
from gnss_ins_fusion.formats.results.trajectory import read_track
from gnss_ins_fusion.gnss import noise
from gnss_ins_fusion.gnss.mixture_fit import fit_mixture
from gnss_ins_fusion.gnss.signals import SPEED_OF_LIGHT
from gnss_ins_fusion.gnss.single_point import single_point
from gnss_ins_fusion.gnss.sky import Sky
from gnss_ins_fusion.gnss.warm_up import warm_up
from gnss_ins_fusion.measurements import FixType

ALL = constellation()
SKY = sky_of(ALL)
VELOCITY = np.array([12.0, -20.0, 7.0])
EPOCH = observe(ALL, velocity=VELOCITY, clock=1.5e6, drift=300.0, bands=1)


def test_warming_up_goes_through_the_whole_solver():
    assert warm_up() is not None


@pytest.mark.parametrize("place", [(31, 121, 40), (-89.9, 0, 2800), (0, -179.99, -50), (65, -20, 5000)])
def test_finds_any_place_from_nothing(place):
    position = np.array(geodetic_to_ecef(math.radians(place[0]), math.radians(place[1]), place[2]))
    fix = single_point(SKY, observe(ALL, position=position, velocity=VELOCITY, clock=-2e6, drift=900.0))
    assert math.dist(fix.position_e, position) < 0.5
    assert math.dist(fix.velocity_e, VELOCITY) < 0.01
    assert fix.time == pytest.approx(NOON, abs=1e-6)
    assert fix.fix_type == FixType.SINGLE


def test_a_time_from_another_clock_is_kept():
    assert single_point(SKY, altered(EPOCH, time=12.5)).time == 12.5


def test_biases_between_systems_do_not_move_it():
    epoch = altered(EPOCH)
    epoch.signals["pseudorange"] += np.array([0, 0, -8, 15, 6])[epoch.signals["satellite"] // 100]
    assert math.dist(single_point(SKY, epoch).position_e, PLACE) < 0.7


@pytest.mark.parametrize("fading", [0, 15])
def test_a_quarter_of_the_signals_may_be_reflected(fading):
    rng = np.random.default_rng(3)
    for _ in range(30):
        epoch = altered(EPOCH)
        hit = rng.choice(len(epoch.signals), len(epoch.signals) // 4, replace=False)
        epoch.signals["pseudorange"][hit] += rng.uniform(20, 150, len(hit))
        epoch.signals["doppler"][hit] += rng.normal(0, 20, len(hit))
        epoch.signals["cn0"][hit] -= fading
        fix = single_point(SKY, epoch)
        assert math.dist(fix.position_e, PLACE) < 4
        assert math.dist(fix.velocity_e, VELOCITY) < 0.3


def test_any_one_range_may_be_a_millisecond_off():
    for index in range(len(EPOCH.signals)):
        epoch = altered(EPOCH)
        epoch.signals["pseudorange"][index] -= SPEED_OF_LIGHT / 1000
        assert math.dist(single_point(SKY, epoch).position_e, PLACE) < 1


def test_four_satellites_are_needed_and_doppler_and_cn0_are_not():
    assert single_point(Sky(), EPOCH) is None
    assert single_point(SKY, altered(EPOCH, signals=observe(ALL).signals[:6])) is None
    epoch = altered(EPOCH, signals=EPOCH.signals[:4].copy())
    epoch.signals["doppler"] = epoch.signals["cn0"] = np.nan
    fix = single_point(SKY, epoch)
    assert (fix.velocity_e, fix.satellites) == (None, 4)
    assert math.dist(fix.position_e, PLACE) ** 2 < fix.position_covariance_e.trace()


def test_random_ranges_give_no_fix():
    rng = np.random.default_rng(4)
    for spread in np.geomspace(1e4, 1e8, 100):
        epoch = altered(EPOCH)
        epoch.signals["pseudorange"] += rng.normal(0, spread, len(epoch.signals))
        fix = single_point(SKY, epoch)
        assert fix is None, spread


def test_covariances_match_the_errors_of_the_noise_model():
    rng, rows, squares = np.random.default_rng(5), SKY.reduce(EPOCH, PLACE), []
    kinds = np.array(noise.ERROR_KINDS)
    for _ in range(400):
        epoch = altered(EPOCH)
        epoch.signals["cn0"] -= rng.exponential(5.0, len(rows))
        cn0 = epoch.signals["cn0"]
        fading = noise.clear_cn0(cn0) - cn0
        shares = kinds[:, 0] + np.outer(noise.reflection_probability(rows["elevation"], fading), kinds[:, 1])
        kind = kinds[(rng.random((len(rows), 1)) > shares.cumsum(axis=1)).sum(axis=1)]
        direct = np.hypot(
            noise.range_sigma(rows["elevation"], cn0, fading),
            noise.model_sigma(rows["system"], rows["ionosphere"]),
        )
        tilt = rng.normal(0, noise.IONOSPHERE_TILT_SIGMA, 2) @ [
            np.sin(rows["azimuth"]),
            np.cos(rows["azimuth"]),
        ]
        excess = rng.normal(0, noise.IONOSPHERE_SCALE_SIGMA) + tilt * (1 - np.sin(rows["elevation"]))
        epoch.signals["pseudorange"] += (
            rng.normal(kind[:, 2], np.hypot(direct, kind[:, 3])) + excess * rows["ionosphere"]
        )
        rates = rng.normal(0, np.hypot(noise.rate_sigma(cn0, fading), kind[:, 4]))
        epoch.signals["doppler"] += rates * epoch.signals["frequency"] / SPEED_OF_LIGHT
        fix = single_point(SKY, epoch)
        pairs = (
            (fix.position_e - PLACE, fix.position_covariance_e),
            (fix.velocity_e - VELOCITY, fix.velocity_covariance_e),
        )
        squares.append([error @ np.linalg.solve(covariance, error) for error, covariance in pairs])
    np.testing.assert_allclose(np.mean(squares, axis=0), 3.0, rtol=0.2)


def test_with_gaussian_errors_the_mixture_fit_is_least_squares():
    rng = np.random.default_rng(6)
    design, values, variances = rng.normal(size=(9, 3)), rng.normal(size=9), rng.uniform(0.5, 2, 9)
    parts = np.column_stack([np.ones(9), values, variances]).reshape(9, 1, 3)
    state, covariance, _ = fit_mixture(design, parts, np.full(3, 10.0))
    expected = np.linalg.inv(design.T / variances @ design + np.eye(3) / 100)
    np.testing.assert_allclose(covariance, expected, atol=1e-9)
    np.testing.assert_allclose(state, expected @ design.T @ (values / variances), atol=1e-9)


def sky_from(path):
    return sky_of(rinex.read_navigation(path))


@pytest.mark.parametrize(("drive", "rms", "inside"), [("tokyo", 2.1, 0.95), ("hongkong", 6.2, 0.85)])
def test_city_drives(shared, drive, rms, inside):
    folder = shared / "drives" / drive
    sky, truth = sky_from(folder / "brdc.nav"), read_track(folder / "truth.csv")
    places = np.column_stack(geodetic_to_ecef(truth.latitude, truth.longitude, truth.height))
    fixes = [single_point(sky, epoch) for epoch in rinex.read_observations(folder / "rover.obs")]
    assert fixes.count(None) < 0.01 * len(fixes)
    axes, errors, squares = np.array(enu_axes_at(places[0]))[:2], [], []
    for fix in filter(None, fixes):
        index = min(np.searchsorted(truth.times, fix.time - 0.02), len(places) - 1)
        if abs(truth.times[index] - fix.time) < 0.02:
            errors.append(axes @ (fix.position_e - places[index]))
            squares.append(
                errors[-1] @ np.linalg.solve(axes @ fix.position_covariance_e @ axes.T, errors[-1])
            )
    assert len(errors) > 600
    assert math.sqrt(2 * np.mean(np.square(errors))) < rms
    assert np.mean(np.array(squares) < 5.99) > inside


@pytest.mark.parametrize(
    ("rover", "base", "navigation", "place"),
    [
        (
            "drives/static-rtk/rover.obs",
            "drives/static-rtk/base.obs",
            "drives/static-rtk/brdc.nav",
            (35.13469901, 136.97757549, 104.8626),
        ),
        ("formats/rinex/07590920.05o", "formats/rinex/30400920.05o", "formats/rinex/30400920.05n", None),
    ],
)
def test_open_sky_with_and_without_a_base(shared, rover, base, navigation, place):
    sky, errors = sky_from(shared / navigation), []
    rovers, bases = (rinex.read_observations(shared / name, base=True) for name in (rover, base))
    for _, epoch, station in zip(range(100), rovers, bases, strict=False):
        true = geodetic_to_ecef(*np.radians(place[:2]), place[2]) if place else epoch.station_position_e
        alone, aided = single_point(sky, epoch), single_point(sky, epoch, station)
        assert aided.fix_type == FixType.DGNSS
        errors.append([math.dist(fix.position_e, true) for fix in (alone, aided)])
    assert (np.median(errors, axis=0) < [2.5, 0.8]).all()
