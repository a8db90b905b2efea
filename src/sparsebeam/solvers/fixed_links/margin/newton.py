"""The margin of given links: Newton's method on the shift, while the prices of the limits move.

Each step is one solve of least weighted power Q. It gives a design, once scaled to the limits. It
also gives a bound, as no design within the limits has Q > 1, and Q rises at least as fast as the
targets. The next shift takes each power as a / (1 / target - rho), which has its value and slope.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparsebeam._arrays import Complexes, Reals
from sparsebeam.problem import Problem, few_draws, on_each_draw
from sparsebeam.problem.limits import SINR_DB_RANGE
from sparsebeam.problem.network import Links
from sparsebeam.solvers.dual import duality
from sparsebeam.solvers.dual.state import FINEST_GAP, NEGLIGIBLE, ROUGH, SUM_ROUNDING
from sparsebeam.solvers.fixed_links import LONGEST_STEP
from sparsebeam.solvers.fixed_links.design import beamformers_later
from sparsebeam.solvers.fixed_links.kernels import run_least_power
from sparsebeam.solvers.fixed_links.margin.balancing import balanced_shift_db
from sparsebeam.solvers.fixed_links.margin.power_limits import PowerLimits
from sparsebeam.solvers.fixed_links.margin.prices import Prices
from sparsebeam.solvers.fixed_links.margin.shifts import RESOLUTION_DB, all_targets_move, shifts_db
from sparsebeam.solvers.models.table import new_dual
from sparsebeam.solvers.settings import Settings
from sparsebeam.units import NEPERS_PER_DB, from_db

FINEST_DB = RESOLUTION_DB / 4
_LEAST_TARGET = float(from_db(SINR_DB_RANGE[0]))
_CAP = 30.0  # times the limits; a solve gives up above it
_MOST_STEPS = 250


class LinkMargin(NamedTuple):
    """What is known of the margin of some links, and where to go on."""

    links: Links
    prices: Prices
    shift_db: float  # of the last solve that had a design
    q: Reals | None = None  # of that solve
    met_db: float = -math.inf
    missed_db: float = math.inf  # on these links, and within `PowerLimits`
    beamformers: Complexes | None = None  # unchecked, for `met_db`; only if that is above the floor

    def moved_to(self, links: Links, least_prices: Reals | float = 0.0) -> "LinkMargin":
        """A start on other links."""
        return LinkMargin(links, self.prices.for_new_links(least_prices), self.shift_db, self.q)


class _Point(NamedTuple):
    """One solve. The last four are changes of the shift."""

    use: Reals  # of each limit
    spent: float  # of what the prices allow
    met_db: float  # by scaling the design
    missed_db: float
    low_db: float  # predicted: there it would keep every limit
    high_db: float  # and there it would spend 1


def _db(ratio: float) -> float:
    return math.log(ratio) / NEPERS_PER_DB if ratio > 0 else -math.inf


class MarginSolver:
    """Solves one problem on any links."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.dual, self.limits = problem, new_dual(problem), PowerLimits(problem)
        self.dual.wants_shares = True
        self._targets = from_db(problem.sinr_db)
        self._lowest_db, self._highest_db = shifts_db(problem)
        self._best: tuple[Callable[[], Complexes], float] | None = None  # with its scale
        self._twin = None if (few := few_draws(problem)) is None else MarginSolver(few)
        # Each further one takes a pass over many draws.
        self._spares_digits = few is not None or on_each_draw(problem)

    def start(self, links: Links) -> LinkMargin:
        """At 0 dB for the highest target."""
        return LinkMargin(
            links, Prices.even(len(self.limits.rows)), -float(self.problem.sinr_db.max())
        )

    def narrow(
        self,
        known: LinkMargin,
        settings: Settings,
        gap_db: float = FINEST_DB,
        floor_db: float = -math.inf,
        gain_share: float = 0.0,
        designs_above_db: float = -math.inf,
    ) -> LinkMargin:
        """Narrow the margin down to `gap_db`, or to that share of its gain over `floor_db`.

        It ends once the margin is known to be below the floor. Without a floor, the clock waits for
        a first design, unless none is wanted.
        """
        self.dual.links[:], self.dual.interrupted = known.links, False
        gap_db = max(gap_db, FINEST_DB * self._spares_digits)
        prices, q, shift_db = known.prices, known.q, max(known.shift_db, floor_db)
        # At the present prices, the last shift with a design, and the lowest without one.
        solved_db, failed_db, retreat_db = -math.inf, math.inf, LONGEST_STEP / NEPERS_PER_DB
        watched, open_db, self._best = False, math.inf, None
        if q is None:
            if designs_above_db == math.inf:
                settings.watch(self.dual)
            prices, q, shift_db, open_db = self._first_guess(known, settings, gap_db, floor_db)
        for _ in range(_MOST_STEPS):
            if floor_db > -math.inf or known.q is not None or designs_above_db == math.inf:
                if not watched:
                    settings.watch(self.dual)
                    watched = True
                if settings.out_of_time():
                    break
            shift_db = min(max(shift_db, self._lowest_db), self._highest_db)
            outcome = self._solve(shift_db, prices, q, min(open_db, known.missed_db - known.met_db))
            point = self._measure(prices, shift_db) if outcome == duality.CONVERGED else None
            if point is None:
                if outcome in (duality.ABOVE_CAP, duality.INFEASIBLE):
                    known = known._replace(missed_db=min(known.missed_db, shift_db))
                below_db, failed_db = max(solved_db, known.met_db, floor_db), shift_db
                if failed_db - below_db <= gap_db or shift_db <= self._lowest_db:
                    break
                shift_db = max((below_db + failed_db) / 2, failed_db - retreat_db)
                retreat_db *= 2
                continue
            known = known._replace(prices=prices, shift_db=shift_db)
            known = self._noted(known, point, max(floor_db, designs_above_db))
            wanted_db = gap_db
            if gain_share and floor_db > -math.inf:
                wanted_db = max(gap_db, gain_share * (known.met_db - floor_db))
            if known.missed_db <= max(known.met_db + wanted_db, floor_db + gap_db, self._lowest_db):
                break
            if known.met_db >= self._highest_db:
                break
            q, solved_db = self.dual.q / point.spent, shift_db
            open_db = point.high_db - point.low_db
            too_high = shift_db + point.low_db > self._highest_db
            if open_db > wanted_db / 2 and not too_high:
                ends = shift_db in (self._lowest_db, self._highest_db)
                if ends or (abs(point.high_db) < open_db and abs(_db(point.spent)) < 1.5):
                    prices = prices.stepped(point.use, NEPERS_PER_DB * wanted_db)
                    failed_db = math.inf
                shift_db = max(shift_db + point.high_db, floor_db)
            elif known.met_db < shift_db + point.low_db - wanted_db / 4:
                shift_db = max(shift_db + point.low_db - wanted_db / 16, floor_db)
            else:
                shift_db += point.high_db + wanted_db / 16
            if shift_db >= failed_db:
                shift_db = (solved_db + failed_db) / 2
        if (best := self._best) is None:
            return known
        beamformers, self._best = best[0](), None
        if best[1] != 1:
            beamformers *= best[1]
        return known._replace(beamformers=beamformers)

    def _first_guess(
        self, known: LinkMargin, settings: Settings, gap_db: float, floor_db: float
    ) -> tuple[Prices, Reals | None, float, float]:
        """Prices, q, a shift and how far off it may be: from a few draws, and by balancing."""
        dual, limits, open_db = self.dual, self.limits, math.inf
        prices, q, shift_db = known.prices, None, known.shift_db
        if self._twin is not None:
            near = self._twin.narrow(known, settings, max(gap_db, ROUGH), designs_above_db=math.inf)
            prices, q, shift_db = near.prices.for_new_links(), near.q, near.shift_db
        # With a floor, one solve there rules most links out.
        if limits.real and not (limits.priced or floor_db > -math.inf):
            rows = limits.rows if limits.uplink else np.ones((1, dual.users))
            self._place(shift_db, prices, 1 / rows.max(axis=0) if q is None else q)
            if math.isfinite(step_db := balanced_shift_db(dual, rows, gap_db)):
                q, shift_db, open_db = dual.q.copy(), shift_db + step_db - gap_db / 32, gap_db
        return prices, q, max(shift_db, floor_db), open_db

    def revisit(self, known: LinkMargin, settings: Settings) -> bool:
        """Leave the dual at the last solve of these links; False if that fails."""
        settings.watch(self.dual)
        self.dual.links[:] = known.links
        return self._solve(known.shift_db, known.prices, known.q, 0.0) == duality.CONVERGED

    def aim_at(self, shift_db: float) -> None:
        targets = self._targets * math.exp(NEPERS_PER_DB * shift_db)
        np.maximum(targets, _LEAST_TARGET, out=self.dual.sinr_target)
        self.dual.max_sinr_target = self.dual.sinr_target.max()

    def _place(self, shift_db: float, prices: Prices, q: Reals | None) -> None:
        dual, limits = self.dual, self.limits
        self.aim_at(shift_db)
        dual.bs_weight[:] = 1.0 if limits.uplink else limits.bs_weights(prices.values)
        if q is not None:
            dual.q[:] = q

    def _solve(self, shift_db: float, prices: Prices, q: Reals | None, gap_db: float) -> int:
        dual, limits = self.dual, self.limits
        self._place(shift_db, prices, q)
        cap = _CAP * (limits.total_mw if limits.uplink else 1.0)
        margin = max(NEGLIGIBLE * min(gap_db, 1.0) if limits.priced else 0.0, SUM_ROUNDING)
        if self._spares_digits:
            margin = min(max(0.05 * NEPERS_PER_DB * gap_db, NEGLIGIBLE / 100), 10 * ROUGH)
        return run_least_power(dual.memory, cap, margin, q is not None)[0]

    @np.errstate(all="ignore")
    def _measure(self, prices: Prices, shift_db: float) -> _Point | None:
        dual, rows = self.dual, self.limits.rows
        if self.limits.uplink:
            use, slope = rows @ dual.next_q, rows @ (dual.inverse @ dual.next_q)
            noise_share = dual.offset / dual.next_q
            spent, surely_spent = use.max(), (rows @ dual.interference).max()
        else:
            user_price = dual.inverse.sum(axis=0)
            use = rows @ (user_price @ dual.bs_share)
            slope = rows @ (user_price @ dual.inverse @ dual.bs_share)
            noise_share = 1 / user_price
            spent, surely_spent = prices.values @ use, dual.lower_mw
        if not 0 < spent < math.inf:
            return None
        most = use.max()
        if on_each_draw(self.problem):  # Its shares are means, and the worst draw counts.
            loss = max(most, 1.0)
        else:
            loss = (1 - noise_share + most * noise_share).max()
        low_db = -_db(np.fmax.reduce((slope - use + use * use) / slope))
        high_db = low_db
        if self.limits.priced:
            rise = prices.values @ slope
            high_db = -_db((rise - spent + spent * spent) / rise)
        met_db, missed_db = -_db(loss), max(0.0, -_db(surely_spent * (1 - FINEST_GAP)))
        if not all_targets_move(self.problem, shift_db + min(met_db, 0.0)):
            met_db, missed_db = 0.0 if most <= 1 else -math.inf, math.inf if missed_db else 0.0
        if not (math.isfinite(low_db) and math.isfinite(high_db)):
            low_db = high_db = -_db(most)
        return _Point(use, float(spent), met_db, missed_db, low_db, high_db)

    def _noted(self, known: LinkMargin, point: _Point, floor_db: float) -> LinkMargin:
        missed_db = min(known.missed_db, known.shift_db + point.missed_db)
        known = known._replace(q=self.dual.q.copy(), missed_db=missed_db)
        met_db = min(known.shift_db + point.met_db, self._highest_db)
        if not met_db > known.met_db or met_db < self._lowest_db:
            return known
        if met_db > floor_db:
            scale = 1.0 if self.limits.uplink else point.use.max() ** -0.5
            self._best = beamformers_later(self.problem, self.dual), scale
        return known._replace(met_db=met_db, beamformers=None)
