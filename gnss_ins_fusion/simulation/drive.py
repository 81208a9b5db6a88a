"""A simulated drive in memory, which offers the same events as a recorded one."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gnss_ins_fusion.formats.events import Event, merge, timed, timed_broadcasts
from gnss_ins_fusion.formats.results.trajectory import Track
from gnss_ins_fusion.gnss.ephemeris import Broadcast
from gnss_ins_fusion.simulation import sensors
from gnss_ins_fusion.simulation.constellations import Constellations
from gnss_ins_fusion.simulation.imu import Imu
from gnss_ins_fusion.simulation.kinematics import Motion
from gnss_ins_fusion.simulation.raw import Receiver
from gnss_ins_fusion.simulation.scenario import Scenario
from gnss_ins_fusion.simulation.world import World
from gnss_ins_fusion.vectors import ZERO

_TRUTH_RATE = 10.0


def simulate(scenario: Scenario | None = None, seed: int = 0) -> "SimulatedDrive":
    """The drive that a scenario and a seed give. The default is five minutes in a town, with a tunnel."""
    return SimulatedDrive(scenario or Scenario(), seed)


class SimulatedDrive:
    """Measurements are made as they are asked for, a minute at a time, and are the same each time."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.scenario = scenario
        self._world = World(scenario, seed)
        self.imu = Imu(self._world)
        self.rover = self.base = self._sky = None
        if model := scenario.raw:
            self._sky = Constellations(
                model.systems, scenario.start_time, self._world.kinematics.duration, model.broadcasts
            )
            self.rover = Receiver(self._world, model, self._sky)
            if model.base_offset_n is not None:
                self.base = Receiver(self._world, model, self._sky, base=True)
        self.start_time = scenario.start_time
        self.duration = self._world.kinematics.duration
        self.outages = [
            (self.start_time + a, self.start_time + b) for a, b in self._world.outages
        ]  # GPS times

    def events(self) -> Iterator[Event]:
        """Everything that was measured, in time order. At equal times the IMU comes first."""
        epochs = [receiver.epochs() for receiver in (self.base, self.rover) if receiver]
        streams = map(timed, [*epochs, *self.streams().values()])
        return merge(self.imu.blocks(), [timed_broadcasts(self.broadcasts()), *streams])

    def broadcasts(self) -> list[Broadcast]:
        """The ephemerides and ionosphere coefficients of a scenario with raw observations."""
        return self._sky.broadcasts() if self._sky else []

    def streams(self) -> dict[str, Iterator[Any]]:
        """The measurements of each fitted sensor but the IMU and raw GNSS, by its name in the scenario."""
        makers: dict[str, Any] = {
            "fixes": sensors.fixes,
            "speed": sensors.speeds,
            "baro": sensors.pressures,
            "heading": sensors.headings,
            "magnetometer": sensors.magnetic_fields,
        }
        models = {name: getattr(self.scenario, name) for name in makers}
        return {name: makers[name](self._world, model) for name, model in models.items() if model}

    def motion(self, times: Any = None, point: str = "base_link") -> Motion:
        """The truth for ``base_link``, ``imu`` or ``antenna`` at GPS times, by default those of the IMU."""
        rig = self.scenario.rig
        point_v = {"base_link": ZERO, "imu": rig.imu_position, "antenna": rig.antenna_position}[point]
        if times is None:
            elapsed = np.concatenate(list(self._world.ticks(self.scenario.imu.rate)))
        else:
            elapsed = np.atleast_1d(np.asarray(times, dtype=float)) - self.start_time
        return self._world.kinematics.at(elapsed, point_v)

    def truth(self, point: str = "antenna") -> Track:
        """The true path at 10 Hz."""
        motions = (
            self.motion(self.start_time + elapsed, point) for elapsed in self._world.ticks(_TRUTH_RATE)
        )
        return Track(*np.hstack([[m.times, m.latitude, m.longitude, m.height, m.heading] for m in motions]))
