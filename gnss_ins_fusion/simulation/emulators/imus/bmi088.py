"""The two dies of the BMI088, by Bosch's BMI08x SensorAPI."""

import math
import struct
from collections import deque

from gnss_ins_fusion.simulation.emulators.imus.chip import ImuChip, counts
from gnss_ins_fusion.simulation.emulators.ports import DummyByteChip
from gnss_ins_fusion.vectors import Array


class Bmi088Accelerometers(ImuChip, DummyByteChip):
    def reset(self) -> None:
        super().reset()
        for register, value in {0x00: 0x1E, 0x40: 0xA8, 0x41: 1, 0x48: 2, 0x49: 0x10, 0x7C: 3}.items():
            self.registers[register] = value
        self._fifo: deque[bytes] = deque(maxlen=146)
        self._speaks_spi = False

    def transfer(self, sent: bytes, count: int, spi: bool) -> bytes:
        if spi and not self._speaks_spi:
            self._speaks_spi = True
            return bytes(count)
        return super().transfer(sent, count, spi)

    def write(self, register: int, value: int) -> None:
        super().write(register, value)
        if (register, value) == (0x7E, 0xB6):
            self.reset()
        elif (register, value) == (0x7E, 0xB0):
            self._fifo.clear()
            self._fifo.append(b"\x48\x01")  # a note of new settings

    def read(self, register: int, count: int) -> bytes:
        if register == 0x26:
            data = b""
            while self._fifo and len(data) + len(self._fifo[0]) <= count:
                data += self._fifo.popleft()
            return (data + b"\x80\0" * count)[:count]
        self.registers[0x22:0x24] = struct.pack(">h", round((self._feed.celsius - 23) * 8) << 5)
        self.registers[0x24:0x26] = struct.pack("<H", sum(map(len, self._fifo)))
        return super().read(register, count)

    def _period(self) -> float:
        r = self.registers
        return 1 / (12.5 * 2 ** ((r[0x40] & 15) - 5)) if r[0x7C:0x7E] == b"\0\4" else math.inf

    def _delay(self) -> float:
        return 0.4 * self._period()

    def _sample(self, force_g: Array, rate_deg: Array) -> None:
        if self.registers[0x49] & 0x40:
            self._fifo.append(
                b"\x84" + counts(force_g * (10920, 5460, 2730, 1365)[self.registers[0x41]], "<")
            )


class Bmi088Gyros(ImuChip):
    # The rate and the bandwidth in Hz, by their code.
    _FILTERS = ((2000, 532), (2000, 230), (1000, 116), (400, 47), (200, 23), (100, 12), (200, 64), (100, 32))

    def reset(self) -> None:
        super().reset()
        self.registers[0x00], self.registers[0x10] = 0x0F, 0x80
        self._fifo: deque[bytes] = deque(maxlen=100)
        self._overrun = False

    def write(self, register: int, value: int) -> None:
        super().write(register, value)
        if (register, value) == (0x14, 0xB6):
            self.reset()
        elif register == 0x3E:
            self._fifo.clear()
            self._overrun = False

    def read(self, register: int, count: int) -> bytes:
        if register == 0x3F:
            return b"".join(self._fifo.popleft() if self._fifo else b"\0\x80" * 3 for _ in range(count // 6))
        self.registers[0x0E] = len(self._fifo) | self._overrun << 7
        return super().read(register, count)

    def _period(self) -> float:
        return 1 / self._FILTERS[self.registers[0x10] & 7][0]

    def _delay(self) -> float:
        return 0.16 / self._FILTERS[self.registers[0x10] & 7][1]

    def _sample(self, force_g: Array, rate_deg: Array) -> None:
        if self.registers[0x3E] == 0x80:
            self._overrun |= len(self._fifo) == self._fifo.maxlen
            self._fifo.append(counts(rate_deg * 16.384 * 2 ** self.registers[0x0F], "<"))
