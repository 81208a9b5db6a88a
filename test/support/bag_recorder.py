"""Bags as other people's robots record them."""

import functools

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from gnss_ins_fusion.formats.bags.types import Constructors, known_types
from gnss_ins_fusion.formats.events import ImuBlock
from gnss_ins_fusion.formats.messages.stamps import split_time
from gnss_ins_fusion.formats.messages.writers import Writer
from support.drive_events import short_drive

new = Constructors()
write = Writer(new)
MOUNTING = {
    "imu.position": (1.0, 0.0, 0.5),
    "imu.rotation_deg": (180.0, 0.0, 90.0),
    "gnss.antenna_position": (0.5, 0.0, 1.5),
}
OTHER_NAMES = {"gnss/fix": "/gps/fix", "gnss/velocity": "/gps/fix_velocity", "vehicle/speed": "/can/twist"}
MCAP, SQLITE = rosbag2.StoragePlugin.MCAP, rosbag2.StoragePlugin.SQLITE3


@functools.cache
def foreign():
    """Time, topic and message, as a robot with only the standard types would record them."""
    messages = []
    for event in short_drive().events():
        if isinstance(event, ImuBlock):
            messages += [(row[0], "/imu", write.imu(*row, "imu_link")) for row in zip(*event, strict=True)]
        else:
            pairs = write.messages_of(event)
            messages += [(event.time, OTHER_NAMES[name], m) for name, m in pairs if name in OTHER_NAMES]
    start = messages[0][0]
    return [(start, "/tf_static", new.TFMessage(transforms=write.mounting(start, MOUNTING))), *messages]


def record(path, messages, plugin=MCAP, compression=None):
    """A ROS 1 bag if `path` ends in .bag, else a folder of rosbag2."""
    store, ros1 = known_types(), path.suffix == ".bag"
    if ros1:
        writer, old = rosbag1.Writer(path), get_typestore(Stores.ROS1_NOETIC)
        old.register({name: fields for name, fields in store.fielddefs.items() if name not in old.fielddefs})
        writer.chunk_threshold = 20_000
        if compression:
            writer.set_compression(writer.CompressionFormat[compression])
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
        if compression:
            writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        connections = {}
        for time, topic, message in messages:
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=old if ros1 else store)
            data = store.serialize_cdr(message, kind)
            seconds, nanoseconds = split_time(time + 0.05)
            writer.write(
                connections[topic],
                seconds * 10**9 + nanoseconds,
                store.cdr_to_ros1(data, kind) if ros1 else data,
            )
    return path
