"""The highest common shift of all targets. The value is that shift, in dB.

A user that goes from I_k to I'_k saves pi_k (I_k - I'_k) of the weighted power, of which a rise of
all targets by one neper takes sum_k pi_k I_k.
"""

import math

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.problem.network import Links
from sparsebeam.solvers.budgets import Budgets
from sparsebeam.solvers.effort import CALL_WORK
from sparsebeam.solvers.fixed_links.margin.bracket import Bracket
from sparsebeam.solvers.fixed_links.margin.newton import LinkMargin, MarginSolver
from sparsebeam.solvers.objectives.interface import Objective, Point
from sparsebeam.solvers.search.choosing import Choice
from sparsebeam.solvers.search.moves import Moves
from sparsebeam.solvers.settings import Settings
from sparsebeam.units import NEPERS_PER_DB

# While links are still being chosen, prices are worked out only to this gap, or share of a gain.
_ROUGH_DB, _GAIN_SHARE = 0.004, 0.3
_UNPRICED_DB = 1e-7  # Without prices, the last digits take one more step.
_FIRST_GAP_DB = 1.0  # for new links, so that a poor rule does not take the time of a good one


class MarginObjective(Objective):
    """Its designs go to the bracket. The state of a point is a `LinkMargin`."""

    turn_work = 6 * CALL_WORK
    most_feedback = 0.3  # The targets give way too.

    def __init__(self, bracket: Bracket, settings: Settings) -> None:
        problem, self.bracket = bracket.problem, bracket
        self.solver = solver = MarginSolver(problem)
        super().__init__(problem, settings, solver.dual, Budgets.of(problem))
        self.limits, self.gap_db = solver.limits, _UNPRICED_DB
        if self.limits.priced:  # The prices change with every move.
            self.gap_db, self.tolerance = _ROUGH_DB, 100 * self.tolerance
            self.has_fixed_point, self.drift_per_turn = False, 1.0
        self.unfinished: list[LinkMargin] = []  # of the links that were settled afresh, roughly
        if self.limits.uplink:
            self._most_q = 1.1 * self.limits.sender_mw

    @property
    def is_finished(self) -> bool:
        return not self.bracket.goes_on(self.settings)

    def _report(self) -> None:
        self.bracket.report()

    def narrow(self, known: LinkMargin, gap_db: float) -> LinkMargin:
        """Go on with links that fit the budgets, unless they cannot beat the best."""
        return self.offer(self.solver.narrow(known, self.settings, gap_db, self.bracket.met_db))

    def offer(self, known: LinkMargin) -> LinkMargin:
        """Keep it if it is the best, or tells more of the best links."""
        point = self._point(known)
        if point.score > self.best_score or (self.best and known.links is self.best.links):
            self.best, self.best_score = point, max(point.score, self.best_score)
        return point.state

    def _settle(
        self, links: Links, bar: float, near: Point | None, moved: tuple[Moves, Choice] | None
    ) -> Point | None:
        priced, gap_db = self.limits.priced, self.gap_db
        if self.bracket.met_db == math.inf:
            return None
        if near is None:
            known, gap_db = self.solver.start(links), _FIRST_GAP_DB if priced else gap_db
        else:
            known = near.state.moved_to(links, self._new_prices(links, near) if priced else 0.0)
            if bar < near.value:
                gap_db = max(gap_db, near.link_worth * self.tolerance * 20)
        best_db = self.bracket.met_db
        known = self.solver.narrow(known, self.settings, gap_db, bar, _GAIN_SHARE * priced, best_db)
        point = self._point(known)
        if near is None and priced:
            self.unfinished.append(point.state)
        return point if known.met_db > bar else None

    def _point(self, known: LinkMargin) -> Point:
        fits = self.budgets.count(known.links).fit
        spoilt = (
            fits
            and known.beamformers is not None
            and not self.bracket.offer(known.beamformers, known.met_db)
        )
        worth_db = 1 / (NEPERS_PER_DB * np.count_nonzero(known.links))
        score = known.met_db if fits and not spoilt else -math.inf
        return Point(known.links, known.met_db, score, worth_db, known._replace(beamformers=None))

    def _new_prices(self, links: Links, near: Point) -> Reals:
        """The least with which to start on the limits of the BSs that gain a link."""
        gains_link = (links & ~near.links).any(axis=0)
        return (self.limits.rows @ gains_link > 0) * (0.1 / len(self.limits.rows))

    def _user_prices(self, point: Point, held: bool) -> Reals:
        """In the uplink, the limits count that bind, or nearly."""
        dual, rows = self.dual, self.limits.rows
        if not (held and np.array_equal(dual.q, point.state.q)):
            self.solver.revisit(point.state, self.settings)
        with np.errstate(all="ignore"):
            if self.limits.uplink:
                use = rows @ dual.next_q
                price = (use / use.max()) ** 16 @ rows @ dual.inverse
            else:
                price = dual.inverse.sum(axis=0)
            self._per_db = NEPERS_PER_DB * (price @ dual.interference)
            self._signal = price * dual.sinr_target
            return np.nan_to_num(price / self._per_db, posinf=0.0, neginf=0.0)  # if interrupted

    @np.errstate(all="ignore")
    def predict(self, point: Point, moves: Moves) -> None:
        """A BS whose power has no price would look free. So a new link pays about the price at
        which it would take all of its BS's power."""
        if not self.limits.priced:
            return super().predict(point, moves)
        dual, limit_mw = self.dual, self.limits.sender_mw
        price = self.user_prices(point)
        self._in_dual, self._dual_work = point, dual.work
        amplitude = np.sqrt(dual.link_gain * limit_mw / self._signal[:, None])
        spent = (price * dual.interference * self._per_db)[:, None]
        paid = np.fmax(0.5 * spent * amplitude / (1 + amplitude) - dual.bs_weight * limit_mw, 0.0)
        moves.link_surcharge[:] = paid / limit_mw
        super().predict(point, moves)
