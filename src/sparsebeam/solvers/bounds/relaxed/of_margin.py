"""The relaxed bound on the margin. It minimises minus the shift, in dB.

Nothing costs here, so every design has the objective 0, and a bound above 0 rules the targets out.
"""

import math

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.problem.network import Links
from sparsebeam.solvers import effort
from sparsebeam.solvers.bounds.relaxed.bound import RelaxedBound, can_relax, rounded
from sparsebeam.solvers.bounds.relaxed.in_logs.terms import suits_logs
from sparsebeam.solvers.bounds.relaxed.prices import Costs, Prices, costs_of
from sparsebeam.solvers.dual.state import FEW_STEPS, NEGLIGIBLE, ROUGH
from sparsebeam.solvers.fixed_links.margin.shifts import all_targets_move
from sparsebeam.solvers.incumbent import Aim
from sparsebeam.solvers.objectives.margin import MarginObjective
from sparsebeam.solvers.search.bss import BsSearch
from sparsebeam.solvers.search.search import Search
from sparsebeam.solvers.search.starts import Starts
from sparsebeam.solvers.settings import Settings
from sparsebeam.units import NEPERS_PER_DB


def can_bound_margin(objective: MarginObjective) -> bool:
    """It needs real limits on power, and a design to start from."""
    best = objective.best
    if best is None or best.state.q is None or not objective.limits.real:
        return False
    return can_relax(objective.problem) and all_targets_move(objective.problem, best.state.met_db)


class MarginBound(RelaxedBound):
    def __init__(self, objective: MarginObjective, settings: Settings, starts: Starts) -> None:
        assert objective.best is not None
        in_logs = suits_logs(objective.problem, objective.best.links, objective.best.state.q)
        super().__init__(objective.problem, settings, in_logs)
        self._objective, self._bracket, self._starts = objective, objective.bracket, starts

    def _first(self) -> tuple[Costs, Links, Reals]:
        assert self._objective.best is not None
        costs, best = costs_of(self._problem, Aim(0.0, 0.0, 1.0), 1.0), self._objective.best.state
        prices = best.prices.values
        if costs.uplink:
            use = costs.limits @ best.q
            prices = (use / use.max()) ** 4 / ((use / use.max()) ** 4).sum()
        # The limits that this design leaves room in would be free to every other.
        even = 1 / min(len(prices), costs.most_active)
        costs = costs._replace(shifts_db=(best.met_db, self._bracket.missed_db - 10 * ROUGH))
        return costs, best.links, prices + even / (10 if costs.uplink else 1)

    def _certified(self, prices: Prices, work: float) -> tuple[float, bool]:
        """Aim where the bound is likely to be 0. Where it is below, raise the targets a little."""
        terms, bracket, users = self._terms, self._bracket, self._problem.num_users
        if self.in_logs or terms.bounds().min() == -math.inf:
            for _ in range(FEW_STEPS if self.in_logs else 1):
                terms.reprice(prices)
                excess = prices.bound(terms.likely_bounds(work)) / users
                prices = prices.shifted(-np.clip(excess, -1.0, 1.0))
            terms.reprice(prices)
        closed = terms.grow(work, self._settings)
        for _ in range(FEW_STEPS):
            excess = terms.prices.bound(terms.bounds())
            if not -users < excess <= 0 or terms.prices.shift_db > bracket.missed_db:
                break
            terms.raise_targets(ROUGH * users - excess, self._settings)
        proved = terms.prices.bound(terms.bounds()) > 0
        return -terms.prices.shift_db if proved else -math.inf, closed

    def _gap(self, bound: float) -> float:
        return max(NEPERS_PER_DB * (-bound - self._bracket.met_db), NEGLIGIBLE)

    def _publish(self) -> None:
        self._bracket.rule_out(-self.lower_bound)
        # Among many weak links, proofs in logs can stay far above the bounds that are known.
        lags = self._gap(self.lower_bound) > 2 * self._gap(-self._bracket.missed_db)
        hopeless = lags and self.in_logs and self._turns > 2 and self._objective.budgets.limits_bss
        self.exhausted |= self._bracket.settled or hopeless

    def _search_near(self, link_use: Reals, bs_use: Reals) -> None:
        """On the BSs most in use, the links most in use; then descend."""
        objective, search = self._objective, Search(self._objective)
        budgets, work = objective.budgets, effort.margin_walks(self._problem).work
        links = self._starts.filled(rounded(budgets, link_use, bs_use, ROUGH))
        if not self._starts.leaves_out_any(links):
            search.allow(work / 3)
            point = search.descend(objective.settle(links, near=objective.best))
            if budgets.limits_bss:
                BsSearch(search, self._starts).descend(point)
        search.use_bss(True)
