import dataclasses
import gzip
import math

import numpy as np
import pyrtcm
import pytest
from support.device_bench import collect, joined, serving, until
from support.receiver_frames import NOW, decode, fingerprint, gga, only, pvt, rmc, station

from gnss_ins_fusion.devices.gps_clock import ClockReading
from gnss_ins_fusion.devices.host_clock import steady
from gnss_ins_fusion.devices.imu.sample import Samples, Temperature
from gnss_ins_fusion.devices.receiver import receiver, set_up
from gnss_ins_fusion.devices.settings import GnssDriverSettings, ReceiverSensorSettings
from gnss_ins_fusion.devices.supervisor import DeviceError
from gnss_ins_fusion.formats.receiver.framing import Framer, Protocol
from gnss_ins_fusion.gnss.ephemeris import KeplerEphemeris, Klobuchar
from gnss_ins_fusion.gnss.observations import Observations
from gnss_ins_fusion.gnss.orbits import as_orbit, satellite_state
from gnss_ins_fusion.measurements import GnssFix, Heading, Speed
from gnss_ins_fusion.simulation.emulators import standard_messages, text_receivers, ublox, ubx_messages
from gnss_ins_fusion.simulation.emulators.ubx_messages import frames_of

RAW = {"NAV-PVT", "RXM-RAWX", "RXM-SFRBX"}


def opened(resources, device, **values):
    return receiver.Receiver(receiver.GnssUnit(GnssDriverSettings(str(device), **values), print), resources)


def connected(resources, folder, model=ublox.F9P, usb=False, **values):
    emulator = resources.enter_context(ublox.UbloxEmulator(folder / "tty", model, usb))
    return opened(resources, emulator.path, **values), emulator


@pytest.mark.parametrize(
    ("model", "usb", "outputs"),
    [
        (ublox.M8T, False, RAW),
        (ublox.M8T, True, RAW),
        *((ublox.F9P, usb, {*ublox.F9P.messages}) for usb in (0, 1)),
    ],
)
def test_a_receiver_is_found_and_configured_in_ram(resources, folder, model, usb, outputs):
    device, emulator = connected(resources, folder, model, usb, baud=460800, rate=10.0)
    assert (device.name, device.warnings()) == (f"u-blox {model.name}", [])
    assert (emulator.outputs, emulator.period, emulator.dynamic_model) == (outputs, 100, 4)
    assert (emulator.baud, emulator.sends_nmea) == (None if usb else 460800, False)


@pytest.mark.parametrize(
    ("model", "values", "warning"),
    [
        (ublox.M8T, {}, "9600 baud is too slow for raw data at 5 Hz: set baud to 115200"),
        (ublox.F9P, {}, "38400 baud is too slow for raw data at 5 Hz: set baud to 230400"),
        (ublox.M8T, {"baud": 115200, "rate": 10.0}, "too slow for raw data at 10 Hz"),
        (ublox.M8N, {"usb": True}, "refuses RXM-RAWX: use mode lc"),
        (ublox.M8T, {"usb": True, "rate": 20.0}, "refuses 20 epochs a second"),
    ],
)
def test_a_slow_link_and_a_refusal_are_warned_of(resources, folder, model, values, warning):
    device, emulator = connected(resources, folder, model, **values)
    (found,) = device.warnings()
    assert warning in found and "NAV-PVT" in emulator.outputs
    assert ("RXM-RAWX" in emulator.outputs) == ("rate" in values)


def test_a_receiver_that_has_lost_its_settings_is_noticed(resources, folder, monkeypatch):
    monkeypatch.setattr(receiver, "_SILENCE", 1.2)  # longer than the pauses of its NMEA
    device, emulator = connected(resources, folder, usb=True)
    emulator.restart()
    with pytest.raises(DeviceError, match="has gone silent"):
        collect(device, GnssFix, 1)


