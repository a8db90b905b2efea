"""All users' terms: a pool of points to tune the prices on, and proofs ever nearer to the best."""

import math

import numpy as np

from sparsebeam._arrays import Indices, Reals
from sparsebeam._jit.workspace import padded
from sparsebeam.problem import Problem
from sparsebeam.problem.network import Links, usable_links
from sparsebeam.solvers.bounds.priced.prices import POOL
from sparsebeam.solvers.bounds.relaxed.in_logs.term import Term, descend_all
from sparsebeam.solvers.bounds.relaxed.in_logs.tree import Tree, prove
from sparsebeam.solvers.bounds.relaxed.leaves import SOFTNESS
from sparsebeam.solvers.bounds.relaxed.prices import Answers, Prices
from sparsebeam.solvers.dual.state import MOST_STEPS, ROUGH, SUM_ROUNDING, TINY
from sparsebeam.solvers.effort import CALL_WORK
from sparsebeam.solvers.settings import ROUND_WORK, Settings
from sparsebeam.units import NEPERS_PER_DB, from_db

_NEARER = 0.7  # about the factor on a tolerance that three times the work can prove
_MOST_COHERENT = 0.1  # the share of interference that these terms may leave out


def suits_logs(problem: Problem, links: Links, q: Reals) -> bool:
    """Whether these links of local precoding hear little of other users' means, at these q."""
    if (moments := problem.moments) is None:
        return False
    per_noise, (hearer, stream) = q / from_db(problem.noise_dbm), moments._pairs
    coherent, powers = np.zeros(links.shape), per_noise[hearer] * (hearer != stream)
    np.add.at(coherent, stream, powers[:, None] * abs(moments._pair_mean) ** 2)
    heard = TINY + coherent + np.tensordot(per_noise, moments.variance, 1)
    return bool((coherent / heard)[links].mean() < _MOST_COHERENT)


