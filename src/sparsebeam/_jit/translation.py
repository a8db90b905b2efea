"""A subroutine as LLVM code that is not yet optimised.

All of this rests on Numba's private names. Only `linking` imports it, and can do without.
"""

import gc
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import codegen, compiler, cpu, lowering, registry
from numba.core.compiler_machinery import register_pass
from numba.core.typed_passes import NativeLowering

from sparsebeam._jit.extending import FASTMATH, OPTIONS, with_lasting_symbols

# Passes for closures and array expressions, which subroutines do not have.
_NEEDLESS = ("inline_closure_likes", "nopython_rewrites", "with_lifting", "inline_overloads")
_signatures: dict[Any, Any] = {}


class _UnoptimisedLibrary(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Numba would set up its passes anew for every function that is only declared, too."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def finalize(self) -> None:
        self._finalized = True


def _with_callees(library: Any) -> Iterator[Any]:
    """Callers first, as the linker drops what nothing has asked for yet."""
    yield library
    if isinstance(library, _UnoptimisedLibrary):
        for callee in dict.fromkeys(library._linking_libraries):
            yield from _with_callees(callee)


def _flags() -> Any:
    flags = compiler.Flags()
    for name, value in {
        "no_compile": True,
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
        "nrt": False,
        "error_model": OPTIONS["error_model"],
        "fastmath": cpu.FastMathOptions(FASTMATH),
    }.items():
        getattr(flags, name)  # Setting a flag that Numba has renamed would pass unnoticed.
        setattr(flags, name, value)
    return flags


class _Lower(lowering.Lower):
    def pre_lower(self) -> None:
        """Most loops are short and already in lanes: unrolling slows them, and the compiler."""
        super().pre_lower()
        self.function.attributes.add("optsize")

    def delvar(self, name: str) -> None:
        """No reference is counted, so nothing is to be released."""


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "sparsebeam_lowering"
    lowering_class = _Lower


class LeanCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes[:] = [
            (_Lowering if step is NativeLowering else step, what)
            for step, what in pipeline.passes
            if step.name() not in _NEEDLESS
        ]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        """It makes millions of small objects, and to seek cycles among them takes a tenth."""
        collects = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collects and not gc.get_freeze_count():
                # This makes them old, which spares them the next collection of the young.
                gc.freeze()
                gc.unfreeze()
            if collects:
                gc.enable()


class _RememberingTypes:
    """Numba's typing context, which answers each call's type once, not at every use and round."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        key = function, tuple(arguments), tuple(dict(keywords).items())
        if (signature := _signatures.get(key)) is None:
            signature = self._context.resolve_function_type(function, arguments, keywords)
            _signatures[key] = signature
        return signature


class Translation:
    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        target = registry.cpu_target
        library = _UnoptimisedLibrary(target.target_context.codegen(), function.__name__)
        self._result = compiler.compile_extra(
            _RememberingTypes(target.typing_context),
            with_lasting_symbols(target.target_context),
            function,
            arguments,
            None,
            _flags(),
            {},
            library=library,
            pipeline_class=LeanCompiler,
        )
        self.signature = self._result.signature

    def call(self, context: Any, builder: Any, values: Any) -> Any:
        context.add_linking_libs(_with_callees(self._result.library))
        return context.call_internal(builder, self._result.fndesc, self.signature, values)
