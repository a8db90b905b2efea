"""How kernels are compiled, and the notice on a first run."""

import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event

from sparsebeam._jit.cache import cache_folder
from sparsebeam._jit.linking import link_into_callers

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add only: the proofs rely on IEEE infinities and on the written order of sums.
_FASTMATH = {"contract"}
_OPTIONS = {"fastmath": _FASTMATH, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk and cannot allocate."""
    folder = cache_folder(function.__module__)
    users_choice = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or users_choice
    try:
        compiler = numba.jit(nopython=True, nogil=True, cache=bool(folder), _nrt=False, **_OPTIONS)
        return compiler(function)
    finally:
        numba.config.CACHE_DIR = users_choice


def subroutine(function: Function) -> Function:
    """Compile a function that only other kernels call. It cannot allocate."""
    link_into_callers(function, _FASTMATH, unroll=False)
    return function


def unrolled_subroutine(function: Function) -> Function:
    """Like `subroutine`, for a function whose inner loops have constant lengths."""
    link_into_callers(function, _FASTMATH, unroll=True)
    return function


class _CompileNotice(event.Listener):
    given = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("sparsebeam.") and not self.given:
            self.given = True
            kept = cache_folder(module)
            later = "later runs reuse them" if kept else "set NUMBA_CACHE_DIR to keep them"
            print(f"sparsebeam: compiling kernels for this machine; {later}.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


class _CompileTimer(event.Listener):
    depth, started_s, total_s = 0, 0.0, 0.0

    def on_start(self, started: Any) -> None:
        self.started_s = self.started_s if self.depth else time.monotonic()
        self.depth += 1

    def on_end(self, ended: Any) -> None:
        self.depth -= 1
        self.total_s += 0.0 if self.depth else time.monotonic() - self.started_s


def solving_clock_s() -> float:
    """A clock that leaves out compiling and loading kernels, so a first run gets its full time."""
    return time.monotonic() - _timer.total_s


event.register("numba:compile", _CompileNotice())
event.register("numba:compiler_lock", _timer := _CompileTimer())
