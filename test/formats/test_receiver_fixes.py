"""Fixes, headings and time pulses from UBX and NMEA."""

import datetime as dt
import math
import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.receiver_frames import (
    NOW,
    WEEK_NUMBER,
    WEEK_START,
    decode,
    gga,
    gst,
    hpposllh,
    message,
    milliseconds,
    only,
    pvt,
    rmc,
    sentence,
    ubx,
)

from gnss_ins_fusion import gps_time
from gnss_ins_fusion.earth import enu_axes, geodetic_to_ecef
from gnss_ins_fusion.formats.receiver.decoder import Decoder
from gnss_ins_fusion.formats.receiver.ubx import TimePulse
from gnss_ins_fusion.measurements import FixType, Heading

ROTATION_NE = np.array(enu_axes(*np.radians([22.5, -114.25])))
PLACE = geodetic_to_ecef(*np.radians([22.5, -114.25]), 6.5)
PRECISE_PLACE = geodetic_to_ecef(*np.radians([22.50000004, -114.25000003]), 6.5007)
WHERE = "2230.00000,N,11415.00000,W"
TEN_KNOTS = 18520 / 3600


def sigmas(covariance_e):
    return np.sqrt(np.diag(ROTATION_NE @ covariance_e @ ROTATION_NE.T))


def vtg(time):
    return sentence("GPVTG,180.0,T,,M,10.0,N,18.5,K")


def gll(time):
    return sentence(f"GNGLL,{WHERE},{rmc(time).decode().split(',')[1]},A,D")


def test_pvt():
    (fix,), _ = decode(pvt())
    assert (fix.time, fix.satellites, fix.fix_type) == (NOW, 17, FixType.SINGLE)
    assert_allclose(fix.position_e, PLACE, rtol=0, atol=1e-6)
    assert_allclose(sigmas(fix.position_covariance_e), [1, 1, 3], atol=1e-3)
    assert_allclose(ROTATION_NE @ fix.velocity_e, [-2, 1, -0.5])
    assert_allclose(sigmas(fix.velocity_covariance_e), 0.1)


def test_the_shorter_pvt_of_ublox_7():
    assert len(decode(ubx(b"\x01\x07", pvt()[6:90]))[0]) == 1


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"diffSoln": 1}, [FixType.DGNSS]),
        ({"diffSoln": 1, "carrSoln": 1}, [FixType.FLOAT]),
        ({"diffSoln": 1, "carrSoln": 2}, [FixType.FIXED]),
        *(({name: 0}, []) for name in ("gnssFixOk", "validDate", "validTime", "fixType")),
        ({"fixType": 1}, []),
        ({"fixType": 4}, []),
        ({"fixType": 5}, []),
        ({"invalidLlh": 1}, []),
    ],
)
def test_the_fix_types_of_pvt(fields, expected):
    items, counters = decode(pvt(**fields))
    assert [fix.fix_type for fix in items] == expected
    assert counters.bad_frames == 0


def test_pvt_is_timed_below_the_millisecond():
    assert decode(pvt(nano=-400_000))[0][0].time == pytest.approx(NOW - 4e-4, abs=1e-6)


def test_pvt_in_the_seconds_when_utc_is_still_in_the_week_before():
    assert decode(pvt(WEEK_START + 5))[0][0].time == WEEK_START + 5


def test_a_receiver_with_outdated_leap_seconds_gives_gps_time_in_both_protocols():
    items, _ = decode(pvt(leap_seconds=16), gga(NOW + 2), rmc(NOW + 3), gga(NOW + 3))
    assert [fix.time for fix in items] == [NOW, NOW + 1]


@pytest.mark.parametrize("order", [(pvt, hpposllh), (hpposllh, pvt)])
def test_hpposllh_refines_the_pvt_of_its_epoch(order):
    items, _ = decode(*(build(NOW + k) for k in range(3) for build in order))
    assert len(items) == 3
    assert_allclose(items[-1].position_e, PRECISE_PLACE, rtol=0, atol=1e-6)
    assert_allclose(sigmas(items[-1].position_covariance_e), [0.01, 0.01, 0.02], atol=1e-4)


