"""The MMSE receivers at given uplink powers, and the interference function I(q) that they give.

    u_k = R_S^-1 g_kS
    I_k(q) = gamma_k (u_k^H D u_k + sum_{m != k} q_m |g_m^H u_k|^2) / |g_k^H u_k|^2

R counts user k too, which does not turn u_k, so users with the same cluster S share one factor.
I_k is a sum of positive terms, and an error in u_k enters it only squared.
"""

from typing import Any

from sparsebeam.kernels.compiling import subroutine
from sparsebeam.kernels.lanes import WIDTH, abs2, block, conj, repeated, total

ROUNDING = 2.3e-16


@subroutine
def group_alike(net: Any) -> None:
    """Chain the users that have the same links, and give those that are held a constant I_k."""
    links = net.links
    for k in range(net.users):
        net.next_alike[k] = -1
        net.first_alike[k] = net.held[k] == 0
        if net.held[k] > 0:
            net.offset[k] = net.required[k] = net.held[k]
            for m in range(0, net.users, WIDTH):
                net.coupling[k, block(m)] = repeated(0.0)
            continue
        for m in range(k - 1, -1, -1):
            n = 0 if net.held[m] == 0 else net.bss + 1
            while n < net.bss and links[k, n] == links[m, n]:
                n += 1
            if n == net.bss:
                net.next_alike[m] = k
                net.first_alike[k] = 0
                break


@subroutine
def form_covariance(net: Any) -> None:
    """R = D + G diag(q) G^H, where D holds each BS's noise and the channel error."""
    users, power, weighted, gain_h = net.users, net.power, net.columns, net.gain_h
    for n in range(net.bss):
        noise = repeated(0.0)
        for m in range(0, users * net.has_error, WIDTH):
            noise += net.error[n, block(m)] * power[block(m)]
        bs_noise = net.noise[n] + total(noise)
        for i in range(n * net.antennas, (n + 1) * net.antennas):
            for m in range(0, users, WIDTH):
                weighted[i, block(m)] = net.gain[i, block(m)] * power[block(m)]
            net.diagonal[i] = bs_noise
    for j in range(0, net.dims, WIDTH):
        for i in range(min(j + WIDTH, net.dims)):
            entries = repeated(0j)
            for m in range(users):
                entries += weighted[i, m] * gain_h[m, block(j)]
            net.covariance[i, block(j)] = entries
    for i in range(net.dims):
        received = net.covariance[i, i].real
        noise_here = max(net.diagonal[i], net.noise_floor * received)
        # An antenna that hears nothing gets no weight, whatever its noise.
        net.diagonal[i] = noise_here if noise_here > 0 else 1.0
        net.covariance[i, i] = received + net.diagonal[i]


@subroutine
def _factor_covariance(net: Any, size: int) -> None:
    """R_S = U^H diag(d) U by elimination: `factor` is diag(d) U and `scaled` is U."""
    factor, scaled, cluster = net.factor, net.scaled, net.cluster
    for i in range(size):
        for j in range(i, size):
            factor[i, j] = net.covariance[cluster[i], cluster[j]]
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
def _factor_square_root(net: Any, size: int) -> None:
    """The same factors by Givens rotations, a user at a time, so that D is not lost beside G."""
    scaled, pivot, row = net.scaled, net.inverse_pivot, net.row
    for i in range(size):
        pivot[i] = net.diagonal[net.cluster[i]]
        for j in range(0, size, WIDTH):
            scaled[i, block(j)] = repeated(0j)
    for m in range(net.users):
        weight = net.power[m]
        for i in range(size):
            row[i] = net.gain_h[m, net.cluster[i]]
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
def _substitute(net: Any, size: int) -> None:
    """Replace the first block of `columns` with R_S^-1 times it."""
    scaled, columns, lanes = net.scaled, net.columns, block(0)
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


@subroutine
def _couple(net: Any, k: int, lane: int, size: int) -> None:
    """Row k of F and b, and I_k(q), from the receiver in one lane of `columns`."""
    users, cluster, columns, coupling = net.users, net.cluster, net.columns, net.coupling
    for m in range(0, users, WIDTH):
        heard = repeated(0j)
        for i in range(size):
            heard += conj(columns[i, lane]) * net.gain[cluster[i], block(m)]
        coupling[k, block(m)] = abs2(heard)
    scale = net.target[k] / coupling[k, k]
    coupling[k, k] = 0.0
    required = repeated(0.0)
    for m in range(0, users, WIDTH):
        coupling[k, block(m)] *= scale
        required += coupling[k, block(m)] * net.power[block(m)]
    noise_term, offset, i = 0.0, 0.0, 0
    for n in range(net.bss):
        share = 0.0
        for _ in range(net.antennas * net.links[k, n]):
            net.receiver[k, i] = columns[i, lane]
            part = scale * abs2(columns[i, lane])
            noise_term += part * net.diagonal[cluster[i]]
            share += part
            i += 1
        net.bs_share[k, n] = share
        offset += share * net.noise[n]
        for m in range(0, users * net.has_error, WIDTH):
            coupling[k, block(m)] += share * net.error[n, block(m)]
    net.own_scale[k], net.offset[k] = scale, offset
    net.required[k] = (total(required) + noise_term) * (1.0 - net.doubt[k])


@subroutine
def evaluate_receivers(net: Any, accuracy: float) -> None:
    """Evaluate I(q) and its tangent, to a relative `accuracy` where doubles allow it."""
    net.evaluations += 1
    form_covariance(net)
    top_target = 0.0
    for k in range(net.users):
        top_target = max(top_target, net.target[k])
    for first in range(net.users):
        if not net.first_alike[first]:
            continue
        size, spread = 0, 1.0
        for n in range(net.bss):
            for i in range(n * net.antennas, (n + net.links[first, n]) * net.antennas):
                net.cluster[size] = i
                spread = max(spread, net.covariance[i, i].real / net.diagonal[i])
                size += 1
        # R >= D, so size * spread bounds the condition number of R with a unit diagonal.
        square_root_doubt = (1.0 + top_target) * ROUNDING**2 * size * spread
        doubt = square_root_doubt * size * spread
        if doubt < accuracy:
            _factor_covariance(net, size)
        else:
            _factor_square_root(net, size)
            doubt = square_root_doubt
        k = first
        while k >= 0:
            member, count = k, 0
            while k >= 0 and count < WIDTH:
                for i in range(size):
                    net.columns[i, count] = net.gain[net.cluster[i], k]
                net.doubt[k] = doubt + 8 * ROUNDING
                k = net.next_alike[k]
                count += 1
            _substitute(net, size)
            for lane in range(count):
                _couple(net, member, lane, size)
                member = net.next_alike[member]
