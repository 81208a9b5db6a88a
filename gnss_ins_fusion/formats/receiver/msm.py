"""The multiple signal messages of RTCM 3, MSM4 to MSM7, joined into epochs. The older ones join them too."""

from typing import NamedTuple

import numpy as np

from gnss_ins_fusion.formats.receiver import glonass, rtcm_legacy
from gnss_ins_fusion.formats.receiver.bits import Cursor
from gnss_ins_fusion.formats.receiver.clock import DAY, StreamClock, require
from gnss_ins_fusion.formats.receiver.locks import LockWatch
from gnss_ins_fusion.gnss.ephemeris import BEIDOU_LAG
from gnss_ins_fusion.gnss.observations import Signals, blank_signals
from gnss_ins_fusion.gnss.signals import SPEED_OF_LIGHT, System, carrier_frequency, satellite_id, signal_code
from gnss_ins_fusion.gps_time import WEEK

# By message number without its last digit: the system, and the RINEX codes of signals 1 to 32.
_SYSTEMS = {
    107: (System.GPS, ". 1C 1P 1W . . . 2C 2P 2W . . . . 2S 2L 2X . . . . 5I 5Q 5X . . . . . 1S 1L 1X"),
    108: (System.GLONASS, ". 1C 1P . . . . 2C 2P"),
    109: (System.GALILEO, ". 1C 1A 1B 1X 1Z . 6C 6A 6B 6X 6Z . 7I 7Q 7X . 8I 8Q 8X . 5I 5Q 5X"),
    110: (System.SBAS, ". 1C . . . . . . . . . . . . . . . . . . . 5I 5Q 5X"),
    111: (System.QZSS, ". 1C . . . . . . 6S 6L 6X . . . 2S 2L 2X . . . . 5I 5Q 5X . . . . . 1S 1L 1X"),
    112: (System.BEIDOU, ". 2I 2Q 2X . . . 6I 6Q 6X . . . 7I 7Q 7X . . . . . 5D 5P 5X 7D . . . . 1D 1P 1X"),
    113: (System.NAVIC, ". . . . . . . 9A . . . . . . . . . . . . . 5A"),
}
_CODES = {
    system: np.array([0 if name == "." else signal_code(name) for name in (names + " ." * 32).split()])
    for system, names in _SYSTEMS.values()
}
MESSAGES = frozenset(10 * family + level for family in _SYSTEMS for level in range(1, 8)).union(
    rtcm_legacy.MESSAGES
)

_LIGHT_MILLISECOND = SPEED_OF_LIGHT / 1000
_SAME_EPOCH = 5e-4  # s
_UNKNOWN_DAY = 7
_MOST_PARTS = 64  # messages in one epoch

