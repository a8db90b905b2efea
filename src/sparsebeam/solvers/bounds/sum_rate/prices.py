"""Theorem 7 on a box of powers: its prices, tuned against a pool of points, and its bound."""

import copy
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sparsebeam._arrays import Indices, Reals
from sparsebeam._jit.workspace import padded
from sparsebeam.solvers.bounds.priced.prices import POOL
from sparsebeam.solvers.bounds.sum_rate.term import Term, ascend
from sparsebeam.solvers.bounds.sum_rate.tree import Tree, grow
from sparsebeam.solvers.bounds.sum_rate.uplink import Uplink
from sparsebeam.solvers.dual.state import NONE, SUM_ROUNDING
from sparsebeam.solvers.settings import ROUND_WORK, Settings

# A price is logarithmic between these multiples of a user's typical q. That is the design's, or
# what would give the user this SINR.
_DELTA, _LEVEL, _TYPICAL_SINR = 0.07, 10.0, 0.3
_STIFFNESS, _EVALUATIONS = 4.0, 12  # of a proximal step
_SOFTNESS = 0.02  # of the estimate's excess over the design
MOST_NODES = 2**17
_OFF = 1e-8  # of its SINR, or of 1: at an SNR below that, a user is a case of its own


class OutOfTimeError(Exception):
    """The bounds that were finished before still hold."""


class Pool(NamedTuple):
    """Points at which each user's term was high, `[user, point, ...]`."""

    q: Reals
    cluster: Indices
    heard: Reals  # from the other users, at those BSs


class Prices(NamedTuple):
    of_log: Reals  # [user, user]: lambda, with minus what a user pays on the diagonal
    of_power: Reals  # of the rows
    of_links: Reals

    @property
    def of_capacities(self) -> float:
        return float(self.of_power.sum() + self.of_links.sum())


Gradient = Callable[[Reals], Reals]  # by the prices, given a chance for each point


