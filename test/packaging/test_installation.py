"""pip's way from a git URL through a wheel to a command that runs outside the checkout."""

import configparser
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import xml.etree.ElementTree as ElementTree
import zipfile
from pathlib import Path

import pytest
from support.drive_events import short_drive

import gnss_ins_fusion
from gnss_ins_fusion.simulation.folder import write_folder

ROOT = Path(__file__).parents[2]
CLEAN = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "AMENT", "GIT"))}


def run(*words, cwd):
    result = subprocess.run(list(map(str, words)), cwd=cwd, env=CLEAN, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_the_ros_package_has_the_librarys_version():
    assert ElementTree.parse(ROOT / "package.xml").findtext("version") == gnss_ins_fusion.__version__


def test_rosdep_and_the_cars_requirements_cover_what_the_library_needs():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    extras = setup["options.extras_require"]
    needed = set(" ".join([setup["options"]["install_requires"], extras["can"], extras["spi"]]).split())
    by_pip = set(re.findall(r"(?m)^\w.*", (ROOT / "requirements/car.txt").read_text()))
    keys = {key.text for key in ElementTree.parse(ROOT / "package.xml").findall("exec_depend")}
    names = {re.sub(r"^py|>=.*", "", requirement) for requirement in needed - by_pip}
    assert by_pip <= needed and {f"python3-{name}" for name in names} <= keys


def test_a_wheel_from_a_git_url_is_whole_and_works_elsewhere(tmp_path, need):
    need(shutil.which("git") and (ROOT / ".git").exists(), "a git checkout")
    pytest.importorskip("setuptools")
    clone, environment = tmp_path / "clone", tmp_path / "environment"
    listed = run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).splitlines()
    files = [name for name in listed if (ROOT / name).is_file()]
    for name in files:
        (clone / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, clone / name)
    identity = ("-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false")
    for words in (["init"], ["add", "."], ["commit", "--no-verify", "-m", "Copy"]):
        run("git", *identity, *words, cwd=clone)
    pip, offline = (sys.executable, "-m", "pip"), ("--no-index", "--no-deps", "--disable-pip-version-check")
    run(
        *pip,
        "wheel",
        *offline,
        "--no-build-isolation",
        "--no-cache-dir",
        f"git+{clone.as_uri()}",
        cwd=tmp_path,
    )
    (wheel,) = tmp_path.glob("*.whl")
    assert {name for name in files if name.startswith("gnss_ins_fusion/")} <= set(
        zipfile.ZipFile(wheel).namelist()
    )

    # The new environment borrows this one's dependencies, to stay off the network.
    run(sys.executable, "-m", "venv", "--without-pip", environment, cwd=tmp_path)
    python = environment / "bin" / "python"
    run(*pip, "--python", python, "install", *offline, "--no-compile", wheel, cwd=tmp_path)
    (site,) = environment.glob("lib/*/site-packages")
    (site / "dependencies.pth").write_text("\n".join([sysconfig.get_path("purelib"), *_system_folders()]))
    assert run(python, "-c", "import gnss_ins_fusion as g; print(g.__file__)", cwd=tmp_path).startswith(
        str(site)
    )
    write_folder(short_drive(), tmp_path / "drive")
    run(environment / "bin" / "gnss-ins-fusion", "convert", "drive", "drive.mcap", cwd=tmp_path)
    assert (tmp_path / "drive.mcap").stat().st_size > 10_000


def _system_folders():
    return [folder for folder in sys.path if folder.endswith("dist-packages")]
