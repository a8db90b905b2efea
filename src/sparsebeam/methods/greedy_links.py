"""Baseline 1: drop links in the order of their channels' strength, weakest first."""

from sparsebeam.problem import Problem
from sparsebeam.problem.network import link_amplitudes
from sparsebeam.solution import Solution
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.topologies import TopologyWalk


def run(problem: Problem, settings: Settings) -> Solution:
    walk = TopologyWalk(problem, settings)
    if walk.may_go_on():
        strength = link_amplitudes(problem.channels)
        # Beside the user's own strongest, or the users far from every BS would lose theirs first.
        relative = strength / strength.max(axis=1, keepdims=True)
        walk.deflate(lambda _: relative, persist=True)
    return walk.result("greedy-links")
