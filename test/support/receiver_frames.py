"""Frames for the tests of the receiver decoder, built without any of its code."""

import dataclasses
import datetime as dt
import math
import struct
import subprocess
from functools import reduce
from operator import xor

import numpy as np
import pyrtcm
import pyubx2

from gnss_ins_fusion import gps_time
from gnss_ins_fusion.formats.receiver.decoder import Decoder

WEEK_NUMBER = 2384
WEEK_START = WEEK_NUMBER * gps_time.WEEK
NOW = WEEK_START + 180000  # 2025-09-16 01:59:42 UTC
STATION = (-2418220.5428, 5385748.0793, 2405783.9573)


def decode(*frames, time=None, base=False):
    """The items and the counters."""
    decoder = Decoder(time, base=base)
    return decoder.feed(b"".join(frames)) + decoder.flush(), decoder.counters


def only(kind, items):
    return [item for item in items if isinstance(item, kind)]


def fingerprint(items):
    """Equal for equal items, NaN included."""
    return [
        (
            type(item),
            [repr(v.tolist() if isinstance(v, np.ndarray) else v) for v in dataclasses.astuple(item)],
        )
        for item in items
    ]


def convbin(path, kind, folder, time):
    """RTKLIB's conversion of a log: the observation file and the navigation file."""
    files = folder / "convbin.obs", folder / "convbin.nav"
    when = gps_time.to_calendar(time).strftime("%Y/%m/%d %H:%M:%S").split()
    options = ["-r", kind, "-tr", *when, "-v", "3.04", "-f", "5", "-od", "-os"]
    subprocess.run(
        ["convbin", *options, "-o", files[0], "-n", files[1], path], check=True, capture_output=True
    )
    return files


# UBX


def ubx(identity, payload):
    body = identity + struct.pack("<H", len(payload)) + payload
    return b"\xb5\x62" + body + pyubx2.calc_checksum(body)


def message(name, **fields):
    return pyubx2.UBXMessage(name[:3], name, pyubx2.GET, **fields).serialize()


def milliseconds(time):
    return round(1000 * (time % gps_time.WEEK))


def pvt(time=NOW, leap_seconds=18, **fields):
    utc = gps_time.to_calendar(round(time, 3) - leap_seconds)
    calendar = {"year": utc.year, "month": utc.month, "day": utc.day, "hour": utc.hour, "min": utc.minute}
    usual = {
        "iTOW": milliseconds(time), "second": utc.second, "nano": 1000 * utc.microsecond,
        "validDate": 1, "validTime": 1, "fixType": 3, "gnssFixOk": 1, "numSV": 17,
        "lat": 22.5, "lon": -114.25, "height": 6500, "hAcc": 1414, "vAcc": 3000,
        "velN": 1000, "velE": -2000, "velD": 500, "sAcc": 100,
    }  # fmt: skip
    return message("NAV-PVT", **(calendar | usual | fields))


def hpposllh(time=NOW, invalid=0):
    """22.500000040 N, 114.250000030 W, 6.5007 m."""
    fields = invalid, milliseconds(time), -1142500000, 225000000, 6500, 0, -30, 40, 7, 0, 141, 200
    return ubx(b"\x01\x14", struct.pack("<3xBIiiiibbbbII", *fields))


def rawx(time=NOW, rows=({},), version=1):
    usual = {
        "prMes": 2.1e7, "cpMes": 1.1e8, "doMes": -1500.0, "gnssId": 0, "svId": 5, "locktime": 64500,
        "cno": 44, "prValid": 1, "cpValid": 1, "halfCyc": 1,
    }  # fmt: skip
    fields = {f"{k}_{n:02d}": v for n, row in enumerate(rows, start=1) for k, v in (usual | row).items()}
    week, time_of_week = gps_time.to_week(time)
    payload = message("RXM-RAWX", rcvTow=time_of_week, week=week, numMeas=len(rows), **fields)[6:-2]
    return ubx(b"\x02\x15", payload[:13] + bytes([version]) + payload[14:])


def sfrbx(gnss, number, words, signal=0, slot=0):
    return ubx(
        b"\x02\x13", struct.pack(f"<8B{len(words)}I", gnss, number, signal, slot, len(words), 0, 2, 0, *words)
    )


# NMEA


def sentence(text):
    return f"${text}*{reduce(xor, text.encode()):02X}\r\n".encode()


def _utc(time):
    return gps_time.to_calendar(time - 18) + dt.timedelta(microseconds=500)


