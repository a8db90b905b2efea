"""The table T_k(q, c) for all users, exactly, with one elimination shared down a tree.

A subset of BSs is its parent plus one later BS. Eliminating that BS's antennas from the parent's
Schur complement of [R | G] adds to the MMSE gain z_k(S) = g_kS^H R_S^-1 g_kS of all users, and

    I_k(q, S) = gamma_k (1 / z_k(S) - q_k).

R's diagonal is first lowered by more than the rounding can raise it, so every I_k is a lower bound.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from sparsebeam._arrays import Indices, Reals
from sparsebeam._jit.compiling import subroutine, unrolled_subroutine
from sparsebeam._jit.dispatch import by_workspace
from sparsebeam._jit.lanes import WIDTH, abs2, block, conj, maximum, minimum, repeated, where_less
from sparsebeam._jit.workspace import Workspace, array, opener, padded, size
from sparsebeam.solvers.fixed_links.draws import Draws, uplink_of
from sparsebeam.solvers.fixed_links.receivers import ROUNDING
from sparsebeam.solvers.fixed_links.uplink import Uplink

LAST_BS, SIZE, PARENT, _AFTER_SUBTREE, BITS = range(5)


class Subsets(Workspace):
    count = size()
    depth = size()  # the largest cluster in the tree
    first_user = size()  # the column at which G starts

    tree = array(int, 5, "count")  # in depth-first order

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


def new_subsets(users: int, bss: int, antennas: int, draws: int = 1) -> Subsets:
    tree = _depth_first(bss)
    depth, dims = bss, bss * antennas
    subsets = Subsets(
        count=tree.shape[1],
        depth=depth,
        first_user=padded(dims),
        users=users,
        bss=bss,
        antennas=antennas,
        levels=depth + 1,
        kept_subsets=tree.shape[1] if draws > 1 else 0,
        schur_rows=depth * dims,
        columns=padded(dims) + users,
    )
    subsets.tree[:] = tree
    return subsets


@lru_cache(maxsize=64)
def _depth_first(bss: int) -> Indices:
    """All subsets, a column each."""
    rows: list[list[int]] = []

    def extend(parent: int, first_bs: int, bss_in_it: int) -> None:
        for bs in range(first_bs, bss):
            rows.append(
                row := [
                    bs,
                    bss_in_it,
                    parent,
                    0,
                    1 << bs | (rows[parent][BITS] if parent >= 0 else 0),
                ]
            )
            extend(len(rows) - 1, bs + 1, bss_in_it + 1)
            row[_AFTER_SUBTREE] = len(rows)

    extend(-1, 0, 1)
    return np.array(rows).T


@subroutine
def add_subset(uplink: Uplink, subsets: Subsets, k: int, subset: int) -> None:
    """Link user k to the BSs of that subset."""
    while subset >= 0:
        uplink.links[k, subsets.tree[LAST_BS, subset]] = 1
        subset = subsets.tree[PARENT, subset]


def _bs_eliminator(fixed_antennas: int) -> Callable[[Uplink, Subsets, int, int, bool], None]:
    """The step down the tree, compiled for that many antennas per BS; 0 serves any number."""

    def eliminate_bs(
        uplink: Uplink, subsets: Subsets, n: int, level: int, has_children: bool
    ) -> None:
        antennas, dims = fixed_antennas if fixed_antennas else uplink.antennas, uplink.dims
        schur, lower, pivots = subsets.schur, subsets.lower, subsets.inverse_pivots
        rows, scaled = subsets.pivot_rows, subsets.scaled_rows
        parent, first, first_user = (level - 1) * dims, n * antennas, subsets.first_user
        # The BS's own block is L diag(d) L^H.
        for a in range(antennas):
            pivot = schur[parent + first + a, first + a].real
            for b in range(a):
                entry = conj(schur[parent + first + b, first + a])
                for p in range(b):
                    entry -= subsets.lower_row[p] * conj(lower[b, p])
                subsets.lower_row[b] = entry
                lower[a, b] = complex(entry.real * pivots[b], entry.imag * pivots[b])
                pivot -= abs2(entry) * pivots[b]
            # A pivot lost to rounding makes z infinite, which bounds I by zero.
            pivots[a] = 1.0 / pivot if pivot > 0 else math.inf
        rest = first + antennas
        start = rest - rest % WIDTH if has_children and rest < dims else first_user
        for j in range(start, first_user + uplink.users, WIDTH):
            gain = repeated(0.0)
            for a in range(antennas):
                entries = schur[parent + first + a, block(j)]
                for p in range(a):
                    entries -= lower[a, p] * rows[p, block(j)]
                rows[a, block(j)] = entries
                gain += abs2(entries) * pivots[a]
            if j >= first_user:
                lanes = block(j - first_user)
                subsets.mmse_gain[level, lanes] = subsets.mmse_gain[level - 1, lanes] + gain
            else:
                for a in range(antennas):
                    scaled[a, block(j)] = conj(rows[a, block(j)]) * pivots[a]
            if has_children:
                for i in range(rest, min(j + WIDTH, dims)):
                    entries = schur[parent + i, block(j)]
                    for a in range(antennas):
                        entries -= scaled[a, i] * rows[a, block(j)]
                    schur[parent + dims + i, block(j)] = entries

    return unrolled_subroutine(eliminate_bs) if fixed_antennas else subroutine(eliminate_bs)


_eliminate_2, _eliminate_4, _eliminate_any = map(_bs_eliminator, (2, 4, 0))


@subroutine
def _start(uplink: Uplink, subsets: Subsets, depth: int) -> None:
    """[R | G], from `uplink.covariance`."""
    users, dims, schur = uplink.users, uplink.dims, subsets.schur
    shrink = 1.0 - ROUNDING * (users + 2 * depth * uplink.antennas + 8)
    for i in range(dims):
        for j in range(i - i % WIDTH, dims, WIDTH):
            schur[i, block(j)] = uplink.covariance[i, block(j)]
        schur[i, i] = uplink.covariance[i, i].real * shrink
        for k in range(0, users, WIDTH):
            schur[i, block(subsets.first_user + k)] = uplink.channel[i, block(k)]


@subroutine
def _eliminate(uplink: Uplink, subsets: Subsets, subset: int, depth: int) -> None:
    """z_k of that subset, into its level of `mmse_gain`. Its parent was the last of its level."""
    n, c = subsets.tree[LAST_BS, subset], subsets.tree[SIZE, subset]
    if uplink.antennas == 4:
        _eliminate_4(uplink, subsets, n, c, c < depth)
    elif uplink.antennas == 2:
        _eliminate_2(uplink, subsets, n, c, c < depth)
    else:
        _eliminate_any(uplink, subsets, n, c, c < depth)


@subroutine
def _after(subsets: Subsets, subset: int, depth: int) -> int:
    return (
        subset + 1 if subsets.tree[SIZE, subset] < depth else subsets.tree[_AFTER_SUBTREE, subset]
    )


@subroutine
def _start_draws(draws: Draws, subsets: Subsets, depth: int) -> None:
    """The z_k that gives the I_k of all draws: the mean for "average", the harmonic for "each"."""
    mean, rounded_up = subsets.mean_gain, 1.0 + 3 * (draws.draws + 4) * ROUNDING
    for subset in range(subsets.count):
        for k in range(0, draws.users, WIDTH):
            mean[subset, block(k)] = repeated(0.0)
    for d in range(draws.draws):
        _start(uplink_of(draws, d), subsets, depth)
        subset = 0
        while subset < subsets.count:
            _eliminate(uplink_of(draws, d), subsets, subset, depth)
            for k in range(0, draws.users, WIDTH):
                gain = subsets.mmse_gain[subsets.tree[SIZE, subset], block(k)]
                gain = minimum(repeated(math.inf), gain)
                mean[subset, block(k)] += gain if draws.averaged else 1.0 / gain
            subset = _after(subsets, subset, depth)
    for subset in range(subsets.count):
        for k in range(0, draws.users, WIDTH):
            value = mean[subset, block(k)] * (1.0 / draws.draws)
            mean[subset, block(k)] = (value if draws.averaged else 1.0 / value) * rounded_up


@subroutine
def _look_up(draws: Draws, subsets: Subsets, subset: int, depth: int) -> None:
    for k in range(0, draws.users, WIDTH):
        subsets.mmse_gain[subsets.tree[SIZE, subset], block(k)] = subsets.mean_gain[
            subset, block(k)
        ]


_start_any = by_workspace({Uplink: _start, Draws: _start_draws})
_gain_of = by_workspace({Uplink: _eliminate, Draws: _look_up})


@subroutine
def tabulate(
    uplink: Uplink, subsets: Subsets, rule: Reals, num_forced: Reals, best_subset: Reals, depth: int
) -> None:
    """T_k(q, c) for c <= `depth`, from `uplink.covariance`, over the subsets that obey `rule`."""
    users, best_gain = uplink.users, subsets.best_gain
    _start_any(uplink, subsets, depth)
    for c in range(1, depth + 1):
        for k in range(0, users, WIDTH):
            best_gain[c, block(k)] = repeated(-1.0)

    subset = 0
    while subset < subsets.count:
        n, c = subsets.tree[LAST_BS, subset], subsets.tree[SIZE, subset]
        _gain_of(uplink, subsets, subset, depth)
        for k in range(0, users, WIDTH):
            lanes = block(k)
            subsets.rule_sum[c, lanes] = rule_sum = subsets.rule_sum[c - 1, lanes] + rule[n, lanes]
            gain = minimum(repeated(math.inf), subsets.mmse_gain[c, lanes])
            gain = where_less(rule_sum, num_forced[lanes], -1.0, gain)
            best = best_gain[c, lanes]
            best_subset[c, lanes] = where_less(best, gain, subset, best_subset[c, lanes])
            best_gain[c, lanes] = maximum(best, gain)
        subset = _after(subsets, subset, depth)

    for c in range(1, depth + 1):
        for k in range(0, users, WIDTH):
            gain = best_gain[c, block(k)]
            least = uplink.sinr_target[block(k)] * (1.0 / gain - uplink.q[block(k)])
            least = where_less(0.0, gain, maximum(repeated(0.0), least), math.inf)
            subsets.least_interference[c, block(k)] = least
