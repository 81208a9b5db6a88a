"""CPU time and peak memory of whole `gnss-ins-fusion` processes, beside KF-GINS and RTKLIB's rnx2rtkp."""

import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import click
import peers

from gnss_ins_fusion.formats.opening import open_drive
from gnss_ins_fusion.formats.tables.pos import read_pos, write_pos
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.folder import write_folder
from gnss_ins_fusion.simulation.manoeuvres import TOWN
from gnss_ins_fusion.simulation.scenario import ImuModel, Scenario

OURS = [sys.executable, "-m", "gnss_ins_fusion.cli"]
# Started from a small process, a command does not inherit this one's peak memory.
_METER = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True, capture_output=True); "
_METER += "u = r.getrusage(r.RUSAGE_CHILDREN); print(u.ru_utime + u.ru_stime, u.ru_maxrss / 1024)"
OUTAGES = 300, 60, 150  # s: the first's start, their length and their period, as in accuracy.py


def measure(commands: dict[str, list], repeats: int = 7) -> None:
    """Print the least time of each. They take turns, so that they meet the same load."""
    rounds = [[_used(command) for command in commands.values()] for _ in range(repeats)]
    least = [min(results) for results in zip(*rounds, strict=True)]
    for name, (seconds, megabytes) in zip(commands, least, strict=True):
        print(f"{name:44}{seconds:8.2f} s{megabytes:7.0f} MB", flush=True)
    if len(least) > 1:
        print(f"  ours takes {least[0][0] / least[1][0]:.1f} times as long")


def _used(command: list) -> tuple[float, ...]:
    return tuple(map(float, subprocess.check_output([sys.executable, "-S", "-c", _METER, *command]).split()))


def run(drive: Path, *settings: str) -> list:
    return [*OURS, "run", drive, "--out", drive / "out", "--no-report", *(f"--set={s}" for s in settings)]


def linked(source: Path, folder: Path, names: str) -> Path:
    folder.mkdir()
    for name in names.split():
        os.symlink(source.resolve() / name, folder / name)
    return folder


def with_outages(source: Path, folder: Path) -> Path:
    linked(source, folder, "imu.csv speed.csv baro.csv")
    times = [time for event in open_drive(folder).events() for time in getattr(event, "times", ())]
    first, length, period = OUTAGES

    def is_kept(time: float) -> bool:
        phase = (time - times[0] - first) % period
        return time < times[0] + first or phase >= length or time - phase + length >= times[-1]

    with (folder / "gnss.pos").open("w") as file:
        write_pos(file, (fix for fix in read_pos(source / "gnss.pos") if is_kept(fix.time)))
    return folder


def measure_tokyo(tokyo: Path, kf_gins: Path | None, scratch: Path) -> None:
    commands = {"tokyo-outage": run(cut := with_outages(tokyo, scratch / "outage"))}
    if kf_gins:
        config = peers.kf_gins_config(list(open_drive(cut).events()), scratch / "kf-gins")
        commands["KF-GINS"] = [kf_gins.resolve(), config]
    measure(commands)
    raw = linked(tokyo, scratch / "tc", "imu.csv speed.csv baro.csv rover.obs brdc.nav")
    commands = {"tokyo-tc": run(raw, "mode=tc")}
    if shutil.which("rnx2rtkp"):
        files = raw / "spp.pos", raw / "rover.obs", raw / "brdc.nav"
        commands["rnx2rtkp -p 0"] = ["rnx2rtkp", "-p", "0", "-o", *files]
    measure(commands)
    measure({"tokyo-outage, estimator=epf": run(cut, "estimator=epf")}, 1)


@click.command(help=__doc__)
@click.option("--tokyo", type=click.Path(exists=True, path_type=Path), help="The folder of the Tokyo drive.")
@click.option(
    "--kf-gins",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A KF-GINS binary, to run on the Tokyo drive too.",
)
@click.option("--smoother", is_flag=True, help="Smooth two simulated hours at 200 Hz too; takes minutes.")
def main(tokyo: Path | None, kf_gins: Path | None, smoother: bool) -> None:
    if kf_gins and not tokyo:
        raise click.UsageError("--kf-gins needs --tokyo")
    measure({"--help": [*OURS, "--help"]})
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        if tokyo:
            measure_tokyo(tokyo, kf_gins, scratch)
        for rounds in (1, 10, *[24] * smoother):
            scenario = replace(Scenario(TOWN * rounds), imu=ImuModel(rate=200.0))
            write_folder(drive := simulate(scenario), scratch / str(rounds))
            title = f"{drive.duration / 60:.0f} simulated minutes at 200 Hz" + ", smoothed" * (rounds > 10)
            measure({title: run(scratch / str(rounds), f"smoother.enabled={rounds > 10}")}, 1)


if __name__ == "__main__":
    main()
