"""Good designs early, for networks on which the descent takes long to find its first.

The scan finds the best "c strongest BSs a user", as dynamic-clustering does. Thinning then drops
batches of the links that matter least. Each step is one solve under a cap.
"""

import math

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.problem import Problem
from sparsebeam.problem import network as _network
from sparsebeam.problem.network import Links
from sparsebeam.solvers.fixed_links.design import beamformers_of, bound_power
from sparsebeam.solvers.fixed_links.kernels import run_least_power
from sparsebeam.solvers.incumbent import Candidate, Incumbent, Root
from sparsebeam.solvers.models.table import new_dual
from sparsebeam.solvers.settings import Settings

_MARGIN = 0.02  # the power is right to about its square
# A solve costs up to the cube of the size, so doubling would overshoot dearly.
_GROWTH = 1.5
_FIRST_SHARE, _LEAST_SHARE = 0.3, 0.03  # of the links beyond one a user, dropped in one step
_REPRICINGS = 8
_LARGE_WORK, _SOLVES_UNDER_BS_LIMITS = 1.5e6, 30
_MOST_POWER = 1e9  # times that of full cooperation; the check may not bear out more


def is_large(problem: Problem) -> bool:
    """Whether a scan that began only at the deadline could outlast the grace."""
    users, bss, antennas = problem.channels.shape[-3:]
    solves = 1 if problem.bs_max_power_dbm is None else _SOLVES_UNDER_BS_LIMITS
    return solves * problem.num_draws * users**2 * bss * antennas > _LARGE_WORK


