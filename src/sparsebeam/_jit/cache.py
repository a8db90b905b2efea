"""Where machine code is kept, and the key that ties it to its source."""

import hashlib
import os
import re
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numba

_SITE = Path(__file__).parents[2]
# A test holds this to Python's own parser, which would take a twentieth of a cached run.
_IMPORT = re.compile(rb"^ *from (sparsebeam[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def cache_folder(module: str) -> str:
    """A writable folder for that module's kernels, outside the installation; "" if there is none.

    Numba notices a change only in a function's own file, while the machine code also holds the
    subroutines and constants of others. So the name covers all that the module imports.
    """
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for name in sorted(imported_modules(module)):
        digest.update(_source(name))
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


def imported_modules(module: str) -> set[str]:
    """The module, and all of this package that it imports, directly or through others."""
    found, pending = set(), [module]
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending += _direct_imports(name)
    return found


@cache
def _direct_imports(module: str) -> list[str]:
    names = []
    for home, members in _IMPORT.findall(_source(module)):
        if _source(home.decode()):
            names.append(home.decode())
        else:
            names += [f"{home.decode()}.{each}" for each in re.findall(r"\w+", members.decode())]
    return [name for name in names if _source(name)]


@cache
def _source(module: str) -> bytes:
    """Empty for a package, and for a name that is no module."""
    path = _SITE.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_bytes() if path.is_file() else b""


def _cache_roots() -> Iterator[Path]:
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        if os.environ.get(variable):
            yield Path(os.environ[variable], "sparsebeam")
    home = os.path.expanduser("~")  # noqa: PTH111 (Path.home raises where there is none)
    if home != "~":
        yield Path(home, ".cache", "sparsebeam")
    yield Path(tempfile.gettempdir(), f"sparsebeam-{os.getuid() if hasattr(os, 'getuid') else 0}")
