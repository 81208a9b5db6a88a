"""A u-blox receiver on a pseudo-terminal, and its pulse."""

import math
import struct
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gnss_ins_fusion.devices.host_clock import steady, system_lead
from gnss_ins_fusion.formats.libraries import library
from gnss_ins_fusion.formats.receiver.framing import Frame, Protocol, ubx_frame
from gnss_ins_fusion.simulation.emulators.feed import Feed
from gnss_ins_fusion.simulation.emulators.ports import Emulator, TalkingEmulator

_CHATTER = b"$GNGGA,,,,,,0,00,99.99,,,,,,*56\r\n"
_SENTENCES = ("GGA", "GLL", "GSA", "GSV", "RMC", "VTG")  # by their id
_PULSE_JITTER = 20e-6  # s


class Model(NamedTuple):
    name: str
    protocol: str
    baud: int  # after power-on
    messages: tuple[str, ...]
    shortest_period: int  # ms
    firmware: str = "SPG"


M6 = Model("", "", 9600, (), 200)  # its MON-VER names no model and no protocol
M8N = Model("NEO-M8N", "18.00", 9600, ("NAV-PVT", "RXM-SFRBX"), 100)
M8T = Model("NEO-M8T", "22.00", 9600, ("NAV-PVT", "RXM-SFRBX", "RXM-RAWX"), 100, "TIM")
M8U = Model("NEO-M8U", "19.20", 9600, ("NAV-PVT", "ESF-MEAS", "ESF-RAW"), 200, "UDR")
F9P = Model("ZED-F9P", "27.31", 38400, (*M8T.messages, "NAV-HPPOSLLH", "NAV-RELPOSNED"), 50, "HPG")
F9R = Model("ZED-F9R", "33.30", 38400, (*F9P.messages, "ESF-MEAS", "ESF-RAW"), 50, "HPS")


