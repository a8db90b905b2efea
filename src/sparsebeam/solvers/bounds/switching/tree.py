"""Branch and bound over which BSs are on, where links are free."""

import math
from typing import NamedTuple

from sparsebeam._jit.workspace import Memory
from sparsebeam.solvers.bounds.frontier import Frontier
from sparsebeam.solvers.bounds.switching.relaxation import DECIDED, PRUNED
from sparsebeam.solvers.bounds.switching.sets import BsSets
from sparsebeam.solvers.clusters.rules import BANNED, FORCED
from sparsebeam.solvers.dual.state import FEW_STEPS, MANY_STEPS
from sparsebeam.solvers.effort import CALL_WORK
from sparsebeam.solvers.incumbent import Incumbent, Root
from sparsebeam.solvers.settings import Settings


class _Open(NamedTuple):
    bound: float
    node: Memory
    bs: int  # to split on


class BsTree:
    """It has the interface of `proof.Proof`."""

    tabulated, promising = False, True

    def __init__(self, incumbent: Incumbent, root: Root, settings: Settings) -> None:
        self._incumbent, self._sets = incumbent, BsSets(incumbent, root, settings)
        self._open: Frontier[_Open] = Frontier(incumbent, self._sets.node.memory.nbytes)
        self._solved_bound = math.inf  # the least bound of the sets that were solved
        # A node takes a few steps in z, and each of those a few in q.
        self.nodes, self.node_work = 0, FEW_STEPS**2 * self._sets.step_work + CALL_WORK
        self._bound_node(MANY_STEPS)

    @property
    def finished(self) -> bool:
        return not self._open

    @property
    def lower_bound(self) -> float:
        return min(self._solved_bound, self._open.lower_bound)

    def run(self, node_limit: float, settings: Settings) -> None:
        node = self._sets.node
        while self.nodes + 2 <= node_limit and not settings.out_of_time():
            if (parent := self._open.pop()) is None:
                return
            for rule in (BANNED, FORCED):
                node.memory[:] = parent.node
                node.rule[parent.bs] = rule
                self._bound_node(FEW_STEPS)
                self.nodes += 1
            if settings.reporter is not None:
                settings.report("branching", self._incumbent.value, self.lower_bound)

    def _bound_node(self, rounds: int) -> None:
        sets, incumbent = self._sets, self._incumbent
        bs = sets.relax(rounds, incumbent.value)
        if bs == DECIDED and sets.relax(MANY_STEPS, incumbent.value) == DECIDED:
            candidate, bound = sets.solve(incumbent.value)
            self._solved_bound = min(self._solved_bound, bound)
            if candidate is not None:
                incumbent.offer(candidate)
        elif bs not in (DECIDED, PRUNED):
            # Only going deep finds a first design.
            node = _Open(sets.node.bound, sets.node.memory.copy(), bs)
            self._open.push(node, deep=incumbent.best is None)
