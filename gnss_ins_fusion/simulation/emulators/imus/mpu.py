"""The MPU-6050, the MPU-9250 with its AK8963, and what is sold as either."""

import math

import numpy as np

from gnss_ins_fusion.simulation.emulators.feed import Feed
from gnss_ins_fusion.simulation.emulators.imus.chip import ImuChip, counts
from gnss_ins_fusion.vectors import Array


class Mpu6050Chip(ImuChip):
    _ID, _FIFO_SIZE = 0x68, 1024
    _DELAYS = (0.98, 1.9, 2.8, 4.8, 8.3, 13.4, 18.6, 0.0)

    def reset(self) -> None:
        super().reset()
        self.registers[0x6B], self.registers[0x75] = 0x40, self._ID
        self._fifo = bytearray()

    def write(self, register: int, value: int) -> None:
        super().write(register, value)
        if register == 0x6B and value & 0x80:
            self.reset()
        if register == 0x6A and value & 0x44 == 0x04:
            self._fifo.clear()

    def read(self, register: int, count: int) -> bytes:
        if register == 0x74:
            data, self._fifo[:count] = self._fifo[:count], b""
            return bytes(data).ljust(count, b"\xff")
        self.registers[0x72:0x74] = len(self._fifo).to_bytes(2, "big")
        return super().read(register, count)

    def _period(self) -> float:
        base_rate = 1000 if 1 <= self.registers[0x1A] & 7 <= 6 else 8000
        return math.inf if self.registers[0x6B] & 0x40 else (1 + self.registers[0x19]) / base_rate

    def _delay(self) -> float:
        return self._DELAYS[self.registers[0x1A] & 7] / 1000

    def _thermometer(self) -> float:
        return (self._feed.celsius - 36.53) * 340

    def _sample(self, force_g: Array, rate_deg: Array) -> None:
        r = self.registers
        accel, gyro = force_g * 16384 / 2 ** (r[0x1C] >> 3 & 3), rate_deg * 131.072 / 2 ** (r[0x1B] >> 3 & 3)
        r[0x3B:0x49] = counts([*accel, self._thermometer(), *gyro], ">")
        if r[0x6A] & 0x40:
            parts = {
                0x08: r[0x3B:0x41],
                0x80: r[0x41:0x43],
                0x40: r[0x43:0x45],
                0x20: r[0x45:0x47],
                0x10: r[0x47:0x49],
            }
            self._fifo += b"".join(part for bit, part in parts.items() if r[0x23] & bit)
            del self._fifo[: -self._FIFO_SIZE]


class Mpu9250Chip(Mpu6050Chip):
    _ID, _FIFO_SIZE = 0x71, 512
    _DELAYS = (0.97, 2.9, 3.9, 5.9, 9.9, 17.85, 33.48, 0.17)
    _ADJUSTMENT = (176, 177, 165)  # in the AK8963's fuse ROM

    def reset(self) -> None:
        super().reset()
        self._compass_mode = 0

    def _thermometer(self) -> float:
        return (self._feed.celsius - 21) * 333.87

    def _sample(self, force_g: Array, rate_deg: Array) -> None:
        """The I2C master then serves slave 0."""
        super()._sample(force_g, rate_deg)
        address, register, control = self.registers[0x25:0x28]
        if not (self.registers[0x6A] & 0x20 and control & 0x80 and address & 0x7F == 0x0C):
            return
        if address & 0x80:
            self.registers[0x49 : 0x49 + (control & 15)] = self._compass()[
                register : register + (control & 15)
            ]
        elif register == 0x0A and not (self._compass_mode & 15 and self.registers[0x63] & 15):
            self._compass_mode = self.registers[0x63]  # one mode leads to another only through power-down

    def _compass(self) -> bytearray:
        registers = bytearray(b"\x48".ljust(32, b"\0"))
        if self._compass_mode & 15 == 15:
            registers[0x10:0x13] = self._ADJUSTMENT
        if self._compass_mode & 15 in (2, 6):
            x, y, z = self.axes @ self._feed.field(self._sampled) * 1e6
            step = (0.15 if self._compass_mode & 0x10 else 0.6) * (
                (np.array(self._ADJUSTMENT) - 128) / 256 + 1
            )
            registers[0x03:0x09] = counts(np.array([y, x, -z]) / step, "<")
        return registers


class LookalikeChip(Mpu9250Chip):
    """A chip without magnetometer that answers with `identity`. 0x98 is an ICM-20689."""

    def __init__(self, feed: Feed, identity: int) -> None:
        self._ID = identity
        super().__init__(feed)

    def _thermometer(self) -> float:
        return (self._feed.celsius - 25) * 326.8 if self._ID == 0x98 else super()._thermometer()

    def _compass(self) -> bytearray:
        return bytearray(32)
