"""The search over links. A move is ranked at the present prices, and kept as far as sweeps on the
new links bear it out."""

import math

import numpy as np

from sparsebeam.problem import network as _network
from sparsebeam.problem.limits import with_trait
from sparsebeam.problem.network import Links
from sparsebeam.solvers.fixed_links.kernels import turn_beams
from sparsebeam.solvers.fixed_links.rates.allocator import NEW, TOLERANCE, TRIAL, Allocator, Saved
from sparsebeam.solvers.fixed_links.rates.sweeping import take_links
from sparsebeam.solvers.sum_rate.promises import ALL, Ranking
from sparsebeam.solvers.sum_rate.ranking import rank_moves
from sparsebeam.solvers.sum_rate.scoring import NONE, new_scores, score_clusters
from sparsebeam.solvers.sum_rate.users import switch

_DEEPEST_DIP = 0.3  # what one move may lose, of a user's mean part in the value
_TENURE = 4  # the most further steps for which a changed link stays as it is
_KICKED, _SWITCHED_OFF, _NEAR_BSS = 2, 0.8, 4  # users, the chance of that, and the choice otherwise


class Walk:
    def __init__(self, allocator: Allocator, usable: Links, work: float) -> None:
        self._allocator, self._end = allocator, work
        self._scores = scores = new_scores(allocator.dual)
        order = np.argsort(np.where(usable, -allocator.dual.link_gain, 1.0), kind="stable")
        scores.by_gain[:] = np.where(np.take_along_axis(usable, order, 1), order, NONE)
        allocator.settings.watch(scores)
        problem, (users, bss) = allocator.problem, usable.shape
        moves = scores.rise.shape[1] + 1
        self._ranking = ranking = Ranking(users=users, bss=bss, bss_and_one=bss + 1, moves=moves)
        ranking.has_budgets = bool(budgets := with_trait("link_budget", problem.limits))
        if budgets:
            limits = _network.goal_values(problem)
            ranking.max_links, ranking.max_active_bs = limits["max_links"], limits["max_active_bs"]
            for name in ("max_size", "link_load", "bs_capacity"):
                getattr(ranking, name)[:] = limits[name]
        self._last_cluster = np.zeros(usable.shape, dtype=np.int64)
        self._random = np.random.default_rng(allocator.settings.seed)

    @property
    def is_over(self) -> bool:
        return self._allocator.work >= self._end or self._allocator.settings.out_of_time()

    def begin(self, start: Saved, links: Links) -> None:
        """`links` are those of all users, whether or not the start serves them."""
        self._allocator.restore(start)
        self._ranking.frozen_until[:] = self._scores.due[:] = 0
        self._last_cluster[:] = links

    def leap(self) -> None:
        """Make many users' moves at once, for as long as that pays."""
        allocator, ranking = self._allocator, self._ranking
        count = len(ranking.loss) // 2
        while count > 1 and not self.is_over:
            users, here = self._rank(), allocator.save()
            gain = TOLERANCE * allocator.point.scale / len(ranking.loss)
            users = [k for k in users if ranking.loss[k] < -gain and self._is_simple(k)]
            count = min(2 * count, len(users))
            while count > 1:
                for k in users[:count]:
                    self._apply(k, ranking.best[k])
                if self._settle(here.worth) > here.worth + count * gain:
                    break
                allocator.restore(here)
                count //= 2

    def climb(self) -> None:
        """Make single moves that pay, until the promising ones fail."""
        allocator, ranking = self._allocator, self._ranking
        failures = 0
        while failures < len(ranking.loss) and not self.is_over:
            users, here = self._rank(), allocator.save()
            gain = TOLERANCE * allocator.point.scale / len(ranking.loss)
            for k in [k for k in users if ranking.loss[k] < -gain]:
                failures += 1
                if self._try(k, here.worth) > here.worth + gain:
                    failures = 0
                    break
                allocator.restore(here)
                if self.is_over or ranking.partner[k] != NONE:  # The others have the same.
                    break
            else:
                return

    def wander(self, patience: int) -> Saved:
        """Make the most hopeful move, even at a loss. Returns the best point on the way."""
        allocator, point = self._allocator, self._allocator.point
        best, waited = allocator.save(), 0
        while waited < patience and not self.is_over and (users := self._rank()):
            here, links, scale = allocator.save(), point.links.copy(), point.scale
            waited += 1
            bar = here.worth - _DEEPEST_DIP * scale / max(len(links), 12)
            if not self._try(users[0], bar) > bar:
                allocator.restore(here)
                continue
            self._freeze(links, int(self._random.integers(_TENURE)))
            if allocator.worth > best.worth:
                waited *= allocator.worth < best.worth + TOLERANCE * scale
                best = allocator.save()
        return best

    def kick(self) -> bool:
        """Switch off a few users at random, or move one of their links. False if that fails."""
        allocator, point, random = self._allocator, self._allocator.point, self._random
        links = point.links.copy()
        for k in random.permutation(np.flatnonzero(point.rate > 0))[: 1 + random.integers(_KICKED)]:
            near = [n for n in self._scores.by_gain[k] if n != NONE and not links[k, n]]
            stays = allocator.terms.must_serve[k] or np.count_nonzero(point.rate) == 1
            if not stays and (not near or random.random() < _SWITCHED_OFF):
                self._last_cluster[k], point.rate[k] = links[k], 0.0
            elif near:
                point.links[k, random.permutation(np.flatnonzero(links[k]))[0]] = 0
                point.links[k, near[random.integers(min(len(near), _NEAR_BSS))]] = 1
                point.rate[k] = NEW
        worth = self._settle(-math.inf)
        self._freeze(links, _TENURE // 2)
        self._scores.due[:] = 0
        return worth > -math.inf

    def _rank(self) -> list[int]:
        """The users that have a move, the most hopeful first."""
        allocator, scores, loss = self._allocator, self._scores, self._ranking.loss
        allocator.report("choosing links")
        scores.step, scores.work = scores.step + 1, 0.0
        take_links(*allocator.memories)
        turn_beams(allocator.dual.memory, True)
        score_clusters(allocator.dual.memory, scores.memory)
        rank_moves(*allocator.memories, scores.memory, self._ranking.memory)
        allocator.weigh(self._ranking.size)
        allocator.work += allocator.sweep_work + 0.6 * scores.work + 2000 * len(loss) + 10000
        return loss.argsort()[: np.count_nonzero(loss < math.inf)].tolist()

    def _is_simple(self, k: int) -> bool:
        ranking, move = self._ranking, self._ranking.best[k]
        switches = ALL in (ranking.dropped[k, move], ranking.added[k, move])
        return not switches and ranking.partner[k] == NONE

    def _apply(self, k: int, move: int) -> None:
        ranking, point = self._ranking, self._allocator.point
        dropped, added = ranking.dropped[k, move], ranking.added[k, move]
        if added == ALL:
            switch(self._allocator, k, self._last_cluster[k])
            return
        point.rate[k] = rate = ranking.rate[k, move]
        if rate == 0:
            self._last_cluster[k] = point.links[k]
            return
        if dropped != NONE:
            point.links[k, dropped] = 0
        if added != NONE:
            point.links[k, added] = 1
        sinr = math.expm1(rate)
        dual_power, signal = sinr * ranking.interference[k, move], sinr * ranking.user_price[k]
        uplink = self._allocator.terms.uplink
        point.strength[k], point.price[k] = (dual_power, signal) if uplink else (signal, dual_power)

    def _try(self, k: int, bar: float) -> float:
        """Make user k's best move, and remember how far the outcome is from its promise."""
        allocator, ranking = self._allocator, self._ranking
        moves, before, scale = [(k, ranking.best[k])], allocator.worth, allocator.point.scale
        if ranking.partner[k] != NONE:
            moves.append((ranking.partner[k], ranking.partner_move[k]))
        for move in moves:
            self._apply(*move)
        worth = self._settle(bar)
        surprise = max(worth - before, -scale) - sum(ranking.promise[move] for move in moves)
        for move in moves:
            key = ranking.key[move]
            ranking.surprise[key], ranking.tried_at[key] = surprise / len(moves), self._scores.step
        return worth

    def _settle(self, bar: float) -> float:
        allocator, point = self._allocator, self._allocator.point
        if self._ranking.has_budgets:
            allocator.work += 10000
            links = (point.links != 0) & (point.rate != 0)[:, None]
            if not _network.fits_budgets(allocator.problem, links):
                return -math.inf
        return allocator.settle(TRIAL, bar)

    def _freeze(self, former_links: np.ndarray, steps: int) -> None:
        changed = former_links != self._allocator.point.links
        self._ranking.frozen_until[changed] = self._scores.step + 2 + steps
