"""The config for car.launch.py that starts what was found."""

from collections.abc import Iterable
from typing import Any

import yaml

from gnss_ins_fusion.devices.probe.findings import Finding
from gnss_ins_fusion.devices.settings import DRIVERS, LAUNCH

_HEAD = """\
# Written by gnss-ins-fusion probe, for: ros2 launch gnss_ins_fusion car.launch.py config:=THIS_FILE
# Under fusion_node, add imu.position and gnss.antenna_position: metres forward, left and up of base_link.
"""


def chosen(findings: Iterable[Finding]) -> dict[str, Finding]:
    """By driver: the first of each kind, and the best source of the speed."""
    best: dict[str, Finding] = {}
    for finding in findings:
        if finding.driver:
            best.setdefault(finding.driver, finding)
    if "can" in best:
        best.pop("obd", None)
    return {driver: best[driver] for driver in DRIVERS if driver in best}


def config_text(best: dict[str, Finding]) -> str:
    mode = "tc" if any(finding.has_raw_data for finding in best.values()) else "lc"
    sections: dict[str, Any] = {LAUNCH: {"drivers": ",".join(best)}, "fusion_node": {"mode": mode}}
    spare = {"sensors.imu": "imu" in best, "sensors.wheels": "can" in best or "obd" in best}
    for driver, finding in best.items():
        sections[DRIVERS[driver]] = {
            key: value for key, value in finding.values.items() if not spare.get(key)
        }
    parts = ({f"/**/{node}": {"ros__parameters": values}} for node, values in sections.items())
    return _HEAD + "\n".join(
        yaml.safe_dump(part, sort_keys=False, allow_unicode=True, width=1000) for part in parts
    )


def missing(best: dict[str, Finding]) -> list[str]:
    """What the filter cannot do without."""
    has_imu = "imu" in best or any(finding.values.get("sensors.imu") for finding in best.values())
    return ["an IMU"] * (not has_imu) + ["a receiver"] * ("gnss" not in best)
