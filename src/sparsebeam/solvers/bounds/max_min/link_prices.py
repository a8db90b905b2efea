"""The bound under per-BS power, with prices on single links (Theorem 6).

Each user's clusters are split into families by forced and banned links. A family spreads a sum of
link prices over its forced links, and evenly over its free ones. It is a row of every array here.
All prices move towards what is used beyond its limit, and any prices give a valid bound.
"""

import math
from collections.abc import Iterator

import numpy as np

from sparsebeam._arrays import Indices, Reals
from sparsebeam.problem.network import Links
from sparsebeam.solvers.bounds.max_min.best_clusters import searched_users
from sparsebeam.solvers.bounds.max_min.queries import PROVING_WORK, SHORT_VISITS, Found, Queries
from sparsebeam.solvers.bounds.max_min.quick import ALLOWANCE
from sparsebeam.solvers.bounds.relaxed.term import STEERING_DRAWS
from sparsebeam.solvers.clusters.rules import BANNED, FORCED, FREE
from sparsebeam.solvers.dual.state import FEW_STEPS, MANY_STEPS, NEGLIGIBLE, NONE, ROUGH
from sparsebeam.solvers.fixed_links.margin.newton import MarginSolver
from sparsebeam.solvers.objectives.margin import MarginObjective
from sparsebeam.solvers.settings import Settings
from sparsebeam.units import to_db

_STEPS = (0.7, 0.5, 0.35, 0.25, 0.15)  # of the prices, in each round
_SHARPNESS = 8.0  # over the step: how strongly a user prefers its best family
_NEAR = 1.3  # a family further above its user's best needs only a bound, and only now and then
_LOOK_AT_ALL = 8  # once in so many turns
_HARD_FAMILIES = 10  # that may share the work of a proof
_SMALL_DB = 0.08  # a gap that is worth no further round; a third of it is no progress
_Tools = tuple[MarginSolver, Queries]  # of all draws, or of a few


