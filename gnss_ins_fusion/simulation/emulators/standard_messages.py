"""A simulated drive as NMEA sentences and RTCM 3 frames."""

import math
from collections.abc import Iterable, Iterator
from functools import reduce
from operator import xor

import numpy as np

from gnss_ins_fusion import gps_time
from gnss_ins_fusion.earth import ecef_to_geodetic, enu_axes_at
from gnss_ins_fusion.formats.libraries import library
from gnss_ins_fusion.gnss.ephemeris import KeplerEphemeris
from gnss_ins_fusion.gnss.observations import Observations
from gnss_ins_fusion.gnss.signals import SPEED_OF_LIGHT, System, signal_name
from gnss_ins_fusion.measurements import GnssFix, Heading
from gnss_ins_fusion.simulation.drive import SimulatedDrive
from gnss_ins_fusion.simulation.emulators.ubx_messages import epochs_of

_KNOT = 1852 / 3600
_GEOID = 30.0  # m; any will do, as GGA states it
_SIGNAL_IDS = {"1C": 2, "2W": 10, "2S": 15, "2L": 16, "2X": 17, "5Q": 23, "5X": 24}
# The fields of an ephemeris, by their numbers in message 1019. Angles are sent in half turns.
_PLAIN = {
    71: "issue_of_data", 82: "clock_drift_rate", 83: "clock_drift", 84: "clock_bias", 85: "issue_of_clock",
    86: "crs", 89: "cuc", 90: "eccentricity", 91: "cus", 92: "sqrt_semi_major_axis", 94: "cic", 96: "cis",
    98: "crc", 101: "group_delay", 102: "health",
}  # fmt: skip
_ANGLES = {
    79: "inclination_rate", 87: "mean_motion_difference", 88: "mean_anomaly", 95: "node", 97: "inclination",
    99: "perigee", 100: "node_rate",
}  # fmt: skip


def frames_of(drive: SimulatedDrive) -> Iterator[tuple[float, bytes]]:
    """Each frame with the GPS time of its epoch. Of the raw data, only those of GPS are sent."""
    locked: dict[tuple[int, int], float] = {}
    for time, fix, heading, epoch, orbits in epochs_of(drive):
        frames = [*fix_sentences(time, fix), *(heading_sentences(heading) if heading else ())]
        frames += [msm7(epoch, locked)] if epoch else []
        frames += map(ephemeris, orbits)
        yield from ((time, frame) for frame in frames)


def sentence(text: str) -> bytes:
    return f"${text}*{reduce(xor, text.encode()):02X}\r\n".encode()


def _clock_and_date(time: float) -> tuple[str, str]:
    utc = gps_time.to_calendar(round(time, 2) + 1e-4 - gps_time.leap_seconds(time))
    return f"{utc:%H%M%S.%f}"[:9], f"{utc:%d%m%y}"


def _angle(radians: float, digits: int, sides: str) -> str:
    degrees, minutes = divmod(round(abs(math.degrees(radians)) * 60, 7), 60)
    return f"{degrees:0{digits}.0f}{minutes:010.7f},{sides[radians < 0]}"


def fix_sentences(time: float, fix: GnssFix | None) -> list[bytes]:
    clock, date = _clock_and_date(time)
    if fix is None or fix.position_e is None or fix.position_covariance_e is None:
        return [
            sentence(f"GNGGA,{clock},,,,,0,00,9999.0,,,,,,"),
            sentence(f"GNRMC,{clock},V,,,,,,,{date},,,N"),
        ]
    latitude, longitude, height = map(float, ecef_to_geodetic(fix.position_e))
    axes = np.array(enu_axes_at(fix.position_e))
    east, north, _ = axes @ np.asarray(fix.velocity_e)
    sigmas = np.sqrt(np.diag(axes @ fix.position_covariance_e @ axes.T))
    place, quality = f"{_angle(latitude, 2, 'NS')},{_angle(longitude, 3, 'EW')}", "-1254"[fix.fix_type]
    motion = f"{math.hypot(east, north) / _KNOT:.3f},{math.degrees(math.atan2(east, north)) % 360:.2f}"
    return [
        sentence(
            f"GNGGA,{clock},{place},{quality},{fix.satellites:02d},0.9,{height - _GEOID:.3f},M,{_GEOID},M,,"
        ),
        sentence(f"GNRMC,{clock},A,{place},{motion},{date},,,A"),
        sentence(f"GNGST,{clock},1.0,,,,{sigmas[1]:.3f},{sigmas[0]:.3f},{sigmas[2]:.3f}"),
    ]


