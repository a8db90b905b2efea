"""Which question `solve` is asked: its flags' checks, and the function that answers it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import sparsebeam as sb
from sparsebeam.cli.flags import Effort, Question, Source, spelled
from sparsebeam.errors import InputError
from sparsebeam.methods.table import METHODS, check_request, option_names
from sparsebeam.problem import Problem
from sparsebeam.solution import Solution

_EXCLUSIVE = ("max_min", "sum_rate", "admit")


def checked_source(source: Source, method: str, given: dict[str, Any], effort: Effort) -> Source:
    """Refuse what clashes, before the file is read. Max-min without targets gets 0 dB."""
    question, targets = source.question, source.targets
    asked = [spelled(name) for name in _EXCLUSIVE if getattr(question, name)]
    if len(asked) > 1:
        raise InputError(f"{asked[0]} and {asked[1]} ask different things: leave out {asked[1]}")
    if (question.max_min or question.sum_rate) and effort.node_limit is not None:
        raise InputError(f"{asked[0]} counts no nodes: leave out --node-limit, or use --time-limit")
    if not question.sum_rate:
        _refuse_those_of_sum_rate(source, method)
    for name in given:  # A user's function may have options of the same names.
        if ":" not in method and (method not in METHODS or name not in option_names(method)):
            owner = next(each for each in METHODS if name in option_names(each))
            raise InputError(f"{spelled(name)} needs --method {owner}")
    if question.max_min and targets.sinr_db is None and targets.rate is None:
        return source._replace(targets=targets._replace(sinr_db="0"))
    return source


def _refuse_those_of_sum_rate(source: Source, method: str) -> None:
    given = {
        "--weights": source.question.weights,
        "--fairness": source.question.fairness,
        "--bs-max-rate": source.limits.bs_max_rate,
        "--method wmmse": method if method == "wmmse" else None,
    }
    for name, value in given.items():
        if value is not None:
            raise InputError(f"{name} is for the sum rate: add --sum-rate, or leave it out")


def solver(
    question: Question,
    problem: Problem,
    method: str,
    given: dict[str, Any],
    effort: Effort,
    weights: Any,
) -> Callable[..., Solution]:
    """Checked against the problem. What it returns takes `stop` and `progress`."""
    if question.max_min:
        from sparsebeam.questions import max_min

        max_min.check_method(method, problem, given)
        max_min.check_power_limit(problem, spelled)
        answer = partial(sb.max_min_sinr, **given)
    elif question.sum_rate:
        from sparsebeam.questions import sum_rate

        fairness = (question.fairness or "sum").lower()
        preference = sum_rate.checked_preference(weights, fairness, problem.num_users)
        sum_rate.check_method(method, problem, fairness, given)
        sum_rate.check_limits(problem, spelled)
        answer = partial(sb.max_sum_rate, **preference._asdict(), **given)
    else:
        check_request(method, problem.limits, given, draws=problem.channels.ndim == 4)
        solve = sb.admit if question.admit else sb.solve
        return partial(solve, problem, method, **effort._asdict(), **given)
    return partial(answer, problem, effort.time_limit, method=method, seed=effort.seed)
