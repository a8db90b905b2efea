"""The source of this package's modules, and which of them import which."""

import re
import time
from functools import cache
from pathlib import Path

_SITE = Path(__file__).parents[2]
_STARTED_S = time.time()
# A test holds this to Python's own parser, which would take a twentieth of a cached run.
# Relative imports are not found, so ruff bans them.
_IMPORT = re.compile(
    r"\n *(?:from (sparsebeam[\w.]*) import (\((?:#.*\n|[^#)])*\)|.*)|import (.*))"
)


def imported_modules(module: str) -> set[str]:
    """The module, and all of this package that it imports, directly or through others."""
    found, pending = set(), [module]
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending += _direct_imports(name)
    return found


@cache
def source(module: str) -> bytes:
    """Empty for a name that is no module of this package."""
    path = _path(module)
    return path.read_bytes() if path else b""


@cache
def edited_while_running(module: str) -> bool:
    """If so, Python may hold an older text than `source` gives."""
    source(module)  # An edit after it is read does no harm, so read it first.
    path = _path(module)
    return path is not None and _STARTED_S < path.stat().st_mtime <= time.time()


@cache
def _direct_imports(module: str) -> set[str]:
    names = set()
    for home, members, modules in _IMPORT.findall("\n" + source(module).decode()):
        for name in re.findall(r"([\w.]+|\*)(?: +as +\w+)?", re.sub("#.*", "", members or modules)):
            # A package counts only if the name is its own: the top one imports everything.
            names.add(name if modules else f"{home}.{name}" if _path(f"{home}.{name}") else home)
    return set(filter(_path, names))


@cache
def _path(module: str) -> Path | None:
    parent = module.rpartition(".")[0]
    if module != "sparsebeam" and not (parent and _is_package(parent)):
        return None
    stem = _SITE.joinpath(*module.split("."))
    return next((p for p in (stem / "__init__.py", Path(f"{stem}.py")) if p.is_file()), None)


def _is_package(module: str) -> bool:
    return (path := _path(module)) is not None and path.stem == "__init__"
