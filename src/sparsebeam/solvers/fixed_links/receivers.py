"""The MMSE receivers at given uplink powers, and the interference function I(q) that they give.

    u_k = R_S^-1 g_kS
    I_k(q) = gamma_k (u_k^H D u_k + sum_{m != k} q_m |g_m^H u_k|^2) / |g_k^H u_k|^2

R counts user k too, which does not turn u_k, so users with the same cluster S share one factor.
I_k is a sum of positive terms, and an error in u_k enters it only squared.
"""

from typing import Any

from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, abs2, block, conj, repeated, total
from sparsebeam.solvers.fixed_links.factors import (
    factor_covariance,
    factor_square_root,
    solve_shared,
    solve_side_by_side,
)
from sparsebeam.solvers.fixed_links.uplink import SIDE_BY_SIDE_DIMS

ROUNDING = 2.3e-16


@subroutine
def arrange(net: Any) -> None:
    """List each user's antennas, and order the users by cluster. Held ones get a constant I_k."""
    order, sizes, keys, count = net.order, net.cluster_size, net.cluster_key, 0
    for k in range(net.users):
        if net.held[k] > 0:
            net.offset[k] = net.required[k] = net.held[k]
            for m in range(0, net.users, WIDTH):
                net.coupling[k, block(m)] = repeated(0.0)
            continue
        size, digest = 0, 0
        for n in range(net.bss):
            if net.links[k, n]:
                digest = (digest * 1000003 + n + 1) & 0xFFFFFFFF
                for i in range(n * net.antennas, (n + 1) * net.antennas):
                    net.cluster[k, size] = i
                    size += 1
        sizes[k], keys[k] = size, (size << 32) + digest
        place = count
        while place > 0 and keys[order[place - 1]] < keys[k]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = k
        count += 1
    net.active = count
    run = 0
    for place in range(count - 1, -1, -1):
        k, m = order[place], order[min(place + 1, count - 1)]
        alike = keys[k] == keys[m]
        for n in range(net.bss * alike):
            alike &= net.links[k, n] == net.links[m, n]
        net.alike_run[place] = run = run * alike + 1


@subroutine
def form_covariance(net: Any) -> None:
    """R = D + G diag(q) G^H, where D holds each BS's noise and the channel error."""
    users, power, weighted, gain_h = net.users, net.power, net.columns, net.gain_h
    for m in range(0, users, WIDTH):
        for i in range(net.dims):
            weighted[i, block(m)] = net.gain[i, block(m)] * power[block(m)]
    for j in range(0, net.dims, WIDTH):
        rows = min(j + WIDTH, net.dims)
        for i in range(0, rows, 2):
            below = min(i + 1, rows - 1)
            entries, entries_below = repeated(0j), repeated(0j)
            for m in range(users):
                entries += weighted[i, m] * gain_h[m, block(j)]
                entries_below += weighted[below, m] * gain_h[m, block(j)]
            net.covariance[i, block(j)] = entries
            net.covariance[below, block(j)] = entries_below
    spread = 1.0
    for n in range(net.bss):
        bs_noise = net.noise[n]
        for m in range(0, users * net.has_error, WIDTH):
            bs_noise += total(net.error[n, block(m)] * power[block(m)])
        for i in range(n * net.antennas, (n + 1) * net.antennas):
            received = net.covariance[i, i].real
            noise = max(bs_noise, net.noise_floor * received)
            # An antenna that hears nothing gets no weight, whatever its noise.
            net.diagonal[i] = noise = noise if noise > 0 else 1.0
            net.covariance[i, i] = received + noise
            spread = max(spread, 1.0 + received / noise)
    net.spread = spread


@subroutine
def _share_among_bss(net: Any, k: int) -> None:
    """Split user k's receiver by BS, and move the channel error's part of b_k into F."""
    packed, net.offset[k] = 0, 0.0
    for n in range(net.bss):
        share = 0.0
        for _ in range(net.antennas * net.links[k, n]):
            share += net.own_scale[k] * abs2(net.receiver[k, packed])
            packed += 1
        net.bs_share[k, n] = share
        net.offset[k] += share * net.noise[n]
        for m in range(0, net.users * net.has_error, WIDTH):
            net.coupling[k, block(m)] += share * net.error[n, block(m)]


@subroutine
def _couple(net: Any, first: int, count: int, doubt: float) -> None:
    """Rows of F and b, and I(q), for the users whose receivers are in the lanes of `columns`."""
    users, cluster, columns, coupling = net.users, net.cluster, net.columns, net.coupling
    for lane in range(count):
        k = net.order[first + lane]
        own, noise = 0j, 0.0
        for i in range(net.cluster_size[k]):
            net.receiver[k, i] = weight = columns[i, lane]
            own += weight * net.gain_h[k, cluster[k, i]]
            noise += abs2(weight) * net.diagonal[cluster[k, i]]
        scale, interference = net.target[k] / abs2(own), repeated(0.0)
        for m in range(0, users, WIDTH):
            heard = repeated(0j)
            for i in range(net.cluster_size[k]):
                heard += conj(columns[i, lane]) * net.gain[cluster[k, i], block(m)]
            coupling[k, block(m)] = row = abs2(heard) * scale * net.others[k, block(m)]
            interference += row * net.power[block(m)]
        net.own_scale[k], net.offset[k], net.doubt[k] = scale, scale * noise, doubt
        net.required[k] = (total(interference) + scale * noise) * (1.0 - doubt)
        if net.wants_shares:
            _share_among_bss(net, k)


@subroutine
def evaluate_receivers(net: Any, accuracy: float) -> None:
    """Evaluate I(q) and its tangent, to a relative `accuracy` where doubles allow it.

    R >= D, so size * max(R_ii / D_i) bounds the condition number of R_S with a unit diagonal.
    The error of I is its square, or without forming R the number itself, times ROUNDING^2.
    """
    net.evaluations += 1
    form_covariance(net)
    first, unit_doubt = 0, (1.0 + net.top_target) * ROUNDING * ROUNDING
    while first < net.active:
        k = net.order[first]
        size, alike = net.cluster_size[k], net.alike_run[first]
        doubt = unit_doubt * (size * net.spread) * (size * net.spread)
        count = min(WIDTH, net.active - first)
        if doubt < accuracy and size <= SIDE_BY_SIDE_DIMS and alike < count:
            solve_side_by_side(net, first, count, size)
            _couple(net, first, count, doubt + 8 * ROUNDING)
            first += count
            continue
        condition = size * net.spread
        if not doubt < accuracy:
            condition = 0.0
            for i in range(size):
                here = net.cluster[k, i]
                condition = max(
                    condition, size * net.covariance[here, here].real / net.diagonal[here]
                )
            doubt = unit_doubt * condition * condition
        if doubt < accuracy:
            factor_covariance(net, k)
        else:
            factor_square_root(net, k)
            doubt = unit_doubt * condition
        for start in range(first, first + alike, WIDTH):
            count = min(WIDTH, first + alike - start)
            solve_shared(net, start, count, size)
            _couple(net, start, count, doubt + 8 * ROUNDING)
        first += alike
