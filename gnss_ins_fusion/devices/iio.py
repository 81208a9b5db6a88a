"""A device of Linux's Industrial I/O subsystem: its attributes, and the stream of its buffer."""

import contextlib
import os
import re
import select
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gnss_ins_fusion.devices.supervisor import DeviceError

SYSFS, DEV = Path("/sys/bus/iio/devices"), Path("/dev")
_TYPE = re.compile(r"([bl])e:([su])(\d+)/(8|16|32|64)>>(\d+)")
_BUFFER_LENGTH = 1024  # scans


class IioDevice:
    """Channels are named as in ``accel_x`` or ``pressure``."""

    def __init__(self, name: str) -> None:
        """`name` is the device's own, as ``mpu6050``, or its folder, as ``iio:device0``."""
        present = {folder: _text(folder / "name") for folder in sorted(SYSFS.glob("iio:device*"))}
        self.folder = next((folder for folder, own in present.items() if own == name), SYSFS / name)
        if not (self.folder / "name").is_file():
            offered = ", ".join(present.values()) or "none; load the chip's kernel driver"
            raise DeviceError(f"there is no IIO device {name}: set device to one of these: {offered}")
        self.name = _text(self.folder / "name")

    def has(self, channel: str) -> bool:
        return any((self.folder / f"in_{channel}_{form}").exists() for form in ("input", "raw"))

    def value(self, channel: str) -> float:
        """In the unit that the kernel's ABI gives the channel."""
        if (processed := self.folder / f"in_{channel}_input").exists():
            return _number(processed)
        offset, scale = self.conversion(channel)
        return (_number(self.folder / f"in_{channel}_raw") + offset) * scale

    def conversion(self, channel: str) -> tuple[float, float]:
        """What to add to a count, and what to multiply the sum by."""
        offset, scale = (self.attribute(channel, name) for name in ("offset", "scale"))
        return _number(offset) if offset else 0.0, _number(scale) if scale else 1.0

    def attribute(self, channel: str, name: str) -> Path | None:
        """The file of the channel's own, or the one that it shares with its kind or with all."""
        names = f"in_{channel}_{name}", f"in_{channel.partition('_')[0]}_{name}", name
        return next((self.folder / file for file in names if (self.folder / file).exists()), None)

    def choices(self, channel: str, name: str) -> list[float]:
        """The values that an attribute may be set to; none if they are not listed one by one."""
        path = self.attribute(channel, f"{name}_available")
        return [] if path is None or "[" in (text := _text(path)) else [float(word) for word in text.split()]

    def setting(self, channel: str, name: str) -> float | None:
        path = self.attribute(channel, name)
        return _number(path) if path else None

    def set(self, channel: str, name: str, value: float) -> None:
        if path := self.attribute(channel, name):
            path.write_text(f"{value:.9f}".rstrip("0").rstrip("."))


class IioBuffer:
    """Scans of some channels, with the times that the kernel has given them."""

    def __init__(self, device: IioDevice, channels: Sequence[str], resources: ExitStack) -> None:
        folder, elements = device.folder, device.folder / "scan_elements"
        names = [*channels, "timestamp"]
        (folder / "buffer/enable").write_text("0")
        for switch in elements.glob("in_*_en"):
            switch.write_text(str(int(switch.name[3:-3] in names)))
        (folder / "current_timestamp_clock").write_text("monotonic_raw\n")
        (folder / "buffer/length").write_text(str(_BUFFER_LENGTH))
        if (watermark := folder / "buffer/watermark").exists():
            watermark.write_text("1")  # or a chip's FIFO would hold its samples back

        # Each element is aligned to its own size, and the scan to that of the largest: the timestamp.
        self._bits, formats, size = {}, {}, 0
        for name in sorted(names, key=lambda name: _number(elements / f"in_{name}_index")):
            if not (parts := _TYPE.fullmatch(_text(elements / f"in_{name}_type"))):
                raise DeviceError(f"{elements}: the type of {name} is not understood")
            width = int(parts[4]) // 8
            size += -size % width
            formats[name] = f"{'>' if parts[1] == 'b' else '<'}u{width}", size
            self._bits[name] = parts[2] == "s", int(parts[3]), int(parts[5])
            size += width
        kinds, offsets = zip(*(formats[name] for name in names), strict=True)
        self._scan = np.dtype(
            {"names": names, "formats": kinds, "offsets": offsets, "itemsize": size + -size % 8}
        )
        self._offsets, self._scales = np.transpose([device.conversion(name) for name in channels])
        self._channels = channels

        self._file = os.open(DEV / folder.resolve().name, os.O_RDONLY | os.O_NONBLOCK)
        resources.callback(os.close, self._file)
        (folder / "buffer/enable").write_text("1")
        resources.callback(_switch_off, folder / "buffer/enable")

    @staticmethod
    def is_offered(device: IioDevice, channels: Sequence[str]) -> bool:
        """A buffer needs the channels, a choice of clock, and a trigger unless the chip has a FIFO."""
        trigger = device.folder / "trigger/current_trigger"
        needed = [f"scan_elements/in_{name}_en" for name in (*channels, "timestamp")]
        has_files = all((device.folder / file).exists() for file in (*needed, "current_timestamp_clock"))
        return has_files and (not trigger.exists() or bool(_text(trigger)))

    def read(self, timeout: float) -> tuple[NDArray, NDArray] | None:
        """Times (N,) and values (N, channels), or None if none came."""
        if not select.select([self._file], [], [], timeout)[0]:
            return None
        scans = np.frombuffer(os.read(self._file, _BUFFER_LENGTH * self._scan.itemsize), self._scan)
        counts = np.column_stack([self._counts(scans, name) for name in self._channels])
        return (scans["timestamp"] * 1e-9, (counts + self._offsets) * self._scales) if len(scans) else None

    def _counts(self, scans: NDArray, name: str) -> NDArray:
        signed, bits, shift = self._bits[name]
        counts = scans[name].astype(np.int64) >> shift & (1 << bits) - 1
        return counts - (counts >> bits - 1 << bits) if signed else counts


def _switch_off(switch: Path) -> None:
    with contextlib.suppress(OSError):  # the device may be gone
        switch.write_text("0")


def _text(path: Path) -> str:
    return path.read_text(errors="replace").strip()


def _number(path: Path) -> float:
    try:
        return float(_text(path))
    except ValueError:
        raise DeviceError(f"{path} holds no number") from None
