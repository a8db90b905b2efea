"""All that the search asks of an objective: to settle links exactly, and to score moves roughly."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.problem import Problem
from sparsebeam.problem.network import Links
from sparsebeam.solvers import effort
from sparsebeam.solvers.budgets import Budgets
from sparsebeam.solvers.clusters.scores import MOST_CANDIDATES
from sparsebeam.solvers.dual.state import Dual
from sparsebeam.solvers.search.choosing import Choice
from sparsebeam.solvers.search.moves import Moves, score_moves
from sparsebeam.solvers.settings import Settings

# In links' worth: of a link beyond a budget, or of a neper beyond a limit on each user's power.
FIRST_PRICE = 0.3


class Point(NamedTuple):
    """Settled links. Higher is better."""

    links: Links
    value: float  # leaves out what the budgets charge for the links
    score: float  # the question's own measure; -inf unless it is a design within every limit
    link_worth: float  # about what one link is worth, in value
    state: Any  # from which the objective can go on


class Objective(ABC):
    # What holds for it.
    most_value = math.inf  # of any links
    is_monotone = True  # a further link never lowers the value
    is_rugged = False  # its nearest peaks are so many that single moves are left to the walk
    pays_for_bss = False  # in its value
    has_fixed_point = True  # exchanges that each lower an I_k never do harm together
    proves_bar = True  # links that it gives up cannot pass the bar; otherwise that is a guess
    most_feedback = math.inf  # see `score_moves`

    # How it is best searched. The first three are in links' worth.
    tolerance = 1e-4  # a move that gains less is not made
    deepest_loss = 1.5  # of one move of a walk
    recovery = 3.0  # for each changed link: what the descent on other BSs may make up for
    turns_on_bss = 6  # of that descent
    spare_links = 0  # with which it starts, for a user whose BS has closed
    num_candidates = MOST_CANDIDATES
    drift_per_turn = 0.04
    turn_work = effort.CALL_WORK / 2

    eases_targets = False  # for now, the points are for lower ones

    def __init__(self, problem: Problem, settings: Settings, dual: Dual, budgets: Budgets) -> None:
        self.problem, self.settings, self.dual, self.budgets = problem, settings, dual, budgets
        self.must_serve = np.ones(problem.num_users, dtype=bool)
        self.best: Point | None = None  # by its score
        self.best_score = -math.inf
        self.work = 0.0
        self._in_dual: Point | None = None  # unless it has been evaluated since
        self._dual_work = dual.work  # when that point was in it
        self.solve_work = 0.0  # of the last links that were settled afresh
        self._most_q = np.full(problem.num_users, math.inf)  # the I_k that no move may pass

    @property
    def is_finished(self) -> bool:
        """Whether no better design is wanted."""
        return False

    def keep_to(self, settings: Settings) -> None:
        """From now on, these say when the time is up."""
        self.settings = settings

    def settle(
        self,
        links: Links,
        bar: float = -math.inf,
        near: Point | None = None,
        moved: tuple[Moves, Choice] | None = None,
    ) -> Point | None:
        """The best beamformers on these links, unless their value is no more than `bar`.

        It starts from `near`, of which they may be the `moved` links, or else afresh.
        """
        before = self.dual.work
        point = self._settle(links, bar, near, moved)
        self.work += self.turn_work + (work := effort.SOLVE_FACTOR * (self.dual.work - before))
        if near is None:
            self.solve_work = work
        self._in_dual, self._dual_work = point, self.dual.work
        if point is not None and point.score > self.best_score:
            self.best, self.best_score = point, point.score
        if self.settings.reporter is not None:
            self._report()
        return point

    def user_prices(self, point: Point) -> Reals:
        """Leave the dual evaluated at the point, and return what a unit of each I_k costs there."""
        held = self._in_dual is point and self._dual_work == self.dual.work
        return self._user_prices(point, held)

    def predict(self, point: Point, moves: Moves) -> None:
        """Score the moves from the point. By default, their gain is that of first order."""
        price, memories = self.user_prices(point), (self.dual.memory, self.budgets.own_memory)
        self.work += score_moves(*memories, moves.memory, price, self._most_q)

    def start(self, links: Links) -> Point | None:
        """A first point on any links. It may be for an eased problem, which `tighten` undoes."""
        return self.settle(links)

    def tighten(self, point: Point) -> Point | None:
        """The same links, a step nearer to the true problem; None once there, or on failure."""
        return None

    def _report(self) -> None:
        """Tell the caller's `progress` of the best so far."""
        self.settings.report("choosing links")

    @abstractmethod
    def _settle(
        self, links: Links, bar: float, near: Point | None, moved: tuple[Moves, Choice] | None
    ) -> Point | None:
        """It also keeps the best design, in whatever form its question wants it."""

    @abstractmethod
    def _user_prices(self, point: Point, held: bool) -> Reals:
        """With `held`, the dual is as `_settle` left it for this point."""
