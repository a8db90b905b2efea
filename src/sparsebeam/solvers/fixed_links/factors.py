"""Three ways to solve R_S u = g_kS. Each leaves up to eight users' u in the lanes of `columns`.

Small clusters are factored side by side, one in each lane. A large one is factored once for all
the users that share it. Where R is too ill-conditioned to be formed, it is factored from G.
"""

import math
from typing import Any

from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, abs2, block, conj, repeated


@subroutine
def eliminate_lanes(triangle: Any, pivots: Any, products: Any, size: int) -> None:
    """In each lane, factor [R g; g^H 0] = L diag(d) L^H, whose last pivot is -g^H R^-1 g.

    `triangle` holds the rows left of the diagonal, packed, and leaves with conj(L) there.
    `pivots` holds the diagonal and leaves with 1 / d. An infinite entry silences an antenna.
    """
    lanes, row = block(0), 0
    for i in range(size + 1):
        pivot, other = pivots[i, lanes], 0
        for j in range(i):
            entries = triangle[row + j, lanes]
            for p in range(j):
                entries -= products[p, lanes] * triangle[other + p, lanes]
            products[j, lanes] = entries
            triangle[row + j, lanes] = conj(entries) * pivots[j, lanes]
            pivot -= abs2(entries) * pivots[j, lanes]
            other += j
        pivots[i, lanes] = 1.0 / pivot
        row += i


@subroutine
def solve_side_by_side(net: Any, first: int, count: int, size: int) -> None:
    """For the users `order[first:first + count]`, none with more than `size` antennas."""
    triangle, pivots, cluster, lanes = net.triangle, net.pivots, net.cluster, block(0)
    last_row = size * (size - 1) // 2
    for i in range(size):
        pivots[i, lanes] = repeated(math.inf)
    pivots[size, lanes] = repeated(0.0)
    for row in range(last_row + size):
        triangle[row, lanes] = repeated(0j)
    for lane in range(count):
        k, row = net.order[first + lane], 0
        for i in range(net.cluster_size[k]):
            here = cluster[k, i]
            for j in range(i):
                triangle[row + j, lane] = conj(net.covariance[cluster[k, j], here])
            pivots[i, lane] = net.covariance[here, here].real
            triangle[last_row + i, lane] = net.gain_h[k, here]
            row += i
    eliminate_lanes(triangle, pivots, net.columns, size)
    for i in range(size - 1, -1, -1):
        entries, row = triangle[last_row + i, lanes], last_row
        for p in range(size - 1, i, -1):
            row -= p
            entries -= triangle[row + i, lanes] * net.columns[p, lanes]
        net.columns[i, lanes] = entries


@subroutine
def factor_covariance(net: Any, k: int) -> None:
    """R_S = U^H diag(d) U for user k's cluster: `factor` is diag(d) U and `scaled` is U."""
    factor, scaled, cluster, size = net.factor, net.scaled, net.cluster, net.cluster_size[k]
    for i in range(size):
        if size == net.dims:
            for j in range(i - i % WIDTH, size, WIDTH):
                factor[i, block(j)] = net.covariance[i, block(j)]
        else:
            for j in range(i, size):
                factor[i, j] = net.covariance[cluster[k, i], cluster[k, j]]
    for i in range(size):
        for j in range(i - i % WIDTH, size, WIDTH):
            entries = factor[i, block(j)]
            for p in range(i):
                entries -= conj(scaled[p, i]) * factor[p, block(j)]
            factor[i, block(j)] = entries
        net.inverse_pivot[i] = 1.0 / factor[i, i].real
        for j in range(i - i % WIDTH, size, WIDTH):
            scaled[i, block(j)] = factor[i, block(j)] * net.inverse_pivot[i]


@subroutine
def factor_square_root(net: Any, k: int) -> None:
    """The same U and d by Givens rotations, a user at a time, so that D is not lost beside G."""
    scaled, pivot, row, size = net.scaled, net.inverse_pivot, net.row, net.cluster_size[k]
    for i in range(size):
        pivot[i] = net.diagonal[net.cluster[k, i]]
        for j in range(0, size, WIDTH):
            scaled[i, block(j)] = repeated(0j)
    for m in range(net.users):
        weight = net.power[m]
        for i in range(size):
            row[i] = net.gain_h[m, net.cluster[k, i]]
        for i in range(size):
            lead = row[i]
            grown = pivot[i] + weight * abs2(lead)
            cosine, sine = pivot[i] / grown, conj(lead) * (weight / grown)
            pivot[i] = grown
            weight *= cosine
            for j in range(i - i % WIDTH, size, WIDTH):
                entries, old = row[block(j)], scaled[i, block(j)]
                row[block(j)] = entries - lead * old
                scaled[i, block(j)] = cosine * old + sine * entries
    for i in range(size):
        pivot[i] = 1.0 / pivot[i]


@subroutine
def solve_shared(net: Any, first: int, count: int, size: int) -> None:
    """For the users `order[first:first + count]`, whose common cluster was just factored."""
    scaled, columns, lanes = net.scaled, net.columns, block(0)
    for lane in range(count):
        k = net.order[first + lane]
        for i in range(size):
            columns[i, lane] = net.gain[net.cluster[k, i], k]
    for i in range(size):
        entries = columns[i, lanes]
        for p in range(i):
            entries -= conj(scaled[p, i]) * columns[p, lanes]
        columns[i, lanes] = entries
    for i in range(size - 1, -1, -1):
        entries = columns[i, lanes] * net.inverse_pivot[i]
        for p in range(size - 1, i, -1):
            entries -= scaled[i, p] * columns[p, lanes]
        columns[i, lanes] = entries
