"""Each user is served by its `size` strongest BSs. Without a size, by the best for all users."""

import math
from bisect import bisect_left
from functools import cached_property

import numpy as np

from sparsebeam.methods.given_links import allowed, design_on, full_cooperation, result
from sparsebeam.problem import Problem
from sparsebeam.problem import checks as _checks
from sparsebeam.problem import network as _network
from sparsebeam.problem.link_rules import gain_ranks
from sparsebeam.problem.network import Links
from sparsebeam.solution import Solution
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.verdict import heuristic_bound, is_better, without_design


def run(problem: Problem, settings: Settings, *, size: int | None = None) -> Solution:
    if size is not None:
        size = _checks.whole_number(size, "size", 1)
    sizes = _Sizes(problem)
    if sizes.full.status == "infeasible":
        return result(problem, "strongest", sizes.full, sizes.full)
    if size is None:
        size, design = sizes.best(settings)
    else:
        design = sizes.design(size := min(size, sizes.largest))
    return result(problem, "strongest", design, sizes.full, size=size)


def choose(problem: Problem, *, size: int | None = None) -> Links:
    """Where links cost nothing, the best size is the largest within the budgets."""
    sizes = _Sizes(problem)
    if size is None:
        return sizes.links(max(sizes.largest_fitting(), 1))
    return sizes.links(min(_checks.whole_number(size, "size", 1), sizes.largest))


class _Sizes:
    def __init__(self, problem: Problem) -> None:
        self._problem, choice = problem, allowed(problem)
        self._ranks = np.where(choice, gain_ranks(problem.mean_gain, choice), problem.num_bs)
        self.largest = int(self.links(problem.num_bs).sum(axis=1).max())

    @cached_property
    def full(self) -> Solution:
        return full_cooperation(self._problem)

    def largest_fitting(self) -> int:
        return bisect_left(range(1, self.largest + 1), True, key=lambda size: not self._fits(size))

    def design(self, size: int) -> Solution:
        if size == self.largest and self.full.beamformers is not None and self._fits(size):
            return self.full
        return design_on(self._problem, self.links(size))

    def best(self, settings: Settings) -> tuple[int, Solution]:
        """With the size, the links' cost rises and the power falls.

        So no size between two others beats the cost just above the one and the power of the other.
        """
        fitting = self.largest_fitting()
        best = self.design(best_size := max(fitting, 1))
        if best.beamformers is None:
            capped = ", the most within the budgets" if 0 < fitting < self.largest else ""
            best = without_design(best.status, "", f"at size {best_size}{capped}, {best.reason}")
        gaps = [(0, best_size, _least_mw(best, 0.0))]
        while gaps and not settings.out_of_time():
            low, high, least_mw = gaps.pop()
            if high - low > 1 and self._may_beat(best, low + 1, least_mw):
                size = min(2 * low + 1, (low + high) // 2)  # Small sizes are quick, and often best.
                if is_better(design := self.design(size), best):
                    best_size, best = size, design
                gaps += [(size, high, least_mw), (low, size, _least_mw(design, least_mw))]
                bound = heuristic_bound(self._problem, self.full)
                settings.report("trying links", best.objective, bound)
        return best_size, best

    def _may_beat(self, best: Solution, size: int, least_mw: float) -> bool:
        if least_mw == math.inf or best.beamformers is None:
            return least_mw < math.inf
        # A link without gain may stay unused, and is then not charged for.
        cost = _network.cost_of(self._problem, self.links(size) & (self._problem.mean_gain > 0))
        objective = cost + self._problem.power_weight * least_mw
        return (objective, least_mw) < (best.objective, best.power_mw)

    def links(self, size: int) -> Links:
        return self._ranks < size

    def _fits(self, size: int) -> bool:
        return _network.fits_budgets(self._problem, self.links(size))


def _least_mw(design: Solution, known_mw: float) -> float:
    """What these links, and so any fewer, need at least."""
    if design.status == "infeasible":
        return math.inf
    return design.power_mw if design.status == "optimal" else known_mw
