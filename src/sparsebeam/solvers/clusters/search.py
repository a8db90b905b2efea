"""The steps of a depth-first search over one user's clusters, for any number of BSs and draws.

The BSs' gains rank what to add to the cluster in hand. What is worth a descent is up to the caller.
"""

from sparsebeam._arrays import Reals
from sparsebeam._jit.compiling import subroutine
from sparsebeam.solvers.clusters.regression import NO_GAIN, ClusterSearch
from sparsebeam.solvers.clusters.rules import FORCED, FREE
from sparsebeam.solvers.dual.interface import add_bs, start_user
from sparsebeam.solvers.dual.state import Dual


@subroutine
def begin(dual: Dual, search: ClusterSearch, rule: Reals, k: int) -> bool:
    """Start at user k's forced BSs, after `prepare` or `evaluate`; False if too many."""
    start_user(dual, search, k)
    search.visits = 0
    for n in range(dual.bss):
        search.barred[n] = rule[n, k] != FREE
        if rule[n, k] == FORCED:
            if search.level == search.depth:
                return False
            add_bs(dual, search, n)
    search.first_level = search.level
    return True


@subroutine
def next_gain(dual: Dual, search: ClusterSearch, place: int) -> float:
    """The gain at that `place`, from 0, among the BSs not yet tried at this level; or NO_GAIN."""
    level = search.level
    rank = search.num_tried[level] + place
    while search.num_ranked[level] <= rank:
        best, best_gain = 0, NO_GAIN
        for n in range(dual.bss):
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
def may_descend(dual: Dual, search: ClusterSearch) -> bool:
    """Whether visits and time are left. If not, Lemma 4 still bounds the branches."""
    return search.visits < search.most_visits and not dual.interrupted


@subroutine
def descend(dual: Dual, search: ClusterSearch) -> None:
    """Add the BS of `next_gain(0)`. Later branches from this level go without it."""
    level = search.level
    n = search.ranked_bs[level, search.num_tried[level]]
    search.num_tried[level] += 1
    search.barred[n] = True
    add_bs(dual, search, n)


@subroutine
def backtrack(search: ClusterSearch) -> bool:
    """Go one level up; False at the top, where the search ends."""
    level = search.level
    for rank in range(search.num_tried[level]):
        search.barred[search.ranked_bs[level, rank]] = False
    search.level -= 1
    return level > search.first_level
