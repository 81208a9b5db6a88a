"""A bag as a drive."""

import functools
import heapq
import itertools
import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.serde import SerdeError
from rosbags.typesys import TypesysError

from gnss_ins_fusion.earth import ecef_to_geodetic
from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.bags import roles, storage
from gnss_ins_fusion.formats.bags.types import deserialiser
from gnss_ins_fusion.formats.drives.drive import Drive, Stream
from gnss_ins_fusion.formats.events import Timed, in_order, timed
from gnss_ins_fusion.formats.messages import poses, raw_gnss, readers
from gnss_ins_fusion.formats.messages.gps_fix import read_gps_fix
from gnss_ins_fusion.formats.messages.mounting import Mounting
from gnss_ins_fusion.formats.messages.stamps import time_of
from gnss_ins_fusion.formats.messages.ublox import UbloxReader
from gnss_ins_fusion.formats.results.trajectory import Track
from gnss_ins_fusion.formats.spool import Spool
from gnss_ins_fusion.formats.tables.rows import in_time_order
from gnss_ins_fusion.settings import Settings
from gnss_ins_fusion.vectors import Array

_BLOCK = 2000  # IMU samples
_RAW_ROLES = ("ephemerides", "base", "observations")
_READERS: dict[str, Callable[[Any], Any]] = {
    "base": raw_gnss.read_base_observations,
    "observations": raw_gnss.read_observations,
    "speed": readers.read_speed,
    "pressure": readers.read_pressure,
    "heading": poses.read_heading,
    "magnetometer": readers.read_magnetic_field,
    "visual_odometry": poses.read_visual_odometry,
}


