"""Heights above sea level and above the ellipsoid, by the EGM96 geoid that PROJ's data hold."""

import functools
import os
import struct
import sys
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gnss_ins_fusion.vectors import Array

SEPARATION_SIGMA = 30.0  # m, of the geoid's height over the whole earth
_GRID_FILE = "egm96_15.gtx"
_HEADER = struct.Struct(">4d2i")  # south, west and the two steps in degrees; rows, columns


class _Grid(NamedTuple):
    heights: Array  # (rows, columns), from the south pole and all around the earth
    west: float
    step: float


def separation(latitude: Any, longitude: Any) -> Any:
    """The geoid's height above the ellipsoid in m, from radians as floats or arrays. None without a model."""
    if (grid := _grid()) is None:
        return None
    rows, columns = grid.heights.shape
    y, x = (np.degrees(latitude) + 90) / grid.step, (np.degrees(longitude) - grid.west) / grid.step
    row, column = np.clip(np.nan_to_num(y), 0, rows - 2).astype(int), np.floor(np.nan_to_num(x)).astype(int)
    south, north = (
        grid.heights[r, column % columns] * (column + 1 - x)
        + grid.heights[r, (column + 1) % columns] * (x - column)
        for r in (row, row + 1)
    )
    return south + (north - south) * (y - row)


def warn_of_no_model(consequence: str) -> None:
    cure = f"install the Debian package proj-data, or put {_GRID_FILE} in the folder that PROJ_DATA names"
    warnings.warn(f"there is no geoid model, so {consequence}; {cure}", stacklevel=2)


@functools.cache
def _grid() -> _Grid | None:
    named = os.environ.get("PROJ_DATA", "").split(os.pathsep)
    usual = [os.path.join(prefix, "share/proj") for prefix in (sys.prefix, "/usr/local", "/usr")]
    for path in (Path(folder, _GRID_FILE) for folder in filter(None, named + usual)):
        try:
            with path.open("rb") as file:
                south, west, step, _, *shape = _HEADER.unpack(file.read(_HEADER.size))
            if south == -90 and shape[1] * step == 360:
                return _Grid(np.asarray(np.memmap(path, ">f4", "r", _HEADER.size, tuple(shape))), west, step)
        except (OSError, ValueError, struct.error):
            continue
    return None
