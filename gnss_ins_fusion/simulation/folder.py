"""Write a simulated drive as a drive folder."""

from collections.abc import Callable, Iterator
from pathlib import Path

import yaml

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.atomic import atomic_write, staged
from gnss_ins_fusion.formats.drives.folder_writer import write_drive_files
from gnss_ins_fusion.formats.events import Event, ImuBlock
from gnss_ins_fusion.simulation.drive import SimulatedDrive

_MARK = "# The mounting of a simulated drive, for --config.\n"
_RIG = "rig.yaml"
_FILES = {"imu.csv", "speed.csv", "baro.csv", "heading.csv", "mag.csv", "truth.csv", _RIG}
_FILES |= {"gnss.pos", "rover.obs", "base.obs", "brdc.nav"}


def write_folder(
    drive: SimulatedDrive, folder: Path, progress: Callable[[float], None] = lambda _: None
) -> list[str]:
    """Write the files and return their names. An earlier simulation is replaced, a recording never."""

    def events() -> Iterator[Event]:
        for event in drive.events():
            if isinstance(event, ImuBlock) and len(event.times):
                progress((event.times[-1] - drive.start_time) / drive.duration)
            yield event

    folder = Path(folder)
    earlier = _earlier_files(folder)
    with staged(folder) as stage:
        write_drive_files(stage, events(), drive.truth())
        with atomic_write(stage / _RIG) as file:
            file.write(_MARK + yaml.safe_dump(drive.scenario.rig.settings(), default_flow_style=None))
        names = sorted(path.name for path in stage.iterdir())
    for name in earlier.difference(names):
        (folder / name).unlink()
    return names


def _earlier_files(folder: Path) -> set[str]:
    try:
        names = {name for name in _FILES if (folder / name).exists()}
        simulated = (folder / _RIG).is_file() and (folder / _RIG).read_bytes().startswith(_MARK.encode())
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    if names and not simulated:
        raise InputError(
            f"{folder}: holds {min(names)}, which is not from a simulation; choose another folder"
        )
    return names
