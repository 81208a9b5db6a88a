"""Where emulated devices meet their drivers: bus sockets and pseudo-terminals."""

import contextlib
import errno
import math
import os
import select
import socket
import termios
import threading
import tty
from collections import deque
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from gnss_ins_fusion.devices.bus import REQUEST, is_spi
from gnss_ins_fusion.devices.host_clock import steady
from gnss_ins_fusion.formats.receiver.framing import Frame, Framer, Protocol

_TICK = 0.05  # s between looks at the plug
_TRANSMIT_BUFFER = 8192  # bytes


class Emulator:
    """Serves at `path` from `plug` to `unplug`, or inside a ``with`` block, and starts afresh each time."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._pulled = threading.Event()
        self._thread: threading.Thread | None = None

    def __enter__(self) -> Any:
        self.plug()
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()

    def plug(self) -> None:
        self._resources = contextlib.ExitStack()
        self._resources.callback(self.path.unlink, missing_ok=True)
        self._power_on()
        self._pulled.clear()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def unplug(self) -> None:
        if self._thread is not None:
            self._pulled.set()
            self._thread.join()
            self._thread = None
            self._resources.close()

    def _run(self) -> None:
        while not self._pulled.is_set():
            self._step()

    def _power_on(self) -> None:
        raise NotImplementedError

    def _step(self) -> None:
        raise NotImplementedError


class Chip:
    """A register map. A chip without power does not acknowledge on I2C, and reads as zeros on SPI."""

    def __init__(self) -> None:
        self.powered = True
        self.owned = False  # by a kernel driver; as in Linux's i2c-dev, that hinders only a claim
        self.reset()

    def unplug(self) -> None:
        self.powered = False

    def plug(self) -> None:
        self.reset()
        self.powered = True

    def reset(self) -> None:
        self.registers = bytearray(256)

    def transfer(self, sent: bytes, count: int, spi: bool) -> bytes:
        register = sent[0] & 0x7F if spi else sent[0]
        if spi and bool(sent[0] & 0x80) != (count > 0):
            return bytes(count)
        for offset, value in enumerate(sent[1:]):
            self.write(register + offset, value)
        return self.read(register, count) if count else b""

    def read(self, register: int, count: int) -> bytes:
        return bytes(self.registers[register : register + count])

    def write(self, register: int, value: int) -> None:
        self.registers[register] = value


class DummyByteChip(Chip):
    """On SPI, each answer begins with a byte that means nothing."""

    def transfer(self, sent: bytes, count: int, spi: bool) -> bytes:
        if not (spi and count):
            return super().transfer(sent, count, spi)
        return b"\xff" + (super().transfer(sent, count - 1, spi) if count > 1 else b"")


class EmulatedBus(Emulator):
    """Chips by their I2C address or, if `path` is named like ``spidev0.1``, one chip under 0."""

    def __init__(self, path: Path, chips: Mapping[int, Chip]) -> None:
        super().__init__(path)
        self._chips, self._spi = chips, is_spi(str(path))

    def _power_on(self) -> None:
        self._listener = self._resources.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
        self._listener.bind(str(self.path))
        self._listener.listen()
        self._clients: list[socket.socket] = []

    def _step(self) -> None:
        for ready in select.select([self._listener, *self._clients], [], [], _TICK)[0]:
            if ready is self._listener:
                self._clients.append(self._resources.enter_context(ready.accept()[0]))
                continue
            with contextlib.suppress(ConnectionError):
                if request := ready.recv(256):
                    ready.send(self._answer(request))
                    continue
            self._clients.remove(ready)
            ready.close()

    def _answer(self, request: bytes) -> bytes:
        (address, count), sent = REQUEST.unpack_from(request), request[REQUEST.size :]
        chip = self._chips.get(0 if self._spi else address)
        if not sent:
            return bytes([errno.EBUSY if chip is not None and chip.owned else 0])
        if chip is not None and chip.powered:
            return b"\0" + chip.transfer(sent, count, self._spi)
        return bytes(1 + count) if self._spi else bytes([errno.EREMOTEIO])


class SerialEmulator(Emulator):
    """A pseudo-terminal, with a link to it at `path`. At another rate than `baud`, all is garbled."""

    baud: int | None = None  # None for USB, where the rate means nothing

    def _power_on(self) -> None:
        self._master, self._slave = os.openpty()
        for end in (self._master, self._slave):
            self._resources.callback(os.close, end)
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.path.symlink_to(os.ttyname(self._slave))

    def _receive(self, timeout: float = _TICK) -> bytes:
        if not select.select([self._master], [], [], min(max(timeout, 0.0), _TICK))[0]:
            return b""
        return self._as_heard(os.read(self._master, 4096))

    def _transmit(self, data: bytes) -> None:
        with contextlib.suppress(BlockingIOError):  # nobody reads
            os.write(self._master, self._as_heard(data))

    def _as_heard(self, data: bytes) -> bytes:
        if self.baud is None or termios.tcgetattr(self._slave)[5] == getattr(termios, f"B{self.baud}"):
            return data
        return bytes(byte | 0x88 for byte in data[::2])


class TalkingEmulator(SerialEmulator):
    """Sends those of the frames given to `play` that it was told to, no faster than its baud rate allows."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._coming: deque[tuple[float, float | None, bytes]] = deque()
        self.corrections: list[bytes] = []  # the RTCM frames that it was sent

    def play(self, frames: Iterable[tuple[float, float | None, bytes]]) -> None:
        """Each has the host's time at which it is ready, and its epoch's GPS time, or None for any rate."""
        self._coming = deque(frames)

    def restart(self) -> None:
        """Lose the settings, as after a dip of the power."""
        self.outputs: set[str] = set()
        self._queue: deque[tuple[float, bytes]] = deque()  # each frame with the time of its last byte

    def _power_on(self) -> None:
        super()._power_on()
        self._framer = Framer()
        self.restart()

    def _step(self) -> None:
        due = min([math.inf, *(queue[0][0] for queue in (self._coming, self._queue) if queue)])
        self._hear_bytes(self._receive(due - steady()))
        now = steady()
        while self._coming and self._coming[0][0] <= now:
            ready, epoch, data = self._coming.popleft()
            if ready > now - 1 and (data := self._output(data, epoch)):
                self._send(data, ready)
        while self._queue and self._queue[0][0] <= now:
            self._transmit(self._queue.popleft()[1])

    def _send(self, data: bytes, ready: float) -> None:
        byte_time = 10 / self.baud if self.baud else 0.0
        start = max(ready, self._queue[-1][0]) if self._queue else ready
        if not byte_time or start - ready < _TRANSMIT_BUFFER * byte_time:
            self._queue.append((start + len(data) * byte_time, data))

    def _hear_bytes(self, data: bytes) -> None:
        for frame in self._framer.feed(data):
            if frame.protocol == Protocol.RTCM:
                self.corrections.append(frame.data)
            else:
                self._hear(frame)

    def _hear(self, frame: Frame) -> None:
        pass

    def _output(self, data: bytes, epoch: float | None) -> bytes:
        """What it sends of a frame that is played."""
        raise NotImplementedError