def _clock(time):
    return time if isinstance(time, str) else _utc(time).strftime("%H%M%S.%f")[:9]


def gga(time=NOW, quality=1):
    return sentence(f"GNGGA,{_clock(time)},2230.00000,N,11415.00000,W,{quality},12,0.9,8.1,M,-1.6,M,,")


def rmc(time=NOW, date=None, motion="10.0,90.0", mode="A"):
    date = date or _utc(time).strftime("%d%m%y")
    return sentence(f"GNRMC,{_clock(time)},A,2230.00000,N,11415.00000,W,{motion},{date},,,{mode},V")


def gst(time=NOW):
    return sentence(f"GNGST,{_clock(time)},12,,,,2.0,3.0,4.0")


# RTCM


def pack(*fields):
    """Pairs of value and width, as a string of bits."""
    return "".join(f"{value % (1 << width):0{width}b}" for value, width in fields)


def rtcm_frame(payload):
    body = b"\xd3" + struct.pack(">H", len(payload)) + payload
    return body + pyrtcm.crc2bytes(body)


def rtcm(bits):
    bits += "0" * (-len(bits) % 8)
    return rtcm_frame(int(bits, 2).to_bytes(len(bits) // 8, "big"))


def station(number=1005, identity=7, position=STATION):
    x, y, z = (round(1e4 * value) for value in position)
    bits = pack((number, 12), (identity, 12), (0, 10), (x, 38), (0, 2), (y, 38), (0, 2), (z, 38))
    return rtcm(bits + pack((15000, 16)) * (number == 1006))


def msm(number, time=NOW, more=0, identity=7, lock=1.0, fine_range=0.25, channel=-3):
    """Signal 2 of satellite 5, at 70.5 ms plus a fraction of 2^-10 ms, receding at 100.25 m/s, 44 dB-Hz.

    `lock` is a fraction of the indicator's range.
    """
    family, level = divmod(number, 10)
    stamp = milliseconds(time - 14 * (family == 112))
    if family == 108:
        day, time_of_day = divmod(milliseconds(time - 18 + 10800), 86400000)
        stamp = day << 27 | time_of_day
    rates, fine = level in (5, 7), level >= 6
    fields = [
        (number, 12),
        (identity, 12),
        (stamp, 30),
        (more, 1),
        (0, 18),
        (1 << 59, 64),
        (1 << 30, 32),
        (1, 1),
    ]
    fields += [(70, 8), (channel + 7, 4), (512, 10), (100, 14)] if rates else [(70, 8), (512, 10)]
    if fine:
        fields += [
            (int(fine_range * 2**19), 20),
            (-(2**20), 24),
            (int(704 * lock), 10),
            (0, 1),
            (44 * 16, 10),
        ]
    else:
        fields += [(int(fine_range * 2**14), 15), (-(2**18), 22), (int(15 * lock), 4), (0, 1), (44, 6)]
    return rtcm(pack(*fields, *[(2500, 15)] * rates))


# Navigation messages. Their bits are random, but for the fields that must agree or be plausible.


def noise(rng, length, *fields):
    """Random bits, with each (start, width, value) written over them."""
    bits = "".join(map(str, rng.integers(0, 2, length)))
    for start, width, value in fields:
        bits = bits[:start] + pack((value, width)) + bits[start + width :]
    return bits


def _words(bits, width):
    return [int(bits[start : start + width], 2) for start in range(0, len(bits), width)]


def _remainder(value, generator):
    value <<= generator.bit_length() - 1
    while value.bit_length() >= generator.bit_length():
        value ^= generator << value.bit_length() - generator.bit_length()
    return value


def _with_lnav_parity(bits):
    """In the form of IS-GPS-200's figure, where 32 bits start with the last two of the word before."""
    words = [0]
    for data in _words(bits, 24):
        word = (words[-1] & 3) << 30 | data << 6
        masks = 0xBB1F3480, 0x5D8F9A40, 0xAEC7CD00, 0x5763E680, 0x6BB1F340, 0x8B7A89C0
        words.append(word | int(pack(*(((word & mask).bit_count(), 1) for mask in masks)), 2))
    return [word & 0x3FFFFFFF for word in words[1:]]


def lnav_subframe(rng, gnss, time, number, *fields):
    count = (int(time % gps_time.WEEK) // 6 + number) % 100800
    bits = noise(rng, 240, (0, 8, 0x8B), (24, 17, count), (43, 3, number), *fields)
    return sfrbx(gnss, 5, _with_lnav_parity(bits))


def lnav(rng, gnss=0, time=NOW, orbit_time=NOW + 7200, issue=77, health=0):
    week, reference = int(time // gps_time.WEEK), int(orbit_time % gps_time.WEEK) // 16
    contents = (
        [(48, 10, week), (60, 4, 3), (64, 6, health), (168, 8, issue), (176, 16, reference)],
        [(48, 8, issue), (136, 5, 0), (184, 8, 161), (216, 16, reference), (232, 1, 0)],
        [(216, 8, issue)],
    )
    return [lnav_subframe(rng, gnss, time, n, *fields) for n, fields in enumerate(contents, start=1)]


def _crc(bits):
    return pack((_remainder(int(bits, 2), 0x1864CFB), 24))


def inav(rng, issue=77, health=0):
    """With the ninth word that older receivers add."""
    minutes = int(NOW - WEEK_START) // 60
    contents = (
        [(6, 10, issue), (16, 14, minutes), (62, 5, 0), (94, 8, 170)],
        [(6, 10, issue)],
        [(6, 10, issue), (120, 8, 107)],
        [(6, 10, issue), (16, 6, 5), (54, 14, minutes)],
        [(67, 6, health), (73, 12, WEEK_NUMBER - 1024), (85, 20, 60 * minutes + 25)],
        [],
    )
    frames = []
    for kind, fields in enumerate(contents, start=1):
        word = noise(rng, 128, (0, 6, kind), *fields)
        even, odd = "00" + word[:112], "10" + word[112:] + noise(rng, 64)
        bits = even.ljust(128, "0") + (odd + _crc(even + odd)).ljust(160, "0")
        frames.append(sfrbx(2, 5, _words(bits, 32), signal=1))
    return frames


def fnav(rng, issue=77, health=0):
    minutes = int(NOW - WEEK_START) // 60
    sent = [(155, 12, WEEK_NUMBER - 1024), (167, 20, 60 * minutes)]
    contents = (
        [(6, 6, 5), (12, 10, issue), (22, 14, minutes), (94, 8, 107), (153, 2, health), *sent, (187, 1, 0)],
        [(6, 10, issue), (72, 5, 0), (104, 8, 170)],
        [(6, 10, issue), (160, 14, minutes)],
        [(6, 10, issue)],
    )
    pages = [noise(rng, 214, (0, 6, kind), *fields) for kind, fields in enumerate(contents, start=1)]
    return [sfrbx(2, 5, _words((page + _crc(page)).ljust(256, "0"), 32), signal=3) for page in pages]


def _beidou_subframe(rng, satellite, number, second, *fields):
    """The starts of the fields count the parity bits too, as the ICD's figures do."""
    header = (0, 11, 0x712), (15, 3, number), (18, 8, second >> 12), (30, 12, second)
    first, *words = _words(noise(rng, 300, *header, *fields), 30)
    words = [
        w & ~0xFF | _remainder(w >> 19, 0b10011) << 4 | _remainder(w >> 8 & 0x7FF, 0b10011) for w in words
    ]
    return sfrbx(3, satellite, [first & ~0xF | _remainder(first >> 4 & 0x7FF, 0b10011), *words])


def d1(rng, second=180000):
    toe = 180000 // 8
    contents = (
        [(42, 1, 0), (48, 4, 2), (60, 13, WEEK_NUMBER - 1356), (73, 9, toe >> 8), (90, 8, toe)],
        [(132, 5, 0), (250, 8, 165), (290, 2, toe >> 15)],
        [(42, 10, toe >> 5), (60, 5, toe)],
    )
    return [_beidou_subframe(rng, 21, n + 1, second + 6 * n, *fields) for n, fields in enumerate(contents)]


def d2(rng, second=180000, ionosphere=()):
    toe = 180000 // 8
    contents = {
        1: [(46, 1, 0), (60, 4, 2), (64, 13, WEEK_NUMBER - 1356), (77, 5, toe >> 12), (90, 12, toe)],
        2: ionosphere,
        5: [(124, 5, 0)],
        6: [(76, 6, 50)],
        7: [(80, 2, toe >> 15), (90, 15, toe)],
    }
    return [
        _beidou_subframe(rng, 3, 1, second + 3 * (page - 1), (42, 4, page), *contents.get(page, ()))
        for page in range(1, 11)
    ]


def glonass_strings(rng, frame=1, health=0):
    """Sent at 05:00:00 in Moscow, for 05:15."""
    axis = (51, 6, math.floor(14700 * 2**11 / 2**20))
    contents = (
        [(9, 12, 5 << 7), axis],
        [(5, 3, 4 * health), (9, 7, 21), axis],
        [(20, 1, 0), axis],
        [(52, 4, 3), (70, 5, 5)],
    )
    masks = (
        0x55555AAAAAAAB5556AD8, 0x66666CCCCCCCD999B368, 0x87878F0F0F0F1E1E3C70, 0x07F80FF00FF01FE03F80,
        0xF8000FFFF0001FFFC000, 0x00000FFFFFFFE0000000, 0xFFFFF000000000000000,
    )  # fmt: skip
    frames = []
    for number, fields in enumerate(contents, start=1):
        data = noise(rng, 77, (0, 5, number), *fields)
        checks = pack(*(((int(data, 2) << 3 & mask).bit_count(), 1) for mask in reversed(masks)))
        bits = data + pack(((data + checks).count("1"), 1)) + checks
        frames.append(sfrbx(6, 5, [*_words(bits.ljust(96, "0"), 32), frame], slot=4))
    return frames


def rtcm_ephemeris(rng, number, week=WEEK_NUMBER, second=180000):
    """Of satellite 5. The fields are placed by pyrtcm's tables."""

    def kepler(clock_time, orbit_time, unit):
        """Eccentricity and semi-major axis come three and one before the orbit's time."""
        times = {clock_time: second // unit, orbit_time: second // unit}
        return times | {orbit_time - 3: 10**7, orbit_time - 1: 5200 << 19}

    galileo = {252: 5, 289: week - 1024, 291: 107, 286: 107} | kepler(293, 304, 60)
    axis = 14700 << 11
    fixed = {
        1019: {9: 5, 76: week, 77: 3, 137: 0} | kepler(81, 93, 16),
        1020: {38: 5, 40: 4, 107: 5 << 7, 108: 0, 110: 21, 112: axis, 115: axis | 1 << 26, 118: axis, 123: 0},
        1042: {488: 5, 489: week - 1356, 490: 3} | kepler(493, 505, 8),
        1044: {429: 5, 452: week, 453: 3, 457: 0} | kepler(430, 442, 16),
        1045: galileo,
        1046: galileo,
    }[number] | {2: number}
    widths = {key: pyrtcm.RTCM_DATA_FIELDS[key][1] for key in pyrtcm.RTCM_PAYLOADS_GET[str(number)]}
    return rtcm(pack(*((fixed.get(int(k[2:5]), int(rng.integers(1 << 40))), w) for k, w in widths.items())))


def every_kind_of_frame(seed=0):
    """A short stream with each message that is read."""
    rng = np.random.default_rng(seed)
    heading = {"gnssFixOK": 1, "relPosValid": 1, "carrSoln": 2, "isMoving": 1, "relPosHeadingValid": 1}
    frames = [station(), station(1006)]
    for time in (NOW, NOW + 1, NOW + 2):
        frames += [
            rawx(time, [{}, {"gnssId": 6, "freqId": 4}]),
            pvt(time),
            hpposllh(time),
            rmc(time),
            gga(time),
        ]
    for time in (NOW + 3, NOW + 4):
        frames += [rmc(time), sentence("GNVTG,90.0,T,,M,10.0,N,18.5,K,A"), gga(time), gst(time)]
    frames += [sentence("GPHDT,12.5,T"), sentence("GNZDA,015946.00,16,09,2025,00,00")]
    frames += [message("NAV-RELPOSNED", version=1, iTOW=milliseconds(NOW), relPosHeading=30.0, **heading)]
    frames += [
        ubx(b"\x01\x3c", struct.pack("<4xIii4x4x3II", milliseconds(NOW), 100, 100, 100, 100, 100, 0x37))
    ]
    frames += [message("TIM-TP", towMS=milliseconds(NOW), week=WEEK_NUMBER)]
    frames += [*lnav(rng), *inav(rng), *fnav(rng), *d1(rng), *d2(rng), *glonass_strings(rng)]
    frames += [rtcm_ephemeris(rng, number) for number in (1019, 1020, 1042, 1044, 1045, 1046)]
    return [*frames, msm(1074, more=1), msm(1085, more=1), msm(1096, more=1), msm(1127)]
