"""Three ways to solve R_S u = g_kS. Each leaves up to eight users' u in `lane_receivers`.

Small clusters are factored side by side, one in each lane. A large one is factored once for all
the users that share it. Where R is too ill-conditioned to be formed, it is factored from G.
"""

import math

from sparsebeam._arrays import Complexes, Reals
from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, abs2, block, conj, repeated
from sparsebeam.solvers.fixed_links.covariance import covariance_entry
from sparsebeam.solvers.fixed_links.uplink import Uplink

ROUNDING = 2.3e-16


@subroutine
def eliminate_lanes(triangle: Complexes, pivots: Reals, products: Complexes, dims: int) -> None:
    """In each lane, factor [R g; g^H 0] = L diag(d) L^H, whose last pivot is -g^H R^-1 g.

    `triangle` holds the rows left of the diagonal, packed, and leaves with conj(L) there.
    `pivots` holds the diagonal and leaves with 1 / d. An infinite entry silences an antenna.
    """
    lanes, row = block(0), 0
    for i in range(dims + 1):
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
def solve_side_by_side(uplink: Uplink, first: int, count: int, dims: int) -> None:
    """u = R_S^-1 g for the users `order[first:][:count]`, none with more than `dims` antennas."""
    triangle, pivots, antenna, lanes = (
        uplink.triangle,
        uplink.pivots,
        uplink.cluster_antennas,
        block(0),
    )
    last_row = dims * (dims - 1) // 2
    for i in range(dims):
        pivots[i, lanes] = repeated(math.inf)
    pivots[dims, lanes] = repeated(0.0)
    for row in range(last_row + dims):
        triangle[row, lanes] = repeated(0j)
    for lane in range(count):
        k, row = uplink.order[first + lane], 0
        for i in range(uplink.cluster_dims[k]):
            here = antenna[k, i]
            if uplink.has_covariance:
                for j in range(i):
                    triangle[row + j, lane] = conj(uplink.covariance[antenna[k, j], here])
            else:
                for j in range(i):
                    triangle[row + j, lane] = covariance_entry(uplink, here, antenna[k, j])
            pivots[i, lane] = uplink.received[here]
            triangle[last_row + i, lane] = uplink.channel_h[k, here]
            row += i
    eliminate_lanes(triangle, pivots, uplink.products, dims)
    for i in range(dims - 1, -1, -1):
        entries, row = triangle[last_row + i, lanes], last_row
        for p in range(dims - 1, i, -1):
            row -= p
            entries -= triangle[row + i, lanes] * uplink.lane_receivers[p, lanes]
        uplink.lane_receivers[i, lanes] = entries


@subroutine
def factor_covariance(uplink: Uplink, k: int) -> None:
    """R_S = U^H diag(d) U for user k's cluster."""
    factor, antenna, dims = uplink.factor, uplink.cluster_antennas, uplink.cluster_dims[k]
    for i in range(dims):
        here = antenna[k, i]
        if not uplink.has_covariance:
            factor[i, i] = complex(uplink.received[here])
            for j in range(i + 1, dims):
                factor[i, j] = covariance_entry(uplink, here, antenna[k, j])
        elif dims == uplink.dims:
            for j in range(i - i % WIDTH, dims, WIDTH):
                factor[i, block(j)] = uplink.covariance[i, block(j)]
        else:
            for j in range(i, dims):
                factor[i, j] = uplink.covariance[here, antenna[k, j]]
    eliminate(uplink, dims)


@subroutine
def eliminate(uplink: Uplink, dims: int) -> None:
    """Factor the upper triangle in `factor` as U^H diag(d) U, which leaves diag(d) U there."""
    factor, unit_factor = uplink.factor, uplink.unit_factor
    for i in range(dims):
        for j in range(i - i % WIDTH, dims, WIDTH):
            entries = factor[i, block(j)]
            for p in range(i):
                entries -= conj(unit_factor[p, i]) * factor[p, block(j)]
            factor[i, block(j)] = entries
        uplink.inverse_pivot[i] = 1.0 / factor[i, i].real
        for j in range(i - i % WIDTH, dims, WIDTH):
            unit_factor[i, block(j)] = factor[i, block(j)] * uplink.inverse_pivot[i]


@subroutine
def factor_square_root(uplink: Uplink, k: int, in_users_space: bool) -> None:
    """The same U and d by Givens rotations, a term at a time, so that no diagonal is lost.

    They factor D + sum_m q_m g_m g_m^H or, `in_users_space`, diag(y) + G_S^H D^-1 G_S.
    """
    unit_factor, pivot, row = uplink.unit_factor, uplink.inverse_pivot, uplink.rotated_row
    antenna, dims, terms = uplink.cluster_antennas, uplink.cluster_dims[k], uplink.users
    if in_users_space:
        dims, terms = terms, dims
    for i in range(dims):
        pivot[i] = uplink.y[i] if in_users_space else uplink.diagonal[antenna[k, i]]
        for j in range(0, dims, WIDTH):
            unit_factor[i, block(j)] = repeated(0j)
    for m in range(terms):
        weight = uplink.inverse_diagonal[antenna[k, m]] if in_users_space else uplink.q[m]
        for i in range(dims):
            if in_users_space:
                row[i] = uplink.channel[antenna[k, m], i]
            else:
                row[i] = uplink.channel_h[m, antenna[k, i]]
        for i in range(dims):
            lead = row[i]
            grown = pivot[i] + weight * abs2(lead)
            cosine, sine = pivot[i] / grown, conj(lead) * repeated(weight / grown)
            pivot[i] = grown
            weight *= cosine
            for j in range(i - i % WIDTH, dims, WIDTH):
                entries, old = row[block(j)], unit_factor[i, block(j)]
                row[block(j)] = entries - lead * old
                unit_factor[i, block(j)] = cosine * old + sine * entries
    for i in range(dims):
        pivot[i] = 1.0 / pivot[i]


@subroutine
def solve_shared(uplink: Uplink, first: int, count: int, dims: int) -> None:
    """u = R_S^-1 g for the users `order[first:][:count]`, who share the factor."""
    for lane in range(count):
        k = uplink.order[first + lane]
        for i in range(dims):
            uplink.lane_receivers[i, lane] = uplink.channel[uplink.cluster_antennas[k, i], k]
    substitute(uplink, uplink.lane_receivers, dims)


@subroutine
def substitute(uplink: Uplink, vectors: Complexes, dims: int) -> None:
    """x = U^-1 diag(d)^-1 U^-H x, for the x in each lane of `vectors`."""
    unit_factor, lanes = uplink.unit_factor, block(0)
    for i in range(dims):
        entries = vectors[i, lanes]
        for p in range(i):
            entries -= conj(unit_factor[p, i]) * vectors[p, lanes]
        vectors[i, lanes] = entries
    for i in range(dims - 1, -1, -1):
        entries = vectors[i, lanes] * uplink.inverse_pivot[i]
        for p in range(dims - 1, i, -1):
            entries -= unit_factor[i, p] * vectors[p, lanes]
        vectors[i, lanes] = entries