class UbloxEmulator(TalkingEmulator):
    """Sends only what it was told to, and no faster than its baud rate allows. pyubx2 reads the commands."""

    def __init__(
        self, path: Path, model: Model = F9P, usb: bool = False, saved_as_base: bool = False
    ) -> None:
        super().__init__(path)
        self._saved_as_base = saved_as_base
        self._model, self._port = model, "USB" if usb else "UART1"
        self._pyubx2 = library("pyubx2", "emulating a receiver")

    @property
    def sends_nmea(self) -> bool:
        return "GGA" in self.sentences

    def restart(self) -> None:
        super().restart()
        self.baud = None if self._port == "USB" else self._model.baud
        self.sentences = set(_SENTENCES)
        self.period, self.dynamic_model, self.is_base = 1000, 2, self._saved_as_base
        self.fuses = "ESF-MEAS" in self._model.messages
        self._chatter_due = steady()

    def _step(self) -> None:
        super()._step()
        if self.sends_nmea and not self._coming and steady() >= self._chatter_due:
            self._chatter_due = steady() + 1
            self._send(_CHATTER, steady())

    def _output(self, data: bytes, epoch: float | None) -> bytes:
        if epoch is not None and round(1000 * epoch) % self.period:
            return b""
        if data[0] == Protocol.NMEA:
            return data * (data[3:6].decode() in self.sentences)
        if (name := self._pyubx2.UBX_MSGIDS.get(data[2:4])) == "NAV-PVT" and (self.is_base or self.fuses):
            data = ubx_frame(0x01, 0x07, data[6:26] + bytes([5 if self.is_base else 4]) + data[27:-2])
        return data * (name in self.outputs)

    def _hear(self, frame: Frame) -> None:
        if frame.protocol != Protocol.UBX:
            return
        identity, payload = frame.data[2:4], frame.data[6:-2]
        name = self._pyubx2.UBX_MSGIDS.get(identity, "")
        if name == "MON-VER":
            model = self._model
            texts = f"FWVER={model.firmware} 1.30", f"PROTVER={model.protocol}", f"MOD={model.name}"
            more = struct.pack("30s30s30s", *map(str.encode, texts)) if model.name else b""
            self._send(ubx_frame(0x0A, 0x04, bytes(40) + more), steady())
        elif name.startswith("CFG"):
            before = set(self.outputs)
            taken = self._configure(name, payload, frame.data)
            self._send(ubx_frame(0x05, int(taken), identity), steady())
            if "NAV-PVT" in self.outputs - before:  # it comes at the next epoch, with or without a fix
                self._send(ubx_frame(0x01, 0x07, bytes(92)), steady())

    def _configure(self, name: str, payload: bytes, data: bytes) -> bool:
        if name == "CFG-PRT" and not payload:
            fields = 1 if self.baud else 3, 0x8C0, self.baud or 0, 0x27, 3
            self._send(ubx_frame(0x06, 0x00, struct.pack("<B3xIIHH4x", *fields)), steady())
            return True
        has_keys = float(self._model.protocol or 0) >= 27
        if has_keys != (name == "CFG-VALSET"):
            return False
        if name == "CFG-MSG":
            if payload[0] == 0xF0:
                (self.sentences.add if payload[2] else self.sentences.discard)(_SENTENCES[payload[1]])
                return True
            return self._set(f"MSGOUT_UBX_{self._pyubx2.UBX_MSGIDS[payload[:2]]}_{self._port}", payload[2])
        message = self._pyubx2.UBXReader.parse(data, msgmode=self._pyubx2.SET)
        if has_keys:
            keys = {key[4:]: value for key, value in vars(message).items() if key.startswith("CFG_")}
            return (message.ram, message.bbr, message.flash) == (1, 0, 0) and all(
                map(self._set, keys, keys.values())
            )
        keys = {"CFG-PRT": ("UART1_BAUDRATE", "baudRate"), "CFG-RATE": ("RATE_MEAS", "measRate")}
        keys["CFG-TMODE2"] = "TMODE_MODE", "timeMode"
        if name == "CFG-NAVX5" and message.adr:
            keys[name] = "SFCORE_USE_SF", "useAdr"
        key, field = keys.get(name, ("NAVSPG_DYNMODEL", "dynModel"))
        return hasattr(message, field) and self._set(key, getattr(message, field))

    def _set(self, key: str, value: Any) -> bool:
        value = int.from_bytes(value, "little") if isinstance(value, bytes) else value
        if key.startswith("MSGOUT_UBX_"):
            name, _, port = key.removeprefix("MSGOUT_UBX_").rpartition("_")
            if (name := name.replace("_", "-")) not in self._model.messages:
                return False
            if port == self._port:
                self.outputs = self.outputs | {name} if value else self.outputs - {name}
        elif key == "RATE_MEAS":
            if value < self._model.shortest_period:
                return False
            self.period = value
        elif key == "NAVSPG_DYNMODEL":
            self.dynamic_model = value
        elif key == f"{self._port}_BAUDRATE":
            self.baud = value
        elif key == f"{self._port}OUTPROT_NMEA":
            self.sentences = set(_SENTENCES if value else ())
        elif key == "TMODE_MODE":
            self.is_base = bool(value)
            return self._model.firmware in ("TIM", "HPG")
        elif key == "SFCORE_USE_SF":
            self.fuses = bool(value)
        return True


class PulseEmulator(Emulator):
    """Keeps a file like the kernel's ``/sys/class/pps/pps0/assert``. There are no pulses in a tunnel."""

    def __init__(self, path: Path, feed: Feed) -> None:
        super().__init__(path)
        self._feed, self._random = feed, np.random.default_rng(0)

    def _power_on(self) -> None:
        self._count, self._second = 0, math.floor(self._feed.now())
        self._show(0.0)

    def _step(self) -> None:
        self._pulled.wait(0.05)
        if (second := math.floor(self._feed.now())) != self._second:
            self._second = second
            if not any(start <= second < end for start, end in self._feed.drive.outages):
                self._count += 1
                self._show(
                    self._feed.host_time(second) + self._random.exponential(_PULSE_JITTER) + system_lead()
                )

    def _show(self, stamp: float) -> None:
        draft = self.path.with_suffix(".new")
        draft.write_text(f"{stamp:.9f}#{self._count}\n")
        draft.replace(self.path)
