"""The receiver's pulse per second, as timed by the kernel's interrupt handler."""

import contextlib
import fcntl
import os
import re
import struct
import time
from contextlib import ExitStack
from pathlib import Path

from gnss_ins_fusion.devices.host_clock import steady, system_lead
from gnss_ins_fusion.devices.supervisor import Device, DeviceError

_POLL = 0.25  # s
_OLDEST = 0.5  # s; an older pulse is left over, or was stamped before the system clock stepped

# From linux/gpio.h, version 2: gpio_v2_line_request for one line, and gpio_v2_line_event.
LINE_REQUEST = struct.Struct("=I252x32sQ264xI24xi")
LINE_EVENT = struct.Struct("=Q40x")
GET_LINE = 3 << 30 | LINE_REQUEST.size << 16 | 0xB4 << 8 | 0x07
_INPUT, _RISING_EDGE, _SYSTEM_CLOCK = 1 << 2, 1 << 4, 1 << 11


class _Pulses(Device):
    """`read` gives the times of new pulses."""

    name = "PPS"

    def read(self) -> list[float]:
        time.sleep(_POLL)
        lead, now = system_lead(), steady()
        return [stamp - lead for stamp in self._stamps() if 0 <= now - (stamp - lead) < _OLDEST]

    def _stamps(self) -> list[float]:
        raise NotImplementedError


class _KernelPulses(_Pulses):
    """Reads the last edge from sysfs, which needs no permission and leaves the device to chrony."""

    def __init__(self, path: Path) -> None:
        name = path.resolve(strict=True).name
        self._file = Path("/sys/class/pps", name, "assert") if re.fullmatch(r"pps\d+", name) else path
        self._last = ""

    def _stamps(self) -> list[float]:
        edge = (
            re.match(r"\d+\.\d+(?=#\d+)", self._file.read_text(errors="replace"))
            if self._file.is_file()
            else None
        )
        if edge is None:
            raise DeviceError(
                f"{self._file} is not a source of pulses: set pps to /dev/ppsN or /dev/gpiochipN:LINE"
            )
        is_new, self._last = edge[0] != self._last, edge[0]
        return [float(edge[0])] if is_new else []


class _GpioPulses(_Pulses):
    def __init__(self, chip: str, line: int, resources: ExitStack) -> None:
        flags = _INPUT | _RISING_EDGE | _SYSTEM_CLOCK
        request = bytearray(LINE_REQUEST.pack(line, b"gnss_ins_fusion", flags, 1, -1))
        with open(chip, "rb", buffering=0) as file:
            fcntl.ioctl(file, GET_LINE, request)
        self._events = LINE_REQUEST.unpack(request)[-1]
        resources.callback(os.close, self._events)
        os.set_blocking(self._events, False)

    def _stamps(self) -> list[float]:
        with contextlib.suppress(BlockingIOError):
            events = os.read(self._events, 16 * LINE_EVENT.size)
            return [nanoseconds / 1e9 for (nanoseconds,) in LINE_EVENT.iter_unpack(events)]
        return []


def open_pulses(place: str, resources: ExitStack) -> Device:
    """`place` is a PPS device, its file ``assert`` in sysfs, or a GPIO chip and a line after a colon."""
    if line := re.fullmatch(r"(.+):(\d{1,4})", place):
        return _GpioPulses(line[1], int(line[2]), resources)
    return _KernelPulses(Path(place))
