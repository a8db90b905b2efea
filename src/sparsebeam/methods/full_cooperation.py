"""Every BS carries every user's data: the paper's OBP."""

from sparsebeam.methods.settings import Settings
from sparsebeam.methods.topologies import TopologyWalk
from sparsebeam.problem import Problem
from sparsebeam.solution import Solution


def run(problem: Problem, settings: Settings) -> Solution:
    return TopologyWalk(problem, settings).result("full-cooperation")
