import copy
import math
import random
import re
import shutil
import sqlite3
import struct
import warnings
from contextlib import closing

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support.bag_recorder import MCAP, MOUNTING, SQLITE, foreign, new, record, write
from support.drive_events import assert_same_items, by_kind, short_drive, stamps

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.bags.types import known_types
from gnss_ins_fusion.formats.bags.writing import track_bag, write_bag
from gnss_ins_fusion.formats.events import ImuBlock
from gnss_ins_fusion.formats.messages import ublox
from gnss_ins_fusion.formats.messages.raw_gnss import content
from gnss_ins_fusion.formats.messages.stamps import time_of
from gnss_ins_fusion.formats.opening import open_drive
from gnss_ins_fusion.formats.receiver.decoder import Decoder
from gnss_ins_fusion.formats.receiver.framing import Framer
from gnss_ins_fusion.measurements import Pressure
from gnss_ins_fusion.settings import Settings


def only_file(bag):
    return bag if bag.is_file() else next(path for path in bag.iterdir() if path.name != "metadata.yaml")


def assert_holds_the_drive(drive, fraction=1.0):
    """At least that fraction of it, from its start."""
    _, events = drive.prepared(Settings().with_values({"gnss.velocity_frame": "enu"}))
    read, true = by_kind(events), by_kind(short_drive().events())
    assert len(read["imu"]) >= fraction * len(true["imu"])
    np.testing.assert_allclose(read["imu"], true["imu"][: len(read["imu"])], rtol=0, atol=1e-6)
    count = int(fraction * len(true["fix"]))
    for name in ("position_e", "velocity_e", "position_covariance_e"):
        ours, theirs = ([getattr(fix, name) for fix in found["fix"][:count]] for found in (read, true))
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-5)
    count = int(fraction * len(true["speed"]))
    assert_same_items(read["speed"][:count], true["speed"][:count])
    assert drive.mounting() == MOUNTING


KINDS = [
    ("bag", MCAP, None),
    ("bag", MCAP, "STORAGE"),
    ("bag", MCAP, "FILE"),
    ("bag", SQLITE, None),
    ("bag", SQLITE, "MESSAGE"),
    ("bag", SQLITE, "FILE"),
    ("a.bag", None, None),
    ("a.bag", None, "LZ4"),
    ("a.bag", None, "BZ2"),
]


@pytest.mark.parametrize(("name", "plugin", "compression"), KINDS)
def test_every_kind_of_bag_whole_and_cut_off(tmp_path, name, plugin, compression):
    bag = record(tmp_path / name, foreign(), plugin, compression)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert_holds_the_drive(open_drive(bag))
    (bag / "metadata.yaml").unlink() if bag.is_dir() else None
    file = only_file(bag)
    file.write_bytes(file.read_bytes()[: int(0.8 * file.stat().st_size)])
    with pytest.warns(UserWarning, match="cut off"):
        assert_holds_the_drive(open_drive(bag), fraction=0.3)


def test_the_journal_of_a_database_that_was_never_closed(tmp_path):
    file = only_file(record(tmp_path / "bag", foreign(), SQLITE))
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        rows = database.execute("SELECT * FROM messages WHERE id > 100").fetchall()
        database.executescript("DELETE FROM messages WHERE id > 100; PRAGMA journal_mode = WAL; BEGIN")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows).execute("COMMIT")
        crashed = shutil.copytree(file.parent, tmp_path / "crashed #1")
    before = {path: path.read_bytes() for path in crashed.iterdir()}
    with pytest.warns(UserWarning, match="not closed"):
        assert_holds_the_drive(open_drive(crashed))
    assert before == {path: path.read_bytes() for path in crashed.iterdir()}


def test_a_split_bag_is_read_in_the_order_of_its_numbers(tmp_path):
    (bag := tmp_path / "split").mkdir()
    size = math.ceil(len(foreign()) / 11)
    for number in range(11):
        part = record(tmp_path / str(number), foreign()[number * size : (number + 1) * size])
        only_file(part).rename(bag / f"split_{number}.mcap")
    assert_holds_the_drive(open_drive(bag))
    (bag / "split_4.mcap").rename(tmp_path / "away.mcap")
    with pytest.warns(UserWarning, match="part 4 of the bag is missing"):
        open_drive(bag)
    (tmp_path / "away.mcap").rename(bag / "other.mcap")
    with pytest.raises(InputError, match="holds several bags"):
        open_drive(bag)


def test_images_and_unknown_types_are_passed_over(tmp_path):
    image = new.Image(data=np.zeros(3_000_000, np.uint8))
    messages = [*foreign()[:50], (foreign()[50][0], "/camera", image), *foreign()[50:]]
    file = only_file(record(tmp_path / "bag", messages, SQLITE))
    with closing(sqlite3.connect(file)) as database:  # as of Humble, with a type that nobody knows
        database.executescript(
            "DELETE FROM message_definitions; UPDATE topics SET type = 'x/msg/Frame' WHERE name = '/camera'"
        )
    assert_holds_the_drive(open_drive(file))


