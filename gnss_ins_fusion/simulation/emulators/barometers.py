"""The registers of the barometers. The calibrations are those of their datasheets' examples, or like them.

A conversion finds the counts that compensate to the simulated air; the tests check the compensation.
"""

import bisect
import struct
from collections.abc import Callable

from gnss_ins_fusion.devices.baro import bmp388, bosch, dps310, ms5611
from gnss_ins_fusion.simulation.emulators.feed import Feed
from gnss_ins_fusion.simulation.emulators.ports import Chip, DummyByteChip

MS5611_PROM = (0, 40127, 36924, 23317, 23282, 33464, 28312, 0)
BMP180_CALIBRATION = (408, -72, -14383, 32741, 32757, 23153, 6190, 4, -32768, -8711, 2868)
BMP280_CALIBRATION = (27504, 26435, -1000, 36477, -10685, 3024, 2855, 140, -7, 15500, -14600, 6000)
BMP388_CALIBRATION = struct.pack(
    "<HHbhhbbHHbbhbb", 27402, 18868, -10, -244, -3254, 35, 1, 25879, 31477, -13, -10, 16342, 29, -60
)
DPS310_CALIBRATION = bytes.fromhex("0cfef8 139c5f2f3a f5e2 04e6 d8a5 0079 fb5c")


def _count_for(wanted: float, rising: Callable[[int], float], stop: int, start: int = 0) -> int:
    return bisect.bisect_left(range(stop), wanted, start, key=rising)


class _Barometer(Chip):
    """A result can be read only once its conversion has had its time."""

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        super().__init__()

    def reset(self) -> None:
        super().reset()
        self._result, self._ready = b"", 0.0

    def _start(self, result: bytes, duration: float) -> None:
        self._result, self._ready = result, self._feed.now() + duration

    def _finished(self) -> bytes:
        return self._result if self._feed.now() >= self._ready else b""

    def _pressure(self) -> float:
        return self._feed.pressure(self._feed.now())


class Ms5611Chip(_Barometer):
    _PROM = (*MS5611_PROM[:7], ms5611.crc4(MS5611_PROM))

    def transfer(self, sent: bytes, count: int, spi: bool) -> bytes:
        command, answer = sent[0], b""
        if command & 0xF1 == 0xA0:
            answer = self._PROM[command >> 1 & 7].to_bytes(2, "big")
        elif command & 0xE1 == 0x40:
            d2 = _count_for(self._feed.celsius, lambda d2: ms5611.compensate(self._PROM, 0, d2)[1], 1 << 24)
            d1 = _count_for(self._pressure(), lambda d1: ms5611.compensate(self._PROM, d1, d2)[0], 1 << 24)
            self._start(
                (d2 if command & 0x10 else d1).to_bytes(3, "big"), 9.04e-3 / 2 ** (4 - (command >> 1 & 7))
            )
        elif command == 0x00:
            answer, self._result = self._finished(), b""
        return answer.ljust(count, b"\0")[:count]


class Bmp180Chip(_Barometer):
    def reset(self) -> None:
        super().reset()
        self.registers[0xD0] = 0x55
        self.registers[0xAA:0xC0] = struct.pack(">hhhHHHhhhhh", *BMP180_CALIBRATION)

    def write(self, register: int, value: int) -> None:
        oversampling = value >> 6

        def compensated(ut: int, up: int) -> tuple[float, float]:
            return bosch.compensate_bmp180(BMP180_CALIBRATION, ut, up, oversampling)

        ut = _count_for(self._feed.celsius, lambda ut: compensated(ut, 0)[1], 40000, 22000)
        if (register, value) == (0xF4, 0x2E):
            self._start((ut << 8).to_bytes(3, "big"), 4.5e-3)
        elif (register, value & 0x3F) == (0xF4, 0x34):
            up = _count_for(self._pressure(), lambda up: compensated(ut, up)[0], 1 << 16 + oversampling)
            self._start((up << 8 - oversampling).to_bytes(3, "big"), 1.5e-3 + 3e-3 * 2**oversampling)

    def read(self, register: int, count: int) -> bytes:
        self.registers[0xF6:0xF9] = self._finished() or self.registers[0xF6:0xF9]
        return super().read(register, count)


