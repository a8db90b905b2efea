"""Solves on made-up networks, which check a method's options and load its kernels."""

from collections.abc import Collection
from threading import Event
from typing import Any

from sparsebeam.errors import InputError, MissingExtraError
from sparsebeam.limits import LIMITS
from sparsebeam.methods.table import solve
from sparsebeam.problem import Problem
from sparsebeam.scenarios import randomness
from sparsebeam.studies.study import Call

_warm: set[str] = set()


def warm_up(call: Call, limit_names: Collection[str], over_draws: Any = None) -> None:
    """Once per process, solve a small network with these kinds of limit."""
    if (request := repr((call, limit_names, over_draws))) not in _warm:
        limits = {name: LIMITS[name].example for name in limit_names}
        problem = Problem(trial_channels(3, 3, 2), 10, 0, **limits)
        if over_draws is not None:
            problem = problem.replace(channels=[problem.channels] * 2, over_draws=over_draws)
        try_solving(problem, call, None)
        _warm.add(request)


def trial_channels(*shape: int) -> Any:
    return randomness.complex_normal("trial", *map(range, shape))


def try_solving(problem: Problem, call: Call, stop: Event | None) -> None:
    try:
        solve(problem, call.method, stop=stop, **call.options)
    except InputError as error:
        raise InputError(f"method {call.method}: {error}") from error
    except MissingExtraError:
        raise
    except Exception:
        return  # A fault of the solver belongs in the rows of the draws that it hits.
