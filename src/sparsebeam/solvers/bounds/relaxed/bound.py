"""The relaxed bound: tune the prices, bound the users' terms, and again with more work.

Once that gains little and BSs cost, a node is split into a BS on and that BS off. Nodes differ only
in their prices, so they share the terms. The links in use are rounded to new designs.
"""

import copy
import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.problem import Problem, on_each_draw
from sparsebeam.problem.network import Links
from sparsebeam.solvers.bounds.priced.prices import ROUNDS
from sparsebeam.solvers.bounds.relaxed.in_logs.terms import LogTerms
from sparsebeam.solvers.bounds.relaxed.prices import Costs, Prices, first_prices
from sparsebeam.solvers.bounds.relaxed.tables import fits_tables
from sparsebeam.solvers.bounds.relaxed.term import STEERING_DRAWS
from sparsebeam.solvers.bounds.relaxed.tuning import Terms, tune
from sparsebeam.solvers.bounds.relaxed.user_trees import UserTrees
from sparsebeam.solvers.budgets import Budgets
from sparsebeam.solvers.clusters.rules import BANNED, FORCED, FREE
from sparsebeam.solvers.dual.state import ROUGH
from sparsebeam.solvers.models.table import watched_dual
from sparsebeam.solvers.settings import Settings

_SLOW = 0.1  # a turn that closes less of the gap ends a node, and its square ends the tuning
_SMALL_GAP = 5e-3
_TUNING_DRAWS = 3 * STEERING_DRAWS


class _Open(NamedTuple):
    bound: float
    prices: Prices
    gain: float  # the share of the gap that its last turn closed


def can_relax(problem: Problem) -> bool:
    """It needs one q for all draws."""
    return not on_each_draw(problem) and fits_tables(problem)


def rounded(budgets: Budgets, link_use: Reals, bs_use: Reals, least: float) -> Links:
    """The links of more than that use, while they fit: each user's first, and then by their use.

    It leaves on only the BSs most in use, as many as may be.
    """
    budgets.bs_on[:] = on = (-bs_use).argsort().argsort() < budgets.max_active_bs
    use = link_use * on
    use = (use + (use == use.max(axis=1, keepdims=True))) * budgets.usable
    order = np.argsort(-use, axis=None)[: np.count_nonzero(use > least)]
    return budgets.filled(np.zeros(use.shape, dtype=bool), order, None, False)