def heading_sentences(heading: Heading) -> list[bytes]:
    """That of each make."""
    clock, date = _clock_and_date(heading.time)
    degrees, sigma = f"{math.degrees(heading.heading) % 360:.3f}", f"{math.degrees(heading.sigma or 0):.3f}"
    return [
        sentence(f"GNHPR,{clock},{degrees},0.00,0.00,4,20,0.00,0999"),
        sentence(f"PSSN,HRP,{clock},{date},{degrees},,0.000,{sigma},,0.500,20,2,0.000,E"),
        sentence(f"PQTMTAR,1,{clock}0,4,,1.000,0.000,,{degrees},0.500,,{sigma},20"),
    ]


def _frame(fields: Iterable[tuple[float, int]]) -> bytes:
    """From values and their widths."""
    bits = "".join(f"{round(value) % (1 << width):0{width}b}" for value, width in fields)
    size = -(-len(bits) // 8)
    body = b"\xd3" + size.to_bytes(2, "big") + int(bits.ljust(8 * size, "0"), 2).to_bytes(size, "big")
    return body + library("pyrtcm", "emulating a receiver").crc2bytes(body)


def ephemeris(orbit: KeplerEphemeris) -> bytes:
    """Message 1019, laid out and scaled by pyrtcm's tables."""
    pyrtcm = library("pyrtcm", "emulating a receiver")
    week, orbit_time = gps_time.to_week(orbit.orbit_time)
    values = {
        2: 1019,
        9: orbit.satellite % 100,
        76: week,
        81: orbit.clock_time % gps_time.WEEK,
        93: orbit_time,
    }
    values |= {number: getattr(orbit, name) for number, name in _PLAIN.items()}
    values |= {number: getattr(orbit, name) / math.pi for number, name in _ANGLES.items()}
    layout = ((int(key[2:]), pyrtcm.RTCM_DATA_FIELDS[key]) for key in pyrtcm.RTCM_PAYLOADS_GET["1019"])
    return _frame((values.get(number, 0) / (step or 1), width) for number, (_, width, step, _) in layout)


def msm7(epoch: Observations, locked: dict[tuple[int, int], float]) -> bytes:
    """Message 1077. `locked` keeps the time at which each signal was acquired."""
    cells = {
        (int(row["satellite"]) % 100, _SIGNAL_IDS[signal_name(row["code"])]): row
        for row in epoch.signals[epoch.signals["satellite"] // 100 == System.GPS]
        if math.isfinite(row["pseudorange"])
    }
    satellites, signals = (sorted({cell[part] for cell in cells}) for part in (0, 1))
    rough: dict[int, tuple[int, int]] = {}  # the range in 1/1024 ms, and its rate in m/s
    columns: list[list[tuple[float, int]]] = [[] for _ in range(6)]
    for cell, row in sorted(cells.items()):
        code, phase = 1000 * row["pseudorange"] / SPEED_OF_LIGHT, 1000 * row["phase"] / row["frequency"]
        rate = -row["doppler"] * SPEED_OF_LIGHT / row["frequency"]
        whole, whole_rate = rough.setdefault(cell[0], (round(1024 * code), round(np.nan_to_num(rate))))
        if row["lost_lock"] or cell not in locked:
            locked[cell] = epoch.time
        lock = round(1000 * (epoch.time - locked[cell]))
        shift = max(lock.bit_length() - 6, 0)
        values = (
            _or_missing((code - whole / 1024) * 2**29, 20),
            _or_missing((phase - whole / 1024) * 2**31, 24),
            (32 * shift + (lock >> shift), 10),
            (0, 1),
            (16 * row["cn0"], 10),
            _or_missing(1e4 * (rate - whole_rate), 15),
        )
        for column, value in zip(columns, values, strict=True):
            column.append(value)
    fields: list[tuple[float, int]] = [
        (1077, 12),
        (0, 12),
        (1000 * (epoch.receiver_time % gps_time.WEEK), 30),
    ]
    fields += [(0, 19), (sum(1 << 64 - n for n in satellites), 64), (sum(1 << 32 - n for n in signals), 32)]
    fields += [((satellite, signal) in cells, 1) for satellite in satellites for signal in signals]
    fields += [(whole >> 10, 8) for whole, _ in rough.values()] + [(0, 4)] * len(rough)
    fields += [(whole, 10) for whole, _ in rough.values()] + [(rate, 14) for _, rate in rough.values()]
    return _frame(fields + [value for column in columns for value in column])


def _or_missing(value: float, width: int) -> tuple[float, int]:
    return value if abs(value) < (1 << width - 1) - 1 else 1 << width - 1, width
