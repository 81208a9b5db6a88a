"""Logs of real receivers, against RTKLIB, pyubx2, pynmeagps and the places where they were taken."""

import gzip
import shutil
from collections import Counter
from dataclasses import asdict
from functools import cache

import numpy as np
import pynmeagps
import pytest
import pyubx2
from numpy.testing import assert_allclose, assert_array_equal
from support.receiver_frames import convbin, decode, only, rtcm_frame

from gnss_ins_fusion.earth import ecef_to_geodetic, geodetic_to_ecef
from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.receiver.files import ReceiverFile
from gnss_ins_fusion.formats.receiver.framing import Framer, Protocol
from gnss_ins_fusion.formats.receiver.ubx import RXM_RAWX, TimePulse
from gnss_ins_fusion.formats.rinex import read_observations
from gnss_ins_fusion.gnss.ephemeris import Broadcast, Ephemeris, KeplerEphemeris, Klobuchar, Message
from gnss_ins_fusion.gnss.observations import Observations
from gnss_ins_fusion.gnss.signals import System, system_of
from gnss_ins_fusion.gnss.sky import Sky
from gnss_ins_fusion.gps_time import WEEK, to_calendar
from gnss_ins_fusion.measurements import FixType, GnssFix, Heading

F9P = "formats/ubx/f9p-walk.ubx"
WALK = "drives/walk/gnss.ubx"
MIXED = "formats/rtcm/mixed-ubx-nmea-rtcm.bin"
UNDATED = "formats/rtcm/msm7-2012.rtcm3"

# Fixes, epochs, ephemerides, lost bytes, bad frames. Some logs start with gpsd's text or stop in a frame.
CONTENTS = {
    "formats/nmea/f9p-high-precision.nmea": (9, 0, 0, 0, 0),
    "formats/nmea/f9p.nmea": (29, 0, 0, 0, 0),
    "formats/rtcm/f9t-msm7.bin": (0, 26, 0, 89, 1),  # a timing receiver, which solves for no position
    MIXED: (30, 30, 80, 1, 0),
    UNDATED: (0, 257, 31, 302, 1),
    "formats/ubx/f9p-rtk.ubx": (10, 0, 0, 1, 0),
    F9P: (186, 186, 28, 0, 0),
    "formats/ubx/f9t.ubx.gz": (299, 299, 0, 644, 0),
    "formats/ubx/m8p-relposned.ubx": (59, 0, 0, 615, 1),
    "formats/ubx/m8t-rawx.ubx": (0, 39, 0, 314, 1),
    WALK: (536, 536, 30, 0, 1),  # one BeiDou subframe has its bits inverted
}


@pytest.fixture(scope="module")
def read(shared):
    @cache
    def items_and_counters(name):
        file = ReceiverFile(shared / name, 1710 * WEEK - 86400 if name == UNDATED else None)
        return list(file), file.counters

    return items_and_counters


def test_every_sample_is_listed(shared):
    samples = [path for kind in ("ubx", "nmea", "rtcm") for path in (shared / "formats" / kind).iterdir()]
    assert {str(path.relative_to(shared)) for path in samples} <= CONTENTS.keys()


@pytest.mark.parametrize("name", CONTENTS)
def test_what_each_log_holds(read, name):
    items, counters = read(name)
    counts = [len(only(kind, items)) for kind in (GnssFix, Observations, Ephemeris)]
    assert (*counts, counters.lost_bytes, counters.bad_frames) == CONTENTS[name]
    assert (counters.undated, counters.unplaced, only(Heading, items)) == (0, 0, [])
    for kind in (GnssFix, Observations):
        steps = np.diff([item.time for item in only(kind, items)])
        assert ((steps > 0.2) & (steps < 5)).all()


def assert_same_epochs(ours, theirs):
    """To RINEX's three decimals. Returns how many values of each kind they hold.

    RTKLIB names the signals of u-blox by band only, and leaves out phases that it finds too noisy.
    """
    compared = Counter()
    for epoch, expected in zip(ours, theirs, strict=True):
        assert epoch.time == pytest.approx(expected.time, abs=1e-6)
        rows = {(row[0], row[1] >> 8): index for index, row in enumerate(epoch.signals.tolist())}
        exact = {row[:2]: index for index, row in enumerate(epoch.signals.tolist())}
        wanted = [row[:2] for row in expected.signals.tolist()]
        assert {(satellite, code >> 8) for satellite, code in wanted} == rows.keys()
        signals = epoch.signals[[exact.get(key, rows[key[0], key[1] >> 8]) for key in wanted]]
        assert_array_equal(np.isnan(signals["pseudorange"]), np.isnan(expected.signals["pseudorange"]))
        for name in ("frequency", "pseudorange", "phase", "doppler", "cn0", "half_cycle"):
            present = np.isfinite(expected.signals["phase" if name == "half_cycle" else name])
            if name == "half_cycle":  # of SBAS, RTKLIB judges by the lock time
                present &= signals["satellite"] // 100 != System.SBAS
            assert (abs(1.0 * signals[name] - expected.signals[name])[present] < 1e-3).all(), name

            compared[name] += present.sum()
    return compared


