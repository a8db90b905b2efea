"""`auto`: `search`, then `exact` under a budget of work that does not read the clock."""

from sparsebeam.problem import Problem
from sparsebeam.problem.network import Links
from sparsebeam.solution import Solution
from sparsebeam.solvers.effort import AUTO_WORK
from sparsebeam.solvers.sequences.least_cost import solve_weighted
from sparsebeam.solvers.settings import Settings


def run(problem: Problem, settings: Settings, start: Links | None = None) -> Solution:
    return solve_weighted(problem, "auto", AUTO_WORK, settings, start)
