"""Functions that both the interpreter and compiled code can call."""

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

helpers: set[Callable[..., Any]] = set()


def jitable(function: Function) -> Function:
    """Leave `function` plain Python, and compile it into the kernels that call it."""
    helpers.add(function)
    return function


def floats(array: Any) -> list[float]:
    """The values of a vector, in the form that a kernel can store in an object at least cost."""
    return array.tolist()
