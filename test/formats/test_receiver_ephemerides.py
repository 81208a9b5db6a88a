"""Ephemerides and ionosphere coefficients, from navigation messages of random bits and from recordings."""

import dataclasses
import shutil
import struct

import numpy as np
import pytest
from support import receiver_frames as build
from support.receiver_frames import NOW, WEEK_NUMBER, WEEK_START, convbin, decode, only, rawx, sfrbx, ubx

from gnss_ins_fusion.formats.receiver.files import ReceiverFile
from gnss_ins_fusion.formats.receiver.framing import Framer
from gnss_ins_fusion.formats.rinex import read_navigation
from gnss_ins_fusion.gnss.ephemeris import Ephemeris, KeplerEphemeris, Klobuchar, Message, nearest_time
from gnss_ins_fusion.gnss.signals import System, satellite_name
from gnss_ins_fusion.gps_time import WEEK

MESSAGES = {
    "G05": build.lnav,
    "J05": lambda rng: build.lnav(rng, gnss=5),
    "E05": build.inav,
    "E05 F/NAV": build.fnav,
    "C21": build.d1,
    "C03": build.d2,
    "R05": build.glonass_strings,
}


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def ephemerides(*frames, time=NOW):
    return only(Ephemeris, decode(*frames, time=time)[0])


def differences(ours, theirs, ignored):
    """The names of the fields that differ by more than RINEX's twelve digits allow."""
    names = []
    for name, value in dataclasses.asdict(theirs).items():
        if name.endswith("_time"):  # RTKLIB takes the thousands of weeks from the computer's clock
            equal = getattr(ours, name) == nearest_time(value, getattr(ours, name), 1024 * WEEK)
        else:
            equal = getattr(ours, name) == pytest.approx(value, rel=1e-11, abs=0)
        names += [name] * (not equal and name not in ignored)
    return names


@pytest.fixture
def compare_with_convbin(need, tmp_path):
    """Checks that we give every ephemeris that RTKLIB gives, and returns their satellites."""
    need(shutil.which("convbin"), "RTKLIB's convbin")

    def compare(data, kind, time):
        (tmp_path / "log").write_bytes(data)
        ours = only(Ephemeris, ReceiverFile(tmp_path / "log", time))
        theirs = only(Ephemeris, read_navigation(convbin(tmp_path / "log", kind, tmp_path, time)[1]))
        for expected in theirs:
            ignored = {"sent_time", "validity"}
            if expected.satellite // 100 == System.GLONASS:
                ignored = {"accuracy", "group_delay"}  # RINEX 3.04 has no place for them
            found = [differences(e, expected, ignored) for e in ours if e.satellite == expected.satellite]
            assert [] in found, (satellite_name(expected.satellite), found)
        return sorted(satellite_name(expected.satellite) for expected in theirs)

    return compare


@pytest.mark.parametrize("seed", range(4))
def test_random_subframes_agree_with_rtklib(compare_with_convbin, seed):
    rng = np.random.default_rng(seed)
    names = sorted(MESSAGES.keys() - {"E05 F/NAV"})
    frames = [rawx(), *(frame for name in names for frame in MESSAGES[name](rng))]
    assert compare_with_convbin(b"".join(frames), "ubx", NOW) == names


@pytest.mark.parametrize("seed", range(4))
def test_random_rtcm_ephemerides_agree_with_rtklib(compare_with_convbin, seed):
    rng = np.random.default_rng(seed)
    frames = [build.rtcm_ephemeris(rng, number) for number in (1019, 1020, 1042, 1044, 1045, 1046)]
    names = compare_with_convbin(build.msm(1077) + b"".join(frames), "rtcm3", NOW)
    assert names == ["C05", "E05", "E05", "G05", "J05", "R05"]


def for_rtklib(path):
    """RTKLIB 2.4.3 wants the ninth word of I/NAV that older receivers sent, and knows no newer messages."""
    known = {(0, 0), (2, 1), (2, 5), (3, 0), (3, 2), (3, 4), (5, 0), (6, 0), (6, 2)}
    for _, frame in Framer().feed(path.read_bytes()):
        if frame[2:4] == b"\x02\x15":
            yield frame
        elif frame[2:4] == b"\x02\x13" and (frame[6], frame[8]) in known:
            padded = frame[6:10] + b"\x09" + frame[11:-2] + bytes(4)
            yield ubx(frame[2:4], padded) if frame[6] == 2 else frame


@pytest.mark.parametrize(
    ("name", "systems", "at_least"),
    [("formats/ubx/f9p-walk.ubx", "CEGJR", 24), ("drives/walk/gnss.ubx", "CEG", 15)],
)
def test_recorded_subframes_agree_with_rtklib(shared, compare_with_convbin, name, systems, at_least):
    names = compare_with_convbin(b"".join(for_rtklib(shared / name)), "ubx", NOW)
    assert {name[0] for name in names} == set(systems)
    assert len(names) >= at_least


@pytest.mark.parametrize(
    ("name", "time", "count"),
    [("mixed-ubx-nmea-rtcm.bin", 2361 * WEEK + 515000, 80), ("msm7-2012.rtcm3", 1710 * WEEK, 31)],
)
def test_recorded_rtcm_ephemerides_agree_with_rtklib(shared, compare_with_convbin, name, time, count):
    frames = [frame.data for frame in Framer().feed((shared / "formats/rtcm" / name).read_bytes())]
    wanted = [frame for frame in frames if frame[0] == 0xD3 and frame[3] << 4 | frame[4] >> 4 < 1070]
    assert len(compare_with_convbin(build.msm(1077, time) + b"".join(wanted), "rtcm3", time)) == count


