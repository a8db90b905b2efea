"""What a study's `task` can ask of each problem. All that differs between them is in `TASKS`.

The solvers are imported on first use, so that opening results loads none.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.solution import Solution

if TYPE_CHECKING:
    from sparsebeam.problem import Problem

SOLVE_OPTIONS = ("time_limit", "node_limit")
_SUM_RATE_OPTIONS = ("time_limit", "weights", "fairness")


class Column(NamedTuple):
    kind: str  # Arrow's name for its type
    of: Callable[[Solution], Any]  # a solution with a design


def _check_method(problem: "Problem", method: Any, options: dict[str, Any]) -> None:
    from sparsebeam.methods.table import check_request
    from sparsebeam.problem import check_problem

    check_problem(problem, needs_targets=False)
    own = [key for key in options if key not in SOLVE_OPTIONS]
    check_request(method, problem.limits, own, problem.channels.ndim == 4)


class Question(NamedTuple):
    solve: Callable[..., Solution]  # takes the arguments of `sparsebeam.solve`
    columns: dict[str, Column]  # that it adds to the rows
    aim: str  # the column that it pursues, which leads the summary
    aim_difference: str  # that column's name in `summary(versus=...)`
    heading: tuple[str, str]  # of that column in the printed summary
    note: str  # under the printed summary
    options: tuple[str, ...] = SOLVE_OPTIONS  # that every method takes
    needs_targets: bool = True  # otherwise it needs a limit on power
    has_rates: bool = False  # even with SINR targets
    own_methods: tuple[str, ...] = ()  # beside those of `solve`; they take no options
    # Raises for a problem, a method and its options that no draw could be solved with.
    check: Callable[["Problem", Any, dict[str, Any]], None] = _check_method


def _solve(problem: "Problem", method: Any, **options: Any) -> Solution:
    from sparsebeam.methods.table import solve

    return solve(problem, method, **options)


def _admit(problem: "Problem", method: Any, **options: Any) -> Solution:
    from sparsebeam.questions.admission import admit

    return admit(problem, method, **options)


def _num_served(solution: Solution) -> int:
    assert solution.links is not None
    return len(solution.links) - len(solution.rejected_users)


def _max_min(problem: "Problem", method: Any, **options: Any) -> Solution:
    from sparsebeam.questions.max_min import max_min_sinr

    return max_min_sinr(problem, method=method, **options)


def _check_max_min(problem: "Problem", method: Any, options: dict[str, Any]) -> None:
    from sparsebeam.questions import max_min

    max_min.check_power_limit(problem)
    if "node_limit" in options:
        raise InputError('task "max-min" counts no nodes: give a time_limit in place of node_limit')
    max_min.check_method(method, problem, [key for key in options if key not in SOLVE_OPTIONS])


def _sum_rate(problem: "Problem", method: Any, **options: Any) -> Solution:
    from sparsebeam.questions.sum_rate import max_sum_rate

    return max_sum_rate(problem, method=method, **options)


def _check_sum_rate(problem: "Problem", method: Any, options: dict[str, Any]) -> None:
    from sparsebeam.questions import sum_rate

    sum_rate.check_limits(problem)
    fairness = options.get("fairness", "sum")
    sum_rate.checked_preference(options.get("weights"), fairness, problem.num_users)
    own = [key for key in options if key not in _SUM_RATE_OPTIONS]
    sum_rate.check_method(method, problem, fairness, own)


TASKS = {
    "solve": Question(
        solve=_solve,
        columns={},
        aim="objective",
        aim_difference="objective_diff",
        heading=("", "objective"),
        note="The objective is what is minimised: the cost of links and active BSs, plus "
        "power_weight times the power in mW. The optimum may spend more power to save links.",
    ),
    "admit": Question(
        solve=_admit,
        columns={"num_served": Column("int64", _num_served)},
        aim="num_served",
        aim_difference="num_served_diff",
        heading=("users", "served"),
        note="The mean of users served also counts the draws in outage, which serve none.",
    ),
    "max-min": Question(
        solve=_max_min,
        columns={
            "margin_db": Column("float64", lambda solution: solution.margin_db),
            "margin_upper_bound_db": Column("float64", lambda found: found.margin_upper_bound_db),
        },
        aim="margin_db",
        aim_difference="margin_diff_db",
        heading=("", "margin dB"),
        note="The margin is how far all targets can be raised.",
        needs_targets=False,
        check=_check_max_min,
    ),
    "sum-rate": Question(
        solve=_sum_rate,
        columns={
            "sum_rate": Column("float64", lambda solution: np.asarray(solution.rates).sum()),
            "utility": Column("float64", lambda solution: solution.utility),
            "utility_upper_bound": Column("float64", lambda found: found.utility_upper_bound),
            "num_served": Column("int64", _num_served),
        },
        aim="sum_rate",
        aim_difference="sum_rate_diff",
        heading=("sum", "rate"),
        note="The sum rate is that carried, without the weights. An unserved user has the rate 0.",
        options=_SUM_RATE_OPTIONS,
        needs_targets=False,
        has_rates=True,
        own_methods=("wmmse",),
        check=_check_sum_rate,
    ),
}
