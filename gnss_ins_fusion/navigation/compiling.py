"""Compile every kernel ahead of the first start, on all cores.

A kernel is compiled for the types of its arguments. `warm_up` is first run as plain Python, which takes
a moment and tells those types, so that the kernels can then be compiled side by side.
"""

import compileall
import contextlib
import multiprocessing
import os
import pkgutil
import shutil
import signal
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from importlib import import_module
from itertools import chain
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

import gnss_ins_fusion
from gnss_ins_fusion import _jit
from gnss_ins_fusion._jit import marks
from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.navigation.warm_up import warm_up

_LAYERS = ("gnss", "filter", "aids", "navigation")  # those that hold kernels


class Compiled(NamedTuple):
    folder: Path
    is_shared: bool  # with all users of this installation
    kernels: int
    new: int
    removed: int  # files and folders of other versions


def compile_kernels(jobs: int) -> Compiled:
    """Into the installation if that can be written, and else into the user's cache. Raises `InputError`."""
    try:
        from gnss_ins_fusion._jit import cache
    except ImportError as error:
        raise InputError(f"numba cannot be used ({error}); install it with: pip install numba") from None
    places = cache.folders()
    if (folder := next(filter(_can_write, places), None)) is None:
        raise InputError(f"{places[-1]} cannot be written: set NUMBA_CACHE_DIR to a folder that can")
    cache.compile_into(folder)
    import_kernels()
    _jit.start()
    current = {cache.version_of(kernel.function) for kernel in cache.kernels.values()}
    removed = sum(_remove_all_but(current, place) for place in places)
    if is_shared := folder != places[-1]:
        _move_all(places[-1], folder)
    known = set(folder.iterdir())
    # Those that take objects are the largest, above all the one imported last, and declare their types.
    calls = [
        (name, kernel.declared_types()) for name, kernel in cache.kernels.items() if kernel.takes_objects
    ]
    try:
        with ProcessPoolExecutor(jobs, multiprocessing.get_context("fork"), _end_on_signals) as pool:
            largest = pool.map(_compile, reversed(calls))
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _end_on_signals) as rehearsal:
                others = pool.map(_compile, rehearsal.submit(_rehearse).result())
            if is_shared:  # users who cannot write there would translate the Python code at each start
                compileall.compile_dir(Path(gnss_ins_fusion.__file__).parent, quiet=2)
            list(chain(largest, others))
    except BrokenProcessPool:
        raise InputError(
            "a process that compiled was killed, maybe for want of memory: try --jobs 1"
        ) from None
    warm_up()  # for a call whose types differ from those in plain Python
    return Compiled(folder, is_shared, len(current), len(set(folder.iterdir()) - known), removed)


def import_kernels() -> None:
    for layer in _LAYERS:
        package = import_module(f"{gnss_ins_fusion.__name__}.{layer}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            import_module(module.name)


def _rehearse() -> list[tuple[str, tuple[Any, ...]]]:
    """The other kernels that Python calls, with the types of their arguments; the largest come first."""
    from numba import typeof

    from gnss_ins_fusion._jit.cache import name_of
    from gnss_ins_fusion._jit.entries import Kernel

    sizes: dict[tuple[str, tuple[Any, ...]], int] = {}
    kernels: set[CodeType] = set()

    def is_compiled(frame: Any) -> bool:
        """Whether this code would run within a kernel."""
        while frame.f_code not in kernels and (frame.f_code in helpers or frame.f_code.co_name == "stand_in"):
            frame = frame.f_back
        return frame.f_code in kernels

    def watched(function: Callable[..., Any]) -> Callable[..., Any]:
        kernel, name = Kernel(function), name_of(function)
        kernels.add(function.__code__)

        def call(*arguments: Any) -> Any:
            if not (kernel.takes_objects or is_compiled(sys._getframe(1))):
                sizes[name, tuple(map(typeof, arguments))] = len(function.__code__.co_code)
            return function(*arguments)

        return call

    _jit.start(watched)
    helpers = {helper.__code__ for helper in marks.helpers}
    warm_up()
    return sorted(sizes, key=sizes.__getitem__, reverse=True)


def _end_on_signals() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)


def _compile(call: tuple[str, tuple[Any, ...]]) -> None:
    from gnss_ins_fusion._jit.cache import kernels

    name, types = call
    kernels[name].compile(types)


def _can_write(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _remove_all_but(versions: set[str], folder: Path) -> int:
    stale = [path for path in folder.glob("*") if path.name.rpartition("-")[0] not in versions]
    for path in stale:
        with contextlib.suppress(OSError):  # as in an installation that is not ours
            shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
    return sum(not os.path.lexists(path) for path in stale)


def _move_all(source: Path, target: Path) -> None:
    """What earlier starts have compiled need not be compiled again."""
    for path in source.glob("*"):
        with contextlib.suppress(OSError):
            shutil.copyfile(path, target / path.name)
            path.unlink()
