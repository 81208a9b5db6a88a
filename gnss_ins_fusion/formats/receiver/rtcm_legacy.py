"""The observations of GPS and GLONASS that older casters send: RTCM 1002, 1004, 1010 and 1012."""

import numpy as np

from gnss_ins_fusion.formats.receiver import glonass
from gnss_ins_fusion.formats.receiver.bits import Cursor
from gnss_ins_fusion.formats.receiver.locks import LockWatch
from gnss_ins_fusion.gnss.observations import Signals, blank_signals
from gnss_ins_fusion.gnss.signals import SPEED_OF_LIGHT, System, carrier_frequency, satellite_id, signal_code
from gnss_ins_fusion.vectors import Array

MESSAGES = {1002: System.GPS, 1004: System.GPS, 1010: System.GLONASS, 1012: System.GLONASS}
_WITH_L2 = (1004, 1012)

# For each satellite, the widths of the fields. Those that may be negative have a minus.
_L1 = {
    System.GPS: {"number": 6, "code": 1, "range": 24, "phase": -20, "lock": 7, "laps": 8, "cn0": 8},
    System.GLONASS: {
        "number": 6, "code": 1, "channel": 5, "range": 25, "phase": -20, "lock": 7, "laps": 7, "cn0": 8,
    },
}  # fmt: skip
_L2 = {"code": 2, "range": -14, "phase": -20, "lock": 7, "cn0": 8}  # range and phase from the L1 range
_CODES = {  # by band and code indicator
    System.GPS: (("1C", "1P"), ("2X", "2P", "2D", "2W")),
    System.GLONASS: (("1C", "1P"), ("2C", "2P", "2P", "2P")),
}
_LAP = {
    System.GPS: SPEED_OF_LIGHT / 1000,
    System.GLONASS: SPEED_OF_LIGHT / 500,
}  # m, modulo which ranges come
_RANGE_UNIT, _PHASE_UNIT = 0.02, 5e-4  # m
_FIRST_SBAS = 40  # stands for PRN 120
_ROLLOVER = 1500.0  # cycles by which a phase is put back when it has drifted too far from its range
# The least lock time in seconds for each indicator, and infinity after the last.
_LOCKS = np.array([*(((24 + i % 24) << i // 24) - 24 for i in range(127)), 937, np.inf])


class LegacyReader:
    """For one station."""

    def __init__(self) -> None:
        self._locks = LockWatch()
        self._leads: dict[tuple[int, int], float] = {}  # cycles of each phase over its range

    def read(self, message: int, cursor: Cursor, time: float, channels: dict[int, int]) -> Signals:
        """`cursor` stands at the number of satellites. `channels` learns those of GLONASS."""
        system = MESSAGES[message]
        layouts = [_L1[system], *[_L2] * (message in _WITH_L2)]
        count = int(cursor.unsigned(1, 5)[0])
        cursor.bits(4)
        bands = _columns(cursor, count, layouts)
        numbers = bands[0]["number"].astype(int)
        sbas = satellite_id(System.SBAS, 20) + numbers - _FIRST_SBAS
        satellites = np.where(numbers < _FIRST_SBAS, satellite_id(system, 0) + numbers, sbas)
        if system == System.GLONASS:
            told = zip(satellites.tolist(), (bands[0]["channel"].astype(int) - 7).tolist(), strict=True)
            channels |= {satellite: channel for satellite, channel in told if channel in glonass.CHANNELS}
        ranges = bands[0]["range"] * _RANGE_UNIT + bands[0]["laps"] * _LAP[system]

        parts = []
        for band, fields in enumerate(bands):
            signals = blank_signals(count)
            signals["satellite"] = satellites
            signals["code"] = [signal_code(_CODES[system][band][int(code)]) for code in fields["code"]]
            keys = signals[["satellite", "code"]].tolist()
            signals["frequency"] = [carrier_frequency(s // 100, code, channels.get(s)) for s, code in keys]
            per_metre = signals["frequency"] / SPEED_OF_LIGHT
            leads = map(self._unrolled, keys, (fields["phase"] * _PHASE_UNIT * per_metre).tolist())
            signals["pseudorange"] = ranges + fields["range"] * _RANGE_UNIT if band else ranges
            signals["phase"] = ranges * per_metre + list(leads)
            signals["cn0"] = np.where(fields["cn0"] > 0, fields["cn0"] / 4, np.nan)
            lock = fields["lock"].astype(int)
            self._locks.mark(time, signals, _LOCKS[lock], _LOCKS[lock + 1], np.zeros(count, bool))
            has_band = (numbers < _FIRST_SBAS) | (band == 0)
            measured = np.isfinite(signals["pseudorange"]) | np.isfinite(signals["phase"])
            parts.append(signals[measured & (numbers > 0) & (ranges > 0) & has_band])
        return np.concatenate(parts, dtype=parts[0].dtype)

    def _unrolled(self, signal: tuple[int, int], lead: float) -> float:
        if np.isfinite(lead):
            lead += _ROLLOVER * round((self._leads.get(signal, lead) - lead) / _ROLLOVER)
            self._leads[signal] = lead
        return lead


def _columns(cursor: Cursor, count: int, layouts: list[dict[str, int]]) -> list[dict[str, Array]]:
    """For each band, the fields of all satellites, with NaN for what is missing."""
    size = sum(abs(width) for layout in layouts for width in layout.values())
    rows, start = cursor.bits(count * size).reshape(count, size), 0
    bands: list[dict[str, Array]] = [{} for _ in layouts]
    for fields, layout in zip(bands, layouts, strict=True):
        for name, width in layout.items():
            column = Cursor(np.packbits(rows[:, start : start + abs(width)]).tobytes())
            values = column.signed(count, -width) if width < 0 else column.unsigned(count, width)
            fields[name] = values.astype(float)
            start += abs(width)
    return bands
