import os
import shutil
import subprocess
import sys

import pytest
from support.short_drive import short_drive

from gnss_ins_fusion.simulation.scenario import HeadingModel, MagnetometerModel, RawModel

kernels = pytest.importorskip("gnss_ins_fusion._jit.cache")
SMALL = "navigation.timeline.sample_clock.recover"


def python(*words, cwd=None, **environment):
    inherited = {
        name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR" or not environment
    }
    done = subprocess.run(
        [sys.executable, *map(str, words)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=inherited | {name: str(value) for name, value in environment.items()},
    )
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def test_the_warm_up_reaches_every_kernel_with_the_types_that_real_work_has(tmp_path):
    short_drive(
        tmp_path / "drive",
        raw=RawModel(base_offset_n=(300, 0, 0)),
        heading=HeadingModel(),
        magnetometer=MagnetometerModel(),
    )
    script = """if True:
        from gnss_ins_fusion._jit import cache
        from gnss_ins_fusion.cli.main import main
        from gnss_ins_fusion.navigation.compiling import import_kernels, warm_up
        import_kernels(), warm_up()
        cache._explain_the_wait = lambda: print("compiling")
        known = {name: len(kernel.signatures) for name, kernel in cache.kernels.items()}
        for options in ("mode=lc", "mode=tc", "mode=tc --set smoother.enabled=true", "estimator=epf"):
            main(f"run drive --out out --no-report --set {options}".split(), standalone_mode=False)
        main("spp drive/rover.obs drive/brdc.nav --out out.pos".split(), standalone_mode=False)
        late = [name for name, count in known.items() if not 0 < count == len(cache.kernels[name].signatures)]
        print("compiled late:", late)"""
    said = python("-c", script, cwd=tmp_path)
    assert "compiled late: []" in said and "compiling" not in said


def test_compile_fills_the_installation_for_every_user_and_removes_what_is_old(tmp_path):
    warm_up = "-c", "from gnss_ins_fusion.navigation.warm_up import warm_up; warm_up()"
    python(*warm_up)
    package, cache = tmp_path / "gnss_ins_fusion", tmp_path / "first/gnss_ins_fusion/kernels"
    shutil.copytree(kernels._PACKAGE, package, ignore=shutil.ignore_patterns("kernels"))
    for folder in filter(os.path.isdir, kernels.folders()):  # as if this user had already run the filter
        shutil.copytree(folder, cache, dirs_exist_ok=True)
    for path in cache.glob(f"{SMALL}-*"):
        path.write_bytes(path.read_bytes()[:-9])  # as after a cut of the power
    (cache / "0123456789abcdef" / "aids_1").mkdir(parents=True)
    (cache.parent / "ephemerides.json").write_text("kept")

    said = python("-m", "gnss_ins_fusion.cli", "compile", cwd=tmp_path, XDG_CACHE_HOME=tmp_path / "first")
    assert f"for all users of this installation: {package}" in said and "Removed" in said
    assert (os.listdir(cache), (cache.parent / "ephemerides.json").read_text()) == ([], "kept")
    assert python(*warm_up, cwd=tmp_path, XDG_CACHE_HOME=tmp_path / "second") == ""
    assert not (tmp_path / "second").exists()

    with (package / "navigation/timeline/sample_clock.py").open("a") as file:
        file.write("# another version\n")
    assert "Compiling the filter" in python(*warm_up, cwd=tmp_path, XDG_CACHE_HOME=tmp_path / "second")
    fresh = [name.partition("-")[0] for name in os.listdir(tmp_path / "second/gnss_ins_fusion/kernels")]
    assert SMALL in fresh and len(fresh) < 5