class RelaxedBound(ABC):
    """A lower bound on what a question minimises."""

    def __init__(self, problem: Problem, settings: Settings, in_logs: bool) -> None:
        self._problem, self._settings, self.in_logs = problem, settings, in_logs
        self._open: list[_Open] = []
        self._turns, self._growth, self._closed = 0, 0.0, False
        self._in_use: tuple[Reals, Reals] | None = None  # links and BSs, not yet rounded
        self.work, self.exhausted = 0.0, False

    @property
    def lower_bound(self) -> float:
        return min((node.bound for node in self._open), default=-math.inf)

    @abstractmethod
    def _first(self) -> tuple[Costs, Links, Reals]:
        """The costs; the best design's links, and prices for the limits on power."""

    @abstractmethod
    def _certified(self, prices: Prices, work: float) -> tuple[float, bool]:
        """The bound from these prices after that much work, and whether more would not raise it."""

    @abstractmethod
    def _gap(self, bound: float) -> float:
        """To the best design, as a positive share."""

    @abstractmethod
    def _publish(self) -> None:
        """Tell of the bound so far."""

    @abstractmethod
    def _search_near(self, link_use: Reals, bs_use: Reals) -> None:
        """Look for a better design among the links and BSs that the bound uses."""

    def run(self, work: float) -> None:
        """At least one turn, and then until `self.work` is about that much."""
        with np.errstate(all="ignore"):
            if not (self._open or self.exhausted):
                self._start(work)
            while self._open and not (self.exhausted or self._settings.out_of_time()):
                self._take_turn(work)
                turn_work, self.work = self._terms.term.work - self.work, self._terms.term.work
                self._publish()
                # Proofs in logs start afresh each time, so half of the work is kept for the last.
                share = 0.5 if self.in_logs and not self._closed else 1.0
                if self.work + turn_work > share * work and not self.exhausted:
                    self._use_rest(work - self.work)
                    break
                if self._turns > 1 and self._turns.bit_count() == 1:
                    self._round()
            self._round()
            if self._open and self._gap(self.lower_bound) > _SLOW:  # The design may be to blame.
                self._dive(min(work - self.work, work / 4), self._settings)
                self.work = self._terms.term.work

    def _start(self, work: float) -> None:
        """Tune the root's prices from the best design's, unless that takes too much of the work."""
        problem, settings, users = self._problem, self._settings, self._problem.num_users
        dual, (costs, links, limit_prices) = watched_dual(problem, settings), self._first()
        prices = first_prices(problem, dual, costs, links, limit_prices)
        if prices is None:
            self.exhausted = True
            return
        if self.in_logs:
            self._terms: Terms = LogTerms(problem, links, prices := prices._replace(in_logs=True))
            rounds = users * (1 + costs.shares_bss) + 2 * ROUNDS
            tune(self._terms, prices, rounds, work / 4, settings.sparing(0.7))
        else:
            self._terms = trees = UserTrees(problem, dual, links, prices)
            self.exhausted = not trees.find_root(settings)
            if self.exhausted or not _tune_on_few_draws(trees, work, settings):
                return
        self._open.append(_Open(-math.inf, self._terms.prices, 1.0))
        self._dive(work / 4, settings.sparing(0.7))
        self.work = self._terms.term.work

    def _dive(self, work: float, settings: Settings) -> None:
        """Rule on the BSs that are most in use, a few at a time, and round on the way."""
        if not (self.in_logs and self._terms.prices.costs.shares_bss):
            return
        terms = copy.copy(self._terms)  # The points of a dive would mislead the bound's own prices.
        end, steps = terms.term.work + work, 0
        while terms.term.work < end and not settings.out_of_time():
            prices, steps = terms.prices, steps + 1
            use = np.where(prices.bs_rule == FREE, prices.bs_use, 0.0)
            room = prices.costs.most_active - np.count_nonzero(prices.bs_rule == FORCED)
            count = min(room, max(math.ceil(prices.bs_use.sum() / 25), np.count_nonzero(use > 0.9)))
            if not count or use.max() < 0.1:
                break
            prices = prices.ruled(np.argsort(-use)[:count], FORCED)
            link_use = tune(terms, prices, ROUNDS // 2 + 1, math.inf, settings)
            self._in_use = link_use, terms.prices.bs_use + (prices.bs_rule == FORCED)
            if steps % 2 == 0:
                self._round()
        self._round()

    def _take_turn(self, work: float) -> None:
        node = self._pop()
        prices, self._turns = node.prices, self._turns + 1
        undecided = np.where(prices.bs_rule == FREE, prices.bs_use * (1 - prices.bs_use), 0.0)
        n = int((undecided * (prices.costs.bs_cost + prices.active_price)).argmax())
        if node.gain < _SLOW and undecided[n] > ROUGH and self._closed:
            for rule in (FORCED, BANNED):
                half = self._raised(node._replace(prices=prices.ruled(n, rule)), work)
                self._open.append(half._replace(gain=0.0))
        else:
            self._open.append(raised := self._raised(node, work))
            self.exhausted = max(node.gain, raised.gain) < _SLOW**2 and self._closed
        self.exhausted |= self._gap(self.lower_bound) < _SMALL_GAP

    def _raised(self, node: _Open, work: float) -> _Open:
        terms, before = self._terms, self._terms.term.work
        rounds = math.ceil(ROUNDS * min(_TUNING_DRAWS / self._problem.num_draws, 1) ** 0.5)
        link_use = tune(terms, node.prices, rounds * (1 + self.in_logs), work / 8, self._settings)
        self._in_use, tuned = (link_use, terms.prices.bs_use), terms.prices
        # The work on the terms doubles in each turn, until it is enough.
        least = work / 50 if self.in_logs else (terms.term.work - before) / 2
        if self._closed and not self.in_logs:  # The trees keep what they have done.
            self._growth = 0.0
        self._growth = max(least, self._growth * (1 if self._closed else 2))
        bound, self._closed = self._certified(tuned, self._growth)
        bound = max(node.bound, bound)
        gain = 1 - self._gap(bound) / self._gap(node.bound) if bound > -math.inf else 1.0
        return _Open(bound, tuned, gain)

    def _use_rest(self, work: float) -> None:
        """With the prices unchanged the leaves keep their bounds, so all work goes to splits."""
        node = self._pop()
        if work > 0 and node.prices.bs_rule is self._terms.prices.bs_rule:
            node = node._replace(bound=max(node.bound, self._certified(node.prices, work)[0]))
        self._open.append(node)
        self.work = self._terms.term.work
        self._publish()

    def _pop(self) -> _Open:
        return self._open.pop(int(np.argmin([node.bound for node in self._open])))

    def _round(self) -> None:
        if self._in_use is not None and not self._settings.out_of_time():
            self._search_near(*self._in_use)
        self._in_use = None


def _tune_on_few_draws(trees: UserTrees, work: float, settings: Settings) -> bool:
    """False if it is so slow that the work could not pay for a bound on all draws."""
    term, draws = trees.term, trees.term.draws
    term.draws = min(draws, _TUNING_DRAWS)
    tune(trees, trees.prices, ROUNDS // 2, work / 8, settings)
    trees.splits = True
    if draws > _TUNING_DRAWS:
        tune(trees, trees.prices, 2 * ROUNDS, work / 4, settings)
    term.draws = draws
    rounds = max(trees.prices.rounds, 1)  # Time may have run out before the first.
    return draws <= _TUNING_DRAWS or term.work / rounds * draws / _TUNING_DRAWS < work / 6
