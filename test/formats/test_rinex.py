import codecs
import dataclasses
import datetime as dt
import gzip
import math
import random
import warnings
from collections import Counter

import numpy as np
import pytest
from support.sky_scene import NOON, PLACE, altered, constellation, glonass, kepler, observe

from gnss_ins_fusion import gps_time
from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats import rinex
from gnss_ins_fusion.gnss.ephemeris import Klobuchar, Message
from gnss_ins_fusion.gnss.signals import System, satellite_name, signal_name
from gnss_ins_fusion.gnss.single_point import single_point
from gnss_ins_fusion.gnss.sky import Sky

MODEL = Klobuchar(
    system=0, sent_time=math.nan, alpha0=1.1e-8, alpha1=1.5e-8, alpha2=-6e-8, alpha3=-6e-8,
    beta0=88060.0, beta1=16380.0, beta2=-196600.0, beta3=-131100.0,
)  # fmt: skip
BROADCASTS = [
    MODEL,
    kepler(validity=10800.0),
    kepler(System.QZSS, sent_time=math.nan),
    kepler(System.GALILEO),
    kepler(System.GALILEO, message=Message.FNAV),
    kepler(System.BEIDOU, issue_of_clock=7),
    glonass(),
]
SATELLITES = constellation()[::4]
EPOCHS = [observe(SATELLITES, NOON + step, clock=1e6) for step in range(3)]
EPOCHS[1].signals["lost_lock"][0] = EPOCHS[1].signals["half_cycle"][1] = True
EPOCHS[2].signals["phase"][2] = EPOCHS[2].signals["pseudorange"][3] = np.nan


def header(version, kind, *records):
    lines = [(f"{version:9.2f}{'':11}{kind:20}M", "RINEX VERSION / TYPE"), *records, ("", "END OF HEADER")]
    return "".join(f"{text:60}{label}\n" for text, label in lines)


def numbers(*values):
    return "".join(" " * 16 if value is None else f"{value:14.3f}  " for value in values).rstrip() + "\n"


OLD = (
    header(2.11, "O", ("     7    C1    L1    P2    L2    D1    S1    C5", "# / TYPES OF OBSERV"))
    + " 99 12 31 23 59 59.5000000  0 13  1" + "".join(f"G{n:2d}" for n in range(2, 13)) + "\n"
    + " " * 32 + "R 7\n"
    + (numbers(2e7, 1e8, 2.1e7, 8e7, -500) + "\n") * 12
    + numbers(1.9e7, None, 1.8e7) + numbers(44)
    + f"{'':28}4  1\n{'     1    C1':60}# / TYPES OF OBSERV\n"
    + " 00  1  1  0  0  0.5000000  1  1G 3\n" + numbers(2.2e7)
)  # fmt: skip


@pytest.fixture
def files(tmp_path):
    assert rinex.write_observations(tmp_path / "a.obs", EPOCHS) == 3
    assert rinex.write_navigation(tmp_path / "a.nav", BROADCASTS * 2) == 6
    return tmp_path / "a.obs", tmp_path / "a.nav"


@pytest.fixture
def file_with(tmp_path):
    def write(content):
        (tmp_path / "x.rnx").unlink(missing_ok=True)  # overwriting would wait for the disk
        (tmp_path / "x.rnx").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "x.rnx"

    return write


def assert_same_epochs(read, expected):
    def in_order(signals):
        return signals[np.lexsort((signals["code"], signals["satellite"]))]

    for ours, theirs in zip(read, expected, strict=True):
        assert ours.time == ours.receiver_time == pytest.approx(theirs.receiver_time, abs=1e-7)
        ours, theirs = in_order(ours.signals), in_order(theirs.signals)
        for name in ours.dtype.names:
            np.testing.assert_allclose(ours[name] * 1.0, theirs[name] * 1.0, rtol=0, atol=6e-4, err_msg=name)


def assert_same_broadcasts(read, expected):
    for ours, theirs in zip(read, expected, strict=True):
        assert dataclasses.asdict(ours) == pytest.approx(
            dataclasses.asdict(theirs), rel=1e-11, abs=0, nan_ok=True
        )


def table(epoch):
    return {(satellite_name(row["satellite"]), signal_name(row["code"])): row for row in epoch.signals}


