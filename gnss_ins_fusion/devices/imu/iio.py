"""Any IMU that has a kernel driver."""

import math
import time
from contextlib import ExitStack
from typing import Any

import numpy as np

from gnss_ins_fusion.devices.host_clock import Pacer, steady
from gnss_ins_fusion.devices.iio import IioBuffer, IioDevice
from gnss_ins_fusion.devices.imu.fifo import POLL, SampleClock
from gnss_ins_fusion.devices.imu.merging import Merger
from gnss_ins_fusion.devices.imu.sample import STANDARD_GRAVITY, Samples, nearest
from gnss_ins_fusion.devices.settings import ImuDriverSettings
from gnss_ins_fusion.devices.supervisor import Device, DeviceError

_CHANNELS = [f"{kind}_{axis}" for kind in ("accel", "anglvel") for axis in "xyz"]
_FULL_SCALE = 2**15  # counts; a chip with more bits only gets a wider range than was asked for
_SILENCE = 1.0  # s


class IioImu(Device):
    """Reads the kernel's buffers where every device offers one, and else polls the axes."""

    def __init__(self, names: str, settings: ImuDriverSettings, resources: ExitStack) -> None:
        devices = [IioDevice(name.strip()) for name in names.split(",")]
        self.name = " and ".join(device.name for device in devices)
        self._sources = {name: device for name in _CHANNELS for device in devices if device.has(name)}
        if missing := [name for name in _CHANNELS if name not in self._sources]:
            raise DeviceError(
                f"the IIO device {self.name} has no {missing[0]}: name the accelerometer's and the gyro's"
                " device, with a comma between"
            )
        groups = {
            device: [c for c in _CHANNELS if self._sources[c] is device] for device in self._sources.values()
        }
        is_buffered = list(groups.values()) in ([_CHANNELS], [_CHANNELS[:3], _CHANNELS[3:]]) and all(
            IioBuffer.is_offered(*group) for group in groups.items()
        )
        for device in groups if is_buffered else ():
            (device.folder / "buffer/enable").write_text("0")  # or the settings would be refused
        self._set_up("accel_x", settings.accel_range_g * STANDARD_GRAVITY, settings)
        self._set_up("anglvel_x", math.radians(settings.gyro_range_deg), settings)
        self._buffers = [IioBuffer(*group, resources) for group in groups.items() if is_buffered]
        if is_buffered:
            self.expected_rate = self._sources["anglvel_x"].setting("anglvel_x", "sampling_frequency") or 0.0
        else:
            self.expected_rate = settings.rate
            self.slowness = "its kernel driver offers no buffer; give that its interrupt line or a trigger"
        self._pacer, self._heard = Pacer(settings.rate), steady()
        self._merger, self._clock = Merger(), SampleClock(self.expected_rate or settings.rate)

    def _set_up(self, channel: str, least_range: float, settings: ImuDriverSettings) -> None:
        device = self._sources[channel]
        if scales := device.choices(channel, "scale"):
            enough = [scale for scale in scales if scale * _FULL_SCALE > 0.99 * least_range]
            device.set(channel, "scale", min(enough, default=max(scales)))
        wishes = {"sampling_frequency": settings.rate, "filter_low_pass_3db_frequency": settings.low_pass}
        for name, wanted in wishes.items():
            if offered := [value for value in device.choices(channel, name) if value > 0]:
                device.set(channel, name, nearest(offered, wanted))

    def read(self) -> list[Any]:
        samples = (self._poll, self._read_one, self._read_two)[len(self._buffers)]()
        if samples is not None and len(samples.times):
            self.readings, self._heard = self.readings + len(samples.times), steady()
            return [samples]
        if steady() - self._heard >= _SILENCE:
            raise DeviceError(f"the IIO device {self.name} gives no samples: check its interrupt line")
        return []

    def _poll(self) -> Samples:
        self._pacer.wait()
        start, values = steady(), [self._sources[name].value(name) for name in _CHANNELS]
        return Samples(np.array([(start + steady()) / 2]), np.array([values]))

    def _read_one(self) -> Samples | None:
        scans = self._buffers[0].read(_SILENCE)
        return scans and Samples(*scans)

    def _read_two(self) -> Samples | None:
        """st_lsm6dsx stamps by the chip's own counter, which drifts: so the stamps only pair and space."""
        time.sleep(POLL)
        asked, gyro, answered = steady(), self._buffers[1].read(0.0), steady()
        if gyro:
            self._merger.add_gyro(*gyro)
            self._clock.follow(gyro[0][-1], asked, answered)
        if accel := self._buffers[0].read(0.0):
            self._merger.add_accel(*accel)
        times, values = self._merger.take()
        return Samples(self._clock.host_times(times), values) if len(times) else None

    def facts(self) -> dict[str, Any]:
        return {"timed by": "the kernel" if self._buffers else "polling"}
