"""Find which chip is on a bus, by its id."""

import errno
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple

from gnss_ins_fusion.devices.bus import Bus, is_spi, open_bus
from gnss_ins_fusion.devices.supervisor import DeviceError

_NO_ANSWER = (errno.ENXIO, errno.EREMOTEIO, errno.EIO)
NO_ID = (0x00, 0xFF)  # what an SPI bus without a chip reads
_OWNED = -1  # stands for the id of a chip that a kernel driver has


class NoChipError(DeviceError):
    """Nothing answers."""


class Chip:
    """What `find_chip` needs of a chip's class. Chips of one `FAMILY` are sold under each other's names."""

    name: str
    ADDRESSES: tuple[int, ...]
    IDS: tuple[int, ...]
    FAMILY = ""
    _ID_REGISTER: int

    @classmethod
    def read_id(cls, bus: Bus) -> int:
        return bus.read(cls._ID_REGISTER)[0]


class Found(NamedTuple):
    chip: str  # as in the settings
    kind: Any
    bus: Bus
    warnings: list[str]


def find_chip(resources: ExitStack, path: str, address: int, kinds: Mapping[str, Any], chip: str) -> Found:
    """The chip at `address` or, for 0, at one of its own. `chip` is a key of `kinds`, or auto.

    A chip that is named is taken despite an id that is not known, but not if it is known to be another.
    """
    named = kinds.get(chip)
    wanted = {
        name: kind
        for name, kind in kinds.items()
        if named in (None, kind) or (kind.FAMILY and named and kind.FAMILY == named.FAMILY)
    }
    strangers: dict[int, int] = {}
    for name, place, identity in _identities(path, address, wanted):
        if identity in kinds[name].IDS:
            return Found(name, kinds[name], open_bus(resources, path, place), [])
        strangers.setdefault(place, identity)

    refusals = []
    for place, identity in strangers.items():
        where = f"the chip on {path}" + ("" if is_spi(path) else f" at {place:#04x}")
        if identity == _OWNED:
            refusals.append(f"{where} belongs to a kernel driver: set chip to iio, or unload that driver")
        elif named is None:
            refusals.append(
                f"{where} has the unknown id {identity:#04x}: set chip to the one that it is like"
            )
        elif other := _first_known(_identities(path, place, kinds), kinds):
            refusals.append(f"{where} is not the {named.name}: set chip to {other}")
        else:
            warning = f"{where} has the unknown id {identity:#04x}, and is used as {named.name}"
            return Found(chip, named, open_bus(resources, path, place), [warning])
    check = "the chip select" if is_spi(path) else "the address with 'i2cdetect'"
    silence = f"no {named.name if named else 'known chip'} answers on {path}: check the wiring, and {check}"
    raise DeviceError(refusals[0]) if refusals else NoChipError(silence)


def _identities(path: str, address: int, kinds: Mapping[str, Any]) -> Iterator[tuple[str, int, int]]:
    """Name, address and id, for each kind's way of asking at each address where something answers."""
    for name, kind in kinds.items():
        for place in [address] if address or is_spi(path) else kind.ADDRESSES:
            try:
                with ExitStack() as attempt:
                    identity = kind.read_id(open_bus(attempt, path, place))
            except OSError as error:
                if error.errno not in (*_NO_ANSWER, errno.EBUSY):
                    raise
                identity = _OWNED if error.errno == errno.EBUSY else NO_ID[0]
            if identity not in NO_ID:
                yield name, place, identity


def _first_known(identities: Iterable[tuple[str, int, int]], kinds: Mapping[str, Any]) -> str | None:
    return next((name for name, _, identity in identities if identity in kinds[name].IDS), None)
