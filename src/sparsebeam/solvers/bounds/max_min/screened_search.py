"""One user's best cluster of a size, for where the usual search is cut off.

It goes depth first by Lemma 4, as that one does, but screens the last two BSs by elimination.
Only a cluster that passes the screen gets its regression.
"""

from sparsebeam._arrays import Indices, Reals
from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.workspace import Memory
from sparsebeam.solvers.bounds.max_min.kernels import (
    BETTER,
    branch_bound,
    keep_cluster,
    take_weights,
    write_bounds,
    x_to_beat,
)
from sparsebeam.solvers.bounds.max_min.screening import (
    Screen,
    eliminate_bs,
    judge_last_bss,
    open_screen,
    start_screen,
)
from sparsebeam.solvers.clusters.regression import ClusterSearch, open_search
from sparsebeam.solvers.clusters.search import backtrack, begin, descend, may_descend
from sparsebeam.solvers.dual.interface import add_bs, bound_x, prepare
from sparsebeam.solvers.dual.state import Dual
from sparsebeam.solvers.models.table import open_dual


@subroutine
def _try_pairs(
    dual: Dual, search: ClusterSearch, screen: Screen, best_x: float, answers: Reals, row: int
) -> float:
    """Take the next BS of this level with each other one. Returns the highest x_k so far."""
    k, level = search.user, search.level
    first = search.ranked_bs[level, search.num_tried[level]]
    search.num_tried[level] += 1
    search.barred[first] = True
    search.visits += 1
    dual.work += dual.dims * dual.antennas * dual.antennas * (level + 2)
    eliminate_bs(dual, screen, k, level, first)
    judge_last_bss(dual, screen, level + 1)
    while not dual.interrupted:
        last, most_z = -1, 1.0 / (1.0 / best_x + dual.q[k]) / BETTER
        for n in range(dual.bss):
            if screen.z_with[n] > most_z and not search.barred[n]:
                last, most_z = n, screen.z_with[n]
        if last < 0:
            break
        screen.z_with[last] = 0.0
        add_bs(dual, search, first)
        add_bs(dual, search, last)
        x = bound_x(dual, search, True)
        if x > best_x:
            best_x = x
            keep_cluster(dual, search, answers, row)
        search.level = level
    return best_x


@kernel
def search_screened(
    memories: tuple[Memory, ...],
    users: Indices,
    sizes: Indices,
    weights: Reals,
    rules: Reals,
    rule: Reals,
    bounds: Reals,
    answers: Reals,
) -> None:
    """As `search_clusters`, for two free BSs or more, and a covariance that all users share."""
    dual, search = open_dual(memories[0]), open_search(memories[1])
    screen = open_screen(memories[2])
    for row in range(len(users)):
        if dual.interrupted:
            return
        k, size = users[row], sizes[row]
        new_weights = take_weights(dual, weights, row)
        if new_weights:
            prepare(dual)
        for n in range(dual.bss):
            rule[n, k] = rules[row, n]
        begin(dual, search, rule, k)
        start_screen(dual, screen, k, new_weights)
        for level in range(search.level):
            eliminate_bs(dual, screen, k, level, search.added[level])
        best_x, open_x = x_to_beat(dual, search, bounds, row), 0.0
        search.x_bound[search.level] = bound_x(dual, search, False)
        while True:
            x = branch_bound(dual, search, size)
            if not (x > best_x * BETTER and may_descend(dual, search)):
                open_x = max(open_x, x)
                if not backtrack(search):
                    break
            elif search.level == size - 2:
                best_x = _try_pairs(dual, search, screen, best_x, answers, row)
            else:
                descend(dual, search)
                eliminate_bs(dual, screen, k, search.level - 1, search.added[search.level - 1])
                search.x_bound[search.level] = bound_x(dual, search, False)
        write_bounds(dual, search, bounds, row, best_x, open_x)
