"""Receivers and OBD-II adapters, on serial ports and over TCP."""

import statistics
from contextlib import ExitStack
from typing import Any

from gnss_ins_fusion.devices.gps_clock import ClockReading
from gnss_ins_fusion.devices.host_clock import stamp_time
from gnss_ins_fusion.devices.imu.sample import Samples
from gnss_ins_fusion.devices.links import open_link
from gnss_ins_fusion.devices.obd.adapter import Adapter
from gnss_ins_fusion.devices.obd.elm327 import Elm327
from gnss_ins_fusion.devices.obd.protocol import VehicleProtocol
from gnss_ins_fusion.devices.probe.findings import Finding, Request, listen, rate_of, timing
from gnss_ins_fusion.devices.receiver import set_up, ublox
from gnss_ins_fusion.devices.receiver.port import Port
from gnss_ins_fusion.devices.receiver.receiver import GnssUnit, Receiver
from gnss_ins_fusion.devices.settings import GnssDriverSettings, ObdBridgeSettings
from gnss_ins_fusion.devices.supervisor import DeviceError
from gnss_ins_fusion.formats.receiver.framing import Counters
from gnss_ins_fusion.gnss.observations import Observations
from gnss_ins_fusion.measurements import GnssFix, Heading, Speed
from gnss_ins_fusion.schema import changed

_QUIET = 1.2  # s in which a receiver that talks says something
_UBLOX_BAUD = 460800
_LONGEST_LATENCY = 0.5  # s; more, or less than none, shows that the host's clock is not set


def look_at_port(place: str, request: Request) -> list[Finding]:
    """A port that is silent may be an ELM327, so it first gets only what is safe for one."""
    with ExitStack() as resources:
        talks = bool(open_link(resources, place).read(_QUIET))
    return (not talks and _adapter(place, request)) or _receiver(place, request)


def _adapter(place: str, request: Request) -> list[Finding]:
    try:
        with ExitStack() as resources:
            adapter = Adapter(place, 0, resources)
    except DeviceError:
        return []
    if not any(word in adapter.identity for word in ("ELM", "STN", "OBD")):  # a Septentrio has a prompt too
        return []
    values: dict[str, Any] = {"device": place} | ({"baud": adapter.link.baud} if adapter.link.baud else {})
    name = f"OBD-II adapter {''.join(filter(str.isprintable, adapter.identity))}"
    if not request.asks_vehicle:
        return [Finding(name, "obd", values, ["the vehicle was not asked; --ask-vehicle finds its protocol"])]
    settings = ObdBridgeSettings(**values)
    protocol = VehicleProtocol(settings, lambda: True)
    with ExitStack() as resources:
        vehicle = Elm327(settings, protocol, resources)
        heard = listen(vehicle, request.seconds)
        if not heard or not protocol.name:
            return [Finding(name, "obd", values, vehicle.warnings())]
    return [
        Finding(
            f"{name}, {protocol.name}: {timing(heard, Speed)}", "obd", values | {"protocol": protocol.name}
        )
    ]


def _receiver(place: str, request: Request) -> list[Finding]:
    if (values := _settings_for(place)) is None:
        return []
    with ExitStack() as resources:
        receiver = Receiver(GnssUnit(changed(GnssDriverSettings(), values), print), resources)
        heard = listen(receiver, request.seconds)
        notes = receiver.warnings()
    times: dict[type, list[float]] = {
        kind: [item.time for _, item in heard if isinstance(item, kind)]
        for kind in (GnssFix, Observations, Heading)
    }
    times[Samples] = [time for _, item in heard if isinstance(item, Samples) for time in item.times]
    names = {GnssFix: "fixes", Observations: "raw data", Heading: "heading", Samples: "IMU"}
    parts = [f"{names[kind]} at {rate_of(found):.3g} Hz" for kind, found in times.items() if found]
    if ages := [stamp_time(now) - item.gps_time for now, item in heard if isinstance(item, ClockReading)]:
        if 0 < (latency := statistics.median(ages)) < _LONGEST_LATENCY:
            parts.append(f"{1000 * latency:.0f} ms late by this host's clock")
        else:
            notes.append(f"its latency is unknown, as this host's clock is {latency:+.1f} s off")
    if refusals := [note for note in notes if "set raw to false" in note]:
        values["raw"], notes = False, [note for note in notes if note not in refusals]
    if not times[GnssFix]:
        notes.append("it has no fix yet: probe again under open sky")
    description = f"receiver {receiver.name}: {', '.join(parts) or 'no epochs'}"
    return [Finding(description, "gnss", values, notes, has_raw_data=bool(times[Observations]))]


def _settings_for(place: str) -> dict[str, Any] | None:
    with ExitStack() as resources:
        port = Port(open_link(resources, place), Counters())
        if port.link.baud and not set_up.find_baud(port, 0, may_ask=True):
            return None
        identity = set_up.identify(port)
        if identity is None and not port.take(0.0):
            return None
    values: dict[str, Any] = {"device": place} | ({"baud": port.link.baud} if port.link.baud else {})
    if identity is None:
        return values | {"configure": False}
    if identity.make is None and port.link.baud:
        values["baud"] = _UBLOX_BAUD  # which one on USB ignores
    if identity.make is None and ublox.has_dead_reckoning(identity.version):
        values |= {"sensors.imu": True, "sensors.wheels": True}
    return values
