"""All users' trees, at one set of prices."""

import math

import numpy as np

from sparsebeam._arrays import Indices, Reals
from sparsebeam.problem.network import Links
from sparsebeam.solvers.bounds.relaxed.leaves import CERTIFY, GROW, Leaves, improve
from sparsebeam.solvers.bounds.relaxed.prices import Prices
from sparsebeam.solvers.bounds.relaxed.term import Term
from sparsebeam.solvers.settings import Settings

_MOST_BYTES, _LEAVES = 256 * 2**20, (8, 8192)  # for all; the range for one user
_SLICE_WORK = 3e8
_CALL_WORK = 1e5
_LEAST_Y = 1e-3  # of the design's


class Forest:
    def __init__(self, term: Term, usable: Links, links: Links, y: Reals) -> None:
        """Every tree starts as one leaf, at the design with these links and these y."""
        self.term, (users, bss) = term, usable.shape
        room = int(np.clip(_MOST_BYTES // (users * (4 * users + 5 * bss + 32)), *_LEAVES))
        self.leaves = leaves = Leaves(
            np.ones(users, dtype=np.int64),
            np.zeros((users, room, bss), dtype=np.int8),
            np.zeros((users, room, users + bss), dtype=np.float32),
            *(np.zeros((users, room)) for _ in range(3)),
        )
        leaves.rule[:, 0] = np.where(usable, 0, -1)
        leaves.point[:, 0, :users], leaves.point[:, 0, users:] = y, links
        leaves.own_y[:, 0], term.least_y[:] = y, _LEAST_Y * y
        self.refreshed = np.zeros((users, room))  # the round of each leaf's last step
        self.round = 0

    def reprice(self, prices: Prices) -> None:
        """The points stay, with new values. No bound does."""
        term, leaves, self.prices = self.term, self.leaves, prices
        term.price[:], term.own_price[:] = prices.by_variable(), prices.own_price
        rough, most = term.price.astype(np.float32), leaves.number.max()
        own_y = leaves.own_y[:, :most]
        values = term.power_price[:, None] / own_y - term.own_price[:, None] * own_y
        for k, count in enumerate(leaves.number):
            values[k, :count] += leaves.point[k, :count] @ rough[k]
        leaves.value[:, :most], leaves.bound[:, :most] = np.fmin(values, math.inf), -math.inf
        term.work += _CALL_WORK * term.users + 3.0 * leaves.number.sum() * rough.shape[1]

    def values(self) -> Reals:
        """`[user, leaf]`, infinite where there is none."""
        values = self._of_leaves(self.leaves.value)
        return np.where(np.isfinite(values), values, math.inf)

    def bounds(self) -> Reals:
        """On each user's term."""
        return self._of_leaves(self.leaves.bound).min(axis=1)

    def visit(self, task: int, users: Indices, leaves: Indices, settings: Settings) -> None:
        for k, leaf in zip(users.tolist(), leaves.tolist(), strict=True):
            if settings.out_of_time():
                return
            improve(self.term.memory, self.leaves, task, k, leaf, 0.0)
            self.refreshed[k, leaf] = self.round
            self.term.work += _CALL_WORK

    def grow(self, work: float, settings: Settings) -> bool:
        """Split leaves for that much work, then settle the bounds; True if no split is left."""
        closed = self._in_turns(GROW, work, settings)
        if not closed:
            self._in_turns(CERTIFY, max(work, self.term.work), settings)
        return closed

    def _in_turns(self, task: int, work: float, settings: Settings) -> bool:
        term, end, waiting = self.term, self.term.work + work, list(range(self.term.users))
        while waiting and term.work < end:
            turn = min(max((end - term.work) / len(waiting), 0.1 * work / term.users), _SLICE_WORK)
            for k in waiting.copy():
                if settings.out_of_time():
                    return False
                if improve(term.memory, self.leaves, task, k, 0, term.work + turn):
                    waiting.remove(k)
        return not waiting

    def _of_leaves(self, table: Reals) -> Reals:
        count = self.leaves.number
        return np.where(np.arange(count.max()) < count[:, None], table[:, : count.max()], math.inf)
