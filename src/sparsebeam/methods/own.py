"""A user's function or design as a method: find it, call it, and check what it returns."""

import importlib
import inspect
import math
import sys
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sparsebeam._users_code import call_users_code
from sparsebeam.errors import InputError
from sparsebeam.methods.given_links import Aim, as_it_is, design_on, full_cooperation, result
from sparsebeam.problem import Problem
from sparsebeam.solution import Solution, links_of, mean_per_user
from sparsebeam.solution.given import Choice, Design, choice_in
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.verdict import without_design

# The keywords of `solve` cannot be options. It hands on the first two, and keeps the others.
_HANDED_ON = ("seed", "time_limit")
_KEPT = ("problem", "method", "node_limit", "threads", "stop", "progress")
GIVEN = "design"  # the name of a method that is a design
_OF_DESIGN = inspect.signature(lambda problem: None)  # To find it takes longer than a small solve.


class OwnMethod:
    """Its name is `module:function`. Parameters after the problem are its options."""

    def __init__(self, function: Callable[..., Any], name: str | None = None) -> None:
        self.function = function
        named: Any = unwrapped(function)
        named = named if hasattr(named, "__name__") else type(named)
        self.name = name or f"{named.__module__}:{named.__name__}"
        try:
            signature = _OF_DESIGN if name == GIVEN else inspect.signature(function)
            others = list(signature.parameters.values())[1:]
            others = [p for p in others if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
            signature.bind(None, **{p.name: None for p in others})
        except (TypeError, ValueError) as error:
            raise InputError(
                f"method {self.name} cannot take a Problem: write it as def my_method(problem)"
            ) from error
        self._keywords = tuple(p.name for p in others)
        self._without_default = tuple(p.name for p in others if p.default is p.empty)
        self.options = tuple(key for key in self._keywords if key not in _HANDED_ON + _KEPT)
        self.required = tuple(key for key in self.options if key in self._without_default)
        if kept := [key for key in self._without_default if key in _KEPT]:
            raise InputError(
                f"method {self.name} needs {kept[0]}, which solve does not hand on: "
                "rename that parameter, or give it a default"
            )

    def __str__(self) -> str:
        return self.name

    def run(self, problem: Problem, settings: Settings, /, **options: Any) -> Solution:
        full = full_cooperation(problem)
        if full.status == "infeasible":
            return without_design("infeasible", self.name, full.reason)
        choice = self.choose(problem, settings, "cost", options)
        if choice.links is None:
            design = without_design("unknown", self.name, choice.reason)
        elif choice.beamformers is None:
            design = design_on(problem, choice.links)
        else:
            design = as_it_is(problem, choice)
        return result(problem, self.name, design, full)

    def choose(
        self, problem: Problem, settings: Settings, aim: Aim, options: dict[str, Any]
    ) -> Choice:
        """What it returns, feasible or not. The uplink's powers get their links and combiners."""
        what = "method" if self.name == GIVEN else f"the result of {self.name}"
        choice = choice_in(problem, self._call(problem, settings, options), what)
        links, beams, sent_mw, _ = choice
        if sent_mw is None or beams is not None:
            return choice
        from sparsebeam.methods.given_powers import best_combiners, best_links

        if links is None:
            links = best_links(problem, sent_mw, aim, settings.with_grace())
        return Choice(links_of(beams := best_combiners(problem, links, sent_mw)), beams, sent_mw)

    def _call(self, problem: Problem, settings: Settings, options: dict[str, Any]) -> Any:
        if "seed" in self._keywords:
            options["seed"] = settings.seed
        timed = "time_limit" in self._keywords and settings.deadline_s < math.inf
        if timed or "time_limit" in self._without_default:
            options["time_limit"] = settings.seconds_left()
        settings.report(self.name)
        return call_users_code(self.function, problem, **options)


def unwrapped(function: Any) -> Any:
    while isinstance(function, partial):
        function = function.func
    return function


def resolved(method: Any, folder: Path | None = None) -> Any:
    """An `OwnMethod` for a function, a design or `module:name`, and anything else as it is."""
    if isinstance(method, str):
        return _imported(method, (folder or Path()).absolute()) if ":" in method else method
    if _is_design(method):
        return _of_design(method)
    return OwnMethod(method) if callable(method) else method


def is_own_option(method: Any, name: str) -> bool:
    """Whether a user's function has an option of the same name as one of a question's."""
    return isinstance(own := resolved(method), OwnMethod) and name in own.options


def _is_design(method: Any) -> bool:
    return isinstance(method, Design | Solution | list) or getattr(method, "ndim", 0) > 0


def _of_design(design: Any) -> OwnMethod:
    # A study's hash follows the arrays of a partial, but not the attributes of our classes.
    parts = [getattr(design, part.name, None) for part in fields(Design)]
    return OwnMethod(partial(_given, design, parts), GIVEN)


def _given(design: Any, parts: Any, problem: Problem) -> Any:
    return design


def on_its_users(problem: Problem, method: Any) -> tuple[tuple[int, ...], Any]:
    """Those who have a link or send in a design, and it for them alone. Other methods name none."""
    if str(method) != GIVEN:
        return (), method
    links, beams, sent_mw, reason = choice_in(problem, method.function(problem), "method")
    if reason:
        return (), method
    taking_part = np.zeros(problem.num_users, dtype=bool) if links is None else links.any(axis=1)
    if sent_mw is not None:
        taking_part |= mean_per_user(sent_mw) > 0
    users = np.flatnonzero(taking_part).tolist() or list(range(problem.num_users))
    parts = zip((links, beams, None, sent_mw), (0, -3, 0, -1), strict=True)
    own = Design(*(None if part is None else part.take(users, axis) for part, axis in parts))
    return tuple(users), resolved(own)


def _imported(text: str, folder: Path) -> OwnMethod:
    module_name, _, name = text.rpartition(":")
    if module_name.endswith(".py"):
        folder, module_name = (folder / module_name).parent, Path(module_name).stem
    if not all(word.isidentifier() for word in (*module_name.split("."), name)):
        raise InputError(f"method {text!r} is not module:function: write it as mine:my_method")
    importlib.invalidate_caches()
    sys.path.insert(0, str(folder))
    try:
        module = call_users_code(importlib.import_module, module_name)
    except ModuleNotFoundError as error:
        if not f"{module_name}.".startswith(f"{error.name}."):
            raise  # from an import inside the module
        raise InputError(
            f"method {text}: there is no module {module_name}; put its file in {folder}, "
            "or install it"
        ) from None
    finally:
        sys.path.remove(str(folder))
    file = folder / f"{module_name}.py"
    if file.is_file():
        if Path(getattr(module, "__file__", None) or "").resolve() != file.resolve():
            raise InputError(f"method {text}: another {module_name} is imported; rename {file}")
        if str(folder) not in sys.path:
            sys.path.append(str(folder))  # The function may import its neighbours when called.
    if _is_design(function := getattr(module, name, None)):
        return _of_design(function)
    if not callable(function):
        raise InputError(f"method {text}: {module_name} has no function {name}; check the name")
    return OwnMethod(function, f"{module_name}:{name}")
