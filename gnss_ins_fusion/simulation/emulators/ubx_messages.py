"""A simulated drive as the frames that a u-blox receiver would send."""

import dataclasses
import math
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gnss_ins_fusion import gps_time
from gnss_ins_fusion.earth import ecef_to_geodetic, enu_axes_at
from gnss_ins_fusion.formats.libraries import library
from gnss_ins_fusion.formats.receiver import broadcast, gps, ubx_raw
from gnss_ins_fusion.formats.receiver.framing import ubx_frame
from gnss_ins_fusion.gnss.ephemeris import KeplerEphemeris, Klobuchar
from gnss_ins_fusion.gnss.observations import Observations
from gnss_ins_fusion.gnss.signals import System, signal_name, system_of
from gnss_ins_fusion.measurements import FixType, GnssFix, Heading
from gnss_ins_fusion.simulation.drive import SimulatedDrive

METRES_PER_TICK = 0.0413
_LONGEST_LOCK = 64.5  # s
_IONOSPHERE_PAGE = 56


class Epoch(NamedTuple):
    time: float
    fix: GnssFix | None
    heading: Heading | None
    observations: Observations | None
    orbits: list[KeplerEphemeris]  # once a second, those of the GPS satellites that are tracked


def epochs_of(drive: SimulatedDrive) -> Iterator[Epoch]:
    assert drive.scenario.fixes is not None
    streams, rate = drive.streams(), drive.scenario.fixes.rate
    fixes: dict[int, Any]
    headings: dict[int, Any]
    fixes, headings, epochs = (
        {round((item.time - drive.start_time) * rate): item for item in stream}
        for stream in (
            streams["fixes"],
            streams.get("heading", ()),
            drive.rover.epochs() if drive.rover else (),
        )
    )
    known = [item for item in drive.broadcasts() if isinstance(item, KeplerEphemeris)]
    for index in range(math.ceil(drive.duration * rate)):
        time, epoch, orbits = drive.start_time + index / rate, epochs.get(index), {}
        if epoch is not None and index % round(rate) == 0:
            tracked = {one for one in epoch.signals["satellite"].tolist() if system_of(one) == System.GPS}
            orbits = {
                item.satellite: item for item in known if item.satellite in tracked and item.sent_time <= time
            }
        yield Epoch(time, fixes.get(index), headings.get(index), epoch, list(orbits.values()))


def frames_of(drive: SimulatedDrive) -> Iterator[tuple[float, bytes]]:
    """Each frame with the GPS time of its epoch. Of the raw data, only those of GPS are sent.

    A subframe goes out each second and not every six, so that a short drive has its ephemerides.
    """
    locked: dict[tuple[int, int], float] = {}
    ionospheres = [item for item in drive.broadcasts() if isinstance(item, Klobuchar)]
    for time, fix, heading, epoch, orbits in epochs_of(drive):
        if epoch is not None:
            yield time, rawx(epoch, locked)
        yield time, pvt(time, fix)
        if heading is not None:
            yield time, relposned(heading)
        for orbit in orbits:
            yield time, subframe(orbit, ionospheres[0], round(time - drive.start_time) % 4 + 1, time)


def sensor_frames(drive: SimulatedDrive, burst: int = 1) -> Iterator[tuple[float, bytes]]:
    """ESF-RAW with `burst` samples each, and the ticks of one wheel; each with the GPS time of its end."""
    times, forces, rates = map(np.concatenate, zip(*drive.imu.blocks(), strict=True))
    counts = np.hstack([forces * 2**10, np.degrees(rates) * 2**12, np.full((len(times), 1), 3100)])
    words = counts.round().astype(np.int64) & 0xFFFFFF | np.array([16, 17, 18, 14, 13, 5, 12]) << 24
    own = own_time(drive, times)
    tags = np.broadcast_to((own * 25600).astype(np.int64)[:, None] & 0xFFFFFF, words.shape)
    speeds = drive.motion(times).speed
    ticks = (np.cumsum(abs(speeds) * np.gradient(times)) / METRES_PER_TICK).astype(int)
    for end, time in enumerate(times.tolist()):
        if (end + 1) % burst == 0:
            rows = slice(end + 1 - burst, end + 1)
            pairs = np.dstack([words[rows], tags[rows]]).astype("<u4").tobytes()
            yield time, ubx_frame(0x10, 0x03, struct.pack("<I", round(1000 * own[rows.start])) + pairs)
        if end % 10 == 9:
            word, tag = 10 << 24 | int(speeds[end] < 0) << 23 | int(ticks[end]), round(1000 * own[end])
            yield time, ubx_frame(0x10, 0x02, struct.pack("<IHHII", tag, 0x0808, 0, word, tag))


def own_time(drive: SimulatedDrive, time: Any) -> Any:
    """Seconds since the receiver started. The IMU's counter wraps soon after the drive begins."""
    return 650 + (time - drive.start_time) * (1 + 1e-6)


def _message(name: str, time: float, **fields: Any) -> bytes:
    pyubx2 = library("pyubx2", "emulating a receiver")
    milliseconds = round(1000 * (time % gps_time.WEEK))
    return pyubx2.UBXMessage("NAV", name, pyubx2.GET, iTOW=milliseconds, **fields).serialize()


