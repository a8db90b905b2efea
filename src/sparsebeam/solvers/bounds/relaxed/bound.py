"""The relaxed bound: tune the prices, grow the users' trees, certify, and again with more work.

Once that gains little and BSs cost, a node is split into a BS on and that BS off. Nodes differ only
in their prices, so they share the users' trees. The links in use are rounded to new designs.
"""

import math
from typing import NamedTuple

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.problem import Problem, on_each_draw
from sparsebeam.problem import network as _network
from sparsebeam.solvers.bounds.frontier import Frontier
from sparsebeam.solvers.bounds.relaxed.forest import Forest
from sparsebeam.solvers.bounds.relaxed.prices import Prices, costs_of, first_prices
from sparsebeam.solvers.bounds.relaxed.rounding import search_near
from sparsebeam.solvers.bounds.relaxed.tables import fits_tables, new_term
from sparsebeam.solvers.bounds.relaxed.tuning import tune
from sparsebeam.solvers.clusters.rules import BANNED, FORCED, FREE
from sparsebeam.solvers.dual import duality
from sparsebeam.solvers.fixed_links.kernels import run_least_power
from sparsebeam.solvers.goal import PRUNING_TOLERANCE
from sparsebeam.solvers.incumbent import Incumbent, Root
from sparsebeam.solvers.models.table import watched_dual
from sparsebeam.solvers.settings import Settings

_WORK_BY_SIZE, _LARGEST_SIZE, _MOST_PAID_DRAWS = 1.25e7, 150.0, 2
_ROOT_ROUNDS, _ROUNDS = 5, 12
_FEW_DRAWS, _ROUNDS_ON_FEW_DRAWS, _ROUNDS_ON_ALL_DRAWS = 20, 16, 4
# The work on the trees in a turn: over that on the prices, and over the last turn's.
_LEAST_GROWTH, _GROWTH_FACTOR = 0.5, 2.0
_NEXT_TURN = 0.7  # of the last turn's work, without which no other is begun
_SLOW, _STUCK = 0.1, 0.02  # a turn that closes less of the gap ends a node, or its tuning
_SMALL_GAP = 5e-3
_UNDECIDED = 0.05  # the least z (1 - z) of a BS to split on
_SAFE_RANGE = (1e-60, 1e60)


class _Open(NamedTuple):
    bound: float
    prices: Prices
    gain: float  # the share of the gap that its last turn closed


def can_relax(incumbent: Incumbent, root: Root) -> bool:
    """It needs one q for all draws, a price of links and of power, and a design to start from."""
    aim, problem = incumbent.aim, incumbent.problem
    scales = np.hstack([root.q, aim.power_weight, aim.cost_weight * aim.link_cost])
    return (
        incumbent.best is not None
        and not on_each_draw(problem)
        and bool(((_SAFE_RANGE[0] < scales) & (scales < _SAFE_RANGE[1])).all())
        and fits_tables(problem)
    )


def usual_work(problem: Problem) -> float:
    """What `auto` spends. Beyond a hundred BSs it grows only with the users."""
    size = min(math.prod(problem.channels.shape[-3:]) ** 0.5, _LARGEST_SIZE)
    return _WORK_BY_SIZE * problem.num_users * size * min(problem.num_draws, _MOST_PAID_DRAWS)


