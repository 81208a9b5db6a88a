"""The receiver as a device, and the unit that joins it with its pulse and its corrections."""

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from gnss_ins_fusion.devices.gps_clock import Stamper
from gnss_ins_fusion.devices.host_clock import stamp_time, steady
from gnss_ins_fusion.devices.links import open_link
from gnss_ins_fusion.devices.pps import open_pulses
from gnss_ins_fusion.devices.receiver import ntrip, set_up
from gnss_ins_fusion.devices.receiver.playback import Playback
from gnss_ins_fusion.devices.receiver.port import BITS_PER_BYTE, Port, is_ubx
from gnss_ins_fusion.devices.receiver.sensors import ReceiverSensors
from gnss_ins_fusion.devices.settings import GnssDriverSettings
from gnss_ins_fusion.devices.supervisor import Device, DeviceError, Supervisor
from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.receiver import rtcm, ubx
from gnss_ins_fusion.formats.receiver.decoder import Decoder
from gnss_ins_fusion.formats.receiver.framing import Frame, Protocol
from gnss_ins_fusion.gnss.observations import Observations
from gnss_ins_fusion.measurements import GnssFix

_POLL, _IDLE_POLL = 0.05, 0.25  # s that a correction may wait, and between looks where none can come
_SILENCE = 4.0  # s
_PULSES_DUE = 10.0  # s of fixes after which pulses should have come
_LOAD_PERIOD, _FULL_LOAD = 5.0, 0.9  # s, and the share of the link
_RAW_DUE = 10.0  # s of fixes after which a receiver without observations is set up again
_FIX_TYPE, _WHY_NO_FIX = 26, {
    4: "the receiver fuses its own sensors, so its positions are not used: set configure to true",
    5: "the receiver is a base station or a clock, and gives no fix: set configure to true",
}  # fmt: skip
_MOST_CORRECTIONS = 40  # frames, which is a few seconds' worth
_CASTER_PAUSE = 30.0  # s; casters ban clients that insist


def check(settings: GnssDriverSettings) -> None:
    """Raises `InputError` for settings that cannot work."""
    ntrip.check(settings.ntrip)
    set_up.read_commands(settings.commands_file)
    if settings.ntrip.host and settings.rtcm_topic:
        raise InputError("settings ntrip.host and rtcm_topic would mix two base stations: choose one")


class GnssUnit:
    """What outlasts a connection. `deliver` gets the items of `Stamper` and `ReceiverSensors`."""

    def __init__(self, settings: GnssDriverSettings, deliver: Callable[[Sequence[Any]], None]) -> None:
        check(settings)
        self.settings = settings
        self.stamper = Stamper(settings.latency)
        self.last_fix: GnssFix | None = None  # in GPS time
        self.last_baud, self.metres_per_tick = settings.baud, settings.sensors.metres_per_tick
        self.pulses: deque[float] = deque(maxlen=4)
        self.corrections: deque[Frame] = deque(maxlen=_MOST_CORRECTIONS)
        self.supervisors = [Supervisor(settings.device, partial(Receiver, self), deliver)]
        if settings.pps:
            self.supervisors.append(
                Supervisor(settings.pps, partial(open_pulses, settings.pps), self.pulses.extend)
            )
        if settings.ntrip.host:
            connect = partial(ntrip.NtripClient, settings.ntrip, lambda: self.last_fix)
            self.supervisors.append(
                Supervisor(settings.ntrip.host, connect, self.corrections.extend, _CASTER_PAUSE)
            )