class LinkPrices:
    """The sum of q, and that of the BSs' and users' prices, are both 1."""

    def __init__(self, objective: MarginObjective, queries: Queries) -> None:
        assert objective.best is not None
        problem, best = objective.problem, objective.best.state
        self._objective, self._shift_db = objective, best.shift_db
        self._on_all = self._tuning = objective.solver, queries
        if problem.num_draws > 2 * STEERING_DRAWS:  # Any prices are valid.
            few = MarginSolver(problem.replace(channels=problem.channels[:STEERING_DRAWS]))
            self._tuning = few, Queries(few.problem, few.dual)
        affordable = queries.affordable_visits(problem.num_users) / math.sqrt(problem.num_draws)
        self._is_dear = self._tuning is not self._on_all and affordable < 10 * SHORT_VISITS
        usable, users = objective.budgets.usable != 0, problem.num_users
        self._per_mw = 1 / objective.limits.sender_mw
        self._q, self._rise = best.q / best.q.sum(), 1.0
        prices = best.prices.values
        self._limit_prices = 0.5 * prices + 0.2 / len(prices)
        self._user_prices = 0.3 * self._q  # c_k

        self._users: Indices = np.arange(users)
        self._rules = np.where(usable, FORCED, BANNED)
        searched = searched_users(objective, queries)
        self._rules[searched] = np.where(usable[searched], FREE, BANNED)
        self._free = np.zeros(users, dtype=np.int64)  # how many links are left to choose
        self._free[searched] = objective.budgets.max_size[searched]
        self._shares = usable.astype(float)  # of the family's sum, by link
        self._extra = np.zeros(users)  # e_f: how far that sum is above c_k
        # At the last look.
        self._clusters = self._rules == FORCED
        self._interference, self._least = np.zeros(users), np.zeros(users)
        self._coupling, self._bs_share = np.zeros((users, users)), np.zeros(usable.shape)

    def rounds(self, settings: Settings, patient: bool) -> Iterator[Links]:
        """Lower the bracket's bound, and after each round give each user's best cluster."""
        bracket = self._objective.bracket
        tools = {self._on_all[1], self._tuning[1]}
        most_work = sum(each.work for each in tools) + PROVING_WORK
        early, likely_db = settings.sparing(0.6), math.inf
        for step in _STEPS:
            tuned = self._tune(step, early)
            if self._is_dear:  # Then q settles without a search, and one search aims a dB higher.
                self._confirm(settings, NONE)
                self._confirm(
                    settings, self._on_all[1].affordable_visits(_HARD_FAMILIES), 1 / _NEAR
                )
                if not patient:
                    return
                self._is_dear = False
            before_db, likely_db = likely_db, self._confirm(settings, SHORT_VISITS)
            if not bracket.goes_on(settings):
                return
            yield self._clusters[self._best_rows()]
            small = (
                likely_db < bracket.met_db + _SMALL_DB or abs(before_db - likely_db) < _SMALL_DB / 3
            )
            if small or not tuned or sum(each.work for each in tools) > most_work:
                break
        if likely_db < bracket.missed_db - _SMALL_DB:
            self._confirm(settings, self._on_all[1].affordable_visits(_HARD_FAMILIES))
            if bracket.goes_on(settings):
                yield self._clusters[self._best_rows()]

    def _tune(self, step: float, settings: Settings) -> bool:
        """One round of turns. False if it was cut short."""
        settings.watch(self._tuning[0].dual)
        for turn in range(MANY_STEPS):
            if not self._objective.bracket.goes_on(settings) or not self._turn(step, turn):
                return False
            self._objective.bracket.report()
        return True

    @np.errstate(all="ignore")
    def _turn(self, step: float, turn: int) -> bool:
        rows = np.arange(len(self._users))
        if turn % _LOOK_AT_ALL:
            rows = rows[~(self._over_best() > _NEAR)]
        if not self._look(self._tuning, rows, 0 if turn % _LOOK_AT_ALL else SHORT_VISITS, _NEAR):
            return False
        weight = self._over_best() ** (-_SHARPNESS / step)
        weight /= np.bincount(self._users, weight)[self._users]
        if (signal := self._balance(weight)) is None:
            return False
        link_use = self._rise * self._bs_share * self._per_mw  # at the least signal, without pi
        peak = (self._shares * link_use).sum(axis=1)
        sent = weight * signal[self._users]
        limit_use = self._objective.limits.rows @ (self._rise * sent @ self._bs_share)
        user_use = np.bincount(self._users, sent * np.minimum(peak, 1.0))
        self._move_links(rows, link_use[rows], peak[rows], step)
        mean_use = self._limit_prices @ limit_use + self._user_prices @ user_use
        spare = ROUGH / (len(limit_use) + len(user_use))  # so that no price dies out
        for prices, use in (self._limit_prices, limit_use), (self._user_prices, user_use):
            prices += step * (spare + prices * (np.minimum(use / mean_use, 4.0) - 1))
        whole = self._limit_prices.sum() + self._user_prices.sum()
        self._limit_prices /= whole
        self._user_prices /= whole
        if turn % 2 and turn < 0.7 * MANY_STEPS and not self._is_dear:
            self._split(weight * (signal * self._q / (signal @ self._q))[self._users])
        return True

    def _look(self, tools: _Tools, rows: Indices, visits: int, room: float) -> bool:
        """These families' best clusters at their prices, with their I_k and tangents.

        With NONE for the visits, the clusters stay.
        """
        users, free = self._users[rows], self._free[rows]
        objective, (solver, queries) = self._objective, tools
        solver.aim_at(self._shift_db)
        solver.dual.q[:] = self._q
        forced, shares = self._rules[rows] == FORCED, self._shares[rows]
        free_share = (shares * (self._rules[rows] == FREE)).max(axis=1)
        shares /= ((shares * forced).sum(axis=1) + free * free_share)[:, None]
        self._shares[rows], sums = shares, self._user_prices[users] + self._extra[rows]
        weights = (
            objective.limits.bs_weights(self._limit_prices) + sums[:, None] * shares * self._per_mw
        )
        self._evaluate(tools, rows, weights)
        self._least[rows] = np.where(free > 0, 0.0, self._interference[rows])
        if len(open_rows := rows[free > 0]) and visits != NONE:
            # A family that is far from its user's best needs only a bound.
            enough = (room * self._q[self._users] + self._extra) / self._rise
            lost = ~self._clusters.any(axis=1)
            to_beat = np.where(lost, math.inf, np.minimum(self._interference, enough))
            known = Found(self._least[open_rows], to_beat[open_rows], self._clusters[open_rows])
            sizes, weights = objective.budgets.max_size[users[free > 0]], weights[free > 0]
            found = queries.best_clusters(
                users[free > 0], sizes, weights, self._rules[open_rows], visits, known
            )
            new = (found.clusters != known.clusters).any(axis=1)
            self._clusters[open_rows], self._least[open_rows] = found.clusters, found.least
            self._evaluate(tools, open_rows[new], weights[new])
        return not solver.dual.interrupted

    def _evaluate(self, tools: _Tools, rows: Indices, weights: Reals) -> None:
        """Without a channel, I_k is infinite. A failure gives 0, which proves nothing."""
        gain = tools[0].dual.link_gain[self._users[rows]]
        heard = (gain * self._clusters[rows]).any(axis=1)
        self._interference[rows], rows = math.inf, rows[heard]
        tangents = tools[1].tangents(self._users[rows], weights[heard], self._clusters[rows])
        self._interference[rows] = np.nan_to_num(tangents.interference, posinf=0.0)
        self._coupling[rows], self._bs_share[rows] = tangents.coupling, tangents.bs_share

    def _allowed_q(self) -> Reals:
        """The most that q_k may be for this family: t I_k - e_f, but never near 0."""
        gross = self._rise * self._interference
        return np.maximum(gross - self._extra, 0.05 * gross)

    def _over_best(self) -> Reals:
        allowed, best = self._allowed_q(), np.full(len(self._q), math.inf)
        np.minimum.at(best, self._users, allowed)
        return allowed / best[self._users]

    def _best_rows(self) -> Indices:
        order = np.lexsort((self._allowed_q(), self._users))
        return order[np.searchsorted(self._users[order], np.arange(len(self._q)))]

    def _balance(self, weight: Reals) -> Reals | None:
        """Move q and the rise t to q = t (b + F q), for that mix of the families. Returns pi."""
        users, q = len(self._q), self._q
        mix = np.zeros((users, len(weight)))
        mix[self._users, np.arange(len(weight))] = weight
        allowed = np.where(weight > 0, self._allowed_q(), 0.0) / self._rise
        coupling = mix @ self._coupling
        offset = np.maximum(mix @ allowed - coupling @ q, NEGLIGIBLE * (mix @ allowed))
        matrix, identity = coupling + offset[:, None], np.eye(users)
        try:
            for _ in range(FEW_STEPS):  # Noda's inverse iteration
                root = (matrix @ q / q).max() * ALLOWANCE
                q = np.linalg.solve(root * identity - matrix, q)
                q /= q.sum()
            root = (matrix @ q / q).max() * ALLOWANCE
            signal = np.linalg.solve(identity - coupling.T / root, np.ones(users))
        except np.linalg.LinAlgError:
            return None
        if not ((q > 0).all() and (signal > 0).all() and root < math.inf):
            return None
        self._q, self._rise = q, 1 / root
        return signal

    def _move_links(self, rows: Indices, link_use: Reals, peak: Reals, step: float) -> None:
        """A link's power falls as the square of its price at most, so roots do not overshoot."""
        free = self._rules[rows] == FREE
        mean_free = (link_use * free).sum(axis=1) / np.maximum(self._free[rows], 1)
        use = np.where(free, mean_free[:, None], link_use) / peak[:, None]
        self._shares[rows] = self._shares[rows] * np.fmin(np.fmax(use, 0.1), 10.0) ** 0.5 + ROUGH
        own = self._user_prices[self._users[rows]]
        factor = np.where(self._over_best()[rows] > 2 * _NEAR, 1.0, peak.clip(0.3, 3.0) ** step)
        self._extra[rows] = np.maximum((own + self._extra[rows]) * factor - own, 0.0)

    def _split(self, importance: Reals) -> None:
        """Split the open families that matter most, each on its cluster's busiest free link."""
        users, free = len(self._q), (self._rules == FREE) & self._clusters
        rows = np.flatnonzero(free.any(axis=1) & (importance > 0.05 / users))
        rows = rows[self._objective.budgets.max_size[self._users[rows]] > 1]
        bss = np.where(free[rows], self._bs_share[rows] * self._per_mw, -1.0).argmax(axis=1)
        # A family without that link may be left with too few for a cluster of the largest size.
        copied = (self._rules[rows] == FREE).sum(axis=1) > self._free[rows]
        first = len(self._users)
        for name in _BY_FAMILY:
            values = getattr(self, name)
            setattr(self, name, np.concatenate([values, values[rows[copied]]]))
        self._rules[np.arange(first, len(self._users)), bss[copied]] = BANNED
        self._clusters[first:] = False
        self._interference[first:] = self._interference[rows[copied]] * 1.1  # until the next look
        self._rules[rows, bss] = FORCED
        self._free[rows] -= 1

    @np.errstate(all="ignore")
    def _confirm(self, settings: Settings, visits: int, room: float = 1.0) -> float:
        """At these prices, let q settle. Each look at all families gives a bound.

        Returns the bound that would hold if the searches had missed no cluster.
        """
        objective, rows, likely_db = self._objective, np.arange(len(self._users)), math.inf
        settings.watch(objective.dual)
        for _ in range(FEW_STEPS):
            if settings.out_of_time() or not self._look(self._on_all, rows, visits, room):
                break
            needed = self._q[self._users] + self._extra
            proved, likely = (needed / self._least).max(), (needed / self._interference).max()
            if proved > 0 and likely > 0:
                objective.bracket.rule_out(self._shift_db + to_db(ALLOWANCE * proved))
                likely_db = min(likely_db, self._shift_db + to_db(likely))
            weight = np.zeros(len(rows))
            weight[self._best_rows()] = 1.0
            if self._balance(weight) is None or to_db(likely / self._rise) < _SMALL_DB / 3:
                break
            if visits > SHORT_VISITS and to_db(proved / likely) > _SMALL_DB / 3:
                break  # Its searches would be cut off again.
        return likely_db


_BY_FAMILY = (
    *("_users", "_rules", "_free", "_shares", "_extra"),
    *("_clusters", "_interference", "_least", "_coupling", "_bs_share"),
)
