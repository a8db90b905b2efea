"""The prices of Theorem 5, and their step. Any that are not negative give a valid bound.

Costs are in units of a user's mean part of the objective, and each q_m in units of a design's.
"""

import math
from typing import NamedTuple

import numpy as np

from sparsebeam._arrays import Indices, Reals
from sparsebeam.problem import Problem
from sparsebeam.problem.network import Links
from sparsebeam.solvers.budgets import Budgets, Shared, largest_sizes
from sparsebeam.solvers.clusters.rules import BANNED, FORCED, FREE
from sparsebeam.solvers.dual.state import NEGLIGIBLE, ROUGH, SUM_ROUNDING, Dual
from sparsebeam.solvers.fixed_links.kernels import run_least_power
from sparsebeam.solvers.fixed_links.margin.power_limits import PowerLimits
from sparsebeam.solvers.incumbent import Aim
from sparsebeam.units import NEPERS_PER_DB, from_db

_STEP = 0.15  # by which the logarithm of a price follows the use of what it prices
_LEAST_PRICE = 0.05  # of a link: a price takes steps as if it were that much higher
_PATIENCE = 60  # rounds after which all steps are half as long


class Costs(NamedTuple):
    link_cost: Reals  # [user, 1]
    bs_cost: Reals
    power_weight: float  # epsilon, by the mW
    most_active: int
    link_row: Indices  # [kind, user, bs]: the budget from which a link takes, as in `Budgets`
    link_load: Reals  # [kind, user, 1]: what it takes
    capacity: Reals
    mean_load: Reals  # of the links of each budget
    limits: Reals  # [limit, sender]: a design has limits @ power_mw <= 1
    of_bs: Reals  # [limit, bs]: 1 where a limit is that BS's own, and so is 0 while it is off
    uplink: bool
    shifts_db: tuple[float, float] = (0.0, 0.0)  # between which the targets may move

    @property
    def shares_bss(self) -> bool:
        return bool(self.bs_cost.any()) or self.most_active < len(self.bs_cost)

    def taken(self, links: Reals) -> Reals:
        """From each budget."""
        loads = (self.link_load * links).ravel()
        return np.bincount(self.link_row.ravel(), loads, len(self.capacity)).astype(float)


def costs_of(problem: Problem, aim: Aim, unit: float) -> Costs:
    users, bss = problem.num_users, problem.num_bs
    caps = Shared(largest_sizes(problem).astype(float), user_row=np.arange(users))
    budgets = Budgets.of(problem, [] if problem.max_links_per_user is None else [caps])
    row, load = budgets.user_row[..., None] + budgets.bs_row[:, None], budgets.amount[..., None]
    mean_load = np.ones(budgets.rows)
    mean_load[row] = load.mean(axis=1, keepdims=True)
    limits = PowerLimits(problem)
    rows = limits.rows if limits.real else limits.rows[:-1]
    own = (rows > 0) & (np.count_nonzero(rows, axis=1) == 1)[:, None]
    return Costs(
        aim.cost_weight / unit * np.broadcast_to(aim.link_cost, users)[:, None],
        aim.cost_weight / unit * (np.zeros(bss) if aim.bs_cost is None else aim.bs_cost),
        aim.power_weight / unit,
        budgets.max_active_bs,
        row,
        load,
        # No row can take more than all links. An exact fit stays one, however its loads are summed.
        budgets.capacity.clip(max=bss * load.sum()) * (1 + SUM_ROUNDING),
        mean_load,
        rows,
        np.zeros((len(rows), bss)) if limits.uplink else 1.0 * own,
        limits.uplink,
    )


class Answers(NamedTuple):
    """Points of the users' terms, each `[user, answer, ...]`. Their values are linear in prices."""

    point: Reals  # phi(y_m) of each copy, and then each link
    own: Reals  # phi(y_k)
    own_q: Reals
    worth: Reals  # how fast the value rises with ln q_k
    sent: Reals  # by BS: how fast it rises with the logarithm of its noise

    def mixed(self, weights: Reals) -> "Answers":
        """Each user's mean."""
        return Answers(
            *(
                weights[:, None] @ each if each.ndim > 2 else (weights * each).sum(1, keepdims=True)
                for each in self
            )
        )


