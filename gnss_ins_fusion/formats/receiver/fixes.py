"""Join the UBX messages and NMEA sentences of an epoch into one fix, as early as possible.

Nothing marks the last message of an epoch. So a fix goes out once it has every part that the epochs
before it had and that would improve it, or else when the next epoch begins.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gnss_ins_fusion.formats.fixes.partial import LastHeight, over_ground
from gnss_ins_fusion.formats.fixes.plain import plain_fix
from gnss_ins_fusion.formats.receiver import nmea, nmea_headings, ubx
from gnss_ins_fusion.formats.receiver.clock import DAY, StreamClock
from gnss_ins_fusion.formats.receiver.framing import Counters
from gnss_ins_fusion.measurements import FixType, GnssFix, Heading
from gnss_ins_fusion.vectors import Array, Vector

_SAME_EPOCH = 0.007  # s: NMEA rounds to 10 ms
_SIGMAS_LAST = 2.0  # s that a GST also serves later epochs, where it is sent less often than GGA
_DATE_WAIT = 2.5  # s in which a stream that has dates tells one


@dataclass(slots=True)
class _Epoch:
    time_of_day: float  # UTC
    parts: dict[str, Any] = field(default_factory=dict)  # by message; None where it held no result
    done: bool = False

    @property
    def position(self) -> nmea.Position | None:
        """That of the most telling sentence. If this says that there is no fix, no other is believed."""
        return next((self.parts[name] for name in nmea.POSITIONS if name in self.parts), None)


def _variances(sigmas: Vector) -> Array:
    return np.diag(np.square(sigmas))


class FixJoiner:
    """Each `read_` method takes one message and returns what that completes."""

    def __init__(self, clock: StreamClock, counters: Counters, today: Callable[[], float] | None) -> None:
        self._clock, self._today = clock, today
        self._undated_since: float | None = None
        self._headings, self._height = nmea_headings.HeadingReader(clock), LastHeight()
        self._counters = counters
        self._epoch: _Epoch | None = None
        self._earlier: deque[_Epoch] = deque(maxlen=3)
        self._usual: set[str] = set()  # the parts that most of the earlier epochs had
        self._precise: tuple[int, ubx.Position | None] = -1, None
        self._with_sigmas: _Epoch | None = None  # the last that had a GST

    def read_pvt(self, payload: bytes) -> list[GnssFix]:
        if (pvt := ubx.read_pvt(payload, self._clock)) is None:
            return []
        self._counters.fused += pvt.is_fused
        parts: dict[str, Any] = {"PVT": pvt}
        if self._precise[0] == pvt.milliseconds:
            parts["HPPOSLLH"] = self._precise[1]
        return self._add(pvt.time_of_day, parts)

    def read_hpposllh(self, payload: bytes) -> list[GnssFix]:
        self._precise = ubx.read_hpposllh(payload)
        pvt = self._epoch.parts.get("PVT") if self._epoch else None
        if pvt is None or pvt.milliseconds != self._precise[0]:
            return []
        return self._add(pvt.time_of_day, {"HPPOSLLH": self._precise[1]})

    def read_sentence(self, sentence: bytes) -> list[GnssFix] | list[Heading]:
        name, fields = nmea.split_sentence(sentence)
        # A sentence that has no time belongs to those before it.
        if name == "VTG" and self._epoch and name not in self._epoch.parts:
            return self._add(self._epoch.time_of_day, {name: nmea.read_vtg(fields)})
        if name in nmea_headings.SENTENCES:
            return self._headings.read(name, fields, self._epoch.time_of_day if self._epoch else None)
        clock_field = fields[4 if name == "GLL" else 0]
        if not (clock_field and (name in nmea.POSITIONS or name in ("GST", "ZDA"))):
            return []

        time_of_day = nmea.read_time_of_day(clock_field)
        if name == "ZDA":
            # A receiver without a fix may send any date, so take it only with the time of one.
            if self._epoch and self._epoch.position and (date := nmea.read_zda_date(fields)):
                self._clock.set(self._clock.from_utc(date, time_of_day))
            return []
        part = nmea.read_gst(fields) if name == "GST" else nmea.POSITIONS[name](fields)
        if name == "RMC" and (date := nmea.read_rmc_date(fields)):
            self._clock.set(self._clock.from_utc(date, time_of_day))
        return self._add(time_of_day, {name: part})

    def flush(self) -> list[GnssFix]:
        """Give out the open epoch as it is."""
        epoch = self._epoch
        if epoch is None or epoch.done:
            return []
        epoch.done = True
        if "PVT" in epoch.parts:
            return self._from_ubx(epoch.parts["PVT"], epoch.parts.get("HPPOSLLH"))
        if not (position := epoch.position) or not self._is_dated(epoch.time_of_day):
            return []
        return [self._height.filled(self._from_nmea(epoch, position))]

    def _is_dated(self, time_of_day: float) -> bool:
        if self._clock.now is None and self._today:
            self._undated_since = time_of_day if self._undated_since is None else self._undated_since
            if (time_of_day - self._undated_since) % DAY > _DATE_WAIT:
                self._clock.now = self._today()
        self._counters.undated += self._clock.now is None
        return self._clock.now is not None

    def _add(self, time_of_day: float, parts: dict[str, Any]) -> list[GnssFix]:
        def is_now(epoch: _Epoch) -> bool:
            apart = abs(epoch.time_of_day - time_of_day)
            leaping = max(epoch.time_of_day, time_of_day) >= DAY
            return apart < _SAME_EPOCH or (abs(DAY - apart) < _SAME_EPOCH and not leaping)

        fixes = []
        if self._epoch is None or not is_now(self._epoch):
            if any(map(is_now, self._earlier)):  # one protocol lags behind the other
                return []
            fixes = self.flush()
            if self._epoch:
                self._earlier.append(self._epoch)
                names = [name for epoch in self._earlier for name in epoch.parts]
                self._usual = {name for name in names if 2 * names.count(name) >= len(self._earlier)}
            self._epoch = _Epoch(time_of_day)
        # An epoch may have further GNS sentences, which tell only the age of their corrections.
        self._epoch.parts |= {name: part or self._epoch.parts.get(name) for name, part in parts.items()}
        if parts.get("GST"):
            self._with_sigmas = self._epoch
        return fixes + self.flush() if self._is_complete(self._epoch.parts) else fixes

    def _is_complete(self, parts: dict[str, Any]) -> bool:
        if "PVT" in parts:
            return "HPPOSLLH" in parts or "HPPOSLLH" not in self._usual
        usual = [name for name in nmea.POSITIONS if name in self._usual]
        needless = {*usual[1:], *["VTG"] * ("RMC" in parts)} - {"RMC"}
        return bool(usual) and self._usual - needless <= parts.keys()

    @staticmethod
    def _from_ubx(pvt: ubx.Pvt, precise: ubx.Position | None) -> list[GnssFix]:
        if pvt.fix_type is None:
            return []
        position = precise or pvt.position
        fix = GnssFix.from_geodetic(
            pvt.time,
            *position.geodetic,
            position_covariance_n=_variances(position.sigma_n),
            velocity_n=pvt.velocity_n,
            velocity_covariance_n=pvt.velocity_sigma**2 * np.eye(3),
            fix_type=pvt.fix_type,
            satellites=pvt.satellites,
        )
        return [fix]

    def _sigmas(self, time_of_day: float, fix_type: FixType) -> Vector | None:
        epoch = self._with_sigmas
        if epoch is None or (time_of_day - epoch.time_of_day) % DAY > _SIGMAS_LAST:
            return None
        return epoch.parts["GST"] if epoch.position and epoch.position.fix_type == fix_type else None

    def _from_nmea(self, epoch: _Epoch, position: nmea.Position) -> GnssFix:
        self._clock.now = time = self._clock.nearest_utc(epoch.time_of_day)
        rmc = epoch.parts.get("RMC")
        motion = (rmc and rmc.motion) or epoch.parts.get("VTG") or position.motion
        sigmas = self._sigmas(epoch.time_of_day, position.fix_type) or position.sigmas
        return plain_fix(
            time,
            (position.latitude, position.longitude, position.height),
            _variances(sigmas) if sigmas else None,
            position.fix_type,
            above_sea_level=position.above_sea_level,
            satellites=position.satellites,
            **(over_ground(*motion) if motion else {}),
        )
