"""A drive folder: the files of one recording."""

import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.config import load_settings
from gnss_ins_fusion.formats.drives.drive import Drive, Stream
from gnss_ins_fusion.formats.events import in_order, timed
from gnss_ins_fusion.formats.messages.readers import UNKNOWN_VARIANCE
from gnss_ins_fusion.formats.packing import SUFFIX, unpacked_name
from gnss_ins_fusion.formats.results.trajectory import Track, read_track, read_track_parts
from gnss_ins_fusion.formats.tables import columns, fixes, inertial
from gnss_ins_fusion.formats.tables.pos import holds_nmea, read_pos
from gnss_ins_fusion.formats.tables.table import Table
from gnss_ins_fusion.measurements import Heading, MagneticField, Pressure, Speed
from gnss_ins_fusion.settings import Settings
from gnss_ins_fusion.vectors import Array

if TYPE_CHECKING:
    from gnss_ins_fusion.formats.receiver.sensor_log import SensorLog

GNSS_FILES = ("gnss.pos", "gnss.ubx", "gnss.nmea", "gnss.csv", "rover.obs")
MOUNTING_FILE = "mounting.yaml"
_MOUNTING_KEYS = ("imu.position", "imu.rotation_deg", "gnss.antenna_position")
_TABLES: dict[str, tuple[tuple[columns.Column, ...], Callable[..., Any]]] = {
    "baro.csv": (columns.BAROMETER, Pressure),
    "heading.csv": (columns.HEADING, Heading),
    "mag.csv": (columns.MAGNETOMETER, lambda time, *field: MagneticField(time, np.array(field))),
}
_NAVIGATION = re.compile(r".*(\.nav|n\.rnx|\.\d\d[nglp])" + SUFFIX, re.IGNORECASE)
_GNSSLOGGER = r"gnss_log_.*\.txt"
# Patterns for the names that other tools give a file, the best first, for a folder that ours make no drive.
_OTHER_NAMES = {
    "gnss.ubx": (r".*\.ubx",),
    "imu.csv": (r".*_sensor_combined_0\.csv",),
    "accel.csv": (r"totalacceleration\.csv", r"accelerometer\.csv", _GNSSLOGGER),
    "gyro.csv": (r"gyroscope\.csv", _GNSSLOGGER),
    "gnss.csv": (r"location\.csv", r".*_vehicle_gps_position_0\.csv", r".*_sensor_gps_0\.csv", _GNSSLOGGER),
    "baro.csv": (r"barometer\.csv", r"pressure\.csv", r".*_vehicle_air_data_0\.csv"),
}
_RINEX_NAMES = {f"{name}.obs": (name + r"\.(crx|rnx|\d\d[od])",) for name in ("rover", "base")}
_CANDUMP_NAME = {"can.log": (r"candump.*\.log",)}


