"""Observations from RXM-RAWX and from RTCM, in frames built here."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.receiver_frames import (
    NOW,
    STATION,
    WEEK_START,
    decode,
    milliseconds,
    msm,
    only,
    pack,
    pvt,
    rawx,
    rtcm,
    rtcm_ephemeris,
    station,
    ubx,
)

from gnss_ins_fusion.formats.receiver.decoder import Decoder
from gnss_ins_fusion.formats.receiver.files import ReceiverFile
from gnss_ins_fusion.gnss.observations import Observations
from gnss_ins_fusion.gnss.signals import SPEED_OF_LIGHT, satellite_name, signal_name


def names(epoch):
    return [f"{satellite_name(row['satellite'])} {signal_name(row['code'])}" for row in epoch.signals]


def test_rawx():
    rows = [{}, {"gnssId": 6, "sigId": 2, "freqId": 0}, {"gnssId": 3, "svId": 30, "sigId": 7}]
    rows += [{"gnssId": 1, "svId": 137}, {"gnssId": 5, "svId": 2, "sigId": 5}]
    unknown = [{"gnssId": 6, "svId": 255}, {"gnssId": 4}, {"sigId": 99}]
    (epoch,), _ = decode(rawx(NOW + 0.006, rows + unknown))
    assert epoch.time == epoch.receiver_time == NOW + 0.006
    assert names(epoch) == ["G05 1C", "R05 2C", "C30 5P", "S37 1C", "J02 2L"]
    assert_allclose(epoch.signals["frequency"] / 1e6, [1575.42, 1242.9375, 1176.45, 1575.42, 1227.6])
    assert epoch.signals[0].tolist()[3:] == (2.1e7, 1.1e8, -1500, 44, False, False)


def test_version_0_of_rawx_has_no_signal_id():
    (epoch,), _ = decode(rawx(rows=[{"sigId": 3}, {"gnssId": 3, "svId": 9, "sigId": 99}], version=0))
    assert names(epoch) == ["G05 1C", "C09 2I"]


def test_what_rawx_flags_as_invalid_is_not_measured():
    (epoch,), _ = decode(rawx(rows=[{"prValid": 0}, {"cpValid": 0, "svId": 6}, {"halfCyc": 0, "svId": 7}]))
    assert np.isnan(epoch.signals["pseudorange"]).tolist() == [True, False, False]
    assert np.isnan(epoch.signals["phase"]).tolist() == [False, True, False]
    assert epoch.signals["half_cycle"].tolist() == [False, False, True]


def test_slips_in_rawx():
    history = [
        (0, {"locktime": 5000}, False),
        (1, {"locktime": 6000}, False),
        (2, {"locktime": 500}, True),
        (3, {"locktime": 1500, "subHalfCyc": 1}, True),
        (4, {"locktime": 0, "cpValid": 0}, False),
        (9, {"locktime": 4000, "subHalfCyc": 1}, True),  # the slip came while there was no phase
        (99, {"locktime": 64500, "subHalfCyc": 1}, False),
    ]
    epochs, _ = decode(*(rawx(NOW + second, [row]) for second, row, _ in history))
    assert [epoch.signals["lost_lock"][0] for epoch in epochs] == [lost for *_, lost in history]


@pytest.mark.parametrize("level", [4, 5, 6, 7])
def test_each_level_of_msm(level):
    (epoch,), _ = decode(msm(1070 + level), time=NOW + 200000)
    (signal,) = epoch.signals
    assert (epoch.time, names(epoch), signal["cn0"]) == (NOW, ["G05 1C"], 44)
    assert signal["pseudorange"] == pytest.approx((70.5 + 2**-12) * SPEED_OF_LIGHT / 1000, abs=1e-6)
    assert signal["phase"] == pytest.approx((70.5 - 2**-11) * 1575420, abs=1e-6)
    assert_allclose(signal["doppler"], -100.25 * 1575.42e6 / SPEED_OF_LIGHT if level % 2 else np.nan)


@pytest.mark.parametrize("number", [1074, 1077])
def test_missing_ranges_and_slips_in_msm(number):
    assert np.isnan(decode(msm(number, fine_range=-1), time=NOW)[0][0].signals["pseudorange"]).all()
    epochs, _ = decode(
        *(msm(number, NOW + k, lock=lock) for k, lock in enumerate([0.8, 0.8, 0.5, 0.6])), time=NOW
    )
    assert [epoch.signals["lost_lock"][0] for epoch in epochs] == [False, False, True, False]


@pytest.mark.parametrize("time", [NOW, WEEK_START - 1, WEEK_START, WEEK_START + 10, WEEK_START + 75618])
def test_the_time_scales_of_all_systems_join_into_one_epoch(time):
    decoder = Decoder(time - 5000)
    assert not decoder.feed(b"".join(msm(n, time, more=1) for n in (1087, 1127, 1077, 1074, 1097, 1107)))
    (epoch,) = decoder.feed(msm(1117, time))
    assert epoch.time == time
    assert names(epoch) == ["R05 1C", "C05 2I", "G05 1C", "E05 1C", "S24 1C", "J05 1C"]


def test_an_epoch_whose_last_message_is_lost_ends_with_the_next():
    epochs, _ = decode(msm(1077, more=1), msm(1077, NOW + 1, more=1), msm(1097, NOW + 1), time=NOW)
    assert [(epoch.time - NOW, len(epoch.signals)) for epoch in epochs] == [(0, 1), (1, 2)]


def test_a_station_that_marks_every_message_as_the_last():
    epochs, _ = decode(*(msm(number, NOW + k) for k in range(3) for number in (1077, 1097, 1127)), time=NOW)
    assert [(epoch.time - NOW, len(epoch.signals)) for epoch in epochs] == [(0, 1), (1, 3), (2, 3)]


def test_msm4_takes_the_glonass_channel_from_the_ephemeris():
    ephemeris = rtcm_ephemeris(np.random.default_rng(0), 1020)
    before, after = only(Observations, decode(msm(1084), ephemeris, msm(1084, NOW + 1), time=NOW)[0])
    assert np.isnan(before.signals["frequency"][0]) and np.isnan(before.signals["phase"][0])
    assert after.signals["frequency"][0] == 1602e6 - 3 * 562500


@pytest.mark.parametrize("number", [1005, 1006])
def test_a_base_gives_only_observations_that_have_its_position(number):
    frames = pvt(), msm(1077), station(number), msm(1077, NOW + 1), msm(1077, NOW + 2, identity=8)
    (epoch,), counters = decode(*frames, base=True)
    assert (epoch.time, counters.unplaced) == (NOW + 1, 2)
    assert_allclose(epoch.station_position_e, STATION, rtol=0, atol=1e-6)


def test_a_base_that_sends_rawx_and_msm_gives_each_epoch_once():
    (epoch,), _ = decode(station(), rawx(), msm(1077), base=True)
    assert_allclose(epoch.station_position_e, STATION)


@pytest.mark.parametrize(
    ("frames", "of_base"),
    [
        ((station(), msm(1077)), [False]),
        ((pvt(), msm(1077)), [False]),
        ((pvt(), station(), msm(1077)), [True]),
        ((rawx(), station(), msm(1077)), [False, True]),
        ((rawx(), msm(1077)), [False]),
    ],
)
def test_corrections_in_a_rovers_log_are_not_taken_for_its_own(frames, of_base):
    epochs = only(Observations, decode(*frames, time=NOW)[0])
    assert [epoch.station_position_e is not None for epoch in epochs] == of_base


def test_one_stream_can_date_another():
    rover, base = Decoder(), Decoder(base=True)
    assert not base.feed(station() + msm(1077))
    assert base.counters.undated == 1
    rover.feed(pvt())
    base.time = rover.time
    assert base.feed(msm(1077))[0].time == NOW


def legacy(number, time=NOW, more=0, phase=2000, lock=127):
    """Satellite 5 at 70 ms and 2 km, its phase 1 m more, 44 dB-Hz; on L2 1 m less and no phase."""
    if number < 1009:
        fields = [(milliseconds(time), 30), (more, 1), (1, 5), (0, 4), (5, 6), (0, 1), (100000, 24)]
    else:
        stamp = milliseconds(time - 18 + 10800) % 86400000
        fields = [(stamp, 27), (more, 1), (1, 5), (0, 4), (5, 6), (0, 1), (4, 5), (100000, 25)]
    fields += [(phase, 20), (lock, 7), (70, 8) if number < 1009 else (35, 7), (176, 8)]
    fields += [(0, 2), (-50, 14), (-(2**19), 20), (0, 7), (0, 8)] * (number in (1004, 1012))
    return rtcm(pack((number, 12), (7, 12), *fields))


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [((1004, 1012), ["G05 1C", "G05 2X", "R05 1C", "R05 2C"]), ((1002, 1010), ["G05 1C", "R05 1C"])],
)
def test_the_older_messages_of_gps_and_glonass(numbers, expected):
    (epoch,), _ = decode(legacy(numbers[0], more=1), legacy(numbers[1]), time=NOW - 999)
    assert (epoch.time, names(epoch)) == (NOW, expected)
    distance, on_l1 = 0.07 * SPEED_OF_LIGHT + 2000, np.array(["1C" in name for name in expected])
    assert_allclose(epoch.signals["pseudorange"], distance - ~on_l1, rtol=0, atol=1e-6)
    cycles = (distance + 1) * np.array([1575.42e6, 1602e6 - 3 * 562500]) / SPEED_OF_LIGHT
    assert_allclose(epoch.signals["phase"][on_l1], cycles, rtol=0, atol=1e-6)
    assert np.isnan(epoch.signals["phase"][~on_l1]).all() and (epoch.signals["cn0"][on_l1] == 44).all()


def test_an_older_phase_rolls_over_without_a_slip():
    steps = [(285000, 100), (285000 - 570881, 100), (285000 - 570881, 3)]  # 1500 cycles are 285.44 m
    epochs, _ = decode(*(legacy(1002, NOW + k, 0, *step) for k, step in enumerate(steps)), time=NOW)
    assert np.ptp([epoch.signals["phase"][0] for epoch in epochs]) < 0.01
    assert [epoch.signals["lost_lock"][0] for epoch in epochs] == [False, False, True]


def test_msm_goes_before_the_older_message():
    frames = [frame for k in range(3) for frame in (legacy(1004, NOW + k, 1), msm(1077, NOW + k))]
    epochs, _ = decode(*frames, time=NOW)
    assert [names(epoch) for epoch in epochs[1:]] == [["G05 1C"]] * 2
    assert np.isfinite(epochs[1].signals["doppler"]).all()


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (msm(1073), "RTCM 1073 is not read.* use MSM4"),
        (ubx(b"\x01\x02", bytes(28)), "NAV-POSLLH is not read; record"),
    ],
    ids=["rtcm", "ubx"],
)
def test_a_log_of_messages_that_are_not_read_names_them(tmp_path, frame, words):
    (tmp_path / "log").write_bytes(frame)
    with pytest.warns(UserWarning, match=words):
        assert list(ReceiverFile(tmp_path / "log", NOW)) == []