class Receiver(Device):
    slowness = "lower rate, or raise baud"

    def __init__(self, unit: GnssUnit, resources: ExitStack) -> None:
        self._unit, settings = unit, unit.settings
        self._rover, self._base = Decoder(today=lambda: stamp_time(steady())), Decoder(base=True)
        self._playback = Playback(settings.device) if Path(settings.device).is_file() else None
        self._port = Port(self._playback or open_link(resources, settings.device), self._rover.counters)
        if self._port.link.baud and not set_up.find_baud(self._port, unit.last_baud, settings.configure):
            raise DeviceError(f"no receiver is heard on {settings.device} at any baud rate: check its cable")
        self._configure()
        self.name, unit.last_baud = self._set_up.name, self._port.link.baud or 0
        self._sensors = ReceiverSensors(settings.sensors, self._rover.counters, unit.metres_per_tick)
        unit.corrections.clear()
        self._heard = self._fix_time = self._load_since = self._pulses_expected = steady()
        self._load, self._fix_type = 0.0, 0  # bytes a second; of the last NAV-PVT
        self._lacks_raw_data = False
        self._port.received = 0

    def _configure(self) -> None:
        settings, self._set_up = self._unit.settings, set_up.SetUp()
        if not self._playback:
            if settings.configure:
                self._set_up = set_up.configure(self._port, settings)
            set_up.send_commands(self._port, set_up.read_commands(settings.commands_file))
        self._raw_time, self.expected_rate = steady(), self._set_up.rate

    def read(self) -> list[Any]:
        unit = self._unit
        frames = self._port.take(
            _POLL if unit.settings.ntrip.host or unit.settings.rtcm_topic else _IDLE_POLL
        )
        items = [item for frame, arrival in frames for item in self._decode(frame, arrival)]
        unit.metres_per_tick = self._sensors.wheels.metres_per_tick
        while unit.pulses:
            unit.stamper.clock.add_pulse(unit.pulses.popleft())
        for _ in range(len(unit.corrections)):
            frame = unit.corrections.popleft()
            self._port.link.write(frame.data)
            self._base.time = self._rover.time
            items += unit.stamper.stamped(self._base.decode(frame), steady())
        self._watch(steady())
        return items

    def _decode(self, frame: Frame, arrival: float) -> list[Any]:
        if is_solution := is_ubx(frame, ubx.NAV_PVT) and len(frame.data) > _FIX_TYPE:
            self._fix_type = frame.data[_FIX_TYPE]
        # A receiver that has restarted still talks, but has lost its settings.
        if is_solution or not self._set_up.sends_solutions:
            self._heard = steady()
            self.readings += is_solution or frame.data[3:7] == b"GGA,"
        if self._set_up.sends_own_msm and _is_station(frame):
            return []  # it would make the receiver's observations a base station's
        decoded = self._rover.decode(frame)
        for item in decoded:
            if isinstance(item, Observations):
                self._raw_time, self._lacks_raw_data = arrival, False
            elif isinstance(item, GnssFix) and item.position_e is not None:
                if arrival - self._fix_time > _SILENCE:
                    self._raw_time = arrival
                self._unit.last_fix, self._fix_time = item, arrival
                self._sensors.add_fix(item)
        return self._unit.stamper.stamped(decoded, arrival) + self._sensors.read(frame, arrival)

    def _watch(self, now: float) -> None:
        if (
            self._set_up.sends_own_msm
            and not self._lacks_raw_data
            and self._fix_time - self._raw_time > _RAW_DUE
        ):
            self._lacks_raw_data = True
            self._configure()  # once, in case it has restarted
        if now - self._heard > _SILENCE and not self._playback:
            raise DeviceError(
                f"the receiver on {self._unit.settings.device} has gone silent: check its cable"
            )
        if self._unit.stamper.clock.source(now) != "arrival":
            self._pulses_expected = now
        if now - self._load_since > _LOAD_PERIOD:
            self._load = self._port.received / (now - self._load_since)
            self._port.received, self._load_since = 0, now

    def warnings(self) -> list[str]:
        if self._playback and self._playback.has_ended:
            return [
                "the log has ended" if self._rover.counters.frames else "the file is not a receiver's log"
            ]
        now, found = steady(), self._set_up.warnings + self._sensors.warnings()
        baud = self._port.link.baud
        if self._port.is_uart and baud and self._load * BITS_PER_BYTE > _FULL_LOAD * baud:
            found.append(f"the link is full at {baud} baud: raise baud or lower rate")
        if now - self._fix_time > _SILENCE:
            found.append(_WHY_NO_FIX.get(self._fix_type, "the receiver has no fix"))
        elif self._lacks_raw_data:
            found.append("the receiver sends no RTCM MSM: use mode lc, and set raw to false")
        if self._unit.settings.pps and now - self._pulses_expected > _PULSES_DUE:
            found.append(f"no pulses come on {self._unit.settings.pps}: check the wire from the receiver")
        return found

    def facts(self) -> dict[str, Any]:
        clock, fix, counters = self._unit.stamper.clock, self._unit.last_fix, self._rover.counters
        has_fix = fix is not None and steady() - self._fix_time < _SILENCE
        return {
            "fix": fix.fix_type.name.lower() if fix and has_fix else "none",
            "satellites": fix.satellites if fix and has_fix else 0,
            "baud": self._port.link.baud or "none",
            "bytes a second": round(self._load),
            "bad frames": counters.bad_frames,
            "time source": clock.source(steady()),
            "host drift (ppm)": f"{1e6 * clock.drift:.2f}",
            "latency (ms)": f"{1e3 * clock.latency:.1f}",
        } | self._sensors.facts()


def _is_station(frame: Frame) -> bool:
    number = int.from_bytes(frame.data[3:5], "big") >> 4
    return frame.protocol == Protocol.RTCM and number in rtcm.STATION_MESSAGES
