import importlib.util
import struct

import numpy as np
import pytest
from support.device_bench import MOUNTPOINT, PASSWORD, USER, Caster
from support.receiver_frames import NOW, lnav, message, milliseconds, msm, pvt, rawx, station

from gnss_ins_fusion.devices.host_clock import steady
from gnss_ins_fusion.devices.settings import PASSWORD_VARIABLE
from gnss_ins_fusion.formats.ephemeris_cache import EphemerisCache
from gnss_ins_fusion.formats.messages import ublox
from gnss_ins_fusion.gnss.signals import System
from gnss_ins_fusion.simulation.constellations import Constellations
from gnss_ins_fusion.simulation.emulators.elm327 import Elm327Emulator
from gnss_ins_fusion.simulation.emulators.ublox import UbloxEmulator
from gnss_ins_fusion.simulation.emulators.ubx_messages import subframe


def running(name, tmp_path, **parameters):
    from support.node_rig import node_environment

    from gnss_ins_fusion.nodes.demos.recording import started
    from gnss_ins_fusion.nodes.launching.plans import NodePlan

    environment = node_environment(tmp_path) | {PASSWORD_VARIABLE: PASSWORD}
    return started(NodePlan(name, "", parameters), env=environment)


def test_gnss_driver_publishes_the_base_keeps_ephemerides_and_hides_the_password(
    listener, tmp_path, capfd, need
):
    from rcl_interfaces.msg import Log, ParameterEvent

    from gnss_ins_fusion.nodes.common import topics

    need(importlib.util.find_spec("pygnssutils"), "pygnssutils")
    said = [listener.heard(topic) for topic in (topics.DIAGNOSTICS, (ParameterEvent, "/parameter_events"))]
    said.append(listener.heard((Log, "/rosout"), topics.latched(100)))
    bases, fixes = listener.heard(topics.BASE_OBSERVATIONS), listener.heard(topics.FIX)
    orbits = listener.heard(topics.EPHEMERIDES, topics.latched(1))
    with Caster() as caster, UbloxEmulator(tmp_path / "tty", usb=True) as emulator:
        ntrip = {"host": "127.0.0.1", "port": caster.port, "mountpoint": MOUNTPOINT, "user": USER}
        parameters = {f"ntrip.{key}": value for key, value in ntrip.items()}
        with running(
            "gnss_driver", tmp_path, device=str(emulator.path), frame_id="roof", **parameters
        ) as driver:
            listener.until(lambda: "RXM-RAWX" in emulator.outputs)
            ionosphere, orbit, *_ = Constellations([System.GPS], NOW, 60).broadcasts()
            start, frames = steady(), [subframe(orbit, ionosphere, number, NOW) for number in (1, 2, 3)]
            emulator.play(
                (start + n / 5, None, data) for n in range(200) for data in (pvt(NOW + n / 5), frames[n % 3])
            )
            listener.until(lambda: fixes and orbits and said[0] and said[2])
            listener.until(lambda: caster.send(station() + msm(1074)) or bases)
    assert driver.returncode == 0
    assert (fixes[0].header.frame_id, fixes[0].latitude) == ("roof", pytest.approx(22.5))
    assert abs(fixes[-1].header.stamp.sec - listener.get_clock().now().to_msg().sec) < 60
    assert bases[0].has_station_position and bases[0].gps_tow == 180000
    assert len(EphemerisCache(tmp_path / "gnss_ins_fusion/ephemerides.json").broadcasts()) == 1
    logs = [path.read_text() for path in tmp_path.glob("*.log")]
    assert logs and "pa55" not in str([said, logs, capfd.readouterr(), driver.args])


