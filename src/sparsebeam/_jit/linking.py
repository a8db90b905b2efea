"""Functions that only kernels call, translated once and optimised only inside their callers.

Numba would optimise and assemble each again at every level of the call tree, which takes most of
a first run. The shortcut rests on Numba's private names, so it is tried on a small example before
the first subroutine is compiled. If that fails, Numba compiles each in its own way.
"""

import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.core.compiler import Compiler
from numba.extending import overload

from sparsebeam._jit.extending import OPTIONS, declare, with_lasting_symbols


def link_into_callers(function: Callable[..., Any]) -> None:
    _offer_shortcut(function, shortcut_works)

    # This is `register_jitable`, with a condition.
    @overload(function, jit_options=OPTIONS | {"pipeline_class": kernel_pipeline}, strict=False)
    def _ordinary(*arguments: Any, **keywords: Any) -> Any:
        return None if shortcut_works() else function


def kernel_pipeline(typing_context: Any, context: Any, *others: Any) -> Any:
    """Numba's compiler for one kernel, with the same savings if they can be had."""
    arguments = typing_context, with_lasting_symbols(context), *others
    if shortcut_works():
        from sparsebeam._jit.translation import LeanCompiler

        return LeanCompiler(*arguments)
    return Compiler(*arguments)


@cache
def shortcut_works() -> bool:
    """Asked only while a kernel is compiled, so a run from the cache does not pay for it."""
    try:
        _try_shortcut()
    except Exception as error:  # Private names can fail in any way.
        print(
            f"sparsebeam: compiling takes longer with Numba {numba.__version__} "
            f"({type(error).__name__} in its internals).",
            file=sys.stderr,
        )
        return False
    return True


def _try_shortcut() -> None:
    if "_nrt" not in OPTIONS:
        raise LookupError("kernels would count references that their subroutines do not")

    def inner(x: float) -> float:
        return 1.0 / x  # with Python's error model, this raises

    def outer(x: float) -> float:
        return -inner(x)

    for function in (inner, outer):
        # A function left unlinked ends the process, unless Numba takes it for one of its own.
        function.__module__ = "numba"
        _offer_shortcut(function, lambda: True)
    if numba.njit(**OPTIONS)(lambda x: outer(x))(0.0) != float("-inf"):
        raise ArithmeticError("a linked subroutine gave a wrong answer")


def _offer_shortcut(function: Callable[..., Any], usable: Callable[[], bool]) -> None:
    @cache
    def translated(*arguments: Any) -> Any:
        from sparsebeam._jit.translation import Translation

        return Translation(function, arguments)

    def emit(context: Any, builder: Any, typed: Any, values: Any) -> Any:
        return translated(*typed.args).call(context, builder, values)

    declare(function, lambda *kinds: translated(*kinds).signature if usable() else None, emit)
