"""The steps of a depth-first search over one user's clusters, for any number of BSs and draws.

The BSs' gains rank what to add to the cluster in hand. What is worth a descent is up to the caller.
"""

from sparsebeam._arrays import Reals
from sparsebeam._jit.compiling import subroutine
from sparsebeam.solvers.clusters.over_draws import add_any, start_any
from sparsebeam.solvers.clusters.regression import NO_GAIN, ClusterSearch
from sparsebeam.solvers.clusters.rules import FORCED, FREE
from sparsebeam.solvers.fixed_links.uplink import Uplink


@subroutine
def begin(uplink: Uplink, search: ClusterSearch, rule: Reals, k: int) -> bool:
    """Start at user k's forced BSs, with `uplink.diagonal` up to date; False if too many."""
    start_any(uplink, search, k)
    search.visits = 0
    for n in range(uplink.bss):
        search.barred[n] = rule[n, k] != FREE
        if rule[n, k] == FORCED:
            if search.level == search.depth:
                return False
            add_any(uplink, search, n)
    search.first_level = search.level
    return True


@subroutine
def next_gain(uplink: Uplink, search: ClusterSearch, place: int) -> float:
    """The gain at that `place`, from 0, among the BSs not yet tried at this level; or NO_GAIN."""
    level = search.level
    rank = search.num_tried[level] + place
    while search.num_ranked[level] <= rank:
        best, best_gain = 0, NO_GAIN
        for n in range(uplink.bss):
            if search.unranked_gain[level, n] > best_gain:
                best, best_gain = n, search.unranked_gain[level, n]
        if best_gain == NO_GAIN:
            return NO_GAIN
        search.unranked_gain[level, best] = NO_GAIN
        search.ranked_bs[level, search.num_ranked[level]] = best
        search.ranked_gain[level, search.num_ranked[level]] = best_gain
        search.num_ranked[level] += 1
    return search.ranked_gain[level, rank]


@subroutine
def may_descend(uplink: Uplink, search: ClusterSearch) -> bool:
    return search.visits < search.most_visits and not uplink.interrupted


@subroutine
def descend(uplink: Uplink, search: ClusterSearch) -> None:
    """Add the BS of `next_gain(0)`. Later branches from this level go without it."""
    level = search.level
    n = search.ranked_bs[level, search.num_tried[level]]
    search.num_tried[level] += 1
    search.barred[n] = True
    add_any(uplink, search, n)


@subroutine
def climb(search: ClusterSearch) -> bool:
    """Go one level up; False at the top, where the search ends."""
    level = search.level
    for rank in range(search.num_tried[level]):
        search.barred[search.ranked_bs[level, rank]] = False
    search.level -= 1
    return level > search.first_level
