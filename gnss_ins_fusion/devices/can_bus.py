"""The vehicle's speed from its CAN bus. Nothing here can send a frame."""

import inspect
import json
import math
import os
import subprocess
from collections import deque
from contextlib import ExitStack, suppress
from typing import Any

from gnss_ins_fusion.devices.host_clock import steady, system_lead
from gnss_ins_fusion.devices.links import read_port
from gnss_ins_fusion.devices.supervisor import Device, DeviceError
from gnss_ins_fusion.formats.can_speed import CanSettings, SpeedDecoder
from gnss_ins_fusion.formats.libraries import library
from gnss_ins_fusion.measurements import Speed

_WAIT = 0.25  # s
_SILENCE = 2.0  # s
_OLDEST = 1.0  # s by which a frame's stamp can precede its reading
_USEFUL_RATE = 1.0  # Hz


def python_can() -> Any:
    return library("can", "a CAN bus", "python-can")


class _BufferedPort:
    """python-can reads a serial port byte by byte, with three system calls for each."""

    def __init__(self, port: Any) -> None:
        self._port = port
        self._bytes: deque[int] = deque()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._port, name)

    @property
    def in_waiting(self) -> int:
        return len(self._bytes)

    def read(self, size: int = 1) -> bytes:
        """One byte, or none after the port's time-out."""
        if not self._bytes:
            self._bytes.extend(read_port(self._port, _WAIT))
        return bytes((self._bytes.popleft(),)) if self._bytes else b""

    def reset_input_buffer(self) -> None:
        self._bytes.clear()
        self._port.reset_input_buffer()


class Listener:
    """A bus of python-can, of which only the receiving half is offered."""

    def __init__(self, settings: CanSettings, resources: ExitStack) -> None:
        self._can, self._place = python_can(), settings.device
        self.doubts: list[str] = []
        self.garbled = 0
        options: dict[str, Any] = {}
        if settings.interface == "slcan":
            os.stat(settings.device)
            if (
                "listen_only"
                not in inspect.signature(library("can.interfaces.slcan", "slcan").slcanBus).parameters
            ):
                raise DeviceError("this python-can cannot only listen on slcan: pip install -U python-can")
            options = {"listen_only": True, "bitrate": settings.bitrate, "sleep_after_open": _WAIT}
            options["timeout"] = _WAIT  # of its port, which it would otherwise poll each millisecond
        elif settings.interface == "socketcan":
            options, self.doubts = {"fd": True}, _link_doubts(settings)
        try:
            self._bus = self._can.Bus(settings.device, settings.interface, ignore_config=True, **options)
        except (self._can.CanError, OSError, ValueError) as error:
            cause = error.__cause__ or error
            if settings.interface == "slcan" and isinstance(cause, OSError):
                raise OSError(cause.errno, str(cause), settings.device) from None
            advice = str(error) if settings.interface == "slcan" else "check that 'ip link' lists it"
            raise DeviceError(f"the CAN interface {settings.device} cannot be opened: {advice}") from None
        resources.callback(self._close)
        if port := getattr(self._bus, "serialPortOrig", None):
            self._bus.serialPortOrig = _BufferedPort(port)

    def keep_only(self, frames: set[tuple[int, bool]]) -> None:
        masks = {False: 0x7FF, True: 0x1FFFFFFF}
        self._bus.set_filters(
            [{"can_id": n, "can_mask": masks[wide], "extended": wide} for n, wide in frames]
        )

    def receive(self) -> tuple[float, tuple[int, bool], bytes] | None:
        """The time, the id with whether it has 29 bits, and the data of the next frame, if one comes soon."""
        try:
            message = self._bus.recv(_WAIT)
        except (ValueError, IndexError, self._can.CanError) as error:
            if isinstance(error, self._can.CanError) and not isinstance(error.__cause__, ValueError):
                raise DeviceError(f"the CAN interface {self._place} is down: check its plug") from None
            self.garbled += 1
            getattr(self._bus, "flush", tuple)()
            return None
        if message is None or message.is_error_frame or message.is_remote_frame:
            return None
        now, stamped = steady(), message.timestamp - system_lead()
        time = stamped if 0 <= now - stamped < _OLDEST else now
        return time, (message.arbitration_id, message.is_extended_id), bytes(message.data)

    def _close(self) -> None:
        with suppress(self._can.CanError, OSError):  # it may be gone
            self._bus.shutdown()
        if port := getattr(self._bus, "serialPortOrig", None):
            port.close()


class CanSpeed(Device):
    name = "CAN bus"
    slowness = "choose a signal that is sent more often"

    def __init__(self, settings: CanSettings, decoder: SpeedDecoder, resources: ExitStack) -> None:
        self._listener, self._decoder = Listener(settings, resources), decoder
        self._listener.keep_only(decoder.frames)
        self._frame_time = self._speed_time = steady()
        self._speed = math.nan

    def read(self) -> list[Speed]:
        speeds = []
        if frame := self._listener.receive():
            self._frame_time, speeds = frame[0], self._decoder.read(*frame)
        for speed in speeds:
            self.readings, self._speed_time, self._speed = self.readings + 1, speed.time, speed.speed
        self.expected_rate = _USEFUL_RATE if steady() - self._speed_time < _SILENCE else 0.0
        return speeds

    def warnings(self) -> list[str]:
        found, ids = (
            list(self._listener.doubts),
            " or ".join(f"{n:#x}" for n, _ in sorted(self._decoder.frames)),
        )
        if steady() - self._frame_time > _SILENCE:
            found.append(
                f"no frame {ids} comes: check the ignition, the bit rate, and that this is the right bus"
            )
        elif steady() - self._speed_time > _SILENCE:
            found.append(f"the frames {ids} give no speed: check that the DBC file is this vehicle's")
        return found

    def facts(self) -> dict[str, Any]:
        return {
            "speed (m/s)": f"{self._speed:.2f}",
            "bad frames": self._decoder.bad_frames + self._listener.garbled,
        }


def _link_doubts(settings: CanSettings) -> list[str]:
    """Unless it is told otherwise, a controller acknowledges frames, and destroys those that it misreads."""
    command = ["ip", "-details", "-json", "link", "show", "dev", settings.device]
    try:
        (link,) = json.loads(subprocess.run(command, capture_output=True, timeout=5).stdout)
    except (OSError, ValueError, subprocess.TimeoutExpired):
        return []
    cure = f"sudo ip link set {settings.device} up type can bitrate {settings.bitrate} listen-only on"
    if "UP" not in link.get("flags", ()):
        raise DeviceError(f"the CAN interface {settings.device} is down: run '{cure}'")
    details = link.get("linkinfo", {})
    if details.get("info_kind") == "can" and "LISTEN-ONLY" not in details.get("info_data", {}).get(
        "ctrlmode", ()
    ):
        return [f"the controller of {settings.device} acknowledges frames: set it down, and run '{cure}'"]
    return []