@pytest.mark.parametrize("other", [hpposllh(NOW - 1), hpposllh(invalid=1)])
def test_a_stale_or_invalid_hpposllh_is_not_used(other):
    assert_allclose(decode(other, pvt())[0][0].position_e, PLACE, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("order", "last_needed"),
    [
        ((pvt, rmc, gga, gst), pvt),
        ((rmc, gga, pvt), pvt),
        ((pvt, hpposllh, rmc, gga), hpposllh),
        ((rmc, vtg, gga), gga),
        ((gga, rmc, vtg), rmc),
        ((rmc, gga, gst), gst),
        ((gga, vtg), vtg),
        ((gga,), gga),
        ((rmc, vtg, gga, gll), gga),
    ],
)
def test_each_epoch_gives_one_fix_as_soon_as_it_can(order, last_needed):
    decoder = Decoder(NOW)
    times = NOW + 0.25 * np.arange(6)
    given = [
        (build, time, fix.time) for time in times for build in order for fix in decoder.feed(build(time))
    ]
    assert [stamp for *_, stamp in given] == list(times)
    assert given[1:] == [(last_needed, time, time) for time in times[1:]]
    assert not decoder.flush()


def test_a_lost_pvt_is_made_up_for_by_the_sentences():
    frames = [build(NOW + k) for k in range(5) for build in (pvt, rmc, gga) if (k, build) != (2, pvt)]
    assert [(fix.time - NOW, fix.satellites) for fix in decode(*frames)[0]] == [
        (0, 17), (1, 17), (2, 12), (3, 17), (4, 17),
    ]  # fmt: skip


def test_sentences_that_lag_an_epoch_do_not_repeat_a_fix():
    items, _ = decode(pvt(), pvt(NOW + 1), gga(), pvt(NOW + 2), gga(NOW + 1), gga(NOW + 2))
    assert [fix.time - NOW for fix in items] == [0, 1, 2]


def test_a_slower_gst_serves_the_epochs_between_without_delaying_them():
    decoder = Decoder(NOW)
    for step in range(20):
        time = NOW + step / 4
        fixes = decoder.feed(gga(time) + gst(time) * (step % 4 == 0))
        if step > 3:
            assert [fix.time for fix in fixes] == [time]
            assert_allclose(sigmas(fixes[0].position_covariance_e), [3, 2, 4])
    assert decoder.feed(gga(NOW + 5, quality=4))[0].position_covariance_e is None


def test_gga_rmc_and_gst():
    (fix,), _ = decode(gga(quality=5), rmc(), gst())
    assert (fix.time, fix.satellites, fix.fix_type) == (NOW, 12, FixType.FLOAT)
    assert_allclose(fix.position_e, PLACE, rtol=0, atol=1e-6)  # 8.1 m above a geoid at -1.6 m
    assert_allclose(sigmas(fix.position_covariance_e), [3, 2, 4])
    assert_allclose(ROTATION_NE @ fix.velocity_e, [TEN_KNOTS, 0, 0], atol=1e-9)
    east, _, up = sigmas(fix.velocity_covariance_e)
    assert up > 4 * east


def test_vtg_gives_the_velocity_where_there_is_no_rmc():
    (fix,), _ = decode(gga(), vtg(NOW), time=NOW + 40000)
    assert fix.time == NOW
    assert_allclose(ROTATION_NE @ fix.velocity_e, [0, -TEN_KNOTS, 0], atol=1e-9)


def test_rmc_alone_gives_a_place_and_claims_no_height():
    (fix,), _ = decode(rmc())
    assert_allclose(ROTATION_NE @ (fix.position_e - PLACE), [0, 0, -6.5], atol=1e-6)
    assert_allclose(sigmas(fix.position_covariance_e), [3, 3, 1e4])
    assert_allclose(ROTATION_NE @ fix.velocity_e, [TEN_KNOTS, 0, 0], atol=1e-9)


