"""One user's I_k as a ridge regression, to which a search adds one BS at a time.

In the users' space (Lemma 4), for any v with v_k = 1 and any set of BSs S,

    x_k(S) = gamma_k / I_k(q, S)  <=  sum_{m != k} |v_m|^2 / q_m  +  sum_{n in S} |G_n v|^2 / D_n.

The search keeps the v that is best for the cluster A in hand. The BSs' gains |G_n v|^2 / D_n then
rank what to add, and their running sums bound every cluster that contains A. As the bound holds
for any v, only the rounding of the gains has to be allowed for.
"""

import math

from sparsebeam._arrays import Reals
from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, abs2, block, conj, repeated, total
from sparsebeam._jit.workspace import Workspace, array, blank_memory, opener, padded, scalar, size
from sparsebeam.solvers.clusters.subsets import MOST_TABULATED_BSS
from sparsebeam.solvers.dual.elimination import LARGE_DIMS, MOST_UNKNOWNS
from sparsebeam.solvers.dual.interface import start_regression, write_equations, write_gains
from sparsebeam.solvers.dual.state import ROUNDING, Dual

NO_GAIN = -math.inf  # of a BS that cannot be added
_WORK_PER_VISIT = 2000.0  # beside the multiplications


class ClusterSearch(Workspace):
    depth = size()  # the largest cluster
    first_antenna = size()  # the column of `rows` after the users'
    most_visits = scalar(int)  # for one user; then what is left is only bounded

    # The branch in hand, by level: a level is a number of BSs.
    user = scalar(int)
    level = scalar(int)
    first_level = scalar(int)  # the forced BSs
    visits = scalar(int)
    rounding = scalar(float)  # the share by which it can make a bound on x_k too small
    added = array(int, "levels")  # the BS that leads to the next level
    barred = array(int, "bss")  # banned, in the cluster, or tried by an earlier branch
    own_column = scalar(int)  # the user's place among those that hear its stream
    root_q = array(float, "hearers")  # sqrt(q), with 0 for the user itself
    rows = array(complex, "most_dims", "columns")  # of [G sqrt(q) | sqrt(D)], made orthogonal
    inverse_norm = array(float, "most_dims")  # 1 / |row|^2
    z = array(complex, "levels", "hearers")  # conj(v) / sqrt(q), least for that level's cluster
    x = array(float, "levels")  # x_k, unless rounding has spoilt it
    unranked_gain = array(float, "levels", "bss")
    ranked_bs = array(int, "levels", "bss")
    ranked_gain = array(float, "levels", "bss")
    num_ranked = array(int, "levels")
    num_tried = array(int, "levels")

    # What `tabulate_user` is asked.
    min_size = scalar(int)
    exact_size = scalar(int)
    link_price = scalar(float)
    power_weight = scalar(float)
    window = scalar(float)  # above the least term
    known = array(float, "levels")  # about what T_k(q, c) is known to be at least

    # What it finds.
    least_interference = array(float, "levels", "users")  # [c, k] <= T_k(q, c)
    best_bss = array(int, "users_by_levels", "levels")  # the best cluster of a size, then that size
    found = array(float, "levels")  # its I_k
    least_term = scalar(float)
    x_bound = array(float, "levels")  # of the branch's clusters, at their z

    # Over many draws, each has a search of its own that follows this one.
    searches = array(int, "draws", "search_words")
    draw_x = array(float, "draws")
    draw_weight = array(float, "draws")

    # Of the BS that is being added, by antenna.
    equations = array(complex, "antennas", "hearers")  # G sqrt(q)
    own_channel = array(complex, "antennas")  # conj(g_k)
    noise = array(float, "antennas")  # D

    v = array(complex, "hearers")  # conjugated
    antenna_gain = array(float, "dims")


open_search = opener(ClusterSearch)


