"""Solving again as the gains drift: from the last design, and afresh."""

import numpy as np

import sparsebeam as sb
from benchmarks.common import SEED, Rows, timed_solve
from sparsebeam.cellfree import Estimation
from sparsebeam.scenarios import Scenario

_DRIFT_DB = 0.5  # the standard deviation of each link's step


def _drifting(layout: int, steps: int, precoder: str, rate: float) -> list[sb.Problem]:
    covariance = Scenario.textbook().draw(SEED, layout).covariance
    rng, problems = np.random.default_rng([SEED, layout]), []
    assignment = Estimation(covariance, pilots=10).assignment
    for _ in range(steps + 1):
        csi = Estimation(covariance, pilots=10, assignment=assignment)
        problems.append(csi.problem(precoder, rate=rate, power_weight=0.01, bs_max_power_dbm=23))
        covariance = covariance * 10 ** (rng.normal(0, _DRIFT_DB, (40, 100, 1, 1)) / 10)
    return problems


def _steps(problems: list[sb.Problem]) -> list[list[tuple[float, float, float]]]:
    """The links changed, the objective and the time of each step, from the last and afresh."""
    last = [sb.solve(problems[0], "search")] * 2
    steps = []
    for problem in problems[1:]:
        runs = [timed_solve(problem, "search", start=start) for start in (last[0], None)]
        if any(each.links is None for each in (*last, *(solution for solution, _ in runs))):
            break
        steps.append(
            [
                ((solution.links != before.links).sum(), solution.objective, time_s)
                for (solution, time_s), before in zip(runs, last, strict=True)
            ]
        )
        last = [solution for solution, _ in runs]
    return steps


def measure(quick: bool) -> Rows:
    layouts, count = (1, 2) if quick else (4, 20)
    for precoder, rate in (("mr", 0.8), ("l-mmse", 2.0)):
        steps = np.array(
            [step for i in range(layouts) for step in _steps(_drifting(i, count, precoder, rate))]
        )
        (changed, _, time_s), (changed_afresh, _, afresh_s) = steps.mean(axis=0)
        above = steps[:, 0, 1] / steps[:, 1, 1] - 1
        yield (
            f"`search` from the last design, `{precoder}` at {rate} bit/s/Hz, {len(steps)} steps",
            f"{changed:.1f} links change in a step, against {changed_afresh:.1f} afresh; the "
            f"objective is {above.mean():+.2%}, at most {above.max():+.1%}; "
            f"{time_s / afresh_s:.2f} of the time, {1e3 * time_s:.0f} ms",
        )
