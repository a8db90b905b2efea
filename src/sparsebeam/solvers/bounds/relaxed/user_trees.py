"""All users' trees, at one set of prices."""

import math

import numpy as np

from sparsebeam._arrays import Indices, Reals
from sparsebeam.problem.network import Links
from sparsebeam.solvers.bounds.relaxed.leaves import CERTIFY, GROW, Leaves, improve
from sparsebeam.solvers.bounds.relaxed.prices import Prices
from sparsebeam.solvers.bounds.relaxed.term import Term
from sparsebeam.solvers.dual.state import MOST_BYTES, ROUGH
from sparsebeam.solvers.effort import CALL_WORK, ROUND_WORK
from sparsebeam.solvers.settings import Settings


class UserTrees:
    def __init__(self, term: Term, usable: Links, links: Links, y: Reals) -> None:
        """Every tree starts as one leaf, at the design with these links and these y."""
        self.term, (users, bss) = term, usable.shape
        room = min(2**bss, 1 + MOST_BYTES // (users * (4 * users + 5 * bss + 24)))
        self.leaves = leaves = Leaves(
            np.ones(users, dtype=np.int64),
            np.zeros((users, room, bss), dtype=np.int8),
            np.zeros((users, room, users + bss), dtype=np.float32),
            *(np.zeros((users, room)) for _ in range(3)),
        )
        leaves.rule[:, 0] = np.where(usable, 0, -1)
        leaves.point[:, 0, :users], leaves.point[:, 0, users:] = y, links
        leaves.own_y[:, 0], term.least_y[:] = y, ROUGH * y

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
        term.work += CALL_WORK * term.users + 3.0 * leaves.number.sum() * rough.shape[1]

    def excess(self) -> Reals:
        """`[user, leaf]`: its value above the user's least; infinite where there is none."""
        values = self._of_leaves(self.leaves.value)
        values = np.where(np.isfinite(values), values, math.inf)
        return np.asarray(values - values.min(axis=1, keepdims=True))

    def bounds(self) -> Reals:
        """On each user's term."""
        return self._of_leaves(self.leaves.bound).min(axis=1)

    def visit(self, task: int, leaves: Indices, wanted: Links, settings: Settings) -> None:
        """Do the task on those of the `[user, place]` leaves that are wanted."""
        for k, place in np.argwhere(wanted).tolist():
            if settings.out_of_time():
                return
            improve(self.term.memory, self.leaves, task, k, int(leaves[k, place]), 0.0)
            self.term.work += CALL_WORK

    def grow(self, work: float, settings: Settings) -> bool:
        """Split leaves for that much work, then settle the bounds; True if no split is left."""
        closed = self._in_turns(GROW, work, settings)
        if not closed:
            self._in_turns(CERTIFY, max(work, self.term.work), settings)
        return closed

    def _in_turns(self, task: int, work: float, settings: Settings) -> bool:
        term, end, waiting = self.term, self.term.work + work, list(range(self.term.users))
        while waiting and term.work < end:
            turn = min(max((end - term.work) / len(waiting), 0.1 * work / term.users), ROUND_WORK)
            for k in waiting.copy():
                if settings.out_of_time():
                    return False
                if improve(term.memory, self.leaves, task, k, 0, term.work + turn):
                    waiting.remove(k)
        return not waiting

    def _of_leaves(self, table: Reals) -> Reals:
        count = self.leaves.number
        return np.where(np.arange(count.max()) < count[:, None], table[:, : count.max()], math.inf)