class LogTerms:
    def __init__(self, problem: Problem, links: Links, prices: Prices) -> None:
        """Each pool starts at the design with these links."""
        moments = problem.moments
        assert moments is not None
        self._problem, self._variance, (users, bss) = problem, moments.variance, links.shape
        self._per_noise = prices.unit_q / from_db(problem.noise_dbm)
        self._signal = usable_links(problem) * abs(moments._own_mean()) ** 2
        self.term = Tree(users=users, bss=padded(bss), most_open=4 * (bss + MOST_STEPS))
        self._random = np.random.default_rng(0)
        self._r, self._links = np.ones((users, POOL, users)), np.zeros((users, POOL, padded(bss)))
        self._links[..., :bss] = links[:, None]
        self._values, self._tau = np.full((users, POOL), math.inf), np.ones((users, POOL))
        self.reprice(prices)
        # Of each user: how far below its best point it is proved, and the work of its last try.
        self._tolerance, self._spent = np.clip(self._own_price, SOFTNESS, 2.0), np.ones(users)
        self._last_work, self.shortfall = math.inf, np.zeros(users)

    def reprice(self, prices: Prices) -> None:
        self.prices, self._bounds = prices, np.full(len(self._r), -math.inf)
        self._price, self._own_price = prices.by_variable(), prices.copy_price.sum(axis=0)
        self._noise, self._power_price = prices.bs_weight, prices.power_price
        self._targets = from_db(self._problem.sinr_db + prices.shift_db)
        # A design that matters pays no more for one q_m than the best one's whole objective.
        costs, self._fresh = prices.costs, False
        most_paid = len(self._r) * bool(costs.power_weight) + prices.limit_prices.sum()
        self._most_q = (1 + ROUGH) * most_paid / self._power_price
        if costs.uplink and len(costs.limits):
            most_q = (1 + SUM_ROUNDING) / (costs.limits.max(axis=0) * prices.unit_q)
            self._most_q = np.minimum(self._most_q, most_q)

    def _load(self, k: int) -> None:
        tree, (users, bss) = self.term, self._signal.shape
        leak = self._variance[:, k] * self._per_noise[:, None]
        tree.load(k, self._signal[k] * self._per_noise[k], leak.T, self._noise)
        tree.target, tree.least_own_r = self._targets[k], 1 / self._most_q[k]
        most_own_r = (1 + ROUGH) * (tree.signal[:bss] / self._noise).sum() / self._targets[k]
        tree.most_r[:] = most_own_r * self._most_q
        tree.log_price[:], tree.link_price[:bss] = np.split(self._price[k], [users])
        tree.most_r[k], tree.log_price[k] = most_own_r, self._own_price[k] - tree.log_price.sum()
        tree.own_price, tree.power_price = self._own_price[k], self._power_price[k]
        tree.work += 8 * CALL_WORK + 20.0 * leak.size

    def _trials(self) -> tuple[Reals, Reals]:
        """Points of the pool, the best most often, with other r and with a link or two changed."""
        random, (users, bss) = self._random, self._signal.shape
        parents = np.arange(users)[:, None], (POOL * random.random((users, POOL)) ** 3).astype(int)
        r, links = self._r[parents], self._links[parents]
        r *= np.exp(random.standard_normal(r.shape) * random.random((users, POOL, 1)) ** 2 * 2)
        appeal = self._signal**0.5 / (self._price[:, users:] + self._price.mean())
        appeal = np.log(appeal)[:, None] + random.gumbel(size=(users, POOL, bss))
        rows = np.arange(users)[:, None], np.arange(POOL)
        drops = random.random((users, POOL)) < 0.5
        leaving = (links * random.random(links.shape)).argmax(axis=2)
        links[*rows, leaving] *= ~drops
        for first in np.argpartition(-appeal, min(1, bss - 1))[..., :2].transpose(2, 0, 1):
            adds, weights = random.random((2, users, POOL))
            links[*rows, first] += (adds < 0.5) * 30**weights
        return r, links

    def answers(self, settings: Settings) -> Answers:
        users, bss = self._signal.shape
        r, links = map(np.hstack, zip((self._r, self._links), self._trials(), strict=True))
        found, sent = np.full((users, 2 * POOL, 2), math.inf), np.zeros(links.shape)
        memory = self.term.memory.view(Term.word)
        for k in range(users):
            if not settings.out_of_time():
                self._load(k)
                descend_all(memory, r[k], links[k], POOL, found[k], sent[k])
        values, own = np.fmin(found[..., 0], math.inf), np.arange(users)
        kept = own[:, None], _best_distinct(values, links)
        self._r, self._links, self._values = r[kept], links[kept], values[kept]
        self._tau, self._fresh = found[*kept, 1], True
        own_r = self._r[own, :, own]
        copies = np.log(own_r[..., None] / self._r)
        copies[own, :, own] = np.log(own_r)
        point = np.dstack([copies, self._links[..., :bss]])
        worth = self._tau * self._targets[:, None]
        return Answers(point, np.log(own_r), 1 / own_r, worth, sent[kept][..., :bss])

    def likely_bounds(self, work: float) -> Reals:
        if not self._fresh:
            self.answers(Settings())
        factor = _NEARER ** math.log(max(work / self._last_work, 1.0), 3)
        return self._values.min(axis=1) - factor * self._tolerance

    def bounds(self) -> Reals:
        return self._bounds

    def grow(self, work: float, settings: Settings) -> bool:
        """First a proof for every user, then nearer ones where they gain most for the work."""
        end, users, self._last_work = self.term.work + work, len(self._r), work
        if not self._fresh:
            self.answers(settings)
        spent, tolerance = self._spent, self._tolerance
        allowed = work * (spent / spent.sum() + 1 / users) / 2
        for k in np.flatnonzero(self._bounds == -math.inf).tolist():
            tried = tolerance[k]
            while tried <= 2 * users and not settings.out_of_time():
                if self._prove(k, tried, allowed[k], settings):
                    break
                tried /= _NEARER
        # A user's steps get shorter after a failure, and longer while they take little more work.
        factor = np.where(self._bounds > -math.inf, _NEARER, 1.0)
        while not settings.out_of_time():
            wanted = (tolerance > SOFTNESS) & (factor < 0.95) & (self.term.work + 3 * spent < end)
            if not wanted.any():
                break
            k = int(np.where(wanted, (1 - factor) * tolerance / spent, 0.0).argmax())
            last, most = spent[k], min(end - self.term.work, 8 * spent[k] + work / users)
            if not self._prove(k, factor[k] * tolerance[k], most, settings):
                factor[k] **= 0.5
            elif spent[k] < 2 * last:
                factor[k] = max(factor[k] ** 2, _NEARER**3)
        self.shortfall = tolerance / 2
        return bool(tolerance.mean() < 2 * SOFTNESS)

    def _prove(self, k: int, tolerance: float, work: float, settings: Settings) -> bool:
        """That the term is at most so far below its best point; False if that takes more work."""
        tree, best, start = self.term, self._values[k].argmin(), self.term.work
        self._load(k)
        links = np.tile(self._links[k, best], (2, 1))
        tree.best_r[:], tree.tau[0], tree.num_open = self._r[k, best], self._tau[k, best], 0
        tree.level, tree.tolerance = self._values[k, best] - tolerance, tolerance
        end, going = tree.work + max(work, 5 * ROUND_WORK), math.isfinite(tree.level)
        while going and (going := prove(tree.memory, links, min(end, tree.work + 5 * ROUND_WORK))):
            if not tree.num_open or tree.work >= end or settings.out_of_time():
                break
        if tree.level + tolerance < self._values[k, best] - ROUGH:
            worst = self._values[k].argmax()
            self._r[k, worst], self._links[k, worst] = tree.best_r, links[0]
            self._values[k, worst] = tree.level + tolerance
        self._spent[k] = tree.work - start
        if tree.num_open or not going:
            return False
        self._bounds[k], self._tolerance[k] = max(self._bounds[k], tree.level), tolerance
        return True

    def raise_targets(self, deficit: float, settings: Settings) -> None:
        """A point for higher targets meets these with its own q_k lower by as much."""
        rise, bounds = deficit / self._own_price.sum(), self._bounds
        self.reprice(self.prices._replace(shift_db=self.prices.shift_db + rise / NEPERS_PER_DB))
        self._bounds = bounds + (1 - ROUGH) * rise * self._own_price


def _best_distinct(values: Reals, links: Reals) -> Indices:
    """`[user, place]` of a new pool. Of two that have reached one point, the later goes last."""
    shared = links @ links.mT
    sizes = shared.diagonal(axis1=1, axis2=2)
    twins = (shared == sizes[:, None]) & (shared == sizes[..., None])
    twins &= abs(values[:, None] - values[..., None]) < ROUGH / 3
    places = np.lexsort((values, np.tril(twins, -1).any(axis=2)))[:, :POOL]
    is_point = np.take_along_axis(values, places, axis=1) < math.inf
    return np.where(is_point, places, places[:, :1])
