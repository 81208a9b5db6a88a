"""From the bytes of a receiver or a caster to measurements."""

import dataclasses
import struct
from collections.abc import Callable, Sequence

from gnss_ins_fusion.formats.libraries import MissingLibraryError
from gnss_ins_fusion.formats.receiver import msm, rtcm, ubx
from gnss_ins_fusion.formats.receiver.clock import StreamClock, UndatedError
from gnss_ins_fusion.formats.receiver.fixes import FixJoiner
from gnss_ins_fusion.formats.receiver.framing import Counters, Frame, Framer, Protocol
from gnss_ins_fusion.formats.receiver.ubx import TimePulse
from gnss_ins_fusion.formats.receiver.ubx_raw import RawReader
from gnss_ins_fusion.gnss.ephemeris import Broadcast, GlonassEphemeris, KeplerEphemeris, Klobuchar
from gnss_ins_fusion.gnss.observations import Observations
from gnss_ins_fusion.measurements import GnssFix, Heading
from gnss_ins_fusion.vectors import Array

Item = GnssFix | Heading | Observations | KeplerEphemeris | GlonassEphemeris | Klobuchar | TimePulse


class Decoder:
    """Decodes UBX, NMEA and RTCM 3, mixed in any way. It never raises on bad input; see `counters`.

    The ephemerides and stations of RTCM raise `InputError` if pyrtcm is not installed.

    `approximate_time` dates the messages that carry no date, until the stream tells its own. It must be
    right to three days for RTCM observations, and to twelve hours for GGA and GLONASS ephemerides.
    `today` is asked for that time if sentences have come for some seconds without a date, as GGA alone does.

    With `base` the stream is a base station's: it gives only broadcast data, and observations that carry
    the station's position.
    """

    def __init__(
        self,
        approximate_time: float | None = None,
        *,
        base: bool = False,
        today: Callable[[], float] | None = None,
    ) -> None:
        self.counters = Counters()
        self._base = base
        self._clock = clock = StreamClock(approximate_time)
        self._framer = Framer(self.counters)
        self._fixes = FixJoiner(clock, self.counters, today)
        self._raw = RawReader(clock)
        self._msm = msm.MsmReader(clock)
        self._ubx_readers: dict[bytes, Callable[[bytes], Sequence[Item]]] = {
            ubx.NAV_PVT: self._fixes.read_pvt,
            ubx.NAV_HPPOSLLH: self._fixes.read_hpposllh,
            ubx.NAV_RELPOSNED: lambda payload: ubx.read_relposned(payload, clock),
            ubx.TIM_TP: lambda payload: ubx.read_time_pulse(payload, clock),
            ubx.RXM_RAWX: self._read_rawx,
            ubx.RXM_SFRBX: self._raw.read_sfrbx,
        }
        self._broadcasts: dict[tuple[type, int, int], Broadcast] = {}
        self._stations: dict[int, Array] = {}  # by id, the newest last
        self._has_fixes = self._has_rawx = False

    @property
    def time(self) -> float | None:
        """The newest time in the stream. Set it to date a stream from another, such as a base's."""
        return self._clock.now

    @time.setter
    def time(self, time: float | None) -> None:
        self._clock.now = time

    def feed(self, data: bytes) -> list[Item]:
        """The items that `data` completes. How the stream is chunked makes no difference."""
        return [item for frame in self._framer.feed(data) for item in self.decode(frame)]

    def decode(self, frame: Frame) -> list[Item]:
        """For callers that need the frames too, and cut them with their own `Framer(decoder.counters)`."""
        try:
            if frame.protocol == Protocol.NMEA:
                return self._select(self._fixes.read_sentence(frame.data))
            if frame.protocol == Protocol.RTCM:
                return self._select(self._read_rtcm(frame.data[3:-3]))
            if read := self._ubx_readers.get(frame.data[2:4]):
                return self._select(read(frame.data[6:-2]))
        except UndatedError:
            self.counters.undated += 1
        except MissingLibraryError:
            raise
        except (ValueError, struct.error):
            self.counters.bad_frames += 1
        return []

    def flush(self) -> list[Item]:
        """What was waiting for more, when the stream ends or breaks. Feeding may go on afterwards."""
        self._framer.flush()
        return self._select([*self._fixes.flush(), *self._attribute(self._msm.flush())])

    def preview(self, head: bytes) -> None:
        """Learn the date, stations and GLONASS channels from the start of a recording, before feeding it."""
        scout = Decoder(self.time)
        stations: dict[int, Array] = {}
        first_time = self.time
        for frame in Framer().feed(head):
            scout.decode(frame)
            stations = scout._stations | stations
            first_time = first_time or scout.time
        scout.flush()
        self.time = scout._clock.first_date or first_time
        self._stations, self._msm.channels = stations, scout._msm.channels
        self._msm.modern = scout._msm.modern
        self._has_fixes, self._has_rawx = scout._has_fixes, scout._has_rawx

    def _read_rawx(self, payload: bytes) -> list[Observations]:
        epochs = self._raw.read_rawx(payload)
        self._has_rawx = True
        if not self._base:
            return epochs
        if not self._stations:
            self.counters.unplaced += len(epochs)
            return []
        position_e = next(reversed(self._stations.values()))
        return [dataclasses.replace(epoch, station_position_e=position_e) for epoch in epochs]

    def _read_rtcm(self, payload: bytes) -> Sequence[Item]:
        message = int.from_bytes(payload[:2], "big") >> 4
        if message in msm.MESSAGES:
            return self._attribute(self._msm.read(message, payload))
        if message in rtcm.EPHEMERIS_MESSAGES:
            return rtcm.read_ephemeris(message, payload, self._clock)
        if message in rtcm.STATION_MESSAGES:
            station, position_e = rtcm.read_station(payload)
            self._stations.pop(station, None)
            self._stations[station] = position_e
        return []

    def _attribute(self, epochs: list[msm.Epoch]) -> list[Observations]:
        """Decide whose the RTCM observations are: a rover's log may hold the corrections it was sent."""
        found = []
        for station, time, signals in epochs:
            position_e = self._stations.get(station)
            if self._base and self._has_rawx:  # the same signals again
                continue
            if not (self._base or self._has_rawx or (self._has_fixes and position_e is not None)):
                found.append(Observations(time, time, signals))
            elif position_e is not None:
                found.append(Observations(time, time, signals, position_e))
            else:
                self.counters.unplaced += 1
        return found

    def _select(self, items: Sequence[Item]) -> list[Item]:
        selected: list[Item] = []
        for item in items:
            if isinstance(item, GnssFix):
                self._has_fixes = True
            elif isinstance(item, GlonassEphemeris):
                self._msm.channels[item.satellite] = item.channel
            if isinstance(item, KeplerEphemeris | GlonassEphemeris | Klobuchar):
                selected += [item] if self._is_news(item) else []
            elif isinstance(item, Observations) or not self._base:
                selected.append(item)
        return selected

    def _is_news(self, item: Broadcast) -> bool:
        """Satellites repeat themselves every 30 s."""
        source = item.system if isinstance(item, Klobuchar) else item.satellite
        key = type(item), source, item.message if isinstance(item, KeplerEphemeris) else 0
        content = dataclasses.replace(item, sent_time=0.0)
        known, self._broadcasts[key] = self._broadcasts.get(key), content
        return content != known
