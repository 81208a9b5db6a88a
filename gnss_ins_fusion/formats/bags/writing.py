"""Write a drive, or the filter's output, as one MCAP file that ``ros2 bag play`` takes."""

import contextlib
import heapq
import math
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import interfaces as qos
from rosbags import rosbag2

from gnss_ins_fusion.estimates import Odometry, Solution
from gnss_ins_fusion.formats.atomic import staged
from gnss_ins_fusion.formats.bags import roles
from gnss_ins_fusion.formats.bags.types import Constructors, known_types
from gnss_ins_fusion.formats.events import Event, ImuBlock
from gnss_ins_fusion.formats.messages import names
from gnss_ins_fusion.formats.messages.frames import MapFrame, Pose
from gnss_ins_fusion.formats.messages.raw_gnss import CurrentBroadcasts
from gnss_ins_fusion.formats.messages.stamps import EARLIEST, LATEST, split_time
from gnss_ins_fusion.formats.messages.writers import Writer
from gnss_ins_fusion.formats.results.trajectory import Track
from gnss_ins_fusion.gnss.ephemeris import Broadcast
from gnss_ins_fusion.measurements import Heading
from gnss_ins_fusion.settings import Settings

_new = Constructors()
_write = Writer(_new)
_FOREVER = qos.QosTime(9223372036, 854775807)
_LATCHED = qos.Qos(
    qos.QosHistory.KEEP_LAST, 1, qos.QosReliability.RELIABLE, qos.QosDurability.TRANSIENT_LOCAL, _FOREVER,
    _FOREVER, qos.QosLiveliness.AUTOMATIC, _FOREVER, False,
)  # fmt: skip
_UNKNOWN_TWIST = 1e6 * np.eye(6)

_Message = tuple[float, str, Any]  # with its time and its topic


class _File:
    def __init__(self, writer: Any) -> None:
        self._writer = writer
        self._connections: dict[str, Any] = {}

    def add(self, time: float, topic: str, message: Any) -> None:
        topic, kind, store = "/" + topic.lstrip("/"), message.__msgtype__, known_types()
        if topic not in self._connections:
            offered = [_LATCHED] if topic in (roles.TF_STATIC, "/" + names.EPHEMERIDES) else []
            self._connections[topic] = self._writer.add_connection(
                topic, kind, typestore=store, offered_qos_profiles=offered
            )
        seconds, nanoseconds = split_time(time)
        data = store.serialize_cdr(message, kind)
        self._writer.write(self._connections[topic], seconds * 10**9 + nanoseconds, data)


@contextlib.contextmanager
def _created(path: Path) -> Iterator[_File]:
    """rosbags writes a folder, of which the one MCAP file is kept. It appears whole or not at all."""
    with staged(path.parent) as stage, tempfile.TemporaryDirectory(dir=stage) as scratch:
        # Version 8, since Humble cannot read how version 9 spells the qualities of service.
        writer = rosbag2.Writer(Path(scratch, "bag"), version=8, storage_plugin=rosbag2.StoragePlugin.MCAP)
        writer.set_compression(rosbag2.CompressionMode.STORAGE, rosbag2.CompressionFormat.ZSTD)
        with writer:
            yield _File(writer)
        with Path(scratch, "bag", "bag.mcap").open("rb") as file:
            os.fsync(file.fileno())
        os.replace(file.name, stage / path.name)


def write_bag(path: Path, events: Iterable[Event], truth: Track | None, mounting: Mapping[str, Any]) -> None:
    """Write a drive on the topics that `fusion_node` listens to. What has no time is left out."""
    with _created(path) as bag:
        messages = heapq.merge(_sensor_messages(events), _truth_messages(truth), key=itemgetter(0))
        for number, (time, topic, message) in enumerate(messages):
            if mounting and not number:
                bag.add(time, roles.TF_STATIC, _new.TFMessage(transforms=_write.mounting(time, mounting)))
            bag.add(time, topic, message)


