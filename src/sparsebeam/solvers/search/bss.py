"""Moves of whole BSs, where they cost or only so many may be on.

A BS's worth is the priced power that it would send if every user had all its links. One that is
off shows its worth by being barely on. A merit is a value, less the cost of the links and the BSs.
"""

import math

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.problem.network import Links
from sparsebeam.solvers import effort
from sparsebeam.solvers.dual.state import BARELY_ON
from sparsebeam.solvers.fixed_links.kernels import turn_beams
from sparsebeam.solvers.objectives.interface import Point
from sparsebeam.solvers.search.search import Search
from sparsebeam.solvers.search.starts import Starts

_CLOSING_SHARE = 0.15  # of the active BSs, in one step of the start
_TRIED = 6  # BSs that may close for one that has opened


def bss_of(links: Links) -> Links:
    return np.asarray(links.any(axis=0))


class BsSearch:
    """Each of its steps leaves the search on the BSs of its result."""

    def __init__(self, search: Search, starts: Starts) -> None:
        self._search, self._starts, self._objective = search, starts, search.objective
        self._budgets = budgets = search.objective.budgets
        self._usable, self._most_active = budgets.usable != 0, budgets.max_active_bs
        self._bs_cost = budgets.cost_weight * budgets.bs_cost
        self._fills = budgets.has_free_links and search.objective.is_monotone
        uncapped = not budgets.kinds and search.objective.problem.max_links_per_user is None
        self._takes_all = self._fills and uncapped  # Then the BSs are all that there is to choose.
        self._tried: dict[bytes, float] = {}  # the merit that each set has had to beat

    def close_gradually(self, point: Point | None) -> Point | None:
        """Close the BSs of least worth, fewer at a time where that fails or does not pay."""
        needed, most, costs = np.zeros(len(self._bs_cost), bool), math.inf, self._bs_cost.any()
        while point is not None and not self._objective.settings.out_of_time():
            on = bss_of(point.links)
            excess = int(on.sum()) - self._most_active
            if not (excess > 0 or costs) or not (may_close := on & ~needed).any():
                break
            order = np.argsort(self._worth(point, on) - self._bs_cost)
            count = max(1, int(_CLOSING_SHARE * may_close.sum()))
            closing = order[may_close[order]][: int(min(count, most, count if costs else excess))]
            on[closing] = False
            if trial := self._on(on, point, -math.inf if excess > 0 else self._merit(point), True):
                point = trial
            elif len(closing) > 1:
                most = len(closing) // 2
            elif excess > 0:
                needed[closing] = True
            else:
                break
        fits = point is not None and bss_of(point.links).sum() <= self._most_active
        return self._kept(point if fits else self._objective.best)

    def descend(self, point: Point | None) -> Point | None:
        """Take the first move that pays, until none does."""
        while point is not None and not self._search.is_over and (better := self._better(point)):
            point = better
        return self._kept(point)

    def explore(self, point: Point) -> None:
        """Swap a few BSs of the best design at random, and descend again, while there is work."""
        random = np.random.default_rng(self._objective.settings.seed)
        # Where BSs cost, closing them leads out of most traps, and few swaps are worth a try.
        patience, waited = _TRIED if self._bs_cost.any() else math.inf, 0
        while waited < patience and not self._search.is_over:
            on = bss_of((point := self._objective.best or point).links)
            active, off = np.flatnonzero(on), np.flatnonzero(~on & self._usable.any(axis=0))
            count = min(int(random.integers(2, 4)), len(active), len(off))
            if (opened := min(count + 1, len(off), self._most_active - len(active) + count)) <= 0:
                break
            on[random.choice(active, count, replace=False)] = False
            on[random.choice(off, opened, replace=False)] = True
            self.descend(self._on(on, point, -math.inf))
            waited = waited + 1 if self._objective.best is point else 0
        self._kept(self._objective.best or point)

    def _kept(self, point: Point | None) -> Point | None:
        if point is not None:
            self._search.use_bss(bss_of(point.links))
        return point

    def _better(self, point: Point) -> Point | None:
        """Close a BS; or open one, and then close another. They go by their worth."""
        on = bss_of(point.links)
        merit = self._merit(point) + self._objective.tolerance * point.link_worth
        order = np.argsort(self._worth(point, on) - self._bs_cost, kind="stable")
        costs = (self._bs_cost > 0) | self._objective.pays_for_bss
        for n in order[(on & costs)[order]].tolist():
            if better := self._toggled(point, on, n, merit):
                return better
        off = order[(~on & self._usable.any(axis=0))[order]][::-1].tolist()
        for n in off[: None if self._takes_all else int(on.sum()) + _TRIED]:
            wider = self._toggled(point, on, n, -math.inf)
            if not wider or not (used := bss_of(wider.links))[n]:
                continue
            if np.count_nonzero(used) <= self._most_active and self._merit(wider) > merit:
                return wider
            order = np.argsort(self._worth(wider, used, False) - self._bs_cost)
            for other in order[(used & on)[order]][:_TRIED].tolist():
                if better := self._toggled(wider, used, other, merit):
                    return better
        return None

    def _toggled(self, point: Point, on: Links, n: int, merit: float) -> Point | None:
        on = on.copy()
        on[n] = not on[n]
        if self._tried.get(key := on.tobytes(), math.inf) <= merit or self._search.is_over:
            return None
        self._tried[key] = merit
        return self._on(on, point, merit)

    def _on(self, on: Links, near: Point, merit: float, eases: bool = False) -> Point | None:
        """A local optimum on these BSs, if it beats that merit."""
        objective = self._objective
        objective.work += effort.CALL_WORK * (1 if self._takes_all else 3)
        if self._takes_all:
            return objective.settle(self._usable & on, merit + self._bs_cost.dot(on), near)
        self._search.use_bss(on)
        links = self._starts.moved_to(near.links, on, self._fills, objective.spare_links)
        changes = np.count_nonzero(links != near.links)
        bar = merit + self._charge(links) - objective.recovery * (changes + 1) * near.link_worth
        point = objective.settle(links, bar, near) if changes else near
        point = point or (objective.start(links) if eases else None)
        point = self._search.descend(point, objective.turns_on_bss)
        return point if point is not None and self._merit(point) > merit else None

    def _merit(self, point: Point) -> float:
        return point.value - self._charge(point.links)

    def _charge(self, links: Links) -> float:
        budgets = self._budgets.count(links)
        return budgets.charge + float(self._bs_cost @ (budgets.bs_users > 0))

    def _worth(self, point: Point, on: Links, also_off: bool = True) -> Reals:
        """Lambda_n times BS n's power, over its degree of being on."""
        dual, degree = self._objective.dual, np.where(on, 1.0, BARELY_ON)
        price, weights = self._objective.user_prices(point), dual.bs_weight.copy()
        if self._takes_all and not also_off:
            return weights * (price @ dual.bs_share)
        dual.links[:] = self._usable & point.links.any(axis=1, keepdims=True)
        # One that is off may have no price on its power yet.
        usual = weights[on].mean() if on.any() else weights.mean()
        dual.bs_weight[:] = np.where(on, weights, weights.clip(usual)) / degree
        before = dual.work
        turn_beams(dual.memory, True)
        worth = dual.bs_weight * (price @ dual.bs_share) / degree
        dual.bs_weight[:] = weights
        self._objective.work += effort.SOLVE_FACTOR * (dual.work - before)
        return np.nan_to_num(worth)