class RoughSearch:
    """Offers what it finds to an incumbent whose aim counts the links."""

    def __init__(self, incumbent: Incumbent, root: Root, settings: Settings) -> None:
        self._incumbent, self._root, self._settings = incumbent, root, settings
        self._dual = new_dual(incumbent.problem)
        self._dual.wants_shares = True
        self._best_q, self._found = root.q, False
        self._best_bs_weight = root.bs_weight
        self._link_power_mw: Reals | None = None  # [user, bs], of the design on `_links`
        self._links = _network.usable_links(incumbent.problem)
        if root.beamformers is not None and incumbent.best is not None:
            self._link_power_mw = _network.link_amplitudes(root.beamformers) ** 2

    def scan(self) -> None:
        """Gallop up the sizes, then bisect those that can still win. It has the grace.

        Power only falls with the size, so a bound at one size holds for all below it.
        """
        incumbent, usable = self._incumbent, _network.usable_links(self._incumbent.problem)
        settings = self._settings.with_grace()
        settings.watch(self._dual)
        ranks, counts = _network.strength_ranks(incumbent.problem, usable), usable.sum(axis=1)
        if (most := incumbent.problem.max_links_per_user) is not None:
            usable &= ranks < most[:, None]
        # Full cooperation has been offered already, unless a cap rules it out.
        capped = bool((usable.sum(axis=1) < counts).any())
        counts = usable.sum(axis=1)
        sizes = np.arange(1, counts.max() + 1 if capped else counts.max())
        costs = (incumbent.aim.link_cost * np.minimum(counts, sizes[:, None])).sum(axis=1)
        least_mw = np.full(len(sizes), self._root.least_power_mw)
        tried = np.zeros(len(sizes), dtype=bool)
        while not settings.out_of_time():
            caps_mw = np.array([self._cap_mw(cost) for cost in costs])
            hopeful = sizes[~tried & (least_mw < caps_mw)]
            if not len(hopeful):
                return
            reached = sizes[tried].max(initial=0)
            if not self._found and hopeful[-1] > reached:
                size = min(max(reached + 1, round(_GROWTH * reached)), hopeful[-1])
            else:
                size = hopeful[(len(hopeful) - 1) // (2 if hopeful[-1] < reached else 3)]
            links = usable & (ranks < size)
            tried[size - 1] = True
            if _network.fits_budgets(incumbent.problem, links):
                least_mw[:size] = np.maximum(least_mw[:size], self._attempt(links, "scanning")[0])
            else:
                tried[size:] = True

    def thin(self) -> None:
        """Drop ever smaller batches of links from the best design, while that improves it."""
        self._settings.watch(self._dual)
        problem, share = self._incumbent.problem, _FIRST_SHARE
        gains = _network.link_gains(problem) / problem.channels.shape[-1]
        while self._link_power_mw is not None and not self._settings.out_of_time():
            power_mw = self._link_power_mw
            strongest_mw = power_mw.max(axis=1, keepdims=True)
            spare = np.flatnonzero(self._links & (power_mw < strongest_mw))
            if share < _LEAST_SHARE or not len(spare):
                return
            # A link of little power may still cancel much, where its BS hears much.
            scores = power_mw * (1 + self._best_q @ gains)
            weakest_first = spare[np.argsort(scores.flat[spare], kind="stable")]
            links = self._links.copy()
            links.flat[weakest_first[: math.ceil(share * len(spare))]] = False
            if not self._attempt(links, "thinning")[1]:
                share /= 2

    def _cap_mw(self, cost: float) -> float:
        """The power below which links of this cost improve on the incumbent."""
        aim = self._incumbent.aim
        allowance = self._incumbent.value - aim.cost_weight * cost
        if allowance <= 0:
            return 0.0
        cap_mw = allowance / aim.power_weight if aim.power_weight else math.inf
        limit_mw = _network.power_limit_mw(self._incumbent.problem)
        return min(cap_mw, limit_mw, _MOST_POWER * self._root.power_mw)

    def _attempt(self, links: Links, stage: str) -> tuple[float, bool]:
        """Solve the links. Returns a lower bound on their power, and whether they are the best."""
        incumbent, dual, problem = self._incumbent, self._dual, self._incumbent.problem
        cost = incumbent.aim.cost_of(links)
        cap_mw = self._cap_mw(cost)
        dual.links[:] = links
        if self._found:
            dual.q[:] = self._best_q
        if problem.bs_max_power_dbm is None:
            least_mw, power_mw = self._solve(cap_mw)
            if (dual.next_q > _network.user_power_limits_mw(problem)).any():
                power_mw = math.inf
        elif is_large(problem):
            least_mw, power_mw = self._solve_with_rough_prices(cap_mw)
        else:
            _, least_mw, power_mw = bound_power(problem, dual, cap_mw)
        if improves := power_mw < cap_mw:
            incumbent.offer(Candidate(links, cost, power_mw, beamformers_of(problem, dual)))
            self._links, self._best_q, self._found = links, dual.q.copy(), True
            self._best_bs_weight = dual.bs_weight.copy()
            self._link_power_mw = dual.inverse.sum(axis=0)[:, None] * dual.bs_share
        self._settings.report(stage, incumbent.value)
        return least_mw, improves

    def _solve(self, cap_mw: float) -> tuple[float, float]:
        """The bounds of Lemmas 1 and 2. The q that ruled out other links soon rules these out."""
        q = self._dual.q
        warm = bool((q > 0).all() and q.sum() < math.inf)
        return run_least_power(self._dual.memory, cap_mw, _MARGIN, warm)[1:]

    def _solve_with_rough_prices(self, cap_mw: float) -> tuple[float, float]:
        """Make BSs dearer until all keep their limits. The exact prices take many times as long."""
        dual, limits_mw = self._dual, _network.bs_power_limits_mw(self._incumbent.problem)
        dual.bs_weight[:], least_mw = self._best_bs_weight, 0.0
        for _ in range(_REPRICINGS):
            priced = dual.bs_weight > 1
            priced_limits_mw = float((dual.bs_weight[priced] - 1) @ limits_mw[priced])
            lower_mw, upper_mw = self._solve(min(cap_mw, limits_mw.sum()) + priced_limits_mw)
            least_mw = max(least_mw, lower_mw - priced_limits_mw)
            if upper_mw == math.inf:
                break
            bs_power_mw = dual.inverse.sum(axis=0) @ dual.bs_share
            if (bs_power_mw <= limits_mw).all():
                return least_mw, float(bs_power_mw.sum())
            use = bs_power_mw / limits_mw
            dual.bs_weight[:] *= np.where(use > 1, np.minimum(1.1 * use, 4.0), 1.0)
        return least_mw, math.inf
