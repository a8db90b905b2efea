"""Baseline 2: coordination, each user served by its strongest BS alone, or full cooperation."""

from sparsebeam.problem import Problem
from sparsebeam.problem.network import strength_ranks
from sparsebeam.solution import Solution
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.topologies import TopologyWalk


def run(problem: Problem, settings: Settings) -> Solution:
    walk = TopologyWalk(problem, settings)
    if walk.may_go_on():
        walk.visit(strength_ranks(problem, walk.usable) == 0)
    return walk.result("opportunistic")
