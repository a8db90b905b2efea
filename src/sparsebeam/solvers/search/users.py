"""Moves of whole users, where not all must be served: one off, one on, or one for another.

No first-order gain sees what the others' beams win or lose by it, so each is settled.
"""

from collections.abc import Iterator

import numpy as np

from sparsebeam.problem.network import Links
from sparsebeam.solvers.objectives.interface import Objective, Point

TRIED_USERS = 4  # of those that may go off, those that may go on, each one's rivals, and whole sets


def switch_users(objective: Objective, point: Point, clusters: Links, work: float) -> Point:
    """While that pays. A user that goes on gets its row of `clusters`, which fit all together."""
    free = ~objective.must_serve & (clusters * objective.dual.link_gain).any(axis=1)
    most_work, improved = objective.work + work, True
    while improved:
        improved = False
        for users in _switches(objective, point, clusters, free):
            if objective.work >= most_work or objective.settings.out_of_time():
                return point
            if improved and len(users) > 1:
                break
            links = point.links.copy()
            for k in users:
                links[k] = False if links[k].any() else clusters[k]
            least = 0.1 * objective.tolerance * point.link_worth * np.count_nonzero(point.links)
            if better := objective.settle(links, point.value + least, point):
                point, improved = better, True
    return point


def _switches(
    objective: Objective, point: Point, clusters: Links, free: Links
) -> Iterator[tuple[int, ...]]:
    """The weakest served users, the strongest unserved ones, and each of those for a rival.

    First come those who have faded out: without their links, the others settle once more.
    """
    dual, served = objective.dual, point.links.any(axis=1)
    price = objective.user_prices(point)
    harm = price[:, None] * dual.coupling
    if (faded := served & (dual.fixed_interference > 0)).any():
        yield tuple(np.flatnonzero(faded))
    leaving = np.flatnonzero(free & served & ~faded)
    by_gain = np.argsort(-(clusters * dual.link_gain).sum(axis=1))
    joining = by_gain[(free & ~served)[by_gain]][: 2 * TRIED_USERS].tolist()
    weakest = leaving[np.argsort((price * dual.interference)[leaving])[:TRIED_USERS]].tolist()
    rivals = leaving[np.argsort(-harm[leaving], axis=0)[:TRIED_USERS]].tolist()
    yield from ((k,) for k in weakest + joining)
    yield from ((k, by_user[k]) for by_user in rivals for k in joining)
