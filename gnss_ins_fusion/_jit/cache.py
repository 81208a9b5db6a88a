"""Compiled kernels, and the files that keep them from one start to the next.

numba's own cache does not serve: it misses changes in the modules that a kernel imports, cannot be read
where it cannot be written, and loads all of the compiler to use what is compiled already.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize, sigutils
from numba.core.runtime import rtsys

from gnss_ins_fusion._jit.entries import Kernel
from gnss_ins_fusion.folders import cache_folder

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"from gnss_ins_fusion\.([\w.]+) import (.*)")
_NOTICE = (
    "Compiling the filter, which takes a minute or more. 'gnss-ins-fusion compile' does that ahead of time."
)

kernels: dict[str, Kernel] = {}  # all that have been imported, by name
_compiling_into: list[Path] = []


def folders() -> list[Path]:
    """Where kernels are looked for: the installation's, which `compile` fills, and then the user's."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "gnss_ins_fusion")]
    return [_PACKAGE / "__pycache__" / "kernels", cache_folder() / "kernels"]


def compile_into(folder: Path) -> None:
    """One of `folders`, in place of the last. The wait is then no surprise, and is not explained."""
    _compiling_into[:] = folders()[: folders().index(folder) + 1]


def compiled(function: Callable[..., Any]) -> Any:
    if numba.config.DISABLE_JIT:
        return function
    dispatcher = Kernel(function)
    dispatcher._cache = _Cache(function)
    kernels[name_of(function)] = dispatcher
    return dispatcher.for_python()


def version_of(function: Callable[..., Any]) -> str:
    """What the names of a kernel's files begin with, until its source, numba or Python changes."""
    source = _fingerprint(function.__code__.co_filename)
    return f"{name_of(function)}-{_digest(source, numba.__version__, sys.implementation.cache_tag)}"


class _Cache(caching.NullCache):
    """One file for each kernel, list of argument types, and processor. A damaged file counts as none."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        for path in self._paths(signature, context):
            with contextlib.suppress(OSError):
                content = path.read_bytes()
                if hashlib.sha256(content[32:]).digest() == content[:32]:
                    rtsys.initialize(context)
                    return compiler.CompileResult._rebuild(context, *pickle.loads(content[32:]))
        if not _compiling_into:
            _explain_the_wait()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses, which hold only in this process
            return
        path = self._paths(signature, result.target_context)[-1]
        draft, content = path.with_name(f"{path.name}.{os.getpid()}"), serialize.dumps(_essence(result))
        with contextlib.suppress(OSError):  # there may be no place to write
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(path)

    def _paths(self, signature: Any, context: Any) -> list[Path]:
        types, _ = sigutils.normalize_signature(signature)
        name = f"{version_of(self._function)}-{_digest(*types, context.codegen().magic_tuple())}"
        return [folder / name for folder in _compiling_into or folders()]


def _essence(result: Any) -> tuple[Any, ...]:
    """Without the environments of inner functions that hold nothing.

    To load one imports its module, and those of numba's own functions import SciPy: 0.5 s and 30 MB.
    """
    *parts, environments = result._replace(type_annotation="")._reduce()
    return *parts, tuple(environment for environment in environments if environment.consts)


@functools.cache
def _explain_the_wait() -> None:
    logging.getLogger(_PACKAGE.name).warning(_NOTICE)


def name_of(function: Callable[..., Any]) -> str:
    return f"{function.__module__.removeprefix(f'{_PACKAGE.name}.')}.{function.__qualname__}"


def _digest(*parts: object) -> str:
    return hashlib.sha256("\n".join(map(str, parts)).encode()).hexdigest()[:16]


@functools.cache
def _fingerprint(path: str) -> str:
    """Hash of a source file and of every module of this package that it imports, directly or not."""
    found = [path]
    for one in found:
        found += [other for other in _read(one)[1] if other not in found]
    return _digest(*(_read(one)[0] for one in found))


@functools.cache
def _read(path: str) -> tuple[str, list[str]]:
    """The hash of a source file, and the files that it imports."""
    if not os.path.isfile(path):
        return "", []
    source, imported = Path(path).read_bytes(), list[str]()
    for module, names in _IMPORT.findall(source.decode()):
        place = os.path.join(_PACKAGE, *module.split("."))
        if os.path.isdir(place):
            imported += [f"{place}/{name}.py" for name in ("__init__", *re.findall(r"\w+", names))]
        else:
            imported.append(f"{place}.py")
    return hashlib.sha256(source).hexdigest(), imported
