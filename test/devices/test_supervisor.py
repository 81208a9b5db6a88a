import errno
from itertools import pairwise

import pytest
from support.device_bench import until

from gnss_ins_fusion.devices import supervisor as supervising
from gnss_ins_fusion.devices.bus import open_bus
from gnss_ins_fusion.devices.host_clock import steady
from gnss_ins_fusion.devices.links import open_link
from gnss_ins_fusion.devices.supervisor import DeviceError, Supervisor, explain
from gnss_ins_fusion.simulation.emulators.elm327 import Elm327Emulator


def complaint(place, connect):
    with pytest.raises((OSError, DeviceError)) as caught:
        connect(str(place))
    return explain(caught.value, str(place))


def test_each_trouble_says_what_to_do(folder, resources):
    def bus(place):
        return open_bus(resources, place, 0x68)

    def link(place):
        return open_link(resources, place)

    assert "i2c-1 does not exist: enable I2C" in complaint(folder / "i2c-1", bus)
    assert "spidev0.1 does not exist: enable SPI" in complaint(folder / "spidev0.1", bus)
    assert "ttyUSB0 does not exist: plug the device in" in complaint(folder / "ttyUSB0", link)
    assert "rfcomm bind" in complaint(folder / "rfcomm0", link)
    (folder / "notes").touch()
    assert "not that kind of device" in complaint(folder / "notes", bus)
    assert "not that kind of device" in complaint(folder / "notes", link)
    assert "tcp://HOST:PORT" in complaint("tcp://127.0.0.1:port", link)
    port = resources.enter_context(Elm327Emulator(folder / "tty", float)).path
    link(str(port))
    assert "is in use: stop what holds it" in complaint(port, link)


@pytest.mark.parametrize(("group", "advice"), [("dialout", "usermod -aG dialout"), ("root", "udev rule")])
def test_a_denied_permission_names_the_group(folder, monkeypatch, group, advice):
    monkeypatch.setattr(type(folder), "group", lambda _: group)
    assert advice in explain(PermissionError(errno.EACCES, "", str(folder)), "a place")


@pytest.mark.parametrize(
    ("expected", "given", "warns"), [(100, 5, True), (100, 90, False), (1, 1, False), (0, 0, False)]
)
def test_a_rate_that_falls_short_is_warned_of(monkeypatch, expected, given, warns):
    device, now = supervising.Device(), 0.0
    monkeypatch.setattr(supervising, "steady", lambda: now)
    watch, device.expected_rate = supervising.RateWatch(), expected
    for now in range(1, 12):
        device.readings = given * now
        watch.look(device)
    assert watch.rate == (given or None)
    assert ["falls short of 100 readings a second" in warning for warning in watch.warnings] == [True] * warns


def test_attempts_back_off_and_a_fault_of_the_program_is_not_hidden():
    attempts = []

    def connect(_):
        attempts.append(steady())
        raise DeviceError("absent") if len(attempts) < 4 else KeyError

    with Supervisor("place", connect, print, longest_pause=0.5) as supervisor:
        assert isinstance(until(lambda: supervisor.crash), KeyError)
    pauses = [later - earlier for earlier, later in pairwise(attempts)]
    assert all(pause > 0.99 * least for pause, least in zip(pauses, (0.25, 0.5, 0.5), strict=True))
    assert (supervisor.problem, supervisor.failures) == ("absent", 3)
