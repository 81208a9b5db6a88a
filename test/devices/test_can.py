import sys
from dataclasses import replace

import can
import pytest
from support.device_bench import collect, joined, until
from support.receiver_frames import NOW, only

from gnss_ins_fusion.devices import can_bus
from gnss_ins_fusion.devices.supervisor import DeviceError, Supervisor
from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.can_speed import CanSettings, SpeedDecoder
from gnss_ins_fusion.formats.opening import open_drive
from gnss_ins_fusion.gps_time import to_unix
from gnss_ins_fusion.measurements import Speed
from gnss_ins_fusion.simulation.emulators.can_adapter import DBC, SIGNALS, SlcanEmulator, can_frames

# As in public files, a name begins with a digit, and a long id lacks its mark.
MORE = """
BO_ 1275 2017_NO_NAME: 8 BRAKES
 SG_ FAULTY : 0|8@1+ (1,0) [0|0] "" GEARBOX

BO_ 419361278 CCVS: 8 BRAKES
 SG_ WheelBasedVehicleSpeed : 8|16@1+ (0.00390625,0) [0|250.996] "km/h" GEARBOX

BO_ 599 DRIVE: 4 BRAKES
 SG_ PAGE M : 0|8@1+ (1,0) [0|1] "" GEARBOX
 SG_ SPEED m1 : 8|16@1- (0.1,0) [-50|150] "MPH" GEARBOX
 SG_ REAR_LEFT m0 : 8|16@1+ (0.1,0) [0|0] "rpm" GEARBOX

BO_ 600 DASH: 1 BRAKES
 SG_ SHOWN : 0|8@1+ (0.5,-40) [-40|87] "m/s" GEARBOX

VAL_ 600 SHOWN 254 "SNA" ;
"""


@pytest.fixture
def settings(folder):
    (folder / "car.dbc").write_text(DBC)
    (folder / "more.dbc").write_text(DBC + MORE)
    return CanSettings(dbc=str(folder / "car.dbc"), **SIGNALS)


def more(settings, **values):
    return SpeedDecoder(replace(settings, **{"dbc": settings.dbc[:-7] + "more.dbc", "reverse": ""} | values))


@pytest.mark.parametrize(
    ("speed", "frame", "data", "meant", "signed"),
    [
        ("wheelbasedvehiclespeed", (0x18FEF1FE, True), "FF 00 48 FF FF FF FF FF", [20.0], False),  # SAE J1939
        ("WheelBasedVehicleSpeed", (0x18FEF1FE, True), "FF FF FF FF FF FF FF FF", [], False),
        ("WHEELS.REAR_LEFT,REAR_RIGHT", (170, False), "0000 0000 287F 368F", [15.0], False),
        ("WHEELS.REAR_LEFT", (170, True), "0000 0000 287F 368F", [], False),
        ("WHEELS.REAR_LEFT", (170, False), "0000", [], False),
        ("SPEED", (599, False), "01 9CFF 00", [-4.4704], True),
        ("SPEED", (599, False), "00 9CFF 00", [], True),
        ("SHOWN", (600, False), "4C", [-2.0], False),
        ("SHOWN", (600, False), "5A", [5.0], False),
        ("SHOWN", (600, False), "FE", [], False),
    ],
)
def test_frames_mean_what_the_dbc_file_says(settings, speed, frame, data, meant, signed):
    found = more(settings, speed=speed).read(1.0, frame, bytes.fromhex(data))
    assert [one.speed for one in found] == pytest.approx(meant)
    assert all(one.signed == signed for one in found)


def test_the_gear_gives_the_sign_and_the_rate_is_limited(settings):
    decoder, (gear, wheels, _) = SpeedDecoder(settings), can_frames(-2.5)
    assert decoder.signed and decoder.read(0.0, (170, False), wheels[1]) == []
    decoder.read(0.0, (956, False), gear[1])
    found = [speed for step in range(500) for speed in decoder.read(step / 100, (170, False), wheels[1])]
    assert [speed.time for speed in found] == pytest.approx(
        [step / 20 for step in range(50)]
    )  # while it holds
    assert [speed.speed for speed in found] == pytest.approx([-2.5] * 50)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"dbc": ""}, "must name the DBC file"),
        ({"dbc": can_bus.__file__}, "is not a DBC file"),
        ({"speed": "REAR_RIGTH"}, "has no signal 'REAR_RIGTH'; try WHEELS.REAR_RIGHT"),
        ({"speed": ""}, "try WHEELS.FRONT_LEFT"),
        ({"speed": "REAR_LEFT"}, "choose WHEELS.REAR_LEFT or DRIVE.REAR_LEFT"),
        ({"speed": "DRIVE.REAR_LEFT"}, "has the unit 'rpm'.*set unit to"),
        ({"speed": "SPEED", "reverse": "GEAR=back"}, "GEAR=VALUE, where the value is P or R or N or D"),
    ],
)
def test_a_wrong_setting_gets_the_choices(settings, values, message):
    with pytest.raises(InputError, match=message):
        more(settings, **values)


