"""The table of methods, and `solve`, which checks a request and hands it to one of them."""

import difflib
import importlib
import inspect
import math
from collections.abc import Callable, Iterable
from functools import cache, partial
from threading import Event
from typing import Any, Literal

import numpy as np

from sparsebeam._jit.compiling import solving_clock_s
from sparsebeam.errors import InputError
from sparsebeam.methods.given_links import Aim, solve_rule
from sparsebeam.methods.own import OwnMethod, resolved
from sparsebeam.methods.start import Start, start_for
from sparsebeam.problem import Problem, check_problem
from sparsebeam.problem import checks as _checks
from sparsebeam.problem.limits import LIMITS, Family
from sparsebeam.problem.network import Links, usable_links
from sparsebeam.solution import Solution
from sparsebeam.solution.given import Choice, Design
from sparsebeam.solvers.fixed_links.compression import solve_compressed
from sparsebeam.solvers.progress import Callback, Reporter
from sparsebeam.solvers.settings import Settings, has_long_steps
from sparsebeam.solvers.watchdog import Watchdog

# Each method with its family, by which a limit says who honours it. A method is the function
# `name(problem, settings, *, options...)` in its family's module, which is imported on first use.
# A rule takes every limit, and returns links. The others return a solution.
METHODS: dict[str, Family | Literal["rule"]] = {
    "auto": "combinatorial",
    "exact": "combinatorial",
    "search": "combinatorial",
    "smoothed-l0": "smoothing",
    "full-search": "combinatorial",
    "full-cooperation": "baseline",
    "greedy-links": "baseline",
    "opportunistic": "baseline",
    "dynamic-clustering": "baseline",
    "link-removal": "baseline",
    "reweighted-l1": "baseline",
    "strongest": "rule",
    "dcc": "rule",
    "gain-share": "rule",
    "matching": "rule",
}
_MODULES = {
    "combinatorial": "searches",
    "smoothing": "smoothed_l0",
    "baseline": "baselines",
    "rule": "rules",
}
OVER_DRAWS = (
    *("auto", "exact", "search", "full-search", "full-cooperation", "dynamic-clustering"),
    *(name for name, family in METHODS.items() if family == "rule"),
)
NEED_CHANNELS = ("smoothed-l0", "reweighted-l1")  # which `Moments` do not hold
Method = str | Callable[..., Any] | OwnMethod | Design | Solution | Links


def solve(
    problem: Problem,
    method: Method = "auto",
    time_limit: float | None = None,
    seed: int = 0,
    *,
    start: Start = None,
    node_limit: int | None = None,
    threads: int = 1,
    stop: Event | None = None,
    progress: Callback | None = None,
    **options: Any,
) -> Solution:
    """Choose the links and the beamformers.

    Args:
        method: "auto", "exact", "search", "smoothed-l0", "full-search", "full-cooperation",
            one of the paper's baselines, or a rule: "strongest", "dcc", "gain-share" or
            "matching". Or a `Design`, or bool links. Or your own function, also as
            "module:function", which takes the problem and returns those, or complex beamformers.
        time_limit: seconds after which the best design so far is returned.
        seed: of the random choices in "search" and "smoothed-l0".
        start: a solution, a `Design` or links, for "search", "auto" and "exact" to begin at. It
            is repaired where it no longer fits. "search" changes a link only if that pays.
        node_limit: the most nodes of branch and bound, in "exact" and "auto".
        threads: for branching, and for averages over many draws. No result depends on them.
        stop: once this event is set, the best design so far is returned.
        progress: is called with a `Progress` on changes, up to ten times a second, and at the end.
        options: the method's own keywords, such as `size` of "strongest".
    """
    check_problem(problem)
    given, options = start_for(method, problem, start, options)
    method = check_request(method, problem.limits, options, problem.channels.ndim == 4)
    settings = checked_settings(time_limit, seed, node_limit, threads)
    if time_limit is None and stop is None and progress is None and threads == 1:
        return run_method(method, problem, settings, given.links, **options)
    with supervised(problem, settings, stop, progress) as settings:
        solution = run_method(method, problem, settings, given.links, **options)
    settings.report_done(solution.objective, solution.lower_bound)
    return solution


def run_method(
    method: str | OwnMethod,
    problem: Problem,
    settings: Settings,
    start: Links | None = None,
    /,
    **options: Any,
) -> Solution:
    """For a request that has been checked."""
    if not isinstance(method, str):
        return method.run(problem, settings, **options)
    if problem.moments is not None and method in NEED_CHANNELS:
        raise InputError(f"method {method} needs channels, not Moments: use auto, exact or search")
    if start is not None:
        options["start"] = start
    if method == "strongest":
        from sparsebeam.methods.rules import solve_strongest

        return solve_strongest(problem, settings, **options)
    run = partial(function_of(method), settings=settings, **options)
    if is_rule(method):
        return solve_rule(problem, settings, method, run(problem))
    # Algorithm 1's units would change with the antennas' basis.
    return run(problem) if METHODS[method] == "smoothing" else solve_compressed(problem, run)


