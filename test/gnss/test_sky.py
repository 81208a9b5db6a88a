import dataclasses
import math
import tracemalloc

import numpy as np
import pytest
from support.sky_scene import NOON, PLACE, altered, constellation, glonass, kepler, observe, sky_of

from gnss_ins_fusion.gnss.ephemeris import Klobuchar, Message
from gnss_ins_fusion.gnss.observations import SIGNAL, Observations
from gnss_ins_fusion.gnss.signals import System, signal_code
from gnss_ins_fusion.gnss.sky import Sky
from gnss_ins_fusion.gps_time import from_week

ALL = constellation()
EPOCH = observe(ALL)
STATION = PLACE + np.array([3000.0, 2000.0, -500.0])


@pytest.mark.parametrize(
    ("issued", "time"),
    [(NOON, NOON + 500), (from_week(2048, 0), from_week(2047, 604700))],
    ids=["noon", "rollover"],
)
def test_only_clock_and_motion_are_left(issued, time):
    ephemerides, velocity = constellation(issued), np.array([20.0, -10.0, 5.0])
    epoch = observe(ephemerides, time, velocity=velocity, clock=2e6, drift=-150.0)
    rows = sky_of(ephemerides).reduce(epoch, PLACE)
    assert len(rows) == len(epoch.signals)
    assert set(rows["system"]) == {0, 1, 2, 3, 4}
    np.testing.assert_allclose(rows["range_residual"], 2e6, rtol=0, atol=0.002)
    np.testing.assert_allclose(rows["rate_residual"], -150 - rows["line_of_sight_e"] @ velocity, atol=0.002)


def test_a_position_error_shows_along_the_line_of_sight():
    error = np.array([3.0, -4.0, 5.0])
    rows = sky_of(ALL).reduce(EPOCH, PLACE - error)
    np.testing.assert_allclose(rows["range_residual"], -rows["line_of_sight_e"] @ error, atol=0.02)


def test_one_row_for_a_band_whatever_the_order():
    first = EPOCH.signals[:1]
    worse = first.copy()
    worse["code"], worse["pseudorange"] = signal_code("1W"), first["pseudorange"] + 9
    for signals in ([first, worse], [worse, first]):
        (row,) = sky_of(ALL).reduce(altered(EPOCH, signals=np.concatenate(signals)), PLACE)
        assert abs(row["range_residual"]) < 0.01


def test_glonass_takes_its_channel_from_the_ephemeris():
    epoch = altered(EPOCH)
    epoch.signals["frequency"] = np.nan
    rows = sky_of(ALL).reduce(epoch, PLACE)
    assert np.abs(rows["rate_residual"][rows["system"] == System.GLONASS]).max() < 0.002


def test_broadcast_coefficients_replace_the_default():
    sky = sky_of(ALL)
    before = sky.reduce(EPOCH, PLACE)
    values = dict.fromkeys(("alpha1", "alpha2", "alpha3", "beta1", "beta2", "beta3"), 0.0)
    assert sky.add(Klobuchar(system=System.GPS, sent_time=math.nan, alpha0=4e-8, beta0=2e5, **values))
    after = sky.reduce(EPOCH, PLACE)
    assert (after["ionosphere"] > before["ionosphere"] + 1).all()
    np.testing.assert_allclose(
        after["range_residual"], before["ionosphere"] - after["ionosphere"], atol=0.002
    )


def test_the_last_sent_ephemeris_is_chosen_in_any_order():
    old, new = kepler(sent_time=NOON - 7200), kepler(time=NOON + 7200, sent_time=NOON + 30)
    for order in ([old, new], [new, old]):
        sky = sky_of(order)
        chosen = [sky.ephemeris(1, NOON + age) for age in (-8000, 0, 60, 14000, 15000)]
        assert chosen == [None, old, new, new, None]


def test_a_fault_overrides_an_older_ephemeris_until_it_is_lifted():
    sky = sky_of([kepler(), kepler(health=63, sent_time=NOON), kepler(sent_time=NOON + 600)])
    assert [sky.ephemeris(1, NOON + age) is not None for age in (-10, 10, 700)] == [True, False, True]


@pytest.mark.parametrize(
    ("ephemeris", "usable"),
    [
        (kepler(System.QZSS, health=1), True),
        (kepler(System.QZSS, health=16), True),
        (kepler(System.QZSS, health=32), False),
        (kepler(System.GALILEO, accuracy=-1.0), False),
        (glonass(health=1), False),
    ],
)
def test_health(ephemeris, usable):
    assert (sky_of([ephemeris]).ephemeris(ephemeris.satellite, NOON) is not None) == usable


