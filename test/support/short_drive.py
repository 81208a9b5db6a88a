"""A drive that is quick to simulate and to fuse, and the command line inside the test's process."""

import math

from click.testing import CliRunner

from gnss_ins_fusion.cli.main import main
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.folder import write_folder
from gnss_ins_fusion.simulation.manoeuvres import accelerate, brake, cruise, stand, tunnel, turn
from gnss_ins_fusion.simulation.scenario import ImuModel, Scenario

# 40 s, of which those from 25 to 33 are in a tunnel.
SHORT = (stand(4), accelerate(8, 7), turn(math.pi / 2, 9), cruise(5), *tunnel(cruise(8)), cruise(2), brake(5))


def short_drive(folder, seed=0, **changes):
    drive = simulate(Scenario(SHORT, **{"imu": ImuModel(rate=50), **changes}), seed)
    write_folder(drive, folder)
    return drive


def command(*arguments):
    """What a command that must succeed prints."""
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def refusal(*arguments):
    """The one message of a command that must fail."""
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code and result.output.count("Error: ") == 1, result.output
    return result.output.partition("Error: ")[2]


def contents(folder):
    return {path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")}
