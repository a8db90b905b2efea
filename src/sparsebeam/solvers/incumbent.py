"""What one minimisation aims at, and the best topologies that it has met."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsebeam._arrays import Complexes
from sparsebeam.checking.acceptance import checked_design
from sparsebeam.problem import Problem
from sparsebeam.problem import network as _network
from sparsebeam.solution import Solution
from sparsebeam.solvers.budgets import Shared
from sparsebeam.solvers.dual.duality import CONVERGED, TROUBLE
from sparsebeam.solvers.dual.state import Dual
from sparsebeam.solvers.fixed_links.design import bound_power, solve_links
from sparsebeam.solvers.fixed_links.dimensions import fewest_bss
from sparsebeam.solvers.goal import Goal
from sparsebeam.solvers.models.table import watched_dual
from sparsebeam.solvers.settings import Settings, has_long_steps


class Aim(NamedTuple):
    """Minimise `cost_weight * cost + power_weight * power`, with the cost at most `cost_cap`.

    The cost is that of the links and of the BSs that carry any.
    """

    cost_weight: float
    power_weight: float
    link_cost: NDArray[np.float64] | float
    cost_cap: float = math.inf
    bs_cost: NDArray[np.float64] | None = None

    def cost_of(self, links: NDArray[Any]) -> float:
        cost = float((self.link_cost * links.sum(axis=1)).sum())
        return cost if self.bs_cost is None else cost + float(self.bs_cost @ links.any(axis=0))

    @property
    def counts_cost(self) -> bool:
        return self.cost_weight > 0 or self.cost_cap < math.inf


LEAST_POWER = Aim(0.0, 1.0, 1.0)


class Root(NamedTuple):
    """What the solve on all usable links has proved."""

    least_power_mw: float
    power_mw: float
    q: NDArray[np.float64]  # below the fixed point of every topology
    bs_weight: NDArray[np.float64]  # 1 + nu, at which that holds
    beamformers: Complexes | None = None  # kept where a solve is long
    draw_q: NDArray[np.float64] | None = None  # on "each" draw, where `q` is their mean


class Candidate(NamedTuple):
    links: NDArray[Any]
    cost: float
    power_mw: float  # of a design that the kernels found; the least may be a little lower
    beamformers: Complexes | None = None  # of that design, unchecked; kept where a solve is long


def switches_off(problem: Problem, aim: Aim) -> bool:
    """Whether it matters which BSs carry any link at all."""
    capped = problem.max_active_bs is not None and problem.max_active_bs < problem.num_bs
    return capped or (aim.bs_cost is not None and aim.counts_cost)


def has_free_links(problem: Problem, aim: Aim) -> bool:
    """Whether every user may as well use all the BSs that are on."""
    if aim.counts_cost and (not problem.limits or np.any(aim.link_cost)):
        return False
    return set(_network.broken_budgets(problem, _network.usable_links(problem))) <= {
        "max_active_bs"
    }


def _keeps_designs(problem: Problem) -> bool:
    """Over many draws a design is too large to copy at every improvement."""
    return has_long_steps(problem) and problem.num_draws == 1


def _new_goal(problem: Problem, caps_cost: bool, keeps_design: bool) -> Goal:
    """A cap on the cost is the last budget."""
    (users, bss, antennas), more = problem.channels.shape[-3:], [Shared(np.zeros(1))] * caps_cost
    goal = Goal.of(problem, more, kept_users=users * keeps_design, parts=2 * bss * antennas)
    goal.keeps_design, goal.best = keeps_design, math.inf
    for field, value in _network.goal_values(problem).items():
        if np.ndim(value):
            getattr(goal, field)[:] = value
        else:
            setattr(goal, field, value)
    goal.user_limit_mw[:] *= 1 + 1e-9
    senders_mw = min(goal.bs_limit_mw.sum(), goal.user_limit_mw.sum())
    goal.power_cap_mw = min(goal.power_cap_mw, senders_mw) * (1 + 1e-9)
    goal.has_capacities = not _network.fits_backhaul(problem, goal.usable)
    goal.has_power_limits = bool(np.isfinite(goal.bs_limit_mw).any())
    goal.has_user_limits = problem.user_max_power_dbm is not None
    return goal


@lru_cache(maxsize=16)
def _unlimited_goal(users: int, bss: int, caps_cost: bool) -> Goal:
    return _new_goal(Problem(np.ones((users, bss, 1)), 0.0, 0.0), caps_cost, False)


class Incumbent:
    def __init__(self, problem: Problem, aim: Aim) -> None:
        self.problem, self.aim = problem, aim
        self.value = math.inf
        self._improvements: list[Candidate] = []
        self._goal: Goal | None = None
        self._checked: tuple[Candidate, Solution] | None = None

    def new_goal(self) -> Goal:
        """The aim and the limits for one thread's kernels, with nothing to beat yet."""
        problem, aim, caps_cost = self.problem, self.aim, self.aim.cost_cap < math.inf
        if self._goal is None:
            if (keeps_design := _keeps_designs(problem)) or problem.limits:
                self._goal = _new_goal(problem, caps_cost, keeps_design)
            else:
                self._goal = _unlimited_goal(problem.num_users, problem.num_bs, caps_cost)
        # To copy one is quicker than to set its fields, which shows in a small solve.
        goal = self._goal.copy()
        goal.cost_weight, goal.power_weight, goal.link_cost[:], goal.cost_cap, bs_cost = aim
        if caps_cost:
            goal.amount[-1], goal.capacity[-1] = aim.link_cost, aim.cost_cap
        if bs_cost is not None:
            goal.bs_cost[:] = bs_cost
        if problem.limits and switches_off(problem, aim):
            goal.switches_off, goal.min_active_bs = True, fewest_bss(problem)
        return goal

    @property
    def best(self) -> Candidate | None:
        return self._improvements[-1] if self._improvements else None

    @property
    def is_checked(self) -> bool:
        return self._checked is not None and self._checked[0] is self.best

    def offer(self, candidate: Candidate) -> None:
        value = self.value_of(candidate)
        tie = value == self.value and candidate.power_mw < self._improvements[-1].power_mw
        if (value < self.value or tie) and candidate.cost <= self.aim.cost_cap:
            self.value = value
            # The last is kept whole, in case this one fails the check; of others, the links.
            earlier = self._improvements
            earlier[-2:-1] = [each._replace(beamformers=None) for each in earlier[-2:-1]]
            earlier.append(candidate)

    def offer_full_cooperation(self, root: Root) -> None:
        links = _network.usable_links(self.problem)
        if _network.fits_budgets(self.problem, links):
            self.offer(Candidate(links, self.aim.cost_of(links), root.power_mw, root.beamformers))

    def first_bound(self, root: Root) -> float:
        """Every user needs one link, and no design needs less power than full cooperation."""
        one_link_each = float(np.sum(self.aim.link_cost * np.ones(self.problem.num_users)))
        return self.aim.cost_weight * one_link_each + self.aim.power_weight * root.least_power_mw

    def collect(self, goal: Goal) -> None:
        if goal.improved:
            beamformers = None
            if goal.has_design:
                parts = goal.best_beamformers.copy()
                beamformers = parts.view(np.complex128).reshape(self.problem.channels.shape)
            goal.improved = goal.has_design = False
            links = goal.best_links != 0
            self.offer(Candidate(links, goal.best_cost, goal.best_power_mw, beamformers))

    def value_of(self, candidate: Candidate) -> float:
        return self.aim.cost_weight * candidate.cost + self.aim.power_weight * candidate.power_mw

    def solve_topology(
        self, dual: Dual, to_beat: float, for_prices: bool = False
    ) -> tuple[Candidate | None, float]:
        """Of `dual.links` under every limit: its design if that is below `to_beat`, and its bound.

        That is infinite where it is ruled out. `for_prices` solves even links that do not fit.
        """
        aim, links = self.aim, dual.links != 0
        cost = aim.cost_of(links)
        allowance = to_beat - aim.cost_weight * cost
        may_win = allowance > 0 and cost <= aim.cost_cap
        may_win = may_win and _network.fits_budgets(self.problem, links)
        if not (may_win or for_prices):
            return None, math.inf
        cap_mw = allowance / aim.power_weight if aim.power_weight > 0 else math.inf
        outcome, least_mw, power_mw = bound_power(self.problem, dual, cap_mw)
        if not may_win or outcome not in (CONVERGED, TROUBLE):
            return None, math.inf
        bound = aim.cost_weight * cost + aim.power_weight * least_mw
        return (Candidate(links, cost, power_mw) if power_mw < cap_mw else None), bound

    def checked_design(self, settings: Settings) -> Solution | None:
        """The design of the best topology that passes the check, which then becomes `best`."""
        while self._improvements:
            candidate = self._improvements[-1]
            if self._checked is not None and self._checked[0] is candidate:
                return self._checked[1]
            design = _polished(self.problem, candidate, settings)
            if design is not None and design.beamformers is not None:
                if candidate.beamformers is not None:
                    self._improvements[-1] = candidate._replace(beamformers=design.beamformers)
                self._checked = self._improvements[-1], design
                return design
            self._improvements.pop()
            self.value = self.value_of(self._improvements[-1]) if self._improvements else math.inf
        return None


def _polished(problem: Problem, candidate: Candidate, settings: Settings) -> Solution | None:
    """The least power on the candidate's links or, with no time for that, its own design."""
    if candidate.beamformers is None and problem.num_draws > 1:
        settings = Settings()
    settings = settings.with_grace() if settings.interrupts else settings
    if not (settings.interrupts and settings.out_of_time()):
        dual = watched_dual(problem, settings)
        dual.links[:] = candidate.links
        design = solve_links(problem, dual, explain=False)
        if design.beamformers is not None or not dual.interrupted:
            return design
    return None if candidate.beamformers is None else checked_design(problem, candidate.beamformers)


def candidate_of(design: Solution, aim: Aim) -> Candidate:
    assert design.links is not None
    return Candidate(design.links, aim.cost_of(design.links), design.power_mw, design.beamformers)
