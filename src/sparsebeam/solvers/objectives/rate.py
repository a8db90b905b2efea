"""The highest weighted sum of the rates, or of their logarithms. The value is that sum, in nats."""

import math

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam._jit.lanes import WIDTH
from sparsebeam.problem import Problem
from sparsebeam.problem.network import Links
from sparsebeam.solution import Solution
from sparsebeam.solvers.budgets import Budgets, Shared
from sparsebeam.solvers.effort import CALL_WORK
from sparsebeam.solvers.fixed_links.kernels import turn_beams
from sparsebeam.solvers.fixed_links.rates.allocator import (
    NEW,
    PATIENT,
    POLISH,
    START,
    TRIAL,
    Allocator,
    Effort,
)
from sparsebeam.solvers.fixed_links.rates.designs import Preference, carrying_links, nats_per_bit
from sparsebeam.solvers.fixed_links.rates.sweeping import take_links
from sparsebeam.solvers.objectives.interface import Objective, Point
from sparsebeam.solvers.objectives.rate_starts import MOST_USERS, few_users, thinned
from sparsebeam.solvers.objectives.replies import Replies, predict_replies, take_replies
from sparsebeam.solvers.search.choosing import Choice
from sparsebeam.solvers.search.moves import Moves
from sparsebeam.solvers.settings import Settings

_NEARLY = Effort(12, 1e-5)
_NEAR_MISS = 0.05  # of a user's mean part in the value: such links get a second look


class RateObjective(Objective):
    """The links of a point are those of the users that it serves. Its state is its memory."""

    tolerance = 1e-3
    has_fixed_point = proves_bar = False
    deepest_loss = 0.4
    turn_work = 1.5 * CALL_WORK

    def __init__(self, problem: Problem, preference: Preference, settings: Settings) -> None:
        self._allocator = allocator = Allocator(problem, preference, settings)
        terms, self.preference = allocator.terms, preference
        floors = Shared(terms.capacity * (1 + 1e-11), terms.floor, bs_row=np.arange(terms.bss))
        budgets = Budgets.of(problem, [floors] * (terms.has_floors and terms.has_backhaul))
        super().__init__(problem, settings, allocator.dual, budgets)
        self.must_serve, self.is_monotone = terms.must_serve != 0, not terms.has_backhaul
        self.is_rugged = terms.has_backhaul
        self.drift_per_turn = 1.0  # A short descent must not end on stale scores.
        if not (self.is_monotone and budgets.has_only_sizes):  # There it takes long walks.
            self.num_candidates, self.drift_per_turn = WIDTH, 0.2
        wanted = self.must_serve | (terms.weight > 0)
        budgets.usable[:] = carrying_links(problem) & wanted[:, None]
        self._replies: Replies | None = None
        self._rates = np.zeros(problem.num_users)  # of the best, in nats

    def keep_to(self, settings: Settings) -> None:
        self.settings = self._allocator.settings = settings

    def design(self) -> Solution | None:
        return None if self.best is None else self._allocator.design(self.best.state)

    def _report(self) -> None:
        sum_rate = self._rates.sum() / nats_per_bit(self.problem)
        self.settings.report(f"choosing links, sum rate {sum_rate:.5g}")

    def polish(self, point: Point | None, nearly: bool = False) -> Point | None:
        if point is None:
            return None
        self._allocator.point.memory[:] = point.state
        return self._point(self._allocator.settle(_NEARLY if nearly else POLISH))

    def start(self, links: Links) -> Point | None:
        """With the patience that links need which only just meet the floors."""
        return self._point(self._allocator.start(links, PATIENT))

    def _settle(
        self, links: Links, bar: float, near: Point | None, moved: tuple[Moves, Choice] | None
    ) -> Point | None:
        allocator, point = self._allocator, self._allocator.point
        if near is None or (not moved and self._starts_afresh(links, near)):
            return self._point(allocator.start(links, START, bar), bar)
        point.memory[:] = near.state
        point.links[:] = links
        if moved:
            take_replies(self._memories, moved[1].memory)
            return self._point(allocator.settle(TRIAL, bar), bar)
        point.rate[links.any(axis=1) & (point.rate == 0)] = NEW
        lower = bar - _NEAR_MISS * point.scale / len(links)
        if (value := allocator.settle(Effort(4, 1e-3), lower)) > lower:
            value = allocator.settle(Effort(12, 1e-4), bar)
        return self._point(value, bar)

    def _starts_afresh(self, links: Links, near: Point) -> bool:
        """Where several users' clusters are new, which of them are worth serving is open again."""
        all_worth_it = self.is_monotone and near.links.any(axis=1).all()
        return not all_worth_it and (links != near.links).any(axis=1).sum() > 2

    def _point(self, value: float, bar: float = -math.inf) -> Point | None:
        """Of the allocator's own. The best is kept even below the bar."""
        if not value > min(bar, self.best_score):
            return None
        point = self._allocator.point
        links = point.links != 0
        score = value if self.budgets.count(links).fit else -math.inf
        link_worth = point.scale / max(int(np.count_nonzero(links)), len(links))
        found = Point(links, value, score, link_worth, point.memory.copy())
        if score > self.best_score:
            self.best, self.best_score, self._rates = found, score, point.design_rate.copy()
        return found if value > bar else None

    def _user_prices(self, point: Point, held: bool) -> Reals:
        allocator = self._allocator
        allocator.point.memory[:] = point.state
        take_links(*allocator.memories)
        turn_beams(self.dual.memory, True)
        return allocator.point.price if allocator.terms.uplink else allocator.point.strength

    def predict(self, point: Point, moves: Moves) -> None:
        if self._replies is None:
            users, count = moves.gain.shape
            self._replies = Replies(users=users, bss=self.dual.bss, moves=count)
            self._memories = (*self._allocator.memories, self._replies.memory)
        super().predict(point, moves)
        predict_replies(self._memories, moves.memory)

    def more_starts(self, widest: Links) -> list[Links]:
        if not self.is_monotone:
            return thinned(self._allocator, widest) if self.is_rugged else []
        # Where many users are well above their interference, a few alone do no better.
        if self.must_serve.any() or np.count_nonzero(self._rates > 1.0) > MOST_USERS:
            return []
        most = self.budgets.max_active_bs if self.budgets.limits_bss else len(widest)
        return few_users(self._allocator, widest, most, self.best_score)

    def start_at(self, links: Links, q_mw: Reals) -> Point | None:
        """From these powers of the uplink, or of the dual uplink."""
        return self._point(self._allocator.start(links & (q_mw > 0)[:, None], START, q_mw=q_mw))

    def start_at_random(self, links: Links, random: np.random.Generator) -> Point | None:
        """From powers that are some way below their limits, and to the end."""
        limits_mw = self._allocator.terms.power_limit_mw
        q_mw = np.exp(-random.exponential(2.0, len(links)))
        if self._allocator.terms.uplink:
            q_mw *= np.minimum(limits_mw[:-1], limits_mw[-1])
        return self._point(self._allocator.start(links, POLISH, q_mw=q_mw))
