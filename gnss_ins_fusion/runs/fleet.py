"""Many drives, each into its own folder, and one table of them all."""

import contextlib
import csv
import dataclasses
import hashlib
import json
import os
import shutil
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from gnss_ins_fusion import __version__
from gnss_ins_fusion.analysis.metrics import Metrics
from gnss_ins_fusion.estimates import Verdict
from gnss_ins_fusion.formats.atomic import atomic_write
from gnss_ins_fusion.runs.processing import Job, process
from gnss_ins_fusion.runs.summary import verdict
from gnss_ins_fusion.runs.workers import Failure, Workers

SUMMARY = "summary.csv"
_RECEIPT, _RECEIPT_VERSION = ".done.json", 1
_COLUMNS = ("drive", "result", "rows", "mode", "rejected", "bad_input", *vars(Metrics(0.0)), "message")

Row = dict[str, Any]


def process_all(
    drives: Sequence[Path], template: Job, workers: Workers, progress: Callable[[float], None]
) -> tuple[list[Row], int]:
    """Do what `template` says for each drive that is not done yet. Returns all rows and how many were."""
    paths = sorted({Path(os.path.abspath(drive)) for drive in drives})
    root, out = os.path.commonpath([path.parent for path in paths]), template.out.absolute()
    names = [path.relative_to(root) for path in paths]
    jobs = [
        dataclasses.replace(template, drive=path, out=out / name)
        for path, name in zip(paths, names, strict=True)
    ]
    results = [_earlier_row(job) for job in jobs]
    open_ones = [index for index, row in enumerate(results) if row is None]
    with contextlib.closing(workers.map(_process_one, [jobs[index] for index in open_ones])) as finished:
        for count, (number, row) in enumerate(finished, 1):
            results[open_ones[number]] = (
                {"result": "failed", "message": row.cause} if isinstance(row, Failure) else row
            )
            progress(count / len(open_ones))
    rows = [{"drive": str(name), **(row or {})} for name, row in zip(names, results, strict=True)]
    with atomic_write(out / SUMMARY) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerows([_COLUMNS, *([_cell(row.get(column)) for column in _COLUMNS] for row in rows)])
    return rows, len(jobs) - len(open_ones)


def _process_one(job: Job) -> Row:
    """The receipt goes first and comes last, so that it is there only beside whole results."""
    (job.out / _RECEIPT).unlink(missing_ok=True)
    for unfinished in job.out.glob(".part-*"):  # of a worker that was killed
        shutil.rmtree(unfinished, ignore_errors=True)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        fingerprint = _fingerprint(job)
        outcome = process(job)
    status, warned = outcome.status, [str(one.message) for one in caught if one.category is UserWarning]
    row = {
        "result": "ok",
        "rows": outcome.rows,
        "mode": status.mode,
        "rejected": sum(aid.counts.get(Verdict.REJECTED.value, 0) for aid in status.aids.values()),
        "bad_input": sum(status.faults.values()),
        **(outcome.metrics.figures() if outcome.metrics else {}),
        "message": "; ".join(filter(None, [verdict(outcome.doubts), *warned])),
    }
    with atomic_write(job.out / _RECEIPT) as file:
        json.dump(
            {"version": _RECEIPT_VERSION, "input": fingerprint, "files": outcome.files, "row": row}, file
        )
    return row


def _earlier_row(job: Job) -> Row | None:
    """That of an earlier run on the same input and settings, if its files are still there."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        receipt = json.loads((job.out / _RECEIPT).read_bytes())
        is_current = (receipt["version"], receipt["input"]) == (_RECEIPT_VERSION, _fingerprint(job))
        if is_current and all((job.out / name).is_file() for name in receipt["files"]):
            return dict(receipt["row"])
    return None


def _fingerprint(job: Job) -> str:
    paths = sorted(job.drive.iterdir()) if job.drive.is_dir() else [job.drive]
    if job.out == job.drive:  # the results lie among the input
        paths = [path for path in paths if not path.name.startswith((".", "trajectory.", "report."))]
    files = [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in paths if path.is_file()]
    asked = (
        __version__,
        job.settings.as_dict(),
        list(job.topics),
        sorted(job.exports),
        job.report,
        job.calibration,
    )
    return hashlib.sha256(ascii((files, asked)).encode()).hexdigest()


def _cell(value: Any) -> Any:
    """A spreadsheet must not take a name for a formula."""
    if isinstance(value, str):
        return (
            "'" * value.startswith(("=", "+", "-", "@", "\t", "\r")) + value.encode(errors="replace").decode()
        )
    return round(value, 4) if isinstance(value, float) else value
