import importlib.util
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest
from support.device_bench import collect, serving, until

from gnss_ins_fusion.devices.host_clock import steady
from gnss_ins_fusion.devices.obd import elm327, protocol
from gnss_ins_fusion.devices.settings import ObdBridgeSettings
from gnss_ins_fusion.devices.supervisor import DeviceError
from gnss_ins_fusion.measurements import Speed
from gnss_ins_fusion.simulation.emulators.elm327 import Elm327Emulator, Quirks

QUICK = {"round_trip": 0.004, "lingering": 0.01, "search": 0.01}


@pytest.fixture(autouse=True)
def _own_cache(folder, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder))


@pytest.fixture
def hurried(monkeypatch):
    monkeypatch.setattr(protocol, "_SEARCH_PAUSE", 0.0)
    monkeypatch.setattr(elm327, "_FIRST_REST", 0.001)


def opened(resources, device, stands=lambda: True, **values):
    settings = ObdBridgeSettings(str(device), **values)
    return elm327.Elm327(settings, protocol.VehicleProtocol(settings, stands), resources)


def plugged(resources, folder, speed=lambda: 20.0, **quirks):
    return resources.enter_context(Elm327Emulator(folder / "tty", speed, Quirks(**(QUICK | quirks))))


def connected(resources, folder, speed=lambda: 20.0, **quirks):
    emulator = plugged(resources, folder, speed, **quirks)
    return opened(resources, emulator.path), emulator


def read(adapter, times):
    return [speed for _ in range(times) for speed in adapter.read()]


@pytest.mark.parametrize(
    ("quirks", "request_"),
    [
        ({}, "010D1"),
        ({"baud": 9600, "bus": "iso"}, "010D1"),
        ({"ecus": 3}, "010D3"),
        ({"ecus": 2, "bus": "can29"}, "010D2"),
        ({"refused": ("E0", "L0", "S0", "H1"), "counts": "refused"}, "010D"),
        ({"counts": "ignored"}, "010D"),
    ],
)
def test_adapters_and_vehicles_give_the_engines_speed_and_get_only_reads(resources, folder, quirks, request_):
    adapter, emulator = connected(resources, folder, **quirks)
    assert [reading.speed for reading in collect(adapter, Speed, 5)] == pytest.approx([20.0] * 5)
    assert adapter.facts()["request"] == request_
    assert set(emulator.requests) == {"010D"}


def test_the_stamp_is_in_the_middle_of_the_round_trip_even_if_the_prompt_is_late(resources, folder):
    taken = []
    quirks = {"round_trip": 0.1, "lingering": 0.15, "counts": "refused"}
    adapter, _ = connected(resources, folder, lambda: taken.append(steady()) or len(taken) / 3.6, **quirks)
    errors = [r.time - taken[round(3.6 * r.speed) - 1] for r in collect(adapter, Speed, 4)]
    assert np.abs(errors).min() < 0.02


def test_a_silent_vehicle_gets_three_searches_and_then_nothing(resources, folder, hurried):
    adapter, emulator = connected(resources, folder)
    emulator.ignition = False
    read(adapter, 20)
    assert emulator.searches == len(emulator.requests) == 3
    assert "gets no more: set protocol" in adapter.warnings()[0]


def test_searches_have_pauses_between_them(resources, folder):
    adapter, emulator = connected(resources, folder)
    emulator.ignition = False
    read(adapter, 3)
    assert emulator.searches == 1 and "ignition" in adapter.warnings()[0]


def test_a_moving_vehicle_is_not_searched(resources, folder, hurried):
    emulator, standing = plugged(resources, folder), []
    adapter = opened(resources, emulator.path, lambda: bool(standing))
    read(adapter, 5)
    assert not emulator.requests and "known to stand" in adapter.warnings()[0]
    standing.append(True)
    collect(adapter, Speed, 1)
    standing.clear()
    collect(adapter, Speed, 2)
    assert emulator.searches == 1


def test_a_search_is_broken_off_when_the_vehicle_sets_off(resources, folder, hurried):
    emulator = plugged(resources, folder, search=20.0)
    assert not read(opened(resources, emulator.path, lambda: not emulator.searches), 3)
    assert emulator.searches == emulator.stopped_searches == len(emulator.requests) == 1


