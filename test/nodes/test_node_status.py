import dataclasses

from std_msgs.msg import Header

from gnss_ins_fusion import Navigator
from gnss_ins_fusion.estimates import Phase
from gnss_ins_fusion.nodes.common.diagnostics import OK, WARN
from gnss_ins_fusion.nodes.fusion.status import caption, health, status_message


def test_a_sensor_that_is_set_aside_shows_in_status_diagnostics_and_caption():
    well = dataclasses.replace(Navigator().status(), phase=Phase.NAVIGATING, waiting_for="")
    status = dataclasses.replace(well, set_aside={"odometer": "it is stuck"})
    reasons = {aid.name: aid.reason for aid in status_message(Header(), status, {}, None, 1.0).aids}
    assert (reasons["odometer"], reasons["nhc"]) == ("set aside: it is stuck", "")
    assert health(well, {}, {}, False, []).level == OK
    assert health(status, {}, {}, False, [])[:2] == (WARN, "navigating; odometer is set aside: it is stuck")
    assert health(status, {}, {}, True, []).values["set aside odometer"] == "it is stuck"
    assert caption(status, 1.0).endswith("odometer is set aside: it is stuck")