class Bag(Drive):
    """One pass over the files sets the sensors' messages aside; all else is passed over."""

    gnss_sources = "the types NavSatFix, GPSFix, GnssSolution, GnssObservations, NavPVT and RxmRAWX"

    def __init__(self, path: Path, parts: list[Path], choices: Iterable[str]) -> None:
        self.path = path
        self._parts = [storage.Part(part, roles.TYPES) for part in storage.in_order(parts)]
        self._channels = sorted({channel for part in self._parts for channel in part.channels})
        self._types = {channel.topic: channel.type for channel in self._channels}
        self.topics = roles.choose_topics(path, self._types, list(choices))
        self.has_gnss = "fix" in self.topics or "observations" in self.topics
        self._samples_read = 0

    @property
    def fraction_read(self) -> float:
        return self._samples_read / max(len(self._spools[self.topics["imu"]]), 1)

    def truth(self) -> Track | None:
        fixes = list(self._items([roles.TRUTH_FIX], readers.read_fix))
        if not fixes:
            return None
        headings = {
            item.time: item.heading for item in self._items([roles.TRUTH_HEADING], poses.read_heading)
        }
        rows = np.array(
            [(f.time, *ecef_to_geodetic(f.position_e), headings.get(f.time, math.nan)) for f in fixes]
        )
        return Track(rows[:, 0], rows[:, 1], rows[:, 2], rows[:, 3], rows[:, 4] if headings else None)

    def mounting(self, base_link: str = "base_link") -> dict[str, Any]:
        mounting = self._static_frames(base_link)
        for sensor, topic in self._framed_topics():
            next(self._items([topic], functools.partial(mounting.note_frame, sensor)), None)
        try:
            Settings().with_values(values := mounting.values())
        except InputError as error:
            warnings.warn(f"{self.path}: the mounting in /tf_static is not used: {error}", stacklevel=2)
            return {}
        return values

    def _static_frames(self, base_link: str) -> Mounting:
        mounting = Mounting(base_link)
        for transforms in self._items(self._static_topics(), attrgetter("transforms")):
            mounting.add_transforms(transforms)
        return mounting

    def _imu_rows(self) -> Iterator[Array]:
        topic = self.topics["imu"]
        samples = self._items([topic], readers.read_imu)
        self._samples_read = 0

        def chunks() -> Iterator[tuple[Array, Array]]:
            while rows := [(time, *force, *rate) for time, force, rate in itertools.islice(samples, _BLOCK)]:
                self._samples_read += len(rows)
                yield np.arange(1 - len(rows), 1.0) + self._samples_read, np.array(rows)

        def error(number: int, cause: str) -> InputError:
            return InputError(f"{self._name(topic)}, message {number}: {cause}")

        yield from in_time_order(error, chunks())
        if not self._samples_read:
            raise InputError(f"{self._name(topic)}: no message has an acceleration and an angular rate")

    def _streams(self, near: float | None, prefer_fixes: bool, velocity_frame: str) -> Iterator[Stream]:
        unwanted = _RAW_ROLES if prefer_fixes and "fix" in self.topics else ()
        topics = {role: topic for role, topic in self.topics.items() if role not in unwanted}
        if of_ublox := {
            role: topics.pop(role) for role, topic in list(topics.items()) if self._is_ublox(topic)
        }:
            # One decoder for all, since the other messages date the subframes.
            items = itertools.chain.from_iterable(
                self._items(list(of_ublox.values()), UbloxReader(near).read)
            )
            yield Stream(in_order(timed(items)), self._name(", ".join(of_ublox.values())))
        if "ephemerides" in topics:
            yield Stream(self._broadcasts(topics["ephemerides"]))
        if "fix" in topics:
            yield Stream(in_order(timed(self._fixes(velocity_frame))), self._name(topics["fix"]))
        for role, read in _READERS.items():
            if role in topics:
                yield Stream(self._timed(topics[role], read), self._name(topics[role]))
        for role in ("pose", "initial_pose"):
            if role in topics:
                tree, initial = self._static_frames("").tree, role == "initial_pose"
                read = functools.partial(
                    poses.read_map_pose, tree=tree, map_frame=self.map_frame, initial=initial
                )
                yield Stream(self._timed(topics[role], read), "" if initial else self._name(topics[role]))
        if "orientation" in topics:
            samples = self._items([topics["orientation"]], poses.read_orientation, poses.ORIENTATION_PERIOD)
            yield Stream(in_order(timed(samples)))

    def _fixes(self, velocity_frame: str) -> Iterator[Any]:
        topic = self.topics["fix"]
        if self._types[topic].endswith("GnssSolution"):
            yield from map(itemgetter(1), self._timed(topic, readers.read_solution))
            return
        if self._types[topic].endswith("GPSFix"):
            parts = in_order(timed(itertools.chain.from_iterable(self._items([topic], read_gps_fix))))
            yield from self._merged(self._name(topic), parts, (), "enu", True)
            return
        velocity = self.topics.get("velocity", "")
        fixes, twists = self._timed(topic, readers.read_fix), self._timed(velocity, readers.read_velocity)
        yield from self._merged(self._name(velocity), fixes, twists, velocity_frame, "speed" in self.topics)

    def _broadcasts(self, topic: str) -> Timed:
        """Each message holds the whole set. What is new in it counts from its stamp."""
        known: set[Any] = set()
        for time, items in self._items(
            [topic], lambda m: (time_of(m.header.stamp), raw_gnss.read_ephemerides(m))
        ):
            yield from ((time, item) for item in items if raw_gnss.content(item) not in known)
            known = set(map(raw_gnss.content, items))

    def _timed(self, topic: str, read: Callable[[Any], Any]) -> Timed:
        return in_order(timed(self._items([topic], read)))

    def _items(self, topics: list[str], read: Callable[[Any], Any], period: float = 0.0) -> Iterator[Any]:
        """What `read` makes of the messages, in the order of recording. Those that it refuses are counted.

        With a `period`, only one message in so many seconds is read, and none is counted.
        """
        last = -math.inf
        faults: Counter[tuple[str, str]] = Counter()
        decoders: dict[int, Callable[[bytes], Any]] = {}
        for time, number, data in heapq.merge(
            *(self._spools[t] for t in topics if t in self._spools), key=itemgetter(0)
        ):
            if abs(time - last) < period * 1e9:
                continue
            channel, last = self._channels[number], time
            try:
                if number not in decoders:
                    decoders[number] = deserialiser(channel)
                message = decoders[number](data)
                header = getattr(message, "header", None)
                if header and not (header.stamp.sec or header.stamp.nanosec):
                    header.stamp.sec, header.stamp.nanosec = divmod(time, 10**9)
                    faults[channel.topic, "no stamp, so the time of recording stands in"] += 1
                if (item := read(message)) is not None:
                    yield item
            except readers.BadMessage as cause:
                faults[channel.topic, f"left out: {cause}"] += 1
            except (TypesysError, AttributeError, KeyError):
                raise InputError(
                    f"{self._name(channel.topic)}: its {channel.type} is not the known one"
                ) from None
            except (SerdeError, ValueError):
                faults[channel.topic, "left out: damaged"] += 1
        for (topic, text), count in () if period else faults.items():
            warnings.warn(f"{self._name(topic)}: {count} message{'s' * (count > 1)}: {text}", stacklevel=2)

    @functools.cached_property
    def _spools(self) -> dict[str, Spool]:
        """By topic: the time of recording, the number of the channel, and the serialised message."""
        topics = {*self.topics.values(), *self._static_topics(), roles.TRUTH_FIX, roles.TRUTH_HEADING}
        topics |= {topic for _, topic in self._framed_topics()}
        numbers = {
            channel: number for number, channel in enumerate(self._channels) if channel.topic in topics
        }
        spools: dict[str, Spool] = defaultdict(Spool)
        for part in self._parts:
            for channel, time, data in part.records(numbers):
                spools[channel.topic].append((time, numbers[channel], data))
        return spools

    def _framed_topics(self) -> Iterator[tuple[str, str]]:
        """The topics whose messages name the sensors' frames."""
        yield from ((role, self.topics[role]) for role in ("imu", "visual_odometry") if role in self.topics)
        for topic in filter(None, map(self.topics.get, ("fix", "observations"))):
            if self._is_ublox(topic):  # it has no header, but the same driver's NavSatFix has
                topic = topic.rpartition("/")[0] + "/fix"
            if topic in self._types and not self._is_ublox(topic):
                yield "antenna", topic

    def _static_topics(self) -> list[str]:
        return [t for t, kind in self._types.items() if kind == roles.TRANSFORMS and t.endswith("tf_static")]

    def _is_ublox(self, topic: str) -> bool:
        return self._types[topic].startswith("ublox_msgs/")

    def _name(self, topic: str) -> str:
        return f"{self.path}, topic {topic}"
