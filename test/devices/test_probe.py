import re

import pytest
import yaml
from click.testing import CliRunner
from support.receiver_frames import pvt
from support.short_drive import command, refusal

from gnss_ins_fusion.cli.main import main
from gnss_ins_fusion.devices import iio
from gnss_ins_fusion.devices.host_clock import stamp_time, steady
from gnss_ins_fusion.devices.obd import adapter
from gnss_ins_fusion.devices.probe import places, ports
from gnss_ins_fusion.devices.receiver import set_up
from gnss_ins_fusion.devices.settings import LAUNCH, NODES
from gnss_ins_fusion.formats.config import load_settings, read_values
from gnss_ins_fusion.simulation.emulators import ublox
from gnss_ins_fusion.simulation.emulators.barometers import Dps310Chip
from gnss_ins_fusion.simulation.emulators.car import F9rCar, Um982Car
from gnss_ins_fusion.simulation.emulators.elm327 import Elm327Emulator
from gnss_ins_fusion.simulation.emulators.ports import EmulatedBus
from gnss_ins_fusion.simulation.manoeuvres import cruise
from gnss_ins_fusion.simulation.scenario import Scenario

CRUISE = Scenario([cruise(45)], initial_speed=10)


@pytest.fixture(autouse=True)
def _only_emulators(folder, monkeypatch):
    for module, name in ((places, "DEV"), (places, "NETWORK"), (iio, "SYSFS")):
        monkeypatch.setattr(module, name, folder)
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder))
    monkeypatch.setattr(set_up, "BAUDS", (9600, 115200))
    monkeypatch.setattr(adapter, "_BAUDS", (38400,) * 2)
    monkeypatch.setattr(ports, "_QUIET", 0.5)
    monkeypatch.chdir(folder)


def probed(folder, *arguments):
    """What is printed, and each node's values as the launch would read them."""
    said = command("probe", *arguments, "--seconds", 1, "--force")
    sections = {
        key[4:]: one["ros__parameters"]
        for key, one in yaml.safe_load((folder / "car.yaml").read_text()).items()
    }
    assert all(read_values(folder / "car.yaml", NODES[n], n) == sections[n] for n in sections.keys() & NODES)
    return said, sections


def number(pattern, said):
    return float(re.search(pattern, said)[1])


def test_a_rig_of_new_parts_is_found_and_measured_and_its_bus_only_heard(folder, resources):
    car = resources.enter_context(Um982Car(folder, CRUISE))
    said, nodes = probed(folder, "i2c-1", "ttyGNSS", "slcan:ttyCAN", "absent/port", "--dbc", "car.dbc")
    assert number(r"IMU ICM-42688-P at 0x68: (\S+) Hz, \d+ ms late", said) == pytest.approx(100, rel=0.1)
    assert number(r"Unicore UM982: fixes at (\S+) Hz, raw data at .* heading at", said) == pytest.approx(
        5, rel=0.1
    )
    assert "barometer BMP3" in said and "absent/port does not exist" in said and "latency is unknown" in said
    assert (
        nodes[LAUNCH] == {"drivers": "imu,gnss,can,baro"} and load_settings(folder / "car.yaml").mode == "tc"
    )
    assert nodes["imu_driver"] == {"chip": "icm42688", "device": f"{folder}/i2c-1", "address": 0x68}
    assert nodes["can_bridge"]["device"] == f"{folder}/ttyCAN"
    assert nodes["can_bridge"]["speed"] == "WHEELS.REAR_LEFT,WHEELS.REAR_RIGHT"
    assert set(car.plugs["adapter"].commands) == {"C", "S6", "L"}


def test_an_f9r_is_a_whole_rig_and_a_vehicle_is_asked_only_on_request(folder, resources):
    resources.enter_context(F9rCar(folder, CRUISE))
    elm = resources.enter_context(Elm327Emulator(folder / "ttyOBD", lambda: 0.0))
    said, nodes = probed(folder, "ttyOBD", "ttyGNSS")
    assert "OBD-II adapter ELM327" in said and (elm.requests, elm.searches) == ([], 0)
    assert number(r"ZED-F9R: .* IMU at (\S+) Hz", said) == pytest.approx(100, rel=0.1)
    assert nodes[LAUNCH] == {"drivers": "gnss,obd"} and "also needs" not in said
    assert nodes["gnss_driver"]["sensors.imu"] and "sensors.wheels" not in nodes["gnss_driver"]

    said, nodes = probed(folder, "ttyOBD", "--ask-vehicle")
    assert nodes["obd_bridge"]["protocol"] == "can_11_500" and {request[:4] for request in elm.requests} == {
        "010D"
    }
    assert re.search(r"can_11_500: \S+ Hz, \d+ ms late", said) and "also needs an IMU and a receiver" in said


def test_a_receivers_latency_shows_against_a_clock_that_is_set(folder, resources):
    emulator = resources.enter_context(ublox.UbloxEmulator(folder / "tty", ublox.M8N, usb=True))
    now = steady()
    lead = stamp_time(now) - now
    epochs = [round(now + lead) + step / 5 for step in range(200)]
    emulator.play((time - lead + 0.1, None, pvt(time)) for time in epochs)
    said, nodes = probed(folder, "tty")
    assert 99 <= number(r"(\d+) ms late by this host's clock", said) < 300
    assert (nodes["gnss_driver"]["raw"], nodes["fusion_node"]["mode"]) == (False, "lc")


def test_without_names_only_what_is_agreed_to_is_touched_and_no_config_is_lost(folder, resources, feed):
    assert "no bus or port" in refusal("probe")
    resources.enter_context(EmulatedBus(folder / "i2c-1", {0x76: Dps310Chip(feed)}))
    elm = resources.enter_context(Elm327Emulator(folder / "ttyUSB0", lambda: 0.0))
    result = CliRunner().invoke(main, ["probe", "--seconds", "0.5"], input="y\nn\n")
    assert result.exit_code == 0 and "barometer DPS310 at 0x76" in result.output
    assert result.output.count("ttyUSB0") == 1 and elm._last == "04"
    before = (folder / "car.yaml").read_text()
    assert "give --force" in refusal("probe", "i2c-1")
    assert "no config is written" in refusal("probe", "iio", "--force")
    assert (folder / "car.yaml").read_text() == before
