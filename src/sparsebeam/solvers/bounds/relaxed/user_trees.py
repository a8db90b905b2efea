"""All users' trees, with phi(y) = y. The kernels have each y in units of the root's."""

import math

import numpy as np

from sparsebeam._arrays import Indices, Reals
from sparsebeam.problem import Problem
from sparsebeam.problem.network import Links, usable_links
from sparsebeam.solvers.bounds.priced.prices import POOL
from sparsebeam.solvers.bounds.relaxed.leaves import (
    CERTIFY,
    GROW,
    NEAR,
    REFRESH,
    SPLIT,
    Leaves,
    improve,
)
from sparsebeam.solvers.bounds.relaxed.prices import Answers, Prices
from sparsebeam.solvers.bounds.relaxed.tables import fill_tables, new_term
from sparsebeam.solvers.dual.duality import CONVERGED
from sparsebeam.solvers.dual.state import MOST_BYTES, ROUGH, TINY, Dual
from sparsebeam.solvers.effort import CALL_WORK
from sparsebeam.solvers.fixed_links.kernels import run_least_power
from sparsebeam.solvers.settings import ROUND_WORK, Settings
from sparsebeam.units import NEPERS_PER_DB, from_db

_STALE = 1.2  # a root that is so much too low is found again


class UserTrees:
    def __init__(self, problem: Problem, dual: Dual, links: Links, prices: Prices) -> None:
        """Every tree starts as one leaf, at the design with these links. They have no root yet."""
        self._problem, self._dual, self.prices = problem, dual, prices
        self.term, (users, bss) = new_term(problem), links.shape
        room = min(2**bss, 1 + MOST_BYTES // (users * (4 * users + 9 * bss + 24)))
        self.leaves = leaves = Leaves(
            np.ones(users, dtype=np.int64),
            np.zeros((users, room, bss), dtype=np.int8),
            np.zeros((users, room, users + bss), dtype=np.float32),
            np.zeros((users, room)),
            np.zeros((users, room, bss), dtype=np.float32),
            *(np.zeros((users, room)) for _ in range(2)),
        )
        leaves.rule[:, 0] = np.where(usable_links(problem), 0, -1)
        leaves.point[:, 0, :users], leaves.point[:, 0, users:], leaves.own_y[:, 0] = 1, links, 1
        self._root: Prices | None = None  # at which the tables were filled
        self._top, self._root_noise = np.ones(users), self.term.noise  # the root's y, and Lambda
        self.splits, self.shortfall = False, np.zeros(users)

    def _root_lag(self) -> Reals:
        """The noise and the targets, over those of the root. It holds where none is below 1."""
        if (root := self._root) is None:
            return np.zeros(1)
        rise = from_db(self.prices.shift_db - root.shift_db)
        return np.append(self.prices.bs_weight / root.bs_weight, rise)

    def find_root(self, settings: Settings) -> bool:
        """q <= I(q) on all links, at these prices, unless the last one will do."""
        if (lag := self._root_lag()).min() >= 1 and max(lag[-1], lag.mean()) < _STALE:
            return True
        dual, term, leaves, prices = self._dual, self.term, self.leaves, self.prices
        prices.aim(self._problem, dual, usable_links(self._problem))
        dual.q[:] = prices.unit_q / self._top
        settings.watch(dual)
        before, warm = dual.work, self._root is not None
        outcome = run_least_power(dual.memory, math.inf, 10 * ROUGH, warm)[0]
        term.work += dual.work - before
        if outcome != CONVERGED or not ((dual.q > TINY) & (dual.q < 1 / TINY)).all():
            return False
        settings.watch(term)
        self._root = None
        if not fill_tables(term, self._problem, dual.q, prices.bs_weight, settings):
            return False
        top, most = prices.unit_q / dual.q, leaves.number.max()
        copies = leaves.point[:, :most, : term.users]
        copies[:] = np.minimum(copies * (self._top / top), 1.0)
        leaves.own_y[:, :most] *= (self._top / top)[:, None]
        self._root, self._top, self._root_noise = prices, top, term.noise.copy()
        term.least_y[:] = ROUGH / top.clip(1.0)
        self.reprice(prices)
        return True

    def reprice(self, prices: Prices) -> None:
        self._revalue(prices)
        self.leaves.bound[:, : self.leaves.number.max()] = -math.inf

    def _revalue(self, prices: Prices) -> None:
        """To first order in the noise and the targets."""
        term, leaves, top = self.term, self.leaves, self._top
        before, self.prices = self.prices, prices
        term.price[:], term.own_price[:] = prices.by_variable(), top * prices.own_price
        term.price[:, : term.users] *= top
        term.power_price[:] = prices.power_price / top
        term.sinr_target[:] = from_db(self._problem.sinr_db + prices.shift_db)
        lag = self._root_lag()[:-1].repeat(term.antennas)
        term.noise[:, : len(lag)] = self._root_noise[:, : len(lag)] * lag
        rough, most = term.price.astype(np.float32), leaves.number.max()
        own_y = leaves.own_y[:, :most]
        own_y *= from_db(before.shift_db - prices.shift_db)
        if (noisier := np.log(prices.bs_weight / before.bs_weight).astype(np.float32)).any():
            own_y *= np.exp(-(leaves.sent[:, :most] @ noisier).clip(-1.0, 1.0))
        values = term.power_price[:, None] / own_y - term.own_price[:, None] * own_y
        for k, count in enumerate(leaves.number):
            values[k, :count] += leaves.point[k, :count] @ rough[k]
        leaves.value[:, :most] = np.fmin(values, math.inf)
        term.work += CALL_WORK * term.users + 3.0 * leaves.number.sum() * rough.shape[1]

    def answers(self, settings: Settings) -> Answers:
        for task, count in ((REFRESH, POOL), (SPLIT, 1))[: 1 + self.splits]:
            places, excess = self._best_leaves(count)
            for k, place in np.argwhere(excess < NEAR).tolist():
                if settings.out_of_time():
                    break
                improve(self.term.memory, self.leaves, task, k, int(places[k, place]), 0.0)
                self.term.work += CALL_WORK
        return self._best_answers(POOL)

    def _best_leaves(self, count: int) -> tuple[Indices, Reals]:
        """`[user, place]`: its leaves of least value, and their excess over the least."""
        values = self._values()
        places = np.argpartition(values, min(count, values.shape[1]) - 1, axis=1)[:, :count]
        return places, np.take_along_axis(values, places, axis=1) - values.min(axis=1)[:, None]

    def _best_answers(self, count: int) -> Answers:
        (places, excess), users = self._best_leaves(count), np.arange(self.term.users)[:, None]
        places = np.where(excess < np.inf, places, places[users, excess.argmin(axis=1)[:, None]])
        point, prices = self.leaves.point[users, places].astype(float), self.prices
        point[..., : len(users)] *= self._top
        own_y = self.leaves.own_y[users, places] * self._top[:, None]
        worth = prices.power_price[:, None] / own_y + prices.own_price[:, None] * own_y
        sent = worth[..., None] * self.leaves.sent[users, places]
        return Answers(point, own_y, 1 / own_y, worth, sent)

    def _values(self) -> Reals:
        values = self._of_leaves(self.leaves.value)
        return np.where(np.isfinite(values), values, math.inf)

    def likely_bounds(self, work: float) -> Reals:
        return self._values().min(axis=1)

    def bounds(self) -> Reals:
        has_root = self._root_lag().min() >= 1
        return np.where(has_root, self._of_leaves(self.leaves.bound).min(axis=1), -math.inf)

    def grow(self, work: float, settings: Settings) -> bool:
        """Split leaves for that much work, then settle the bounds."""
        closed = not self.find_root(settings) or self._in_turns(GROW, work, settings)
        if not closed:
            self._in_turns(CERTIFY, max(work, self.term.work), settings)
        return closed

    def raise_targets(self, deficit: float, settings: Settings) -> None:
        """That lowers no term, so the bounds stay, and only the least are worked out again."""
        rise_db = deficit / self._best_answers(1).worth.sum() / NEPERS_PER_DB
        self._revalue(self.prices._replace(shift_db=self.prices.shift_db + rise_db))
        self._in_turns(CERTIFY, self.term.work, settings)

    def _in_turns(self, task: int, work: float, settings: Settings) -> bool:
        term, end, waiting = self.term, self.term.work + work, list(range(self.term.users))
        while waiting and term.work < end:
            turn = min(max((end - term.work) / len(waiting), 0.1 * work / term.users), ROUND_WORK)
            for k in waiting.copy():
                if settings.out_of_time():
                    return False
                if improve(term.memory, self.leaves, task, k, 0, term.work + turn):
                    waiting.remove(k)
        return not waiting

    def _of_leaves(self, table: Reals) -> Reals:
        count = self.leaves.number
        return np.where(np.arange(count.max()) < count[:, None], table[:, : count.max()], math.inf)
