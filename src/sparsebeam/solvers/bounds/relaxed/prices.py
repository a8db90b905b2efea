"""The prices of Theorem 5, and their step. Any that are not negative give a valid bound.

Costs are in units of a user's mean part of the objective.
"""

import math
from typing import NamedTuple

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.problem import network as _network
from sparsebeam.solvers.clusters.rules import BANNED, FORCED, FREE
from sparsebeam.solvers.dual.state import NEGLIGIBLE, SUM_ROUNDING
from sparsebeam.solvers.incumbent import Incumbent, Root

_LINK_STEP = 0.3  # by which the price of a link follows its use


class Budget(NamedTuple):
    """Each sum of `load` over the links, along `axes` of `[user, bs]`, is at most its `cap`."""

    load: Reals | float
    axes: tuple[int, ...]
    cap: Reals
    scale: float  # of the step in its price


class Costs(NamedTuple):
    unit: float
    link_cost: Reals  # [user, 1]
    bs_cost: Reals
    most_active: int
    budgets: tuple[Budget, ...]
    limits_cost: float  # epsilon sum_n nu_n P_n

    @property
    def shares_bss(self) -> bool:
        return bool(self.bs_cost.any()) or self.most_active < len(self.bs_cost)


def costs_of(incumbent: Incumbent, root: Root) -> Costs:
    problem, aim = incumbent.problem, incumbent.aim
    users, bss, unit = problem.num_users, problem.num_bs, incumbent.value / problem.num_users
    loads, budgets = _network.link_loads(problem)[:, None], []
    if problem.bs_max_load is not None:
        # An exact fit must stay one, however its loads are summed.
        cap = np.minimum(_network.bs_capacities(problem), loads.sum()) * (1 + SUM_ROUNDING)
        budgets.append(Budget(loads, (0,), cap[None], 1 / loads.mean() ** 2))
    if problem.max_links_per_user is not None:
        cap = np.minimum(problem.max_links_per_user, bss)[:, None] * 1.0
        budgets.append(Budget(1.0, (1,), cap, 1.0))
    if problem.max_links is not None:
        cap = np.full((1, 1), float(problem.max_links))
        budgets.append(Budget(1.0, (0, 1), cap, 1 / users))
    priced = root.bs_weight > 1
    limits_mw = (root.bs_weight[priced] - 1) @ _network.bs_power_limits_mw(problem)[priced]
    return Costs(
        unit,
        aim.cost_weight / unit * np.broadcast_to(aim.link_cost, users)[:, None],
        aim.cost_weight / unit * (np.zeros(bss) if aim.bs_cost is None else aim.bs_cost),
        min(problem.max_active_bs or bss, bss),
        tuple(budgets),
        aim.power_weight * float(limits_mw) / unit,
    )


class Prices(NamedTuple):
    costs: Costs
    copy_price: Reals  # lambda_km
    share: Reals  # s_kn
    budget_prices: tuple[Reals, ...]
    active_price: float  # of `max_active_bs`
    bs_rule: Reals
    bs_use: Reals  # how far each BS is on, as the last step saw it

    @property
    def own_price(self) -> Reals:
        """Lambda_k, rounded up."""
        return self.copy_price.sum(axis=0) * (1 + SUM_ROUNDING)

    def by_variable(self) -> Reals:
        """`[user, variable]`: of each copy, and then of each link."""
        # A link to a BS that is ruled off costs as much as the whole design.
        link_price = self.costs.link_cost + self.share + len(self.share) * (self.bs_rule == BANNED)
        for budget, price in zip(self.costs.budgets, self.budget_prices, strict=True):
            link_price += budget.load * price
        return np.hstack([self.copy_price, link_price])

    def bound(self, terms: Reals) -> float:
        """Theorem 5 from bounds on the users' terms, in the units of the objective."""
        costs = self.costs
        bs_price, paid = costs.bs_cost + self.active_price, self.share.sum(axis=0)
        unpaid = bs_price * (1 - SUM_ROUNDING) - paid
        parts = [
            *terms,
            *unpaid[(self.bs_rule == FORCED) | (self.bs_rule == FREE) & (unpaid < 0)],
            *(-(b.cap * p).sum() for b, p in zip(costs.budgets, self.budget_prices, strict=True)),
            -self.active_price * costs.most_active,
            -costs.limits_cost,
        ]
        return float(math.fsum(parts) - SUM_ROUNDING * np.abs(parts).sum()) * costs.unit

    def ruled(self, n: int, rule: float) -> "Prices":
        """With BS n on, and so paid for, or off."""
        bs_rule, share = self.bs_rule.copy(), self.share.copy()
        bs_rule[n], share[:, n] = rule, 0.0
        return self._replace(bs_rule=bs_rule, share=share)

    def stepped(self, point: Reals, own_y: Reals) -> tuple["Prices", Reals]:
        """Raise each price where these answers break its constraint, and lower it elsewhere.

        Also returns how fast each price of `by_variable` follows its variable.
        """
        costs, users = self.costs, len(own_y)
        copies, links = point[:, :users], point[:, users:]
        rate = 1 / (copies + own_y)
        copy_price = _in_range(self.copy_price * np.exp(rate * (copies - own_y)))
        budget_prices, link_rate = [], np.zeros_like(links)
        for budget, price in zip(costs.budgets, self.budget_prices, strict=True):
            excess = (budget.load * links).sum(axis=budget.axes, keepdims=True) - budget.cap
            budget_prices.append(np.maximum(price + _LINK_STEP * budget.scale * excess / 2, 0.0))
            link_rate += _LINK_STEP * budget.scale * budget.load**2
        prices = self._replace(copy_price=copy_price, budget_prices=tuple(budget_prices))
        if costs.shares_bss:
            prices, link_rate = prices._shared(links), link_rate + _LINK_STEP
        return prices, np.hstack([copy_price * rate, link_rate])

    def _shared(self, links: Reals) -> "Prices":
        """Those who use a BS most pay more of it. Its use is the level that keeps the sum."""
        costs, free = self.costs, self.bs_rule == FREE
        wanted = self.share + _LINK_STEP * links
        sums = np.sort(wanted, axis=0)[::-1].cumsum(axis=0) - costs.bs_cost - self.active_price
        level = (sums / np.arange(1, len(links) + 1)[:, None]).max(axis=0).clip(0.0)
        bs_use = np.where(free, np.minimum(level / _LINK_STEP, 1.0), self.bs_rule == FORCED)
        excess = bs_use.sum() / costs.most_active - 1
        return self._replace(
            share=np.maximum(wanted - level, 0.0) * free,
            active_price=max(self.active_price + _LINK_STEP * min(excess, 1.0), 0.0),
            bs_use=bs_use,
        )


def _in_range(copy_price: Reals) -> Reals:
    """No user pays for its own y."""
    return copy_price.clip(NEGLIGIBLE, 1 / NEGLIGIBLE) * (1 - np.eye(len(copy_price)))


def first_prices(costs: Costs, copy_price: Reals, interest: Reals) -> Prices:
    """Each BS's cost is shared by `interest`, which is `[user, bs]`."""
    copy_price = _in_range(copy_price)
    share = costs.bs_cost * np.nan_to_num(interest / interest.sum(axis=0))
    budget_prices, bss = tuple(np.zeros_like(b.cap) for b in costs.budgets), len(costs.bs_cost)
    return Prices(costs, copy_price, share, budget_prices, 0.0, np.full(bss, FREE), np.ones(bss))
