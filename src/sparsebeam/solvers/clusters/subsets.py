"""The table T_k(q, c) for all users, exactly, from a pass over all subsets of a few BSs.

A subset is its parent plus one later BS, so a model can share its work down that tree. It gives
the MMSE gain z_k(S) = g_kS^H R_S^-1 g_kS of all users, rounded up, and

    I_k(q, S) = gamma_k (1 / z_k(S) - q_k).
"""

import math
from functools import lru_cache

import numpy as np

from sparsebeam._arrays import Indices, Reals
from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, block, maximum, minimum, repeated, where_less
from sparsebeam._jit.workspace import Workspace, array, opener, padded, size
from sparsebeam.solvers.dual.interface import gain_of_subset, start_subsets
from sparsebeam.solvers.dual.state import Dual

# Up to here this table is the faster on crowded networks, and close on others.
MOST_TABULATED_BSS = 12
LAST_BS, SIZE, _AFTER_SUBTREE, BITS = range(4)


class Subsets(Workspace):
    count = size()
    depth = size()  # the largest cluster in the tree
    first_user = size()  # the column at which G starts

    tree = array(int, 4, "count")  # in depth-first order

    least_interference = array(float, "levels", "users")  # [c, k]: T_k(q, c)

    schur = array(complex, "schur_rows", "columns")  # one complement for each level
    lower = array(complex, "antennas", "antennas")  # L of one BS's block L diag(d) L^H
    lower_row = array(complex, "antennas")  # a row of L diag(d)
    inverse_pivots = array(float, "antennas")
    pivot_rows = array(complex, "antennas", "columns")
    scaled_rows = array(complex, "antennas", "columns")
    mmse_gain = array(float, "levels", "users")  # z_k along the present branch
    rule_sum = array(float, "levels", "users")  # the sum of the rules along it
    best_gain = array(float, "levels", "users")
    mean_gain = array(float, "kept_subsets", "users")  # over many draws, of every subset


open_subsets = opener(Subsets)


def new_subsets(dual: Dual) -> Subsets:
    users, bss, antennas, draws = dual.users, dual.bss, dual.antennas, dual.draws
    tree = _depth_first(bss)
    dims = dual.dims
    subsets = Subsets(
        count=tree.shape[1],
        depth=bss,
        first_user=padded(dims),
        users=users,
        antennas=antennas,
        levels=bss + 1,
        kept_subsets=tree.shape[1] if draws > 1 else 0,
        schur_rows=bss * dims,
        columns=padded(dims) + users,
    )
    subsets.tree[:] = tree
    return subsets


@lru_cache(maxsize=64)
def _depth_first(bss: int) -> Indices:
    """All subsets, a column each."""
    rows: list[list[int]] = []

    def extend(parent_bits: int) -> None:
        for bs in range(parent_bits.bit_length(), bss):
            bits = parent_bits | 1 << bs
            rows.append(row := [bs, bits.bit_count(), 0, bits])
            extend(bits)
            row[_AFTER_SUBTREE] = len(rows)

    extend(0)
    return np.array(rows).T


@subroutine
def subset_after(subsets: Subsets, subset: int, depth: int) -> int:
    """The next subset of at most `depth` BSs, in depth-first order."""
    has_children = subsets.tree[SIZE, subset] < depth
    return subset + 1 if has_children else subsets.tree[_AFTER_SUBTREE, subset]


@subroutine
def tabulate(
    dual: Dual, subsets: Subsets, rule: Reals, num_forced: Reals, best_subset: Reals, depth: int
) -> None:
    """T_k(q, c) for c <= `depth`, over the subsets that obey `rule`."""
    users, best_gain = dual.users, subsets.best_gain
    start_subsets(dual, subsets, depth)
    for c in range(1, depth + 1):
        for k in range(0, users, WIDTH):
            best_gain[c, block(k)] = repeated(-1.0)

    subset = 0
    while subset < subsets.count:
        n, c = subsets.tree[LAST_BS, subset], subsets.tree[SIZE, subset]
        gain_of_subset(dual, subsets, subset, depth)
        for k in range(0, users, WIDTH):
            lanes = block(k)
            subsets.rule_sum[c, lanes] = rule_sum = subsets.rule_sum[c - 1, lanes] + rule[n, lanes]
            gain = minimum(repeated(math.inf), subsets.mmse_gain[c, lanes])
            gain = where_less(rule_sum, num_forced[lanes], -1.0, gain)
            best = best_gain[c, lanes]
            best_subset[c, lanes] = where_less(best, gain, subset, best_subset[c, lanes])
            best_gain[c, lanes] = maximum(best, gain)
        subset = subset_after(subsets, subset, depth)

    for c in range(1, depth + 1):
        for k in range(0, users, WIDTH):
            gain = best_gain[c, block(k)]
            least = dual.sinr_target[block(k)] * (1.0 / gain - dual.q[block(k)])
            least = where_less(0.0, gain, maximum(repeated(0.0), least), math.inf)
            subsets.least_interference[c, block(k)] = least
