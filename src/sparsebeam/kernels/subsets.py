"""Each user's best cluster of each size, exactly, with one elimination shared down a tree.

A subset of BSs is its parent plus one later BS. Eliminating that BS's antennas from the parent's
Schur complement of [R | G] adds to x_k(S) = g_kS^H R_S^-1 g_kS for all users at once, and

    I_k(q, S) = gamma_k (1 / x_k(S) - q_k).

R's diagonal is first lowered by more than the rounding can raise it, so every I_k is a lower bound.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebeam.kernels.compiling import subroutine
from sparsebeam.kernels.lanes import WIDTH, abs2, block, conj, maximum, repeated, where_less
from sparsebeam.kernels.node import BANNED
from sparsebeam.kernels.receivers import ROUNDING
from sparsebeam.kernels.workspace import Workspace, array, opener, padded, scalar, size

_MOST_SUBSETS = 1200
_LAST_BS, _SIZE, _PARENT, _AFTER_SUBTREE = range(4)


class Subsets(Workspace):
    count = size()
    depth = size()  # the largest cluster in the tree
    first_user = size()  # the column at which G starts

    tables = scalar(int)
    tree = array(int, 4, "count")  # in depth-first order

    need = array(float, "levels", "users")  # [c, k]: the least I_k(q, S) with |S| = c

    schur = array(complex, "schur_rows", "columns")  # one complement for each level
    pivot_rows = array(complex, "antennas", "columns")
    scaled_rows = array(complex, "antennas", "columns")
    reach = array(float, "levels", "users")  # x_k along the present branch
    score = array(float, "levels", "users")  # the sum of `rule` along it


open_subsets = opener(Subsets)


def new_subsets(users: int, bss: int, antennas: int) -> Subsets:
    tree = _depth_first(bss)
    depth, dims = int(tree[_SIZE].max()), bss * antennas
    subsets = Subsets(
        count=tree.shape[1],
        depth=depth,
        first_user=padded(dims),
        users=users,
        bss=bss,
        antennas=antennas,
        levels=depth + 1,
        schur_rows=depth * dims,
        columns=padded(dims) + users,
    )
    subsets.tree[:] = tree
    return subsets


@lru_cache(maxsize=64)
def _depth_first(bss: int) -> NDArray[np.int64]:
    """All subsets up to the size at which they become too many; larger ones are only bounded."""
    depth, count = 1, bss
    while depth < bss and count + math.comb(bss, depth + 1) <= _MOST_SUBSETS:
        depth += 1
        count += math.comb(bss, depth)
    rows: list[list[int]] = []

    def extend(parent: int, first_bs: int, members: int) -> None:
        for bs in range(first_bs, bss if members <= depth else 0):
            rows.append(row := [bs, members, parent, 0])
            extend(len(rows) - 1, bs + 1, members + 1)
            row[_AFTER_SUBTREE] = len(rows)

    extend(-1, 0, 1)
    return np.array(rows).T


@subroutine
def choose_subset(net: Any, subsets: Any, node: Any, k: int, members: int) -> None:
    """Give user k its best cluster of that size; beyond the tree, all that is not banned."""
    beyond = members > subsets.depth
    for n in range(net.bss):
        net.links[k, n] = beyond and node.rule[n, k] != BANNED
    subset = -1 if beyond else int(node.choice[members, k])
    while subset >= 0:
        net.links[k, subsets.tree[_LAST_BS, subset]] = 1
        subset = subsets.tree[_PARENT, subset]


@subroutine
def tabulate(net: Any, subsets: Any, node: Any, depth: int) -> None:
    """Fill `need` and `choice` up to `depth` from `net.covariance`."""
    users, dims, antennas, first_user = net.users, net.dims, net.antennas, subsets.first_user
    schur, pivot_rows, scaled_rows = subsets.schur, subsets.pivot_rows, subsets.scaled_rows
    end, most = first_user + users, subsets.need
    shrink = 1.0 - ROUNDING * (users + 2 * depth * antennas + 8)
    for i in range(dims):
        for j in range(i - i % WIDTH, dims, WIDTH):
            schur[i, block(j)] = net.covariance[i, block(j)]
        schur[i, i] *= shrink
        for k in range(0, users, WIDTH):
            schur[i, block(first_user + k)] = net.gain[i, block(k)]
    for members in range(1, depth + 1):
        for k in range(0, users, WIDTH):
            most[members, block(k)] = repeated(-1.0)

    subset = 0
    while subset < subsets.count:
        n, members = subsets.tree[_LAST_BS, subset], subsets.tree[_SIZE, subset]
        first, parent_rows = n * antennas, (members - 1) * dims
        for k in range(0, users, WIDTH):
            subsets.reach[members, block(k)] = subsets.reach[members - 1, block(k)]
        for a in range(antennas):
            i = first + a
            pivot = schur[parent_rows + i, i].real
            for p in range(a):
                pivot -= (conj(scaled_rows[p, i]) * pivot_rows[p, i]).real
            # A pivot lost to rounding makes x infinite, which bounds I by zero.
            inverse_pivot = 1.0 / pivot if pivot > 0 else math.inf
            for j in range(i - i % WIDTH, end, WIDTH):
                entries = schur[parent_rows + i, block(j)]
                for p in range(a):
                    entries -= conj(scaled_rows[p, i]) * pivot_rows[p, block(j)]
                pivot_rows[a, block(j)] = entries
                scaled_rows[a, block(j)] = entries * inverse_pivot
                if j >= first_user:
                    subsets.reach[members, block(j - first_user)] += abs2(entries) * inverse_pivot
        for k in range(0, users, WIDTH):
            lanes = block(k)
            score = subsets.score[members - 1, lanes] + node.rule[n, lanes]
            subsets.score[members, lanes] = score
            reach = where_less(
                subsets.reach[members, lanes], math.inf, subsets.reach[members, lanes], math.inf
            )
            reach = where_less(score, node.forced[lanes], -1.0, reach)
            best = most[members, lanes]
            node.choice[members, lanes] = where_less(
                best, reach, subset, node.choice[members, lanes]
            )
            most[members, lanes] = maximum(best, reach)
        if members == depth:
            subset = subsets.tree[_AFTER_SUBTREE, subset]
            continue
        for i in range(first + antennas, dims):
            for j in range(i - i % WIDTH, end, WIDTH):
                entries = schur[parent_rows + i, block(j)]
                for p in range(antennas):
                    entries -= conj(scaled_rows[p, i]) * pivot_rows[p, block(j)]
                schur[parent_rows + dims + i, block(j)] = entries
        subset += 1

    for members in range(1, depth + 1):
        for k in range(0, users, WIDTH):
            reach = most[members, block(k)]
            need = net.target[block(k)] * (1.0 / reach - net.power[block(k)])
            most[members, block(k)] = where_less(0.0, reach, maximum(repeated(0.0), need), math.inf)
