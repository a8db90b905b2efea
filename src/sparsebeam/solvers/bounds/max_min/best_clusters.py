"""The normalised fixed point q = t J(q), which is the optimum where power needs no prices.

Each user takes its best cluster at the q of the present margin, and the new links go to theirs.
Of the budgets only the clusters' sizes count here, so under others it is only a bound.
"""

import numpy as np

from sparsebeam._arrays import Indices, Reals
from sparsebeam.problem import on_each_draw
from sparsebeam.problem.network import Links
from sparsebeam.solvers.bounds.max_min.queries import SHORT_VISITS, Found, Queries
from sparsebeam.solvers.bounds.max_min.quick import ALLOWANCE
from sparsebeam.solvers.clusters.rules import BANNED, FORCED, FREE
from sparsebeam.solvers.dual.state import MOST_STEPS
from sparsebeam.solvers.fixed_links.margin.shifts import all_targets_move
from sparsebeam.solvers.objectives.margin import MarginObjective
from sparsebeam.solvers.settings import Settings
from sparsebeam.units import to_db


def searched_users(objective: MarginObjective, queries: Queries) -> Indices:
    """Those whose best cluster of the largest size takes a search, and can be searched for."""
    sizes = objective.budgets.max_size
    has_choice = sizes < objective.budgets.usable.sum(axis=1)
    return np.flatnonzero(has_choice & (sizes <= queries.largest_size))


def follow_best_clusters(objective: MarginObjective, queries: Queries, settings: Settings) -> None:
    bracket, budgets = objective.bracket, objective.budgets
    if objective.best is None or not len(users := searched_users(objective, queries)):
        return
    known, links = objective.best.state, budgets.usable != 0
    links[users] = known.links[users]
    bounds = objective.limits.real and not on_each_draw(objective.problem)
    proves, hard_rounds = bounds and budgets.has_only_sizes, 0
    for _ in range(MOST_STEPS):
        if (links != known.links).any():
            # No floor, as a user that does not hold up the margin may have to move for the proof.
            known = objective.solver.narrow(known.moved_to(links), settings, objective.gap_db)
            known = objective.offer(known)
        if not bracket.goes_on(settings) or not objective.solver.revisit(known, settings):
            return
        choice = _Choice(objective, queries, links)
        hard = choice.search(users, SHORT_VISITS)
        hard_rounds += len(hard) > 0
        # Exchanges come first, as long searches end sooner near the optimum.
        exchanges = len(hard) > 0 and hard_rounds == 1
        if exchanges:
            choice.exchange(hard)
        elif len(hard) and proves:
            proves = choice.search_to_the_end(hard)
        elif len(hard):
            return
        if objective.dual.interrupted:
            continue
        if bounds:
            _rule_out(objective, known.shift_db, choice.least)
        if (choice.links == links).all() and not exchanges:
            return
        links = choice.links


class _Choice:
    """The best clusters so far at the dual's q, and `least` <= J(q)."""

    def __init__(self, objective: MarginObjective, queries: Queries, links: Links) -> None:
        self._objective, self._queries = objective, queries
        self._weights, self.links = objective.dual.bs_weight.copy(), links.copy()
        self._interference, self.least = (objective.dual.interference.copy() for _ in range(2))
        self._rules = np.where(objective.budgets.usable, FREE, BANNED)

    def search(self, users: Indices, visits: int) -> Indices:
        """Returns the users whose search was cut off."""
        found = self._ask(users, self._rules[users], visits)
        self.least[users] = found.least
        return users[~found.exact]

    def search_to_the_end(self, users: Indices) -> bool:
        """The first user's search shows whether the others' can end. Returns whether it did."""
        visits = self._queries.affordable_visits(len(users))
        if ends := not len(self.search(users[:1], visits)):
            self.search(users[1:], visits)
        return ends

    def exchange(self, users: Indices) -> None:
        """Exchange one BS of a cluster at a time, for as long as that helps."""
        while len(users) and not self._objective.dual.interrupted:
            before = self._interference.copy()
            rows, leaving = np.nonzero(self.links[users])
            rules = np.where(self.links, FORCED, self._rules)[users[rows]]
            rules[np.arange(len(rows)), leaving] = FREE
            self._ask(users[rows], rules, 0)
            users = np.flatnonzero(self._interference < before)

    def _ask(self, users: Indices, rules: Reals, visits: int) -> Found:
        objective = self._objective
        known = Found(np.zeros(len(users)), self._interference[users], self.links[users])
        sizes = objective.budgets.max_size[users]
        found = self._queries.best_clusters(users, sizes, self._weights, rules, visits, known)
        for k, interference, cluster in zip(users, *found[1:], strict=True):
            if interference * ALLOWANCE < self._interference[k]:
                self._interference[k], self.links[k] = interference, cluster
        return found


@np.errstate(divide="ignore", invalid="ignore")
def _rule_out(objective: MarginObjective, shift_db: float, least: Reals) -> None:
    """At targets so much higher that q <= J(q), Lemma 3 puts every design's q* above J(q)."""
    rows = objective.limits.rows
    use = (rows @ least).max() if objective.limits.uplink else least.sum()
    rise = ALLOWANCE * np.append(objective.dual.q / least, 1 / use).max()
    if rise > 0 and all_targets_move(objective.problem, shift_db):
        objective.bracket.rule_out(shift_db + to_db(rise))
