"""The doctor on a recorded drive: the checks, a trial of their mends, and then the filter on all of it."""

import warnings
from collections.abc import Callable
from dataclasses import replace

from gnss_ins_fusion.analysis.doctor.doctor import Doctor
from gnss_ins_fusion.analysis.doctor.findings import Finding, Findings
from gnss_ins_fusion.analysis.doctor.trial import Trial, mends
from gnss_ins_fusion.analysis.offline import solutions
from gnss_ins_fusion.analysis.verdict import Watch
from gnss_ins_fusion.formats.drives.drive import Drive
from gnss_ins_fusion.formats.events import ImuBlock
from gnss_ins_fusion.navigation.player import Player
from gnss_ins_fusion.settings import Settings

DRIVE_MEMORY = 7200.0  # s
_CHECKS_SHARE = 0.3  # of the work

Progress = Callable[[float], None]


def examine(drive: Drive, settings: Settings, progress: Progress = lambda _: None) -> list[Finding]:
    """The findings for a whole recorded drive. `progress` hears the share that is done."""
    findings, doctor = check(drive, settings, lambda share: progress(_CHECKS_SHARE * share))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the first reading gave them
        findings = Trial(drive, settings, doctor.fixes()).judged(findings)
        mended = settings.with_values(mends(findings))
        rest = _fuse(drive, mended, lambda share: progress(_CHECKS_SHARE + (1 - _CHECKS_SHARE) * share))
    return findings + rest


def check(
    drive: Drive, settings: Settings, progress: Progress = lambda _: None
) -> tuple[list[Finding], Doctor]:
    """What shows without the filter."""
    prepared, events = drive.prepared(replace(settings, mode="tc"))  # which reads every file
    doctor = Doctor(prepared, DRIVE_MEMORY)
    for event in events:
        if isinstance(event, ImuBlock):
            doctor.add_imu_block(*event)
            progress(drive.fraction_read)
        else:
            doctor.add(event)
    stated = settings.with_values({"imu.rotation_deg": prepared.imu.rotation_deg})
    return doctor.findings(final=True, stated=stated), doctor


def _fuse(drive: Drive, settings: Settings, progress: Progress) -> list[Finding]:
    """What `run` would complain of."""
    found, watch, rows = Findings(settings), Watch(), 0
    settings, events = drive.prepared(settings)
    navigator = Player(settings)
    for rows, solution in enumerate(solutions(navigator, events), 1):  # noqa: B007
        watch.look(navigator, solution.time)
        progress(drive.fraction_read)
    status = navigator.status()
    if not rows and (drive.has_gnss or not settings.saved.file):  # else `run` may start from what is saved
        found.fault(
            "filter", f"The filter gives no position; it waits for {status.waiting_for or 'a GNSS fix'}."
        )
    if drive.velocity_remark and not drive.velocity_set_aside:
        found.flaw("velocity", drive.velocity_remark[0].upper() + drive.velocity_remark[1:] + ".")
    for subject, text, is_grave in watch.doubts(status, drive):
        if not is_grave:
            found.flaw(subject, text, "The filter bridges that with the other sensors.")
        elif subject == "filter":
            found.fault(subject, text)
        else:
            found.fault(subject, text, advice="No setting mends that; look at the sensor and its driver.")
    return found
