"""New designs, from the links and BSs that the relaxed bound uses."""

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.solvers.incumbent import Incumbent, Root
from sparsebeam.solvers.sequences.cost_search import explore, repair
from sparsebeam.solvers.settings import Settings

_LEAST_USES = (0.15, 0.35)
_WALK_SHARE = 0.15


def search_near(
    incumbent: Incumbent, root: Root, link_use: Reals, bs_use: Reals, settings: Settings
) -> None:
    """Round each link's use at a few levels, and start the search there."""
    for least in _LEAST_USES[: 1 if incumbent.problem.num_draws > 1 else None]:
        if settings.out_of_time():
            return
        near = Incumbent(incumbent.problem, incumbent.aim)
        repair(near, root, link_use >= np.minimum(least, link_use.max(axis=1)[:, None]), settings)
        if near.best is not None:
            explore(near, root, settings, _WALK_SHARE)
            incumbent.offer(near.best)
