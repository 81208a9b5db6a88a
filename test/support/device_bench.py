"""For the tests of devices and drivers."""

import contextlib
import queue
import socket
import threading
import time

from gnss_ins_fusion.devices.host_clock import steady
from support.receiver_frames import only

PATIENCE = 60.0  # s, on a busy machine
USER, PASSWORD, MOUNTPOINT = "rover", "s3cret: pa55", "pygnssutils"


def until(condition, step=lambda: time.sleep(0.01)):
    """The first true result of `condition`."""
    deadline = steady() + PATIENCE
    while not (result := condition()):
        assert steady() < deadline, "waited in vain"
        step()
    return result


def collect(device, kind, count):
    """Read until `count` items of a kind have come, and give all that came."""
    items = []
    until(lambda: len(only(kind, items)) >= count, lambda: items.extend(device.read()))
    return items


def joined(supervisors):
    """A context in which they all run."""
    with contextlib.ExitStack() as stack:
        for supervisor in supervisors:
            stack.enter_context(supervisor)
        return stack.pop_all()


@contextlib.contextmanager
def serving(talk):
    """The port of a server on loopback that calls `talk` with its first connection."""
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve():
            with contextlib.suppress(OSError), server.accept()[0] as connection:
                talk(connection)

        threading.Thread(target=serve, daemon=True).start()
        yield server.getsockname()[1]


class Caster:
    """The NTRIP caster of pygnssutils, on loopback."""

    def __init__(self, version="2.0", pem=None):
        from pygnssutils import socket_server

        self._data, self._clients = queue.Queue(), []
        caster = self

        class Handler(socket_server.ClientHandlerTLS if pem else socket_server.ClientHandler):
            def handle(self):
                caster._clients.append(self.request)
                super().handle()

        options = {"ntripversion": version, "ntripuser": USER, "ntrippassword": PASSWORD, "tlspempath": pem}
        self._server = socket_server.SocketServer(
            None, 1, 20, self._data, ("127.0.0.1", 0), Handler, **options
        )
        self.port = self._server.server_address[1]

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.drop()
        self._server.shutdown()
        self._server.server_close()

    def send(self, data):
        self._data.put(data)

    def drop(self):
        while self._clients:
            with contextlib.suppress(OSError):
                self._clients.pop().shutdown(socket.SHUT_RDWR)
