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

from sparsebeam._jit.compiling import subroutine, unrolled_subroutine
from sparsebeam._jit.lanes import (
    WIDTH,
    abs2,
    block,
    conj,
    maximum,
    minimum,
    repeated,
    where_less,
)
from sparsebeam._jit.workspace import Workspace, array, opener, padded, size
from sparsebeam.solvers.exact.node import FORCED
from sparsebeam.solvers.fixed_links.receivers import ROUNDING

_MOST_SUBSETS = 4200
_LAST_BS, _SIZE, _PARENT, _AFTER_SUBTREE = range(4)


class Subsets(Workspace):
    count = size()
    depth = size()  # the largest cluster in the tree
    first_user = size()  # the column at which G starts

    tree = array(int, 4, "count")  # in depth-first order

    need = array(float, "levels", "users")  # [c, k]: the least I_k(q, S) with |S| = c
    taken = array(float, "users")  # the subsets in `net.links`

    schur = array(complex, "schur_rows", "columns")  # one complement for each level
    lower = array(complex, "antennas", "antennas")
    inverse_pivots = array(float, "antennas")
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
    """Give user k its best cluster of that size; beyond the tree, all that it may still use."""
    beyond, only_forced = members > subsets.depth, node.forced[k] == members
    for n in range(net.bss):
        net.links[k, n] = beyond and node.rule[n, k] >= (FORCED if only_forced else 0.0)
    subset = -1 if beyond else int(node.choice[members, k])
    while subset >= 0:
        net.links[k, subsets.tree[_LAST_BS, subset]] = 1
        subset = subsets.tree[_PARENT, subset]


def _bs_eliminator(fixed_antennas: int) -> Any:
    """The step down the tree, compiled for that many antennas per BS; 0 serves any number."""

    def eliminate_bs(net: Any, subsets: Any, n: int, members: int, has_children: bool) -> None:
        antennas, dims = fixed_antennas if fixed_antennas else net.antennas, net.dims
        schur, lower, pivots = subsets.schur, subsets.lower, subsets.inverse_pivots
        rows, scaled = subsets.pivot_rows, subsets.scaled_rows
        parent, first, first_user = (members - 1) * dims, n * antennas, subsets.first_user
        # The BS's own block is L diag(d) L^H.
        for a in range(antennas):
            pivot = schur[parent + first + a, first + a].real
            for b in range(a):
                entry = conj(schur[parent + first + b, first + a])
                for p in range(b):
                    entry -= rows[0, p] * conj(lower[b, p])
                rows[0, b] = entry
                lower[a, b] = complex(entry.real * pivots[b], entry.imag * pivots[b])
                pivot -= abs2(entry) * pivots[b]
            # A pivot lost to rounding makes x infinite, which bounds I by zero.
            pivots[a] = 1.0 / pivot if pivot > 0 else math.inf
        rest = first + antennas
        start = rest - rest % WIDTH if has_children and rest < dims else first_user
        for j in range(start, first_user + net.users, WIDTH):
            reach = repeated(0.0)
            for a in range(antennas):
                entries = schur[parent + first + a, block(j)]
                for p in range(a):
                    entries -= lower[a, p] * rows[p, block(j)]
                rows[a, block(j)] = entries
                reach += abs2(entries) * pivots[a]
            if j >= first_user:
                lanes = block(j - first_user)
                subsets.reach[members, lanes] = subsets.reach[members - 1, lanes] + reach
            else:
                for a in range(antennas):
                    scaled[a, block(j)] = conj(rows[a, block(j)]) * pivots[a]
            for i in range(rest, min(j + WIDTH, dims) * has_children):
                entries = schur[parent + i, block(j)]
                for a in range(antennas):
                    entries -= scaled[a, i] * rows[a, block(j)]
                schur[parent + dims + i, block(j)] = entries

    return (unrolled_subroutine if fixed_antennas else subroutine)(eliminate_bs)


_eliminate_2, _eliminate_4, _eliminate_any = map(_bs_eliminator, (2, 4, 0))


@subroutine
def tabulate(net: Any, subsets: Any, node: Any, depth: int) -> None:
    """Fill `subsets.need` and `node.choice` up to `depth` from `net.covariance`."""
    users, dims, antennas, schur, most = (
        net.users,
        net.dims,
        net.antennas,
        subsets.schur,
        subsets.need,
    )
    shrink = 1.0 - ROUNDING * (users + 2 * depth * antennas + 8)
    for i in range(dims):
        for j in range(i - i % WIDTH, dims, WIDTH):
            schur[i, block(j)] = net.covariance[i, block(j)]
        schur[i, i] = net.covariance[i, i].real * shrink
        for k in range(0, users, WIDTH):
            schur[i, block(subsets.first_user + k)] = net.gain[i, block(k)]
    for members in range(1, depth + 1):
        for k in range(0, users, WIDTH):
            most[members, block(k)] = repeated(-1.0)

    subset = 0
    while subset < subsets.count:
        n, members = subsets.tree[_LAST_BS, subset], subsets.tree[_SIZE, subset]
        if antennas == 4:
            _eliminate_4(net, subsets, n, members, members < depth)
        elif antennas == 2:
            _eliminate_2(net, subsets, n, members, members < depth)
        else:
            _eliminate_any(net, subsets, n, members, members < depth)
        for k in range(0, users, WIDTH):
            lanes = block(k)
            score = subsets.score[members - 1, lanes] + node.rule[n, lanes]
            subsets.score[members, lanes] = score
            reach = minimum(repeated(math.inf), subsets.reach[members, lanes])
            reach = where_less(score, node.forced[lanes], -1.0, reach)
            best, choice = most[members, lanes], node.choice[members, lanes]
            node.choice[members, lanes] = where_less(best, reach, subset, choice)
            most[members, lanes] = maximum(best, reach)
        subset = subset + 1 if members < depth else subsets.tree[_AFTER_SUBTREE, subset]

    for members in range(1, depth + 1):
        for k in range(0, users, WIDTH):
            reach = most[members, block(k)]
            need = net.target[block(k)] * (1.0 / reach - net.power[block(k)])
            most[members, block(k)] = where_less(0.0, reach, maximum(repeated(0.0), need), math.inf)
