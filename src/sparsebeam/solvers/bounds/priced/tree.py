"""Best-first branch and bound on cluster sizes, with new prices at every node.

A node costs tens of plain ones, and is worth hundreds where users interfere. A fixed set of workers
takes the nodes in rounds, so nothing depends on the number of threads.
"""

import itertools
from typing import NamedTuple

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam._jit.workspace import Memory
from sparsebeam.solvers.bounds.exact.node import NEW_SIZES
from sparsebeam.solvers.bounds.exact.worker import Worker
from sparsebeam.solvers.bounds.frontier import Frontier
from sparsebeam.solvers.bounds.multipliers import design_multipliers
from sparsebeam.solvers.bounds.priced.prices import ROUNDS, SOFTNESS_LINKS, new_prices
from sparsebeam.solvers.bounds.priced.step import price_node
from sparsebeam.solvers.clusters.regression import new_search
from sparsebeam.solvers.dual.state import MANY_STEPS, NONE, ROUGH, TINY
from sparsebeam.solvers.effort import WORKERS, most_visits
from sparsebeam.solvers.incumbent import Incumbent, Root, switches_off
from sparsebeam.solvers.models.table import model_of
from sparsebeam.solvers.parallel import task_runner
from sparsebeam.solvers.settings import Settings

_STEP = 0.5  # of the prices at a node; at the root it falls to that from 1


class _Open(NamedTuple):
    bound: float
    node: Memory
    price: Reals
    split: tuple[int, int]


class _PricedWorker(Worker):
    def __init__(self, incumbent: Incumbent) -> None:
        super().__init__(incumbent)
        self.search = new_search(self.dual)
        self.search.most_visits = most_visits(self.dual)
        self.prices = new_prices(incumbent.problem.num_users, self.search.depth)
        self.prices.power_weight = incumbent.aim.power_weight

    def relax(self, nodes: int, settings: Settings) -> bool:
        """Plain branch and bound on the node in hand; False if that leaves nothing of it."""
        self.tree.height, self.node_limit = 0, self.tree.nodes + nodes
        self.push(self.node.memory)
        self.run(settings)
        return self.tree.height > 0

    def price(self, step: float) -> _Open:
        node, tree, dual, split = self.node, self.tree, self.dual, (NONE, NONE)
        if TINY < node.q.min() <= node.q.max() < 1 / TINY and tree.link_price.all():
            self.prices.link_price[:] = tree.link_price
            memories = dual.memory, self.search.memory, self.prices.memory, node.memory
            split = price_node(memories, step, tree.constant, self.goal.best)
            tree.nodes += round((dual.work - tree.counted_work) / tree.node_work)
            tree.counted_work = dual.work
        return _Open(node.bound, node.memory.copy(), self.prices.price.copy(), split)

    def branch(self, parent: _Open, settings: Settings) -> list[_Open]:
        node, (k, c), children = self.node, parent.split, []
        if k == NONE:
            node.memory[:] = parent.node
            if self.relax(MANY_STEPS, settings):  # what is left of it is given up
                self.undecided_bound = self.lower_bound
            return []
        for sizes, size in ((node.max_size, c), (node.min_size, c + 1)):
            node.memory[:] = parent.node
            node.relaxation, node.priced, sizes[k] = NEW_SIZES, False, size
            if self.relax(1, settings):
                self.prices.price[:] = parent.price
                children.append(self.price(_STEP))
        return children

    def first_prices(self, links: Memory) -> None:
        """The multipliers of the best design choose the partners."""
        prices, q = self.prices, self.node.q
        worth = prices.power_weight * design_multipliers(self.dual, links, q)
        np.fill_diagonal(worth, -1.0)
        prices.partner[:] = np.argsort(-worth, axis=1, kind="stable")[:, : prices.partners]
        link_price = self.tree.link_price[:, None]
        least, most = ROUGH * link_price, SOFTNESS_LINKS * link_price
        worth = np.take_along_axis(worth, prices.partner, axis=1).clip(least, most)
        prices.price[:] = worth * q[prices.partner]


def can_price(incumbent: Incumbent) -> bool:
    """Prices need users to charge, a weight on power, a price of links, and a design to start."""
    aim, problem = incumbent.aim, incumbent.problem
    links_cost = aim.counts_cost and bool(np.all(aim.link_cost))
    return (
        problem.num_users > 1
        and model_of(problem).has_prices
        and TINY < aim.power_weight < 1 / TINY
        and (links_cost or problem.max_links is not None)
        and not switches_off(problem, aim)
        and incumbent.best is not None
    )


class PricedTree:
    def __init__(self, incumbent: Incumbent, root: Root, settings: Settings) -> None:
        assert incumbent.best is not None
        self._incumbent, self._workers = incumbent, [first := _PricedWorker(incumbent)]
        node_bytes = first.node.memory.nbytes + first.prices.price.nbytes
        self._open: Frontier[_Open] = Frontier(incumbent, node_bytes)
        self.root_steps = [_STEP ** (turn / ROUNDS) for turn in range(ROUNDS)]  # still to take
        first.take_root(root)
        first.goal.best = incumbent.value
        if first.relax(1, settings):
            first.first_prices(incumbent.best.links)
            self._open.push(first.price(0.0))
        incumbent.collect(first.goal)

    @property
    def nodes(self) -> int:
        """The work so far, in plain nodes."""
        return sum(worker.tree.nodes for worker in self._workers)

    @property
    def exhausted(self) -> bool:
        return not self._open

    @property
    def lower_bound(self) -> float:
        return min(self._open.lower_bound, *(each.undecided_bound for each in self._workers))

    def run(self, node_limit: float, settings: Settings) -> None:
        with task_runner(settings.threads) as run_all:
            while not self.exhausted and self.nodes < node_limit and not settings.out_of_time():
                if self.root_steps:
                    if self._open.pop() is not None:
                        self._open.push(self._workers[0].price(self.root_steps.pop(0)))
                    continue
                # Each parent is two nodes, so half as many workers make a round.
                parents = itertools.islice(iter(self._open.pop, None), WORKERS // 2)
                tasks = [(self._worker(place), parent) for place, parent in enumerate(parents)]
                for children in run_all(lambda task: task[0].branch(task[1], settings), tasks):
                    for child in children:
                        self._open.push(child)
                for worker, _ in tasks:
                    self._incumbent.collect(worker.goal)

    def _worker(self, place: int) -> _PricedWorker:
        if place == len(self._workers):
            self._workers.append(_PricedWorker(self._incumbent))
            self._workers[place].prices.memory[:] = self._workers[0].prices.memory
        self._workers[place].goal.best = self._incumbent.value
        return self._workers[place]
