"""A receiver's own IMU and wheel speeds from its log, in GPS time."""

import dataclasses
import math
import struct
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.events import ImuBlock
from gnss_ins_fusion.formats.receiver import ubx
from gnss_ins_fusion.formats.receiver.clock import StreamClock
from gnss_ins_fusion.formats.receiver.esf import ESF_MEAS, ESF_RAW, SensorReader
from gnss_ins_fusion.formats.receiver.files import ReceiverFile
from gnss_ins_fusion.formats.receiver.framing import Counters, Frame, Framer, Protocol
from gnss_ins_fusion.measurements import Speed
from gnss_ins_fusion.vectors import Array

NAV_STATUS = b"\x01\x03"
_STATUS = struct.Struct("<IxB6xI")  # iTOW, flags, and the milliseconds since the start
_TIME_IS_SET = 0x0C
_LATENCY = 0.05  # s from an epoch to its NAV-PVT; the filter learns what is left
_EPOCHS_KEPT = 50
_LEAP, _SLEW = 0.5, 2e-4  # s of error that is a restart, and s by which an epoch may move the times
_MOST_HELD = 100_000  # messages that wait for the first date: a quarter of an hour
_SEARCHED = 8  # blocks of the file
_ROWS = 2000


def has_sensors(path: Path) -> bool:
    head = b"".join(islice(ReceiverFile(path).blocks(), _SEARCHED))
    if not any(b"\xb5\x62" + identity in head for identity in (ESF_MEAS, ESF_RAW)):
        return False
    return any(f.protocol == Protocol.UBX and f.data[2:4] in (ESF_MEAS, ESF_RAW) for f in Framer().feed(head))


class SensorLog:
    """Each of its streams reads the file anew."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.fraction_read = 0.0  # by `imu_rows`; of a packed file, too much

    def imu_rows(self) -> Iterator[Array]:
        """Arrays (N, 7) of time, specific force and angular rate."""
        blocks = (np.column_stack(item) for item in self._items() if isinstance(item, ImuBlock))
        if not (some := list(islice(blocks, _ROWS))):
            raise InputError(f"{self.path}: holds no samples of an IMU, or no NAV-PVT that dates them")
        while some:
            yield np.vstack(some)
            some = list(islice(blocks, _ROWS))

    def speeds(self) -> Iterator[Speed]:
        return (item for item in SensorLog(self.path)._items() if isinstance(item, Speed))

    def _items(self) -> Iterator[ImuBlock | Speed]:
        framer, sensors = Framer(), SensorReader(Counters())
        dates, size, done = _Dates(sensors), self.path.stat().st_size, 0
        held: deque[ImuBlock | Speed] = deque(maxlen=_MOST_HELD)
        for block in ReceiverFile(self.path).blocks():
            done += len(block)
            self.fraction_read = min(done / size, 1.0)
            for frame in framer.feed(block):
                held += sensors.read(frame)
                dates.read(frame)
                while held and (lead := dates.lead) is not None:
                    if isinstance(item := held.popleft(), Speed):
                        yield dataclasses.replace(item, time=item.time + lead)
                    else:
                        yield item._replace(times=item.times + lead)


class _Dates:
    """GPS time less the receiver's: from NAV-STATUS, or else from where NAV-PVT stands among the samples."""

    def __init__(self, sensors: SensorReader) -> None:
        self.lead: float | None = None
        self._sensors, self._clock = sensors, StreamClock()
        self._leads: deque[float] = deque(maxlen=_EPOCHS_KEPT)
        self._has_status, self._epochs, self._newest = False, 0, -math.inf

    def read(self, frame: Frame) -> None:
        if (own := self._sensors.time) is not None:
            if own < self._newest:  # it has restarted
                self.lead, self._clock, self._has_status, self._epochs = None, StreamClock(), False, 0
            self._newest = own
        if frame.protocol == Protocol.UBX:
            with suppress(ValueError, struct.error):  # the decoder of the fixes counts these
                if frame.data[2:4] == ubx.NAV_PVT:
                    self._read_pvt(frame.data[6:-2], own)
                elif frame.data[2:4] == NAV_STATUS and self._clock.now is not None:
                    time_of_week, flags, milliseconds = _STATUS.unpack(frame.data[6:-2])
                    if flags & _TIME_IS_SET == _TIME_IS_SET:
                        self._has_status = True
                        self._steer(self._clock.nearest(time_of_week / 1000) - milliseconds / 1000)

    def _read_pvt(self, payload: bytes, own: float | None) -> None:
        if (pvt := ubx.read_pvt(payload, self._clock)) is None:
            return
        if pvt.fix_type is not None or pvt.is_fused:
            self._sensors.wheels.add_ground_speed(math.hypot(*pvt.velocity_n))
        if own is not None and not self._has_status:
            self._epochs += 1
            if self._epochs == 1:
                self._leads.clear()
            self._leads.append(pvt.time + _LATENCY - own)
            if self._epochs > 2:  # by when a NAV-STATUS would have come
                self._steer(max(self._leads))  # the promptest

    def _steer(self, lead: float) -> None:
        if self.lead is None or abs(lead - self.lead) > _LEAP:
            self.lead = lead
        else:
            self.lead += min(max(lead - self.lead, -_SLEW), _SLEW)