def test_the_f9p_log_equals_its_rinex_conversion(shared, read):
    expected = read_observations(shared / "formats/rinex/f9p-walk.obs")
    compared = assert_same_epochs(only(Observations, read(F9P)[0]), expected)
    assert min(compared.values()) > 3000


@pytest.mark.parametrize("name", [MIXED, "formats/rtcm/f9t-msm7.bin", "formats/ubx/m8t-rawx.ubx", UNDATED])
def test_observations_agree_with_rtklib(shared, read, need, tmp_path, name):
    need(shutil.which("convbin"), "RTKLIB's convbin")
    protocol = Protocol.UBX if name.endswith("ubx") else Protocol.RTCM
    # RTKLIB loses good frames that follow other bytes, so it gets none.
    frames = [
        frame.data for frame in Framer().feed((shared / name).read_bytes()) if frame.protocol == protocol
    ]
    unread = "15"  # RTKLIB 2.4.3 does not know B1C and B2a
    if name == UNDATED:  # its BeiDou is stamped in GPS time, which makes RTKLIB drop all else
        frames, unread = map(without_beidou, frames), "267"
    (tmp_path / "log").write_bytes(b"".join(frames))

    ours = []
    for epoch in only(Observations, read(name)[0]):
        kept = [
            s // 100 != System.BEIDOU or chr(code >> 8) not in unread
            for s, code, *_ in epoch.signals.tolist()
        ]
        ours.append(Observations(epoch.time, epoch.time, epoch.signals[kept]))
    converted, _ = convbin(
        tmp_path / "log", "ubx" if protocol == Protocol.UBX else "rtcm3", tmp_path, ours[0].time
    )
    assert min(assert_same_epochs(ours, read_observations(converted)).values()) > 200


def test_the_older_rtcm_messages_agree_with_rtklib(shared, need, tmp_path):
    need(shutil.which("convbin"), "RTKLIB's convbin")
    path = shared / "users/legacy-rtcm-base/base.rtcm3"
    time = next(read_observations(path.with_name("rover.obs"))).time
    ours = only(Observations, ReceiverFile(path, time, base=True))
    compared = assert_same_epochs(ours, read_observations(convbin(path, "rtcm3", tmp_path, time)[0]))
    assert min(compared[name] for name in ("pseudorange", "phase", "cn0")) > 1000


def without_beidou(frame):
    number = int.from_bytes(frame[3:5], "big") >> 4
    if number == 1117:  # now the last of its epoch
        return rtcm_frame(frame[3:9] + bytes([frame[9] & ~2]) + frame[10:-3])
    return b"" if number == 1127 else frame


@pytest.mark.parametrize("name", [F9P, WALK, "formats/ubx/m8t-rawx.ubx", "formats/ubx/f9t.ubx.gz"])
def test_rawx_agrees_with_pyubx2(shared, name):
    with (gzip.open if name.endswith("gz") else open)(shared / name, "rb") as file:
        frames = [frame.data for frame in Framer().feed(file.read(100_000)) if frame.data[2:4] == RXM_RAWX]
    assert len(frames) >= 3
    for frame in frames[:3]:
        (epoch,), _ = decode(frame)
        message = pyubx2.UBXReader.parse(frame)

        def column(key, message=message):
            values = np.array([getattr(message, f"{key}_{n + 1:02d}") for n in range(message.numMeas)])
            return values[[getattr(message, f"svId_{n + 1:02d}") != 255 for n in range(message.numMeas)]]

        assert epoch.time == message.week * WEEK + message.rcvTow
        assert_array_equal(epoch.signals["satellite"] % 100, column("svId") % 100)
        assert_array_equal(epoch.signals["pseudorange"], np.where(column("prValid"), column("prMes"), np.nan))
        assert_allclose(epoch.signals["phase"], np.where(column("cpValid"), column("cpMes"), np.nan), 0, 0.5)
        assert_array_equal(epoch.signals["doppler"], column("doMes"))
        assert_array_equal(epoch.signals["cn0"], column("cno"))


