"""Queries about single users at the dual's q, a row each, and each at BS weights of its own."""

from sparsebeam._arrays import Indices, Reals
from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.workspace import Memory
from sparsebeam.solvers.clusters.regression import NO_GAIN, ClusterSearch, open_search
from sparsebeam.solvers.clusters.search import backtrack, begin, descend, may_descend, next_gain
from sparsebeam.solvers.dual.interface import arrange, bound_x, evaluate, prepare
from sparsebeam.solvers.dual.state import Dual
from sparsebeam.solvers.models.table import open_dual

GAINS = 0  # in place of a size
BETTER = 1 + 1e-12
_NO_X = 1e-300


@subroutine
def take_weights(dual: Dual, weights: Reals, row: int) -> bool:
    """Returns whether they are new."""
    new = row == 0
    for n in range(dual.bss):
        new |= dual.bs_weight[n] != weights[row, n]
        dual.bs_weight[n] = weights[row, n]
    return new


@subroutine
def branch_bound(dual: Dual, search: ClusterSearch, size: int) -> float:
    """At least x_k of every cluster that is left at this level."""
    x = search.x_bound[search.level]
    for place in range(size - search.level):
        gain = next_gain(dual, search, place)
        if gain == NO_GAIN:
            return 0.0
        x += gain
    return x


@subroutine
def x_to_beat(dual: Dual, search: ClusterSearch, bounds: Reals, row: int) -> float:
    return max(dual.sinr_target[search.user] / (1.0 + search.rounding) / bounds[row, 1], _NO_X)


@subroutine
def keep_cluster(dual: Dual, search: ClusterSearch, answers: Reals, row: int) -> None:
    for n in range(dual.bss):
        answers[row, n] = 0.0
    for place in range(search.level):
        answers[row, search.added[place]] = 1.0


@subroutine
def write_bounds(
    dual: Dual, search: ClusterSearch, bounds: Reals, row: int, best_x: float, open_x: float
) -> None:
    """`open_x` bounds the branches that were not searched."""
    target = dual.sinr_target[search.user] / (1.0 + search.rounding)
    if not dual.interrupted:
        bounds[row, 0] = max(bounds[row, 0], target / max(best_x * BETTER, open_x))
    if best_x > _NO_X:
        bounds[row, 1] = target / best_x


@subroutine
def _search(
    dual: Dual, search: ClusterSearch, size: int, bounds: Reals, answers: Reals, row: int
) -> None:
    """Unlike the table's search, it is for one size, and starts with a value to beat."""
    best_x, open_x = x_to_beat(dual, search, bounds, row), 0.0
    descended = True
    while True:
        if descended:
            search.x_bound[search.level] = bound_x(dual, search, search.level == size)
        x = branch_bound(dual, search, size)
        if search.level == size and x > best_x:
            best_x = x
            keep_cluster(dual, search, answers, row)
        descended = x > best_x * BETTER and may_descend(dual, search)
        if descended:
            descend(dual, search)
        else:
            open_x = max(open_x, x)
            if not backtrack(search):
                break
    write_bounds(dual, search, bounds, row, best_x, open_x)


@kernel
def search_clusters(
    memories: tuple[Memory, ...],
    users: Indices,
    sizes: Indices,
    weights: Reals,
    rules: Reals,
    rule: Reals,
    bounds: Reals,
    answers: Reals,
) -> None:
    """Each row's best cluster of its size under its rules, into `answers`.

    `bounds[row]` holds at most its I_k, and an I_k to beat, which a better cluster replaces. For
    the size GAINS the answers are Lemma 4's gains at the forced BSs, over x_k. `rule` is scratch.
    """
    dual, search = open_dual(memories[0]), open_search(memories[1])
    for row in range(len(users)):
        if dual.interrupted:
            return
        k = users[row]
        if take_weights(dual, weights, row):
            prepare(dual)
        for n in range(dual.bss):
            rule[n, k] = rules[row, n]
        if not begin(dual, search, rule, k):
            continue
        if sizes[row] == GAINS:
            x = bound_x(dual, search, False)
            for n in range(dual.bss):
                answers[row, n] = max(search.unranked_gain[search.level, n], 0.0) / x
        else:
            _search(dual, search, sizes[row], bounds, answers, row)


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
        take_weights(dual, weights, row)
        for n in range(dual.bss):
            dual.links[k, n] = clusters[row, n] > 0
        dual.fixed_interference[k] = 0.0
        arrange(dual)
        evaluate(dual, 1e-6)
        dual.fixed_interference[k] = 1.0
        interference[row] = dual.interference[k]
        for m in range(dual.users):
            coupling[row, m] = dual.coupling[k, m]
        for n in range(dual.bss):
            bs_share[row, n] = dual.bs_share[k, n]
    for m in range(dual.users):
        dual.fixed_interference[m] = 0.0
