"""What one minimisation aims at, and the best topologies that it has met."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsebeam import _network
from sparsebeam.problem import Problem
from sparsebeam.solution import Solution
from sparsebeam.solvers.fixed_links.design import solve_links
from sparsebeam.solvers.fixed_links.loading import borrowed_uplink
from sparsebeam.solvers.goal import Goal


class Aim(NamedTuple):
    """Minimise `link_weight * cost + power_weight * power`, with the links' cost <= `cost_cap`."""

    link_weight: float
    power_weight: float
    link_cost: NDArray[np.float64] | float
    cost_cap: float = math.inf

    def cost_of(self, links: NDArray[Any]) -> float:
        return float((self.link_cost * links.sum(axis=1)).sum())


class Root(NamedTuple):
    """What the solve on all usable links has proved."""

    least_power_mw: float
    power_mw: float
    q: NDArray[np.float64]  # below the fixed point of every topology
    bs_weight: NDArray[np.float64]  # 1 + nu, at which that holds


class Candidate(NamedTuple):
    links: NDArray[Any]
    cost: float
    power_mw: float  # of a design that the kernels found; the least may be a little lower


def _goal(problem: Problem, aim: Aim) -> Goal:
    goal = Goal(users=problem.num_users, bss=problem.num_bs)
    goal.link_weight, goal.power_weight, goal.link_cost[:], goal.cost_cap = aim
    goal.best = math.inf
    if not problem.limits:
        goal.usable.fill(1)
        goal.link_load.fill(1)
        goal.bs_capacity.fill(math.inf)
        goal.bs_limit_mw.fill(math.inf)
        goal.power_cap_mw = math.inf
    else:
        goal.usable[:] = _network.usable_links(problem)
        goal.link_load[:] = _network.link_loads(problem)
        goal.bs_capacity[:] = _network.bs_capacities(problem)
        goal.bs_limit_mw[:] = _network.bs_power_limits_mw(problem)
        goal.power_cap_mw = min(_network.power_limit_mw(problem), goal.bs_limit_mw.sum()) * (
            1 + 1e-9
        )
        goal.has_capacities = not _network.fits_backhaul(problem, goal.usable)
        goal.has_power_limits = bool(np.isfinite(goal.bs_limit_mw).any())
    return goal


class Incumbent:
    def __init__(self, problem: Problem, aim: Aim) -> None:
        self.problem, self.aim = problem, aim
        self.value = math.inf
        self._improvements: list[Candidate] = []
        self._goal_memory = _goal(problem, aim).memory

    def new_goal(self) -> Goal:
        """The aim and the limits for one thread's kernels, with nothing to beat yet."""
        goal = Goal(users=self.problem.num_users, bss=self.problem.num_bs)
        goal.memory[:] = self._goal_memory
        return goal

    @property
    def best(self) -> Candidate | None:
        return self._improvements[-1] if self._improvements else None

    def offer(self, candidate: Candidate) -> None:
        value = self.value_of(candidate)
        tie = value == self.value and candidate.power_mw < self._improvements[-1].power_mw
        if (value < self.value or tie) and candidate.cost <= self.aim.cost_cap:
            self.value = value
            self._improvements.append(candidate)

    def collect(self, goal: Goal) -> None:
        if goal.improved:
            goal.improved = False
            self.offer(Candidate(goal.best_links.copy(), goal.best_cost, goal.best_power_mw))

    def value_of(self, candidate: Candidate) -> float:
        return self.aim.link_weight * candidate.cost + self.aim.power_weight * candidate.power_mw

    def checked_design(self) -> Solution | None:
        """The design of the best topology that passes the check, which then becomes `best`."""
        while self._improvements:
            uplink = borrowed_uplink(self.problem)
            uplink.links[:] = self._improvements[-1].links
            design = solve_links(self.problem, uplink, explain=False)
            if design.beamformers is not None:
                return design
            self._improvements.pop()
            self.value = self.value_of(self._improvements[-1]) if self._improvements else math.inf
        return None


def candidate_of(design: Solution, aim: Aim) -> Candidate:
    assert design.links is not None
    return Candidate(design.links, aim.cost_of(design.links), design.power_mw)
