"""Branch and bound over which BSs are on, where every user takes all the links that it may."""

import math
from typing import NamedTuple

import numpy as np

from sparsebeam._jit.workspace import Memory
from sparsebeam.solvers.bounds.frontier import Frontier
from sparsebeam.solvers.bounds.switching.relaxation import DECIDED, PRUNED, BsNode, Cut, relax
from sparsebeam.solvers.clusters.rules import BANNED, FORCED, FREE
from sparsebeam.solvers.dual.state import FEW_STEPS, MANY_STEPS
from sparsebeam.solvers.effort import CALL_WORK
from sparsebeam.solvers.incumbent import Incumbent, Root
from sparsebeam.solvers.models.table import new_dual
from sparsebeam.solvers.settings import Settings

_ROUNDS = 2  # of a node; a third spares fewer nodes than it costs


class _Open(NamedTuple):
    bound: float
    node: Memory
    bs: int  # to split on


class BsTree:
    """It has the interface of `proof.Proof`."""

    promising = True

    def __init__(self, incumbent: Incumbent, root: Root, settings: Settings) -> None:
        self._incumbent, problem = incumbent, incumbent.problem
        users, bss = problem.num_users, problem.num_bs
        self._dual, self._goal = dual, goal = new_dual(problem), incumbent.new_goal()
        self._node, self._cut = node, cut = BsNode(users=users, bss=bss), Cut(bss=bss)
        self._memories = dual.memory, goal.memory, node.memory, cut.memory
        self._open: Frontier[_Open] = Frontier(incumbent, node.memory.nbytes)
        self._solved_bound = math.inf  # the least bound of the sets that were solved
        # A node takes a few steps in z, and each of those a few in q.
        dims = min(dual.dims, goal.max_active_bs * dual.antennas * 2)
        step_work = problem.num_draws * (3.0 * dims + users) * users**2
        self.nodes, self.node_work = 0, FEW_STEPS**2 * step_work + CALL_WORK
        dual.wants_shares, cut.orders[:] = True, np.arange(bss)
        settings.watch(dual)

        node.rule[:] = np.where(goal.usable.any(axis=0), FREE, BANNED)
        node.share[:], node.power_price[:] = goal.max_active_bs / bss, root.bs_weight - 1
        node.bound = goal.power_weight * root.least_power_mw
        self._bound_node(MANY_STEPS)

    @property
    def finished(self) -> bool:
        return not self._open

    @property
    def lower_bound(self) -> float:
        return min(self._solved_bound, self._open.lower_bound)

    def run(self, node_limit: float, settings: Settings) -> None:
        node = self._node
        while self.nodes + 2 <= node_limit and not settings.out_of_time():
            if (parent := self._open.pop()) is None:
                return
            for rule in (BANNED, FORCED):
                node.memory[:] = parent.node
                node.rule[parent.bs] = rule
                self._bound_node(_ROUNDS)
                self.nodes += 1
            if settings.reporter is not None:
                settings.report("branching", self._incumbent.value, self.lower_bound)

    def _bound_node(self, rounds: int) -> None:
        incumbent, dual, goal, node = self._incumbent, self._dual, self._goal, self._node
        goal.best = incumbent.value
        bs = relax(self._memories, rounds)
        if bs == DECIDED and relax(self._memories, MANY_STEPS) == DECIDED:
            dual.links[:], dual.bs_weight[:] = goal.usable * (node.rule == FORCED), 1.0
            candidate, bound = incumbent.solve_topology(dual, incumbent.value)
            self._solved_bound = min(self._solved_bound, max(bound, node.bound))
            if candidate is not None:
                incumbent.offer(candidate)
        elif bs not in (DECIDED, PRUNED):
            # Only going deep finds a first design.
            self._open.push(_Open(node.bound, node.memory.copy(), bs), deep=incumbent.best is None)