def _sensor_messages(events: Iterable[Event]) -> Iterator[_Message]:
    broadcasts = CurrentBroadcasts()
    for event in events:
        if isinstance(event, Broadcast):
            broadcasts.add(event)
            continue
        for time, topic, message in _messages_of(event):
            if broadcasts.is_due(time):
                header = _write.header(time, names.ANTENNA_FRAME)
                yield time, names.EPHEMERIDES, _write.ephemerides(header, broadcasts.take())
            yield time, topic, message


def _messages_of(event: Any) -> Iterator[_Message]:
    if isinstance(event, ImuBlock):
        for time, force, rate in zip(*(array.tolist() for array in event), strict=True):
            if EARLIEST <= time <= LATEST:
                yield time, names.IMU, _write.imu(time, force, rate, names.IMU_FRAME)
    elif EARLIEST <= event.time <= LATEST:
        yield from ((event.time, *pair) for pair in _write.messages_of(event))


def _truth_messages(truth: Track | None) -> Iterator[_Message]:
    if truth is None:
        return
    headings = np.full(len(truth.times), math.nan) if truth.heading is None else truth.heading
    rows = np.column_stack([truth.times, headings, truth.latitude, truth.longitude, truth.height])
    for time, heading, *place in rows[truth.times <= LATEST].tolist():
        yield time, roles.TRUTH_FIX, _write.fix(_write.header(time, names.ANTENNA_FRAME), place, None)
        if math.isfinite(heading):
            yield time, roles.TRUTH_HEADING, _write.heading(Heading(time, heading), names.ANTENNA_FRAME)


class TrackBag:
    """The estimates on the topics of `fusion_node`: odom, odometry/global, fusion/fix and /tf."""

    def __init__(self, file: _File, settings: Settings) -> None:
        self._file, self._frames = file, settings.frames
        points = {"imu": names.IMU_FRAME, "antenna": names.ANTENNA_FRAME}
        self._fix_frame = points.get(settings.output.point, settings.frames.base_link)
        datum = settings.frames.datum
        self._map = datum and MapFrame(math.radians(datum[0]), math.radians(datum[1]), datum[2])

    def add(self, base_link: Solution, odometry: Odometry | None, at_point: Solution | None = None) -> None:
        """Add the estimates of one instant. `at_point` is that of ``output.point``, if it is another."""
        frames, time, point = self._frames, base_link.time, at_point or base_link
        self._map = self._map or MapFrame(base_link.latitude, base_link.longitude, base_link.height)
        (in_map, covariance), header = self._map.locate(base_link), _write.header(time, frames.map)
        if odometry is None:
            twist = base_link.velocity_n @ base_link.rotation_nv, np.zeros(3), _UNKNOWN_TWIST
        else:
            twist = odometry.velocity_v, odometry.angular_rate_v, odometry.twist_covariance
            in_odom, local = Pose(odometry.rotation_ov, odometry.position_o), _write.header(time, frames.odom)
            message = _write.odometry(local, frames.base_link, in_odom, odometry.pose_covariance, twist)
            self._file.add(time, "odom", message)
            edges = [(header, frames.odom, in_map @ in_odom.inverse()), (local, frames.base_link, in_odom)]
            self._file.add(time, "tf", _new.TFMessage(transforms=[_write.transform(*edge) for edge in edges]))
        self._file.add(
            time, "odometry/global", _write.odometry(header, frames.base_link, in_map, covariance, twist)
        )
        place, header = (point.latitude, point.longitude, point.height), _write.header(time, self._fix_frame)
        self._file.add(time, "fusion/fix", _write.fix(header, place, point.pose_covariance[:3, :3]))


@contextlib.contextmanager
def track_bag(path: Path, settings: Settings) -> Iterator[TrackBag]:
    """A bag that takes the place of `path` when the block ends without an exception."""
    with _created(path) as file:
        yield TrackBag(file, settings)
