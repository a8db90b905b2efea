"""`search`: the local search, with just enough branching for a lower bound."""

from sparsebeam.methods.minimising import solve_weighted
from sparsebeam.methods.settings import Settings
from sparsebeam.problem import Problem
from sparsebeam.solution import Solution


def run(problem: Problem, settings: Settings) -> Solution:
    return solve_weighted(problem, "search", 0.0, settings)
