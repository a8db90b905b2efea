"""Queries about single users at the dual's q, a row each, and each at BS weights of its own.

The search goes depth first by Lemma 4. Unlike the table's, it is for one size, and starts with a
value to beat. With a `Screen` it judges the last two BSs by elimination, and only a cluster that
passes gets its regression.
"""

from sparsebeam._arrays import Indices, Reals
from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.workspace import Memory
from sparsebeam.solvers.bounds.max_min.screening import (
    Screen,
    eliminate_bs,
    judge_last_bss,
    open_screen,
    start_screen,
)
from sparsebeam.solvers.clusters.regression import NO_GAIN, ClusterSearch, open_search
from sparsebeam.solvers.clusters.search import backtrack, begin, descend, may_descend, next_gain
from sparsebeam.solvers.dual.interface import add_bs, arrange, bound_x, evaluate, prepare
from sparsebeam.solvers.dual.state import FINEST_GAP, NEGLIGIBLE, TINY, Dual
from sparsebeam.solvers.models.table import open_dual


@subroutine
def _take_weights(dual: Dual, weights: Reals, row: int) -> bool:
    """Make this row Lambda. Returns whether it is new."""
    new = row == 0
    for n in range(dual.bss):
        new |= dual.bs_weight[n] != weights[row, n]
        dual.bs_weight[n] = weights[row, n]
    return new


@subroutine
def _branch_bound(dual: Dual, search: ClusterSearch, size: int) -> float:
    """Lemma 4: x_k of the cluster in hand, plus the largest gains left, bounds this branch."""
    x = search.x_bound[search.level]
    for place in range(size - search.level):
        gain = next_gain(dual, search, place)
        if gain == NO_GAIN:
            return 0.0
        x += gain
    return x


@subroutine
def _keep_cluster(dual: Dual, search: ClusterSearch, clusters: Reals, row: int) -> None:
    """Write the cluster in hand into that row, as ones and zeros."""
    for n in range(dual.bss):
        clusters[row, n] = 0.0
    for place in range(search.level):
        clusters[row, search.added[place]] = 1.0


@subroutine
def _try_pairs(
    dual: Dual, search: ClusterSearch, screen: Screen, best_x: float, clusters: Reals, row: int
) -> float:
    """Take the next BS of this level with each other one. Returns the highest x_k so far.

    As 1 / z_k = 1 / x_k + q_k, a cluster can be better only if its z_k is higher.
    """
    k, level = search.user, search.level
    first = search.ranked_bs[level, search.num_tried[level]]
    search.num_tried[level] += 1
    search.barred[first] = True
    search.visits += 1
    dual.work += dual.dims * dual.antennas * dual.antennas * (level + 2)
    eliminate_bs(dual, screen, k, level, first)
    judge_last_bss(dual, screen, level + 1)
    while not dual.interrupted:
        last, most_z = -1, 1.0 / (1.0 / best_x + dual.q[k]) / (1.0 + FINEST_GAP)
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
            _keep_cluster(dual, search, clusters, row)
        search.level = level
    return best_x


@kernel
def search_clusters(
    memories: tuple[Memory, ...],
    screen_memory: Memory | None,
    users: Indices,
    sizes: Indices,
    weights: Reals,
    rules: Reals,
    rule: Reals,
    bounds: Reals,
    clusters: Reals,
) -> None:
    """Each row's cluster of least I_k = gamma_k / x_k, of its size and under its rules.

    `bounds[row]` holds at most that I_k, and an I_k to beat, which a better cluster replaces.
    `rule` is scratch. A screen takes two free BSs or more; with None it is not compiled.
    """
    dual, search = open_dual(memories[0]), open_search(memories[1])
    for row in range(len(users)):
        if dual.interrupted:
            return
        k, size = users[row], sizes[row]
        new_weights = _take_weights(dual, weights, row)
        if new_weights:
            prepare(dual)
        for n in range(dual.bss):
            rule[n, k] = rules[row, n]
        if not begin(dual, search, rule, k):
            continue
        if screen_memory is not None:
            screen = open_screen(screen_memory)
            start_screen(dual, screen, k, new_weights)
            for level in range(search.level):
                eliminate_bs(dual, screen, k, level, search.added[level])
        target = dual.sinr_target[k] / (1.0 + search.rounding)
        # `open_x` bounds the branches that are not searched.
        best_x, open_x, descended = max(target / bounds[row, 1], TINY), 0.0, True
        while True:
            if descended:
                search.x_bound[search.level] = bound_x(dual, search, search.level == size)
            x = _branch_bound(dual, search, size)
            if search.level == size and x > best_x:
                best_x = x
                _keep_cluster(dual, search, clusters, row)
            descended = x > best_x * (1.0 + FINEST_GAP) and may_descend(dual, search)
            if not descended:
                open_x = max(open_x, x)
                if not backtrack(search):
                    break
            elif screen_memory is None:
                descend(dual, search)
            elif search.level == size - 2:
                best_x, descended = _try_pairs(dual, search, screen, best_x, clusters, row), False
            else:
                descend(dual, search)
                eliminate_bs(dual, screen, k, search.level - 1, search.added[search.level - 1])
        if not dual.interrupted:
            bounds[row, 0] = max(bounds[row, 0], target / max(best_x * (1.0 + FINEST_GAP), open_x))
        if best_x > TINY:
            bounds[row, 1] = target / best_x


@kernel
def evaluate_clusters(
    memory: Memory,
    users: Indices,
    weights: Reals,
    clusters: Reals,
    interference: Reals,
    coupling: Reals,
    bs_share: Reals,
) -> None:
    """I_k on each row's cluster, rounded down, with its row of F and its shares (Lemma 2)."""
    dual = open_dual(memory)
    for m in range(dual.users):
        dual.fixed_interference[m] = 1.0
    for row in range(len(users)):
        k = users[row]
        _take_weights(dual, weights, row)
        for n in range(dual.bss):
            dual.links[k, n] = clusters[row, n] > 0
        dual.fixed_interference[k] = 0.0
        arrange(dual)
        evaluate(dual, NEGLIGIBLE)
        dual.fixed_interference[k] = 1.0
        interference[row] = dual.interference[k]
        for m in range(dual.users):
            coupling[row, m] = dual.coupling[k, m]
        for n in range(dual.bss):
            bs_share[row, n] = dual.bs_share[k, n]
    for m in range(dual.users):
        dual.fixed_interference[m] = 0.0
