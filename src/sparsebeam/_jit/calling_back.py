"""Calls from a kernel to Python: for a step that wants threads, memory or NumPy, or a compiler."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sparsebeam._jit.extending import declare
from sparsebeam._jit.field_access import ELEMENTS, LINEAGES, WorkspaceType

_POINTER, _INT, _WORD = ir.PointerType(), ir.IntType(32), ir.IntType(64)
_FINDER_SYMBOL = "sparsebeam_find_subroutine"
_kernels: dict[str, Callable[[], Any]] = {}


def _call(context: Any, builder: Any, function: Any, maker: str, value: Any) -> Any:
    """`int(function(maker(value)))`, under the GIL. An exception passes on to the caller."""

    def api(name: str, result: Any, *arguments: Any) -> Any:
        shape = ir.FunctionType(result, [each.type for each in arguments])
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), arguments)

    gil, argument = api("PyGILState_Ensure", _INT), api(maker, _POINTER, value)
    result = api("PyObject_CallOneArg", _POINTER, function, argument)
    api("Py_DecRef", ir.VoidType(), argument)
    with builder.if_then(cgutils.is_null(builder, result), likely=False):
        api("PyGILState_Release", ir.VoidType(), gil)
        context.call_conv.return_exc(builder)
    number = api("PyLong_AsLongLong", _WORD, result)
    api("Py_DecRef", ir.VoidType(), result)
    api("PyGILState_Release", ir.VoidType(), gil)
    return number


@intrinsic
def call_python(typing_context: Any, function_id: Any, number: Any) -> Any:
    """`function(number)`, for a function that is kept alive, and returns an int or a bool."""

    def emit(context: Any, builder: Any, typed: Any, values: Any) -> Any:
        function = builder.inttoptr(values[0], _POINTER)
        return _call(context, builder, function, "PyLong_FromLongLong", values[1])

    return types.int64(types.int64, types.int64), emit


def call_by_address(function: Any, make_kernel: Callable[[Any], Any], shared: bool = False) -> None:
    """Each call of `function` in a kernel asks Python for its address, the first time only.

    If it is `shared`, a workspace counts as of the class that its parameter names.
    """
    name, declared = f"{function.__module__}:{function.__name__}", inspect.signature(function)
    _kernels[name] = cache(lambda: make_kernel(function))
    result = ELEMENTS.get(declared.return_annotation, types.none)

    def name_of(kind: Any, parameter: inspect.Parameter) -> str:
        base = getattr(parameter.annotation, "full_name", None)
        return str(base if shared and base in LINEAGES.get(kind.name, ()) else kind)

    def emit(context: Any, builder: Any, typed: Any, values: Any) -> Any:
        module, convention = builder.module, context.call_conv
        slot = cgutils.add_global_variable(module, _WORD, "address")
        slot.linkage, slot.initializer = "internal", _WORD(0)
        with builder.if_then(cgutils.is_null(builder, builder.load(slot)), likely=False):
            symbol = module.globals.get(_FINDER_SYMBOL)
            finder = symbol or ir.GlobalVariable(module, _WORD, _FINDER_SYMBOL)
            kinds = map(name_of, typed.args, declared.parameters.values())
            key = context.insert_const_string(module, " ".join((name, str(result), *kinds)))
            builder.store(_call(context, builder, finder, "PyUnicode_FromString", key), slot)
        shape = convention.get_function_type(result, typed.args).as_pointer()
        callee = builder.inttoptr(builder.load(slot), shape)
        status, value = convention.call_function(builder, callee, result, typed.args, values)
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return value

    declare(function, result, emit)


@cache
def _address_of(key: str) -> int:
    name, *kinds = key.split()
    result, *arguments = (getattr(types, kind, None) or WorkspaceType(kind) for kind in kinds)
    (kernel := _kernels[name]()).compile(tuple(arguments))
    code = kernel.overloads[tuple(arguments)]
    if types.unliteral(code.signature.return_type) != result:
        raise TypeError(f"{name} returns {code.signature.return_type}, and says {result}")
    return code.library.get_pointer_to_function(code.fndesc.llvm_func_name)


binding.add_symbol(_FINDER_SYMBOL, id(_address_of))
