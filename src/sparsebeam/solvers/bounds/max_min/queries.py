"""Asks the kernels about single users' clusters, at the dual's q and targets.

A query is a row: a user, BS weights, and a rule for each link. It leaves the dual's links and
weights changed, and its answers are worth nothing if the dual was interrupted.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sparsebeam._arrays import Indices, Reals
from sparsebeam._jit.workspace import Memory
from sparsebeam.problem import Problem
from sparsebeam.problem.network import Links
from sparsebeam.solvers.bounds.max_min.kernels import GAINS, evaluate_clusters, search_clusters
from sparsebeam.solvers.bounds.max_min.screened_search import search_screened
from sparsebeam.solvers.bounds.max_min.screening import LARGEST_SCREENED, Screen, new_screen
from sparsebeam.solvers.clusters.regression import new_search, visit_work
from sparsebeam.solvers.clusters.rules import FORCED, FREE
from sparsebeam.solvers.dual.state import Dual
from sparsebeam.solvers.models.table import model_of

_PROVING_WORK = 1.5e10
_SHORT_VISITS_PER_BS = 8
_FEW_CLUSTERS = 1000
_MOST_SCREENED_DIMS, _MOST_SCREENED_ANTENNAS = 1600, 8
TIE = 1e-9  # a cluster that is better by less does not count


class Found(NamedTuple):
    least: Reals  # no cluster under the rules has a lower I_k
    interference: Reals  # of the one found; infinite if none was
    clusters: Links

    @property
    def exact(self) -> Links:
        return self.least >= self.interference * (1 - TIE)


class Tangents(NamedTuple):
    """Lemma 2, by row: I_k(x) <= `bs_share @ weights + coupling @ x`."""

    interference: Reals
    coupling: Reals
    bs_share: Reals


class Queries:
    def __init__(self, problem: Problem, dual: Dual) -> None:
        self._dual, self._search = dual, new_search(dual)
        self._rule = np.zeros((dual.bss, dual.users))
        self.largest_size = self._search.depth
        shares_covariance = model_of(problem).has_subsets and dual.draws == 1
        small = dual.dims <= _MOST_SCREENED_DIMS and dual.antennas <= _MOST_SCREENED_ANTENNAS
        self._can_screen = shares_covariance and small

    @property
    def work(self) -> float:
        """Multiplications so far, roughly."""
        return self._dual.work

    @cached_property
    def _screen(self) -> Screen:
        return new_screen(self._dual)

    def affordable_visits(self, searches: int) -> int:
        """Of each, if so many are to be exact. The budget grows with the draws, but less."""
        work = max(searches, 1) * visit_work(self._dual) * math.sqrt(self._dual.draws)
        return int(_PROVING_WORK / work)

    def best_clusters(
        self,
        users: Indices,
        sizes: Indices,
        weights: Reals,
        rules: Reals,
        visits: int = 0,
        known: Found | None = None,
    ) -> Found:
        """Sizes go up to `largest_size`. Without a number of `visits` the searches are short.

        They look only for clusters that beat those `known`, and keep those where there is none.
        """
        weights, count = np.broadcast_to(weights, rules.shape), len(users)
        short = _SHORT_VISITS_PER_BS * int(sizes.max(initial=1))
        if known is None:
            known = Found(np.zeros(count), np.full(count, math.inf), np.zeros(rules.shape, bool))
        bounds, answers = np.column_stack(known[:2]), _real(known.clusters)
        free = sizes - (rules == FORCED).sum(axis=1)
        many = (rules == FREE).sum(axis=1).astype(float) ** free > _FEW_CLUSTERS
        screened = self._can_screen & many & (free > 1) & (sizes <= LARGEST_SCREENED)

        def run(kernel: Callable[..., None], rows: Links, visits: int, *more: Memory) -> None:
            if rows.any():
                self._search.most_visits = visits
                memories = self._dual.memory, self._search.memory, *more
                asked = _whole(users[rows]), _whole(sizes[rows]), _real(weights[rows])
                found = _real(bounds[rows]), answers[rows]
                kernel(memories, *asked, _real(rules[rows]), self._rule, *found)
                bounds[rows], answers[rows] = found

        run(search_clusters, free <= 1, self._dual.bss + 1)
        run(search_clusters, (free > 1) & ~screened, max(visits, short))
        run(search_clusters, screened, short)
        if (
            visits
            and (screened := screened & ~Found(bounds[:, 0], bounds[:, 1], answers > 0).exact).any()
        ):
            run(search_screened, screened, visits, self._screen.memory)
        return Found(bounds[:, 0], bounds[:, 1], answers > 0)

    def gains(self, users: Indices, weights: Reals, rules: Reals) -> Reals:
        """By what share each free BS could raise x_k at most, if it joined the forced ones."""
        memories, gains = (self._dual.memory, self._search.memory), np.zeros(rules.shape)
        asked = _whole(users), _whole(users * 0 + GAINS), _real(weights + gains), _real(rules)
        search_clusters(memories, *asked, self._rule, np.zeros((len(users), 2)), gains)
        return np.nan_to_num(gains)

    def tangents(self, users: Indices, weights: Reals, clusters: Links) -> Tangents:
        count, dual = len(users), self._dual
        answer = Tangents(np.zeros(count), np.zeros((count, dual.users)), np.zeros(weights.shape))
        dual.work += count * dual.draws * visit_work(dual)
        evaluate_clusters(dual.memory, _whole(users), _real(weights), _real(clusters), *answer)
        return answer


# Copies of one kind each, so that the kernels are compiled once.
def _whole(values: np.ndarray) -> Indices:
    return np.array(values, dtype=np.int64, order="C")


def _real(values: np.ndarray) -> Reals:
    return np.array(values, dtype=np.float64, order="C")
