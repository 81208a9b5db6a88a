"""Streams of bytes to a device: a serial port or a TCP connection."""

import errno
import os
import select
import socket
from contextlib import ExitStack, closing, suppress
from urllib.parse import urlsplit

import serial

from gnss_ins_fusion.devices.supervisor import DeviceError

_TIMEOUT = 5.0  # s, to connect and to write
_CHUNK = 1 << 14


class Link:
    baud: int | None = None  # of a serial port

    def read(self, timeout: float) -> bytes:
        """What has come, as soon as anything has. Raises `OSError` once the other end is gone."""
        raise NotImplementedError

    def write(self, data: bytes) -> None:
        raise NotImplementedError

    def set_baud(self, baud: int) -> None:
        """What was received before is dropped."""

    def close(self) -> None:
        raise NotImplementedError


class SerialLink(Link):
    def __init__(self, path: str) -> None:
        os.stat(path)
        try:
            self._port = serial.Serial(path, timeout=0, write_timeout=_TIMEOUT, exclusive=True)
        except serial.SerialException as error:
            raise OSError(error.errno or errno.ENOTTY, str(error), path) from None
        self.baud = self._port.baudrate

    def read(self, timeout: float) -> bytes:
        return read_port(self._port, timeout)

    def write(self, data: bytes) -> None:
        with suppress(BlockingIOError):
            data = data[os.write(self._port.fileno(), data) :]
        if data:
            self._port.write(data)  # which waits for room

    def set_baud(self, baud: int) -> None:
        self._port.flush()
        try:
            self._port.baudrate = self.baud = baud
        except ValueError:
            raise DeviceError(f"{self._port.port} cannot run at {baud} baud: set another rate") from None
        self._port.reset_input_buffer()

    def close(self) -> None:
        self._port.close()


class TcpLink(Link):
    def __init__(self, host: str, port: int) -> None:
        try:
            self.socket = socket.create_connection((host, port), _TIMEOUT)
        except (OSError, UnicodeError):
            raise DeviceError(f"cannot connect to {host}, port {port}: check both, and the network") from None
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)

    def read(self, timeout: float) -> bytes:
        self.socket.settimeout(max(timeout, 1e-3))
        try:
            data = self.socket.recv(_CHUNK)
        except TimeoutError:
            return b""
        if not data:
            raise ConnectionResetError
        return data

    def write(self, data: bytes) -> None:
        self.socket.settimeout(_TIMEOUT)
        self.socket.sendall(data)

    def close(self) -> None:
        self.socket.close()


def read_port(port: serial.Serial, timeout: float) -> bytes:
    """`Link.read` of a serial port, with half the system calls that pyserial makes."""
    number = port.fileno()
    if not select.select([number], [], [], timeout)[0]:
        return b""
    try:
        if data := os.read(number, _CHUNK):
            return data
    except BlockingIOError:
        return b""
    raise OSError(errno.EIO, os.strerror(errno.EIO))  # a port that is gone is always ready, and empty


def open_link(resources: ExitStack, device: str) -> Link:
    """`device` is the path of a serial port, or ``tcp://HOST:PORT``."""
    if "://" not in device:
        return resources.enter_context(closing(SerialLink(device)))
    try:
        parts = urlsplit(device)
        host, port = parts.hostname if parts.scheme == "tcp" else None, parts.port
    except ValueError:
        host = port = None
    if not host or not port:
        raise DeviceError("device is neither a path nor of the form tcp://HOST:PORT: set another")
    return resources.enter_context(closing(TcpLink(host, port)))