def test_several_topics_are_asked_about_but_commands_and_estimates_are_no_sensors(tmp_path):
    time, twist = next((time, message) for time, topic, message in foreign() if topic == "/can/twist")
    extra = {"/cmd_vel": twist, "/odometry/filtered": new.Odometry(), "/camera/imu": foreign()[1][2]}
    bag = record(tmp_path / "bag", [*foreign(), *((time, *pair) for pair in extra.items())])
    with pytest.raises(InputError, match=r"choose --topic imu=/camera/imu or --topic imu=/imu$"):
        open_drive(bag)
    assert_holds_the_drive(open_drive(bag, ["imu=imu"]))
    assert "speed" not in by_kind(open_drive(bag, ["imu=/imu", "speed=none"]).events())
    for choice, cause in (
        ("imu=/gps/fix", "no topic '/gps/fix' for imu, but /camera/imu, /imu"),
        ("x=y", "roles imu"),
    ):
        with pytest.raises(InputError, match=cause):
            open_drive(bag, [choice])


def test_bad_messages_are_counted_and_the_rest_is_read(tmp_path):
    messages = copy.deepcopy(foreign())
    samples = [message for _, topic, message in messages if topic == "/imu"]
    samples[3].angular_velocity_covariance[0], samples[3].angular_velocity = -1, new.Vector3()
    samples[-1].header.stamp.sec = samples[-1].header.stamp.nanosec = 0
    next(message for _, topic, message in messages if topic == "/gps/fix").latitude = math.nan
    with pytest.warns(UserWarning) as caught:
        read = by_kind(open_drive(record(tmp_path / "bag", messages)).events())
    said = "\n".join(str(warning.message) for warning in caught)
    for cause in (
        "/imu: 1 message: left out: no accel",
        "/imu: 1 message: no stamp",
        "/gps/fix: 1 message: left",
    ):
        assert cause in said
    assert len(read["imu"]) == len(samples) - 1
    assert np.diff(read["imu"][:, 0]).max() < 0.1


def test_what_is_no_usable_bag_is_named(tmp_path):
    (tmp_path / "text.mcap").write_text("not a bag at all")
    with pytest.raises(InputError, match=r"text\.mcap: is not a bag"):
        open_drive(tmp_path / "text.mcap")
    with pytest.raises(InputError, match="no topic has messages of type sensor_msgs/Imu"):
        open_drive(record(tmp_path / "bag", [m for m in foreign()[:99] if m[1] != "/imu"]))