def test_a_simulated_drive_arrives_whole_and_on_the_hosts_clock(resources, folder, feed):
    drive, frames = feed.drive, []
    for time, data in frames_of(drive):
        if time > drive.start_time + 3:
            break
        frames.append((time, data))
    device, emulator = connected(resources, folder, baud=230400, latency=0.045)
    feed.start()
    emulator.play((feed.host_time(time) + 0.045, time, data) for time, data in frames)
    items = collect(device, Klobuchar, 1)

    fix, heading, epoch, reading = (
        only(k, items)[-1] for k in (GnssFix, Heading, Observations, ClockReading)
    )
    assert reading.gps_time == pytest.approx(drive.start_time + 3, abs=1e-6)
    for item in (fix, heading, epoch, reading):
        assert feed.gps_time(item.time) == pytest.approx(reading.gps_time, abs=0.02)
    truth = drive.motion(reading.gps_time, "antenna")
    assert fix.position_e == pytest.approx(truth.position_e[0], abs=0.02)
    assert fix.velocity_e == pytest.approx(truth.velocity_e[0], abs=0.002)
    assert math.remainder(heading.heading - truth.heading[0], math.tau) == pytest.approx(0, abs=1e-4)
    sent = next(e for e in drive.rover.epochs() if e.time == pytest.approx(epoch.receiver_time, abs=1e-6))
    for name in ("satellite", "code", "pseudorange", "phase"):
        assert (epoch.signals[name] == sent.signals[name]).all()
    orbits = {orbit.satellite: orbit for orbit in only(KeplerEphemeris, drive.broadcasts())}
    assert {orbit.satellite for orbit in only(KeplerEphemeris, items)} == set(sent.signals["satellite"])
    for orbit in only(KeplerEphemeris, items):
        heard, true = (satellite_state(as_orbit(o), 0.0)[0] for o in (orbit, orbits[orbit.satellite]))
        assert math.dist(heard, true) < 0.1


def timeless(items):
    kept = [item for item in items if not isinstance(item, ClockReading)]
    return fingerprint(
        [dataclasses.replace(item, time=0.0) if hasattr(item, "time") else item for item in kept]
    )


@pytest.mark.parametrize(
    "name", ["f9p-walk.ubx", "m8t-rawx.ubx", "m8p-relposned.ubx", "f9p-rtk.ubx", "f9t.ubx.gz"]
)
def test_the_logs_of_real_receivers_come_through_a_terminal(shared, resources, folder, name):
    data = (shared / "formats/ubx" / name).read_bytes()
    frames = Framer().feed((gzip.decompress(data) if name.endswith(".gz") else data)[:120_000])
    device, emulator = connected(resources, folder, usb=True)
    wanted = {b"\x01\x07", b"\x01\x14", b"\x01\x3c", b"\x02\x13", b"\x02\x15"}
    sent = [frame.data for frame in frames if frame.protocol == Protocol.UBX and frame.data[2:4] in wanted]
    items, counters = [], device._rover.counters
    for data in sent:
        before = counters.frames
        emulator._transmit(data)
        until(lambda before=before: counters.frames > before, lambda: items.extend(device.read()))
    expected = timeless(decode(*sent)[0])
    assert len(items) >= len(expected) - 1 > 1
    assert timeless(items)[: len(expected) - 1] == expected[:-1]  # the last may wait for its epoch's end


def test_listening_over_tcp_sends_nothing(resources):
    heard = []

    def talk(connection):
        connection.sendall(b"".join(rmc(NOW + second) + gga(NOW + second) for second in range(3)))
        heard.append(connection.recv(100))

    device = opened(resources, f"tcp://127.0.0.1:{resources.enter_context(serving(talk))}", configure=False)
    assert only(GnssFix, collect(device, GnssFix, 2))[0].satellites == 12
    resources.close()
    assert until(lambda: heard) == [b""]


def test_a_stream_of_gga_alone_gives_fixes(resources):
    def talk(connection):
        connection.sendall(b"".join(gga(NOW + second) for second in range(6)))
        connection.recv(100)

    device = opened(resources, f"tcp://127.0.0.1:{resources.enter_context(serving(talk))}", configure=False)
    assert only(GnssFix, collect(device, GnssFix, 2))[0].satellites == 12


