"""The relaxed bound: tune the prices, grow the users' trees, certify, and again with more work.

Once that gains little and BSs cost, a node is split into a BS on and that BS off. Nodes differ only
in their prices, so they share the users' trees. The links in use are rounded to new designs.
"""

import math
from typing import NamedTuple

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.problem import network as _network
from sparsebeam.problem import on_each_draw
from sparsebeam.solvers.bounds.multipliers import design_multipliers
from sparsebeam.solvers.bounds.priced.prices import ROUNDS
from sparsebeam.solvers.bounds.relaxed.prices import Prices, costs_of, first_prices
from sparsebeam.solvers.bounds.relaxed.rounding import search_near
from sparsebeam.solvers.bounds.relaxed.tables import fits_tables, new_term
from sparsebeam.solvers.bounds.relaxed.term import FEW_DRAWS
from sparsebeam.solvers.bounds.relaxed.tuning import tune
from sparsebeam.solvers.bounds.relaxed.user_trees import UserTrees
from sparsebeam.solvers.clusters.rules import BANNED, FORCED, FREE
from sparsebeam.solvers.dual.state import ROUGH, TINY
from sparsebeam.solvers.goal import PRUNING_TOLERANCE
from sparsebeam.solvers.incumbent import Incumbent, Root
from sparsebeam.solvers.models.table import watched_dual
from sparsebeam.solvers.settings import Settings

_SLOW = 0.1  # a turn that closes less of the gap ends a node, and its square ends the tuning
_SMALL_GAP = 5e-3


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
        and bool(((scales > TINY) & (scales < 1 / TINY)).all())
        and fits_tables(problem)
    )


class RelaxedBound:
    def __init__(self, incumbent: Incumbent, root: Root, settings: Settings) -> None:
        self._incumbent, self._root, self._settings = incumbent, root, settings
        self._open: list[_Open] = []
        self._turns, self._growth = 0, 0.0
        self._in_use: tuple[Reals, Reals] | None = None  # links and BSs, not yet rounded
        self.work, self.exhausted = 0.0, False

    @property
    def lower_bound(self) -> float:
        return max(min((node.bound for node in self._open), default=0.0), 0.0)

    def run(self, work: float) -> None:
        """At least one turn, and then until `self.work` is about that much."""
        settings = self._settings
        with np.errstate(all="ignore"):
            if not (self._open or self.exhausted):
                self.exhausted = not self._start()
            while not (self.exhausted or settings.out_of_time()):
                self._take_turn()
                turn_work, self.work = self._trees.term.work - self.work, self._trees.term.work
                settings.report("branching", self._incumbent.value, self.lower_bound)
                if self.work + turn_work > work:
                    self._use_rest(work - self.work)
                    break
                if self._turns > 1 and self._turns.bit_count() == 1:
                    self._round()
            self._round()

    def _start(self) -> bool:
        """Tune the root's prices from the multipliers of the best design; False if it cannot."""
        incumbent, root, settings = self._incumbent, self._root, self._settings
        problem, costs = incumbent.problem, costs_of(incumbent, root)
        assert incumbent.best is not None
        dual, weight = watched_dual(problem, settings), incumbent.aim.power_weight / costs.unit
        dual.bs_weight[:] = root.bs_weight
        worth = weight * design_multipliers(dual, incumbent.best.links, root.q)
        if not dual.upper_mw < math.inf or (term := new_term(problem, root, settings)) is None:
            return False
        y = np.minimum(root.q / dual.q, 1.0)
        prices = first_prices(costs, worth, dual.link_gain * root.q[:, None])
        term.power_price[:] = weight * root.q
        settings.watch(term)
        self._trees = UserTrees(term, _network.usable_links(problem), incumbent.best.links, y)
        term.draws = min(problem.num_draws, FEW_DRAWS)
        prices, _ = tune(self._trees, prices, ROUNDS // 2, False, settings)
        if problem.num_draws > FEW_DRAWS:
            prices, _ = tune(self._trees, prices, 2 * ROUNDS, True, settings)
        term.draws = problem.num_draws
        self._open.append(_Open(-math.inf, prices, 1.0))
        return True

    def _take_turn(self) -> None:
        node = self._pop()
        prices, self._turns = node.prices, self._turns + 1
        undecided = np.where(prices.bs_rule == FREE, prices.bs_use * (1 - prices.bs_use), 0.0)
        n = int((undecided * (prices.costs.bs_cost + prices.active_price)).argmax())
        if node.gain < _SLOW and undecided[n] > ROUGH:
            for rule in (FORCED, BANNED):
                half = self._raised(node._replace(prices=prices.ruled(n, rule)))
                self._open.append(half._replace(gain=0.0))
        else:
            self._open.append(raised := self._raised(node))
            self.exhausted = max(node.gain, raised.gain) < _SLOW**2
        self.exhausted |= self._gap(self.lower_bound) < _SMALL_GAP

    def _raised(self, node: _Open) -> _Open:
        trees, settings, before = self._trees, self._settings, self._trees.term.work
        rounds = math.ceil(ROUNDS * min(FEW_DRAWS / trees.term.draws, 1) ** 0.5)
        prices, link_use = tune(trees, node.prices, rounds, True, settings)
        self._in_use = link_use, prices.bs_use
        # The work on the trees doubles in each turn, from half of that on the prices.
        growth = max(self._growth, (trees.term.work - before) / 2)
        self._growth = 0.0 if trees.grow(growth, settings) else 2 * growth
        bound = max(node.bound, prices.bound(trees.bounds()))
        gain = 1 - self._gap(bound) / self._gap(node.bound) if bound > -math.inf else 0.0
        return _Open(bound, prices, gain)

    def _use_rest(self, work: float) -> None:
        """With the prices unchanged the leaves keep their bounds, so all work goes to splits."""
        node, trees = self._pop(), self._trees
        if work > 0 and node.prices is trees.prices:
            trees.grow(work, self._settings)
            node = node._replace(bound=max(node.bound, node.prices.bound(trees.bounds())))
        self._open.append(node)
        self.work = trees.term.work

    def _pop(self) -> _Open:
        return self._open.pop(int(np.argmin([node.bound for node in self._open])))

    def _gap(self, bound: float) -> float:
        return max(1 - bound / self._incumbent.value, PRUNING_TOLERANCE)

    def _round(self) -> None:
        if self._in_use is not None and not self._settings.out_of_time():
            search_near(self._incumbent, self._root, *self._in_use, self._settings.unreported())
        self._in_use = None
