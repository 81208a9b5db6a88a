"""The vehicle's speed from an ELM327 adapter. Nothing reaches the vehicle but requests for that one value."""

import re
import time
from contextlib import ExitStack
from typing import Any

from gnss_ins_fusion.devices.host_clock import Pacer
from gnss_ins_fusion.devices.obd.adapter import Adapter, Reply
from gnss_ins_fusion.devices.obd.protocol import MOST_SEARCHES, VehicleProtocol
from gnss_ins_fusion.devices.settings import ObdBridgeSettings
from gnss_ins_fusion.devices.supervisor import Device, DeviceError
from gnss_ins_fusion.measurements import Speed

# No echo, line feeds or spaces; headers, which tell the ECUs apart. Clones refuse some.
_SET_UP = ("ATZ", "ATE0", "ATL0", "ATS0", "ATH1")
_SPEED = "010D"
# Before the answer stands a header of CAN with 11 or 29 bits, one of the older buses, or none.
_ANSWER = re.compile(r"(|[0-9A-F]{3}03|[0-9A-F]{8}03|[0-9A-F]{6})410D([0-9A-F]{2})[0-9A-F]*")
_NOT_AVAILABLE = 0xFF
_KM_PER_HOUR = 1 / 3.6
_SLOWEST = 0.6  # s of a round trip whose middle still says when the speed held
_MOST_MISSES = 3
_FIRST_REST, _LONGEST_REST = 0.25, 4.0  # s between requests to a vehicle that is off
_OLD_BUS_RATE = 10.0  # Hz, the most that SAE J1979 allowed before 2002
_USEFUL_RATE = 2.0  # Hz


class Elm327(Device):
    name = "ELM327"
    slowness = "try a better adapter, or one on USB"

    def __init__(self, settings: ObdBridgeSettings, protocol: VehicleProtocol, resources: ExitStack) -> None:
        self._place, self._protocol = settings.device, protocol
        self._adapter = Adapter(settings.device, settings.baud, resources)
        for command in _SET_UP:
            self._adapter.ask(command)
        self._hold_protocol()
        self._max_rate = settings.max_rate
        self._can_pacer, self._old_pacer = Pacer(self._max_rate), Pacer(min(self._max_rate, _OLD_BUS_RATE))
        self._request = _SPEED
        self._takes_count = True
        self._ecu: str | None = None  # the header of the one that is believed
        self._misses = 0
        self._round_trip = 0.0

    def read(self) -> list[Speed]:
        is_search = self._needs_search()
        self.expected_rate = 0.0 if self._misses or is_search else min(self._max_rate, _USEFUL_RATE)
        if is_search:
            if not self._protocol.may_search():
                time.sleep(_FIRST_REST)
                self._adapter.ask("ATI")  # which notices a pulled adapter
                return []
            self._protocol.count_search()
        elif self._misses >= _MOST_MISSES:  # do not keep the bus of a parked car busy
            time.sleep(min(_FIRST_REST * (self._misses - _MOST_MISSES + 1), _LONGEST_REST))
        reply = self._ask_vehicle(self._request, is_search)
        answers = [answer for line in reply.lines if (answer := _ANSWER.fullmatch(line))]
        if answers and self._ecu is None:
            self._ecu = min(answer[1] for answer in answers)  # the engine's has the lowest address
            if self._takes_count:  # told how many answers to expect, it does not wait for more
                self._request = f"{_SPEED}{min(len(answers), 15):X}"
        speeds = [int(answer[2], 16) for answer in answers if answer[1] == self._ecu]
        if not speeds:
            self._miss()
            return []
        if is_search:
            self._learn_protocol()
        self._misses, self._round_trip = 0, reply.answered - reply.asked
        if self._round_trip > _SLOWEST or reply.says("SEARCHING", "BUSINIT") or speeds[0] == _NOT_AVAILABLE:
            return []
        self.readings += 1
        return [Speed((reply.asked + reply.answered) / 2, speeds[0] * _KM_PER_HOUR)]

    def warnings(self) -> list[str]:
        needs_search = self._needs_search()
        return [self._protocol.advice(needs_search)] if needs_search or self._misses >= _MOST_MISSES else []

    def facts(self) -> dict[str, Any]:
        return {
            "protocol": self._protocol.name or "unknown",
            "searches": self._protocol.searches,
            "request": self._request,
            "round trip (ms)": round(1000 * self._round_trip),
        }

    def _needs_search(self) -> bool:
        """Whether the next request could set off a search: no protocol is held, and none is working."""
        return not self._is_held and self._ecu is None

    def _hold_protocol(self) -> None:
        """TP tries one protocol, where SP would also write it to the adapter's EEPROM."""
        number = self._protocol.number
        commands = (f"ATTP{number}", f"ATSP{number}") if number else ("ATSP0",)
        self._is_held = any(self._adapter.ask(command).says("OK") for command in commands) and number > 0

    def _learn_protocol(self) -> None:
        if found := re.fullmatch("A?([1-9])", "".join(self._adapter.ask("ATDPN").lines)):
            self._protocol.remember(int(found[1]))
            self._hold_protocol()

    def _ask_vehicle(self, request: str, is_search: bool = False) -> Reply:
        is_can = (self._protocol.name or "").startswith("can")
        (self._can_pacer if is_can else self._old_pacer).wait()
        is_allowed = is_search or self._protocol.searches < MOST_SEARCHES
        reply = self._adapter.ask(request, lambda: is_allowed and self._protocol.stands())
        if reply.says("ELM", "LVRESET"):
            raise DeviceError(f"the adapter on {self._place} has restarted: check its power")
        if reply.says("SEARCHING") and not is_search:  # a clone that searches whatever it was told
            self._protocol.count_search()
            self._is_held, self._request, self._ecu = False, _SPEED, None
        return reply

    def _miss(self) -> None:
        if self._request != _SPEED and not self._misses:
            # Clones refuse the count, or pass it on and get no answer. A plain request tells.
            counted = self._request
            if self._is_answered(_SPEED) and not self._is_answered(counted):
                self._request, self._takes_count = _SPEED, False
                return
        self._misses += 1
        if self._misses >= _MOST_MISSES:
            self._request, self._ecu = _SPEED, None

    def _is_answered(self, request: str) -> bool:
        return any(map(_ANSWER.fullmatch, self._ask_vehicle(request).lines))
