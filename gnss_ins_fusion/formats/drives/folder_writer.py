"""Write events as the files of a drive folder."""

import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gnss_ins_fusion.formats import rinex
from gnss_ins_fusion.formats.atomic import atomic_write
from gnss_ins_fusion.formats.drives.folder import MOUNTING_FILE
from gnss_ins_fusion.formats.events import Event, ImuBlock, kind_of
from gnss_ins_fusion.formats.results.trajectory import Track, write_truth
from gnss_ins_fusion.formats.spool import Spool
from gnss_ins_fusion.formats.tables.pos import write_pos
from gnss_ins_fusion.formats.tables.table import write_rows

_BATCH = 5000


class _Table(NamedTuple):
    name: str
    titles: str
    decimals: int
    values: Callable[[Any], Any]  # of a measurement


_TABLES = {
    "speed": _Table("speed.csv", "speed", 4, lambda m: [m.speed]),
    "pressure": _Table("baro.csv", "pressure", 2, lambda m: [m.pressure]),
    "heading": _Table("heading.csv", "heading", 4, lambda m: [math.degrees(m.heading)]),
    "magnetometer": _Table("mag.csv", "mx,my,mz", 10, lambda m: m.field),
}
_WHEELS = _Table(
    "speed.csv",
    "speed,wheel_yaw_rate",
    5,
    lambda m: [m.speed, math.nan if m.yaw_rate is None else m.yaw_rate],
)


def write_drive_files(
    folder: Path, events: Iterable[Event], truth: Track | None, mounting: Mapping[str, Any] | None = None
) -> None:
    """Write a file for each sensor that has events. `folder` is best a stage of `atomic.staged`."""
    spools: dict[str, Spool] = defaultdict(Spool)
    with atomic_write(folder / "imu.csv") as file:
        file.write("gps_week,gps_tow,ax,ay,az,gx,gy,gz\n")
        for event in events:
            if isinstance(event, ImuBlock):
                write_rows(file, event.times, np.hstack(event[1:]), (6, 6, 6, 8, 8, 8))
            else:
                spools[kind_of(event)].append(event)
    for kind, items in spools.items():
        if kind == "fix":
            with atomic_write(folder / "gnss.pos") as file:
                timed = (fix for fix in items if math.isfinite(fix.time))
                host_stamped = 2 * sum(fix.host_stamped for fix in items) > len(items)
                lost = len(items) - write_pos(file, timed, host_stamped=host_stamped)
            if lost:
                warnings.warn(
                    f"gnss.pos cannot hold {lost} epochs that have no position or no time", stacklevel=2
                )
        elif kind == "broadcast":
            rinex.write_navigation(folder / "brdc.nav", items)
        elif kind in ("rover", "base"):
            rinex.write_observations(folder / f"{kind}.obs", items)
        elif kind == "speed" and any(speed.signed for speed in items):
            _write_table(folder, _WHEELS, items)
        elif kind in _TABLES:
            _write_table(folder, _TABLES[kind], items)
        else:
            warnings.warn(
                f"a drive folder has no file for the role {kind}; only a bag holds it", stacklevel=2
            )
    if truth is not None:
        with atomic_write(folder / "truth.csv") as file:
            write_truth(file, truth)
    if mounting := {key: value for key, value in (mounting or {}).items() if "visual" not in key}:
        with atomic_write(folder / MOUNTING_FILE) as file:
            file.writelines(f"{key}: {list(value)}\n" for key, value in mounting.items())


def _write_table(folder: Path, table: _Table, measurements: Iterable[Any]) -> None:
    remaining = iter(measurements)
    with atomic_write(folder / table.name) as file:
        file.write(f"gps_week,gps_tow,{table.titles}\n")
        while batch := list(islice(remaining, _BATCH)):
            times, rows = np.array([m.time for m in batch]), np.array([table.values(m) for m in batch])
            write_rows(file, times, rows, [table.decimals] * rows.shape[1])
