"""How kernels and their subroutines are compiled."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numba
from numba.core.compiler import Compiler

from sparsebeam._jit.cache import cache_folder
from sparsebeam._jit.calling_back import call_by_address
from sparsebeam._jit.code_files import CodeFiles
from sparsebeam._jit.extending import OPTIONS
from sparsebeam._jit.linking import kernel_pipeline, link_into_callers
from sparsebeam._jit.watching import timer

Function = TypeVar("Function", bound=Callable[..., Any])
_KERNEL_OPTIONS = OPTIONS | {"nogil": True, "pipeline_class": kernel_pipeline}


def kernel(function: Function, **options: Any) -> Function:
    """Compile a function that Python calls. It is cached on disk and cannot allocate."""
    compiled: Any = numba.njit(**_KERNEL_OPTIONS | options)(function)
    compiled._cache = CodeFiles(cache_folder(function.__module__), function)
    return compiled


def subroutine(function: Function) -> Function:
    """Compile a function that only other kernels call. It cannot allocate."""
    link_into_callers(function)
    return function


def separate_subroutine(function: Function) -> Function:
    """Like `subroutine`, but compiled and cached on its own, when a kernel first gets to its call.

    It is for one that many kernels share, or few problems need. It takes workspaces and numbers.
    """
    call_by_address(function, partial(kernel, no_cpython_wrapper=True))
    return function


def shared_subroutine(function: Function) -> Function:
    """Like `separate_subroutine`, but compiled once for all signal models, so it calls none."""
    call_by_address(function, partial(kernel, no_cpython_wrapper=True), shared=True)
    return function


def unrolled_subroutine(function: Function) -> Function:
    """Like `separate_subroutine`, for a function whose inner loops have constant lengths."""
    call_by_address(function, partial(kernel, no_cpython_wrapper=True, pipeline_class=Compiler))
    return function


def solving_clock_s() -> float:
    """A clock that leaves out compiling and loading kernels, so a first run gets its full time."""
    return timer.other_time_s()


def is_compiling() -> bool:
    """Whether any thread is compiling or loading a kernel."""
    return timer.depth > 0
