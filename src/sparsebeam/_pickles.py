"""A stored pickle names the module in which its class lay then. This leads it to today's."""

import importlib
import sys
from types import ModuleType
from typing import Any

# The former module, with its class and where that is now.
_MOVED = {
    "sparsebeam.moments": ("Moments", "sparsebeam.problem.moments"),
    "sparsebeam._precoding": ("Rule", "sparsebeam.solution.precoding"),
}


class _FormerModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        moved, home = _MOVED[self.__name__]
        if name != moved:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(home), name)


def register_former_modules() -> None:
    sys.modules.update({name: _FormerModule(name) for name in _MOVED})
