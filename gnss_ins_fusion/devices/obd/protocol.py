"""Which of OBD-II's protocols the vehicle speaks, and when the adapter may search for it.

A search sends each protocol in turn, some at bit rates that are wrong for the bus. That can disturb the
vehicle's own controllers, so it is done seldom, and only at a standstill.
"""

import contextlib
import json
import math
from collections.abc import Callable

from gnss_ins_fusion.devices.host_clock import steady
from gnss_ins_fusion.devices.settings import OBD_PROTOCOLS, ObdBridgeSettings
from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.folders import cache_folder
from gnss_ins_fusion.formats.atomic import atomic_write

MOST_SEARCHES = 3
_SEARCH_PAUSE = 20.0  # s, in which the ignition may be turned on


class VehicleProtocol:
    """Outlasts a connection. `stands` tells whether the vehicle is known to stand."""

    def __init__(self, settings: ObdBridgeSettings, stands: Callable[[], bool]) -> None:
        self.stands = stands
        self.searches = 0
        self._device, self._file = settings.device, cache_folder() / "obd_protocols.json"
        self._search_due = -math.inf
        remembered = self._memory().get(self._device) if settings.protocol == "auto" else None
        self._is_from_memory = remembered in OBD_PROTOCOLS
        name = remembered or settings.protocol
        self.name: str | None = name if name in OBD_PROTOCOLS else None

    @property
    def number(self) -> int:
        """The adapter's; 0 makes it search."""
        return OBD_PROTOCOLS.index(self.name) + 1 if self.name else 0

    def may_search(self) -> bool:
        return self.searches < MOST_SEARCHES and steady() >= self._search_due and self.stands()

    def count_search(self) -> None:
        self.searches += 1
        self._search_due = steady() + _SEARCH_PAUSE

    def remember(self, number: int) -> None:
        self.name = OBD_PROTOCOLS[number - 1]
        memory = self._memory() | {self._device: self.name}
        with contextlib.suppress(InputError), atomic_write(self._file) as file:  # it may be read-only
            json.dump(memory, file)

    def advice(self, needs_search: bool) -> str:
        """For a vehicle that does not answer."""
        if needs_search and self.searches >= MOST_SEARCHES:
            return (
                f"the vehicle has not answered {MOST_SEARCHES} searches, and gets no more: set protocol,"
                " or start again with the ignition on"
            )
        if needs_search and not self.stands():
            return "the search for the protocol waits until the vehicle is known to stand: or set protocol"
        other = f" For another vehicle than before, delete {self._file}" if self._is_from_memory else ""
        return f"the vehicle does not answer: is the ignition on?{other}"

    def _memory(self) -> dict[str, str]:
        try:
            return dict(json.loads(self._file.read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}
