"""The command and its subcommands. Each imports what it needs only when it runs, so that help is quick."""

import atexit
import gc
import os
import signal
import threading
import warnings
from typing import Any

import click

from gnss_ins_fusion import __version__
from gnss_ins_fusion.cli.batch import batch
from gnss_ins_fusion.cli.calibrate import calibrate
from gnss_ins_fusion.cli.compile import compile_filter
from gnss_ins_fusion.cli.convert import convert
from gnss_ins_fusion.cli.doctor import doctor
from gnss_ins_fusion.cli.evaluate import evaluate
from gnss_ins_fusion.cli.experiment import experiment
from gnss_ins_fusion.cli.export import export
from gnss_ins_fusion.cli.probe import probe
from gnss_ins_fusion.cli.run import run
from gnss_ins_fusion.cli.simulate import simulate
from gnss_ins_fusion.cli.spp import spp
from gnss_ins_fusion.errors import InputError


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        """Show bad input and warnings as one line each, and clean up when told to terminate."""
        if threading.current_thread() is threading.main_thread():
            previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
            ctx.call_on_close(lambda: signal.signal(signal.SIGTERM, previous))
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            try:
                return super().invoke(ctx)
            except InputError as error:
                raise click.ClickException(str(error)) from error


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {message}", err=True)


@click.group("gnss-ins-fusion", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def main() -> None:
    """Locate a road vehicle from GNSS, an IMU, its speed and a barometer."""
    # Walking all that numba has loaded, again and again and at the exit, would take a fifth of a run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and idle threads spin


for _command in (
    run,
    doctor,
    spp,
    convert,
    simulate,
    evaluate,
    export,
    calibrate,
    experiment,
    batch,
    probe,
    compile_filter,
):
    main.add_command(_command)
