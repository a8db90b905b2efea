"""What a user poses: the network, its targets and its limits, and the checks of that input."""

import importlib.util
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sparsebeam.problem.problem import *  # noqa: F403


def __getattr__(name: str) -> Any:
    """Those of `problem.py`, on first use, so that `--help` reads `limits` without NumPy."""
    if importlib.util.find_spec(f"{__name__}.{name}"):
        raise AttributeError(f"{__name__}.{name} is a module: import it")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.problem"), name)
    return globals()[name]
