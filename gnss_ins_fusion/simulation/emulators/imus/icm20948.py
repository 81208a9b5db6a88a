"""The ICM-20948 with its four banks and its AK09916, as PX4's and InvenSense's drivers use it."""

import math

from gnss_ins_fusion.simulation.emulators.imus.chip import ImuChip, counts
from gnss_ins_fusion.vectors import Array


class Icm20948Chip(ImuChip):
    def reset(self) -> None:
        self._banks = [bytearray(256) for _ in range(4)]
        self.registers = self._banks[0]
        self.registers[0x00], self.registers[0x06] = 0xEA, 0x41
        self._fifo, self._compass_mode = bytearray(), 0

    def write(self, register: int, value: int) -> None:
        is_first = self.registers is self._banks[0]
        if register == 0x7F:
            self.registers = self._banks[value >> 4 & 3]
        super().write(register, value)
        if is_first and register == 0x06 and value & 0x80:
            self.reset()
        elif is_first and register == 0x68 and value & 0x1F:
            self._fifo.clear()

    def read(self, register: int, count: int) -> bytes:
        if register == 0x72 and self.registers is self._banks[0]:
            data, self._fifo[:count] = self._fifo[:count], b""
            return bytes(data).ljust(count, b"\xff")
        self._banks[0][0x70:0x72] = len(self._fifo).to_bytes(2, "big")
        return super().read(register, count)

    def _period(self) -> float:
        main, _, rates, _ = self._banks
        in_step = rates[0x01] & rates[0x14] & 1 and rates[0x00] == rates[0x10] << 8 | rates[0x11]
        return (1 + rates[0x00]) / 1125 if in_step and not main[0x06] & 0x40 else math.inf

    def _delay(self) -> float:
        return 0.225 / (196.6, 151.8, 119.5, 51.2, 23.9, 11.6, 5.7, 361.4)[self._banks[2][0x01] >> 3 & 7]

    def _sample(self, force_g: Array, rate_deg: Array) -> None:
        main, _, rates, master = self._banks
        accel = force_g * (16384, 8192, 4096, 2048)[rates[0x14] >> 1 & 3]
        gyro = rate_deg * (131, 65.5, 32.8, 16.4)[rates[0x01] >> 1 & 3]
        main[0x2D:0x3B] = counts([*accel, *gyro, (self._feed.celsius - 21) * 333.87], ">")
        if main[0x03] & 0x40 and main[0x67] == 0x1E and not main[0x68]:
            self._fifo += main[0x2D:0x39]
            del self._fifo[:-512]
        address, register, control, value = master[3:7]
        if main[0x03] & 0x20 and control & 0x80 and address & 0x7F == 0x0C:
            if address & 0x80:
                main[0x3B : 0x3B + (control & 15)] = self._compass()[register : register + (control & 15)]
            elif register == 0x31:
                self._compass_mode = value

    def _compass(self) -> bytearray:
        registers = bytearray(b"\x48\x09".ljust(64, b"\0"))
        if self._compass_mode in (2, 4, 6, 8):
            x, y, z = self.axes @ self._feed.field(self._sampled) / 0.15e-6
            registers[0x11:0x17] = counts([x, -y, -z], "<")
        return registers
