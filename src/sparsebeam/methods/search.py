"""`search`: the local search, with just enough branching for a lower bound."""

from sparsebeam.problem import Problem
from sparsebeam.problem.network import Links
from sparsebeam.solution import Solution
from sparsebeam.solvers.sequences.least_cost import solve_weighted
from sparsebeam.solvers.settings import Settings


def run(problem: Problem, settings: Settings, start: Links | None = None) -> Solution:
    return solve_weighted(problem, "search", 0.0, settings, start)
