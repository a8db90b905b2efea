"""The usual rules. Each gives links that keep the caps, and any question can take those."""

import math

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.methods.given_links import design_on, full_cooperation, result
from sparsebeam.problem import Problem
from sparsebeam.problem import checks as _checks
from sparsebeam.problem import network as _network
from sparsebeam.problem.link_rules import USUAL_SHARE, dcc_links, gain_share_links, strongest_links
from sparsebeam.problem.network import Links
from sparsebeam.solution import Solution
from sparsebeam.solvers.search.rules import Rules
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.verdict import heuristic_bound, is_better


def dcc(problem: Problem, settings: Settings) -> Links:
    """A user's strongest BS, and each BS's strongest user on each pilot."""
    if problem.pilot_assignment is None:
        raise InputError(
            "dcc needs each user's pilot: give --pilot-assignment (pilot_assignment=), "
            "or use strongest or gain-share"
        )
    gain, choice = problem.mean_gain, _allowed(problem)
    links = dcc_links(np.where(choice, gain, 0.0), problem.pilot_assignment) & choice
    # Where all of a user's allowed gains are 0, its master above may be a forbidden BS.
    return Rules(problem, settings).kept(links | strongest_links(gain, 1, choice))


def gain_share(problem: Problem, settings: Settings, *, share: float = USUAL_SHARE) -> Links:
    """Each user's fewest strongest BSs that hold a share of its total mean gain."""
    if (share := _checks.real_number(share, "share", 0.0)) > 1:
        raise InputError(f"share is {share:g}: give a number from 0 to 1, such as 0.95 for 95%")
    links = gain_share_links(problem.mean_gain, share, _allowed(problem))
    return Rules(problem, settings).kept(links)


def matching(problem: Problem, settings: Settings) -> Links:
    """A BS for every user, by the highest summed gain in dB, then the strongest pairs that fit."""
    return Rules(problem, settings).matching()


def strongest(problem: Problem, settings: Settings, *, size: int | None = None) -> Links:
    """Each user's `size` strongest BSs. Where links cost nothing, the best size is the largest."""
    size = problem.num_bs if size is None else _checks.whole_number(size, "size", 1)
    return Rules(problem, settings).strongest() < min(size, problem.num_bs)


def solve_strongest(problem: Problem, settings: Settings, size: int | None = None) -> Solution:
    """Where they have a cost, the best size takes a search."""
    if size is not None:
        size = _checks.whole_number(size, "size", 1)
    if (full := full_cooperation(problem)).status == "infeasible":
        return result(problem, "strongest", full, full)
    sizes = _Sizes(problem, settings, full)
    if size is None:
        size, design = sizes.best(settings)
    else:
        design = sizes.design(size := min(size, sizes.largest))
    return result(problem, "strongest", design, full, size=size)


class _Sizes:
    def __init__(self, problem: Problem, settings: Settings, full: Solution) -> None:
        self._problem, self._full = problem, full
        self._turns = Rules(problem, settings).strongest()
        self.largest = int(self.links(problem.num_bs).sum(axis=1).max(initial=1))

    def design(self, size: int, explain: bool = True) -> Solution:
        is_full = (self.links(size) == _network.usable_links(self._problem)).all()
        if is_full and self._full.beamformers is not None:
            return self._full
        return design_on(self._problem, self.links(size), explain)

    def best(self, settings: Settings) -> tuple[int, Solution]:
        """With the size, the links' cost rises and the power falls.

        So no size between two others beats the cost just above the one and the power of the other.
        """
        best = self.design(best_size := self.largest)
        gaps = [(0, best_size, _least_mw(best, 0.0))]
        while gaps and not settings.out_of_time():
            low, high, least_mw = gaps.pop()
            if high - low > 1 and self._may_beat(best, low + 1, least_mw):
                size = min(2 * low + 1, (low + high) // 2)  # Small sizes are quick, and often best.
                if is_better(design := self.design(size, explain=False), best):
                    best_size, best = size, design
                gaps += [(size, high, least_mw), (low, size, _least_mw(design, least_mw))]
                bound = heuristic_bound(self._problem, self._full)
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
        return self._turns < size


def _least_mw(design: Solution, known_mw: float) -> float:
    """What these links, and so any fewer, need at least."""
    if design.status == "infeasible":
        return math.inf
    return design.power_mw if design.status == "optimal" else known_mw


def _allowed(problem: Problem) -> Links | bool:
    """What a rule chooses from, before the caps."""
    return True if problem.allowed_links is None else problem.allowed_links
