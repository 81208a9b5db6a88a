"""Compiles the helpers of a kernel as parts of it.

numba would optimise each helper and make machine code of it, and then do both again in each of its callers.
Here a helper stays LLVM's intermediate code until a kernel takes it in, which saves half of the time.
"""

import enum
import functools
import inspect
from collections.abc import Callable
from typing import Any

from llvmlite import binding as llvm
from numba.core import codegen, compiler, ir, types
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.core.untyped_passes import IRProcessing
from numba.extending import lower_builtin

from gnss_ins_fusion._jit.marks import helpers
from gnss_ins_fusion._jit.values import Member, Object, hints_of, type_of

_UNUSED = ("inline_closure_likes", "nopython_rewrites")  # passes for closures and for arithmetic on arrays
_OURS, _ENTRY = "_ZN15gnss_ins_fusion", "_ZN7cpython"  # how the names of compiled functions begin


class _Helper(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def parts(self) -> list[Any]:
        """Each after all that call it: the linker leaves out what nothing has asked for yet."""
        return list(dict.fromkeys(self._linking_libraries[::-1]))[::-1]

    def finalize(self) -> None:
        self._finalized = True


class _Whole(_Helper):
    """A kernel with all its helpers. Only Python calls it."""

    def finalize(self) -> None:
        self._linking_libraries[:] = self.parts()
        codegen.JITCodeLibrary.finalize(self)

    def _optimize_final_module(self) -> None:
        for function in self.get_defined_functions():
            if function.name.startswith(_OURS):
                function.linkage = "internal"
        super()._optimize_final_module()

    def serialize_using_object_code(self) -> Any:
        """The intermediate code would take longer to load than the rest, so an outline stands for it."""
        entries = [
            function.name for function in self.get_defined_functions() if function.name.startswith(_ENTRY)
        ]
        outline = llvm.parse_assembly("".join(f'define void @"{name}"() {{ ret void }}' for name in entries))
        return self.name, "object", (self._get_compiled_object(), outline.as_bitcode())


@register_pass(mutates_CFG=False, analysis_only=False)
class _KeepMembers(FunctionPass):
    """Makes each ``Enum.MEMBER`` a constant object."""

    _name = "gnss_ins_fusion_keep_members"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        enums = {}
        for block in state.func_ir.blocks.values():
            for statement in block.find_insts(ir.Assign):
                value = statement.value
                if isinstance(value, ir.Global) and isinstance(value.value, enum.EnumMeta):
                    enums[statement.target.name] = value.value
                    statement.value = ir.Const(None, value.loc)
                elif isinstance(value, ir.Expr) and value.op == "getattr" and value.value.name in enums:
                    statement.value = ir.Global(
                        value.attr, Member(enums[value.value.name][value.attr]), value.loc
                    )
        state.func_ir._definitions = build_definitions(state.func_ir.blocks)
        return True


class Compiler(compiler.CompilerBase):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        if library is None:
            library = _Whole(target.codegen(), "kernel")
            library.enable_object_caching()
            for helper in helpers:
                if "." not in helper.__qualname__:  # methods are found through their objects
                    template(helper)
        super().__init__(typing, target, library, *rest)

    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_KeepMembers, IRProcessing)
        passes.passes = [(step, text) for step, text in passes.passes if step.name() not in _UNUSED]
        passes.finalize()
        return [passes]


@functools.cache
def compiled(function: Callable[..., Any], kinds: tuple[Any, ...]) -> Any:
    flags, target = compiler.Flags(), cpu_target.target_context
    flags.nrt = flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.error_model = "numpy"
    library = _Helper(target.codegen(), function.__qualname__)
    return compiler.compile_extra(
        cpu_target.typing_context, target, function, kinds, None, flags, {}, library, Compiler
    )


def call(
    context: Any, builder: Any, function: Callable[..., Any], kinds: tuple[Any, ...], values: Any
) -> Any:
    """Emit a call of a helper."""
    helper = compiled(function, kinds)
    context.add_linking_libs([helper.library, *helper.library.parts()])
    return context.call_internal(builder, helper.fndesc, helper.signature, values)


@functools.cache
def template(function: Callable[..., Any], owner: type | None = None) -> Any:
    """What tells numba the types of a call to a helper, or to a method of the class `owner`."""
    receiver = (Object(owner),) if owner else ()
    parameters = inspect.Signature(list(inspect.signature(function).parameters.values())[len(receiver) :])

    class Template(AbstractTemplate):
        key = function

        def generic(self, kinds: Any, named: Any) -> Any:
            given, hints = parameters.bind(*kinds, **named).arguments, hints_of(function)
            kinds = tuple(_declared(hints[name], given.get(name)) for name in parameters.parameters)
            result = compiled(function, receiver + kinds).signature.return_type
            return signature(result, *kinds, recvr=self.this if owner else None).replace(pysig=parameters)

    @lower_builtin(function, types.VarArg(types.Any))
    def emit(context: Any, builder: Any, typed: Any, values: Any) -> Any:
        return call(context, builder, function, receiver + typed.args[len(receiver) :], values)

    if not owner:
        infer_global(function, types.Function(Template))
    return Template


def _declared(hint: Any, given: Any) -> Any:
    """The annotation decides, so that a helper is compiled once. Arrays and tuples keep their own type."""
    is_open = hint is Any and not isinstance(given, Object)
    return (
        types.unliteral(given)
        if is_open or isinstance(given, types.Array | types.BaseTuple)
        else type_of(hint)
    )
