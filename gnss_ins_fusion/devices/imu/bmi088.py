"""Bosch BMI088: accelerometers and gyros on two dies, each with its own address, oscillator and FIFO."""

import contextlib
import math
import re
import time
from contextlib import ExitStack

import numpy as np

from gnss_ins_fusion.devices.bus import Bus, open_bus
from gnss_ins_fusion.devices.host_clock import steady
from gnss_ins_fusion.devices.imu.fifo import FifoImu, SampleClock
from gnss_ins_fusion.devices.imu.merging import Merger
from gnss_ins_fusion.devices.imu.sample import Samples, at_least, count_sizes, nearest
from gnss_ins_fusion.devices.settings import ImuDriverSettings
from gnss_ins_fusion.devices.supervisor import DeviceError
from gnss_ins_fusion.vectors import Array

_CHIP_ID, _TEMP, _FIFO_LENGTH, _FIFO_DATA, _ACC_CONF, _ACC_RANGE = 0x00, 0x22, 0x24, 0x26, 0x40, 0x41
_FIFO_CONFIG_1, _PWR_CONF, _PWR_CTRL, _SOFTRESET = 0x49, 0x7C, 0x7D, 0x7E
_RESET, _FLUSH, _ACTIVE, _ON, _NORMAL_FILTER, _ACCEL_INTO_FIFO = 0xB6, 0xB0, 0x00, 0x04, 0xA0, 0x50
_ACCEL_RANGES = (3, 6, 12, 24)  # g, by their code
_ACCEL_BANDWIDTH = 0.4  # of the rate
_FIFO_SIZE, _FRAME_SIZE = 1024, 7
# A sample, whose header may tell of interrupts; or a note of the time, of lost frames or of new settings.
_FRAME = re.compile(rb"[\x84-\x87](.{6})|\x44...|[\x40\x48\x50].", re.DOTALL)

_GYRO_ID = 0x0F
_FIFO_STATUS, _GYRO_RANGE, _GYRO_BANDWIDTH, _GYRO_SOFTRESET = 0x0E, 0x0F, 0x10, 0x14
_GYRO_FIFO_CONFIG_1, _GYRO_FIFO_DATA = 0x3E, 0x3F
_STREAM, _OVERRUN = 0x80, 0x80
_GYRO_RANGES = (2000, 1000, 500, 250)  # degrees a second, by their code
# By rate: the accelerometers' code, and the gyros' code for each of their bandwidths in Hz.
_RATES: dict[float, tuple[int, dict[float, int]]] = {
    100: (8, {12: 5, 32: 7}),
    200: (9, {23: 4, 64: 6}),
    400: (10, {47: 3}),
}
_START_UP = 0.05  # s


class Bmi088(FifoImu):
    """The bus is the accelerometers'. The gyros set the pace, and the accelerometers are interpolated."""

    name = "BMI088"
    ADDRESSES = (0x18, 0x19)
    IDS = (0x1E,)

    @classmethod
    def read_id(cls, bus: Bus) -> int:
        if bus.is_spi:  # it speaks I2C until its chip select has risen once
            bus.read(_CHIP_ID)
        return bus.read_after_dummy(_CHIP_ID)[0]

    def __init__(self, bus: Bus, settings: ImuDriverSettings, resources: ExitStack) -> None:
        self._gyro = gyro = _find_gyro(bus, resources)
        rate = nearest(_RATES, settings.rate)
        rate_code, filters = _RATES[rate]
        bandwidth = nearest(filters, settings.low_pass)
        accel_range = at_least(_ACCEL_RANGES, settings.accel_range_g)
        gyro_range = at_least(_GYRO_RANGES, settings.gyro_range_deg)
        self._steps = count_sizes(accel_range, gyro_range)

        for die, register in ((bus, _SOFTRESET), (gyro, _GYRO_SOFTRESET)):
            with contextlib.suppress(OSError):  # it may reset before it has acknowledged
                die.write(register, _RESET)
        time.sleep(_START_UP)
        self.read_id(bus)
        for register, value in ((_PWR_CONF, _ACTIVE), (_PWR_CTRL, _ON)):
            bus.write(register, value)
            time.sleep(_START_UP)
        bus.write(_ACC_CONF, _NORMAL_FILTER | rate_code)
        bus.write(_ACC_RANGE, _ACCEL_RANGES.index(accel_range))
        bus.write(_FIFO_CONFIG_1, _ACCEL_INTO_FIFO)
        gyro.write(_GYRO_RANGE, _GYRO_RANGES.index(gyro_range))
        gyro.write(_GYRO_BANDWIDTH, filters[bandwidth])
        time.sleep(_START_UP)
        self._accel_clock, self._merger = SampleClock(rate), Merger()
        self._accel_delay = 1 / (math.tau * _ACCEL_BANDWIDTH * rate)  # both are one pole's
        super().__init__(bus, rate, 1 / (math.tau * bandwidth))

    def _restart_fifo(self) -> None:
        self._bus.write(_SOFTRESET, _FLUSH)
        self._gyro.write(_GYRO_FIFO_CONFIG_1, _STREAM)
        self._accel_clock.interrupt()

    def _waiting(self) -> int | None:
        status = self._gyro.read(_FIFO_STATUS)[0]
        return None if status & _OVERRUN else status

    def _take(self, count: int) -> Array:
        return (
            np.frombuffer(self._gyro.read(_GYRO_FIFO_DATA, 6 * count), "<i2").reshape(-1, 3) * self._steps[3:]
        )

    def _completed(self, times: Array, values: Array) -> Samples | None:
        self._merger.add_gyro(times, values)
        asked, length, answered = steady(), self._bus.read_after_dummy(_FIFO_LENGTH, 2), steady()
        size = int.from_bytes(length, "little") & 0x3FFF
        if size > _FIFO_SIZE - 3 * _FRAME_SIZE:
            return None
        if size and (data := b"".join(_FRAME.findall(self._bus.read_after_dummy(_FIFO_DATA, size)))):
            forces = np.frombuffer(data, "<i2").reshape(-1, 3) * self._steps[:3]
            taken = self._accel_clock.times(len(forces), asked, answered) - self._accel_delay
            self._merger.add_accel(taken, forces)
        return self._merger.take()

    def _temperature(self) -> float:
        return (int.from_bytes(self._bus.read_after_dummy(_TEMP, 2), "big", signed=True) >> 5) / 8 + 23


def _find_gyro(accel: Bus, resources: ExitStack) -> Bus:
    for place in accel.neighbours((0x68, 0x69), (1, -1)):
        with contextlib.suppress(OSError), ExitStack() as attempt:
            if (bus := open_bus(attempt, *place)).read(_CHIP_ID)[0] == _GYRO_ID:
                resources.push(attempt.pop_all())
                return bus
    where = "on the chip select before or after" if accel.is_spi else "at 0x68 or 0x69"
    raise DeviceError(f"the gyros of the BMI088 on {accel} do not answer {where}: check the wiring")
