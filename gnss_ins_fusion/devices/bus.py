"""One chip on an I2C or SPI bus."""

import errno
import fcntl
import os
import re
import socket
import struct
from collections.abc import Iterable
from contextlib import ExitStack, closing
from pathlib import Path

from gnss_ins_fusion.formats.libraries import library

_SPI_READ = 0x80
_SPI_SPEED = 1_000_000  # Hz, the most at which an MPU-9250 takes its settings
_SPI_MODE = 3  # the one that all the chips share
_I2C_SLAVE = 0x0703  # the request that fails with EBUSY for an address that a kernel driver has
_PATIENCE = struct.pack("ll", 2, 0)  # a timeval of 2 s
REQUEST = struct.Struct("<BH")  # on a socket: the I2C address and the bytes to read, then those to write


class Bus:
    """Subclasses differ only in how a transfer reaches the chip."""

    def __init__(self, path: str, address: int) -> None:
        self.path, self.address, self.is_spi = path, address, is_spi(path)

    def __str__(self) -> str:
        return self.path if self.is_spi else f"{self.path} at {self.address:#04x}"

    def transfer(self, sent: bytes, count: int = 0) -> bytes:
        """Write, and then read `count` bytes, without letting go of the chip."""
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError

    def read(self, register: int, count: int = 1) -> bytes:
        return self.transfer(bytes([register | _SPI_READ if self.is_spi else register]), count)

    def read_after_dummy(self, register: int, count: int = 1) -> bytes:
        """For the chips that begin each answer on SPI with a byte that means nothing."""
        return self.read(register, count + self.is_spi)[self.is_spi :]

    def neighbours(self, addresses: Iterable[int], steps: Iterable[int]) -> list[tuple[str, int]]:
        """Paths and addresses for a chip's second die: on SPI, some `steps` from this chip select."""
        if not self.is_spi:
            return [(self.path, address) for address in addresses]
        controller, _, select = str(Path(self.path).resolve()).rpartition(".")
        return [(f"{controller}.{int(select) + step}", 0) for step in steps]

    def write(self, register: int, value: int) -> None:
        self.transfer(bytes([register & ~_SPI_READ if self.is_spi else register, value]))


class _I2cBus(Bus):
    def __init__(self, path: str, address: int) -> None:
        super().__init__(path, address)
        self._smbus2 = library("smbus2", "I2C")
        self._port = self._smbus2.SMBus()
        try:
            self._port.open(path)
            fcntl.ioctl(self._port.fd, _I2C_SLAVE, address)  # the transfers below would not be refused
        except OSError:
            self._port.close()
            raise

    def transfer(self, sent: bytes, count: int = 0) -> bytes:
        message = self._smbus2.i2c_msg
        answers = [message.read(self.address, count)] if count else []
        self._port.i2c_rdwr(message.write(self.address, sent), *answers)
        return b"".join(map(bytes, answers))

    def close(self) -> None:
        self._port.close()


class _SpiBus(Bus):
    def __init__(self, path: str, address: int) -> None:
        super().__init__(path, address)
        os.stat(path)  # that the device is missing says more than that the library is
        self._port = library("spidev", "SPI").SpiDev()
        self._port.open(*map(int, re.findall(r"\d+", Path(path).resolve().name)))
        self._port.max_speed_hz, self._port.mode = _SPI_SPEED, _SPI_MODE

    def transfer(self, sent: bytes, count: int = 0) -> bytes:
        return bytes(self._port.xfer2([*sent, *bytes(count)])[len(sent) :])

    def close(self) -> None:
        self._port.close()


class _SocketBus(Bus):
    """A bus that another process serves, as the emulators do. An answer begins with an errno, or zero."""

    def __init__(self, path: str, address: int) -> None:
        super().__init__(path, address)
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        for way in (socket.SO_RCVTIMEO, socket.SO_SNDTIMEO):  # settimeout would poll before each call
            self._socket.setsockopt(socket.SOL_SOCKET, way, _PATIENCE)
        try:
            self._socket.connect(path)
            self.transfer(b"")  # claims the address
        except OSError:
            self.close()
            raise

    def transfer(self, sent: bytes, count: int = 0) -> bytes:
        try:
            self._socket.send(REQUEST.pack(self.address, count) + sent)
            answer = self._socket.recv(1 + count) or bytes([errno.ENODEV])
        except BlockingIOError:
            raise TimeoutError from None
        if answer[0]:
            raise OSError(answer[0], os.strerror(answer[0]))
        return answer[1:]

    def close(self) -> None:
        self._socket.close()


def is_spi(path: str) -> bool:
    return re.fullmatch(r"spidev\d+\.\d+", Path(path).resolve().name) is not None


def open_bus(resources: ExitStack, path: str, address: int) -> Bus:
    kind = _SocketBus if Path(path).is_socket() else _SpiBus if is_spi(path) else _I2cBus
    return resources.enter_context(closing(kind(path, address)))