# The least lock time in seconds for each indicator, and infinity after the last.
_COARSE_LOCKS = np.array([0, *(2 ** (4 + step) for step in range(1, 16)), np.inf]) / 1000
_FINE_LOCKS = np.array([*range(64), *((32 + i % 32) << i // 32 - 1 for i in range(64, 705)), np.inf]) / 1000


class Epoch(NamedTuple):
    station: int
    time: float
    signals: Signals


class MsmReader:
    def __init__(self, clock: StreamClock) -> None:
        self.channels: dict[int, int] = {}  # of GLONASS satellites; MSM4 and MSM6 do not tell them
        self.modern: set[System] = set()  # those that come in MSM, whose older messages say nothing new
        self._clock = clock
        self._legacy = rtcm_legacy.LegacyReader()
        self._locks = LockWatch()
        self._station, self._time = -1, 0.0
        self._parts: list[Signals] = []
        self._closed = False
        self._true_last: int | None = None  # the message that ends an epoch, where the flag for it lies

    def read(self, message: int, payload: bytes) -> list[Epoch]:
        is_legacy, level = message in rtcm_legacy.MESSAGES, message % 10
        system = rtcm_legacy.MESSAGES[message] if is_legacy else _SYSTEMS[message // 10][0]
        if is_legacy and system in self.modern:
            return []
        cursor = Cursor(payload)
        cursor.bits(12)
        has_no_day = is_legacy and system == System.GLONASS
        widths = 12, 27 if has_no_day else 30, 1
        station, stamp, more_follow = (int(cursor.unsigned(1, width)[0]) for width in widths)
        time = self._epoch_time(system, stamp | has_no_day * _UNKNOWN_DAY << 27)
        if system == System.BEIDOU and self._parts and abs(time - BEIDOU_LAG - self._time) < _SAME_EPOCH:
            time = self._time  # early firmware stamps BeiDou in GPS time
        if station != self._station:
            self._locks, self._legacy = LockWatch(), rtcm_legacy.LegacyReader()
        if is_legacy:
            signals = self._legacy.read(message, cursor, time, self.channels)
        elif level >= 4:
            signals = self._read_signals(cursor, system, level, time)
            self.modern.add(system)
        else:
            signals = blank_signals(0)
        self._clock.now = time

        epochs = []
        if station != self._station or abs(time - self._time) > _SAME_EPOCH:
            if not self._closed:
                epochs, self._true_last = self.flush(), None
            self._station, self._time, self._closed = station, time, False
        if self._closed:
            self._true_last = message
            return []
        self._parts.append(signals)
        if (not more_follow and self._true_last in (None, message)) or len(self._parts) >= _MOST_PARTS:
            epochs += self.flush()
        return epochs

    def flush(self) -> list[Epoch]:
        """Give out the open epoch as it is."""
        parts, self._parts, self._closed = self._parts, [], True
        if not any(map(len, parts)):
            return []
        signals = np.concatenate(parts, dtype=parts[0].dtype)
        # A station may send the same signals at two levels.
        _, first = np.unique(signals["satellite"].astype(int) << 16 | signals["code"], return_index=True)
        return [Epoch(self._station, self._time, signals[np.sort(first)])]

    def _epoch_time(self, system: System, stamp: int) -> float:
        if system != System.GLONASS:
            require(stamp < 1000 * WEEK, "time of week")
            return self._clock.nearest(stamp / 1000 + (BEIDOU_LAG if system == System.BEIDOU else 0))
        day, milliseconds = divmod(stamp, 1 << 27)
        require(milliseconds < 1000 * (DAY + 1), "time of day")
        if day == _UNKNOWN_DAY:
            return self._clock.nearest_glonass(milliseconds / 1000)
        return self._clock.nearest_glonass(day * DAY + milliseconds / 1000, WEEK)

    def _read_signals(self, cursor: Cursor, system: System, level: int, time: float) -> Signals:
        has_rates, fine = level in (5, 7), level >= 6
        cursor.bits(18)
        first = satellite_id(system, 20 if system == System.SBAS else 1)
        satellites, codes = first + np.flatnonzero(cursor.bits(64)), np.flatnonzero(cursor.bits(32))
        count = len(satellites)
        require(count * len(codes) <= 64, "number of cells")
        rows, columns = np.nonzero(cursor.bits(count * len(codes)).reshape(count, len(codes)))

        whole = cursor.unsigned(count, 8)
        extras = cursor.unsigned(count, 4).tolist() if has_rates else []
        rough = (np.where(whole == 255, np.nan, whole) + cursor.unsigned(count, 10) / 1024)[rows]  # ms
        rate = cursor.signed(count, 14)[rows] if has_rates else np.nan

        cells = len(rows)
        code_range = rough + (cursor.signed(cells, 20) / 2**29 if fine else cursor.signed(cells, 15) / 2**24)
        phase_range = rough + (cursor.signed(cells, 24) / 2**31 if fine else cursor.signed(cells, 22) / 2**29)
        lock_times = _FINE_LOCKS if fine else _COARSE_LOCKS
        lock = np.minimum(cursor.unsigned(cells, 10 if fine else 4), len(lock_times) - 2)
        half_cycle = cursor.bits(cells)
        cn0 = cursor.unsigned(cells, 10) / 16 if fine else cursor.unsigned(cells, 6)
        if has_rates:
            rate = rate + cursor.signed(cells, 15) / 1e4

        if system == System.GLONASS:
            told = zip(satellites.tolist(), extras, strict=False)
            self.channels |= {
                satellite: extra - 7 for satellite, extra in told if extra - 7 in glonass.CHANNELS
            }
        signals = blank_signals(cells)
        signals["satellite"], signals["code"] = satellites[rows], _CODES[system][codes][columns]
        signals["frequency"] = [
            carrier_frequency(system, code, self.channels.get(satellite))
            for satellite, code in signals[["satellite", "code"]].tolist()
        ]
        signals["pseudorange"] = code_range * _LIGHT_MILLISECOND
        signals["phase"] = phase_range * signals["frequency"] / 1000
        signals["doppler"] = -rate * signals["frequency"] / SPEED_OF_LIGHT
        signals["cn0"] = np.where(cn0 > 0, cn0, np.nan)
        signals["half_cycle"] = half_cycle
        self._locks.mark(time, signals, lock_times[lock], lock_times[lock + 1], np.zeros(cells, bool))
        return signals[signals["code"] > 0]
