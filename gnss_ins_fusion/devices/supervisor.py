"""Keep a device running: open it, read it, say what is wrong with it, and try again."""

import contextlib
import errno
import termios
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from gnss_ins_fusion.devices.host_clock import steady
from gnss_ins_fusion.errors import InputError

_FIRST_PAUSE = 0.25  # s
_STABLE_AFTER = 10.0  # s of work, after which a failure is a new one
_RATE_SPAN, _SHORTFALL = 5.0, 0.8  # s over which a rate is measured, and the share that is too little
_IF_MISSING = {
    "i2c": "enable I2C and load i2c-dev, or set another device",
    "spidev": "enable SPI, or set another device",
    "rfcomm": "pair the adapter and run 'rfcomm bind'",
    "pps": "load the pps-gpio overlay",
}


class DeviceError(Exception):
    """A device does not work. The message says what to do, and is the same each time."""


class Device:
    """What a `Supervisor` runs. Anything may raise `DeviceError` or `OSError`."""

    name = ""
    expected_rate = 0.0  # of the readings, in Hz; 0 while none is
    readings = 0  # so far
    doubts: Sequence[str] = ()  # warnings that hold from when it was opened
    slowness = "check the speed of its link and the load of the host, or lower rate"  # what to do about it

    def read(self) -> Sequence[Any]:
        """Wait for the next measurements, but not for long: there may be none."""
        raise NotImplementedError

    def warnings(self) -> list[str]:
        return list(self.doubts)

    def facts(self) -> dict[str, Any]:
        """For the diagnostics."""
        return {}


def explain(error: BaseException, place: str) -> str:
    """What went wrong with the device at `place`, and what to do about it."""
    if isinstance(error, DeviceError | InputError):
        return str(error)
    place, number = str(getattr(error, "filename", None) or place), getattr(error, "errno", None)
    if number == errno.ENOENT:
        hints = (hint for kind, hint in _IF_MISSING.items() if Path(place).name.startswith(kind))
        return f"{place} does not exist: {next(hints, 'plug the device in, or set another')}"
    if number in (errno.EACCES, errno.EPERM):
        return f"no permission to use {place}: {_way_in(Path(place))}"
    if number in (errno.EBUSY, errno.EAGAIN):
        return f"{place} is in use: stop what holds it, such as gpsd, ModemManager or a kernel driver"
    if number == errno.ENOTTY:
        return f"{place} is not that kind of device: set another"
    return f"{place} does not answer: check its cable and power"


def _way_in(path: Path) -> str:
    with contextlib.suppress(OSError, KeyError):
        if (group := path.group()) != "root":
            return f"run 'sudo usermod -aG {group} $USER' and log in again"
    return "add a udev rule that gives it to a group of yours (see docs/hardware.md)"


class RateWatch:
    """Measures the rate of a device's readings, and tells when it falls short."""

    def __init__(self) -> None:
        self.rate: float | None = None
        self.warnings: list[str] = []
        self._since, self._readings = steady(), 0

    def look(self, device: Device) -> None:
        span, expected = steady() - self._since, device.expected_rate
        if expected and span < _RATE_SPAN:
            return
        count = device.readings - self._readings
        self.rate = count / span if expected else None
        self._since, self._readings = self._since + span, device.readings
        warning = f"the {device.name} falls short of {expected:.3g} readings a second: {device.slowness}"
        self.warnings = [warning] if count + 1 < _SHORTFALL * expected * span else []


class Supervisor:
    """Runs a device in a thread of its own, and hands what it measures to `deliver`, in that thread.

    `connect` makes the device, and leaves whatever must be closed afterwards on the stack that it is given.
    """

    def __init__(
        self,
        place: str,
        connect: Callable[[ExitStack], Device],
        deliver: Callable[[Sequence[Any]], None],
        longest_pause: float = 2.0,
    ) -> None:
        self.place = place
        self.device: Device | None = None  # while it works
        self.problem = ""  # while it does not; empty during the first attempt
        self.failures = 0
        self.watch = RateWatch()
        self.crash: Exception | None = None  # a fault of the program, which ends the thread
        self._connect, self._deliver, self._longest_pause = connect, deliver, longest_pause
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=place, daemon=True)

    def __enter__(self) -> "Supervisor":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join(1.0)  # it may be waiting for a device, and will deliver nothing more

    def _run(self) -> None:
        pause = _FIRST_PAUSE
        while not self._stopping.is_set():
            working_since = None
            try:
                with ExitStack() as resources:
                    device = self._connect(resources)
                    working_since, items = steady(), device.read()
                    self.device, self.problem, self.watch = device, "", RateWatch()
                    while not self._stopping.is_set():
                        self._deliver(items)
                        items = device.read()
                        self.watch.look(device)
            except (DeviceError, InputError, OSError, termios.error) as error:
                self.problem, self.device = explain(error, self.place), None
                self.failures += 1
            except Exception as error:
                self.crash = error
                return
            if working_since is not None and steady() - working_since > _STABLE_AFTER:
                pause = _FIRST_PAUSE
            self._stopping.wait(pause)
            pause = min(2 * pause, self._longest_pause)
