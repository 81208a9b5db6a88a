"""One drive from its files to its results: what `run` does, and `batch` for each of its drives."""

import contextlib
import itertools
import math
import tempfile
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gnss_ins_fusion.analysis.journal import Journal
from gnss_ins_fusion.analysis.metrics import Errors, Metrics, errors
from gnss_ins_fusion.analysis.offline import Row, played, solutions_of, steady
from gnss_ins_fusion.analysis.thinning import rows_around, thinned_track
from gnss_ins_fusion.analysis.verdict import Watch
from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.estimates import Status
from gnss_ins_fusion.formats.atomic import atomic_write, staged
from gnss_ins_fusion.formats.drives.drive import Drive
from gnss_ins_fusion.formats.libraries import library
from gnss_ins_fusion.formats.opening import open_drive
from gnss_ins_fusion.formats.results.exports import WRITERS
from gnss_ins_fusion.formats.results.trajectory import Track, read_track_parts, write_trajectories
from gnss_ins_fusion.formats.saved import Saved, read_saved, write_saved
from gnss_ins_fusion.formats.stretches import Stretch, events_of
from gnss_ins_fusion.measurements import MapPose, PoseFix
from gnss_ins_fusion.navigation.calibration import Calibration
from gnss_ins_fusion.navigation.player import Player
from gnss_ins_fusion.navigation.screening import NO_DATUM
from gnss_ins_fusion.navigation.smoother import Scout, Smoother
from gnss_ins_fusion.settings import Settings

TRAJECTORY, REPORT, BAG = "trajectory.csv", "report.html", "trajectory.mcap"
MAX_SCORED_EPOCHS = 40_000


@dataclass(frozen=True)
class Job:
    drive: Path
    out: Path
    settings: Settings
    topics: Sequence[str] = ()
    exports: Sequence[str] = ()
    report: bool = True
    score: bool = True  # against the drive's truth, if it has one
    resumes: bool = False  # from the parked pose of ``saved.file``

    @property
    def saved_file(self) -> Path | None:
        saved = self.settings.saved
        return Path(saved.file).expanduser() if saved.file and (saved.calibration or saved.pose) else None

    @property
    def saved(self) -> Saved:
        return read_saved(self.saved_file) if self.saved_file else Saved()

    @property
    def calibration(self) -> Calibration:
        """What earlier drives have taught."""
        return self.saved.calibration if self.settings.saved.calibration else {}

    def prepared(self, drive: Drive) -> tuple[Settings, Iterator[Stretch]]:
        """As by `Drive.in_stretches`. They come in time order, so the filter need keep no history."""
        settings, stretches = drive.in_stretches(self.settings.with_values({"input.max_delay": 0.0}))
        saved = self.saved
        if saved.parked and self.resumes and settings.saved.pose:
            stretches = _resumed(saved.parked, stretches)
        if saved.datum and settings.saved.datum and not settings.frames.datum:
            stretches = _on_earth(saved.datum, stretches)
        return settings, stretches

    def save(self, outcome: "Outcome") -> None:
        """Keep what this one has taught. The datum, and values that it says nothing of, stay."""
        if path := self.saved_file:
            saved, wanted = self.saved, self.settings.saved
            calibration = saved.calibration | (outcome.status.calibration if wanted.calibration else {})
            write_saved(
                path, Saved(saved.datum, calibration, outcome.parked if wanted.pose else saved.parked)
            )


@dataclass(frozen=True)
class Outcome:
    files: list[str]
    rows: int
    status: Status
    metrics: Metrics | None
    parked: PoseFix | None
    doubts: list[str]  # why the result should not be trusted


def process(job: Job, progress: Callable[[float], None] = lambda _: None) -> Outcome:
    """Fuse the drive and write all results, or none. `progress` is told the share that is done."""
    drive, journal, watch = open_drive(job.drive, job.topics), Journal(), Watch()
    if "mcap" in job.exports and job.drive.resolve() in (job.out.resolve(), job.out.resolve() / BAG):
        raise InputError(f"{job.out}: is where the drive is; choose another folder for {BAG}")
    with staged(job.out) as stage, tempfile.TemporaryDirectory(dir=stage) as scratch:
        # Fixes and truth are the antenna's, so that is the point which is drawn and scored.
        paths = {job.settings.output.point: stage / TRAJECTORY}
        if job.report or job.score:
            paths.setdefault("antenna", Path(scratch, TRAJECTORY))
        rows, status, parked = _fuse(job, drive, journal, watch, paths, progress)
        doubts = [doubt.text for doubt in watch.doubts(status, drive) if doubt.is_grave]
        for kind in WRITERS.keys() & job.exports:
            with atomic_write(stage / f"trajectory.{kind}") as file:
                WRITERS[kind](file, read_track_parts(stage / TRAJECTORY))
        truth, found = _scored(job, drive, paths["antenna"]) if job.score else (None, None)
        if job.report:
            from gnss_ins_fusion.analysis.report import MAX_POINTS, write_report

            write_report(
                stage / REPORT,
                job.drive.resolve().name,
                thinned_track(read_track_parts(paths["antenna"]), MAX_POINTS),
                truth,
                errors=found,
                outages=journal.outages,
                journal=journal,
                doubts=doubts,
                note="Smoothed · " * job.settings.smoother.enabled + "Positions and errors are the antenna's",
            )
        names = sorted(path.name for path in stage.iterdir() if path.is_file())
    return Outcome(names, rows, status, found.metrics(journal.outages) if found else None, parked, doubts)


