"""An ELM327 in a vehicle, by the data sheet ELM327DS."""

import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from gnss_ins_fusion.devices.host_clock import steady
from gnss_ins_fusion.simulation.emulators.ports import SerialEmulator

_HEADERS = {"can": "7E{:X} 03", "can29": "18 DA F1 1{:X} 03", "iso": "48 6B 1{:X}"}
_PROTOCOLS = {"can": 6, "can29": 7, "iso": 3}


@dataclass(frozen=True)
class Quirks:
    baud: int = 38400
    bus: str = "can"  # or can29, or iso for ISO 9141
    ecus: int = 1  # the others answer before the engine's, and 2 km/h too high
    refused: tuple[str, ...] = ()  # commands that a clone does not know, such as E0
    counts: str = (
        "known"  # the number of answers after a request may also be refused or ignored by the vehicle
    )
    round_trip: float = 0.04  # s
    lingering: float = 0.05  # s that the adapter waits for more answers
    search: float = 0.1  # s that the search for a protocol takes
    always_searches: bool = False  # a clone says OK to any protocol, and holds none


class Elm327Emulator(SerialEmulator):
    """`speed` gives m/s. `requests` holds all that went to the vehicle.

    Until a protocol has worked or is set, each request sets off a search, which any character stops.
    """

    def __init__(self, path: Path, speed: Callable[[], float], quirks: Quirks | None = None) -> None:
        super().__init__(path)
        self._speed, self._quirks = speed, quirks or Quirks()
        self.baud = self._quirks.baud
        self.ignition = True
        self.requests: list[str] = []
        self.searches = self.stopped_searches = 0

    def _power_on(self) -> None:
        super()._power_on()
        self._line, self._last = "", "04"  # another program has just cleared the trouble codes
        self._reset()

    def _reset(self) -> None:
        self._switches = {"E": True, "L": True, "S": True, "H": False}
        self._protocol, self._connected = 0, False

    def _step(self) -> None:
        data = self._receive()
        if self._switches["E"]:
            self._transmit(data)
        *commands, self._line = (self._line + data.decode("latin-1").upper().replace(" ", "")).split("\r")
        for command in commands:
            self._last = command or self._last
            if self._last.startswith("AT"):
                self._say(self._obey(self._last[2:]))
            elif re.fullmatch("[0-9A-F]{2,}", self._last):
                self._request(self._last)
            else:
                self._say("?")
            self._say("")
            self._transmit(b">")

    def _say(self, line: str) -> None:
        self._transmit(line.encode() + (b"\r\n" if self._switches["L"] else b"\r"))

    def _obey(self, command: str) -> str:
        if command in self._quirks.refused:
            return "?"
        if command == "Z":
            self._reset()
        if command in ("Z", "I"):
            return "ELM327 v1.5"
        if re.fullmatch("[ELSH][01]", command):
            self._switches[command[0]] = command[1] == "1"
            return "OK"
        if re.fullmatch("[ST]P[0-9]", command):
            self._protocol, self._connected = 0 if self._quirks.always_searches else int(command[2]), False
            return "OK"
        if command == "DPN":
            return str(self._protocol or f"A{_PROTOCOLS[self._quirks.bus] * self._connected}")
        return "?"

    def _connect(self) -> str:
        """What went wrong, if anything."""
        works = self.ignition and self._protocol in (0, _PROTOCOLS[self._quirks.bus])
        if not self._protocol:
            self.searches += 1
            self._say("SEARCHING...")
            end = steady() + self._quirks.search
            while steady() < end:
                if self._receive(end - steady()):
                    self.stopped_searches += 1
                    return "STOPPED"
        elif self._protocol in (3, 4, 5):
            self._say(f"BUS INIT: ...{'OK' if works else 'ERROR'}")
        self._connected = works
        return "" if works else "NO DATA" if self._protocol else "UNABLE TO CONNECT"

    def _request(self, command: str) -> None:
        quirks = self._quirks
        request, count = (command[:-1], int(command[-1], 16)) if len(command) % 2 else (command, None)
        if count and quirks.counts == "refused":
            return self._say("?")
        self.requests.append(request)
        if not self._connected and (failure := self._connect()):
            return self._say(failure)
        time.sleep(quirks.round_trip / 2)
        speed = round(3.6 * self._speed())
        time.sleep(quirks.round_trip / 2)
        if not self.ignition or request != "010D" or (count and quirks.counts == "ignored"):
            return self._say("NO DATA")
        for ecu in list(reversed(range(quirks.ecus)))[:count]:
            line = f"41 0D {min(speed + 2 * bool(ecu), 255):02X} "
            if self._switches["H"]:
                line = f"{_HEADERS[quirks.bus].format(8 + ecu)} {line}{'5A' if quirks.bus == 'iso' else ''}"
            self._say(line if self._switches["S"] else line.replace(" ", ""))
        if count is None or count > quirks.ecus:
            time.sleep(quirks.lingering)
        return None