@pytest.mark.parametrize("name", [name for name in CONTENTS if name.endswith("nmea")])
def test_gga_agrees_with_pynmeagps(shared, read, name):
    lines = [line for line in (shared / name).read_bytes().splitlines(True) if line[3:6] == b"GGA"]
    for fix, line in zip(read(name)[0], lines, strict=True):
        gga = pynmeagps.NMEAReader.parse(line)
        expected = geodetic_to_ecef(*np.radians([gga.lat, gga.lon]), gga.alt + gga.sep)
        assert_allclose(fix.position_e, expected, rtol=0, atol=1e-4)
        assert to_calendar(fix.time - 18).time() == gga.time


@pytest.mark.parametrize("name", [WALK, MIXED])
def test_the_sentences_alone_give_the_same_fixes_as_ubx(shared, read, name):
    frames = Framer().feed((shared / name).read_bytes())
    from_nmea, _ = decode(*(frame.data for frame in frames if frame.protocol == Protocol.NMEA))
    for fix, expected in zip(from_nmea, only(GnssFix, read(name)[0]), strict=True):
        assert (fix.time, fix.fix_type) == (pytest.approx(expected.time, abs=1e-3), expected.fix_type)
        assert_allclose(fix.position_e, expected.position_e, rtol=0, atol=0.1)
        assert_allclose(fix.velocity_e, expected.velocity_e, atol=0.6)


def test_rtk_fixes_and_time_pulses(read):
    assert {fix.fix_type for fix in read("formats/ubx/f9p-rtk.ubx")[0]} <= {FixType.FIXED, FixType.FLOAT}
    fixes, pulses = (only(kind, read(F9P)[0]) for kind in (GnssFix, TimePulse))
    assert [pulse.time for pulse in pulses] == [round(fix.time) + 1 for fix in fixes]


def test_rtcm_without_a_date_needs_one(shared):
    with pytest.raises(InputError, match="approximate time"):
        list(ReceiverFile(shared / UNDATED))


def test_a_log_read_as_a_base(shared):
    epochs = list(ReceiverFile(shared / "formats/rtcm/f9t-msm7.bin", base=True))
    assert len(epochs) == 26
    assert all(abs(ecef_to_geodetic(epoch.station_position_e)[2]) < 3000 for epoch in epochs)


def test_fnav_has_the_orbit_of_inav(read):
    """RTKLIB 2.4.3 reads no F/NAV from UBX."""
    galileo = [e for e in only(KeplerEphemeris, read(WALK)[0]) if system_of(e.satellite) == System.GALILEO]
    inav = {(e.satellite, e.issue_of_data): e for e in galileo if e.message == Message.INAV}
    pairs = [(e, inav.get((e.satellite, e.issue_of_data))) for e in galileo if e.message == Message.FNAV]
    pairs = [pair for pair in pairs if pair[1]]
    assert len(pairs) >= 5
    for fnav, other in pairs:
        own = {"message", "sent_time", "health", "clock_bias", "clock_drift", "second_group_delay"}
        assert all(value == getattr(other, name) for name, value in asdict(fnav).items() if name not in own)
        assert fnav.clock_bias == pytest.approx(other.clock_bias, abs=2e-9)
        assert fnav.clock_drift == pytest.approx(other.clock_drift, abs=2e-13)


@pytest.mark.parametrize(("name", "without"), [(WALK, Message.INAV), (WALK, Message.FNAV), (MIXED, None)])
def test_pseudoranges_fit_at_the_known_position(read, name, without):
    items, sky = read(name)[0], Sky()
    assert all(sky.add(item) for item in only(Broadcast, items) if getattr(item, "message", 0) != without)
    epoch = only(Observations, items)[-1]
    position_e = epoch.station_position_e if name == MIXED else only(GnssFix, items)[-1].position_e
    rows = sky.reduce(epoch, position_e)
    rows = rows[(rows["band"] == (0 if name == MIXED else 2)) | (rows["system"] != System.GALILEO)]
    assert len(set(rows["system"])) >= 3 and sum(rows["system"] == System.GALILEO) >= 5
    # A clock for each system and band. The walk's RTK track lies some 10 m from where its codes put it.
    group = 10 * rows["system"] + rows["band"]
    design = np.column_stack([rows["line_of_sight_e"], group[:, None] == np.unique(group)])
    fit = np.linalg.lstsq(design, rows["range_residual"], rcond=None)[0]
    assert np.linalg.norm(fit[:3]) < 15
    assert np.std(rows["range_residual"] - design @ fit) < 3


def test_recorded_ionosphere_coefficients_give_a_usual_delay(read):
    models = only(Klobuchar, read(F9P)[0] + read(WALK)[0])
    assert {model.system for model in models} == {System.QZSS, System.BEIDOU}
    assert all(5e-9 < model.alpha0 < 6e-8 and 7e4 < model.beta0 < 2e5 for model in models)
