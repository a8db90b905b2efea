"""One user's column of the table T_k(q, c), by its own search.

Every entry is a lower bound. It is exact for the sizes that can matter: those whose term
`link_price c + power_weight T` comes near the least, and one more that the caller names.
"""

import math

from sparsebeam._arrays import Reals
from sparsebeam._jit.compiling import subroutine
from sparsebeam.solvers.clusters.regression import NO_GAIN, ClusterSearch
from sparsebeam.solvers.clusters.search import backtrack, begin, descend, may_descend, next_gain
from sparsebeam.solvers.dual.interface import bound_x
from sparsebeam.solvers.dual.state import FINEST_GAP, Dual


@subroutine
def _wanted(search: ClusterSearch, c: int) -> float:
    """The I_k below which a cluster of size c is of interest; 0 if none can be."""
    wanted = search.found[c] * (1.0 - FINEST_GAP)
    if c == search.exact_size:
        return wanted
    spare = search.least_term + search.window - search.link_price * c
    if c < search.min_size or not spare > search.power_weight * search.known[c]:
        return 0.0
    return min(wanted, spare / search.power_weight)


@subroutine
def _largest_wanted(search: ClusterSearch, max_size: int) -> int:
    """Give up the sizes at the top that are of no interest; return the largest that is left."""
    while max_size >= search.min_size and _wanted(search, max_size) == 0:
        search.least_interference[max_size, search.user] = 0.0
        max_size -= 1
    return max_size


@subroutine
def _visit(dual: Dual, search: ClusterSearch, max_size: int) -> None:
    """I_k of the cluster in hand, rounded down, and the gains of the BSs that may join it."""
    k, c = search.user, search.level
    search.x_bound[c] = x = bound_x(dual, search, c >= max_size)
    interference = dual.sinr_target[k] / (x * (1.0 + search.rounding))
    if c < search.min_size:
        return
    search.least_interference[c, k] = min(search.least_interference[c, k], interference)
    if interference < search.found[c]:
        search.found[c] = interference
        term = search.link_price * c + search.power_weight * interference
        search.least_term = min(search.least_term, term)
        row = k * (search.depth + 1) + c
        for place in range(c):
            search.best_bss[row, place] = search.added[place]
        search.best_bss[row, search.depth] = c


@subroutine
def _close_unless_promising(dual: Dual, search: ClusterSearch, max_size: int) -> bool:
    """Lemma 4 for the branches left at this level: True if one is wanted, else note the bounds."""
    k, target = search.user, dual.sinr_target[search.user] / (1.0 + search.rounding)
    for closing in range(0 if may_descend(dual, search) else 1, 2):
        x = search.x_bound[search.level]
        for c in range(search.level + 1, max_size + 1):
            gain = next_gain(dual, search, c - search.level - 1)
            if gain == NO_GAIN:
                break
            x += gain
            if closing:
                search.least_interference[c, k] = min(search.least_interference[c, k], target / x)
            elif target / x < _wanted(search, c):
                return True
    return False


@subroutine
def tabulate_user(dual: Dual, search: ClusterSearch, rule: Reals, k: int, max_size: int) -> None:
    """`least_interference[c, k]` for `search.min_size` <= c <= `max_size`, and 0 for the others."""
    search.least_term = math.inf
    for c in range(search.depth + 1):
        search.found[c] = math.inf
        search.least_interference[c, k] = math.inf if search.min_size <= c <= max_size else 0.0
    if max_size < search.min_size or not begin(dual, search, rule, k):
        return
    descended = True
    while True:
        if descended:
            _visit(dual, search, max_size)
            max_size = _largest_wanted(search, max_size)
        descended = _close_unless_promising(dual, search, max_size)
        if descended:
            descend(dual, search)
        elif not backtrack(search):
            return