@pytest.mark.parametrize(("module", "package"), [("can", "python-can"), ("cantools", "cantools")])
def test_a_missing_library_is_named(settings, resources, monkeypatch, module, package):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"pip install {package}$"):
        can_bus.CanSpeed(settings, SpeedDecoder(settings), resources)


def test_nothing_is_sent_on_a_virtual_bus(settings, resources):
    car = resources.enter_context(can.Bus("car", "virtual"))
    device = can_bus.CanSpeed(
        replace(settings, interface="virtual", device="car"), SpeedDecoder(settings), resources
    )
    car.send(can.Message(arbitration_id=170, is_extended_id=False, is_remote_frame=True))
    for number, data in can_frames(13.25):
        car.send(can.Message(arbitration_id=number, is_extended_id=False, data=data))
    assert collect(device, Speed, 1)[0].speed == pytest.approx(13.25)
    assert car.recv(0.05) is None and device.facts()["bad frames"] == 0


def test_an_adapter_only_listens_and_survives_noise_silence_and_a_pull(
    settings, folder, resources, monkeypatch
):
    monkeypatch.setattr(can_bus, "_SILENCE", 0.3)
    adapter = resources.enter_context(SlcanEmulator(folder / "tty", lambda: -1.5))
    settings, speeds = replace(settings, interface="slcan", device=str(adapter.path)), []
    decoder = SpeedDecoder(settings)
    supervisor = Supervisor(
        settings.device, lambda stack: can_bus.CanSpeed(settings, decoder, stack), speeds.extend
    )
    with joined([supervisor]):
        until(lambda: speeds)
        for count, noise in enumerate((b"t0AA8zz\r", b"t\xff\xfe\r"), start=1):
            adapter._transmit(noise)
            until(lambda count=count: supervisor.device.facts()["bad frames"] >= count)
        adapter.ignition = False
        until(lambda: "no frame 0xaa or 0x3bc comes" in str(supervisor.device.warnings()))
        assert supervisor.failures == 0
        adapter.unplug()
        until(lambda: "does not exist" in supervisor.problem)
        speeds.clear()
        adapter.ignition = True
        adapter.plug()
        assert until(lambda: speeds)[0].speed == pytest.approx(-1.5)
    assert set(adapter.commands) == {"C", "S6", "L"}  # close, the bit rate, and listen


def test_a_controller_that_is_down_or_acknowledges_gets_the_command(settings, folder, monkeypatch):
    monkeypatch.setenv("PATH", str(folder), prepend=":")

    def doubts(flags, modes):
        link = f'"flags": {flags}, "linkinfo": {{"info_kind": "can", "info_data": {{{modes}}}}}'
        (folder / "ip").write_text(f"#!/bin/sh\necho '[{{{link}}}]'\n")
        (folder / "ip").chmod(0o755)
        return can_bus._link_doubts(settings)

    assert doubts('["UP"]', '"ctrlmode": ["LISTEN-ONLY"]') == []
    assert "acknowledges frames" in doubts('["UP"]', "")[0]
    with pytest.raises(DeviceError, match=r"is down: run .* can0 up type can bitrate 500000 listen-only on"):
        doubts('["NOARP"]', "")


def test_a_candump_log_gives_a_drive_its_speed(settings, folder):
    def speeds():
        return [(round(s.time - NOW, 3), round(s.speed, 2)) for s in only(Speed, open_drive(folder).events())]

    (folder / "imu.csv").write_text(
        f"gps_time,ax,ay,az,gx,gy,gz\n{NOW},0,0,9.8,0,0,0\n{NOW + 1},0,0,9.8,0,0,0\n"
    )
    log = folder / "candump-2025-09-16_015942.log"
    with can.CanutilsLogWriter(log) as writer:
        for step, speed in enumerate((4.0, -1.0)):
            for bus, frames in (("can0", can_frames(speed)), ("can1", can_frames(30.0))):
                for number, data in frames:
                    writer(can.Message(to_unix(NOW + step / 2), number, False, channel=bus, data=data))
    with pytest.raises(InputError, match=r"needs can\.yaml"):
        speeds()
    (folder / "can.yaml").write_text("dbc: car.dbc\nspeed: REAR_LEFT, REAR_RIGHT\nreverse: GEAR=1\n")
    assert speeds() == [(0, 4), (0.5, -1)]

    printed = [
        f" ({to_unix(NOW):.6f})  can0  {n:03X}   [{len(d)}]  {d.hex(' ')}\n" for n, d in can_frames(7.0)
    ]
    log.write_text("".join(["DROPCOUNT: dropped 3 CAN frames\n", *printed]))
    with pytest.warns(UserWarning, match="no frames, first line 1"):
        assert speeds() == [(0, 7)]
    log.write_text("  can0  0AA   [8]  00 00 00 00 28 7F 36 8F\n")
    with pytest.raises(InputError, match=r"line 1: .* record with 'candump -l'"):
        speeds()