def choice_of(
    method: str | OwnMethod, problem: Problem, settings: Settings, aim: Aim, /, **options: Any
) -> Choice:
    """A function's links or beamformers, or another method's links, for a question of its own."""
    if not isinstance(method, str):
        return method.choose(problem, settings, aim, options)
    if method == "full-cooperation":
        return Choice(usable_links(problem))
    if is_rule(method):
        return Choice(function_of(method)(problem, settings, **options))
    solution = run_method(method, problem, settings, **options)
    reason = f"it chooses links at the given targets, and has none: {solution.reason}"
    return Choice(solution.links, reason=reason)


def is_rule(method: str) -> bool:
    """Whether it may have no design where full cooperation has one, as a user's function may."""
    return METHODS.get(method, "rule") == "rule"


def check_request(
    method: Any, limits: Iterable[str] = (), options: Iterable[str] = (), draws: bool = False
) -> str | OwnMethod:
    """Refuse an unknown method, or an axis of draws, a limit or an option that it does not take."""
    if not isinstance(method, str) or method not in METHODS:
        return _checked_own(resolved(method), options)
    if draws and method not in OVER_DRAWS:
        raise InputError(
            f"method {method} cannot share links over draws: use {', '.join(OVER_DRAWS)}, "
            "or give one draw"
        )
    for limit in limits:
        if not is_rule(method) and METHODS[method] not in LIMITS[limit].families:
            raise InputError(
                f"method {method} cannot honour {limit}: use auto, exact or search, or drop it"
            )
    if options:
        _check_options(method, options)
    return method


def _checked_own(method: Any, options: Iterable[str]) -> OwnMethod:
    if not isinstance(method, OwnMethod):
        remedy = _suggestion(str(method), METHODS)
        raise InputError(f"unknown method {method!r}: {remedy}, or give module:function")
    _check_options(method, options)
    if needed := [name for name in method.required if name not in options]:
        raise InputError(f"method {method} needs {needed[0]}: give it as an option, or a default")
    return method


def _check_options(method: str | OwnMethod, options: Iterable[str]) -> None:
    for option in options:
        if option not in (known := option_names(method)):
            remedy = _suggestion(option, known) if known else "it takes none of its own"
            raise InputError(f"method {method} has no option {option!r}: {remedy}")


def checked_settings(time_limit: Any, seed: Any, node_limit: Any, threads: Any) -> Settings:
    deadline_s = math.inf
    if time_limit is not None and not np.array_equal(time_limit, math.inf):
        deadline_s = solving_clock_s() + _checks.real_number(time_limit, "time_limit", 0.0)
    if node_limit is not None:
        node_limit = _checks.whole_number(node_limit, "node_limit", 0)
    seed = _checks.whole_number(seed, "seed", 0)
    return Settings(seed, _checks.whole_number(threads, "threads", 1), node_limit, deadline_s)


def supervised(
    problem: Problem, settings: Settings, stop: Event | None, progress: Callback | None
) -> Settings:
    """The settings with a watchdog and a reporter as needed, for use in a `with` statement."""
    if progress is not None and not callable(progress):
        raise InputError(f"progress is {progress!r:.60}: give a function, such as print")
    if stop is not None and not hasattr(stop, "is_set"):
        raise InputError(f"stop is {stop!r:.60}: give a threading.Event")
    watchdog = None
    if stop is not None or settings.deadline_s < math.inf:
        watchdog = Watchdog(stop, has_long_steps(problem))
    reporter = None if progress is None else Reporter(progress)
    settings = settings._replace(watchdog=watchdog, reporter=reporter)
    settings.report("full cooperation")
    return settings


def option_names(method: str | OwnMethod) -> tuple[str, ...]:
    if not isinstance(method, str):
        return method.options
    parameters = inspect.signature(function_of(method)).parameters.values()
    return tuple(each.name for each in parameters if each.kind is each.KEYWORD_ONLY)


@cache
def function_of(method: str) -> Callable[..., Any]:
    module = importlib.import_module(f"sparsebeam.methods.{_MODULES[METHODS[method]]}")
    return getattr(module, method.replace("-", "_"))


def _suggestion(word: str, choices: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(word, list(choices), n=1)
    listing = f"choose from {', '.join(choices)}"
    return f"did you mean {nearest[0]}? Or {listing}" if nearest else listing
