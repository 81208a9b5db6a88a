import dataclasses

import pytest
from gnss_ins_fusion.msg import FusionStatus
from rclpy.serialization import deserialize_message

from gnss_ins_fusion import Navigator
from gnss_ins_fusion.estimates import AidStatus, Phase, Record, SatelliteStatus, Verdict
from gnss_ins_fusion.formats.messages.frames import MapFrame
from gnss_ins_fusion.formats.messages.stamps import Stamp, time_of
from gnss_ins_fusion.nodes.common.diagnostics import OK, WARN
from gnss_ins_fusion.nodes.fusion.status import caption, health, status_message


def test_a_sensor_that_is_set_aside_shows_in_status_diagnostics_and_caption():
    well = dataclasses.replace(Navigator().status(), phase=Phase.NAVIGATING, waiting_for="")
    status = dataclasses.replace(well, set_aside={"odometer": "it is stuck"})
    message = deserialize_message(status_message(Stamp(0, 0), "", status, {}, None, 1.0), FusionStatus)
    reasons = {aid.name: aid.reason for aid in message.aids}
    assert (reasons["odometer"], reasons["nhc"]) == ("set aside: it is stuck", "")
    assert health(well, {}, {}, False, []).level == OK
    assert health(status, {}, {}, False, [])[:2] == (WARN, "navigating; odometer is set aside: it is stuck")
    assert health(status, {}, {}, True, []).values["set aside odometer"] == "it is stuck"
    assert caption(status, 1.0).endswith("odometer is set aside: it is stuck")


@pytest.mark.parametrize("text", ["é" * (length > 0) + "x" * length for length in range(9)])
def test_rclpy_reads_every_field_of_a_status(text):
    last = Record(1.4e9 + 0.5, Verdict.WEAKENED, text, (1.0, 2.0), (3.0, 4.0), 0.25)
    aids = {text: AidStatus(True, {text: 2**40, "used": 1}, last), "idle": AidStatus(False, {}, None)}
    aids["bare"] = AidStatus(True, {}, Record(1.4e9, Verdict.USED, text))
    status = dataclasses.replace(
        Navigator().status(),
        mode="tc",
        waiting_for=text,
        gnss_contradicted=True,
        aids=aids,
        satellites=[SatelliteStatus("G05", 1.0, 2.0, 3.0, 4.0, 0.5)] * 2,
        calibration={text: (1.5, 2.5)},
        faults={text: 3},
        silent=[text, "imu"],
    )
    place = MapFrame(0.5, 1.0, 20.0)
    m = deserialize_message(status_message(Stamp(5, 6), text, status, {text: 7}, place, 9.0), FusionStatus)
    assert (m.header.stamp.sec, m.header.stamp.nanosec, m.header.frame_id) == (5, 6, text)
    assert (m.phase, m.mode, m.waiting_for, m.hpl) == ("waiting", "tc", text, 9.0)
    assert (m.still, m.gnss_contradicted, m.has_datum) == (False, True, True)
    assert (m.datum_latitude, m.datum_longitude, m.datum_height) == place.datum_deg
    assert [(c.name, c.count) for c in m.received + m.faults] == [(text, 7), (text, 3)]
    assert {a.name: (a.enabled, {c.name: c.count for c in a.counts}) for a in m.aids} == {
        name: (aid.enabled, aid.counts) for name, aid in aids.items()
    }
    assert [
        (time_of(a.stamp), a.verdict, a.reason, tuple(a.innovation), tuple(a.sigma), a.weight)
        for a in m.aids[::2]
    ] == [last, aids["bare"].last]
    assert (m.aids[1].stamp.sec, m.aids[1].verdict) == (0, "")
    sky = [(s.satellite, s.azimuth, s.elevation, s.cn0, s.innovation, s.weight) for s in m.satellites]
    assert sky == status.satellites
    assert [(e.name, e.value, e.sigma) for e in m.calibration] == [(text, 1.5, 2.5)]
    assert m.silent == status.silent
