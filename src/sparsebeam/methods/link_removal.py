"""Baseline 4: drop the link that carries the least power, solve again, and repeat."""

from sparsebeam.problem import Problem
from sparsebeam.problem.network import link_amplitudes
from sparsebeam.solution import Solution
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.topologies import TopologyWalk


def run(problem: Problem, settings: Settings) -> Solution:
    walk = TopologyWalk(problem, settings)
    walk.deflate(lambda design: link_amplitudes(design.beamformers), persist=False)
    return walk.result("link-removal")