def test_a_file_is_played_at_its_own_pace_and_only_once(resources, folder):
    (folder / "log.ubx.gz").write_bytes(gzip.compress(b"".join(pvt(NOW + epoch / 10) for epoch in range(5))))
    start, device = steady(), opened(resources, folder / "log.ubx.gz")
    fixes = only(GnssFix, collect(device, GnssFix, 5))
    assert steady() - start >= 0.4
    assert np.median(np.diff([fix.time for fix in fixes])) == pytest.approx(0.1, abs=0.05)
    until(device.warnings, device.read)
    assert (device.read(), device.warnings()) == ([], ["the log has ended"])


def play(emulator, feed, frames, seconds=3.0):
    frames = [(time, data) for time, data in frames if time < feed.drive.start_time + seconds]
    feed.start()
    emulator.play((feed.host_time(time), None, data) for time, data in frames)


def test_a_neo_6m_keeps_its_nmea(resources, folder, feed):
    device, emulator = connected(resources, folder, ublox.M6, raw=False)
    assert (device.warnings(), emulator.sentences, emulator.period) == ([], {"GGA", "RMC"}, 200)
    play(emulator, feed, standard_messages.frames_of(feed.drive))
    assert only(GnssFix, collect(device, GnssFix, 3))[-1].velocity_e is not None
    assert device.expected_rate == 5 and 3 <= device.readings < 17  # by which a shortfall is noticed


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (ublox.M8T, "is a base station"),
        (ublox.F9P, "is a base"),
        (ublox.F9R, "fuses its own"),
        (ublox.M8U, "fuses"),
    ],
)
def test_a_base_or_a_receiver_that_fuses_is_explained_and_made_a_plain_rover(
    resources, folder, monkeypatch, model, reason
):
    emulator = resources.enter_context(ublox.UbloxEmulator(folder / "tty", model, True, "base" in reason))
    emulator.outputs.add("NAV-PVT")
    emulator.play((steady() + step / 10, None, pvt(NOW + step / 10)) for step in range(300))
    listener, items = opened(resources, emulator.path, configure=False), []
    listener._fix_time -= 10
    until(lambda: reason in str(listener.warnings()), lambda: items.extend(listener.read()))
    listener._port.link.close()
    assert not only(GnssFix, items) and collect(opened(resources, emulator.path), GnssFix, 1)


def test_an_f9r_gives_its_imu_before_any_fix_and_again_after_a_pull(resources, folder, feed):
    emulator, items = resources.enter_context(ublox.UbloxEmulator(folder / "tty", ublox.F9R, usb=True)), []
    sensors = ReceiverSensorSettings(True, True, ubx_messages.METRES_PER_TICK)
    unit = receiver.GnssUnit(GnssDriverSettings(str(emulator.path), sensors=sensors), items.extend)
    play(emulator, feed, ubx_messages.sensor_frames(feed.drive), 60)
    with joined(unit.supervisors):
        for _ in range(2):
            until(lambda: len(only(Samples, items)) > 60 and only(Speed, items))
            emulator.unplug()
            until(lambda: unit.supervisors[0].problem)
            times, values = map(np.concatenate, zip(*only(Samples, items), strict=True))
            errors = values - [feed.imu(feed.gps_time(time)) for time in times]
            assert (np.diff(times) > 0).all() and np.median(np.diff(times)) == pytest.approx(0.01, rel=0.02)
            assert (np.median(abs(errors), axis=0) < np.repeat([0.02, 0.002], 3)).all()
            assert only(Speed, items)[-1].speed == pytest.approx(10, abs=0.5)
            assert only(Temperature, items)[-1].celsius == 31 and not only(GnssFix, items)
            items.clear()
            emulator.plug()


def test_a_receiver_without_sensors_says_so(resources, folder):
    device, _ = connected(resources, folder, usb=True, sensors=ReceiverSensorSettings(imu=True))
    assert device.warnings() == ["the receiver has no sensors: set sensors.imu and sensors.wheels to false"]


MAKES = {
    "Unicore UM982": text_receivers.UnicoreEmulator,
    "Septentrio USB1": text_receivers.SeptentrioEmulator,
    "Quectel LG580P": text_receivers.QuectelEmulator,
}


