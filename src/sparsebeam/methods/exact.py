"""`exact`: branch and bound until the optimum is proved, or a limit is reached."""

import math

from sparsebeam.problem import Problem
from sparsebeam.problem.network import Links
from sparsebeam.solution import Solution
from sparsebeam.solvers.sequences.least_cost import solve_weighted
from sparsebeam.solvers.settings import Settings


def run(problem: Problem, settings: Settings, start: Links | None = None) -> Solution:
    return solve_weighted(problem, "exact", math.inf, settings, start)