def test_gnss_driver_takes_corrections_from_a_topic_however_they_are_cut(listener, tmp_path):
    from std_msgs.msg import String, UInt8MultiArray

    from gnss_ins_fusion.nodes.common import topics

    said, wrong = listener.heard(topics.DIAGNOSTICS), listener.create_publisher(String, "rtcm", 10)
    with (
        UbloxEmulator(tmp_path / "tty", usb=True) as emulator,
        running("gnss_driver", tmp_path, device=str(emulator.path), rtcm_topic="rtcm"),
    ):
        listener.until(lambda: said and "/rtcm is a std_msgs/msg/String, but" in said[-1].status[0].message)
        listener.destroy_publisher(wrong)
        publisher, data = (
            listener.create_publisher(UInt8MultiArray, "rtcm", 10),
            b"$PUBX,00*33\r\n" + station(),
        )
        parts = [UInt8MultiArray(data=part) for part in (data[:20], data[20:])]
        listener.until(lambda: [publisher.publish(part) for part in parts] and emulator.corrections)
    assert set(emulator.corrections) == {station()}


def test_obd_bridge_asks_for_the_status_only_while_the_receiver_gives_no_velocity(listener, tmp_path):
    from gnss_ins_fusion.nodes.common import topics

    status, solution = (listener.create_publisher(*topic, 10) for topic in (topics.STATUS, topics.SOLUTION))
    moving, standing = topics.SOLUTION.type(has_velocity=True), topics.STATUS.type(still=True)
    moving.velocity[0] = 10.0
    with (
        Elm327Emulator(tmp_path / "tty", lambda: 0.0) as adapter,
        running("obd_bridge", tmp_path, device=str(adapter.path)),
    ):
        listener.until(status.get_subscription_count)
        listener.until(lambda: solution.publish(moving) or not status.get_subscription_count())
        assert not adapter.searches
        listener.until(lambda: status.publish(standing) or adapter.searches)


def filled(package, kind, payload):
    names, codes = zip(*(field.split(":") for field in ublox.FIELDS[kind].split()), strict=True)
    values = (
        list(v) if isinstance(v, bytes) else v for v in struct.unpack_from("<" + "".join(codes), payload)
    )
    result = getattr(package, kind)(**dict(zip(names, values, strict=True)))
    if kind == "RxmRAWX":
        result.meas = [filled(package, "RxmRAWXMeas", payload[16:])]
    elif kind == "RxmSFRBX":
        result.dwrd = np.frombuffer(payload, "<u4", offset=8).tolist()
    return result


def test_ublox_bridge_finds_one_receivers_topics_and_stamps_them(listener, tmp_path, need):
    from gnss_ins_fusion.nodes.common import topics

    need(importlib.util.find_spec("ublox_msgs"), "ublox_msgs; build test/interfaces/ublox_msgs")
    from ublox_msgs import msg

    kinds = {identity: kind for kind, identity in ublox.UBX_IDS.items()}
    publishers = {k: listener.create_publisher(getattr(msg, k), f"/rover/{k}", 10) for k in kinds.values()}
    listener.create_publisher(msg.NavPVT, "/base/navpvt", 10)
    heard = [listener.heard(topic) for topic in (topics.SOLUTION, topics.OBSERVATIONS, topics.HEADING)]
    heard.append(listener.heard(topics.EPHEMERIDES, topics.latched(1)))
    flags = {"gnssFixOK": 1, "relPosValid": 1, "carrSoln": 2, "isMoving": 1, "relPosHeadingValid": 1}
    subframes, start = lnav(np.random.default_rng(0)), steady()

    def send():
        time = NOW + round(steady() - start, 2)
        baseline = message("NAV-RELPOSNED", version=1, iTOW=milliseconds(time), relPosHeading=90.0, **flags)
        for frame in (pvt(time), rawx(time, [{"sigId": 3}]), baseline, *subframes):
            publishers[kinds[frame[2:4]]].publish(filled(msg, kinds[frame[2:4]], frame[6:-2]))

    listener.create_timer(0.2, send)
    with running("ublox_bridge", tmp_path, source="rover") as bridge:
        listener.until(lambda: all(heard))
        now = listener.get_clock().now().to_msg().sec
    solution, epoch, heading, orbits = (messages[-1] for messages in heard)
    assert bridge.returncode == 0
    assert all(abs(message.header.stamp.sec - now) < 10 for message in (solution, epoch, heading))
    assert (epoch.signals[0].satellite, epoch.signals[0].code, epoch.gps_week) == ("G05", "2L", 2384)
    assert (heading.heading, orbits.kepler[0].satellite) == (pytest.approx(np.pi / 2), "G05")
