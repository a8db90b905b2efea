"""Every BS carries every user's data: the paper's OBP."""

from sparsebeam.problem import Problem
from sparsebeam.solution import Solution
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.topologies import TopologyWalk


def run(problem: Problem, settings: Settings) -> Solution:
    return TopologyWalk(problem, settings).result("full-cooperation")
