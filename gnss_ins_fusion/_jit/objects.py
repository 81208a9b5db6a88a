"""Lets compiled code use ordinary Python objects, so that one class serves it and the interpreter alike.

It can read and set an annotated attribute, go through a list, and look into a dict. A method or property is
compiled with it if that is `jitable`, and otherwise left to the interpreter. Its annotations give the types.
"""

import ctypes
import functools
import inspect
import operator
import typing
from collections.abc import Callable
from typing import Any

from numba.core import cgutils, imputils, types
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, signature
from numba.extending import lower_builtin, models, register_model, type_callable

from gnss_ins_fusion._jit import linking
from gnss_ins_fusion._jit.marks import floats, helpers
from gnss_ins_fusion._jit.values import (
    Object,
    borrowed,
    call_c,
    checked,
    constant,
    given,
    hints_of,
    leave_if,
    taken,
    type_of,
)


def _member(kind: Object, name: str) -> tuple[type, Any]:
    """The class that defines `name`, and as what."""
    owner = next((cls for cls in kind.hint.__mro__ if name in vars(cls)), kind.hint)
    member = vars(owner).get(name)
    return owner, inspect.unwrap(member) if inspect.isfunction(member) else member


@infer_getattr
class _Attributes(AttributeTemplate):
    key = Object

    def generic_resolve(self, kind: Object, name: str) -> Any:
        owner, member = _member(kind, name)
        if isinstance(member, property) and member.fget in helpers:
            return linking.compiled(member.fget, (Object(owner),)).signature.return_type
        if isinstance(member, property):
            return type_of(hints_of(member.fget)["return"])
        if inspect.isfunction(member):
            return types.BoundFunction(
                linking.template(member, owner) if member in helpers else _interpreted(member), kind
            )
        return type_of(hints_of(kind.hint)[name]) if name in hints_of(kind.hint) else None


@imputils.lower_getattr_generic(Object)
def _get(context: Any, builder: Any, kind: Object, value: Any, name: str) -> Any:
    owner, member = _member(kind, name)
    if isinstance(member, property) and member.fget in helpers:
        return linking.call(context, builder, member.fget, (Object(owner),), [value])
    result = context.typing_context.resolve_getattr(kind, name)
    if not inspect.ismemberdescriptor(member):
        found = call_c(builder, "PyObject_GetAttr", value, constant(context, builder, None, name))
        return taken(context, builder, result, found)
    found = builder.load(_slot(builder, value, member))
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, found)):
        context.get_python_api(builder).err_set_string("PyExc_AttributeError", name)
        context.call_conv.return_exc(builder)
    return borrowed(context, builder, result, found)


@imputils.lower_setattr_generic(Object)
def _set(context: Any, builder: Any, typed: Any, values: Any, name: str) -> None:
    api, new = context.get_python_api(builder), given(context, builder, typed.args[1], values[1])
    if inspect.ismemberdescriptor(member := _member(typed.args[0], name)[1]):
        old = builder.load(slot := _slot(builder, values[0], member))
        builder.store(new, slot)
        api.decref(old)
    else:
        status = api.object_setattr(values[0], constant(context, builder, None, name), new)
        api.decref(new)
        leave_if(context, builder, cgutils.is_not_null(builder, status))