SAVED = {
    "plain": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "windows": lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode() + b"\x1a",
    "utf-16": lambda text: text.encode("utf-16"),
    "padded": lambda text: ("\n" + text.replace("\n", "   \n") + "\n\n").encode(),
    "unended": lambda text: text.rstrip().encode(),
    "code page": lambda text: text.replace("gnss-ins", "gnss\xb0ins").encode("cp1252"),
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_what_is_written_is_read_back_however_it_was_saved(files, file_with, save):
    path = file_with(save(files[0].read_text()))
    assert rinex.file_kind(path) == "observation"
    assert_same_epochs(rinex.read_observations(path), EPOCHS)
    path = file_with(save(files[1].read_text()))
    assert rinex.file_kind(path) == "navigation"
    assert_same_broadcasts(rinex.read_navigation(path), BROADCASTS)


def test_a_base_has_its_position_even_after_a_change_of_station(files, tmp_path):
    with pytest.raises(InputError, match="APPROX POSITION XYZ"):
        next(rinex.read_observations(files[0], base=True))
    places = [PLACE, PLACE, PLACE + 500]
    epochs = [altered(epoch, station_position_e=place) for epoch, place in zip(EPOCHS, places, strict=True)]
    rinex.write_observations(path := tmp_path / "base.obs", epochs)
    read = [epoch.station_position_e for epoch in rinex.read_observations(path, base=True)]
    np.testing.assert_allclose(read, places, rtol=0, atol=1e-4)
    assert next(rinex.read_observations(path)).station_position_e is None


def test_rinex_2_observations(file_with):
    first, second = rinex.read_observations(file_with(OLD))
    assert first.time == gps_time.from_calendar(dt.datetime(2000, 1, 1)) - 0.5 == second.time - 1
    rows = table(first)
    assert len(rows) == 26
    assert rows["G01", "1C"].tolist()[2:6] == (1575.42e6, 2e7, 1e8, -500)
    assert rows["G12", "2W"].tolist()[2:5] == (1227.6e6, 2.1e7, 8e7)
    assert (rows["R07", "1C"]["cn0"], rows["R07", "2P"]["pseudorange"]) == (44, 1.8e7)
    assert table(second)["G03", "1C"]["lost_lock"]  # after a power failure


@pytest.mark.parametrize(
    ("version", "code", "scale", "lag"), [(3.02, "1I", "BDT", 14), (4.01, "2I", "GLO", 18)]
)
def test_time_scales_scale_factors_antenna_height_and_beidous_band(file_with, version, code, scale, lag):
    text = header(
        version,
        "O",
        (f"{6378137:14.4f}{0:14.4f}{0:14.4f}", "APPROX POSITION XYZ"),
        (f"{1.5:14.4f}{0.2:14.4f}{0.3:14.4f}", "ANTENNA: DELTA H/E/N"),
        (f"C    2 C{code} S{code}", "SYS / # / OBS TYPES"),
        (f"C   10   1 S{code}", "SYS / SCALE FACTOR"),
        (f"  2020     1     1     0     0    0.0000000     {scale}", "TIME OF FIRST OBS"),
    )
    for flag in (0, 6):
        text += f"> 2020 01 01 00 00  0.0000000  {flag}  1\nC07" + numbers(3.8e7, 415)
    (epoch,) = rinex.read_observations(file_with(text), base=True)
    assert epoch.time == gps_time.from_calendar(dt.datetime(2020, 1, 1)) + lag
    assert table(epoch)["C07", "2I"][["frequency", "pseudorange", "cn0"]].tolist() == (
        1561.098e6,
        3.8e7,
        41.5,
    )
    np.testing.assert_allclose(epoch.station_position_e, [6378138.5, 0.2, 0.3], rtol=0, atol=1e-6)


def test_rinex_2_glonass_navigation(files, file_with):
    first, *rest = files[1].read_text().splitlines()[-4:]
    lines = [f" 1 {first[6:23][:14]}{float(first[21:23]):5.1f}{first[23:]}", *(line[1:] for line in rest)]
    text = header(2.11, "G") + "\n".join(lines).replace("E", "D")
    assert_same_broadcasts(rinex.read_navigation(file_with(text)), [glonass()])


def test_rinex_4_navigation_passes_over_other_messages(files, file_with):
    lines = files[1].read_text().split("END OF HEADER\n")[1].splitlines(keepends=True)
    gps, russian = "".join(lines[:8]), "".join(lines[-4:])
    more = "    " + "".join(f"{value:19.12E}" for value in (183, -2.8e-9, 3, 0)) + "\n"
    text = (
        header(4.00, "N") + f"> EPH G01 CNAV\n{gps}{more}> EPH G01 LNAV\n{gps}> EPH R01 FDMA\n{russian}{more}"
    )
    expected = [BROADCASTS[1], glonass(group_delay=-2.8e-9, accuracy=4.0)]
    assert_same_broadcasts(rinex.read_navigation(file_with(text)), expected)


def read_any(path):
    navigation = rinex.file_kind(path) == "navigation"
    return rinex.read_navigation(path) if navigation else list(rinex.read_observations(path))


@pytest.mark.parametrize(
    ("which", "old", "new", "cause"),
    [
        (0, "     3.04", "     5.00", "RINEX 5 is not supported"),
        (0, "RINEX VERSION", "", "not a RINEX file"),
        (0, "> 2024 02", "> 2024 13", "not a date"),
        (0, f"{EPOCHS[0].signals['phase'][0]:14.3f}", "           nan", "not a number"),
        (0, f"{EPOCHS[0].signals['phase'][0]:14.3f}", "  1.0", "does not end in its column"),
        (1, "G01 2024 02 07", "G01 2024 02 31", "not a date"),
        (1, "J01", "X01", "not a satellite"),
    ],
)
def test_an_error_names_file_line_and_cause(files, file_with, which, old, new, cause):
    text = files[which].read_text()
    line = text[: text.index(old)].count("\n") + 1
    with pytest.raises(InputError, match=f"x.rnx, line {line}: .*{cause}"):
        read_any(file_with(text.replace(old, new, 1)))


def test_the_wrong_kind_of_file_is_named(files):
    with pytest.raises(InputError, match="not a RINEX observation file"):
        next(rinex.read_observations(files[1]))
    with pytest.raises(InputError, match="not a RINEX navigation file"):
        rinex.read_navigation(files[0])


@pytest.mark.parametrize("cut", [3, 20, 150, 240])
def test_a_cut_file_loses_only_its_last_record(files, file_with, cut):
    with pytest.warns(UserWarning, match="last epoch"):
        assert_same_epochs(read_any(file_with(files[0].read_text()[:-cut])), EPOCHS[:2])
    with pytest.warns(UserWarning, match="last record"):
        assert_same_broadcasts(read_any(file_with(files[1].read_text()[:-cut])), BROADCASTS[:-1])


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 8])):
        start, other = rng.randrange(len(data)), rng.randrange(len(data))
        piece = rng.choice(
            [b"", b"\n", b">", b"-", b" ", b"9", b"E", b"inf", b"999", b"\xc2\xb2", rng.randbytes(1)]
        )
        piece = data[other : other + 90] if rng.random() < 0.1 else piece
        data[start : start + rng.choice([len(piece), len(piece), 0, 1, 81])] = piece
    return bytes(data)