class Prices(NamedTuple):
    costs: Costs
    unit_q: Reals
    in_logs: bool  # phi(y) is ln y, or else y
    shift_db: float  # of all targets
    copy_price: Reals  # lambda_km
    limit_prices: Reals  # x
    share: Reals  # s_kn
    budget_prices: Reals  # mu
    active_price: float  # of `max_active_bs`
    bs_rule: Reals
    bs_use: Reals  # how far each BS is on, as the last step saw it
    rounds: int = 0  # of tuning so far

    @property
    def pace(self) -> float:
        """A factor on every step."""
        return 1 / (1 + self.rounds / _PATIENCE)

    @property
    def own_price(self) -> Reals:
        """Lambda_k, rounded up."""
        return self.copy_price.sum(axis=0) * (1 + SUM_ROUNDING)

    @property
    def sender_price(self) -> Reals:
        """Of a mW."""
        return self.costs.power_weight + self.limit_prices @ self.costs.limits

    @property
    def bs_weight(self) -> Reals:
        """Lambda_n."""
        if self.costs.uplink:
            return np.ones(len(self.bs_rule))
        weight = self.sender_price / (self.costs.power_weight or self.limit_prices.sum())
        return np.where(weight > 0, weight, weight.max())  # for the BSs that cannot send

    @property
    def power_price(self) -> Reals:
        """Of each q_k."""
        if self.costs.uplink:
            return self.sender_price * self.unit_q
        return (self.costs.power_weight or self.limit_prices.sum()) * self.unit_q

    def by_variable(self) -> Reals:
        """`[user, variable]`: of each copy, and then of each link."""
        costs = self.costs
        of_budgets = (costs.link_load * self.budget_prices[costs.link_row]).sum(axis=0)
        # A link to a BS that is ruled off costs as much as the whole design.
        link_price = costs.link_cost + self.share + len(self.share) * (self.bs_rule == BANNED)
        return np.hstack([self.copy_price, link_price + of_budgets])

    def values(self, answers: Answers) -> Reals:
        paid = (answers.point @ self.by_variable()[:, :, None])[..., 0]
        paid += self.power_price[:, None] * answers.own_q
        return paid - self.own_price[:, None] * answers.own

    def bound(self, terms: Reals) -> float:
        """Theorem 5, from bounds on the users' terms."""
        costs = self.costs
        bs_price = (costs.bs_cost + self.active_price) * (1 - SUM_ROUNDING)
        unpaid = bs_price - self.share.sum(axis=0) - self.limit_prices @ costs.of_bs
        parts = [
            *terms,
            *unpaid[(self.bs_rule == FORCED) | (self.bs_rule == FREE) & (unpaid < 0)],
            *-self.budget_prices * costs.capacity,
            -self.active_price * costs.most_active,
            *-self.limit_prices[~costs.of_bs.any(axis=1)],
        ]
        if not np.isfinite(parts).all():
            return -math.inf
        return float(math.fsum(parts) - SUM_ROUNDING * np.abs(parts).sum())

    def ruled(self, n: int | Indices, rule: float) -> "Prices":
        """With BS n on, and so paid for, or off."""
        bs_rule, share = self.bs_rule.copy(), self.share.copy()
        bs_rule[n], share[:, n] = rule, 0.0
        return self._replace(bs_rule=bs_rule, share=share, rounds=0)

    def scaled(self, factor: float) -> "Prices":
        """Where nothing costs, that scales the bound, and keeps its sign."""
        return self._replace(
            copy_price=factor * self.copy_price,
            limit_prices=factor * self.limit_prices,
            share=factor * self.share,
            budget_prices=factor * self.budget_prices,
            active_price=factor * self.active_price,
        )

    def shifted(self, nepers: float) -> "Prices":
        """With the targets so much higher, as far as they may move."""
        shift_db = np.clip(self.shift_db + nepers / NEPERS_PER_DB, *self.costs.shifts_db)
        return self._replace(shift_db=float(shift_db))

    def stepped(self, point: Reals, own: Reals) -> tuple["Prices", Reals]:
        """Raise each price where these answers break its constraint, and lower it elsewhere.

        Also returns how fast each price of `by_variable` follows its variable.
        """
        costs, users = self.costs, len(own)
        copies, links = point[:, :users], point[:, users:]
        rate = self.pace / (2 + abs(copies - own) if self.in_logs else copies + own)
        copy_price = _in_range(self.copy_price * np.exp(rate * (copies - own)), own.clip(1.0))
        step = _STEP * self.pace * (self.budget_prices + _LEAST_PRICE / costs.mean_load)
        step /= np.maximum(costs.mean_load, costs.capacity / 2)
        excess = costs.taken(links) - costs.capacity
        budget_prices = np.maximum(self.budget_prices + step * excess, 0.0)
        link_rate = 2 * (step[costs.link_row] * costs.link_load**2).sum(axis=0)
        prices = self._replace(copy_price=copy_price, budget_prices=budget_prices)
        if costs.shares_bss:
            factor, least = (3.0, _LEAST_PRICE / 5) if self.in_logs else (1.0, 2 * _LEAST_PRICE)
            step = factor * self.pace * (self.share + least)
            prices, link_rate = prices._shared(links, step), link_rate + step
        return prices, np.hstack([copy_price * rate, link_rate])

    def _shared(self, links: Reals, step: Reals) -> "Prices":
        """Those who use a BS most pay more of it. Its use is the level that keeps the sum."""
        costs, free = self.costs, self.bs_rule == FREE
        wanted = links + self.share / step
        bs_price = costs.bs_cost + self.active_price - self.limit_prices @ costs.of_bs
        order = (-wanted).argsort(axis=0), np.arange(len(free))
        levels = ((wanted * step)[order].cumsum(axis=0) - bs_price) / step[order].cumsum(axis=0)
        level = levels.max(axis=0).clip(0.0)
        bs_use = np.where(free, np.minimum(level, 1.0), self.bs_rule == FORCED)
        rise = _STEP * self.pace * min(bs_use.sum() / costs.most_active - 1, 1.0)
        return self._replace(
            share=step * np.maximum(wanted - level, 0.0) * free,
            active_price=max(self.active_price + rise * (self.active_price + _LEAST_PRICE), 0.0),
            bs_use=bs_use,
        )

    def aim(self, problem: Problem, dual: Dual, links: Links) -> None:
        """Give the dual these links, and the noise and the targets of these prices."""
        dual.links[:], dual.bs_weight[:] = links, self.bs_weight
        dual.sinr_target[:] = from_db(problem.sinr_db + self.shift_db)
        dual.max_sinr_target = dual.sinr_target.max()

    def following_power(self, mix: Answers) -> "Prices":
        """The step in the limits' prices. They move a downlink's noise, so no value is linear."""
        costs, power_mw = self.costs, mix.own_q[:, 0] * self.unit_q
        if not costs.uplink:
            sent, price = mix.sent.sum(axis=(0, 1)), self.sender_price
            if not costs.power_weight:  # Then the sum of the prices is that of each q_k too.
                sent *= self.power_price @ mix.own_q[:, 0] / sent.sum()
            power_mw = sent / np.where(price > 0, price, math.inf)
        room = 1 - costs.of_bs @ (1 - self.bs_use)
        excess = (costs.limits @ power_mw - room).clip(max=2.0)
        # A price can start from 0 and end there, unless it is all that power costs.
        offset = 10 * ROUGH * bool(costs.power_weight)
        prices = (self.limit_prices + offset) * np.exp(_STEP * self.pace * excess) - offset
        prices = prices.clip(ROUGH**1.5 * (not offset))
        return self._replace(limit_prices=prices, rounds=self.rounds + 1)


