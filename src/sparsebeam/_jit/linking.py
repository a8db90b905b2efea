"""Functions that only kernels call, translated once and optimised only inside their callers.

Numba would optimise and assemble each again at every level of the call tree, which takes most of
a first run.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from numba.core import codegen, compiler, cpu, registry, types
from numba.core.typing import templates
from numba.extending import lower_builtin


class _UnoptimisedLibrary(codegen.JITCodeLibrary):
    unroll = False

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            # Most loops are short and already in lanes: unrolling slows them, and the compiler.
            if not (self.unroll or function.is_declaration):
                function.attributes.add("optsize")
        super().add_ir_module(module)

    def finalize(self) -> None:
        self._finalized = True


def _with_callees(library: Any) -> Iterator[Any]:
    """Callers first, as the linker drops what nothing has asked for yet."""
    yield library
    if isinstance(library, _UnoptimisedLibrary):
        for callee in dict.fromkeys(library._linking_libraries):
            yield from _with_callees(callee)


def link_into_callers(function: Callable[..., Any], fastmath: set[str], unroll: bool) -> None:
    @cache
    def translated(*arguments: Any) -> Any:
        target = registry.cpu_target
        flags = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.error_model, flags.fastmath = False, "numpy", cpu.FastMathOptions(fastmath)
        library = _UnoptimisedLibrary(target.target_context.codegen(), function.__name__)
        library.unroll = unroll
        return compiler.compile_extra(
            target.typing_context,
            target.target_context,
            function,
            arguments,
            None,
            flags,
            {},
            library=library,
        )

    class _Typing(templates.AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return translated(*map(types.unliteral, arguments)).signature

    templates.infer_global(function, types.Function(_Typing))

    @lower_builtin(function, types.VarArg(types.Any))
    def _call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = translated(*signature.args)
        context.add_linking_libs(_with_callees(callee.library))
        return context.call_internal(builder, callee.fndesc, signature, values)
