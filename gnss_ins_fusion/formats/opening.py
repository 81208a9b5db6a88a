"""Tell a bag from a drive folder, and open it."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.drives.drive import Drive
from gnss_ins_fusion.formats.drives.folder import Folder
from gnss_ins_fusion.formats.libraries import library
from gnss_ins_fusion.formats.packing import unpacked_name

BAG_FILE = re.compile(r".*\.(mcap|db3|bag)(\.zstd|\.active)?", re.IGNORECASE)


def open_drive(path: Path | str, topics: Iterable[str] = ()) -> Drive:
    """Find a drive's files or topics. They are read, and checked, only when its events are consumed.

    `topics` are choices for a bag, such as ``imu=/imu/data``.
    """
    path, topics = Path(path), list(topics)
    try:
        names = sorted(name for name in os.listdir(path) if not name.startswith("."))
        has_imu_table = any(name.lower().startswith("imu.csv") for name in names)
        parts = [] if has_imu_table else [path / name for name in names if BAG_FILE.fullmatch(name)]
    except NotADirectoryError:
        if unpacked_name(path.name).endswith(".ubx") and not topics:  # of a receiver with an IMU
            return Folder(path.parent, [path.name])
        if not BAG_FILE.fullmatch(path.name):
            wanted = "a drive's folder, which holds imu.csv, or a bag (.mcap, .db3, .bag, or their folder)"
            raise InputError(f"{path}: is not a drive; give {wanted}") from None
        parts = [path]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if parts:
        library("rosbags", f"{path}: reading a bag")
        from gnss_ins_fusion.formats.bags.reading import Bag

        return Bag(path, parts, topics)
    if topics:
        raise InputError(f"{path}: is not a bag, so there is no topic to choose")
    return Folder(path, names)
