"""Where machine code is kept, and the key that ties it to its source."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite
import numba
import numpy as np

from sparsebeam._jit.sources import edited_while_running, imported_modules, source

# They change the machine code, and are not in Numba's own key.
_SETTINGS = (
    "BOUNDSCHECK",
    "DEBUGINFO_DEFAULT",
    "DISABLE_INTEL_SVML",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
)


@cache
def cache_folder(module: str) -> str:
    """A writable folder for that module's kernels, outside the installation; "" if there is none.

    Numba notices a change only in a function's own file, while the machine code also holds the
    subroutines and constants of others. So the name covers all that the module imports, and a
    module whose source is not known for certain gets no folder.
    """
    names = sorted(imported_modules(module) | imported_modules("sparsebeam._jit.compiling"))
    if not source(module) or any(map(edited_while_running, names)) or not (target := _processor()):
        return ""
    versions = [package.__version__ for package in (numba, llvmlite, np)]
    versions += [sys.implementation.cache_tag, getattr(sys, "abiflags", "")]
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    digest = hashlib.sha256(f"{target} {versions} {settings}".encode())
    for name in names:
        digest.update(f"{name} {len(source(name))} ".encode() + source(name))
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


def _processor() -> str:
    """The system, name and features that Numba compiles for. Machines may share a home folder."""
    try:
        from numba.core.registry import cpu_target

        return str(cpu_target.target_context.codegen().magic_tuple())
    except (ImportError, AttributeError):
        return ""


def _cache_roots() -> Iterator[Path]:
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        if os.environ.get(variable):
            yield Path(os.environ[variable], "sparsebeam")
    home = os.path.expanduser("~")  # noqa: PTH111 (Path.home raises where there is none)
    if home != "~":
        yield Path(home, ".cache", "sparsebeam")
    user = os.getuid() if hasattr(os, "getuid") else 0
    with suppress(OSError):  # raised if no temporary folder is writable
        yield Path(tempfile.gettempdir(), f"sparsebeam-{user}")
