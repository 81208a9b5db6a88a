"""Find a receiver's baud rate and its make, and configure it."""

import os
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from gnss_ins_fusion.devices.receiver import makes, ublox
from gnss_ins_fusion.devices.receiver.port import BAUDS, Port
from gnss_ins_fusion.devices.settings import GnssDriverSettings
from gnss_ins_fusion.formats.text import read_text

_PATIENCE = 1.5  # s; an answer comes within a second, behind what is queued
_QUICK = 0.25  # s
_LONGEST_COMMANDS = 1 << 14  # characters
_BETWEEN_COMMANDS = 0.1  # s


class Identity(NamedTuple):
    name: str
    version: bytes  # a u-blox's MON-VER, or the group of another make's answer
    make: makes.Make | None = None  # None for a u-blox


@dataclass
class SetUp:
    """How it went."""

    name: str = "GNSS receiver"
    sends_solutions: bool = False  # as NAV-PVT
    sends_own_msm: bool = False
    rate: float = 0.0  # of the epochs, if it was set
    warnings: list[str] = field(default_factory=list)


def find_baud(port: Port, first: int, may_ask: bool) -> bool:
    """Try rates until something is understood: quickly if a question can bring it, then for a slow talker."""
    rates = [rate for rate in dict.fromkeys((first, *BAUDS)) if rate]
    for patience in (_QUICK, _PATIENCE) if may_ask else (_PATIENCE,):
        for rate in rates:
            port.link.set_baud(rate)
            if may_ask:
                port.send(ublox.MON_VER)
            if port.wait_for(lambda _: True, patience):
                return True
        for rate in rates if may_ask else ():  # these makes may say nothing until they are asked
            port.link.set_baud(rate)
            if port.ask(f"??\r\n{makes.QUESTIONS}", makes.ANSWERS, _QUICK):  # the first line ends any noise
                return True
    return False


def identify(port: Port) -> Identity | None:
    """Only asks, and changes nothing."""
    for patience in (_QUICK, _PATIENCE):
        if version := port.poll(ublox.MON_VER, patience):
            return Identity(ublox.model_of(version), version)
        port.link.write(b"??\r\n")  # ends the line that the poll has begun
        for make in makes.MAKES:
            if answer := port.ask(make.question, make.answer, patience / 2):
                return Identity(f"{make.name} {answer[1].decode()}", answer[1], make)
    version = ublox.version_of(port)
    return None if version is None else Identity(ublox.model_of(version), version)


def configure(port: Port, settings: GnssDriverSettings) -> SetUp:
    identity = identify(port)
    if identity is None:
        advice = "check the wire to its RX pin, or set configure to false"
        return SetUp(warnings=[f"the receiver answers no known command, and is used as it is: {advice}"])
    if identity.make is None:
        done = ublox.UbloxSetUp(port, settings, identity.version)
        return SetUp(identity.name, done.sends_solutions, rate=done.rate, warnings=done.warnings)
    result, word = SetUp(identity.name, sends_own_msm=settings.raw), identity.version.decode()
    result.rate = 1 / makes.period_for(settings) if identity.make.takes_rate else 0.0
    port.is_uart = port.link.baud is not None and not word.startswith("USB")
    for text, is_needed in identity.make.commands(word, settings):
        if makes.is_refusal(port.ask(text, identity.make.verdict, _PATIENCE)) and is_needed:
            result.warnings.append(f"the receiver refuses '{text}'")
    return result


def read_commands(path: str) -> list[str]:
    """A user's own, a line each; a sentence gets the checksum that it lacks. Raises `InputError`."""
    text = read_text(Path(os.path.expanduser(path)), _LONGEST_COMMANDS) if path else ""
    lines = [line for line in map(str.strip, text.splitlines()) if line and not line.startswith("#")]
    return [makes.nmea_sentence(line[1:]) if line[0] == "$" and "*" not in line else line for line in lines]


def send_commands(port: Port, lines: list[str]) -> None:
    for line in lines:
        port.link.write(line.encode() + b"\r\n")
        time.sleep(_BETWEEN_COMMANDS)