@pytest.mark.parametrize("name", MESSAGES)
def test_pages_may_come_in_any_order_and_a_repeat_is_not_news(name, rng):
    frames = MESSAGES[name](rng)
    (ephemeris,) = ephemerides(*frames, *frames)
    assert satellite_name(ephemeris.satellite) == name[:3]
    assert abs(ephemeris.sent_time - NOW) < 30
    assert ephemerides(*reversed(frames)) == [ephemeris]


@pytest.mark.parametrize("name", MESSAGES)
def test_a_wrong_bit_is_caught_by_the_satellites_own_check(name, rng):
    first, *others = MESSAGES[name](rng)
    words = struct.unpack(f"<{first[10]}I", first[14:-2])
    for bit in set(range(30)) - ({9} if name[0] in "GJ" else set()):  # only the receiver can check that one
        wrong = sfrbx(first[6], first[7], (words[0], words[1] ^ 1 << bit, *words[2:]), first[8], first[9])
        items, counters = decode(wrong, *others, time=NOW)
        assert (only(Ephemeris, items), counters.bad_frames) == ([], 1)


@pytest.mark.parametrize(
    ("message", "change"),
    [
        (build.lnav, {"issue": 78}),
        (build.inav, {"issue": 78}),
        (build.fnav, {"issue": 78}),
        (build.d1, {"second": 180030}),
        (build.d2, {"second": 180030}),
        (build.glonass_strings, {"frame": 2}),
    ],
)
def test_pages_of_different_issues_are_never_joined(message, change, rng):
    def orbits(*frames):
        """Word 5 of I/NAV has no issue of data, and serves both."""
        blank = dict.fromkeys(("group_delay", "second_group_delay"), 0) if message is build.inav else {}
        return {dataclasses.replace(ephemeris, **blank) for ephemeris in ephemerides(*frames)}

    old, new = message(rng), message(rng, **change)
    assert orbits(*old, *new) == orbits(*old) | orbits(*new)
    assert len(orbits(*old, *new)) == 2
    assert not ephemerides(*old[:2], *new[2:])


@pytest.mark.parametrize(("message", "later"), [(build.lnav, 3600), (build.glonass_strings, 30)])
def test_old_pages_expire(message, later, rng):
    first, *others = message(rng)
    assert not ephemerides(first, rawx(NOW + later), *others)


@pytest.mark.parametrize(
    ("message", "sent", "health"),
    [
        (build.lnav, 63, 63),
        (build.inav, 0b010001, 0b010000001),
        (build.fnav, 3, 48),
        (build.glonass_strings, 1, 1),
    ],
)
def test_a_change_of_health_is_news(message, sent, health):
    healthy, failed = (message(np.random.default_rng(0), health=bits) for bits in (0, sent))
    assert [ephemeris.health for ephemeris in ephemerides(*healthy, *failed)] == [0, health]


@pytest.mark.parametrize(
    ("sent", "orbit"),
    [
        (WEEK_START - 60, WEEK_START),
        (WEEK_START + 30, WEEK_START - 16),
        (2048 * WEEK - 60, 2048 * WEEK + 7200),
    ],
)
def test_the_end_of_a_week_and_of_1024_weeks(sent, orbit, rng):
    (ephemeris,) = ephemerides(*build.lnav(rng, time=sent, orbit_time=orbit), time=sent + 300 * WEEK)
    assert (ephemeris.sent_time, ephemeris.orbit_time, ephemeris.clock_time) == (sent + 6, orbit, orbit)


@pytest.mark.parametrize("number", [1019, 1044, 1046])
def test_a_stale_rtcm_ephemeris_keeps_its_date(number, rng):
    assert ephemerides(build.rtcm_ephemeris(rng, number, WEEK_NUMBER - 1))[0].orbit_time == NOW - WEEK


def test_a_full_week_in_an_ephemeris_dates_the_stream(rng):
    items, _ = decode(build.rtcm_ephemeris(rng, 1046), build.msm(1077, NOW + 600))
    assert (items[0].message, items[1].time) == (Message.INAV, NOW + 600)


def test_subframes_wait_for_the_date(rng):
    frames = build.lnav(rng)
    items, counters = decode(*frames, rawx(), frames[0])
    assert (len(only(KeplerEphemeris, items)), counters.undated) == (1, 1)


def test_ionosphere_coefficients(rng):
    expected = (3 * 2**-30, -(2**-27), 2 * 2**-24, -2 * 2**-24, 50 * 2**11, -3 * 2**14, 4 * 2**16, -4 * 2**16)
    bits = int.from_bytes(struct.pack("8b", 3, -1, 2, -2, 50, -3, 4, -4), "big")
    gps = build.lnav_subframe(rng, 0, NOW, 4, (50, 6, 56), (56, 64, bits))
    almanac = build.lnav_subframe(rng, 0, NOW, 4, (50, 6, 25))
    qzss = build.lnav_subframe(rng, 5, NOW, 5, (50, 6, 56), (56, 64, bits))
    beidou = build.d2(
        rng, ionosphere=[(46, 6, bits >> 58), (60, 22, bits >> 36), (90, 22, bits >> 14), (120, 14, bits)]
    )
    models = only(Klobuchar, decode(gps, almanac, qzss, *beidou, time=NOW)[0])
    assert [model.system for model in models] == [System.GPS, System.QZSS, System.BEIDOU]
    assert all(dataclasses.astuple(model)[2:] == expected for model in models)
