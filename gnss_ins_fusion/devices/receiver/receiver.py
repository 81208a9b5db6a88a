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
from gnss_ins_fusion.devices.receiver import ntrip
from gnss_ins_fusion.devices.receiver.playback import Playback
from gnss_ins_fusion.devices.receiver.port import BITS_PER_BYTE, Port, is_ubx
from gnss_ins_fusion.devices.receiver.set_up import SetUp, find_baud
from gnss_ins_fusion.devices.settings import GnssDriverSettings
from gnss_ins_fusion.devices.supervisor import Device, DeviceError, Supervisor
from gnss_ins_fusion.formats.receiver import ubx
from gnss_ins_fusion.formats.receiver.decoder import Decoder
from gnss_ins_fusion.formats.receiver.framing import Frame
from gnss_ins_fusion.measurements import GnssFix

_POLL = 0.05  # s that a correction may wait
_SILENCE = 4.0  # s
_PULSES_DUE = 10.0  # s of fixes after which pulses should have come
_LOAD_PERIOD, _FULL_LOAD = 5.0, 0.9  # s, and the share of the link
_MOST_CORRECTIONS = 40  # frames, which is a few seconds' worth
_CASTER_PAUSE = 30.0  # s; casters ban clients that insist


class GnssUnit:
    """What outlasts a connection. `deliver` gets the items of `Stamper.stamped`, all from one thread."""

    def __init__(self, settings: GnssDriverSettings, deliver: Callable[[Sequence[Any]], None]) -> None:
        ntrip.check(settings.ntrip)
        self.settings = settings
        self.stamper = Stamper(settings.latency)
        self.last_fix: GnssFix | None = None  # in GPS time
        self.last_baud = settings.baud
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
    def __init__(self, unit: GnssUnit, resources: ExitStack) -> None:
        self._unit, settings = unit, unit.settings
        self._rover, self._base = Decoder(today=lambda: stamp_time(steady())), Decoder(base=True)
        self._playback = Playback(settings.device) if Path(settings.device).is_file() else None
        self._port = Port(self._playback or open_link(resources, settings.device), self._rover.counters)
        if self._port.link.baud and not find_baud(self._port, unit.last_baud, settings.configure):
            raise DeviceError(f"no receiver is heard on {settings.device} at any baud rate: check its cable")
        self._set_up = SetUp(self._port, settings) if settings.configure and not self._playback else None
        self.name = (self._set_up and self._set_up.model) or "GNSS receiver"
        unit.last_baud = self._port.link.baud or 0
        unit.corrections.clear()
        self._heard = self._fix_time = self._load_since = self._pulses_expected = steady()
        self._load = 0.0  # bytes a second
        self._port.received = 0

    def read(self) -> list[Any]:
        unit, items = self._unit, []
        # A receiver that has restarted still talks, but has lost its settings.
        wants_solutions = self._set_up is not None and self._set_up.sends_solutions
        for frame, arrival in self._port.take(_POLL):
            if not wants_solutions or is_ubx(frame, ubx.NAV_PVT):
                self._heard = steady()
            decoded = self._rover.decode(frame)
            for fix in decoded:
                if isinstance(fix, GnssFix) and fix.position_e is not None:
                    unit.last_fix, self._fix_time = fix, arrival
            items += unit.stamper.stamped(decoded, arrival)
        while unit.pulses:
            unit.stamper.clock.add_pulse(unit.pulses.popleft())
        for _ in range(len(unit.corrections)):
            frame = unit.corrections.popleft()
            self._port.link.write(frame.data)
            self._base.time = self._rover.time
            items += unit.stamper.stamped(self._base.decode(frame), steady())
        self._watch(steady())
        return items

    def _watch(self, now: float) -> None:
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
            return ["the log has ended" if self._rover.counters.frames else "the file is no receiver's log"]
        now, found = steady(), list(self._set_up.warnings if self._set_up else [])
        baud = self._port.link.baud
        if self._port.is_uart and baud and self._load * BITS_PER_BYTE > _FULL_LOAD * baud:
            found.append(f"the link is full at {baud} baud: raise baud or lower rate")
        if now - self._fix_time > _SILENCE:
            found.append("the receiver has no fix")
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
        }
