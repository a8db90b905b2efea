"""New designs, from the links and BSs that the relaxed bound uses."""

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.problem import network as _network
from sparsebeam.solvers.incumbent import Incumbent, Root, switches_off
from sparsebeam.solvers.local_search import walkers
from sparsebeam.solvers.local_search.bss import BsSearch
from sparsebeam.solvers.settings import Settings

_LEAST_LINK_USE, _LEAST_BS_USE = (0.15, 0.35), (0.35, 0.5)
_TURNS_BY_USER, _WALK_WORK_BY_USER = 10, 3e7


def search_near(
    incumbent: Incumbent, root: Root, link_use: Reals, bs_use: Reals, settings: Settings
) -> None:
    """Round each use at a few levels, and start the local search there."""
    problem = incumbent.problem
    if switches_off(problem, incumbent.aim):
        search = BsSearch(incumbent, root, settings)
        for least in _LEAST_BS_USE:
            search.descend_from(bs_use, least)
        return
    budget = _TURNS_BY_USER * problem.num_users, _WALK_WORK_BY_USER * problem.num_users
    for least in _LEAST_LINK_USE[: 1 if problem.num_draws > 1 else None]:
        if settings.out_of_time():
            return
        links = link_use >= np.minimum(least, link_use.max(axis=1, keepdims=True))
        near = Incumbent(problem, incumbent.aim)
        walkers.repair(near, root, links & _network.usable_links(problem), settings)
        if near.best is not None:
            walkers.wander(near, root, *budget, settings)
            incumbent.offer(near.best)
