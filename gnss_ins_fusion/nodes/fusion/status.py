"""The filter's `Status` as a message, as diagnostics and as a caption."""

import math
from collections.abc import Mapping, Sequence

from std_msgs.msg import Header

from gnss_ins_fusion import msg
from gnss_ins_fusion.analysis.doctor import Finding
from gnss_ins_fusion.estimates import AidStatus, Phase, SatelliteStatus, Status
from gnss_ins_fusion.formats.messages.frames import MapFrame
from gnss_ins_fusion.nodes.common.conversion import nearest_stamp
from gnss_ins_fusion.nodes.common.diagnostics import ERROR, OK, WARN, Health


def status_message(
    header: Header, status: Status, received: Mapping[str, int], map_frame: MapFrame | None, hpl: float
) -> msg.FusionStatus:
    message = msg.FusionStatus(
        header=header,
        phase=status.phase.value,
        mode=status.mode,
        waiting_for=status.waiting_for,
        still=bool(status.still),
        gnss_contradicted=bool(status.gnss_contradicted),
        hpl=float(hpl),
        satellites=[_satellite_message(satellite) for satellite in status.satellites],
        received=_counts(received),
        aids=[_aid_message(name, aid, status.set_aside.get(name)) for name, aid in status.aids.items()],
        calibration=[
            msg.Estimate(name=name, value=float(value), sigma=float(sigma))
            for name, (value, sigma) in status.calibration.items()
        ],
        faults=_counts(status.faults),
        silent=list(status.silent),
    )
    if map_frame is not None:
        message.has_datum = True
        message.datum_latitude, message.datum_longitude, message.datum_height = map_frame.datum_deg
    return message


def health(
    status: Status,
    received: Mapping[str, int],
    earlier_faults: Mapping[str, int],
    idle: bool,
    findings: Sequence[Finding],
    node_worries: Sequence[str] = (),
) -> Health:
    """`earlier_faults` were counted at the previous report. `idle` says that all input has stopped."""
    worries = [*_worries(status), *node_worries]
    if causes := [cause for cause, count in status.faults.items() if count > earlier_faults.get(cause, 0)]:
        worries.append(f"bad input: {', '.join(causes)}")
    values: dict[str, object] = {"phase": status.phase.value, "mode": status.mode, "still": status.still}
    values |= {f"received {topic}": count for topic, count in received.items()}
    for name, aid in status.aids.items():
        counts = ", ".join(f"{count} {verdict}" for verdict, count in aid.counts.items() if count)
        values[f"aid {name}"] = (counts or "no measurements") if aid.enabled else "off"
    values |= {name: f"{value:.4g} +- {sigma:.2g}" for name, (value, sigma) in status.calibration.items()}
    values |= {f"set aside {name}": reason for name, reason in status.set_aside.items()}
    values |= {f"fault {cause}": count for cause, count in status.faults.items()}
    values |= {f"doctor {finding.check}": finding for finding in findings}
    values |= {f"warning {number}": worry for number, worry in enumerate(node_worries, 1)}
    errors = ["all input has stopped"] * idle + [str(finding) for finding in findings if finding.fault]
    if errors:
        return Health(ERROR, "; ".join(errors), values)
    phase = [] if status.phase is Phase.WAITING and worries else [status.phase.value.replace("_", " ")]
    level = OK if status.phase is Phase.NAVIGATING and not worries else WARN
    return Health(level, "; ".join(phase + worries), values)


def caption(status: Status, hpl: float) -> str:
    """A few lines to float above the vehicle."""
    lines = [f"{status.phase.value.replace('_', ' ')} ({status.mode})" + (", still" if status.still else "")]
    if math.isfinite(hpl):
        lines.append(f"HPL {hpl:.2f} m")
    if status.satellites:
        used = sum(satellite.weight > 0 for satellite in status.satellites)
        lines.append(f"{used} of {len(status.satellites)} satellites")
    return "\n".join(lines + _worries(status))


def _worries(status: Status) -> list[str]:
    worries = [f"waiting for {status.waiting_for}"] if status.waiting_for else []
    if status.silent:
        worries.append(f"silent: {', '.join(status.silent)}")
    worries += [f"{name} is set aside: {reason}" for name, reason in status.set_aside.items()]
    if status.gnss_contradicted:
        worries.append("GNSS contradicts the other sensors")
    return worries


def _counts(counts: Mapping[str, int]) -> list[msg.Count]:
    return [msg.Count(name=name, count=int(count)) for name, count in counts.items()]


def _satellite_message(satellite: SatelliteStatus) -> msg.SatelliteStatus:
    numbers = ("azimuth", "elevation", "cn0", "innovation", "weight")
    return msg.SatelliteStatus(
        satellite=satellite.name, **{name: float(getattr(satellite, name)) for name in numbers}
    )


def _aid_message(name: str, aid: AidStatus, set_aside: str | None) -> msg.AidStatus:
    message = msg.AidStatus(name=name, enabled=bool(aid.enabled), counts=_counts(aid.counts))
    if (last := aid.last) is not None:
        message.stamp = nearest_stamp(last.time)
        message.verdict, message.reason, message.weight = last.verdict.value, last.reason, float(last.weight)
        message.innovation = [float(value) for value in last.innovation]
        message.sigma = [float(value) for value in last.sigma]
    if set_aside is not None:
        message.reason = f"set aside: {set_aside}"
    return message
