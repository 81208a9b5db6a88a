"""How compiled code holds a Python value: by its annotation, as a number, an array or a mere reference."""

import enum
import functools
import hashlib
import pickle
import threading
import typing
from collections.abc import Callable
from types import NoneType, UnionType
from typing import Any

import numpy as np
from numba.core import cgutils, imputils, types
from numba.extending import NativeValue, box, lower_cast, models, register_model, unbox

_NUMBERS = {float: types.float64, int: types.int64, bool: types.boolean, NoneType: types.none}


class Object(types.Type):
    """A reference to a Python object, of which the annotation `hint` tells the attributes or items."""

    def __init__(self, hint: Any) -> None:
        self.hint = hint
        super().__init__(repr(hint))

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return context.can_convert(types.int32, types.int64)  # anything can, safely

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(types.unliteral(other), Object | types.UnicodeType) else None


register_model(Object)(models.OpaqueModel)


def type_of(hint: Any) -> Any:
    """An array has one dimension, unless `Annotated` gives another number. It must be contiguous."""
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if hint in _NUMBERS:
        return _NUMBERS[hint]
    if origin is typing.ClassVar:
        return type_of(parts[0])
    if origin is typing.Annotated:
        return types.Array(types.float64, parts[1], "C")
    if hint == np.typing.NDArray[np.float64]:
        return types.float64[::1]
    if origin is tuple and ... not in parts:
        return types.BaseTuple.from_types([type_of(part) for part in parts])
    if origin in (UnionType, typing.Union) and parts[1:] == (NoneType,):
        return Object(hint) if isinstance(kind := type_of(parts[0]), Object) else types.Optional(kind)
    return Object(hint)


@functools.cache
def hints_of(owner: Any) -> dict[str, Any]:
    return typing.get_type_hints(owner, include_extras=True)


class _Held(list[Any]):
    """Compiled code counts no references. So every object that it has seen is kept until its kernel ends."""

    __hash__ = object.__hash__  # type: ignore[assignment]

    def __reduce__(self) -> str:
        return "_held"


_held, _turn = _Held(), threading.RLock()


def holding(kernel: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Call a kernel that works on objects."""
    with _turn:
        before = len(_held)
        try:
            return kernel(*arguments)
        finally:
            del _held[before:]


class Member:
    """Stands for a member of an enum in the code, which numba would turn into its value."""

    def __init__(self, value: enum.Enum) -> None:
        self.value, self._numba_type_ = value, Object(type(value))


@imputils.lower_constant(Object)
def constant(context: Any, builder: Any, _: Any, value: Any) -> Any:
    """Emit code that makes `value` once in each process, as compiled code must hold no addresses."""
    api, value = context.get_python_api(builder), value.value if isinstance(value, Member) else value
    name = f"gnss_ins_fusion.{hashlib.sha256(pickle.dumps(value)).hexdigest()[:16]}"
    if (slot := builder.module.globals.get(name)) is None:
        slot = cgutils.add_global_variable(builder.module, api.pyobj, name)
        slot.linkage, slot.initializer = "linkonce_odr", api.get_null_object()
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
        if type(value) is str:  # attributes are found faster by an interned name
            made = call_c(
                builder, "PyUnicode_InternFromString", context.insert_const_string(builder.module, value)
            )
        else:
            made = api.unserialize(api.serialize_object(value))
        builder.store(checked(context, builder, made), slot)
    return builder.load(slot)


def call_c(builder: Any, name: str, *arguments: Any, result: Any = cgutils.voidptr_t) -> Any:
    """Emit a call of a C function that takes pointers."""
    kind = cgutils.ir.FunctionType(result, [cgutils.voidptr_t] * len(arguments))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def leave_if(context: Any, builder: Any, has_failed: Any) -> None:
    """Emit code that passes Python's exception on."""
    with cgutils.if_unlikely(builder, has_failed):
        context.call_conv.return_exc(builder)


def checked(context: Any, builder: Any, reference: Any) -> Any:
    leave_if(context, builder, cgutils.is_null(builder, reference))
    return reference


def taken(context: Any, builder: Any, kind: Any, reference: Any) -> Any:
    """Emit code that turns a new reference, or an exception, into a value of the type `kind`."""
    value = borrowed(context, builder, kind, checked(context, builder, reference))
    context.get_python_api(builder).decref(reference)
    return value


def borrowed(context: Any, builder: Any, kind: Any, reference: Any) -> Any:
    """The same for a reference that belongs to someone else."""
    api = context.get_python_api(builder)
    if isinstance(kind, types.Optional):
        result = cgutils.alloca_once(builder, context.get_value_type(kind))
        builder.store(context.make_optional_none(builder, kind.type), result)
        with builder.if_then(builder.icmp_unsigned("!=", reference, api.borrow_none())):
            value = borrowed(context, builder, kind.type, reference)
            builder.store(context.make_optional_value(builder, kind.type, value), result)
        return builder.load(result)
    if kind not in _NUMBERS.values():
        api.list_append(constant(context, builder, None, _held), reference)
    if isinstance(kind, Object):
        return reference
    if isinstance(kind, types.Array):  # without counting references, which is faster than numba's own way
        array = context.make_array(kind)(context, builder)
        fields = builder.bitcast(array._getpointer(), cgutils.voidptr_t)
        call_c(builder, "numba_adapt_ndarray", reference, fields, result=cgutils.int32_t)
        return array._getvalue()
    if kind == types.float64:
        native = NativeValue(api.float_as_double(reference), api.c_api_error())
    elif kind == types.int64:
        native = NativeValue(api.long_as_longlong(reference), api.c_api_error())
    else:
        native = api.to_native_value(kind, reference)
    leave_if(context, builder, native.is_error)
    return native.value


def given(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Emit code that makes a new reference to a value of the type `kind`."""
    api = context.get_python_api(builder)
    if isinstance(kind, types.Array):
        return api.nrt_adapt_ndarray_to_python(kind, value, constant(context, builder, None, np.dtype(float)))
    context.nrt.incref(builder, kind, value)
    return checked(context, builder, api.from_native_value(kind, value))


@lower_cast(types.Any, Object)
def _as_object(context: Any, builder: Any, kind: Any, target: Any, value: Any) -> Any:
    if isinstance(kind, Object):
        return value
    if isinstance(kind, types.StringLiteral):
        return constant(context, builder, None, kind.literal_value)
    return taken(context, builder, target, given(context, builder, kind, value))


@unbox(Object)
def _unbox(_: Any, reference: Any, __: Any) -> Any:
    return NativeValue(reference)


@box(Object)
def _box(_: Any, reference: Any, boxing: Any) -> Any:
    boxing.pyapi.incref(reference)
    return reference
