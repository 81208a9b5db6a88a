"""The dialogue with an ELM327 adapter. Making one sends nothing to the vehicle."""

import re
from collections.abc import Callable
from contextlib import ExitStack
from typing import NamedTuple

from gnss_ins_fusion.devices.host_clock import steady
from gnss_ins_fusion.devices.links import open_link
from gnss_ins_fusion.devices.supervisor import DeviceError

_BAUDS = (38400, 9600, 115200, 230400, 500000, 57600)
_PROBE, _REPLY, _SEARCH = 0.4, 5.0, 30.0  # s to wait for the prompt
_LONGEST_REPLY = 4096  # bytes


class Reply(NamedTuple):
    lines: list[str]  # in capitals and without spaces
    asked: float
    answered: float  # when the first speed came; the prompt may come much later

    def says(self, *beginnings: str) -> bool:
        return any(line.startswith(beginnings) for line in self.lines)


class Adapter:
    """A command is sent only at the adapter's prompt, and never an empty one.

    A busy adapter drops the first character of a command, which could make another service's request of
    the rest, and an empty line repeats whatever another program last sent.
    """

    def __init__(self, device: str, baud: int, resources: ExitStack) -> None:
        """A `baud` of 0 is found."""
        self._place = device
        self.link = open_link(resources, device)
        self.identity = self._find_prompt(baud)

    def ask(self, command: str, may_search: Callable[[], bool] = lambda: True) -> Reply:
        """A search for the vehicle's protocol is broken off as soon as `may_search` is false."""
        if (reply := self._exchange(command, _REPLY, may_search)) is None:
            raise DeviceError(f"the adapter on {self._place} has stopped answering: check its plug")
        return reply

    def _find_prompt(self, baud: int) -> str:
        rates = (0,) if self.link.baud is None else (baud,) if baud else _BAUDS
        for rate in rates:
            self.link.set_baud(rate)
            # The first attempt may end a search, or a line that noise has begun.
            for _ in range(3):
                reply = self._exchange("ATI", _PROBE if len(rates) > 1 else _REPLY, lambda: False)
                if reply and all(line.isascii() for line in reply.lines) and reply.lines[-1:] != ["?"]:
                    while self.link.read(0.05) and steady() < reply.asked + _REPLY:
                        pass  # a late reply to an earlier attempt
                    return "".join(reply.lines[-1:])
        raise DeviceError(f"no ELM327 answers on {self._place}: check that it is in the vehicle's socket")

    def _exchange(self, command: str, patience: float, may_search: Callable[[], bool]) -> Reply | None:
        asked, answered, received, interrupted = steady(), None, b"", False
        self.link.write(command.encode() + b"\r")
        while b">" not in received:
            if b"SEARCHING" in received or b"BUSINIT" in received:
                patience = _SEARCH
            if b"SEARCHING" in received and not interrupted and not may_search():
                self.link.write(b" ")  # any character stops a busy adapter, and an idle one ignores this
                interrupted = True
            if steady() > asked + patience or len(received) > _LONGEST_REPLY:
                return None
            received += self.link.read(0.1).upper().translate(None, b" \0")
            if answered is None and b"410D" in received:
                answered = steady()
        lines = re.findall(r"[^\r\n>]+", received.decode("latin-1"))
        return Reply([line for line in lines if line != command], asked, answered or steady())