@pytest.mark.parametrize("name", MAKES)
def test_another_make_gives_all_that_tc_needs_takes_corrections_and_survives_a_pull(
    resources, folder, feed, monkeypatch, name
):
    monkeypatch.setattr(set_up, "BAUDS", (9600, 115200, 460800))
    emulator, items, drive = resources.enter_context(MAKES[name](folder / "tty")), [], feed.drive
    unit = receiver.GnssUnit(GnssDriverSettings(str(emulator.path)), items.extend)
    (supervisor,) = unit.supervisors
    with joined(unit.supervisors):
        assert (until(lambda: supervisor.device).name, supervisor.device.warnings()) == (name, [])
        emulator._transmit(station(identity=0))  # as one that was a base may go on to do
        play(emulator, feed, standard_messages.frames_of(drive), 60)
        unit.corrections.extend(Framer().feed(station()))
        until(lambda: only(KeplerEphemeris, items) and len(only(Heading, items)) > 3 and emulator.corrections)
        emulator.unplug()
        until(lambda: supervisor.problem)
        items.clear()
        emulator.plug()
        until(lambda: all(only(kind, items) for kind in (KeplerEphemeris, Heading, Observations, GnssFix)))
    assert not [line for line in emulator.commands if "SAVE" in line.upper() or "exeCopy" in line]

    fix, heading, epoch = (only(kind, items)[-1] for kind in (GnssFix, Heading, Observations))
    readings = only(ClockReading, items)
    at_fix, at_heading = (
        drive.motion(min(readings, key=lambda r, item=item: abs(r.time - item.time)).gps_time, "antenna")
        for item in (fix, heading)
    )
    assert fix.position_e == pytest.approx(at_fix.position_e[0], abs=0.02)
    assert math.remainder(heading.heading - at_heading.heading[0], math.tau) == pytest.approx(0, abs=1e-4)
    sent = next(e for e in drive.rover.epochs() if e.time == pytest.approx(epoch.receiver_time, abs=1e-3))
    sent, heard = (np.sort(one.signals, order=["satellite", "code"]) for one in (sent, epoch))
    assert epoch.station_position_e is None
    for column in ("pseudorange", "doppler"):
        assert heard[column] == pytest.approx(sent[column], abs=1e-3)
    orbit = only(KeplerEphemeris, items)[-1]
    true = next(
        one for one in only(KeplerEphemeris, drive.broadcasts())[::-1] if one.satellite == orbit.satellite
    )
    assert math.dist(*(satellite_state(as_orbit(one), 0.0)[0] for one in (orbit, true))) < 0.1


def test_the_emulators_observations_mean_the_same_to_pyrtcm(circling):
    epoch = next(circling.rover.epochs())
    parsed = pyrtcm.RTCMReader.parse(standard_messages.msm7(epoch, {}))
    first = np.sort(epoch.signals, order=["satellite", "code"])[0]
    assert (parsed.NCell, int(parsed.PRN_01), parsed.CELLSIG_01) == (
        len(epoch.signals),
        first["satellite"] % 100,
        "1C",
    )
    milliseconds = parsed.DF397_01 + parsed.DF398_01 + parsed.DF405_01
    assert 299792.458 * milliseconds == pytest.approx(first["pseudorange"], abs=1e-3)


def test_a_receiver_with_one_antenna_gets_no_warning_and_its_users_own_commands(resources, folder):
    emulator = resources.enter_context(text_receivers.QuectelEmulator(folder / "tty", two_antennas=False))
    (folder / "commands").write_text("# once a second\n\n$PQTMCFGFIXRATE,W,1000\n")
    device = opened(resources, emulator.path, baud=460800, commands_file=str(folder / "commands"))
    assert (device.name, device.warnings()) == ("Quectel LG290P", [])
    until(lambda: emulator.commands[-1] == "$PQTMCFGFIXRATE,W,1000*59")


def test_missing_observations_bring_one_more_set_up_and_a_warning(resources, folder, feed, monkeypatch):
    monkeypatch.setattr(receiver, "_RAW_DUE", 0.5)
    emulator = resources.enter_context(text_receivers.QuectelEmulator(folder / "tty"))
    device = opened(resources, emulator.path, baud=460800)
    emulator.restart()
    play(emulator, feed, standard_messages.frames_of(feed.drive), 60)
    assert "sends no RTCM MSM" in until(device.warnings, device.read)[0]
    assert collect(device, Observations, 1) and not device.warnings()
