"""The way from Python into compiled code."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from numba.core import types
from numba.core.registry import CPUDispatcher

from gnss_ins_fusion._jit import objects  # noqa: F401
from gnss_ins_fusion._jit.linking import Compiler, template
from gnss_ins_fusion._jit.marks import jitable
from gnss_ins_fusion._jit.values import Object, hints_of, holding, type_of

_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class Kernel(CPUDispatcher):
    """To Python a compiled function, and to other kernels a helper."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = jitable(function)
        self._names = function.__code__.co_varnames[: function.__code__.co_argcount]
        name, scope = function.__name__, {"__name__": function.__module__, "helper": function}
        callee, passed = (f"self.{name}", self._names[1:]) if self._is_method else ("helper", self._names)
        exec(f"def {name}({', '.join(self._names)}): return {callee}({', '.join(passed)})", scope)
        super().__init__(scope[name], targetoptions=dict(_OPTIONS), pipeline_class=Compiler)

    @property
    def _numba_type_(self) -> Any:
        return types.Function(template(self.function))

    @property
    def _is_method(self) -> bool:
        return self._names[0] == "self"

    @property
    def takes_objects(self) -> bool:
        """Its first parameter tells."""
        hint = self.function.__annotations__.get(self._names[0])
        return self._is_method or (
            inspect.isclass(hint) and hint is not Any and isinstance(type_of(hint), Object)
        )

    def declared_types(self) -> tuple[Any, ...]:
        """Of a kernel that takes objects. The others are compiled for the types that they are called with."""
        owner = self.function.__globals__.get(self.function.__qualname__.partition(".")[0])
        return tuple(
            Object(owner) if name == "self" else type_of(hints_of(self.function)[name])
            for name in self._names
        )

    def for_python(self) -> Callable[..., Any]:
        if not self.takes_objects:
            return self
        compiled = functools.cache(lambda: self.compile(self.declared_types()))
        return functools.wraps(self.function)(lambda *arguments: holding(compiled(), arguments))
