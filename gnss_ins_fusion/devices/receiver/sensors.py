"""The receiver's own IMU and wheel ticks, on the host's time line."""

import dataclasses
import math
from typing import Any

import numpy as np

from gnss_ins_fusion.devices.gps_clock import GpsClock
from gnss_ins_fusion.devices.host_clock import steady
from gnss_ins_fusion.devices.imu.sample import Samples, Temperature
from gnss_ins_fusion.devices.settings import ReceiverSensorSettings
from gnss_ins_fusion.formats.receiver.esf import SensorReader
from gnss_ins_fusion.formats.receiver.framing import Counters, Frame
from gnss_ins_fusion.measurements import GnssFix, Speed

_LATENCY = 0.005  # s from a sample to its message
_LEAST_STEP = 1e-3  # s between samples
_SLOW_PERIOD = 0.1  # s between temperatures
_LEAST_RATE, _RATE_SPAN = 40.0, 5.0  # Hz, and the s over which it is measured


class ReceiverSensors:
    """They are timed by their arrival and not through GPS time, so that they also come in a garage."""

    def __init__(self, settings: ReceiverSensorSettings, counters: Counters, metres_per_tick: float) -> None:
        self._settings, self._reader = settings, SensorReader(counters, metres_per_tick)
        self.wheels = self._reader.wheels
        self._clock = GpsClock(_LATENCY)  # of the receiver's own time
        self._newest = self._slow_due = self._speed_time = -math.inf
        self._since, self._count = steady(), 0
        self._rate: float | None = None

    def read(self, frame: Frame, arrival: float) -> list[Any]:
        """`Samples`, `Temperature` and `Speed`, as far as they are asked for."""
        items: list[Any] = []
        for item in self._reader.read(frame):
            if isinstance(item, Speed):
                if self._settings.wheels and self._clock.is_set:
                    items.append(dataclasses.replace(item, time=self._clock.host_time(item.time)))
                    self._speed_time = arrival
                continue
            self._clock.add_arrival(last := float(item.times[-1]), arrival)
            if self._settings.imu:
                times = item.times - last + self._clock.host_time(last)
                times = np.maximum(times, self._newest + _LEAST_STEP * np.arange(1, len(times) + 1))
                self._newest, self._count = float(times[-1]), self._count + len(times)
                items.append(Samples(times, np.hstack(item[1:])))
                if arrival >= self._slow_due and self._reader.celsius is not None:
                    self._slow_due = arrival + _SLOW_PERIOD
                    items.append(Temperature(self._newest, self._reader.celsius))
        return items

    def add_fix(self, fix: GnssFix) -> None:
        if fix.velocity_e is not None:
            self.wheels.add_ground_speed(math.hypot(*fix.velocity_e))

    def warnings(self) -> list[str]:
        if (span := steady() - self._since) > _RATE_SPAN:
            self._rate, self._since, self._count = self._count / span, self._since + span, 0
        if self._settings.imu and self._rate is not None and self._rate < _LEAST_RATE:
            return [
                f"the receiver's IMU falls short of {_LEAST_RATE:g} samples a second: use USB, or raise baud"
            ]
        return []

    def facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {}
        if self._settings.imu and self._rate is not None:
            facts["IMU samples a second"] = f"{self._rate:.1f}"
        if self._settings.wheels:
            has_speed = steady() - self._speed_time < _RATE_SPAN
            facts["wheels"] = (
                "working" if has_speed else "being measured" if self.wheels.has_ticked else "no ticks"
            )
            facts["metres per tick"] = f"{self.wheels.metres_per_tick:.5f}"
        return facts