def _fuse(
    job: Job,
    drive: Drive,
    journal: Journal,
    watch: Watch,
    paths: dict[str, Path],
    progress: Callable[[float], None],
) -> tuple[int, Status, PoseFix | None]:
    """Write the trajectory of each point to its path, and the bag beside the first."""
    settings, stretches = job.prepared(drive)
    points = list(dict.fromkeys([*paths, *["base_link"] * ("mcap" in job.exports)]))
    if job.report or job.score:
        stretches = _noted(journal, stretches)

    def observe(time: float) -> float:
        progress(drive.fraction_read)
        return min(watch.look(navigator, time), journal.look(navigator, time) if job.report else math.inf)

    def forward() -> Iterator[Row]:
        for row in solutions_of(navigator, events_of(stretches), points):
            observe(row[0].time)
            yield row

    def recorded(rows: Iterable[Row], bag: Any) -> Iterator[Row]:
        for row in rows:
            odometry = None if settings.smoother.enabled else navigator.odometry()
            in_step = odometry and odometry.time == row[0].time  # not while the solution coasts
            bag.add(row[points.index("base_link")], odometry if in_step else None, row[0])
            yield row[: len(paths)]

    with contextlib.ExitStack() as stack:
        if settings.smoother.enabled:
            navigator: Player = (smoother := stack.enter_context(_smoother(job, settings)))
            deque(forward(), maxlen=0)
            solved = steady(row for row in smoother.smoothed() if len(row) == len(points))
        else:
            navigator, solved = Player(settings, job.calibration), forward()
        if "mcap" in job.exports:
            library("rosbags", "writing a bag")
            from gnss_ins_fusion.formats.bags.writing import track_bag

            path = paths[settings.output.point].with_name(BAG)
            solved = recorded(solved, stack.enter_context(track_bag(path, settings)))
        files = [stack.enter_context(atomic_write(path)) for path in paths.values()]
        if settings.smoother.enabled or "mcap" in job.exports:  # which need the filter at each row
            rows = write_trajectories(files, solved)
        else:
            rows = write_trajectories(files, played(navigator, stretches, points, observe))
        status = journal.final = navigator.status()
    if not rows:
        cause = "" if drive.has_gnss else f", and the drive has none of {drive.gnss_sources}"
        cause += "; its poses in map need frames.datum" * (f"pose: {NO_DATUM}" in status.faults)
        waiting_for = status.waiting_for or "a GNSS fix"
        raise InputError(f"{job.drive}: no position; the filter waited for {waiting_for}{cause}")
    return rows, status, navigator.parked()


def _noted(journal: Journal, stretches: Iterable[Stretch]) -> Iterator[Stretch]:
    for stretch in stretches:
        for event in (stretch.imu, *stretch.items):
            journal.note(event)
        yield stretch
    journal.close()


def _resumed(parked: PoseFix, stretches: Iterator[Stretch]) -> Iterator[Stretch]:
    """A drive that began before the parking, such as the same one again, is not the one that followed it."""
    for stretch in stretches:
        if len(stretch.imu.times) and (first := stretch.imu.times.item(0)) >= parked.time:
            before, stretch = stretch.split(math.nextafter(first, -math.inf))
            yield from (before, Stretch(times=[first], items=[parked]))
        yield stretch
        if len(stretch.imu.times):
            break
    yield from stretches


def _on_earth(datum: tuple[float, float, float], stretches: Iterable[Stretch]) -> Iterator[Stretch]:
    for stretch in stretches:
        items = [one.on_earth(datum) if isinstance(one, MapPose) else one for one in stretch.items]
        yield stretch._replace(items=items)


def _smoother(job: Job, settings: Settings) -> "contextlib.closing[Smoother]":
    """One that knows, from a short first pass, how the drive began."""
    scout = Scout(settings, job.calibration)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the second pass gives them
        _, stretches = job.prepared(open_drive(job.drive, job.topics))
        for _ in solutions_of(scout, events_of(stretches), [None]):
            if scout.has_seen_enough():
                break
    return contextlib.closing(Smoother(settings, job.calibration, scout.hindsight))


def _scored(job: Job, drive: Drive, trajectory: Path) -> tuple[Track | None, Errors | None]:
    """The truth is no input, so a fault in it costs only the scores."""
    try:
        parts = drive.truth_parts()
        if (first := next(parts, None)) is None:
            return None, None
        truth = thinned_track(itertools.chain([first], parts), MAX_SCORED_EPOCHS)
    except InputError as error:
        warnings.warn(f"{error}; the trajectory was not scored", stacklevel=2)
        return None, None
    found = errors(rows_around(read_track_parts(trajectory), truth.times), truth)
    if not len(found.times):
        warnings.warn(f"{job.drive}: its truth has no time in common with the trajectory", stacklevel=2)
        return None, None
    return truth, found
