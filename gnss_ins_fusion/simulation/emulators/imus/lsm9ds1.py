"""The LSM9DS1 and its magnetometer."""

import math
import struct
from collections import deque

from gnss_ins_fusion.simulation.emulators.feed import Feed
from gnss_ins_fusion.simulation.emulators.imus.chip import ImuChip, counts
from gnss_ins_fusion.simulation.emulators.ports import Chip
from gnss_ins_fusion.vectors import Array


class Lsm9ds1Chip(ImuChip):
    """The gyros and accelerometers. Their `axes` are left-handed."""

    _RATES = (0.0, 14.9, 59.5, 119.0, 238.0, 476.0, 952.0, 0.0)
    _CUTOFFS = (
        (5,) * 4,
        (5,) * 4,
        (16,) * 4,
        (14, 31, 31, 31),
        (14, 29, 63, 78),
        (21, 28, 57, 100),
        (33, 40, 58, 100),
    )

    def reset(self) -> None:
        super().reset()
        self.registers[0x0F], self.registers[0x22] = 0x68, 0x04
        self._fifo: deque[bytes] = deque(maxlen=32)
        self._overrun = False

    def write(self, register: int, value: int) -> None:
        super().write(register, value)
        if register == 0x22 and value & 1:
            self.reset()
        if register == 0x2E and value >> 5 == 0:
            self._fifo.clear()
            self._overrun = False

    def read(self, register: int, count: int) -> bytes:
        r = self.registers
        r[0x2F] = len(self._fifo) | self._overrun << 6
        r[0x15:0x17] = struct.pack("<h", round((self._feed.celsius - 25) * 16))
        if self._fifo:
            r[0x18:0x1E], r[0x28:0x2E] = self._fifo[0][:6], self._fifo[0][6:]
            if register <= 0x2D < register + count:
                self._fifo.popleft()
        return super().read(register, count) if r[0x22] & 4 else super().read(register, 1) * count

    def _period(self) -> float:
        rate = self._RATES[self.registers[0x10] >> 5]
        return 1 / rate if rate else math.inf

    def _delay(self) -> float:
        return 1 / (math.tau * self._CUTOFFS[self.registers[0x10] >> 5][self.registers[0x10] & 3])

    def _sample(self, force_g: Array, rate_deg: Array) -> None:
        r = self.registers
        gyro = rate_deg * 1000 / (8.75, 17.5, math.inf, 70.0)[r[0x10] >> 3 & 3]
        accel = force_g * 1000 / (0.061, 0.732, 0.122, 0.244)[r[0x20] >> 3 & 3]
        if r[0x23] & 2 and r[0x2E] >> 5 == 6:
            self._overrun |= len(self._fifo) == 32
            self._fifo.append(counts([*gyro, *accel], "<"))


class Lsm9ds1Magnetometer(Chip):
    """Its x axis is opposite to that of the gyros and accelerometers in `main`."""

    def __init__(self, feed: Feed, main: Lsm9ds1Chip) -> None:
        self._feed, self._axes = feed, main.axes * [[-1], [1], [1]]
        super().__init__()

    def reset(self) -> None:
        super().reset()
        self.registers[0x0F], self.registers[0x22] = 0x3D, 0x03

    def transfer(self, sent: bytes, count: int, spi: bool) -> bytes:
        if self.registers[0x22] & 3 == 0:
            step = (0.14, 0.29, 0.43, 0.58)[self.registers[0x21] >> 5 & 3] * 1e-7
            self.registers[0x28:0x2E] = counts(self._axes @ self._feed.field(self._feed.now()) / step, "<")
        increment = 0x40 if spi else 0x80
        data = super().transfer(bytes([sent[0] & ~increment]) + sent[1:], count, spi)
        return data if sent[0] & increment else data[:1] * count
