"""The filter's `Status` as a message, as diagnostics and as a caption."""

import math
from collections.abc import Mapping, Sequence

from gnss_ins_fusion.analysis.doctor import Finding
from gnss_ins_fusion.estimates import AidStatus, Phase, Status
from gnss_ins_fusion.formats.messages.frames import MapFrame
from gnss_ins_fusion.formats.messages.packing import Packer
from gnss_ins_fusion.formats.messages.stamps import Stamp, nearest_stamp
from gnss_ins_fusion.nodes.common.diagnostics import ERROR, OK, WARN, Health


def status_message(
    stamp: Stamp,
    frame: str,
    status: Status,
    received: Mapping[str, int],
    map_frame: MapFrame | None,
    hpl: float,
) -> bytes:
    """A FusionStatus, packed in the order of its fields."""
    message = Packer()
    message.header(stamp, frame)
    for text in (status.phase.value, status.mode, status.waiting_for):
        message.text(text)
    message.flag(status.still)
    message.flag(status.gnss_contradicted)
    message.numbers(hpl)
    message.flag(map_frame is not None)
    message.numbers(*(map_frame.datum_deg if map_frame else (0.0, 0.0, 0.0)))
    message.counts(received)
    message.length(len(status.aids))
    for name, aid in status.aids.items():
        _pack_aid(message, name, aid, status.set_aside.get(name))
    message.length(len(status.satellites))
    for one in status.satellites:
        message.text(one.name)
        message.numbers(one.azimuth, one.elevation, one.cn0, one.innovation, one.weight)
    message.length(len(status.calibration))
    for name, (value, sigma) in status.calibration.items():
        message.text(name)
        message.numbers(value, sigma)
    message.counts(status.faults)
    message.length(len(status.silent))
    for sensor in status.silent:
        message.text(sensor)
    return message.finished()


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


def _pack_aid(message: Packer, name: str, aid: AidStatus, set_aside: str | None) -> None:
    message.text(name)
    message.flag(aid.enabled)
    message.counts(aid.counts)
    last = aid.last
    message.stamp(nearest_stamp(last.time) if last else Stamp(0, 0))
    message.text(last.verdict.value if last else "")
    reason = last.reason if last else ""
    message.text(reason if set_aside is None else f"set aside: {set_aside}")
    for values in (last.innovation, last.sigma) if last else ((), ()):
        message.length(len(values))
        message.numbers(*values)
    message.numbers(last.weight if last else 0.0)