def test_galileo_keeps_to_one_message():
    inav, fnav = kepler(System.GALILEO), kepler(System.GALILEO, message=Message.FNAV, sent_time=NOON)
    assert sky_of([inav, fnav]).ephemeris(inav.satellite, NOON + 5) is inav
    assert sky_of([fnav]).ephemeris(inav.satellite, NOON + 5) is fnav


@pytest.mark.parametrize("good", [kepler(), glonass()], ids=["kepler", "glonass"])
def test_nonsense_in_any_field_is_refused(good):
    for field in dataclasses.fields(good):
        for value in (math.nan, math.inf, -1e30):
            assert Sky().add(dataclasses.replace(good, **{field.name: value})) == (field.name == "sent_time")
    assert not any(
        Sky().add(dataclasses.replace(good, satellite=s)) for s in (0, -5, 301 + good.satellite + 200)
    )


def test_memory_is_bounded_and_keeps_the_present():
    sky, first = Sky(), kepler()
    sky.add(first)
    sky.reduce(EPOCH, PLACE)
    sizes = []
    tracemalloc.start()
    for step in range(1, 901):
        time = NOON + 7200 * step
        sky.add(dataclasses.replace(first, orbit_time=time, clock_time=time, sent_time=time))
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] < 1.2 * sizes[450]
    assert sky.ephemeris(1, NOON) is first


def test_random_signals_never_raise_nor_give_nan():
    sky, rng, seen = sky_of(ALL), np.random.default_rng(2), 0
    for _ in range(300):
        data = np.frombuffer(EPOCH.signals.tobytes(), np.uint8).copy()
        data[rng.integers(len(data), size=200)] = rng.integers(256, size=200)
        rows = sky.reduce(Observations(NOON, NOON, np.frombuffer(data.tobytes(), SIGNAL)), PLACE)
        assert np.isfinite(rows["range_residual"]).all()
        seen += len(rows)
    assert seen > 3000
    for time in (math.nan, math.inf, -1e300, 0.0):
        assert len(sky.reduce(altered(EPOCH, receiver_time=time), PLACE)) == 0
    assert len(sky.reduce(EPOCH, [math.nan] * 3)) == 0


def with_satellite_errors(epoch):
    epoch.signals["pseudorange"] += 4.0 * np.sin(epoch.signals["satellite"].astype(float))
    return epoch


def base_epoch(time, clock=0.0, ephemerides=ALL):
    epoch = with_satellite_errors(observe(ephemerides, time, STATION, clock=clock))
    return altered(epoch, station_position_e=STATION)


def test_a_base_station_takes_out_the_satellites_errors():
    rover, base = with_satellite_errors(altered(EPOCH)), base_epoch(NOON - 20, clock=-3e5)
    base = altered(base, signals=base.signals[2:])
    rows = sky_of(ALL).reduce(rover, PLACE, base)
    assert not rows["differential"][:2].any()
    assert rows["differential"].sum() >= len(rows) - 4
    rows = rows[rows["differential"]]
    for group in set(zip(rows["system"], rows["band"], strict=True)):
        residuals = rows["range_residual"][(rows["system"] == group[0]) & (rows["band"] == group[1])]
        assert np.ptp(residuals) < 0.005
        assert abs(residuals[0]) <= 4


def test_the_base_clock_is_steady_through_jumps_and_lost_satellites_and_in_replay():
    sky, gps, rover = sky_of(ALL), ALL[:30], with_satellite_errors(altered(EPOCH))
    bases = [base_epoch(NOON - 6 + step, 3e5 * (step > 2) + 90 * step, gps) for step in range(6)]
    bases = [altered(base, signals=base.signals[: 2 * (8, 8, 4, 3, 8, 5)[i]]) for i, base in enumerate(bases)]
    first = [sky.reduce(rover, PLACE, base)[0] for base in bases]
    assert all(row["differential"] for row in first)
    assert np.ptp([row["range_residual"] for row in first]) < 0.03
    assert sky.reduce(rover, PLACE, bases[2])[0] == first[2]


def test_an_old_distant_or_unplaced_base_is_ignored():
    sky, fresh = sky_of(ALL), base_epoch(NOON)
    far, unplaced = (altered(fresh, station_position_e=place) for place in (-STATION, None))
    for base in (base_epoch(NOON - 40), far, unplaced, altered(fresh, signals=fresh.signals[:0])):
        assert not sky.reduce(EPOCH, PLACE, base)["differential"].any()
