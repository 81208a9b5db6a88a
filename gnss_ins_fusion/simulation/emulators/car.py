"""A whole car: a Navio2 with both IMUs and its barometer, a ZED-F9P with its pulse, and an ELM327."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from gnss_ins_fusion.gnss.signals import System
from gnss_ins_fusion.measurements import FixType
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.emulators.barometers import Ms5611Chip
from gnss_ins_fusion.simulation.emulators.elm327 import Elm327Emulator
from gnss_ins_fusion.simulation.emulators.feed import Feed
from gnss_ins_fusion.simulation.emulators.imus.lsm9ds1 import Lsm9ds1Chip, Lsm9ds1Magnetometer
from gnss_ins_fusion.simulation.emulators.imus.mpu import Mpu9250Chip
from gnss_ins_fusion.simulation.emulators.ports import EmulatedBus
from gnss_ins_fusion.simulation.emulators.ublox import PulseEmulator, UbloxEmulator
from gnss_ins_fusion.simulation.emulators.ubx_messages import frames_of
from gnss_ins_fusion.simulation.scenario import FixModel, MagnetometerModel, RawModel, Scenario

NAVIO2_LSM9DS1_AXES = ((0, -1, 0), (-1, 0, 0), (0, 0, 1))  # on those of its MPU-9250
RECEIVER_LATENCY = 0.045  # s
_SECOND_BIAS = (0.3, -0.2, 0.25, 0.02, -0.015, 0.01)  # m/s^2 and rad/s
_EPOCH_RATE = 5.0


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

    def __init__(self, folder: Path, scenario: Scenario, seed: int = 0) -> None:
        self.drive = simulate(with_devices(scenario), seed)
        self.feed = feed = Feed(self.drive)
        self._folder = folder
        self._frames = list(frames_of(self.drive))
        first, barometer = Mpu9250Chip(feed), Ms5611Chip(feed)
        second = Lsm9ds1Chip(feed, NAVIO2_LSM9DS1_AXES, _SECOND_BIAS, rate_error=-0.015)
        self._receiver = UbloxEmulator(folder / "ttyGNSS")
        adapter = Elm327Emulator(folder / "ttyOBD", lambda: feed.speed(feed.now()))
        self._emulators = [
            EmulatedBus(folder / "spidev0.1", {0: first}),
            EmulatedBus(folder / "spidev0.2", {0: Lsm9ds1Magnetometer(feed, second)}),
            EmulatedBus(folder / "spidev0.3", {0: second}),
            EmulatedBus(folder / "i2c-1", {0x77: barometer}),
            PulseEmulator(folder / "assert", feed),
            self._receiver,
            adapter,
        ]
        self.plugs: dict[str, Any] = {
            "first IMU": first,
            "second IMU": second,
            "barometer": barometer,
            "receiver": self._receiver,
            "adapter": adapter,
        }

    def __enter__(self) -> "EmulatedCar":
        self.feed.start()
        self._receiver.play(
            (self.feed.host_time(time) + RECEIVER_LATENCY, time, data) for time, data in self._frames
        )
        with ExitStack() as resources:
            for emulator in self._emulators:
                resources.enter_context(emulator)
            self._resources = resources.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def parameters(self) -> dict[str, Any]:
        """A ROS parameter file's content that moves the preset ``navio2_m8t`` to these devices."""
        names = ("spidev0.1", "spidev0.3", "i2c-1", "ttyGNSS", "assert", "ttyOBD")
        first, second, i2c, receiver, pulse, adapter = (str(self._folder / name) for name in names)
        sections = {
            "fusion_node": self.drive.scenario.rig.settings(),
            "imu_driver": {"device": first, "second.device": second},
            "baro_driver": {"device": i2c},
            "gnss_driver": {"device": receiver, "pps": pulse},
            "obd_bridge": {"device": adapter},
        }
        return {f"/**/{node}": {"ros__parameters": values} for node, values in sections.items()}