def test_the_protocol_that_worked_is_remembered(resources, folder):
    emulator, memory = plugged(resources, folder, bus="can29"), folder / "gnss_ins_fusion/obd_protocols.json"
    memory.parent.mkdir()
    memory.write_text("[cut off")
    for stands in (True, False):
        with ExitStack() as run:
            adapter = opened(run, emulator.path, lambda stands=stands: stands)
            collect(adapter, Speed, 1)
            assert (adapter.facts()["protocol"], emulator.searches) == ("can_29_500", 1)
    emulator.ignition = False
    adapter = opened(resources, emulator.path)
    until(adapter.warnings, adapter.read)
    assert f"delete {memory}" in adapter.warnings()[0] and emulator.searches == 1


@pytest.mark.parametrize(("name", "works"), [("can_11_500", True), ("can_11_250", False)])
@pytest.mark.parametrize("refused", [(), ("TP6", "TP8")])
def test_a_protocol_that_is_set_is_the_only_one_tried(resources, folder, hurried, name, works, refused):
    emulator = plugged(resources, folder, refused=refused)
    assert len(read(opened(resources, emulator.path, protocol=name), 6)) == 6 * works
    assert emulator.searches == 0


def test_a_clone_that_searches_whatever_it_is_told_is_stopped(resources, folder, hurried):
    emulator = plugged(resources, folder, always_searches=True, search=20.0)
    read(opened(resources, emulator.path, lambda: False, protocol="can_11_500"), 5)
    assert emulator.searches == emulator.stopped_searches == 1


@pytest.mark.parametrize("quirks", [{"always_searches": True}, {"refused": ("DPN",)}])
def test_a_clone_that_holds_no_protocol_gives_speeds_all_the_same(resources, folder, hurried, quirks):
    adapter, emulator = connected(resources, folder, **quirks)
    collect(adapter, Speed, 3)
    assert emulator.searches <= 3


def test_an_old_bus_gets_ten_requests_a_second_at_most(resources, folder):
    adapter, emulator = connected(resources, folder, bus="iso")
    start = steady()
    collect(adapter, Speed, 4)
    assert steady() - start >= 0.1 * (len(emulator.requests) - 1) > 0.3


@pytest.mark.parametrize("bus", ["can", "iso"])
@pytest.mark.parametrize("was_on", [True, False])
def test_it_rests_while_the_ignition_is_off(resources, folder, bus, was_on):
    emulator = plugged(resources, folder, bus=bus)
    adapter = opened(resources, emulator.path, protocol={"can": "can_11_500", "iso": "iso9141"}[bus])
    collect(adapter, Speed, was_on)
    emulator.ignition = False
    until(adapter.warnings, adapter.read)
    assert "ignition" in adapter.warnings()[0]
    emulator.ignition, start = True, steady()
    collect(adapter, Speed, 2)
    assert steady() - start > 0.24
    assert not adapter.warnings() and adapter.facts()["request"] == "010D1"


def test_a_wifi_adapter_with_noise_in_its_replies_that_then_restarts(resources):
    replies = [
        b"41 0D 24\r",
        b"\x0041 0D\r",
        b"7F 01 12\r",
        b"410DFF\r",
        b"CAN ERROR\r\xff410D48\r41 0D 12 \r",
    ]

    def talk(connection):
        while command := connection.recv(100):
            time.sleep(0.001)
            reply = b"OK\r" if command.startswith(b"AT") else replies.pop(0) if replies else b"LV RESET\r"
            connection.sendall(reply + b"\r>")

    device = f"tcp://127.0.0.1:{resources.enter_context(serving(talk))}"
    adapter = opened(resources, device, protocol="can_11_500")
    assert [reading.speed for reading in collect(adapter, Speed, 2)] == pytest.approx([10.0, 5.0])
    with pytest.raises(DeviceError, match="has restarted"):
        adapter.read()


def test_the_emulator_from_pypi(resources, folder, need):
    """Its vehicle answers with a list of speeds that it holds."""
    need(importlib.util.find_spec("elm"), "ELM327-emulator")
    program = """if True:
        import elm
        emulator = elm.Elm()
        emulator.set_sorted_obd_msg("car")
        print(emulator.get_pty(), flush=True)
        emulator.run()"""
    process = resources.enter_context(
        subprocess.Popen([sys.executable, "-c", program], stdout=-1, cwd=folder)
    )
    resources.callback(process.kill)
    adapter = opened(resources, process.stdout.readline().decode().strip(), baud=38400)
    speeds = [round(3.6 * reading.speed) for reading in collect(adapter, Speed, 6)]
    listed = bytes.fromhex("0A 37 27 33 00 44 5C 1D 72 48")
    assert bytes(speeds) in listed
