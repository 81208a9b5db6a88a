"""``gnss-ins-fusion experiment``"""

import warnings
from collections.abc import Callable, Sequence
from contextlib import closing
from importlib import import_module
from pathlib import Path
from typing import Any

import click

from gnss_ins_fusion.cli.options import drive_argument
from gnss_ins_fusion.cli.processing_options import out_folder, worker_options
from gnss_ins_fusion.cli.progress import progress_bar
from gnss_ins_fusion.errors import InputError


@click.group()
def experiment() -> None:
    """Repeat an experiment of the papers, with plots and a table."""


def _options(command: Any) -> Any:
    return out_folder("the tables and the plots")(worker_options(command))


def _trials(default: int) -> Callable[[Any], Any]:
    kind = click.IntRange(1, 10_000)
    return click.option("--trials", default=default, show_default=True, type=kind, help="Simulated drives.")


@experiment.command()
@_options
@_trials(100)
def visibility(trials: int, **options: Any) -> None:
    """GNSS, INS, LC and TC as satellites vanish."""
    _conduct("visibility", trials, **options)


@experiment.command()
@_options
@_trials(10)
def aiding(trials: int, **options: Any) -> None:
    """What speed and a barometer add in a town."""
    _conduct("aiding", trials, **options)


@experiment.command()
@drive_argument
@_options
def thesis(drive_path: Path, **options: Any) -> None:
    """Coupling, weights and each aid, on a recorded drive.

    DRIVE needs a truth, the receiver's fixes and raw observations.
    """
    _conduct("thesis", drive_path, **options)


@experiment.command()
@_options
@_trials(30)
def bridge(trials: int, **options: Any) -> None:
    """EKF against EPF under a bridge."""
    _conduct("bridge", trials, **options)


def _conduct(name: str, subject: Any, out: Path, jobs: int | None, scheduler: str | None) -> None:
    from gnss_ins_fusion.formats.atomic import staged
    from gnss_ins_fusion.runs.workers import Failure, Workers

    def run(function: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
        results = {}
        with (
            progress_bar("Trials") as advance,
            closing(Workers(jobs, scheduler).map(function, tasks)) as done,
        ):
            for index, result in done:
                results[index] = result
                advance(len(results) / len(tasks))
        if failures := [result.cause for result in results.values() if isinstance(result, Failure)]:
            message = f"{len(failures)} of {len(tasks)} trials failed: {failures[0]}"
            if len(failures) == len(tasks):
                raise InputError(message)
            warnings.warn(message, stacklevel=1)
        return [result for _, result in sorted(results.items()) if not isinstance(result, Failure)]

    with staged(out) as stage:  # first, so that a folder that cannot be written costs no trials
        result = import_module(f"gnss_ins_fusion.analysis.experiments.{name}").conduct(run, subject)
        result.write(stage, name)
    click.echo(f"{result}\n\nWrote {name}.md and {name}.png to {click.format_filename(out)}")
