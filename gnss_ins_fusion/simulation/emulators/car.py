"""Whole cars: a simulated drive behind the emulated devices of one of the presets in config/rigs."""

import heapq
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from gnss_ins_fusion.gnss.signals import System
from gnss_ins_fusion.measurements import FixType
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.emulators import can_adapter, standard_messages, ubx_messages
from gnss_ins_fusion.simulation.emulators.barometers import Bmp390Chip, Ms5611Chip
from gnss_ins_fusion.simulation.emulators.elm327 import Elm327Emulator
from gnss_ins_fusion.simulation.emulators.feed import Feed
from gnss_ins_fusion.simulation.emulators.imus.icm42688 import Icm42688Chip
from gnss_ins_fusion.simulation.emulators.imus.lsm9ds1 import Lsm9ds1Chip, Lsm9ds1Magnetometer
from gnss_ins_fusion.simulation.emulators.imus.mpu import Mpu9250Chip
from gnss_ins_fusion.simulation.emulators.ports import EmulatedBus, Emulator, TalkingEmulator
from gnss_ins_fusion.simulation.emulators.text_receivers import UnicoreEmulator
from gnss_ins_fusion.simulation.emulators.ublox import F9R, PulseEmulator, UbloxEmulator
from gnss_ins_fusion.simulation.scenario import (
    FixModel,
    HeadingModel,
    MagnetometerModel,
    RawModel,
    Scenario,
    SpeedModel,
)

NAVIO2_LSM9DS1_AXES = ((0, -1, 0), (-1, 0, 0), (0, 0, 1))  # on those of its MPU-9250
RECEIVER_LATENCY, _SENSOR_LATENCY = 0.045, 0.003  # s
_SECOND_BIAS = (0.3, -0.2, 0.25, 0.02, -0.015, 0.01)  # m/s^2 and rad/s
_EPOCH_RATE = 5.0
_CAN_SPEED = SpeedModel(rate=50.0, signed=True, step=0.01 / 3.6, delay=0.02)


def with_devices(scenario: Scenario) -> Scenario:
    """The same drive with the sensors that the emulators need, and a receiver without corrections."""
    return replace(
        scenario,
        fixes=FixModel(_EPOCH_RATE, FixType.SINGLE),
        raw=RawModel(_EPOCH_RATE, (System.GPS,)),
        magnetometer=MagnetometerModel(),
    )


class EmulatedCar:
    """Its devices appear in `folder`, and its drive begins, when a ``with`` block is entered.

    Each of `plugs` has ``unplug()`` and ``plug()``.
    """

    rig: str  # the preset
    plugs: dict[str, Any]
    _receiver: TalkingEmulator
    _others: list[Emulator]
    _frames: list[tuple[float, float | None, bytes]]  # as for `play`, but in GPS time
    _places: dict[str, dict[str, Any]]

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.drive = simulate(with_devices(scenario), seed)
        self.feed = Feed(self.drive)

    def __enter__(self) -> "EmulatedCar":
        self.feed.start()
        self._receiver.play((self.feed.host_time(ready), epoch, data) for ready, epoch, data in self._frames)
        with ExitStack() as resources:
            for emulator in (*self._others, self._receiver):
                resources.enter_context(emulator)
            self._resources = resources.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def parameters(self) -> dict[str, Any]:
        """A ROS parameter file's content that moves the preset to these devices."""
        sections = {"fusion_node": self.drive.scenario.rig.settings()}
        for node, values in self._places.items():
            sections[node] = {key: str(value) for key, value in values.items()}
        return {f"/**/{node}": {"ros__parameters": values} for node, values in sections.items()}


