"""Changes of links that should raise the edge, by their first-order effect on the weighted power.

A user that goes from I_k to I'_k saves pi_k (I_k - I'_k). A BS whose power has no price would look
free, so a new link is priced as if it could carry only its BS's limit.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.problem.network import Links
from sparsebeam.solvers.clusters.rules import BANNED, FORCED, FREE
from sparsebeam.solvers.max_min.climb import Climb
from sparsebeam.units import NEPERS_PER_DB

Link = tuple[int, int]  # user, BS
_LINK_PRICES = (0.7, 0.15, 0.02)  # of a new link, over the mean weighted power of the user's links
LARGEST_SWAPPED = 8  # in a larger cluster, one link matters so little that its value is enough
_EXCHANGES_PER_USER = 4
_SWAPPED_BSS = 4


class Move(NamedTuple):
    gain_db: float
    added: tuple[Link, ...]
    dropped: tuple[Link, ...]
    price: float = 0.0  # about what the power of the added BSs will cost


def user_prices(climb: Climb) -> Reals:
    """pi: what a rise of each I_k costs. In the uplink, only the limit that binds counts."""
    dual, rows = climb.dual, climb.limits.rows
    if climb.limits.uplink:
        return rows[(rows @ dual.next_q).argmax()] @ dual.inverse
    return dual.inverse.sum(axis=0)


class Neighbourhood:
    """Of the links on which the dual has just been solved."""

    def __init__(self, climb: Climb, links: Links) -> None:
        dual = climb.dual
        self._climb, self._links, self._weights = climb, links, dual.bs_weight.copy()
        self._interference = dual.interference.copy()
        self._per_mw = 1 / climb.limits.sender_mw if climb.limits.priced else np.zeros(dual.bss)
        user_price = user_prices(climb)
        self._user_price, self._spent = user_price, user_price * self._interference
        self._db_per_saving = 1 / (NEPERS_PER_DB * self._spent.sum())
        noise_part = dual.bs_share * self._weights
        self._link_share = noise_part / noise_part.sum(axis=1, keepdims=True)

    def moves(self, least_gain_db: float) -> list[Move]:
        """The most promising first."""
        moves = [*self._new_clusters(least_gain_db), *self._exchanges()]
        return sorted((move for move in moves if move.gain_db > least_gain_db), reverse=True)

    def _new_clusters(self, least_gain_db: float) -> Iterator[Move]:
        """Each user's best cluster of its size, and the best in place of each of its BSs."""
        climb, links = self._climb, self._links
        sizes, open_bss = links.sum(axis=1), climb.budgets.open_bss(links) & ~links
        matters = self._spent * self._db_per_saving > least_gain_db
        asked: list[tuple[int, int]] = []
        for k in np.flatnonzero(
            matters & open_bss.any(axis=1) & (sizes <= LARGEST_SWAPPED)
        ).tolist():
            asked += [(k, n) for n in (-1, *np.flatnonzero(links[k]))[int(sizes[k] == 1) :]]
        if not asked:
            return
        levels = np.array(_LINK_PRICES if climb.limits.priced else (0.0,))
        users, leaving = np.repeat(asked, len(levels), axis=0).T
        prices = np.tile(levels, len(asked)) * (self._spent / sizes)[users]
        kept = np.where(leaving < 0, FREE, FORCED)[:, None]
        rules = np.where(links[users], kept, np.where(open_bss[users], FREE, BANNED))
        rules[np.flatnonzero(leaving >= 0), leaving[leaving >= 0]] = BANNED
        link_prices = np.maximum(prices[:, None] * self._per_mw - self._weights, 0) * ~links[users]
        weights = self._weights + link_prices
        found = climb.questions.best_clusters(users, sizes[users], weights, rules)
        paid = (link_prices * found.clusters) @ np.divide(
            1, self._per_mw, out=np.zeros_like(self._per_mw), where=self._per_mw > 0
        )
        saving = self._spent[users] - self._user_price[users] * found.interference + paid
        # Any prices overstate a cluster's saving, so the least counts.
        seen = set()
        for row in np.argsort(saving):
            k, cluster = int(users[row]), found.clusters[row]
            if (key := (k, cluster.tobytes())) not in seen and saving[row] > -math.inf:
                seen.add(key)
                added, dropped = cluster & ~links[k], links[k] & ~cluster
                if saving[row] > 0 and added.any():
                    gain_db = saving[row] * self._db_per_saving
                    yield Move(gain_db, _of(k, added), _of(k, dropped), prices[row])

    def _link_values(self) -> Reals:
        """`[user, bs]`: about what a link saves, or would save if it were added."""
        climb, links, users = self._climb, self._links, np.arange(len(self._links))
        ranks = np.argsort(-self._link_share, axis=1).argsort(axis=1)
        rules = np.where(links & (ranks < climb.questions.largest_size), FORCED, FREE)
        gain = climb.questions.gains(users, self._weights, rules)
        values = self._spent[:, None] * np.where(links, self._link_share, gain / (1 + gain))
        with np.errstate(divide="ignore", invalid="ignore"):
            whole_bs = self._weights / self._per_mw
            capped = 2 * np.sqrt(values * whole_bs) - whole_bs
        return np.where(~links & (values > whole_bs), capped, values) * self._db_per_saving

    def _exchanges(self) -> Iterator[Move]:
        """A link of high value for the links of least value that are in its way."""
        budgets, links = self._climb.budgets, self._links
        sizes = links.sum(axis=1)
        if budgets.only_sizes and sizes.max() <= LARGEST_SWAPPED:
            return
        values = self._link_values()
        wanted = np.where(budgets.usable & ~links, values, 0.0)
        cost = np.where(links & (sizes > 1)[:, None], values, math.inf)
        active = links.any(axis=0)
        if active.sum() >= budgets.most_active:
            yield from self._bs_swaps(np.where(links, values, 0.0), wanted)
            wanted = wanted * active
        bs_full, user_full = ~budgets.open_bss(links), sizes >= budgets.largest_sizes
        own_cost = np.where(links, values, math.inf)
        paid = np.where(bs_full, cost.min(axis=0), 0.0)
        paid += np.where(user_full, own_cost.min(axis=1), 0.0)[:, None]
        paid[~bs_full & ~user_full[:, None]] = cost.min()
        gain_db = wanted - paid
        for flat in np.argsort(-gain_db, axis=None)[: _EXCHANGES_PER_USER * len(links)]:
            k, n = divmod(int(flat), links.shape[1])
            if not gain_db[k, n] > 0:
                return
            dropped = [(int(cost[:, n].argmin()), n)] if bs_full[k, n] else []
            dropped += [(k, int(own_cost[k].argmin()))] if user_full[k] else []
            anywhere = divmod(int(cost.argmin()), links.shape[1])
            yield Move(gain_db[k, n], ((k, n),), tuple(dropped or [anywhere]))

    def _bs_swaps(self, held: Reals, wanted: Reals) -> Iterator[Move]:
        """One BS goes off, and another takes its users. Such a guess is rough, so all are tried."""
        active = self._links.any(axis=0)
        on, off = np.flatnonzero(active), np.flatnonzero(~active & wanted.any(axis=0))
        for new in off[np.argsort(-wanted.sum(axis=0)[off])[: 2 * _SWAPPED_BSS]].tolist():
            for old in on[np.argsort(held.sum(axis=0)[on])[:_SWAPPED_BSS]].tolist():
                users = np.flatnonzero(self._links[:, old]).tolist()
                added = tuple((k, new) for k in users if self._climb.budgets.usable[k, new])
                worth = wanted[:, new].sum()
                gain_db = worth * worth / (worth + held[:, old].sum())
                yield Move(gain_db, added, tuple((k, old) for k in users), 0.5 / len(on))


def _of(user: int, bss: np.ndarray) -> tuple[Link, ...]:
    return tuple((user, n) for n in np.flatnonzero(bss).tolist())