class RelaxedBound:
    def __init__(self, incumbent: Incumbent, root: Root, settings: Settings) -> None:
        self._incumbent, self._root, self._settings = incumbent, root, settings
        self._open: Frontier[_Open] = Frontier(16 * incumbent.problem.mean_gain.size)
        self._turns, self._growth = 0, 0.0
        self._in_use: tuple[Reals, Reals] | None = None  # links and BSs, not yet rounded
        self.work, self.exhausted = 0.0, False

    @property
    def lower_bound(self) -> float:
        return max(self._open.least_bound, 0.0) if self._open else 0.0

    def run(self, work: float) -> None:
        """At least one turn, and then until `self.work` is about that much."""
        settings = self._settings
        with np.errstate(all="ignore"):
            if not (self._open or self.exhausted):
                self.exhausted = not self._start()
            while not (self.exhausted or settings.out_of_time()):
                self._take_turn()
                turn_work, self.work = self._forest.term.work - self.work, self._forest.term.work
                settings.report("branching", self._incumbent.value, self.lower_bound)
                if self.work + _NEXT_TURN * turn_work + self._growth / 2 > work:
                    self._use_rest(work - self.work)
                    break
                if self._turns > 1 and self._turns.bit_count() == 1:
                    self._round()
            self._round()

    def _start(self) -> bool:
        """The multipliers of the best design, epsilon pi_k F_km q_m^2, are the first prices."""
        incumbent, root, settings = self._incumbent, self._root, self._settings
        problem, costs = incumbent.problem, costs_of(incumbent, root)
        assert incumbent.best is not None
        dual = watched_dual(problem, settings)
        dual.fixed_interference[:], dual.links[:] = 0.0, incumbent.best.links
        dual.bs_weight[:] = root.bs_weight
        outcome = run_least_power(dual.memory, math.inf, 1e-2, False)[0]
        if outcome != duality.CONVERGED or (term := new_term(problem, root, settings)) is None:
            return False
        weight, y = incumbent.aim.power_weight / costs.unit, np.minimum(root.q / dual.q, 1.0)
        worth = weight * dual.inverse.sum(axis=0)[:, None] * dual.coupling * dual.q**2 / root.q
        prices = first_prices(costs, worth, dual.link_gain * root.q[:, None])
        term.power_price[:] = weight * root.q
        settings.watch(term)
        self._forest = Forest(term, _network.usable_links(problem), incumbent.best.links, y)
        term.draws = min(problem.num_draws, _FEW_DRAWS)
        prices, _ = tune(self._forest, prices, _ROOT_ROUNDS, False, settings)
        if problem.num_draws > _FEW_DRAWS:
            prices, _ = tune(self._forest, prices, _ROUNDS_ON_FEW_DRAWS, True, settings)
        term.draws = problem.num_draws
        self._open.push(_Open(-math.inf, prices, 1.0))
        return True

    def _take_turn(self) -> None:
        node = self._pop()
        prices, self._turns = node.prices, self._turns + 1
        undecided = np.where(prices.bs_rule == FREE, prices.bs_use * (1 - prices.bs_use), 0.0)
        n = int((undecided * (prices.costs.bs_cost + prices.active_price)).argmax())
        if node.gain < _SLOW and undecided[n] > _UNDECIDED:
            for rule in (FORCED, BANNED):
                half = self._raised(node._replace(prices=prices.ruled(n, rule)))
                self._open.push(half._replace(gain=0.0))
        else:
            self._open.push(raised := self._raised(node))
            self.exhausted = max(node.gain, raised.gain) < _STUCK
        self.exhausted |= self._gap(self.lower_bound) < _SMALL_GAP

    def _raised(self, node: _Open) -> _Open:
        forest, settings, before = self._forest, self._settings, self._forest.term.work
        rounds = _ROUNDS if forest.term.draws <= _FEW_DRAWS else _ROUNDS_ON_ALL_DRAWS
        prices, link_use = tune(forest, node.prices, rounds, True, settings)
        self._in_use = link_use, prices.bs_use
        growth = max(self._growth, _LEAST_GROWTH * (forest.term.work - before))
        self._growth = 0.0 if forest.grow(growth, settings) else _GROWTH_FACTOR * growth
        bound = max(node.bound, prices.bound(forest.bounds()))
        gain = 1 - self._gap(bound) / self._gap(node.bound) if bound > -math.inf else 0.0
        return _Open(bound, prices, gain)

    def _use_rest(self, work: float) -> None:
        """With the prices unchanged the leaves keep their bounds, so all work goes to splits."""
        node, forest = self._pop(), self._forest
        if work > 0 and node.prices is forest.prices:
            forest.grow(work, self._settings)
            node = node._replace(bound=max(node.bound, node.prices.bound(forest.bounds())))
        self._open.push(node)
        self.work = forest.term.work

    def _pop(self) -> _Open:
        node = self._open.pop(math.inf)
        assert node is not None
        return node

    def _gap(self, bound: float) -> float:
        return max(1 - bound / self._incumbent.value, PRUNING_TOLERANCE)

    def _round(self) -> None:
        if self._in_use is not None and not self._settings.out_of_time():
            search_near(self._incumbent, self._root, *self._in_use, self._settings.unreported())
        self._in_use = None
