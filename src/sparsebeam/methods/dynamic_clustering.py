"""Baseline 3: each user's cluster is its strongest BSs, and all clusters grow together."""

from sparsebeam.problem import Problem
from sparsebeam.problem.network import strength_ranks
from sparsebeam.solution import Solution
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.topologies import TopologyWalk


def run(problem: Problem, settings: Settings) -> Solution:
    walk = TopologyWalk(problem, settings)
    ranks = strength_ranks(problem, walk.usable)
    for cluster_size in range(1, walk.usable.sum(axis=1).max()):
        if not walk.may_go_on():
            break
        walk.visit(walk.usable & (ranks < cluster_size))
    return walk.result("dynamic-clustering")
