"""The ISM330DHCX and the LSM6DSO, by ST's register header and Linux's st_lsm6dsx."""

import math
import struct
from collections import deque

from gnss_ins_fusion.simulation.emulators.imus.chip import ImuChip, counts
from gnss_ins_fusion.vectors import Array


class Ism330dhcxChip(ImuChip):
    _ID = 0x6B

    def reset(self) -> None:
        super().reset()
        self.registers[0x0F], self.registers[0x12], self.registers[0x18] = self._ID, 0x04, 0xE0
        self._fifo: deque[bytes] = deque(maxlen=438)
        self._overrun, self._slot = False, 0

    def write(self, register: int, value: int) -> None:
        super().write(register, value)
        if register == 0x12 and value & 1:
            self.reset()
        elif register == 0x0A and value & 7 == 0:
            self._fifo.clear()
            self._overrun = False

    def read(self, register: int, count: int) -> bytes:
        r = self.registers
        r[0x3A:0x3C] = struct.pack("<H", len(self._fifo) | self._overrun << 14)
        r[0x20:0x22] = counts([(self._feed.celsius - 25) * 256], "<")
        if register == 0x78 and self._fifo:
            r[0x78:0x7F] = self._fifo.popleft()
        return super().read(register, count) if r[0x12] & 4 else super().read(register, 1) * count

    def _period(self) -> float:
        code = self.registers[0x11] >> 4
        return 1 / (13 * 2 ** (code - 1)) if code and code == self.registers[0x10] >> 4 else math.inf

    def _delay(self) -> float:
        return self._period() / 2

    def _sample(self, force_g: Array, rate_deg: Array) -> None:
        r = self.registers
        gyro = rate_deg * 1000 / {0: 8.75, 2: 4.375, 4: 17.5, 8: 35.0, 12: 70.0}[r[0x11] & 15]
        accel = force_g * 1000 / (0.061, 0.488, 0.122, 0.244)[r[0x10] >> 2 & 3]
        self._slot = (self._slot + 1) % 4
        words = [
            bytes([tag << 3 | self._slot << 1]) + counts(axes, "<") for tag, axes in ((1, gyro), (2, accel))
        ]
        if r[0x0A] & 7 == 6 and r[0x09] >> 4 == r[0x09] & 15 == r[0x11] >> 4:
            self._overrun |= len(self._fifo) == self._fifo.maxlen
            self._fifo.extend(words if self._slot else reversed(words))


class Lsm6dsoChip(Ism330dhcxChip):
    _ID = 0x6C
