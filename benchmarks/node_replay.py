"""Replay a drive through the real fusion_node, and compare its track with that of ``run``.

source scripts/environment.sh
python3 benchmarks/node_replay.py DRIVE --mode tc
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click

from gnss_ins_fusion.analysis.metrics import compare
from gnss_ins_fusion.formats.results.trajectory import read_track
from gnss_ins_fusion.nodes.demos.recording import record_replay

LIMIT = 0.1  # m RMS


@click.command()
@click.argument("drive", type=click.Path(exists=True))
@click.option("--mode", default="lc", type=click.Choice(["lc", "tc"]))
@click.option("--config", default="", help="Settings for both, as YAML.")
def main(drive: str, mode: str, config: str) -> None:
    """Exits with 1 if the tracks are more than 0.1 m RMS apart."""
    with tempfile.TemporaryDirectory() as out:
        options = ["--out", out, "--no-report", "--set", f"mode={mode}", *["--config", config] * bool(config)]
        subprocess.run([sys.executable, "-m", "gnss_ins_fusion.cli", "run", drive, *options], check=True)
        offline = read_track(Path(out, "trajectory.csv"))
    began = time.monotonic()
    track = record_replay({"drive": drive, "mode": mode, "config": config, "rate": "0"})
    took, difference = time.monotonic() - began, compare(track, offline)
    click.echo(f"Replayed {track.times[-1] - track.times[0]:.0f} s in {took:.0f} s, in mode {mode}")
    click.echo(f"The node covers {difference.availability:.2%} of the offline rows. It is off by")
    click.echo(
        f"{difference.rms:.4f} m RMS, {difference.p95:.4f} m at 95% and {difference.max:.3f} m at most"
    )
    sys.exit(not (difference.availability > 0.99 and difference.rms <= LIMIT))


if __name__ == "__main__":
    main()
