"""The receivers that take commands as text, and give NMEA and RTCM MSM. Nothing is saved in them."""

import re
from collections.abc import Callable
from functools import reduce
from operator import xor
from typing import NamedTuple

from gnss_ins_fusion.devices.imu.sample import nearest
from gnss_ins_fusion.devices.settings import GnssDriverSettings

_EPHEMERIDES = (1019, 1020, 1042, 1044, 1046)
_SYSTEMS = (107, 108, 109, 111, 112)  # the numbers of their MSM, without the level
_EPHEMERIS_PERIOD = 10  # s
_PERIODS = (0.05, 0.1, 0.2, 0.5, 1.0)  # s


class Command(NamedTuple):
    text: str
    is_needed: bool = True  # the others are for what only some models have


class Make(NamedTuple):
    name: str
    question: str
    answer: bytes  # a pattern; its group is the model or, of a Septentrio, the port
    verdict: bytes  # a pattern for the answer to a command; its group is set by a refusal
    commands: Callable[[str, GnssDriverSettings], list[Command]]  # from the answer's group
    takes_rate: bool = True


def nmea_sentence(text: str) -> str:
    return f"${text}*{reduce(xor, text.encode(), 0):02X}"


def period_for(settings: GnssDriverSettings) -> float:
    return nearest(_PERIODS, 1 / settings.rate)


def _unicore(_: str, settings: GnssDriverSettings) -> list[Command]:
    """The UM960, UM980 and UM982. Without a port's name, a message goes to the one that asks."""
    period = f"{period_for(settings):g}"
    commands = [Command("MODE ROVER AUTOMOTIVE", False), Command(f"GPHPR {period}", False)]
    commands += [Command(f"{name} {period}") for name in ("GPGGA", "GPRMC", "GPGST")]
    if settings.raw:
        commands += [Command(f"RTCM{system}5 {period}") for system in _SYSTEMS]
        commands += [Command(f"RTCM{number} {_EPHEMERIS_PERIOD}") for number in _EPHEMERIDES]
    return commands


def _septentrio(port: str, settings: GnssDriverSettings) -> list[Command]:
    """The mosaic and AsteRx. The last stream is the least likely to be in use."""
    period = period_for(settings)
    interval = "sec1" if period == 1 else f"msec{1000 * period:g}"
    commands = [
        Command("setPVTMode, Rover"),
        Command("setGNSSAttitude, MultiAntenna", False),
        Command(f"setDataInOut, {port}, auto, +NMEA+RTCMv3"),
        Command(f"setNMEAOutput, Stream10, {port}, GGA+RMC+GST, {interval}"),
        Command("setNMEAOutput, Stream10, , +HRP", False),
    ]
    if settings.raw:
        ephemerides = "+".join(f"RTCM{number}" for number in _EPHEMERIDES)
        commands += [
            Command(f"setRTCMv3Interval, MSM7, {period:g}"),
            Command(f"setRTCMv3Interval, {ephemerides}, {_EPHEMERIS_PERIOD}"),
            Command(f"setRTCMv3Output, {port}, MSM7+{ephemerides}"),
        ]
    return commands


def _quectel(model: str, settings: GnssDriverSettings) -> list[Command]:
    """The LC29H, and the LG290P and LG580P. A new rate would need a save and a restart, so theirs stays."""
    if model.startswith("LC"):
        needed, optional = ["PAIR062,0,1", "PAIR062,4,1"], ["PAIR062,8,1"]  # GGA, RMC; GST
        raw = ["PAIR432,1", "PAIR436,1"]  # MSM7, ephemerides
    else:
        needed = [f"PQTMCFGMSGRATE,W,{name},1" for name in ("GGA", "RMC")]
        optional = ["PQTMCFGMSGRATE,W,GST,1", "PQTMCFGMSGRATE,W,PQTMTAR,1,1"]
        raw = [f"PQTMCFGRTCM,W,7,0,-90,07,06,2,{_EPHEMERIS_PERIOD}"]
        raw += [f"PQTMCFGMSGRATE,W,RTCM3-{system}X,1,0" for system in _SYSTEMS]
        raw += [f"PQTMCFGMSGRATE,W,RTCM3-{number},1" for number in _EPHEMERIDES]
    texts = [*needed, *optional, *raw * settings.raw]
    return [Command(nmea_sentence(text), text not in optional) for text in texts]


# No question has an empty line, which would make an ELM327 on that port repeat its last request.
MAKES = (
    Make("Unicore", "VERSIONA", rb'#VERSIONA,[^;]*;"?(\w+)\W', rb"response: *(?:OK|([A-Za-z]{2}))", _unicore),
    Make(
        "Septentrio", "SSSSSSSSSS", rb"((?:COM|USB|IP)\w{1,2})>", rb"(?s)\$R(?:[:;]|(\?)).*?\w>", _septentrio
    ),
    Make(
        "Quectel",
        nmea_sentence("PQTMVERNO"),
        rb"\$PQTMVERNO,(L[A-Z]\d+[A-Z])",
        rb"\$PQTM\w+,(?:OK|(ERROR))|\$PAIR001,\d+,(?:0|([2-9]))",
        _quectel,
        takes_rate=False,
    ),
)
QUESTIONS = "\r\n".join(make.question for make in MAKES)
ANSWERS = b"|".join(make.answer for make in MAKES)


def is_refusal(verdict: re.Match[bytes] | None) -> bool:
    return verdict is None or any(verdict.groups())