@pytest.mark.parametrize(("name", "plugin"), [("bag", MCAP), ("bag", SQLITE), ("a.bag", None)])
def test_random_damage_gives_events_or_an_input_error(tmp_path, name, plugin):
    file = only_file(record(tmp_path / name, foreign()[:40], plugin))
    whole, rng, read = file.read_bytes(), random.Random(1), 0
    for _ in range(25):
        data = bytearray(whole[: rng.choice([len(whole), rng.randrange(100, len(whole))])])
        for start in rng.sample(range(len(data) - 8), 3):
            data[start : start + 4] = rng.choice([b"\xff\xff\xff\x7f", bytes(4), rng.randbytes(4)])
        file.write_bytes(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            try:
                read += bool(list(open_drive(file).prepared(Settings())[1]))
            except InputError as error:
                assert file.name in str(error)
    assert read > 5


def test_our_own_bag_loses_nothing_and_defines_its_types(tmp_path):
    drive = short_drive(raw=True)
    write_bag(tmp_path / "a.mcap", drive.events(), drive.truth(), MOUNTING)
    bag = open_drive(tmp_path / "a.mcap")
    events = list(bag.events())
    read, true = by_kind(events), by_kind(drive.events())
    assert (np.diff(stamps(events)) >= 0).all()
    np.testing.assert_array_equal(read["imu"], true["imu"])
    assert set(map(content, read["broadcast"])) == set(map(content, true["broadcast"]))
    for kind in true.keys() - {"imu", "broadcast"}:
        assert_same_items(read[kind], true[kind])
    assert_same_items([bag.truth()], [drive.truth()])
    assert bag.prepared(Settings())[0] == Settings().with_values(MOUNTING)
    with AnyReader([tmp_path / "a.mcap"]) as reader:  # which knows only the definitions in the bag
        assert all(reader.deserialize(data, connection.msgtype) for connection, _, data in reader.messages())


def test_ephemerides_are_repeated_for_a_bag_that_is_played_from_an_offset(tmp_path):
    events = list(short_drive(raw=True).events())
    broadcasts, start = by_kind(events)["broadcast"], short_drive(raw=True).start_time
    write_bag(tmp_path / "a.mcap", [*broadcasts, *(Pressure(start + s, 1e5) for s in range(25))], None, {})
    with AnyReader([tmp_path / "a.mcap"]) as reader:
        sent = [reader.deserialize(d, c.msgtype) for c, _, d in reader.messages() if "ephemerides" in c.topic]
    assert [time_of(message.header.stamp) - start for message in sent] == [0, 10, 20]
    assert (
        {item.satellite for item in sent[-1].kepler} == {item.satellite for item in sent[0].kepler} != set()
    )


def test_the_filters_output_as_a_bag(tmp_path):
    from gnss_ins_fusion import Navigator

    navigator = Navigator()
    with track_bag(tmp_path / "a.mcap", Settings()) as bag:
        for event in short_drive().events():
            navigator.add_imu_block(*event) if isinstance(event, ImuBlock) else navigator.add(event)
            if isinstance(event, ImuBlock) and (solution := navigator.solution()):
                bag.add(last := solution, navigator.odometry())
    with AnyReader([tmp_path / "a.mcap"]) as reader:
        newest = {c.topic: reader.deserialize(data, c.msgtype) for c, _, data in reader.messages()}
    assert newest.keys() == {"/odom", "/odometry/global", "/fusion/fix", "/tf"}
    assert newest["/fusion/fix"].latitude == math.degrees(last.latitude)
    assert [edge.child_frame_id for edge in newest["/tf"].transforms] == ["odom", "base_link"]
    place = newest["/odometry/global"].pose.pose.position
    assert 25 < math.hypot(place.x, place.y) < 40  # the drive is 36 m long


def ublox_message(types, kind, payload):
    """As the driver fills it: field after field."""
    codes = [field.split(":")[1] for field in ublox.FIELDS[kind].split()]
    values = [
        np.frombuffer(v, np.uint8) if isinstance(v, bytes) else v
        for v in struct.unpack_from("<" + "".join(codes), payload)
    ]
    if kind == "RxmRAWX":
        values.append([ublox_message(types, "RxmRAWXMeas", payload[i:]) for i in range(16, len(payload), 32)])
    elif kind == "RxmSFRBX":
        values.append(np.frombuffer(payload, "<u4", offset=8))
    return types[f"ublox_msgs/msg/{kind}"](*values)


def test_ublox_msgs_give_what_the_receivers_bytes_give(shared, tmp_path):
    kinds = {identity: kind for kind, identity in ublox.UBX_IDS.items()}
    frames = Framer().feed((shared / "drives/walk/gnss.ubx").read_bytes()[:450_000])
    frames = [frame for frame in frames if frame.data[2:4] in kinds]
    decoder, messages, items = Decoder(), [], []
    for number, frame in enumerate(frames):
        kind, start = kinds[frame.data[2:4]], 1440437440
        messages.append(
            (start + number / 100, f"/{kind}", ublox_message(known_types().types, kind, frame.data[6:-2]))
        )
        messages.append(
            (start + number / 100, "/imu", write.imu(start + number / 100, (0, 0, 9.8), (0, 0, 0), ""))
        )
        decoder.time = decoder.time or start
        items += decoder.decode(frame)
    file = only_file(record(tmp_path / "bag", messages, SQLITE))
    with closing(sqlite3.connect(file)) as database:
        database.executescript("DELETE FROM message_definitions")
    read, true = by_kind(open_drive(file).events()), by_kind(items)
    for kind in ("fix", "rover", "broadcast"):
        assert len(true[kind]) > 10
        assert_same_items(read[kind], true[kind], tolerance=0)


def test_a_heading_from_ublox_msgs_as_ros_1_spells_them():
    text = re.sub(r"_(\w)", lambda match: match[1].upper(), ublox.definition("NavRELPOSNED9"))
    store = get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg(text, "ublox_msgs/msg/NavRELPOSNED9"))
    payload = struct.pack("<B3xI16xi24xI4xI", 1, 300_000_000, 9_000_000, 50_000, 0b1_0011_0111)
    message = ublox_message(store.types, "NavRELPOSNED9", payload)
    (heading,) = ublox.UbloxReader(short_drive().start_time).read(message)
    assert (message.relPosHeading, heading.time) == (9_000_000, short_drive().start_time)
    assert (heading.heading, heading.sigma) == pytest.approx((math.pi / 2, math.radians(0.5)))


def test_the_husky_bag(shared):
    drive = open_drive(shared / "formats/bags/husky-ros1.bag")
    assert {kind: len(items) for kind, items in by_kind(drive.events()).items()} == {
        "orientation": 1714,
        "imu": 11865,
        "speed": 3952,
        "fix": 989,
    }
