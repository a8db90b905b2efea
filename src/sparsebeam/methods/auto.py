"""`auto`: `search`, then `exact` under a budget of work that does not read the clock."""

from sparsebeam.problem import Problem
from sparsebeam.solution import Solution
from sparsebeam.solvers.minimising import AUTO_WORK, solve_weighted
from sparsebeam.solvers.settings import Settings


def run(problem: Problem, settings: Settings) -> Solution:
    return solve_weighted(problem, "auto", AUTO_WORK, settings)
