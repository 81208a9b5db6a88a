"""What fusion_node keeps on disk from one start to the next: datum, calibration, parked pose, ephemerides."""

import dataclasses
import math
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.estimates import Phase, Status
from gnss_ins_fusion.formats.ephemeris_cache import EphemerisCache
from gnss_ins_fusion.formats.messages.frames import MapFrame
from gnss_ins_fusion.formats.saved import Saved, read_saved, write_saved
from gnss_ins_fusion.gnss.ephemeris import Broadcast
from gnss_ins_fusion.measurements import PoseFix
from gnss_ins_fusion.navigation.navigator import Navigator
from gnss_ins_fusion.navigation.output.parking import Parking
from gnss_ins_fusion.settings import SavedSettings

_PARKING_PERIOD = 0.2  # s of input


class Memory:
    """Reads when it is made, and may raise `InputError`. Writes in a thread, as a disk can be slow."""

    def __init__(
        self, settings: SavedSettings, cache_ephemerides: bool, log: Any, faults: Counter[str]
    ) -> None:
        self._settings, self._log, self._faults = settings, log, faults
        self._path = Path(settings.file).expanduser() if settings.file else None
        self._written = read_saved(self._path) if self._path else Saved()
        self._saved = self._written
        self._cache = EphemerisCache() if cache_ephemerides else None
        self._writer = ThreadPoolExecutor(1)
        self._faults.setdefault("saved.file: cannot be written", 0)  # the thread must not add a key
        self.datum = self._saved.datum if settings.datum else None
        self.calibration = self._saved.calibration if settings.calibration else {}
        self._parking, self._looked_at = Parking(self._saved.parked if settings.pose else None), -math.inf

    @property
    def parked(self) -> PoseFix | None:
        return self._parking.pose

    def watch_parking(self, navigator: Navigator, time: float, ending: bool = False) -> bool:
        """Whether there is news to `save`: the vehicle has stopped, or has left the pose that is saved."""
        is_due = ending or abs(time - self._looked_at) >= _PARKING_PERIOD
        if not (is_due and self._path and self._settings.pose):
            return False
        self._looked_at, base_link = time, navigator.solution("base_link")
        return base_link is not None and self._parking.update(base_link, navigator.status().still, ending)

    def forget_parking(self) -> None:
        self._parking = Parking()

    def broadcasts(self) -> list[Broadcast]:
        return self._cache.broadcasts() if self._cache else []

    def add(self, broadcast: Broadcast) -> None:
        if self._cache:
            self._cache.add(broadcast)

    def forget_calibration(self) -> None:
        self.calibration = {}
        if self._settings.calibration:
            self._saved = dataclasses.replace(self._saved, calibration={})

    def save(self, map_frame: MapFrame | None, status: Status) -> None:
        """A filter that has not found its heading has learned nothing that is worth saving."""
        if self._settings.datum and map_frame:
            self._saved = dataclasses.replace(self._saved, datum=map_frame.datum_deg)
        if self._settings.calibration and status.phase in (Phase.NAVIGATING, Phase.DEAD_RECKONING):
            learned = self._saved.calibration | status.calibration
            self._saved = dataclasses.replace(self._saved, calibration=learned)
        if self._settings.pose:
            self._saved = dataclasses.replace(self._saved, parked=self.parked)
        self._writer.submit(self._write, self._saved)

    def close(self) -> None:
        self._writer.shutdown()

    def _write(self, saved: Saved) -> None:
        if self._cache:
            self._cache.save()
        if self._path and saved != self._written:
            try:
                write_saved(self._path, saved)
                self._written = saved
            except InputError as error:
                self._faults["saved.file: cannot be written"] += 1
                self._log.error(f"saved.file is not written: {error}")
