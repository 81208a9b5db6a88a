"""Receivers by Unicore, Septentrio and Quectel, with the commands that their makers' tools and users send."""

import re
from pathlib import Path

from gnss_ins_fusion.devices.host_clock import steady
from gnss_ins_fusion.formats.receiver.framing import Protocol
from gnss_ins_fusion.simulation.emulators.ports import TalkingEmulator
from gnss_ins_fusion.simulation.emulators.standard_messages import sentence


class _TextReceiver(TalkingEmulator):
    """`outputs` has names such as GGA, 1019 and, for a system's MSM, 107. `commands` has all that it took."""

    _BAUD: int | None = 115200
    _AT_START: tuple[str, ...] = ()

    def __init__(self, path: Path, two_antennas: bool = True) -> None:
        super().__init__(path)
        self.baud, self._two_antennas = self._BAUD, two_antennas
        self.commands: list[str] = []

    def restart(self) -> None:
        super().restart()
        self.outputs, self._line = set(self._AT_START), b""

    def _hear_bytes(self, data: bytes) -> None:
        super()._hear_bytes(data)
        *lines, self._line = re.split(rb"[\r\n]", self._line + data)
        for line in lines:
            if line and line.isascii() and (answer := self._answer(line.decode())):
                self.commands.append(line.decode())
                self._send(answer, steady())

    def _output(self, data: bytes, epoch: float | None) -> bytes:
        if data[0] == Protocol.RTCM:
            number = str(int.from_bytes(data[3:5], "big") >> 4)
            return data * bool({number, number[:3]} & self.outputs)
        name = re.match(r"\$(?:G.|PSSN,)?(\w+)", data.decode())
        return data * bool(name and name[1] in self.outputs)

    def _answer(self, line: str) -> bytes:
        raise NotImplementedError


class UnicoreEmulator(_TextReceiver):
    """A UM982, which says nothing until it is told to."""

    def _answer(self, line: str) -> bytes:
        verdict, more = "OK", b""
        if line == "VERSIONA":
            more = b'#VERSIONA,79,GPS,FINE,2326,378237000,15434,0,18,889;"UM982","R4.10Build11826"*0\r\n'
        elif asked := re.fullmatch(r"(?:GP(GGA|RMC|GST|HPR)|RTCM(\d{4})) (0\.[0125]+|\d+)", line):
            name = asked[1] or asked[2]
            if name != "HPR" or self._two_antennas:
                self.outputs.add(name[:3] if name >= "107" else name)
        elif not line.startswith("MODE ROVER"):
            verdict = "PARSING FAILD NO MATCHING FUNC"
        return sentence(f"command,{line},response: {verdict}") + more


class SeptentrioEmulator(_TextReceiver):
    """A mosaic-H on USB."""

    _BAUD = None

    def restart(self) -> None:
        super().restart()
        self._protocols = ""

    def _output(self, data: bytes, epoch: float | None) -> bytes:
        return super()._output(data, epoch) * (data[0] == Protocol.NMEA or "RTCMv3" in self._protocols)

    def _answer(self, line: str) -> bytes:
        name, *arguments = (word.strip() for word in line.split(","))
        if name == "SSSSSSSSSS":
            return b"\r\nUSB1>"
        if name == "setNMEAOutput" and arguments[1] in ("USB1", ""):
            self.outputs |= set(arguments[2].split("+")) - {"", *["HRP"] * (not self._two_antennas)}
        elif name == "setRTCMv3Output" and arguments[0] == "USB1":
            self.outputs |= set(arguments[1].replace("MSM7", "107").replace("RTCM", "").split("+"))
        elif name == "setDataInOut" and arguments[0] == "USB1":
            self._protocols = arguments[2]
        elif name not in ("setPVTMode", "setRTCMv3Interval", *["setGNSSAttitude"] * self._two_antennas):
            return f"$R? {name}: Invalid command!\r\nUSB1>".encode()
        return f"$R: {line}\r\n  {line[3:]}\r\nUSB1>".encode()


class QuectelEmulator(_TextReceiver):
    """An LG580P, or with one antenna an LG290P."""

    _BAUD = 460800
    _AT_START = ("GGA", "RMC")

    def _answer(self, line: str) -> bytes:
        if not line.startswith("$P") or sentence(line[1:-3]).decode().strip() != line:
            return b""
        name, *fields = line[1:-3].split(",")
        if name == "PQTMVERNO":
            return sentence(f"{name},LG{580 if self._two_antennas else 290}P03AANR01A03S,2024/04/30,10:53:07")
        if name == "PQTMCFGMSGRATE":
            output = re.fullmatch(r"GGA|RMC|GST|PQTMTAR|RTCM3-(1\d\d)X|RTCM3-(10[0-4]\d)", fields[1])
            has_version = fields[1].startswith("PQTM") or fields[1].endswith("X")
            if not output or len(fields) != 3 + has_version or (output[0] == "PQTMTAR") > self._two_antennas:
                return sentence(f"{name},ERROR,1")
            self.outputs.add(output[1] or output[2] or output[0])
        return sentence(f"{name},OK" if name in ("PQTMCFGMSGRATE", "PQTMCFGRTCM") else f"{name},ERROR,3")