def pvt(time: float, fix: GnssFix | None) -> bytes:
    utc = gps_time.to_calendar(round(time, 3) - gps_time.leap_seconds(time))
    fields: dict[str, Any] = {name: getattr(utc, name) for name in ("year", "month", "day", "hour", "second")}
    fields |= {"min": utc.minute, "nano": 1000 * utc.microsecond, "validDate": 1, "validTime": 1}
    if fix is not None and fix.position_covariance_e is not None and fix.velocity_covariance_e is not None:
        latitude, longitude, height = ecef_to_geodetic(fix.position_e)
        axes = np.array(enu_axes_at(fix.position_e))
        east, north, up = 1000 * axes @ np.asarray(fix.velocity_e)
        variances = 1e6 * np.diag(axes @ fix.position_covariance_e @ axes.T)
        millimetres = {
            "height": 1000 * height, "hAcc": math.sqrt(variances[:2].sum()), "vAcc": math.sqrt(variances[2]),
            "velE": east, "velN": north, "velD": -up,
            "sAcc": 1000 * math.sqrt(fix.velocity_covariance_e.trace() / 3),
        }  # fmt: skip
        fields |= {name: round(value) for name, value in millimetres.items()}
        fields |= {
            "lat": math.degrees(latitude), "lon": math.degrees(longitude), "fixType": 3, "gnssFixOk": 1,
            "numSV": fix.satellites, "diffSoln": int(fix.fix_type > FixType.SINGLE),
            "carrSoln": max(fix.fix_type - FixType.DGNSS, 0),
        }  # fmt: skip
    return _message("NAV-PVT", time, **fields)


def relposned(heading: Heading) -> bytes:
    flags = dict.fromkeys(("gnssFixOK", "diffSoln", "relPosValid", "isMoving", "relPosHeadingValid"), 1)
    angles = {"relPosHeading": math.degrees(heading.heading), "accHeading": math.degrees(heading.sigma or 0)}
    return _message("NAV-RELPOSNED", heading.time, version=1, carrSoln=2, **angles, **flags)


def rawx(epoch: Observations, locked: dict[tuple[int, int], float]) -> bytes:
    """`locked` keeps the time at which each signal was acquired."""
    signals = epoch.signals[epoch.signals["satellite"] // 100 == System.GPS]
    signal_ids = {name: number for number, name in ubx_raw.SYSTEMS[0][2].items()}
    rows = np.zeros(len(signals), ubx_raw.MEASUREMENT)
    for name in ("pseudorange", "phase", "doppler"):
        rows[name] = np.nan_to_num(signals[name])
    rows["cn0"], rows["status"] = signals["cn0"].round(), np.where(np.isfinite(signals["phase"]), 7, 1)
    for row, (satellite, code, lost) in zip(
        rows, signals[["satellite", "code", "lost_lock"]].tolist(), strict=True
    ):
        if lost or (satellite, code) not in locked:
            locked[satellite, code] = epoch.time
        row["identity"] = satellite % 100 << 8 | signal_ids[signal_name(code)] << 16
        row["lock"] = round(1000 * min(epoch.time - locked[satellite, code], _LONGEST_LOCK))
    week, time_of_week = gps_time.to_week(epoch.receiver_time)
    header = struct.pack("<dHbBBB2x", time_of_week, week, gps_time.leap_seconds(epoch.time), len(rows), 1, 1)
    return ubx_frame(0x02, 0x15, header + rows.tobytes())


def subframe(orbit: KeplerEphemeris, ionosphere: Klobuchar, number: int, time: float) -> bytes:
    """LNAV subframe 1, 2 or 3, or the page of subframe 4 that has the ionosphere."""
    values = dataclasses.asdict(orbit)
    values |= {name: values[name] % gps_time.WEEK for name in ("orbit_time", "clock_time")}
    fields = {name: round(values[name] / unit) for name, unit in broadcast.UNITS.items() if unit}
    fields |= {name: values[name] for name in ("issue_of_data", "issue_of_clock", "health")}
    fields |= {
        "week": int(time // gps_time.WEEK),
        "repeated_issue": orbit.issue_of_data,
        "page": _IONOSPHERE_PAGE,
    }
    exponents = broadcast.KLOBUCHAR_EXPONENTS
    fields |= {name: round(getattr(ionosphere, name) / 2.0**power) for name, power in exponents.items()}
    layout = (*gps.SUBFRAMES, "_:50 page:6 " + " ".join(f"{name}:8" for name in exponents))[number - 1]
    bits = ""
    for name, width in reversed(
        [field.split(":") for field in layout.split()]
    ):  # a split field's low bits last
        fields[name], part = divmod(fields.get(name, 0), 1 << int(width))
        bits = f"{part:0{width}b}{bits}"
    bits = f"{0x8B:08b}{0:016b}{int(time % gps_time.WEEK) // 6:017b}00{number:03b}00{bits[48:]}".ljust(
        240, "0"
    )
    words = [int(bits[start : start + 24], 2) << 6 for start in range(0, 240, 24)]
    for index, mask in enumerate(gps.PARITY_MASKS):
        words = [word | ((word & mask).bit_count() & 1) << 5 - index for word in words]
    return ubx_frame(0x02, 0x13, struct.pack("<8B10I", 0, orbit.satellite % 100, 0, 0, 10, 0, 2, 0, *words))
