"""Kernels stand in for themselves until the first is called, and numba is imported."""

import functools
import sys
import warnings
from collections.abc import Callable
from types import FunctionType
from typing import Any, cast

from gnss_ins_fusion._jit.marks import Function

_stand_ins: dict[Callable[..., Any], Callable[..., Any]] = {}  # each with its plain function, then its kernel
_compile: Callable[..., Any] | None = None


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, or load it from the cache."""
    if _compile is not None:
        return cast(Function, _compile(function))

    @functools.wraps(function)
    def stand_in(*arguments: Any, **named: Any) -> Any:
        if _compile is None:
            start()
        return _stand_ins[stand_in](*arguments, **named)

    _stand_ins[stand_in] = function
    return cast(Function, stand_in)


def start(compiler: Callable[..., Any] | None = None) -> None:
    """Make the kernels, and put them wherever the package's modules hold their stand-ins."""
    global _compile
    if _compile is not None:
        return
    compiler = compiler or _numba()
    _stand_ins.update({stand_in: compiler(function) for stand_in, function in _stand_ins.items()})
    _compile = compiler
    for name, module in list(sys.modules.items()):
        if name.startswith("gnss_ins_fusion."):
            for key, value in vars(module).items():
                if isinstance(value, FunctionType) and value in _stand_ins:
                    setattr(module, key, _stand_ins[value])


def _numba() -> Callable[..., Any]:
    try:
        from gnss_ins_fusion._jit.cache import compiled
    except ImportError as error:
        warnings.warn(f"numba cannot be used ({error}): the filter runs many times slower", RuntimeWarning, 4)
        return lambda function: function
    return compiled
