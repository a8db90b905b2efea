"""The relaxed bound on the least cost, and new designs from the links that it uses."""

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.problem.network import Links
from sparsebeam.solvers.bounds.relaxed.bound import RelaxedBound, can_relax, rounded
from sparsebeam.solvers.bounds.relaxed.prices import Costs, Prices, costs_of
from sparsebeam.solvers.budgets import Budgets
from sparsebeam.solvers.dual.state import TINY
from sparsebeam.solvers.effort import SHORT_WALKS, sample_of
from sparsebeam.solvers.goal import PRUNING_TOLERANCE
from sparsebeam.solvers.incumbent import Incumbent, Root
from sparsebeam.solvers.sequences.cost_search import explore, repair, search_on_sample
from sparsebeam.solvers.settings import Settings

_LEAST_USE = 0.25  # of a link that is kept


def can_bound_cost(incumbent: Incumbent) -> bool:
    """It needs a price of links and of power, and a design to start from."""
    aim = incumbent.aim
    scales = np.hstack([aim.power_weight, aim.cost_weight * aim.link_cost])
    has_prices = bool(((scales > TINY) & (scales < 1 / TINY)).all())
    return incumbent.best is not None and has_prices and can_relax(incumbent.problem)


class CostBound(RelaxedBound):
    def __init__(
        self, incumbent: Incumbent, root: Root, settings: Settings, in_logs: bool = False
    ) -> None:
        super().__init__(incumbent.problem, settings, in_logs)
        self._incumbent, self._root = incumbent, root
        self._tried: set[bytes] = set()

    def _first(self) -> tuple[Costs, Links, Reals]:
        incumbent = self._incumbent
        assert incumbent.best is not None
        self._unit = incumbent.value / self._problem.num_users
        costs = costs_of(self._problem, incumbent.aim, self._unit)
        nu = costs.of_bs @ (self._root.bs_weight - 1)
        limit_prices = costs.power_weight * nu / costs.limits.max(axis=1)
        return costs, incumbent.best.links != 0, limit_prices

    def _certified(self, prices: Prices, work: float) -> tuple[float, bool]:
        closed = self._terms.grow(work, self._settings)
        return self._terms.prices.bound(self._terms.bounds()) * self._unit, closed

    def _gap(self, bound: float) -> float:
        return max(1 - bound / self._incumbent.value, PRUNING_TOLERANCE)

    def _publish(self) -> None:
        self._settings.report("branching", self._incumbent.value, max(self.lower_bound, 0.0))

    def _search_near(self, link_use: Reals, bs_use: Reals) -> None:
        """Round each link's use, and start the search there."""
        incumbent, root, settings = self._incumbent, self._root, self._settings.unreported()
        links = rounded(Budgets.of(self._problem), link_use, bs_use, _LEAST_USE)
        # Where BSs cost, the search from them soon forgets the links.
        key = (links.any(axis=0) if self._terms.prices.costs.shares_bss else links).tobytes()
        if key in self._tried:
            return
        self._tried.add(key)
        if sample := sample_of(self._problem, 1.0):
            return search_on_sample(incumbent, root, sample, settings, links)
        repair(near := Incumbent(self._problem, incumbent.aim), root, links, settings)
        if near.best is not None:
            explore(near, root, settings, SHORT_WALKS)
            incumbent.offer(near.best)
