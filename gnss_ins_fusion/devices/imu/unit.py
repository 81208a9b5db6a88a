"""The car's IMU: one chip or two, found, corrected for temperature, aligned and combined."""

import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from gnss_ins_fusion.devices import chips
from gnss_ins_fusion.devices.detection import find_chip
from gnss_ins_fusion.devices.imu.iio import IioImu
from gnss_ins_fusion.devices.imu.pair import ImuPair
from gnss_ins_fusion.devices.imu.sample import Samples, Temperature
from gnss_ins_fusion.devices.settings import ImuChipSettings, ImuDriverSettings
from gnss_ins_fusion.devices.supervisor import Device, Supervisor
from gnss_ins_fusion.rotations import from_euler

_SECOND_TURN = 0.001  # s after the first chip: both are published at once, and the threads do not contend
_SMOOTHING = 0.1  # of the temperature, for each reading; its noise must not become the samples'


def open_imu(which: ImuChipSettings, settings: ImuDriverSettings, resources: ExitStack) -> Device:
    if which.chip == "iio":
        return IioImu(which.device, settings, resources)
    found = find_chip(resources, which.device, which.address, chips.classes(chips.IMUS), which.chip)
    imu = found.kind(found.bus, settings, resources)
    imu.doubts, imu.turn = found.warnings, 0.0 if which is settings else _SECOND_TURN
    return imu


class ImuUnit:
    """`deliver` gets `Samples`, and the first chip's `Temperature` and `MagneticField`."""

    def __init__(self, settings: ImuDriverSettings, deliver: Callable[[Sequence[Any]], None]) -> None:
        self._settings, self._deliver = settings, deliver
        self._per_degree = np.array([*settings.accel_bias_per_degree, *settings.gyro_bias_per_degree])
        self._depends_on_warmth = bool(self._per_degree.any())
        self._celsius: float | None = None
        rotation = np.array(from_euler(*np.radians(settings.second.rotation_deg)))
        self._to_first = np.kron(np.eye(2), rotation.T)
        self._pair = ImuPair() if settings.second.device else None
        self._lock = threading.Lock()
        parts = [(settings, self._from_first), (settings.second, self._from_second)]
        self.supervisors = [
            Supervisor(which.device, partial(open_imu, which, settings), take)
            for which, take in parts[: 2 if self._pair else 1]
        ]

    def warnings(self) -> list[str]:
        if self._pair is None or self._pair.agree:
            return []
        return ["the two IMUs disagree, so only the first is used: check second.rotation_deg"]

    def _from_first(self, items: Sequence[Any]) -> None:
        with self._lock:
            self._deliver([self._corrected(item) for item in items])

    def _corrected(self, item: Any) -> Any:
        if isinstance(item, Temperature):
            known = item.celsius if self._celsius is None else self._celsius
            self._celsius = known + _SMOOTHING * (item.celsius - known)
        if not isinstance(item, Samples):
            return item
        if self._depends_on_warmth and self._celsius is not None:
            warmth = self._celsius - self._settings.reference_temperature
            item = Samples(item.times, item.values - warmth * self._per_degree)
        return self._pair.add_first(item) if self._pair else item

    def _from_second(self, items: Sequence[Any]) -> None:
        with self._lock:
            for item in items:
                if self._pair and isinstance(item, Samples):
                    self._deliver([self._pair.add_second(Samples(item.times, item.values @ self._to_first))])
