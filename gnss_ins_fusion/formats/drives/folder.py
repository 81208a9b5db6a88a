"""A drive folder: the files of one recording."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.config import load_settings
from gnss_ins_fusion.formats.drives.drive import Drive, Stream
from gnss_ins_fusion.formats.events import timed
from gnss_ins_fusion.formats.packing import SUFFIX, unpacked_name
from gnss_ins_fusion.formats.results.trajectory import Track, read_track, read_track_parts
from gnss_ins_fusion.formats.tables import columns
from gnss_ins_fusion.formats.tables.pos import holds_nmea, read_pos
from gnss_ins_fusion.formats.tables.table import Table
from gnss_ins_fusion.measurements import Heading, MagneticField, Pressure, Speed
from gnss_ins_fusion.settings import Settings
from gnss_ins_fusion.vectors import Array

GNSS_FILES = ("gnss.pos", "gnss.ubx", "gnss.nmea", "rover.obs")
MOUNTING_FILE = "mounting.yaml"
_MOUNTING_KEYS = ("imu.position", "imu.rotation_deg", "gnss.antenna_position")
_TABLES: dict[str, tuple[tuple[columns.Column, ...], Callable[..., Any]]] = {
    "speed.csv": (columns.VEHICLE_SPEED, Speed),
    "baro.csv": (columns.BAROMETER, Pressure),
    "heading.csv": (columns.HEADING, Heading),
    "mag.csv": (columns.MAGNETOMETER, lambda time, *field: MagneticField(time, np.array(field))),
}
_NAVIGATION = re.compile(r".*(\.nav|n\.rnx|\.\d\d[nglp])" + SUFFIX, re.IGNORECASE)
_OBSERVATIONS = re.compile(r"(?<=^rover)\.(crx|rnx|\d\d[od])$|(?<=^base)\.(crx|rnx|\d\d[od])$")


class Folder(Drive):
    """The names of the files may be in any letter case, and end in the suffix of a compression."""

    gnss_sources = ", ".join(GNSS_FILES)

    def __init__(self, folder: Path, names: list[str]) -> None:
        self.folder = folder
        self._names = names
        imu = self._find("imu.csv")
        if imu is None:
            raise InputError(f"{folder}: there is no imu.csv, and no bag")
        self._imu = Table(imu, columns.IMU)
        self.has_gnss = any(map(self._find, GNSS_FILES))

    @property
    def fraction_read(self) -> float:
        return self._imu.file.fraction_read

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
        count = 0
        for rows in _filled_chunks(self._imu):
            count += len(rows)
            yield rows
        if not count:
            raise InputError(f"{self._imu.file.path}: there are no rows below the header")

    def _streams(self, near: float | None, prefer_fixes: bool, velocity_frame: str) -> Iterator[Stream]:
        yield from self._gnss_streams(near, prefer_fixes)
        for name, (layout, kind) in _TABLES.items():
            if path := self._find(name):
                yield Stream(timed(_measurements(Table(path, layout), kind)), str(path))

    def _gnss_streams(self, near: float | None, prefer_fixes: bool) -> Iterator[Stream]:
        """Each kind of item comes from the best file that has it, so that nothing is fused twice."""
        pos, ubx, nmea, rover = map(self._find, GNSS_FILES)
        if pos and holds_nmea(pos):
            pos, nmea = None, pos
        if pos:
            yield Stream(timed(read_pos(pos)), str(pos))
        if not (ubx or nmea or (rover and not (pos and prefer_fixes))):
            return
        from gnss_ins_fusion.formats.drives import gnss_logs  # slow to import

        fixes = pos or (ubx if ubx and gnss_logs.has_fixes(ubx, near) else nmea)
        wanted = set() if self._find("heading.csv") else {"heading"}
        if not (fixes and prefer_fixes):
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
            if log == (fixes or ubx):
                yield Stream(gnss_logs.receiver_stream(log, wanted | {"fix"}, near), str(log))
            elif wanted:
                yield Stream(gnss_logs.receiver_stream(log, wanted, near))

    def _find(self, wanted: str) -> Path | None:
        names = [name for name in self._names if _OBSERVATIONS.sub(".obs", unpacked_name(name)) == wanted]
        if len(names) > 1:
            raise InputError(f"{self.folder}: holds both {names[0]} and {names[1]}; keep one")
        return self.folder / names[0] if names else None


def _measurements(table: Table, kind: Callable[..., Any]) -> Iterator[Any]:
    for rows in _filled_chunks(table):
        yield from map(kind, *rows.T.tolist())


def _filled_chunks(table: Table) -> Iterator[Array]:
    """Single cells may be empty, but not a whole column."""
    filled = None
    for rows in table.chunks():
        filled = np.isfinite(rows).any(axis=0) | (False if filled is None else filled)
        yield rows
    if filled is not None and not filled.all():
        name = ["the time", *(column.name for column in table.columns)][filled.argmin()]
        raise InputError(f"{table.file.path}: no row has a value for {name}")
