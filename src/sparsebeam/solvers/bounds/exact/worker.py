"""One depth-first worker of branch and bound: its workspaces, and its stack of open nodes."""

import math

import numpy as np
from numpy.typing import NDArray

from sparsebeam._jit.workspace import blank_memory
from sparsebeam.problem import on_each_draw
from sparsebeam.solvers.bounds.exact import branching
from sparsebeam.solvers.bounds.exact.node import NEW_RULES, Node, Tree
from sparsebeam.solvers.bounds.exact.tables import Clusters
from sparsebeam.solvers.clusters.regression import new_search
from sparsebeam.solvers.clusters.rules import BANNED, FORCED, FREE
from sparsebeam.solvers.clusters.subsets import new_subsets
from sparsebeam.solvers.dual.state import MODEST_BYTES
from sparsebeam.solvers.effort import is_tabulated, most_visits, node_work
from sparsebeam.solvers.goal import PRUNING_TOLERANCE
from sparsebeam.solvers.incumbent import Incumbent, Root
from sparsebeam.solvers.models.table import new_dual
from sparsebeam.solvers.settings import Settings


class Worker:
    def __init__(self, incumbent: Incumbent) -> None:
        self._incumbent, problem = incumbent, incumbent.problem
        users, bss = problem.num_users, problem.num_bs
        self.dual = new_dual(problem, for_subsets=(tabulated := is_tabulated(problem)))
        self.goal = incumbent.new_goal()
        self.clusters: Clusters
        if tabulated:
            self.clusters = new_subsets(self.dual)
            self._explore = branching.explore_by_subsets
        else:
            self.clusters = new_search(self.dual)
            self.clusters.most_visits = most_visits(self.dual)
            self.dual.wants_shares = True  # to choose a link to split on
            self._explore = branching.explore_by_search
        sizes = {"users": users, "bss": bss, "levels": self.clusters.depth + 2}
        if each_draw := on_each_draw(problem):
            header, words = blank_memory(Node, **sizes, own_draws=0)
        self.node = Node(**sizes, own_draws=problem.num_draws if each_draw else 0)
        self.tree = Tree(**sizes, node_words=words if each_draw else 0)
        if each_draw:
            self.tree.each_draw, self.tree.draw_node[0, : len(header)] = True, header
        deepest = (2 * users + 1) * bss + 2
        rows = min(deepest * 16, MODEST_BYTES // self.node.memory.nbytes) + 3  # for one split
        self.tree.node_work, self.tree.is_tabulated = node_work(problem, self.dual), tabulated
        self.stack = np.empty((rows, len(self.node.memory)), dtype=np.int64)
        self.tree.roomy_height = max(0, rows - deepest)
        self.undecided_bound = math.inf  # the least bound of the nodes that were given up
        self.node_limit = 0

    @property
    def lower_bound(self) -> float:
        bound = min(self.undecided_bound, self.goal.best * (1 - PRUNING_TOLERANCE))
        return min(bound, float(self.open_bounds().min())) if self.tree.height else bound

    def take_root(self, root: Root) -> None:
        """Make the node in hand the set of all topologies."""
        node, problem = self.node, self._incumbent.problem
        node.relaxation, node.user_price[:] = NEW_RULES, 1.0
        node.min_size[:] = 1
        node.max_size[:] = node.most_free[:] = problem.num_bs
        node.q[:] = root.q
        if root.draw_q is not None:
            node.draw_q[:] = root.draw_q
        node.bs_weight[:] = node.next_bs_weight[:] = root.bs_weight
        node.bound = self.goal.power_weight * root.least_power_mw
        if problem.limits:
            node.max_size[:] = self.goal.max_size
            node.rule[:] = np.where(self.goal.usable.T, FREE, BANNED)

    def push(self, node_memory: NDArray[np.int64]) -> None:
        self.stack[self.tree.height] = node_memory
        self.tree.height += 1

    def open_bounds(self) -> NDArray[np.float64]:
        return self.stack[: self.tree.height, Node.fields["bound"].slot].view(float)

    def hand_over(self, other: "Worker") -> None:
        row = int(self.open_bounds().argmin())
        other.push(self.stack[row])
        other.tree.closed_share[:], other.tree.trials[:] = self.tree.closed_share, self.tree.trials
        self.tree.height -= 1
        self.stack[row] = self.stack[self.tree.height]

    def run(self, settings: Settings) -> None:
        settings.watch(self.dual)
        parts = self.dual, self.goal, self.clusters, self.tree, self.node
        memories = tuple(part.memory for part in parts)
        while (state := self._explore(memories, self.stack, self.node_limit)) > branching.PAUSED:
            self._answer(state)
            if settings.out_of_time():
                return
        if self.tree.height == len(self.stack):
            self.tree.height -= 1
            self.undecided_bound = min(self.undecided_bound, self.node.bound)

    def _answer(self, question: int) -> None:
        """Solve a topology exactly, with every limit: that in `dual.links`, or the only one."""
        dual, goal, node = self.dual, self.goal, self.node
        dual.fixed_interference[:] = 0
        if decides := question == branching.DECIDE_LINKS:
            least_rule = np.where(node.num_forced == node.max_size, FORCED, FREE)
            dual.links[:] = (node.rule >= least_rule).T
        candidate, bound = self._incumbent.solve_topology(dual, goal.best, for_prices=not decides)
        if candidate is not None:
            goal.best_links[:], goal.best_cost, goal.best_power_mw, _ = candidate
            goal.best, goal.improved = self._incumbent.value_of(candidate), True
        if decides:
            self.undecided_bound = min(self.undecided_bound, max(bound, node.bound))
        else:
            node.next_bs_weight[:] = dual.bs_weight
            self.push(node.memory)
