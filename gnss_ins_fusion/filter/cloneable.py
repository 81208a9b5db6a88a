"""Cheap copies of the filter's parts, for checkpoints and for rival headings."""

from typing import Any, ClassVar, TypeVar, get_origin

import numpy as np

Same = TypeVar("Same", bound="Cloneable")

_COPIED: set[type] = {np.ndarray, list, dict}  # and each `Cloneable` class


class _Slotted(type):
    """Gives each attribute that a class declares a slot, which compiled code reads at no cost."""

    def __new__(cls, name: str, bases: tuple[type, ...], members: dict[str, Any]) -> type:
        hints = members.get("__annotations__", {})
        own = tuple(
            key for key, hint in hints.items() if get_origin(hint) is not ClassVar and key not in members
        )
        inherited = (key for base in bases for key in getattr(base, "_slots", ()))
        slots = {"__slots__": own if bases else ("__dict__",), "_slots": (*inherited, *own)}
        _COPIED.add(made := super().__new__(cls, name, bases, members | slots))
        return made


class Cloneable(metaclass=_Slotted):
    """`copy` duplicates the attributes that are arrays, lists, dicts or `Cloneable`, and shares the others.

    So what a list or dict holds must never be changed in place.
    """

    _slots: ClassVar[tuple[str, ...]]

    def copy(self: Same) -> Same:
        twin = object.__new__(type(self))
        for name in self._slots:
            value = getattr(self, name)
            setattr(twin, name, value.copy() if type(value) in _COPIED else value)
        twin.__dict__ = others = self.__dict__.copy()
        for name, value in others.items():
            if type(value) in _COPIED:
                others[name] = value.copy()
        return twin
