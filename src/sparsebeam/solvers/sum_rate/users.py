"""Which users to serve on given links."""

from collections.abc import Iterator

import numpy as np

from sparsebeam.problem.network import Links
from sparsebeam.solvers.fixed_links.rates.allocator import NEW, TOLERANCE, Allocator, Effort, Saved

_NEAR_MISS = 0.05  # of a user's mean part in the value
_FIRST_LOOK, _SECOND_LOOK = Effort(4, 1e-3), Effort(12, TOLERANCE / 4)
_RIVALS = 3


def switch(allocator: Allocator, k: int, cluster: np.ndarray) -> None:
    """Stop serving user k, or start to on this cluster."""
    point = allocator.point
    if point.rate[k] > 0:
        point.rate[k] = 0.0
        return
    point.links[k], point.rate[k], point.price[k] = cluster, NEW, point.price.mean()
    if allocator.terms.uplink:
        point.strength[k] = min(point.strength.max(), allocator.terms.power_limit_mw[k])


def choose_users(allocator: Allocator, links: Links, start: Saved, work: float) -> Saved:
    """On fixed links, switch users off and on, alone and then in exchange, while that pays.

    The iteration alone does not see what the others' beams gain or lose by it.
    """
    terms, point, best = allocator.terms, allocator.point, start
    free = (terms.weight > 0) & (terms.must_serve == 0) & (links * allocator.dual.link_gain).any(1)
    end, improved = allocator.work + work, True
    while improved:
        allocator.restore(best)
        improved = False
        for users in _switches(allocator, links, free):
            if allocator.work >= end or allocator.settings.out_of_time():
                return best
            if improved and len(users) > 1:
                break
            bar = best.worth + TOLERANCE * point.scale / 4
            near = bar - _NEAR_MISS * point.scale / np.count_nonzero(free)
            for k in users:
                switch(allocator, k, links[k])
            if allocator.settle(_FIRST_LOOK, near) > near:
                allocator.settle(_SECOND_LOOK, bar)
            if allocator.worth > bar:
                best, improved = allocator.save(), True
            allocator.restore(best)
    return best


def _switches(allocator: Allocator, links: Links, free: np.ndarray) -> Iterator[tuple[int, ...]]:
    """Each user alone; then the strongest unserved ones, each for one that is in its way."""
    terms, point = allocator.terms, allocator.point
    yield from ((k,) for k in np.argsort(terms.weight * point.rate).tolist() if free[k])
    leaving = np.flatnonzero(free & (point.rate > 0))
    promise = terms.weight * np.log1p((links * allocator.dual.link_gain).sum(axis=1))
    joining = [k for k in np.argsort(-promise).tolist() if free[k] and point.rate[k] == 0]
    if not joining or not len(leaving):
        return
    allocator.aim_beams()
    signal = point.price if terms.uplink else point.strength
    rivals = leaving[
        np.argsort(-signal[leaving, None] * allocator.dual.coupling[leaving], axis=0)
    ].tolist()
    yield from ((k, by_user[k]) for by_user in rivals[:_RIVALS] for k in joining)
