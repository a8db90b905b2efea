"""Best-first branch and bound on cluster sizes, with new prices at every node.

A node costs tens of plain ones, and is worth hundreds where users interfere. A fixed set of workers
takes the nodes in rounds, so nothing depends on the number of threads.
"""

import math
from typing import NamedTuple

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam._jit.workspace import Memory
from sparsebeam.solvers.bounds.exact.node import NEW_SIZES
from sparsebeam.solvers.bounds.exact.splitting import NONE
from sparsebeam.solvers.bounds.exact.worker import Worker
from sparsebeam.solvers.bounds.frontier import Frontier
from sparsebeam.solvers.bounds.priced.prices import WINDOW_LINKS, new_prices
from sparsebeam.solvers.bounds.priced.step import price_node
from sparsebeam.solvers.clusters.regression import new_search
from sparsebeam.solvers.fixed_links.kernels import run_least_power
from sparsebeam.solvers.goal import PRUNING_TOLERANCE
from sparsebeam.solvers.incumbent import Incumbent, Root, switches_off
from sparsebeam.solvers.models.table import model_of
from sparsebeam.solvers.parallel import task_runner
from sparsebeam.solvers.settings import Settings

_WORKERS = 4
_ROOT_STEPS = tuple(0.85**turn for turn in range(8))
_STEP = 0.5
_FIRST_PRICE_LINKS = (1e-3, 0.05)  # the range of lambda_km / q_m
_FIRST_VISITS, _MOST_VISITS = 300, 80_000
_MOST_UNPROVED = 0.25  # of the root's gap; above it the searches for clusters get more visits
_NODES_AT_A_LEAF = 30
_WIDE_WINDOW_LINKS, _TERMS_ROUNDING = 3.0, 1e-11
_SAFE_RANGE = (1e-60, 1e60)  # of q and epsilon, whose squares and products the kernels form


class _Open(NamedTuple):
    bound: float
    node: Memory
    price: Reals
    split: tuple[int, int]


class _PricedWorker:
    def __init__(self, incumbent: Incumbent) -> None:
        self.plain = Worker(incumbent, stack_rows=2 * _NODES_AT_A_LEAF)
        self.search = new_search(self.plain.dual)
        self.search.most_visits = _FIRST_VISITS
        self.prices = new_prices(incumbent.problem.num_users, self.search.depth)
        self.prices.power_weight = incumbent.aim.power_weight
        self.prices.sinr_target[:] = self.plain.dual.sinr_target
        self.stuck_bound = math.inf  # the least bound of the nodes that sizes did not close

    def relax(self, nodes: int, settings: Settings) -> bool:
        """Plain branch and bound on the node in hand; False if that leaves nothing of it."""
        plain = self.plain
        plain.tree.height, plain.node_limit = 0, plain.tree.nodes + nodes
        plain.push(plain.node.memory)
        plain.run(settings)
        return plain.tree.height > 0

    def price(self, step: float) -> _Open:
        plain, node, split = self.plain, self.plain.node, (NONE, NONE)
        if (
            _SAFE_RANGE[0] < node.q.min() <= node.q.max() < _SAFE_RANGE[1]
            and plain.tree.link_price.all()
        ):
            self.prices.link_price[:] = plain.tree.link_price
            memories = plain.dual.memory, self.search.memory, self.prices.memory, node.memory
            split = price_node(memories, step, plain.tree.constant, plain.goal.best)
        return _Open(node.bound, node.memory.copy(), self.prices.price.copy(), split)

    def branch(self, parent: _Open, settings: Settings) -> list[_Open]:
        node, (k, c), children = self.plain.node, parent.split, []
        if k == NONE:
            node.memory[:] = parent.node
            if self.relax(_NODES_AT_A_LEAF, settings):
                self.stuck_bound = min(self.stuck_bound, self.plain.lower_bound)
            return []
        for sizes, size in ((node.max_size, c), (node.min_size, c + 1)):
            node.memory[:] = parent.node
            node.freshness, node.priced, sizes[k] = NEW_SIZES, False, size
            if self.relax(1, settings):
                self.prices.price[:] = parent.price
                children.append(self.price(_STEP))
        return children

    def terms_by_size(self) -> tuple[Reals, float] | None:
        """Theorem 2 at the node in hand: each user's least term `[size, user]`, and the rest."""
        node, prices = self.plain.node, self.prices
        prices.window_links, prices.least_term[:] = _WIDE_WINDOW_LINKS, math.nan
        self.price(0.0)
        prices.window_links, sizes = WINDOW_LINKS, np.arange(len(self.plain.tree.priced_term))
        possible = (node.min_size <= sizes[:, None]) & (sizes[:, None] <= node.max_size)
        least = prices.least_term[np.minimum(sizes, len(prices.least_term) - 1)]
        terms, constant = np.where(possible, least, math.inf), self.plain.tree.constant
        largest = abs(np.where(np.isfinite(terms), terms, 0.0)).max(axis=0).sum()
        cancelling = abs(constant) + largest + prices.own_price @ prices.max_y
        return None if np.isnan(terms).any() else (terms, constant - _TERMS_ROUNDING * cancelling)

    def first_prices(self, links: Memory) -> None:
        """The multipliers of the best design, epsilon pi_k F_km q_m^2, choose the partners."""
        dual, prices, q = self.plain.dual, self.prices, self.plain.node.q
        dual.fixed_interference[:], dual.links[:] = 0.0, links
        run_least_power(dual.memory, math.inf, 1e-2, False)
        user_price = prices.power_weight * dual.inverse.sum(axis=0)
        worth = np.nan_to_num(user_price[:, None] * dual.coupling * dual.q**2 / q).clip(0.0)
        np.fill_diagonal(worth, -1.0)
        prices.partner[:] = np.argsort(-worth, axis=1, kind="stable")[:, : prices.partners]
        link_price = self.plain.tree.link_price[:, None]
        least, most = (links * link_price for links in _FIRST_PRICE_LINKS)
        worth = np.take_along_axis(worth, prices.partner, axis=1).clip(least, most)
        prices.price[:] = worth * q[prices.partner]