class Folder(Drive):
    """The names of the files may be in any letter case, and end in the suffix of a compression."""

    gnss_sources = ", ".join(GNSS_FILES)

    def __init__(self, folder: Path, names: list[str]) -> None:
        self.folder = folder
        self._names = names
        self._tables: list[Table] = []
        self._other_names: dict[str, tuple[str, ...]] = {**_RINEX_NAMES, **_CANDUMP_NAME}
        if not (self._find("imu.csv") and any(map(self._find, GNSS_FILES))):
            self._other_names |= _OTHER_NAMES
        log = self._find("gnss.ubx")
        self._sensors = _sensor_log(log) if log else None
        if imu := self._find("imu.csv"):
            self._imu = [inertial.imu_table(imu)]
        elif (gyro := self._find("gyro.csv")) and (accelerometer := self._find("accel.csv")):
            parts = (gyro, columns.GYRO), (accelerometer, columns.ACCELEROMETER)
            self._imu = [inertial.imu_table(*part) for part in parts]
            if gravity := self._find("gravity.csv"):
                self._imu.append(inertial.imu_table(gravity, columns.GRAVITY))
        elif self._sensors:
            self._imu = []
        elif log:
            raise InputError(f"{log}: holds no samples of an IMU (ESF-RAW), and there is no imu.csv with it")
        else:
            raise InputError(f"{folder}: there is no imu.csv, nor accel.csv with gyro.csv, and no bag")
        self.has_gnss = any(map(self._find, GNSS_FILES))

    @property
    def has_elapsed_times(self) -> bool:
        return any(table.is_elapsed for table in self._imu + self._tables)

    @property
    def fraction_read(self) -> float:
        return (
            self._sensors.fraction_read
            if self._sensors and not self._imu
            else self._imu[0].file.fraction_read
        )

    def truth(self) -> Track | None:
        path = self._find("truth.csv")
        return None if path is None else read_track(path)

    def truth_parts(self) -> Iterator[Track]:
        path = self._find("truth.csv")
        return iter(()) if path is None else read_track_parts(path)

    def mounting(self, base_link: str = "base_link") -> dict[str, Any]:
        path, defaults = self._find(MOUNTING_FILE), Settings().as_dict()
        values = {
            key: value for key, value in load_settings(path).as_dict().items() if value != defaults[key]
        }
        if others := values.keys() - _MOUNTING_KEYS:
            raise InputError(f"{path}: may set only {', '.join(_MOUNTING_KEYS)}, not {min(others)}")
        return values

    def _imu_rows(self) -> Iterator[Array]:
        if self._sensors and not self._imu:
            yield from self._sensors.imu_rows()
            return
        count = 0
        for rows in inertial.joined(*self._imu) if len(self._imu) > 1 else self._imu[0].filled_chunks():
            count += len(rows)
            yield rows
        if not count:
            raise self._imu[0].error("there are no rows below the header")

    def _streams(self, near: float | None, prefer_fixes: bool, velocity_frame: str) -> Iterator[Stream]:
        self._tables = []
        yield from self._gnss_streams(near, prefer_fixes, velocity_frame)
        if path := self._find("speed.csv"):
            yield Stream(timed(_speeds(self._opened(Table(path, columns.WHEELS)))), str(path))
        elif path := self._find("can.log"):
            from gnss_ins_fusion.formats.drives.can_log import SIGNALS_FILE, read_can_log

            yield Stream(in_order(timed(read_can_log(path, self._find(SIGNALS_FILE)))), str(path))
        elif self._sensors:
            yield Stream(timed(self._sensors.speeds()))
        for name, (layout, kind) in _TABLES.items():
            if path := self._find(name):
                yield Stream(timed(_measurements(self._opened(Table(path, layout)), kind)), str(path))

    def _gnss_streams(self, near: float | None, prefer_fixes: bool, velocity_frame: str) -> Iterator[Stream]:
        """Each kind of item comes from the best file that has it, so that nothing is fused twice."""
        pos, ubx, nmea, csv, rover = map(self._find, GNSS_FILES)
        if pos and holds_nmea(pos):
            pos, nmea = None, pos
        if pos:
            yield Stream(timed(read_pos(pos)), str(pos))
        elif csv and not (nmea or (ubx and _has_fixes(ubx, near))):
            yield Stream(in_order(timed(self._table_fixes(pos := csv, velocity_frame))), str(csv))
        if not (ubx or nmea or (rover and not (pos and prefer_fixes))):
            return
        from gnss_ins_fusion.formats.drives import gnss_logs  # slow to import

        source = pos or (ubx if ubx and _has_fixes(ubx, near) else nmea)
        wanted = set() if self._find("heading.csv") else {"heading"}
        if not (source and prefer_fixes):
            navigation = [self.folder / name for name in filter(_NAVIGATION.fullmatch, self._names)]
            yield Stream(gnss_logs.navigation_stream(navigation))
            base, corrections = self._find("base.obs"), self._find("base.rtcm3")
            if base:
                yield Stream(gnss_logs.observation_stream(base, base=True), str(base))
            if corrections:
                kinds = ["broadcast"] if base else ["broadcast", "base"]
                items = gnss_logs.receiver_stream(corrections, kinds, near, base=True)
                yield Stream(items, "" if base else str(corrections))
            if rover:
                yield Stream(gnss_logs.observation_stream(rover, base=False), str(rover))
            wanted |= {"broadcast", *["rover"] * (not rover), *["base"] * (not base and not corrections)}
        for log in filter(None, (ubx, nmea)):
            if log == (source or ubx):
                yield Stream(gnss_logs.receiver_stream(log, wanted | {"fix"}, near), str(log))
            elif wanted:
                yield Stream(gnss_logs.receiver_stream(log, wanted, near))

    def _table_fixes(self, path: Path, velocity_frame: str) -> Iterator[Any]:
        parts = timed(fixes.read_fixes(self._opened(fixes.fix_table(path))))
        apart = self._find("gnss_velocity.csv")
        twists = timed(fixes.read_twists(self._opened(fixes.velocity_table(apart))) if apart else ())
        return self._merged(str(apart or path), parts, twists, velocity_frame, bool(self._find("speed.csv")))

    def _opened(self, table: Table) -> Table:
        self._tables.append(table)
        return table

    def _find(self, wanted: str) -> Path | None:
        for pattern in (re.escape(wanted), *self._other_names.get(wanted, ())):
            names = [name for name in self._names if re.fullmatch(pattern, unpacked_name(name))]
            if len(names) > 1:
                raise InputError(f"{self.folder}: holds both {names[0]} and {names[1]}; keep one")
            if names:
                return self.folder / names[0]
        return None


def _sensor_log(log: Path) -> "SensorLog | None":
    from gnss_ins_fusion.formats.receiver.sensor_log import SensorLog, has_sensors  # slow to import

    return SensorLog(log) if has_sensors(log) else None


def _has_fixes(log: Path, near: float | None) -> bool:
    from gnss_ins_fusion.formats.drives import gnss_logs

    return gnss_logs.has_fixes(log, near)


def _measurements(table: Table, kind: Callable[..., Any]) -> Iterator[Any]:
    for rows in table.filled_chunks():
        yield from map(kind, *rows.T.tolist())


def _speeds(table: Table) -> Iterator[Speed]:
    """A table with a column for the wheels' yaw rate holds wheel odometry, which has a sign."""
    for rows in table.filled_chunks():
        if columns.WHEELS[1] not in table.present:
            yield from map(Speed, *rows.T[:2].tolist())
            continue
        for time, speed, yaw_rate, variance in rows.tolist():
            is_known = math.isfinite(yaw_rate) and not (variance < 0 or variance >= UNKNOWN_VARIANCE)
            yield Speed(time, speed, signed=True, yaw_rate=yaw_rate if is_known else None)
