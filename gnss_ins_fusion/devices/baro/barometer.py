"""The car's barometer, whichever chip it is."""

import contextlib
from contextlib import ExitStack
from typing import Any

from gnss_ins_fusion.devices import chips
from gnss_ins_fusion.devices.detection import find_chip
from gnss_ins_fusion.devices.host_clock import Pacer, steady
from gnss_ins_fusion.devices.iio import IioDevice
from gnss_ins_fusion.devices.settings import BaroDriverSettings
from gnss_ins_fusion.devices.supervisor import Device, DeviceError
from gnss_ins_fusion.measurements import Pressure

_PRESSURES, _TEMPERATURES = (30e3, 120e3), (-50.0, 100.0)  # Pa and degrees C that a chip can mean
_MOST_MISSES = 3  # in a row


class _IioBarometer:
    def __init__(self, name: str) -> None:
        self._device = IioDevice(name)
        self.name = self._device.name
        if not self._device.has("pressure"):
            raise DeviceError(f"the IIO device {self.name} is not a barometer: set another device")

    def measure(self) -> tuple[float, float]:
        celsius = self._device.value("temp") / 1000 if self._device.has("temp") else 0.0
        return 1000 * self._device.value("pressure"), celsius


class Barometer(Device):
    def __init__(self, settings: BaroDriverSettings, resources: ExitStack) -> None:
        self._chip: Any
        if settings.chip == "iio":
            self._chip = _IioBarometer(settings.device)
        else:
            kinds = chips.classes(chips.BAROMETERS)
            found = find_chip(resources, settings.device, settings.address, kinds, settings.chip)
            self._chip, self.doubts = found.kind(found.bus), found.warnings
        self.name, self._place = self._chip.name, settings.device
        self._pacer, self.expected_rate = Pacer(settings.rate), settings.rate

    def read(self) -> list[Pressure]:
        for _ in range(_MOST_MISSES):
            self._pacer.wait()
            start = steady()
            with contextlib.suppress(ZeroDivisionError):  # a calibration that was misread
                pressure, celsius = self._chip.measure() or (0.0, 0.0)
                if _PRESSURES[0] < pressure < _PRESSURES[1] and _TEMPERATURES[0] < celsius < _TEMPERATURES[1]:
                    self.readings += 1
                    return [Pressure((start + steady()) / 2, pressure)]
        raise DeviceError(f"the {self.name} on {self._place} gives impossible readings: check its wiring")
