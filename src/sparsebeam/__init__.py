"""Which base stations serve which user, and with what beamformers, at the least cost.

Only the names in an `__all__` are public.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sparsebeam._version import __version__ as __version__
from sparsebeam.questions.table import HOMES as _QUESTIONS_HOMES

if TYPE_CHECKING:
    from sparsebeam.checking.violations import Evaluation as Evaluation
    from sparsebeam.checking.violations import evaluate as evaluate
    from sparsebeam.errors import InputError as InputError
    from sparsebeam.io import load_channels as load_channels
    from sparsebeam.io import load_front as load_front
    from sparsebeam.io import load_gains as load_gains
    from sparsebeam.io import load_solution as load_solution
    from sparsebeam.io import save_front as save_front
    from sparsebeam.io import save_solution as save_solution
    from sparsebeam.problem import Problem as Problem
    from sparsebeam.problem.moments import Moments as Moments
    from sparsebeam.questions.front import pareto_front as pareto_front
    from sparsebeam.questions.hold_out import LinkTrial as LinkTrial
    from sparsebeam.questions.hold_out import try_links as try_links
    from sparsebeam.questions.least_power import min_power as min_power
    from sparsebeam.questions.margin import max_sinr_margin as max_sinr_margin
    from sparsebeam.questions.table import *  # noqa: F403 (the questions' public names)
    from sparsebeam.solution import Solution as Solution
    from sparsebeam.solution.given import Design as Design
    from sparsebeam.solvers.progress import Progress as Progress
    from sparsebeam.studies import simulate as simulate

# Imported on first use, so that `sparsebeam --help` loads no Numba.
_HOMES = _QUESTIONS_HOMES | {
    "Design": "solution.given",
    "InputError": "errors",
    "Moments": "problem.moments",
    "Problem": "problem",
    "Progress": "solvers.progress",
    "Solution": "solution",
    "min_power": "questions.least_power",
    "pareto_front": "questions.front",
    "max_sinr_margin": "questions.margin",
    "try_links": "questions.hold_out",
    "LinkTrial": "questions.hold_out",
    "evaluate": "checking.violations",
    "Evaluation": "checking.violations",
    "load_channels": "io",
    "load_front": "io",
    "load_gains": "io",
    "save_front": "io",
    "load_solution": "io",
    "save_solution": "io",
    "simulate": "studies",
}
_SUBPACKAGES = ("cellfree", "conic", "plots", "scenarios", "studies")
if not TYPE_CHECKING:  # Type checkers cannot follow this, and go by the imports above.
    __all__ = sorted(["__version__", *_HOMES])


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return ["__version__", *_HOMES, *_SUBPACKAGES]