def test_a_speed_without_course_counts_only_when_slow():
    assert not decode(gga(), rmc(motion="0.02,"))[0][0].velocity_e.any()
    assert decode(gga(), rmc(motion="20.0,"))[0][0].velocity_e is None


@pytest.mark.parametrize(
    "frame",
    [
        gga(quality=0),
        gga(quality=6),
        rmc(mode="E"),
        sentence("GPGGA,,,,,,0,00,99.99,,,,,,"),
        sentence("PGRMC,A"),
    ],
)
def test_sentences_without_a_measurement_give_nothing_and_are_not_bad(frame):
    items, counters = decode(frame, time=NOW)
    assert (items, counters.frames, counters.bad_frames) == ([], 1, 0)


def test_the_date_moves_on_at_midnight():
    items, _ = decode(
        rmc("235959.00", "311224"), *map(gga, ["235959.00", "000000.00", "000001.00", "000020.00"])
    )
    midnight = gps_time.from_calendar(dt.datetime(2025, 1, 1)) + 18
    assert [fix.time - midnight for fix in items] == [-1, 0, 1, 20]


@pytest.mark.parametrize("dated", [1, 4])
def test_a_leap_second_is_one_more_second(dated):
    stamps = [
        ("235959.00", "311216"),
        ("235960.00", "311216"),
        ("000000.00", "010117"),
        ("000001.00", "010117"),
    ]
    items, _ = decode(*(gga(time) + rmc(time, date) * (k < dated) for k, (time, date) in enumerate(stamps)))
    assert [fix.time - gps_time.from_calendar(dt.datetime(2017, 1, 1)) for fix in items] == [16, 17, 18, 19]


def test_gga_is_dated_by_zda_or_else_counted():
    assert decode(gga(), sentence("GNZDA,015942.00,16,09,2025,00,00"))[0][0].time == NOW
    items, counters = decode(gga(), gga(NOW + 1))
    assert (items, counters.undated) == ([], 2)


def test_hdt_takes_the_time_of_its_epoch():
    items, _ = decode(rmc(), gga(), sentence("GPHDT,270.0,T"), sentence("GPHDT,,T"))
    assert only(Heading, items) == [Heading(NOW, math.radians(270))]


@pytest.mark.parametrize(
    ("texts", "fix_type"),
    [
        (
            [f"GNGNS,015942.00,{WHERE},ARN,12,0.9,8.1,-1.6,,,V", "GPGNS,015942.00,,,,,,07,,,,1.0,0001,V"],
            "FIXED",
        ),
        ([f"PUBX,00,015942.00,{WHERE},6.5,D3,2.1,2.0,0.007,77.52,0.007,,0.92,1.19,0.77,12,0,0"], "DGNSS"),
        ([f"PTNL,GGK,015942.00,091625,{WHERE},2,12,1.7,EHT6.5,M"], "FLOAT"),
    ],
)
def test_other_sentences_with_a_position(texts, fix_type):
    (fix,), _ = decode(*map(sentence, texts), time=NOW)
    assert (fix.time, fix.fix_type.name, fix.satellites) == (NOW, fix_type, 12)
    assert_allclose(fix.position_e, PLACE, rtol=0, atol=1e-6)


def test_a_sentence_without_a_height_keeps_the_last_one():
    _, fix = decode(gga(), gll(NOW + 1), time=NOW)[0]
    assert_allclose(fix.position_e, PLACE, rtol=0, atol=1e-6)
    assert_allclose(sigmas(fix.position_covariance_e), [1.2, 1.2, 1e4])


def test_rmc_gives_no_place_while_gga_says_that_it_is_reckoned():
    assert decode(gga(quality=6), rmc(mode=""))[0] == []


