"""Framing, and what damaged or hostile streams do to the decoder."""

import codecs
import dataclasses
import gzip
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.receiver_frames import (
    NOW,
    decode,
    every_kind_of_frame,
    fingerprint,
    gga,
    msm,
    pvt,
    rawx,
    rmc,
    rtcm_frame,
    sentence,
    station,
    ubx,
)

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.receiver import files, framing
from gnss_ins_fusion.formats.receiver.decoder import Decoder
from gnss_ins_fusion.formats.receiver.files import ReceiverFile
from gnss_ins_fusion.formats.receiver.framing import Counters, Framer, ubx_frame

FRAMES = every_kind_of_frame()
STREAM = b"".join(FRAMES)
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)

headers = st.sampled_from(
    [b"\xb5", b"\xb5\x62", b"\xd3", b"\xd3\x00", b"\xd3\x03", b"$", b"$GNGGA,", b"*", b"\r\n"]
)
cut_frames = st.builds(
    lambda frame, end: frame[: end % (len(frame) - 2)], st.sampled_from(FRAMES), st.integers(0)
)
debris = st.one_of(headers, cut_frames, st.binary(max_size=12))


def frames_of(data):
    return [frame.data for frame in Framer().feed(data)]


def test_a_clean_mixed_stream_loses_nothing():
    items, counters = decode(STREAM)
    assert counters == Counters(frames=len(FRAMES))
    assert len({type(item) for item in items}) == 7
    assert frames_of(STREAM) == [frame.removesuffix(b"\r\n") for frame in FRAMES]


def test_frames_are_built_as_pyubx2_builds_them():
    assert ubx_frame(1, 7, pvt()[6:-2]) == pvt()


@pytest.mark.parametrize("frame", [pvt(), station(), gga().rstrip()], ids=["ubx", "rtcm", "nmea"])
def test_any_changed_byte_costs_that_frame_only(frame):
    for place in range(len(frame)):
        damaged = frame[:place] + bytes([frame[place] ^ 0x10]) + frame[place + 1 :]
        _, counters = decode(damaged, frame, time=NOW)
        assert (counters.frames, counters.lost_bytes) == (1, len(frame))
        assert counters.bad_frames >= (place > 4)


@pytest.mark.parametrize(
    "false_start", [b"\xb5\x62\x02\x15\xf0\x1f", b"\xb5\x62\x02\x15\xff\xff", b"\xd3\x03\xff"]
)
def test_a_false_length_does_not_hold_up_the_next_frame(false_start):
    decoder = Decoder()
    assert len(decoder.feed(false_start + pvt())) == 1
    assert decoder.counters == Counters(frames=1, lost_bytes=len(false_start), bad_frames=1)


def test_a_frame_that_interrupts_another_is_kept():
    assert frames_of(pvt()[:40] + station() + pvt()[40:] + rawx()) == [station(), rawx()]


@pytest.mark.parametrize("frame", [pvt(), station(), gga()], ids=["ubx", "rtcm", "nmea"])
def test_a_frame_cut_off_at_the_end_is_counted(frame):
    assert decode(frame[:20])[1] == Counters(lost_bytes=20, bad_frames=1)


@pytest.mark.parametrize("pattern", [b"\xd3\x03", b"\xb5\x62\x01\x07\x00\x20", b"$GNGGA", b"A", b"\xb5"])
def test_a_flood_of_headers_takes_bounded_memory_and_work(pattern, monkeypatch):
    checked = []
    is_intact = framing._is_intact
    monkeypatch.setattr(framing, "_is_intact", lambda frame: checked.append(1) or is_intact(frame))
    framer = Framer()
    for chunk in [b"$GNGGA"] + [pattern * 100] * 60:
        assert not framer.feed(chunk)
        assert len(framer._buffer) <= framing.MAX_UBX_PAYLOAD + 8 + len(chunk)
    assert len(checked) <= 6000  # each header once
    assert len(framer.feed(pvt())) == 1
    assert framer.counters.lost_bytes == 6 + 6000 * len(pattern)


@seeded
@given(st.lists(st.tuples(st.lists(debris, max_size=3), st.sampled_from(FRAMES)), max_size=8))
def test_every_whole_frame_survives_the_debris_around_it(pieces):
    found = iter(frames_of(b"".join(b"".join(junk) + frame for junk, frame in pieces)))
    assert all(frame.removesuffix(b"\r\n") in found for _, frame in pieces)