class Bmp280Chip(_Barometer):
    """On SPI a register's top bit is not sent."""

    def reset(self) -> None:
        super().reset()
        self.registers[0xD0] = 0x58
        self.registers[0x88:0xA0] = struct.pack("<HhhHhhhhhhhh", *BMP280_CALIBRATION)
        self.registers[0xF7:0xFD] = b"\x80\0\0" * 2

    def write(self, register: int, value: int) -> None:
        if register | 0x80 == 0xF4 and value & 3 in (1, 2):
            calibration, top = BMP280_CALIBRATION, 1 << 20
            t = _count_for(self._feed.celsius, lambda t: bosch.compensate_bmp280(calibration, t, 0)[1], top)
            p = _count_for(-self._pressure(), lambda p: -bosch.compensate_bmp280(calibration, t, p)[0], top)
            conversions = 2 ** (min(value >> 5, 5) - 1) + 2 ** (min(value >> 2 & 7, 5) - 1)
            self._start((p << 28 | t << 4).to_bytes(6, "big"), 1.825e-3 + 2.3e-3 * conversions)

    def read(self, register: int, count: int) -> bytes:
        self.registers[0xF7:0xFD] = self._finished() or self.registers[0xF7:0xFD]
        return super().read(register | 0x80, count)


class Bmp388Chip(_Barometer, DummyByteChip):
    _ID = 0x50

    def reset(self) -> None:
        super().reset()
        self.registers[0x00], self.registers[0x1C] = self._ID, 0x02
        self.registers[0x31:0x46] = BMP388_CALIBRATION

    def write(self, register: int, value: int) -> None:
        super().write(register, value)
        if (register, value) == (0x7E, 0xB6):
            self.reset()
        elif register == 0x1B and value in (0x13, 0x23):
            calibration, top, osr = BMP388_CALIBRATION, 1 << 24, self.registers[0x1C]
            t = _count_for(self._feed.celsius, lambda t: bmp388.compensate(calibration, t, 0)[1], top)
            p = _count_for(-self._pressure(), lambda p: -bmp388.compensate(calibration, t, p)[0], top)
            duration = 234 + 392 + 313 + 2000 * (2 ** (osr & 7) + 2 ** (osr >> 3))
            self._start(b"\x70" + (t << 24 | p).to_bytes(6, "little"), duration / 1e6)

    def read(self, register: int, count: int) -> bytes:
        self.registers[0x03:0x0A] = self._finished() or b"\x10" + self.registers[0x04:0x0A]
        return super().read(register, count)


class Bmp390Chip(Bmp388Chip):
    _ID = 0x60


class Dps310Chip(_Barometer):
    """One of those with the fault of a fuse, whose temperature is wrong until register 0x62 is set."""

    _SCALES = (524288, 1572864, 3670016, 7864320)  # by the code of the oversampling

    def reset(self) -> None:
        super().reset()
        self.registers[0x08], self.registers[0x0D], self.registers[0x28] = 0xC0, 0x10, 0x80
        self.registers[0x10:0x22] = DPS310_CALIBRATION

    def write(self, register: int, value: int) -> None:
        r = self.registers
        if (register, value) == (0x0C, 0x09):
            self.reset()
        elif register == 0x08 and value in (1, 2):
            self._convert(is_pressure=value == 1)
        elif register != 0x62 or r[0x0E:0x10] == b"\xa5\x96":
            r[register] = value

    def _convert(self, is_pressure: bool) -> None:
        def compensated(t: int, p: int) -> tuple[float, float]:
            return dps310.compensate(DPS310_CALIBRATION, half - t, half - p)

        r, half = self.registers, 1 << 23
        t = _count_for(self._feed.celsius, lambda t: compensated(t, 0)[1], 2 * half)
        code = r[0x06 if is_pressure else 0x07] & 15
        if is_pressure:
            p = _count_for(self._pressure(), lambda p: compensated(t, p)[0], 2 * half, half)
            scaled = (half - p) / self._SCALES[3]
        else:
            scaled = (half - t) / self._SCALES[0] / (1 if r[0x07] & 0x80 and r[0x62] == 2 else 2)
        result = round(scaled * self._SCALES[code]).to_bytes(3, "big", signed=True)
        self._start(bytes([is_pressure]) + result, 2e-3 + 1.6e-3 * 2**code)

    def read(self, register: int, count: int) -> bytes:
        if result := self._finished():
            start, ready = (0x00, 0x10) if result[0] else (0x03, 0x20)
            self.registers[start : start + 3], self._result = result[1:], b""
            self.registers[0x08] |= ready
        if register == 0x00:
            self.registers[0x08] &= 0xCF
        return super().read(register, count)
