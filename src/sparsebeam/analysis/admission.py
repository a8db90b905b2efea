"""`admit`: serve as many users as possible.

A subset of a servable set of users is servable. So: fill greedily, swap users while that saves
power, then search exhaustively, all within a budget of trials that small networks never reach.
"""

import itertools
import math
from threading import Event
from typing import Any

import numpy as np

from sparsebeam import _network
from sparsebeam.analysis.feasibility import any_design
from sparsebeam.limits import with_trait
from sparsebeam.methods.table import check_problem, check_request, checked_settings, solve
from sparsebeam.problem import Problem, only_users
from sparsebeam.solution import Solution
from sparsebeam.solvers.fixed_links import diagnosis
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.verdict import is_better, without_design
from sparsebeam.units import from_db

Users = tuple[int, ...]
_TRIAL_WORK = 2e9
_TRIALS_PER_FAILED_SEARCH = 40


def admit(
    problem: Problem,
    method: str = "auto",
    time_limit: float | None = None,
    seed: int = 0,
    *,
    node_limit: int | None = None,
    threads: int = 1,
    stop: Event | None = None,
    **options: Any,
) -> Solution:
    """Like `solve`, but it leaves out as few users as it can rather than fail.

    `rejected_users` names them, and their beamformers are zero. With any left out the status is
    "feasible", the objective and its bound are those of the users served, and
    `stats["most_users_proved"]` says whether serving more is ruled out.
    """
    check_problem(problem)
    check_request(method, problem.limits, options)
    settings = checked_settings(time_limit, seed, node_limit, threads, stop)
    trials = _Trials(problem, settings)
    everyone = tuple(range(problem.num_users))
    served = everyone if trials.design(everyone) else _most_users(trials)
    if not served:
        reason = f"no user can be served: {solve(only_users(problem, (0,)), 'search').reason}"
        return without_design("infeasible" if trials.conclusive else "unknown", method, reason)

    left_s = None if time_limit is None else settings.seconds_left()
    keywords = {"node_limit": node_limit, "threads": threads, "stop": stop, **options}
    solution = solve(only_users(problem, served), method, left_s, seed, **keywords)
    if solution.beamformers is not None and served == everyone:
        return solution
    design = solution if is_better(solution, None) else trials.design(served)
    assert design is not None
    beamformers = np.zeros(problem.channels.shape, dtype=np.complex128)
    sinr_db = np.full(problem.num_users, -math.inf)
    beamformers[list(served)], sinr_db[list(served)] = design.beamformers, design.sinr_db
    rejected = [user for user in everyone if user not in served]
    reason = f"{diagnosis.named('user', rejected)} left out" if rejected else ""
    stats = {**solution.stats, "most_users_proved": trials.conclusive}
    bound = min(solution.lower_bound, design.objective)
    return Solution(
        "feasible", method, beamformers, sinr_db, design.objective, bound, reason, stats
    )


class _Trials:
    """Remembers which sets of users can be served, and counts the trials against the budget."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self._settings = problem, settings
        size = problem.num_users + sum(problem.antennas)
        slow = with_trait("couples_users", problem.limits)
        self._left = 2 * problem.num_users + _TRIAL_WORK / (size**3 + 2e5) / (4 if slow else 1)
        self._power_mw: dict[frozenset[int], float] = {}
        self.conclusive = True

    @property
    def spent(self) -> bool:
        if spent := self._left < 0 or self._settings.out_of_time():
            self.conclusive = False
        return spent

    def design(self, users: Users) -> Solution | None:
        # No clock here: asking twice about the same users has to give the same answer.
        settings = Settings(self._settings.seed, self._settings.threads)
        solution = any_design(only_users(self.problem, users), settings)
        self.conclusive &= solution.status != "unknown"
        self._left -= 1 if solution.stats.get("finished", True) else _TRIALS_PER_FAILED_SEARCH
        return None if solution.beamformers is None else solution

    def power_mw(self, users: Users) -> float:
        if (key := frozenset(users)) not in self._power_mw:
            design = self.design(users)
            self._power_mw[key] = math.inf if design is None else design.power_mw
        return self._power_mw[key]

    def servable(self, users: Users) -> bool:
        return self.power_mw(users) < math.inf


def _most_users(trials: _Trials) -> Users:
    problem = trials.problem
    gains = abs(_network.normalised_channels(problem).reshape(problem.channels.shape)) ** 2
    strength = (gains.sum(axis=2) * _network.usable_links(problem)).sum(axis=1)
    easiest_first = np.argsort(-strength / from_db(problem.sinr_db), kind="stable").tolist()
    order = tuple(user for user in easiest_first if trials.servable((user,)))
    if not order:
        return ()
    best = _swapped(trials, _filled(trials, _longest_start(trials, order), order), order)
    channels = problem.channels[list(order)].reshape(len(order), -1)
    needs = np.sort(diagnosis.dimensions_needed(problem)[list(order)])
    ceiling = int((needs.cumsum() < diagnosis.rank(channels)).sum())

    pending: list[tuple[Users, Users]] = [((), order)]
    while pending and len(best) < ceiling and not trials.spent:
        chosen, others = pending.pop()
        best = max(best, chosen, key=len)
        if len(chosen) + len(others) > len(best):
            first, rest = (*chosen, others[0]), others[1:]
            pending.append((chosen, rest))
            pending.append((first, tuple(u for u in rest if trials.servable((*first, u)))))
    trials.conclusive |= len(best) >= ceiling
    return tuple(sorted(best))


def _longest_start(trials: _Trials, order: Users) -> Users:
    served, too_many = 1, len(order) + 1
    while too_many - served > 1:
        middle = (served + too_many) // 2
        served, too_many = (
            (middle, too_many) if trials.servable(order[:middle]) else (served, middle)
        )
    return order[:served]


def _filled(trials: _Trials, served: Users, order: Users) -> Users:
    for user in order:
        if user not in served and not trials.spent and trials.servable((*served, user)):
            served = (*served, user)
    return served


def _swapped(trials: _Trials, served: Users, order: Users) -> Users:
    """Exchanges that save power, which often leaves room for one more user."""
    while True:
        outside = [user for user in order if user not in served]
        for leaving, joining in itertools.product(reversed(served), outside):
            if trials.spent:
                return served
            swapped = (*(user for user in served if user != leaving), joining)
            if trials.power_mw(swapped) < 0.9 * trials.power_mw(served):
                served = _filled(trials, swapped, order)
                break
        else:
            return served
