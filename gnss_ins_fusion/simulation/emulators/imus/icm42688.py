"""The ICM-42688-P, as Linux's inv_icm42600 and PX4's driver use it."""

import math

from gnss_ins_fusion.simulation.emulators.imus.chip import ImuChip, counts
from gnss_ins_fusion.vectors import Array


class Icm42688Chip(ImuChip):
    def reset(self) -> None:
        super().reset()
        for register, value in {0x4C: 0x30, 0x4D: 0x91, 0x4F: 6, 0x50: 6, 0x52: 0x11, 0x75: 0x47}.items():
            self.registers[register] = value
        self._fifo, self._gyros_ready = bytearray(), math.inf

    def write(self, register: int, value: int) -> None:
        super().write(register, value)
        if register == 0x11 and value & 1:
            self.reset()
        elif register == 0x4B and value & 2:
            self._fifo.clear()
        elif register == 0x4E:
            self._gyros_ready = self._feed.now() + 0.06

    def read(self, register: int, count: int) -> bytes:
        if register == 0x30:
            data, self._fifo[:count] = self._fifo[:count], b""
            return bytes(data).ljust(count, b"\xff")
        self.registers[0x1D:0x1F] = counts([(self._feed.celsius - 25) * 132.48], ">")
        self.registers[0x2E:0x30] = len(self._fifo).to_bytes(2, "big")
        return super().read(register, count)

    def _period(self) -> float:
        r = self.registers
        rate = {6: 1000, 7: 200, 8: 100, 9: 50, 10: 25, 15: 500}[r[0x4F] & 15]
        return 1 / rate if r[0x4E] & 15 == 15 and r[0x4F] & 15 == r[0x50] & 15 else math.inf

    def _delay(self) -> float:
        rate, code = 1 / self._period(), self.registers[0x52] & 7
        return 0.225 / (max(400, rate) / (4, 5, 8, 10, 16, 20, 40)[code - 1] if code else rate / 2)

    def _sample(self, force_g: Array, rate_deg: Array) -> None:
        r = self.registers
        accel = force_g * (2048, 4096, 8192, 16384)[r[0x50] >> 5]
        gyro = rate_deg * (16.4, 32.8, 65.5, 131)[r[0x4F] >> 5]
        if self._sampled < self._gyros_ready:
            gyro[:] = -32768
        if r[0x16] >> 6 == 1 and r[0x5F] & 0x13 == 3:
            self._fifo += b"\x68" + counts([*accel, *gyro], ">") + bytes(3)
            del self._fifo[:-2048]