class Navio2Car(EmulatedCar):
    """A Navio2 with both IMUs and its barometer, a ZED-F9P with its pulse, and an ELM327."""

    rig = "navio2_m8t"

    def __init__(self, folder: Path, scenario: Scenario, seed: int = 0) -> None:
        super().__init__(scenario, seed)
        feed = self.feed
        first, barometer = Mpu9250Chip(feed), Ms5611Chip(feed)
        second = Lsm9ds1Chip(feed, NAVIO2_LSM9DS1_AXES, _SECOND_BIAS, rate_error=-0.015)
        adapter = Elm327Emulator(folder / "ttyOBD", lambda: feed.speed(feed.now()))
        self._receiver, self._frames = (
            UbloxEmulator(folder / "ttyGNSS"),
            _late(ubx_messages.frames_of(self.drive)),
        )
        self._others = [
            EmulatedBus(folder / "spidev0.1", {0: first}),
            EmulatedBus(folder / "spidev0.2", {0: Lsm9ds1Magnetometer(feed, second)}),
            EmulatedBus(folder / "spidev0.3", {0: second}),
            EmulatedBus(folder / "i2c-1", {0x77: barometer}),
            PulseEmulator(folder / "assert", feed),
            adapter,
        ]
        self.plugs = {"first IMU": first, "second IMU": second, "barometer": barometer}
        self.plugs |= {"receiver": self._receiver, "adapter": adapter}
        self._places = {
            "imu_driver": {"device": folder / "spidev0.1", "second.device": folder / "spidev0.3"},
            "baro_driver": {"device": folder / "i2c-1"},
            "gnss_driver": {"device": self._receiver.path, "pps": folder / "assert"},
            "obd_bridge": {"device": adapter.path},
        }


class Um982Car(EmulatedCar):
    """An ICM-42688-P and a BMP390 on I2C, a Unicore UM982 with two antennas, and an slcan adapter."""

    rig = "um982_can"

    def __init__(self, folder: Path, scenario: Scenario, seed: int = 0) -> None:
        super().__init__(replace(scenario, heading=HeadingModel(_EPOCH_RATE), speed=_CAN_SPEED), seed)
        feed, dbc = self.feed, folder / "car.dbc"
        imu, barometer = Icm42688Chip(feed), Bmp390Chip(feed)
        adapter = can_adapter.SlcanEmulator(folder / "ttyCAN", lambda: feed.speed(feed.now()))
        dbc.write_text(can_adapter.DBC)
        self._receiver = UnicoreEmulator(folder / "ttyGNSS")
        self._frames = _late(standard_messages.frames_of(self.drive))
        self._others = [EmulatedBus(folder / "i2c-1", {0x68: imu, 0x77: barometer}), adapter]
        self.plugs = {"IMU": imu, "barometer": barometer, "receiver": self._receiver, "adapter": adapter}
        self._places = {
            "imu_driver": {"device": folder / "i2c-1"},
            "baro_driver": {"device": folder / "i2c-1"},
            "gnss_driver": {"device": self._receiver.path},
            "can_bridge": {"interface": "slcan", "device": adapter.path, "dbc": dbc, **can_adapter.SIGNALS},
        }


class F9rCar(EmulatedCar):
    """A ZED-F9R on USB, with the ticks of one wheel."""

    rig = "f9r"

    def __init__(self, folder: Path, scenario: Scenario, seed: int = 0) -> None:
        super().__init__(scenario, seed)
        self._receiver, self._others = UbloxEmulator(folder / "ttyGNSS", F9R, usb=True), []
        sensors = (
            (time + _SENSOR_LATENCY, None, data) for time, data in ubx_messages.sensor_frames(self.drive)
        )
        self._frames = list(
            heapq.merge(_late(ubx_messages.frames_of(self.drive)), sensors, key=lambda f: f[0])
        )
        self.plugs = {"receiver": self._receiver}
        self._places = {"gnss_driver": {"device": self._receiver.path}}


CARS: dict[str, Callable[[Path, Scenario], EmulatedCar]] = {
    car.rig: car for car in (Navio2Car, Um982Car, F9rCar)
}


def _late(frames: Iterable[tuple[float, bytes]]) -> list[tuple[float, float | None, bytes]]:
    return [(time + RECEIVER_LATENCY, time, data) for time, data in frames]