def _slot(builder: Any, instance: Any, member: Any) -> Any:
    """Emit the address of a slot. Its place is found by filling that of an empty instance."""
    blank, mark = object.__new__(member.__objclass__), object()
    member.__set__(blank, mark)
    words = (ctypes.c_void_p * (blank.__sizeof__() // ctypes.sizeof(ctypes.c_void_p))).from_address(id(blank))
    return cgutils.gep_inbounds(
        builder, builder.bitcast(instance, instance.type.as_pointer()), list(words).index(id(mark))
    )


@functools.cache
def _interpreted(method: Callable[..., Any]) -> Any:
    class Template(AbstractTemplate):
        key = method

        def generic(self, kinds: Any, _: Any) -> Any:
            return signature(
                type_of(hints_of(method)["return"]), *map(types.unliteral, kinds), recvr=self.this
            )

    @lower_builtin(method, types.VarArg(types.Any))
    def call(context: Any, builder: Any, typed: Any, values: Any) -> Any:
        api = context.get_python_api(builder)
        bound = call_c(
            builder, "PyObject_GetAttr", values[0], constant(context, builder, None, method.__name__)
        )
        made = [checked(context, builder, bound)]
        made += [given(context, builder, *pair) for pair in zip(typed.args[1:], values[1:], strict=True)]
        result = api.call_function_objargs(bound, made[1:])
        for reference in made:
            api.decref(reference)
        return taken(context, builder, typed.return_type, result)

    return Template


def _item_type(kind: Object) -> Any:
    return type_of(typing.get_args(kind.hint)[-1])


def _operation(function: Any, count: int, result: Callable[..., Any]) -> Any:
    """Teach numba `function` of an object and up to two other values. Decorates what emits the code."""

    def one(first: Any) -> Any:
        return result(first) if isinstance(first, Object) else None

    def two(first: Any, second: Any) -> Any:
        return one(first)

    def three(first: Any, second: Any, third: Any) -> Any:
        return one(first)

    type_callable(function)(lambda _: (one, two, three)[count - 1])
    return lower_builtin(function, Object, *[types.Any] * (count - 1))


@_operation(bool, 1, lambda _: types.boolean)
def _is_true(context: Any, builder: Any, typed: Any, values: Any) -> Any:
    truth = context.get_python_api(builder).object_istrue(values[0])
    leave_if(context, builder, cgutils.is_neg_int(builder, truth))
    return cgutils.is_not_null(builder, truth)


@_operation(operator.not_, 1, lambda _: types.boolean)
def _is_false(*arguments: Any) -> Any:
    return arguments[1].not_(_is_true(*arguments))


@lower_builtin(operator.is_, Object, Object)
@lower_builtin(operator.is_, Object, types.none)
def _is(context: Any, builder: Any, typed: Any, values: Any) -> Any:
    is_none = typed.args[1] == types.none
    return builder.icmp_unsigned(
        "==", values[0], context.get_python_api(builder).borrow_none() if is_none else values[1]
    )


@_operation(len, 1, lambda _: types.int64)
def _list_length(context: Any, builder: Any, typed: Any, values: Any) -> Any:
    return context.get_python_api(builder).list_size(values[0])


@_operation(operator.getitem, 2, _item_type)
def _get_item(context: Any, builder: Any, typed: Any, values: Any) -> Any:
    api, key = context.get_python_api(builder), given(context, builder, typed.args[1], values[1])
    item = api.object_getitem(values[0], key)
    api.decref(key)
    return taken(context, builder, typed.return_type, item)


@_operation(operator.setitem, 3, lambda _: types.none)
def _set_item(context: Any, builder: Any, typed: Any, values: Any) -> Any:
    api = context.get_python_api(builder)
    key, item = (given(context, builder, typed.args[i], values[i]) for i in (1, 2))
    status = api.object_setitem(values[0], key, item)
    api.decref(key)
    api.decref(item)
    leave_if(context, builder, cgutils.is_not_null(builder, status))
    return context.get_dummy_value()


class _Iterator(types.SimpleIteratorType):
    def __init__(self, kind: Object) -> None:
        super().__init__(f"iter({kind})", _item_type(kind))


register_model(_Iterator)(models.OpaqueModel)


@_operation("getiter", 1, _Iterator)
def _iterate(context: Any, builder: Any, typed: Any, values: Any) -> Any:
    return taken(context, builder, Object(object), context.get_python_api(builder).object_getiter(values[0]))


@lower_builtin("iternext", _Iterator)
@imputils.iternext_impl(imputils.RefType.UNTRACKED)
def _next(context: Any, builder: Any, typed: Any, values: Any, result: Any) -> None:
    item = context.get_python_api(builder).iter_next(values[0])
    result.set_valid(is_valid := cgutils.is_not_null(builder, item))
    with builder.if_then(is_valid):
        result.yield_(taken(context, builder, typed.args[0].yield_type, item))


type_callable(floats)(lambda _: lambda array: Object(list[float]))


@lower_builtin(floats, types.Array)
def _floats(context: Any, builder: Any, typed: Any, values: Any) -> Any:
    api = context.get_python_api(builder)
    array = context.make_array(typed.args[0])(context, builder, values[0])
    items = checked(context, builder, api.list_new(array.nitems))
    with cgutils.for_range(builder, array.nitems) as loop:
        value = builder.load(cgutils.get_item_pointer(context, builder, typed.args[0], array, [loop.index]))
        api.list_setitem(items, loop.index, api.float_from_double(value))
    return taken(context, builder, typed.return_type, items)
