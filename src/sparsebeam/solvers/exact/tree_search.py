"""Drive branch and bound: a fixed set of depth-first workers that meet after every round.

Between rounds they share the best design, and idle workers take nodes from busy ones. Nothing
depends on the clock or on the number of threads, except where a time limit ends the search.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sparsebeam import _network
from sparsebeam.solvers.clusters.rules import BANNED, FREE
from sparsebeam.solvers.clusters.search import new_search, visit_work
from sparsebeam.solvers.clusters.subsets import new_subsets
from sparsebeam.solvers.exact import branching
from sparsebeam.solvers.exact.bounding import PRUNING_TOLERANCE
from sparsebeam.solvers.exact.node import NEW_RULES, Node, Tree
from sparsebeam.solvers.exact.tables import Clusters
from sparsebeam.solvers.fixed_links import duality
from sparsebeam.solvers.fixed_links.design import bound_power
from sparsebeam.solvers.fixed_links.loading import new_uplink
from sparsebeam.solvers.incumbent import Incumbent, Root
from sparsebeam.solvers.parallel import task_runner
from sparsebeam.solvers.settings import Settings

_MOST_TABULATED_BSS = 12
_MOST_VISITS = 1000
_WORKERS = 8
_ROUND_WORK = 2e7
_STACK_BYTES = 16 * 2**20
_LEAST_ROWS = 8


class _Worker:
    def __init__(self, incumbent: Incumbent) -> None:
        self.problem = problem = incumbent.problem
        users, bss, antennas = problem.channels.shape
        self.uplink = new_uplink(problem, wants_covariance=bss <= _MOST_TABULATED_BSS)
        self.goal = incumbent.new_goal()
        self.clusters: Clusters
        if bss <= _MOST_TABULATED_BSS:
            self.clusters = new_subsets(users, bss, antennas)
            self._explore = branching.explore_by_subsets
        else:
            self.clusters = new_search(users, bss, antennas)
            self.clusters.most_visits, self.uplink.wants_shares = _MOST_VISITS, True
            self._explore = branching.explore_by_search
        self.node = Node(users=users, bss=bss, levels=self.clusters.depth + 2)
        self.tree = Tree(users=users, levels=self.clusters.depth + 2)
        deepest = 2 * users * bss + 2
        rows = max(_LEAST_ROWS, min(deepest * 16, _STACK_BYTES // self.node.memory.nbytes))
        self.stack = np.empty((rows, len(self.node.memory)), dtype=np.int64)
        self.tree.roomy_height = max(0, rows - deepest)
        self.undecided_bound = math.inf  # the least bound of the nodes that were given up
        self.node_limit = 0

    def push(self, node_memory: NDArray[np.int64]) -> None:
        self.stack[self.tree.height] = node_memory
        self.tree.height += 1

    def open_bounds(self) -> NDArray[np.float64]:
        return self.stack[: self.tree.height, Node.fields["bound"].slot].view(float)

    def hand_over(self, other: "_Worker") -> None:
        row = int(self.open_bounds().argmin())
        other.push(self.stack[row])
        other.tree.closed_share[:], other.tree.trials[:] = self.tree.closed_share, self.tree.trials
        self.tree.height -= 1
        self.stack[row] = self.stack[self.tree.height]

    def run(self, settings: Settings) -> None:
        parts = self.uplink, self.goal, self.clusters, self.tree, self.node
        memories = tuple(part.memory for part in parts)
        while (state := self._explore(memories, self.stack, self.node_limit)) > branching.PAUSED:
            self._answer(state)
            if settings.out_of_time():
                return
        if self.tree.height == len(self.stack):
            self.tree.height -= 1
            self.undecided_bound = min(self.undecided_bound, self.node.bound)

    def _answer(self, question: int) -> None:
        """Solve the topology in the uplink exactly, with every limit."""
        uplink, goal = self.uplink, self.goal
        uplink.fixed_interference[:] = 0
        cost = float(goal.link_cost @ uplink.links.sum(axis=1))
        fits = cost <= goal.cost_cap and _network.fits_backhaul(self.problem, uplink.links)
        allowance = goal.best - goal.link_weight * cost
        if question == branching.DECIDE_LINKS and not (fits and allowance > 0):
            return
        cap_mw = allowance / goal.power_weight if goal.power_weight > 0 else math.inf
        outcome, least_mw, power_mw = bound_power(self.problem, uplink, cap_mw)
        if fits and power_mw < math.inf and goal.power_weight * power_mw < allowance:
            goal.best = goal.link_weight * cost + goal.power_weight * power_mw
            goal.best_links[:], goal.best_cost, goal.best_power_mw = uplink.links, cost, power_mw
            goal.improved = True
        if question == branching.PRICE_LINKS:
            self.node.next_bs_weight[:] = uplink.bs_weight
            self.push(self.node.memory)
        elif outcome in (duality.CONVERGED, duality.TROUBLE):
            bound = goal.link_weight * cost + goal.power_weight * least_mw
            self.undecided_bound = min(self.undecided_bound, max(bound, self.node.bound))


class TreeSearch:
    def __init__(self, incumbent: Incumbent, root: Root) -> None:
        self._incumbent = incumbent
        first = _Worker(incumbent)
        self._workers = [first]
        node, (users, bss, antennas) = first.node, incumbent.problem.channels.shape
        node.freshness, node.user_price[:] = NEW_RULES, 1.0
        node.min_size[:], node.max_size[:], node.most_free[:] = 1, bss, bss
        node.q[:] = root.q
        node.bs_weight[:] = node.next_bs_weight[:] = root.bs_weight
        node.bound = incumbent.aim.power_weight * root.least_power_mw
        if incumbent.problem.limits:
            node.rule[:] = np.where(first.goal.usable.T, FREE, BANNED)
        first.push(node.memory)
        dims = bss * antennas
        self.node_work = (
            2**bss * (dims + users + 30) * (antennas + 2) * 3
            if bss <= _MOST_TABULATED_BSS
            else 20 * users * visit_work(users, bss, antennas)
        ) + (dims + users) ** 2 * users

    @property
    def nodes(self) -> int:
        return sum(worker.tree.nodes for worker in self._workers)

    @property
    def finished(self) -> bool:
        return not any(worker.tree.height for worker in self._workers)

    @property
    def lower_bound(self) -> float:
        """On the aim's objective; infinite once it is proved that there is no design."""
        bound = math.inf
        for worker in self._workers:
            bound = min(bound, worker.undecided_bound, worker.goal.best * (1 - PRUNING_TOLERANCE))
            if worker.tree.height:
                bound = min(bound, float(worker.open_bounds().min()))
        return bound

    def run(self, node_limit: float, settings: Settings) -> None:
        """Search until `nodes` reaches the limit. Even a limit of 0 bounds the root."""
        round_nodes = max(1, int(_ROUND_WORK / self.node_work))
        with task_runner(settings.threads) as run_all:
            while busy := [worker for worker in self._workers if worker.tree.height]:
                left = int(min(node_limit - self.nodes, round_nodes * len(busy)))
                left = 0 if settings.out_of_time() else max(left, 0)
                for place, worker in enumerate(busy):
                    worker.goal.best = self._incumbent.value
                    worker.node_limit = worker.tree.nodes + (left + place) // len(busy)
                run_all(lambda worker: worker.run(settings), busy)
                for worker in busy:
                    self._incumbent.collect(worker.goal)
                if self.nodes + 1 > node_limit or settings.out_of_time():
                    return
                self._share_nodes()

    def _share_nodes(self) -> None:
        for place in range(_WORKERS):
            donor = max(self._workers, key=lambda worker: worker.tree.height)
            if donor.tree.height < 2:
                return
            if place == len(self._workers):
                self._workers.append(_Worker(self._incumbent))
            if not self._workers[place].tree.height:
                donor.hand_over(self._workers[place])