def _in_range(copy_price: Reals, own: Reals | float = 1.0) -> Reals:
    """No user pays for its own y. That can be vast, where the design has closed its nearest BS."""
    return copy_price.clip(NEGLIGIBLE / own, 1 / NEGLIGIBLE) * (1 - np.eye(len(copy_price)))


def first_prices(
    problem: Problem, dual: Dual, costs: Costs, links: Links, limit_prices: Reals
) -> Prices | None:
    """From the multipliers of the design on these links; None if that solve fails."""
    (users, bss), shift_db = links.shape, costs.shifts_db[0]
    prices = Prices(
        *(costs, np.ones(users), False, shift_db, np.zeros((users, users)), limit_prices),
        *(np.zeros(links.shape), np.zeros_like(costs.capacity), 0.0),
        *(np.full(bss, FREE), np.ones(bss)),
    )
    prices.aim(problem, dual, links)
    if not run_least_power(dual.memory, math.inf, ROUGH, False)[2] < math.inf:
        return None
    q, user_price = dual.q.copy(), prices.power_price @ dual.inverse
    if not costs.power_weight:
        scale = users / (user_price @ q)
        prices, user_price = prices.scaled(scale), scale * user_price
    # A price rises slowly from 0, so a cap that binds begins at half of each BS's part of it all.
    binds = costs.most_active < bss and costs.most_active <= links.any(axis=0).sum()
    active_price = binds * users / costs.most_active / 2
    interest = dual.link_gain * q[:, None]
    return prices._replace(
        unit_q=q,
        copy_price=_in_range(user_price[:, None] * dual.coupling * q),
        share=(costs.bs_cost + active_price) * np.nan_to_num(interest / interest.sum(axis=0)),
        active_price=active_price,
    )