@seeded
@given(st.lists(debris | st.sampled_from(FRAMES), max_size=25), st.sampled_from([1, 2, 5, 64]))
def test_chunking_makes_no_difference(pieces, size):
    data = b"".join(pieces)
    whole, chunked = Decoder(NOW), Decoder(NOW)
    items = [item for start in range(0, len(data), size) for item in chunked.feed(data[start : start + size])]
    assert fingerprint(items) == fingerprint(whole.feed(data))
    assert chunked.counters == whole.counters
    assert fingerprint(chunked.flush()) == fingerprint(whole.flush())
    assert chunked.counters == whole.counters


def with_wrong_contents(frame, rng):
    """Changed, cut or lengthened, and then given a right checksum."""
    if frame[0] == ord("$"):
        fields = frame[1:-5].decode().split(",")
        odd = ["", "nan", "inf", "-1", "1e308", "9" * 30, "0", "235960.5", "x", "-.", "1_0", "310299"]
        fields[rng.randrange(1, len(fields))] = rng.choice(odd)
        return sentence(",".join(fields[: rng.choice([99, 99, rng.randrange(1, 15)])]))
    payload = bytearray(frame[6:-2] if frame[0] == 0xB5 else frame[3:-3])
    start, length = rng.randrange(len(payload)), rng.choice([1, 1, 2, 8])
    changed = rng.choice([rng.randbytes(length), b"\xff" * length, bytes(length)])
    payload[start : rng.choice([start + length] * 8 + [start, None])] = changed
    return ubx(frame[2:4], payload) if frame[0] == 0xB5 else rtcm_frame(bytes(payload))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_wrong_contents_under_a_right_checksum_never_raise_or_give_nan(seed):
    rng = random.Random(seed)
    decoder = Decoder(NOW if seed % 2 else None, base=seed == 3)
    for _ in range(25):
        for item in decoder.feed(b"".join(rng.choice([f, with_wrong_contents(f, rng)]) for f in FRAMES)):
            for field in dataclasses.fields(item):
                value = getattr(item, field.name)
                assert field.name == "signals" or value is None or np.isfinite(value).all(), item
    assert decoder.counters.bad_frames > 100
    assert decoder.counters.lost_bytes == 0
    assert decoder.feed(station() + rawx(NOW + 60))[-1].time == NOW + 60


def read(tmp_path, data, *arguments, **options):
    (tmp_path / "log").write_bytes(data)
    file = ReceiverFile(tmp_path / "log", *arguments, **options)
    return list(file), file.counters


def test_files_read_like_streams_whether_gzipped_or_not(tmp_path):
    data = STREAM + bytes(300_000) + pvt(NOW + 9)
    expected, counters = decode(data)
    for saved in (data, gzip.compress(data), gzip.compress(data[:999]) + gzip.compress(data[999:])):
        items, file_counters = read(tmp_path, saved)
        assert fingerprint(items) == fingerprint(expected)
        assert file_counters == counters


def test_a_cut_gzip_file_gives_what_it_has(tmp_path):
    with pytest.warns(UserWarning, match="cut off"):
        items, _ = read(tmp_path, gzip.compress(STREAM)[:-200])
    assert len(items) > 10


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\r\n", "\n").encode(),
        lambda text: text.replace("\r\n", "\r").encode().rstrip(),
    ],
)
def test_nmea_reads_however_it_was_saved(tmp_path, save):
    data = rmc() + gga() + rmc(NOW + 1) + gga(NOW + 1)
    items, counters = read(tmp_path, save(data.decode()))
    assert fingerprint(items) == fingerprint(decode(data)[0])
    assert counters == Counters(frames=4)


def test_a_file_is_dated_and_placed_from_its_first_epoch(tmp_path):
    data = msm(1077) + msm(1077, NOW + 1) + station() + pvt(NOW + 1)
    items, counters = read(tmp_path, data, NOW - 1e7, base=True)
    assert [item.time for item in items] == [NOW, NOW + 1]
    assert counters == Counters(frames=4)


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (b"", {}, "holds no UBX"),
        (b"time,lat,lon\n" * 50, {}, "holds no UBX"),
        (b"\x1f\x8bnot gzip at all", {}, "damaged"),
        (gga(), {}, "approximate time"),
        (msm(1077), {}, "approximate time"),
        (msm(1077), {"approximate_time": NOW, "base": True}, "1005"),
    ],
    ids=["empty", "text", "gzip", "gga", "msm", "base"],
)
def test_an_unusable_file_is_refused_with_its_cause(tmp_path, data, options, cause):
    with pytest.raises(InputError, match=f"log: .*{cause}"):
        read(tmp_path, data, **options)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="absent: No such file"):
        list(ReceiverFile(tmp_path / "absent"))


def test_endless_noise_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_MOST_NOISE", 1 << 20)
    with pytest.raises(InputError, match="frame in 1 MiB after byte 0"):
        read(tmp_path, gzip.compress(bytes(4 << 20)))