def test_a_live_stream_of_gga_alone_takes_the_hosts_date():
    decoder = Decoder(today=lambda: NOW - 9000)
    fixes = [fix for step in range(8) for fix in decoder.feed(gga(NOW + step))]
    assert [fix.time - NOW for fix in fixes] == [3, 4, 5, 6, 7]


@pytest.mark.parametrize(
    ("text", "good", "bad", "sigma"),
    [
        ("GNTHS,270.0,{}", "A", "V", None),
        ("GNHPR,015942.00,270.0,1.5,0.0,{},27,0.00,0999", "4", "5", None),
        ("PASHR,015942.00,270.0,T,1.0,2.0,,0.1,0.2,0.5,{},1", "2", "0", 0.5),
        ("PASHR,HPR,015942.00,270.0,1.0,2.0,0.002,0.01,{},MMM,1.2,1.5", "0", "1", None),
        ("PQTMTAR,1,015942.000,{},,0.86,1.0,2.0,270.0,0.1,0.2,0.5,21", "4", "0", 0.5),
        ("PSAT,HPR,015942.00,270.0,1.0,2.0,{}", "N", "G", None),
        ("PSSN,HRP,015942.00,160925,270.0,1.0,2.0,0.5,0.1,0.2,14,{},2.1,E", "2", "1", 0.5),
        ("PTNL,AVR,015942.00,+270.0,Yaw,+1.0,Tilt,,,1.2,{},1.4,16", "3", "2", None),
    ],
)
def test_other_sentences_with_a_heading(text, good, bad, sigma):
    items, _ = decode(rmc(), sentence(text.format(good)), sentence("GPHDT,270.1,T"))
    assert only(Heading, items) == [Heading(NOW, math.radians(270), sigma and math.radians(sigma))]
    assert only(Heading, decode(rmc(), sentence(text.format(bad)))[0]) == []


MOVING_BASE = {"gnssFixOK": 1, "diffSoln": 1, "relPosValid": 1, "carrSoln": 2, "isMoving": 1}


def relposned(version, **changes):
    """1.005 m to the west, with a sigma of 0.01 rad."""
    fields = MOVING_BASE | {"relPosHeadingValid": version} | changes
    frame = message(
        "NAV-RELPOSNED", version=1, iTOW=milliseconds(NOW), relPosHeading=270.0, accHeading=0.573, **fields
    )
    if version == 0:
        start = struct.pack("<4xIiiibbbxIII", milliseconds(NOW), 0, -100, 0, 0, -50, 0, 100, 900, 900)
        return ubx(b"\x01\x3c", start + frame[-6:-2])
    return frame


@pytest.mark.parametrize("version", [0, 1])
def test_relposned_gives_a_heading_only_from_a_valid_moving_baseline(version):
    (heading,), _ = decode(relposned(version), time=NOW - 1000)
    assert heading.time == NOW
    assert heading.heading == pytest.approx(math.radians(270))
    assert heading.sigma == pytest.approx(0.01 if version else 0.01 / 1.005, rel=1e-3)
    faults = [{"isMoving": 0}, {"relPosValid": 0}, {"carrSoln": 1}, {"gnssFixOK": 0}, {"refObsMiss": 1}]
    for fault in faults + [{"relPosHeadingValid": 0}] * version:
        assert decode(relposned(version, **fault), time=NOW)[0] == []


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"qErr": -2000}, [TimePulse(NOW, -2000 * 1e-12)]),
        ({"timeBase": 1, "utc": 1, "qErrInvalid": 1, "timeRefGnss": 15}, [TimePulse(NOW + 18)]),
        ({"timeBase": 1}, []),
        ({"timeRefGnss": 2}, []),
        ({"TpNotLocked": 1}, []),
    ],
)
def test_time_pulse(fields, expected):
    assert decode(message("TIM-TP", towMS=milliseconds(NOW), week=WEEK_NUMBER, **fields))[0] == expected
