"""How kernels are compiled, where the machine code is kept, and the notice on a first run."""

import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from sparsebeam.kernels.linking import link_into_callers

# Fused multiply-add only: the proofs rely on IEEE infinities and on the written order of sums.
_FASTMATH = {"contract"}
_OPTIONS = {"fastmath": _FASTMATH, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It is cached on disk and cannot allocate."""
    folder = _cache_folder()
    users_choice = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or users_choice
    try:
        compiler = numba.jit(nopython=True, nogil=True, cache=bool(folder), _nrt=False, **_OPTIONS)
        return compiler(function)
    finally:
        numba.config.CACHE_DIR = users_choice


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function that only other kernels call. It cannot allocate."""
    link_into_callers(function, _FASTMATH, unroll=False)
    return function


def unrolled_subroutine(function: Callable[..., Any]) -> Any:
    """Like `subroutine`, for a function whose inner loops have constant lengths."""
    link_into_callers(function, _FASTMATH, unroll=True)
    return function


@cache
def _cache_folder() -> str:
    """A writable folder outside the installation, or "" if there is none.

    Numba notices a change only in a function's own file, so the name covers every kernel file.
    """
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    for root in _cache_roots():
        folder = root / digest.hexdigest()[:16]
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Cached code is executed, so it must not come from another user's folder.
            if hasattr(os, "getuid") and root.lstat().st_uid != os.getuid():
                continue
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return ""


def _cache_roots() -> Iterator[Path]:
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        if os.environ.get(variable):
            yield Path(os.environ[variable], "sparsebeam")
    home = os.path.expanduser("~")  # noqa: PTH111 (Path.home raises where there is none)
    if home != "~":
        yield Path(home, ".cache", "sparsebeam")
    yield Path(tempfile.gettempdir(), f"sparsebeam-{os.getuid() if hasattr(os, 'getuid') else 0}")


class _CompileNotice(event.Listener):
    given = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("sparsebeam.") and not self.given:
            self.given = True
            later = (
                "later runs reuse them" if _cache_folder() else "set NUMBA_CACHE_DIR to keep them"
            )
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
