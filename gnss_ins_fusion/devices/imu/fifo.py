"""What the chips with a FIFO share: draining it, and telling when each sample was taken."""

import math
import time
from collections.abc import Iterable
from typing import Any

import numpy as np

from gnss_ins_fusion.devices.bus import Bus
from gnss_ins_fusion.devices.detection import NO_ID, Chip
from gnss_ins_fusion.devices.drift import DriftingOffset
from gnss_ins_fusion.devices.host_clock import steady
from gnss_ins_fusion.devices.imu.sample import Samples, Temperature
from gnss_ins_fusion.devices.supervisor import Device, DeviceError
from gnss_ins_fusion.measurements import MagneticField
from gnss_ins_fusion.vectors import Array

POLL = 0.0183  # s; no multiple of a sample period, so that polls fall at every phase of it
_SLOW_PERIOD = 0.1  # s between readings of temperature and magnetometer
_SILENCE = 0.5  # s
_FROZEN = 100  # equal samples in a row, which noise rules out
_OSCILLATOR_ERROR = 0.02
_OSCILLATOR_WANDER = 1e-5  # per root second


class SampleClock:
    """The chip's oscillator spaces the samples evenly, and the polls tell its rate and phase."""

    def __init__(self, rate: float) -> None:
        self._period = 1 / rate
        self._offset = DriftingOffset(_OSCILLATOR_ERROR, _OSCILLATOR_WANDER)  # host less the chip's time
        self._chip_time = 0.0
        self._last = -math.inf
        self._unbroken = False

    @property
    def rate(self) -> float:
        return 1 / (self._period * (1 + self._offset.drift))

    def interrupt(self) -> None:
        """Samples were lost."""
        self._unbroken = False

    def times(self, count: int, asked: float, answered: float) -> Array:
        """Of the `count` new samples that the FIFO held at some moment between the other two."""
        self.follow(self._chip_time + count * self._period, asked, answered)
        return self.host_times(self._chip_time - self._period * age for age in range(count - 1, -1, -1))

    def follow(self, chip_time: float, asked: float, answered: float) -> None:
        """The newest sample, at some moment between the other two, was that of `chip_time`."""
        self._chip_time = chip_time
        offset = (asked + answered - self._period) / 2 - self._chip_time
        sigma = math.hypot(self._period / math.sqrt(12), answered - asked)
        error = abs(offset - self._offset.at(self._chip_time))
        if self._unbroken and error < 5 * (sigma + self._offset.sigma(self._chip_time)):
            self._offset.update(self._chip_time, offset, sigma)
        else:
            self._offset.restart(self._chip_time, offset, sigma)
        self._unbroken = True

    def host_times(self, chip_times: Iterable[float]) -> Array:
        """Of the samples that follow those of the last call. They are too few for numpy to pay."""
        times = []
        for chip_time in chip_times:
            self._last = max(chip_time + self._offset.at(chip_time), self._last + self._period / 2)
            times.append(self._last)
        return np.array(times)


class FifoImu(Device, Chip):
    """A subclass sets the chip up, and then calls this constructor with what it has chosen."""

    turn = 0.0  # s into each period of `POLL` at which it is read

    def __init__(self, bus: Bus, rate: float, delay: float) -> None:
        """`delay` is that of the chip's low-pass filter, in s."""
        self._bus, self._delay = bus, delay
        self._clock, self.expected_rate = SampleClock(rate), rate
        self._identity = self.read_id(bus)
        self._overflows = self._repeats = 0
        self._previous = [0.0] * 6
        self._restart_fifo()
        self._heard = self._slow_due = steady()

    def read(self) -> list[Any]:
        time.sleep(POLL - (steady() - self.turn) % POLL)
        asked, count, answered = steady(), self._waiting(), steady()
        items: list[Any] = []
        if is_slow_turn := answered >= self._slow_due:
            self._slow_due = answered + _SLOW_PERIOD
            items.append(Temperature(answered, self._temperature()))
            if (field := self._magnetic_field()) is not None:
                items.append(MagneticField(answered, field))
        samples = self._drain(count, asked, answered) if count else None
        if samples is None and count != 0:
            self._overflows += 1
            self._clock.interrupt()
            self._restart_fifo()
            self._heard = steady()
        elif samples is not None and len(samples.times):
            rows = samples.values.tolist()
            self._repeats = self._repeats + len(rows) if rows.count(self._previous) == len(rows) else 0
            self._previous, self._heard = rows[-1], steady()
            self.readings += len(rows)
            items.append(samples)
        # SPI has no acknowledgement, so only the id tells that what was read came from a chip.
        if (
            ((self._bus.is_spi or is_slow_turn) and self.read_id(self._bus) != self._identity)
            or self._identity in NO_ID
            or asked - self._heard > _SILENCE
            or self._repeats > _FROZEN
        ):
            raise DeviceError(f"the {self.name} on {self._bus} has stopped: check its wiring and power")
        return items

    def _drain(self, count: int, asked: float, answered: float) -> Samples | None:
        if (values := self._take(count)) is None:
            return None
        return self._completed(self._clock.times(count, asked, answered) - self._delay, values)

    def facts(self) -> dict[str, Any]:
        return {"rate (Hz)": f"{self._clock.rate:.2f}", "FIFO overflows": self._overflows}

    def _restart_fifo(self) -> None:
        raise NotImplementedError

    def _waiting(self) -> int | None:
        """The samples in the FIFO, or None if it has overflowed."""
        raise NotImplementedError

    def _take(self, count: int) -> Array | None:
        """Shape (count, 6), as in `Samples`; None if what the FIFO holds is out of step."""
        raise NotImplementedError

    def _completed(self, times: Array, values: Array) -> Samples | None:
        """A chip whose `_take` gives only the gyros adds the accelerometers here."""
        return Samples(times, values)

    def _temperature(self) -> float:
        raise NotImplementedError

    def _magnetic_field(self) -> Array | None:
        return None