class Decomposition:
    """Methods replace arrays and never write into them, so a shallow copy is independent."""

    def __init__(self, net: Uplink, q: Reals, power_prices: Reals, settings: Settings) -> None:
        """At the prices that make a design's q stationary in every term."""
        self.net, self.settings, self._random = net, settings, np.random.default_rng(0)
        users, bss = net.signal.shape
        self._own, self._tunes_power = np.arange(users), True
        self._tree = Tree(users=users, bss=padded(bss), most_nodes=MOST_NODES)
        self._tree.proportional, self._tree.splits_links = net.proportional, not net.is_dual

        heard = net.noise(power_prices) + net.leak @ q
        gain = net.signal / heard
        gain *= (-gain).argsort(axis=1).argsort(axis=1) < net.sizes[:, None]
        per_q, most_q = gain.sum(axis=1), power_prices.sum() if net.is_dual else net.most_q
        typical = np.minimum(np.maximum(q, _TYPICAL_SINR / per_q), most_q)
        self.level = np.minimum(_LEVEL * typical, net.most_q)
        if net.proportional:  # It is about linear in ln q, so the prices must be so further out.
            typical, self.level = _DELTA * q, np.full(users, most_q)
        sinr = per_q * np.maximum(q, 0.01 * typical)
        worth = net.slope(sinr[:, None])[:, 0] * sinr  # dU / d ln s
        harm = np.einsum("kn,knm->km", gain / heard, net.leak) * (worth / per_q)[:, None]
        harm[self._own, self._own], self._scale = 0.0, float(worth.sum())
        # A user that is off may drown the others at far less than its typical q.
        self.delta = _DELTA * typical / np.maximum(1.0, typical * harm.sum(axis=0) / self._scale)
        self._off_snr = _OFF * np.minimum(sinr, 1.0)
        self.least_q, self.most_q = np.zeros(users), net.most_q

        of_power, of_links = (
            np.full(rows, 0.05 * self._scale / max(rows, 1))
            for rows in (len(net.power_rows), net.link_row.max(initial=-1) + 1)
        )
        of_log = (harm * (q + self.delta)).ravel()
        # In the square roots of the prices, the bound's curvature is about even.
        self._roots = np.sqrt(np.r_[of_log, power_prices if net.is_dual else of_power, of_links])
        self._pool, values = self._ascended(np.tile(q, (users, 1, 1)))
        self._found, self._best = self._pool.q[:, 0], values[:, 0]

    @property
    def estimate(self) -> float:
        """The bound, if the best points that were met are the best that there are."""
        return float(self._best.sum()) + self._prices(self._roots).of_capacities

    @property
    def nbytes(self) -> int:
        """Of what a copy does not share."""
        return self._roots.nbytes + sum(part.nbytes for part in self._pool)

    def _prices(self, roots: Reals) -> Prices:
        users, squares = len(self._own), roots**2
        of_log, rest = squares[: users**2].reshape(users, users), squares[users**2 :]
        of_log[self._own, self._own] = -of_log.sum(axis=0)
        rows = len(self.net.power_rows)
        return Prices(of_log, rest[:rows] + 1e-12 * self._scale, rest[rows:])  # No noise is 0.

    def _poll(self) -> None:
        if self.settings.out_of_time():
            raise OutOfTimeError

    def _terms(self) -> Iterator[tuple[int, float]]:
        """Load each user's term. Yields the user, and the term's bound where it is all but off."""
        net, tree, prices = self.net, self._tree, self._prices(self._roots)
        noise, bss = net.noise(prices.of_power), net.signal.shape[1]
        most_q = np.minimum(self.most_q, prices.of_power.sum() if net.is_dual else math.inf)
        others_q = np.maximum(np.minimum(most_q, self.level), self.least_q)
        power_price = np.ones(len(most_q)) if net.is_dual else prices.of_power @ net.power_rows
        link_price = (prices.of_links[net.link_row] * net.link_share).sum(axis=0)
        snr_per_q = (net.signal / noise).sum(axis=1)
        off_q = self._off_snr * np.minimum(1 / snr_per_q, most_q)
        off = net.utility((off_q * snr_per_q)[:, None])[:, 0]
        off += prices.of_log.clip(min=0) @ np.log1p(np.minimum(others_q, self.level) / self.delta)
        sizes = np.where(net.sizes < np.count_nonzero(net.signal, axis=1), net.sizes, tree.bss)
        tree.delta[:], tree.level[:] = self.delta, self.level
        for k in range(len(most_q)):
            self._poll()
            tree.load(k, net.signal[k], net.leak[k], noise)
            tree.weight, tree.most_links = net.weights[k], sizes[k]
            tree.log_price[:] = abs(prices.of_log[k])
            tree.link_price[:bss], tree.power_price = link_price[k], power_price[k]
            tree.least_q[:], tree.most_q[:] = self.least_q, others_q
            tree.least_q[k], tree.most_q[k] = max(self.least_q[k], off_q[k]), most_q[k]
            yield k, off[k] if self.least_q[k] < off_q[k] else -math.inf

    def _ascended(self, starts: Reals) -> tuple[Pool, Reals]:
        values, width = np.zeros(starts.shape[:2]), min(self.net.sizes.max(), self.net.bss.shape[1])
        heard = np.zeros((*values.shape, width))
        pool = Pool(starts, heard.astype(np.int64), heard)
        memory = self._tree.memory.view(Term.word)
        for k, _ in self._terms():
            ascend(memory, starts[k], values[k], pool.cluster[k], heard[k])
        return pool, values

    def _model(self) -> Callable[[Prices], tuple[Reals, Gradient]]:
        """What each term maximises at the pool's points, as a function of the prices."""
        net, pool, users = self.net, self._pool, self._own[:, None, None]
        phi = np.log1p(np.minimum(pool.q, self.level) / self.delta)
        own_q, bs = pool.q[self._own, :, self._own], pool.cluster.clip(min=0)
        signal = own_q[..., None] * net.signal[users, bs] * (pool.cluster >= 0)
        heard = pool.heard + own_q[..., None] * net.leak[users, bs, users]
        row, share = net.link_row[:, users, bs], net.link_share[:, users, bs] * (pool.cluster >= 0)

        def at(prices: Prices) -> tuple[Reals, Gradient]:
            disturbance = net.noise(prices.of_power)[bs] + heard
            sinr = (signal / disturbance).sum(axis=2)
            values = net.utility(sinr) + (phi @ prices.of_log[..., None])[..., 0]
            values -= own_q * (1 if net.is_dual else (prices.of_power @ net.power_rows)[:, None])
            values -= (prices.of_links[row] * share).sum(axis=(0, 3))

            def gradient(chance: Reals) -> Reals:
                mean_phi, power = (chance[:, None] @ phi)[:, 0], (chance * own_q).sum(axis=1)
                if net.is_dual:  # What more noise takes is the BS's power in the downlink.
                    falls = (chance * net.slope(sinr))[..., None] * signal / disturbance**2
                    power = np.bincount(bs.ravel(), falls.ravel(), net.signal.shape[1])
                taken = (chance[..., None] * share).ravel()
                by_power = (1 - net.power_rows @ power) * self._tunes_power
                by_links = 1 - np.bincount(row.ravel(), taken, len(prices.of_links))
                return np.concatenate(
                    [(mean_phi - mean_phi.diagonal()).ravel(), by_power, by_links]
                )

            return values, gradient

        return at

    def _values(self) -> Reals:
        return self._model()(self._prices(self._roots))[0]

    def _explore(self) -> None:
        """Ascend from old and new points. Keep the best that differ."""
        pool, own, count = self._pool, self._own, POOL
        values = self._values()
        ranks = (self._random.random((len(own), count)) ** 3 * values.shape[1]).astype(int)
        ranks[:, 0] = 0
        starts = pool.q[own[:, None], np.take_along_axis((-values).argsort(axis=1), ranks, axis=1)]
        starts[:, 1], starts[:, 2] = self._found, self.level * (own[:, None] != own)  # or off
        shaken = starts[:, count // 2 :]
        shaken *= np.exp(2 * self._random.standard_normal(shaken.shape))
        shaken[own, :, own] = self.level[:, None] * 0.01 ** self._random.random(shaken.shape[:2])
        new, new_values = self._ascended(starts)
        values = np.hstack([values, new_values])
        self._best = values.max(axis=1)
        pool = Pool(*(np.concatenate(parts, axis=1) for parts in zip(pool, new, strict=True)))
        shortfall = self._best[:, None] - values
        twins = abs(new_values[:, :, None] - values[:, None]) < 1e-4 * self._scale / len(own)
        earlier = np.tri(count, values.shape[1], values.shape[1] - count - 1, dtype=bool)
        shortfall[:, -count:][(twins & earlier).any(axis=2)] = 1e9 * self._scale
        kept = own[:, None], shortfall.argsort(axis=1)[:, : 2 * POOL]
        self._pool = Pool(*(part[kept] for part in pool))

    def _softened(self, values: Reals, excess: float) -> tuple[float, Reals]:
        """The sum of the users' soft maxima, and the chance that each gives each point."""
        softness = _SOFTNESS * max(excess, 1e-6 * self._scale) / len(values)
        top = values.max(axis=1, keepdims=True)
        odds = np.exp((values - top) / softness)
        sums = odds.sum(axis=1, keepdims=True)
        return float((top + softness * np.log(sums)).sum()), odds / sums

    def _step(self, excess: float) -> None:
        """A proximal step of the prices, on the sum of the soft maxima over the pool."""
        from scipy.optimize import minimize

        model, centre, unit = self._model(), self._roots, math.sqrt(self._scale)

        def objective(step: Reals) -> tuple[float, Reals]:
            self._poll()
            values, gradient = model(prices := self._prices(roots := centre + unit * step))
            value, chance = self._softened(values, excess)
            # The model can fall as the square of the step, so its penalty must rise faster.
            growth = 1 + _STIFFNESS * float(step @ step)
            value = (value + prices.of_capacities) / self._scale + (growth**2 - 1) / 4
            return value, 2 * roots * gradient(chance) / unit + _STIFFNESS * growth * step

        options = {"maxfun": _EVALUATIONS, "maxcor": 5, "ftol": 0, "gtol": 0}
        step = minimize(objective, 0 * centre, jac=True, method="L-BFGS-B", options=options).x
        self._roots = centre + unit * step

    def tune(self, rounds: int, value: float) -> None:
        """Lower the estimate towards `value`, which a design reaches."""
        self._explore()
        for _ in range(rounds):
            self._step(self.estimate - value)
            self._explore()

    def certify(self, nodes: int, tolerance: float) -> float:
        """The bound, from about so many nodes a user, or once it is that near the estimate."""
        tree, users = self._tree, len(self._own)
        terms, left = [self._prices(self._roots).of_capacities], nodes * users
        self._found, self._best = self._found.copy(), self._best.copy()
        at_once = math.ceil(ROUND_WORK / (users * tree.bss))
        for k, off in self._terms():
            tree.nodes, tree.best, tree.best_q[:] = 0, max(self._best[k], off), self._found[k]
            tree.least_disturbance[:] = tree.leak @ np.where(self._own == k, 1.0, tree.least_q)
            tree.most_disturbance[:] = tree.leak @ np.where(self._own == k, 1.0, tree.most_q)
            most, top = min(2 * left // (users - k + 1), MOST_NODES), math.inf
            for end in range(at_once, most + at_once, at_once):
                if top > tree.best + tolerance / users:
                    self._poll()
                    top = grow(tree.memory, min(end, most), tolerance / users)
            terms.append(max(top, tree.best))
            self._found[k], self._best[k], left = tree.best_q, tree.best, left - tree.nodes
        return math.fsum(terms) + SUM_ROUNDING * (np.abs(terms).sum() + self._roots @ self._roots)

    def agreed(self) -> tuple[Reals, Indices, float]:
        """Each user's own q at its best point; with these q, the clusters and the estimate."""
        best = self._values().argmax(axis=1)
        point = copy.copy(self)
        point.least_q = point.most_q = q = self._pool.q[self._own, best, self._own]
        pool, values = point._ascended(np.tile(q, (len(q), 1, 1)))
        point._best = values[:, 0]
        is_on = self.net.proportional | (q > 0.01 * self.delta)
        return q, np.where(is_on[:, None], pool.cluster[:, 0], NONE), point.estimate

    def halves(self, value: float) -> Iterator["Decomposition"]:
        """The box, split in the q on which the terms disagree most. A dual noise then stays."""
        prices, own = self._prices(self._roots), self._own
        chance = self._softened(self._values(), self.estimate - value)[1]
        most_q = np.minimum(self.most_q, prices.of_power.sum() if self.net.is_dual else math.inf)
        phi = np.log(self._pool.q + self.delta)
        mean = (chance[:, None] @ phi)[:, 0].diagonal()
        spread = (chance[:, None] @ (phi - mean) ** 2)[:, 0]
        m = int(((abs(prices.of_log) + 1e-9 * self._scale) * spread).sum(axis=0).argmax())
        low, high = np.log(np.array([self.least_q[m], most_q[m]]) + self.delta[m])
        cut = math.exp(0.7 * mean[m] + 0.15 * (low + high)) - self.delta[m]
        for least, most in (self.least_q[m], cut), (cut, most_q[m]):
            half = copy.copy(self)
            half.least_q = np.where(own == m, least, self.least_q)
            half.most_q = np.where(own == m, most, most_q)
            if self.net.is_dual or (self.net.power_rows @ half.least_q <= 1 + SUM_ROUNDING).all():
                half.level = np.maximum(self.level, _LEVEL * half.least_q).clip(max=half.most_q)
                half._tunes_power = not self.net.is_dual
                half._pool, _ = half._ascended(self._pool.q.copy())
                yield half
