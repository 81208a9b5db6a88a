import base64
import importlib.util
import math
from dataclasses import replace

import pynmeagps
import pytest
from support.device_bench import MOUNTPOINT, PASSWORD, USER, Caster, collect, joined, serving, until
from support.receiver_frames import NOW, STATION, msm, only, pvt, station, ubx

from gnss_ins_fusion.devices.host_clock import steady
from gnss_ins_fusion.devices.receiver import ntrip
from gnss_ins_fusion.devices.receiver.receiver import GnssUnit
from gnss_ins_fusion.devices.settings import PASSWORD_VARIABLE, GnssDriverSettings, NtripSettings
from gnss_ins_fusion.devices.supervisor import DeviceError
from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.receiver.framing import Frame
from gnss_ins_fusion.gnss.observations import Observations
from gnss_ins_fusion.measurements import FixType, GnssFix
from gnss_ins_fusion.simulation.emulators.ublox import UbloxEmulator

FIX = GnssFix.from_geodetic(
    NOW, math.radians(-33.9999999999), math.radians(-7.25), 40.0, fix_type=FixType.FLOAT
)


@pytest.fixture(autouse=True)
def _password(monkeypatch, need):
    need(importlib.util.find_spec("pygnssutils"), "pygnssutils")
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)


def settings(port, **values):
    return replace(NtripSettings("127.0.0.1", port, MOUNTPOINT, USER), **values)


def client(resources, port, **values):
    return ntrip.NtripClient(settings(port, **values), lambda: FIX, resources)


@pytest.mark.parametrize("ours", [1, 2])
@pytest.mark.parametrize("theirs", ["1.0", "2.0"])
def test_an_independent_caster_of_either_version(resources, ours, theirs, monkeypatch):
    caster = resources.enter_context(Caster(theirs))
    stream = client(resources, caster.port, version=ours)
    caster.send(station() + ubx(b"\x06\x04", bytes(4)) + msm(1074))  # no command may get through
    assert [frame.data for frame in collect(stream, Frame, 2)] == [station(), msm(1074)]
    with pytest.raises(DeviceError, match="has no stream elsewhere"):
        client(resources, caster.port, version=ours, mountpoint="elsewhere")
    monkeypatch.setenv(PASSWORD_VARIABLE, "wrong")
    with pytest.raises(DeviceError, match="refuses the user or the password"):
        client(resources, caster.port, version=ours)


def test_tls_checks_the_certificate_and_its_name(resources, folder, need):
    need(importlib.util.find_spec("trustme"), "trustme")
    import trustme

    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    ports = []
    for name in ("other.invalid", "127.0.0.1"):
        authority.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(folder / name)
        caster = resources.enter_context(Caster(pem=str(folder / name)))
        ports.append(caster.port)
    for port, ca_file in zip(ports, (str(folder / "ca.pem"), ""), strict=True):
        with pytest.raises(DeviceError, match="certificate that is not trusted"):
            client(resources, port, tls=True, ca_file=ca_file)
    stream = client(resources, caster.port, tls=True, ca_file=str(folder / "ca.pem"))
    caster.send(station())
    assert collect(stream, Frame, 1)[0].data == station()


def test_corrections_reach_receiver_and_filter_again_after_a_dropped_connection(resources, folder):
    caster = resources.enter_context(Caster())
    emulator = resources.enter_context(UbloxEmulator(folder / "tty", usb=True))
    items = []
    unit = GnssUnit(GnssDriverSettings(str(emulator.path), ntrip=settings(caster.port)), items.extend)
    with joined(unit.supervisors):
        until(lambda: unit.supervisors[0].device)
        start = steady()
        emulator.play((start + epoch / 5, None, pvt(NOW + epoch / 5)) for epoch in range(300))
        until(lambda: only(GnssFix, items))
        for count in (1, 2):
            until(
                lambda count=count: unit.supervisors[1].failures == count - 1 and unit.supervisors[1].device
            )
            caster.send(station() + msm(1074, NOW + count))
            until(lambda count=count: len(only(Observations, items)) == count)
            caster.drop()
        until(lambda: len(emulator.corrections) == 4)
    base = only(Observations, items)[-1]
    assert emulator.corrections == [station(), msm(1074, NOW + 1), station(), msm(1074, NOW + 2)]
    assert (base.receiver_time, tuple(base.station_position_e)) == (NOW + 2, STATION)
    assert base.time == pytest.approx(start + 2, abs=0.5)


def test_a_network_that_waits_for_the_position_and_answers_in_chunks(resources, folder):
    (folder / "password").write_text("from a file\r\n", encoding="utf-8-sig")
    heard = []

    def talk(connection):
        heard.append(connection.recv(1000))
        connection.sendall(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n")
        heard.append(connection.recv(1000))
        data = station() + msm(1077)
        for byte in b"".join(b"%X;x=y\r\n%s\r\n" % (len(part), part) for part in (data[:11], data[11:])):
            connection.sendall(bytes([byte]))
        connection.recv(1000)

    stream = client(resources, resources.enter_context(serving(talk)), password_file=str(folder / "password"))
    assert [frame.data for frame in collect(stream, Frame, 2)] == [station(), msm(1077)]
    assert base64.b64encode(b"rover:from a file") in heard[0] and b"Ntrip-Version: Ntrip/2.0" in heard[0]
    sentence = pynmeagps.NMEAReader.parse(heard[1])
    assert (sentence.lat, sentence.lon, sentence.quality, str(sentence.time)) == (-34, -7.25, 5, "01:59:42")


@pytest.mark.parametrize("form", [b"%s\r\n", b"HTTP/1.1 500 %s\r\n\r\n", b"ERROR - Bad Password %s\r\n"])
def test_no_message_repeats_what_the_caster_says(resources, form):
    port = resources.enter_context(serving(lambda c: c.recv(1000) and c.sendall(form % PASSWORD.encode())))
    with pytest.raises(DeviceError, match="the caster") as caught:
        client(resources, port)
    assert "pa55" not in str(caught.value)


@pytest.mark.parametrize(
    "values",
    [{"host": "rover:pa55@127.0.0.1"}, {"user": "rover:pa55"}, {"mountpoint": "/"}, {"host": "a\r\nb"}],
)
def test_a_password_in_the_wrong_place_is_refused_and_not_repeated(values):
    with pytest.raises(InputError, match=f"ntrip.{next(iter(values))}") as caught:
        ntrip.check(settings(2101, **values))
    assert "pa55" not in str(caught.value)
