"""The file that carries datum, learned calibration and parked pose from one start to the next."""

import contextlib
import dataclasses
import json
import math
import os
from pathlib import Path
from typing import Any

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.atomic import atomic_write
from gnss_ins_fusion.formats.text import quoted, read_text
from gnss_ins_fusion.measurements import PoseFix

_FORMAT, _VERSION = "gnss_ins_fusion saved state", 2  # version 1 had no parked pose
_MAX_LENGTH = 1 << 18  # characters; a real file has some 3000
_DATUM_LIMITS = {"latitude_deg": 90.0, "longitude_deg": 360.0, "height": 1e5}
_PARKED = ("time", *_DATUM_LIMITS, "heading_deg", "sigma", "heading_sigma_deg", "height_sigma")


@dataclasses.dataclass(frozen=True)
class Saved:
    datum: tuple[float, float, float] | None = None  # degrees, degrees and m, as in ``frames.datum``
    calibration: dict[str, tuple[float, float]] = dataclasses.field(default_factory=dict)  # as in `Status`
    parked: PoseFix | None = None  # an initial one


def is_place(datum: tuple[float, float, float]) -> bool:
    """Whether latitude and longitude in degrees, and a height in m, lie on or near the earth."""
    return all(abs(value) <= limit for value, limit in zip(datum, _DATUM_LIMITS.values(), strict=True))


def read_saved(path: Path) -> Saved:
    """What the file holds; nothing if it does not exist yet. Raises `InputError`."""
    if not path.exists():
        return Saved()
    try:
        content = json.loads(read_text(path, _MAX_LENGTH), parse_int=float)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply") from None
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        raise InputError(f"{path}: this is not a file of saved datum and calibration")
    if content.get("version") not in (1, _VERSION):
        raise InputError(
            f"{path}: only versions 1 and {_VERSION} of this file can be read; is it from a newer release?"
        )
    datum, calibration = (
        _datum(path, content.get("datum")),
        _calibration(path, content.get("calibration", {})),
    )
    return Saved(datum, calibration, _parked(path, content.get("parked")))


def write_saved(path: Path, saved: Saved) -> None:
    """Replace the file, whole or not at all, so that it outlasts a cut in power. Raises `InputError`."""
    content = {
        "format": _FORMAT,
        "version": _VERSION,
        "datum": saved.datum and dict(zip(_DATUM_LIMITS, saved.datum, strict=True)),
        "calibration": {
            name: {"value": value, "sigma": sigma}
            for name, (value, sigma) in saved.calibration.items()
            if _is_estimate(value, sigma)
        },
        "parked": saved.parked and _parked_entry(saved.parked),
    }
    with atomic_write(path) as file:
        file.write(json.dumps(content, indent=2) + "\n")
    with contextlib.suppress(OSError):  # not every file system can do this
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)  # or the old file may come back
        finally:
            os.close(folder)


def _datum(path: Path, entry: Any) -> tuple[float, float, float] | None:
    if entry is None:
        return None
    latitude, longitude, height = (_number(entry, key) for key in _DATUM_LIMITS)
    if not is_place((latitude, longitude, height)):
        raise InputError(f"{path}: the datum needs the {', '.join(_DATUM_LIMITS)} of a place on earth")
    return latitude, longitude, height


def _parked(path: Path, entry: Any) -> PoseFix | None:
    if entry is None:
        return None
    time, latitude, longitude, height, heading, *sigmas = (_number(entry, key) for key in _PARKED)
    is_pose = is_place((latitude, longitude, height)) and abs(heading) <= 360 and math.isfinite(time)
    if not (is_pose and all(0 < sigma < math.inf for sigma in sigmas)):
        raise InputError(f"{path}: the parked pose needs {', '.join(_PARKED)}, with sigmas above 0")
    sigma, heading_sigma, height_sigma = sigmas
    place = math.radians(latitude), math.radians(longitude), height
    return PoseFix(
        time, *place, math.radians(heading), sigma, math.radians(heading_sigma), height_sigma, True
    )


def _parked_entry(pose: PoseFix) -> dict[str, float]:
    values = (getattr(pose, key.removesuffix("_deg")) for key in _PARKED)
    return {
        key: math.degrees(value) if key.endswith("_deg") else value
        for key, value in zip(_PARKED, values, strict=True)
    }


def _calibration(path: Path, entries: Any) -> dict[str, tuple[float, float]]:
    if not isinstance(entries, dict):
        raise InputError(f"{path}: calibration must map names to a value and a sigma")
    estimates = {name: (_number(entry, "value"), _number(entry, "sigma")) for name, entry in entries.items()}
    for name, estimate in estimates.items():
        if not _is_estimate(*estimate):
            raise InputError(f"{path}: calibration {quoted(name)} needs a value and a sigma of 0 or more")
    return estimates


def _number(entry: Any, key: str) -> float:
    value = entry.get(key) if isinstance(entry, dict) else None
    return value if isinstance(value, float) else math.nan


def _is_estimate(value: float, sigma: float) -> bool:
    return math.isfinite(value) and 0 <= sigma < math.inf
