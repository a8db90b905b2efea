"""How kernels and their subroutines are compiled."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

from sparsebeam._jit.cache import cache_folder
from sparsebeam._jit.code_files import keep_in
from sparsebeam._jit.linking import link_into_callers
from sparsebeam._jit.options import OPTIONS
from sparsebeam._jit.watching import notice, timer

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk and cannot allocate."""
    folder = cache_folder(function.__module__)
    cached = _cached_in(folder, function) if folder else None
    compiled = cached or numba.njit(nogil=True, **OPTIONS)(function)
    notice.is_cached[compiled] = cached is not None
    return compiled


def _cached_in(folder: str, function: Callable[..., Any]) -> Any:
    """None if the code cannot be kept there. Elsewhere it could outlive its subroutines."""
    users_choice = getattr(numba.config, "CACHE_DIR", "")
    numba.config.CACHE_DIR = folder
    try:
        compiled = numba.njit(nogil=True, cache=True, **OPTIONS)(function)
        if not Path(compiled.stats.cache_path).is_relative_to(folder):
            return None
        keep_in(folder, compiled)
        return compiled
    except (AttributeError, OSError, RuntimeError):
        return None
    finally:
        numba.config.CACHE_DIR = users_choice


def subroutine(function: Function) -> Function:
    """Compile a function that only other kernels call. It cannot allocate."""
    link_into_callers(function, unroll=False)
    return function


def unrolled_subroutine(function: Function) -> Function:
    """Like `subroutine`, for a function whose inner loops have constant lengths."""
    link_into_callers(function, unroll=True)
    return function


def solving_clock_s() -> float:
    """A clock that leaves out compiling and loading kernels, so a first run gets its full time."""
    return timer.other_time_s()


def is_compiling() -> bool:
    """Whether any thread is compiling or loading a kernel."""
    return timer.depth > 0