def can_price(incumbent: Incumbent) -> bool:
    """Prices need users to charge, a weight on power, a price of links, and a design to start."""
    aim = incumbent.aim
    return (
        incumbent.problem.num_users > 1
        and model_of(incumbent.problem).has_prices
        and _SAFE_RANGE[0] < aim.power_weight < _SAFE_RANGE[1]
        and (
            (aim.counts_cost and bool(np.all(aim.link_cost)))
            or incumbent.problem.max_links is not None
        )
        and not switches_off(incumbent.problem, aim)
        and incumbent.best is not None
    )


class PricedTree:
    def __init__(self, incumbent: Incumbent, root: Root, settings: Settings) -> None:
        assert incumbent.best is not None
        self._workers = [first := _PricedWorker(incumbent)]
        self._incumbent, self._node_work = incumbent, first.plain.tree.node_work
        self._open: Frontier[_Open] = Frontier(
            first.plain.node.memory.nbytes + first.prices.price.nbytes
        )
        self._root_steps: list[float] = []
        first.plain.take_root(root)
        first.plain.goal.best = incumbent.value
        if first.relax(1, settings):
            first.first_prices(incumbent.best.links)
            self._keep(first.price(0.0))
            self._root_steps = list(_ROOT_STEPS)
        incumbent.collect(first.plain.goal)

    @property
    def nodes(self) -> int:
        """The work so far, in plain nodes."""
        return sum(
            each.plain.tree.nodes + int((each.search.work + each.prices.work) / self._node_work)
            for each in self._workers
        )

    @property
    def warming_up(self) -> bool:
        """Whether the root's prices are still far from their best."""
        return len(self._root_steps) > len(_ROOT_STEPS) // 2

    def finish_root(self, settings: Settings) -> tuple[Reals, float] | None:
        """Tune the root's prices, and return its `terms_by_size`. Call it before `run`."""
        while self._root_steps and not (self.exhausted or settings.out_of_time()):
            self._reprice_root()
        is_open = not (self._root_steps or self.exhausted)
        return self._workers[0].terms_by_size() if is_open else None

    @property
    def exhausted(self) -> bool:
        return not self._open

    @property
    def lower_bound(self) -> float:
        bounds = [self._open.least_bound]
        for worker in self._workers:
            bounds += [worker.stuck_bound, worker.plain.undecided_bound]
        return min(self._threshold, *bounds)

    @property
    def _threshold(self) -> float:
        return self._incumbent.value * (1 - PRUNING_TOLERANCE)

    def run(self, node_limit: float, settings: Settings) -> None:
        with task_runner(settings.threads) as run_all:
            while not self.exhausted and self.nodes < node_limit and not settings.out_of_time():
                if self._root_steps:
                    self._reprice_root()
                    continue
                tasks = list(zip(map(self._worker, range(_WORKERS)), self._take(), strict=False))
                for children in run_all(lambda task: task[0].branch(task[1], settings), tasks):
                    for child in children:
                        self._keep(child)
                for worker, _ in tasks:
                    self._incumbent.collect(worker.plain.goal)

    def _reprice_root(self) -> None:
        first, step = self._workers[0], self._root_steps.pop(0)
        self._open.pop(math.inf)
        self._keep(root := first.price(step))
        cut_off = first.prices.unproved > _MOST_UNPROVED * (self._threshold - root.bound)
        if not self._root_steps and cut_off and first.search.most_visits < _MOST_VISITS:
            first.search.most_visits *= 4
            self._root_steps.append(step)

    def _worker(self, place: int) -> _PricedWorker:
        if place == len(self._workers):
            worker, first = _PricedWorker(self._incumbent), self._workers[0]
            worker.prices.memory[:] = first.prices.memory
            worker.prices.work, worker.search.most_visits = 0.0, first.search.most_visits
            self._workers.append(worker)
        self._workers[place].plain.goal.best = self._incumbent.value
        return self._workers[place]

    def _take(self) -> list[_Open]:
        taken: list[_Open] = []
        while len(taken) < _WORKERS and (node := self._open.pop(self._threshold)) is not None:
            taken.append(node)
        return taken

    def _keep(self, node: _Open) -> None:
        if node.bound < self._threshold:
            self._open.push(node)