def fuzz(samples, write, rounds, seed):
    """Whatever is read goes on into the solver. Counts the files read and refused."""
    rng, outcomes = random.Random(seed), Counter()
    for _ in range(rounds):
        sky = Sky()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                items = read_any(write(damaged(rng.choice(samples), rng)))
        except InputError:
            outcomes["refused"] += 1
            continue
        outcomes["read"] += 1
        for item in [*SATELLITES, *items, EPOCHS[0]]:
            single_point(sky, item) if hasattr(item, "signals") else sky.add(item)
    return outcomes


def test_damage_gives_an_input_error_or_usable_data(files, file_with):
    samples = [path.read_bytes() for path in files] + [OLD.encode()]
    outcomes = fuzz([*samples, gzip.compress(samples[0], mtime=0)], file_with, 500, seed=7)
    assert min(outcomes["read"], outcomes["refused"]) > 50


@pytest.mark.parametrize(
    ("name", "count", "satellite", "code", "pseudorange"),
    [
        ("drives/tokyo/rover.obs", 4269, "G12", "1C", 21957986.725),
        ("drives/tokyo/base.obs", 1020, "G28", "1C", 27000097.897),
        ("drives/hongkong/rover.obs", 657, "G01", "1C", 23009427.719),
        ("drives/static-rtk/rover.obs", 301, "C01", "6I", 36842422.020),
        ("drives/static-rtk/base.obs", 301, "C02", "7I", 38962414.919),
        ("formats/rinex/f9p-walk.obs", 186, "J03", "2X", 38542093.517),
        ("formats/rinex/07590920.05o", 120, "G03", "2W", 24767684.822),
        ("formats/rinex/30400920.05o", 120, "G03", "1C", 24801780.917),
    ],
)
def test_real_observations(shared, tmp_path, name, count, satellite, code, pseudorange):
    epochs = list(rinex.read_observations(shared / name))
    assert (len(epochs), table(epochs[0])[satellite, code]["pseudorange"]) == (count, pseudorange)
    rinex.write_observations(tmp_path / "a.obs", epochs[:30])
    assert_same_epochs(rinex.read_observations(tmp_path / "a.obs"), epochs[:30])


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("drives/tokyo/brdc.nav", {"G": 12, "J": 8, "E": 52, "C": 16, "R": 27}),
        ("drives/hongkong/brdc.nav", {"G": 45, "E": 114, "C": 44, "R": 38}),
        ("drives/static-rtk/brdc.nav", {"G": 13, "J": 3, "E": 67, "C": 32, "R": 19, "model": 1}),
        ("formats/rinex/07590920.05n", {"G": 162, "model": 1}),
        ("formats/rinex/30400920.05n", {"G": 164, "model": 1}),
        ("formats/rinex/rinex4-nav.rnx.gz", {"G": 30, "J": 1, "E": 108, "C": 36, "R": 24, "model": 2}),
    ],
)
def test_real_navigation(shared, name, counts):
    broadcasts = rinex.read_navigation(shared / name)
    assert (
        Counter("model" if isinstance(b, Klobuchar) else satellite_name(b.satellite)[0] for b in broadcasts)
        == counts
    )
    assert all(map(Sky().add, broadcasts))
