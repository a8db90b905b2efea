"""The room that the budgets on links leave, and the rules of thumb that fit them."""

import math
from collections.abc import Iterator

import numpy as np

from sparsebeam._arrays import Indices, Reals
from sparsebeam.problem import Problem
from sparsebeam.problem import network as _network
from sparsebeam.problem.link_rules import gain_ranks
from sparsebeam.problem.network import Links
from sparsebeam.units import from_db


class Budgets:
    def __init__(self, problem: Problem) -> None:
        self._problem, self.usable = problem, _network.usable_links(problem)
        self.loads, self.capacities = _network.link_loads(problem), _network.bs_capacities(problem)
        self.most_links = problem.max_links or math.inf
        self.most_active = problem.max_active_bs or math.inf
        self._gain = _network.link_gains(problem) * self.usable
        self._order = _by_rank(problem.mean_gain, self.usable, axis=1)
        # The others need a link each.
        largest = min(self.most_active, max(self.most_links - problem.num_users + 1, 1))
        caps = np.minimum(_network.linear_limit(problem, "max_links_per_user"), largest)
        self.largest_sizes: Indices = np.minimum(caps, self.usable.sum(axis=1)).astype(np.int64)
        self.only_sizes = self._only_sizes()

    def fit(self, links: Links) -> bool:
        return _network.fits_budgets(self._problem, links)

    def open_bss(self, links: Links) -> Links:
        """`[user, bs]`: the usable links for which their BS has room."""
        room = self.loads @ links + self.loads[:, None] <= self.capacities
        active = links.any(axis=0)
        return self.usable & room & (active if active.sum() >= self.most_active else True)

    def filled(self, links: Links, order: Indices | None = None) -> Links:
        """With every further link that fits, as a link never lowers the edge.

        `order` holds flat indices. By default the users take turns, each with its strongest BS.
        """
        order = self._order if order is None else order
        sizes, links = links.sum(axis=1), links.copy()
        may_join = self.open_bss(links) & ~links & (sizes < self.largest_sizes)[:, None]
        spare, room = (self.largest_sizes - sizes).tolist(), self.capacities - self.loads @ links
        links_left, active = self.most_links - sizes.sum(), set(np.flatnonzero(links.any(axis=0)))
        users, bss = np.divmod(order[may_join.ravel()[order]], links.shape[1])
        loads, room_left = self.loads.tolist(), room.tolist()
        for k, n in zip(users.tolist(), bss.tolist(), strict=True):
            if links_left <= 0:
                break
            may_be_on = n in active or len(active) < self.most_active
            if spare[k] and loads[k] <= room_left[n] and may_be_on:
                links[k, n], links_left = True, links_left - 1
                spare[k], room_left[n] = spare[k] - 1, room_left[n] - loads[k]
                active.add(n)
        return links

    def starts(self) -> list[Links]:
        """Each user's strongest BSs, and each BS's strongest users; the larger sets first.

        Where a rule fits the budgets with some count, one of these holds all of its links.
        """
        distinct = {}
        for order in self._orders():
            links = self.filled(np.zeros_like(self.usable), order)
            if not self.serves_all(links):
                links = self.filled(self._one_link_each(order), order)
            if self.serves_all(links) and self.fit(links):
                distinct[links.tobytes()] = links
        return sorted(distinct.values(), key=lambda links: -links.sum())

    def serves_all(self, links: Links) -> bool:
        return bool((links & (self._gain > 0)).any(axis=1).all())

    def _orders(self) -> Iterator[Indices]:
        # A given `mean_gain`, or an error, can rank the links otherwise than the channels do.
        for gain in (self._problem.mean_gain, self._gain):
            yield _by_rank(gain, self.usable, axis=1)
        if not self.only_sizes or (self.largest_sizes == self.usable.sum(axis=1)).any():
            yield _by_rank(self._problem.mean_gain, self.usable, axis=0)
        if self.most_active < self.usable.shape[1]:
            yield _by_rank(self._gain, self.usable & self._covering_bss(), axis=1)

    def _only_sizes(self) -> bool:
        """Whether no budget binds any clusters of the largest sizes."""
        if self.largest_sizes.sum() > self.most_links:
            return False
        active = min(self.usable.any(axis=0).sum(), self.largest_sizes.sum())
        return active <= self.most_active and _network.fits_backhaul(self._problem, self.usable)

    def _one_link_each(self, order: Indices) -> Links:
        """The users with the heaviest load choose first, then those with the least choice."""
        choices = np.zeros(self.usable.shape, dtype=bool)
        choices.ravel()[order] = True
        gain, links = self._gain * choices, np.zeros_like(choices)
        for k in np.lexsort((gain.max(axis=1), (gain > 0).sum(axis=1), -self.loads)):
            links[k, (gain[k] * self.open_bss(links)[k]).argmax()] = True
        return links

    def _covering_bss(self) -> np.ndarray:
        """One at a time, those that most lower the power that the users would need alone."""
        chosen, need = np.zeros(self.usable.shape[1], dtype=bool), from_db(self._problem.sinr_db)
        heard = 1e-9 * self._gain.max(axis=1) + 1e-300
        for _ in range(int(self.most_active)):
            with np.errstate(over="ignore"):
                power = (need[:, None] / (heard[:, None] + self._gain)).sum(axis=0)
            chosen[best := np.where(chosen, math.inf, power).argmin()] = True
            heard = heard + self._gain[:, best]
        return chosen


def _by_rank(gain: Reals, usable: Links, axis: int) -> Indices:
    """The usable links' flat indices, by rank. Within a rank, the weakest user comes first."""
    weakness = np.broadcast_to(gain.max(axis=1, keepdims=True), gain.shape)
    order = np.lexsort((weakness.ravel(), gain_ranks(gain, usable, axis).ravel()))
    return order[usable.ravel()[order]]