def new_search(dual: Dual) -> ClusterSearch:
    users, bss, antennas, draws = dual.users, dual.bss, dual.antennas, dual.draws
    # Larger clusters are bounded by all allowed links. Each draw needs room of its own.
    most_dims = LARGE_DIMS if draws == 1 else MOST_UNKNOWNS
    depth = min(bss, MOST_UNKNOWNS, max(MOST_TABULATED_BSS, most_dims // antennas))
    sizes = {
        "depth": depth,
        "first_antenna": padded(dual.hearers),
        "hearers": dual.hearers,
        "antennas": antennas,
        "users": users,
        "bss": bss,
        "dims": bss * antennas,
        "levels": depth + 2,
        "most_dims": depth * antennas,
        "columns": padded(dual.hearers) + depth * antennas,
    }
    header, words = blank_memory(ClusterSearch, **sizes, users_by_levels=0, draws=0, search_words=0)
    sizes |= {"users_by_levels": users * (depth + 1), "draws": draws if draws > 1 else 0}
    search = ClusterSearch(**sizes, search_words=words)
    search.searches[:, : len(header)] = header
    return search


def visit_work(dual: Dual) -> float:
    """Roughly what one visit adds to `dual.work` on one draw, at a cluster of three BSs."""
    users, bss, antennas = dual.hearers, dual.bss, dual.antennas
    return _WORK_PER_VISIT + antennas * (bss * users + 6 * antennas * (users + 3 * antennas))


@subroutine
def start_empty(dual: Dual, search: ClusterSearch, k: int) -> None:
    """The empty cluster of user k."""
    search.user, search.level = k, 0
    rise_over_noise = start_regression(dual, search, k)
    for m in range(0, dual.hearers, WIDTH):
        search.z[0, block(m)] = repeated(0j)
    # An entry of G v is off by at most this share of sqrt(x_k), summed over all antennas.
    amplitude = 1.0 + 2.0 * math.sqrt(dual.dims * rise_over_noise)
    error = (dual.hearers + 4) * ROUNDING * amplitude
    search.rounding = error * (2.0 + error) + (dual.dims + dual.users) * ROUNDING


@subroutine
def _project_out(search: ClusterSearch, earlier: int, first: int, end: int) -> None:
    """Modified Gram-Schmidt: make the rows from `first` to `end` orthogonal to an earlier one."""
    rows, columns = search.rows, search.first_antenna + earlier + 1
    for row in range(first, end):
        overlap = repeated(0j)
        for j in range(0, columns, WIDTH):
            overlap += conj(rows[earlier, block(j)]) * rows[row, block(j)]
        share = total(overlap) * search.inverse_norm[earlier]
        for j in range(0, columns, WIDTH):
            rows[row, block(j)] -= share * rows[earlier, block(j)]


@subroutine
def regress_on_bs(dual: Dual, search: ClusterSearch, n: int) -> None:
    """Go one level down. [z, e] is the shortest vector with G v + sqrt(D) e = 0 on the cluster.

    Each antenna adds one equation, which a step along its orthogonalised row meets.
    """
    users, antennas = dual.hearers, dual.antennas
    level, rows, z = search.level, search.rows, search.z
    first, end = level * antennas, (level + 1) * antennas
    write_equations(dual, search, n)
    for row in range(first, end):
        for m in range(0, users, WIDTH):
            rows[row, block(m)] = search.equations[row - first, block(m)]
        for j in range(0, end, WIDTH):
            rows[row, block(search.first_antenna + j)] = repeated(0j)
        rows[row, search.first_antenna + row] = complex(math.sqrt(search.noise[row - first]))
    for m in range(0, users, WIDTH):
        z[level + 1, block(m)] = z[level, block(m)]
    search.x[level + 1] = search.x[level]
    for row in range(end):
        if row >= first:
            a, norm, heard = row - first, repeated(0.0), repeated(0j)
            for j in range(0, search.first_antenna + row + 1, WIDTH):
                norm += abs2(rows[row, block(j)])
            search.inverse_norm[row] = 1.0 / total(norm)
            for m in range(0, users, WIDTH):
                heard += conj(search.equations[a, block(m)]) * z[level + 1, block(m)]
            missed = total(heard) + search.own_channel[a]
            step = missed * search.inverse_norm[row]
            search.x[level + 1] += abs2(missed) * search.inverse_norm[row]
            for m in range(0, users, WIDTH):
                z[level + 1, block(m)] -= step * rows[row, block(m)]
        _project_out(search, row, max(first, row + 1), end)
    search.added[level], search.level = n, level + 1
    dual.work += _WORK_PER_VISIT + 2.0 * antennas * end * (users + end)


@subroutine
def measure(dual: Dual, search: ClusterSearch, z: Reals, row: int, leaf: bool) -> float:
    """The cluster's sum of gains at `z[row]`; unless it is a `leaf`, also the other BSs' gains."""
    antennas, level = dual.antennas, search.level
    for m in range(0, dual.hearers, WIDTH):
        search.v[block(m)] = search.root_q[block(m)] * z[row, block(m)]
    search.v[search.own_column] = 1.0 + 0j
    search.visits += 1
    search.num_ranked[level] = search.num_tried[level] = 0
    if not leaf:
        write_gains(dual, search, 0, dual.dims)
        for n in range(dual.bss):
            gain = 0.0
            for i in range(n * antennas, (n + 1) * antennas):
                gain += search.antenna_gain[i]
            # A gain that is lost to overflow bounds nothing.
            gain = gain if gain < math.inf else math.inf
            search.unranked_gain[level, n] = NO_GAIN if search.barred[n] else gain
    own_gain = 0.0
    for place in range(level):
        first = search.added[place] * antennas
        if leaf:
            write_gains(dual, search, first, first + antennas)
        for i in range(first, first + antennas):
            own_gain += search.antenna_gain[i]
    return own_gain if own_gain < math.inf else math.inf


@subroutine
def bound_by_regression(dual: Dual, search: ClusterSearch, leaf: bool) -> float:
    """Lemma 4 for the cluster in hand, at its own v; unless it is a `leaf`, also the BSs' gains."""
    leakage = repeated(0.0)
    for m in range(0, dual.hearers, WIDTH):
        leakage += abs2(search.z[search.level, block(m)])
    x = total(leakage) + measure(dual, search, search.z, search.level, leaf)
    return x if x < math.inf else math.inf
