"""What the searches over clusters read of a stream's network: G, D and R."""

import math

from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, abs2, block, conj, maximum, repeated, total
from sparsebeam.solvers.clusters.regression import ClusterSearch
from sparsebeam.solvers.models.moments.state import (
    LocalBeams,
    channel_of,
    heard_power,
    noise_at,
    take_q,
)


@subroutine
def start_regression(beams: LocalBeams, search: ClusterSearch, k: int) -> float:
    """It also leaves D_k of all BSs in `noise`, for the rest of this user's search."""
    take_q(beams)
    search.own_column, rise = 0, repeated(0.0)
    for j in range(beams.hearers):
        other = 0 < j < beams.num_hearers[k]
        search.root_q[j] = math.sqrt(beams.q[beams.hearer[k, j]]) if other else 0.0
    for n in range(beams.bss):
        beams.noise[n] = noise_at(beams, k, n)
    for n in range(0, beams.bss, WIDTH):
        heard = repeated(0.0)
        for j in range(beams.num_hearers[k]):
            q = beams.q_over_noise[beams.hearer[k, j]]
            heard += abs2(beams.mean[beams.pair[k, j], block(n)]) * q
        rise = maximum(rise, heard / beams.noise[block(n)])
    beams.work += beams.bss * beams.users / 4
    return 1.0 + total(rise)


@subroutine
def write_equations(beams: LocalBeams, search: ClusterSearch, n: int) -> None:
    """G_n sqrt(q), conj(g_kn) and D_kn."""
    k = search.user
    for j in range(0, beams.hearers, WIDTH):
        search.equations[0, block(j)] = repeated(0j)
    for j in range(1, beams.num_hearers[k]):
        search.equations[0, j] = channel_of(beams, k, j, n) * search.root_q[j]
    search.own_channel[0], search.noise[0] = own_channel(beams, k, n), beams.noise[n]


@subroutine
def write_gains(beams: LocalBeams, search: ClusterSearch, first: int, end: int) -> None:
    """|G_n v|^2 / D_kn on those BSs."""
    k = search.user
    for n in range(first - first % WIDTH, end, WIDTH):
        heard = repeated(0j)
        for j in range(beams.num_hearers[k]):
            weight = search.v[j] * beams.per_amplitude[beams.hearer[k, j]]
            heard += weight * beams.mean[beams.pair[k, j], block(n)]
        search.antenna_gain[block(n)] = abs2(heard) / beams.noise[block(n)]
    beams.work += (end - first + WIDTH) * beams.num_hearers[k]


@subroutine
def covariance_between(beams: LocalBeams, k: int, n: int, other: int) -> complex:
    """R_n,other = sum_m q_m g_mn conj(g_m,other), for stream k."""
    entry = 0j
    for j in range(beams.num_hearers[k]):
        pair, q = beams.pair[k, j], beams.q_over_noise[beams.hearer[k, j]]
        entry += conj(beams.mean[pair, n]) * q * beams.mean[pair, other]
    return entry


@subroutine
def received_power(beams: LocalBeams, k: int, n: int) -> float:
    """R_nn = D_kn + sum_m q_m |g_mn|^2."""
    return noise_at(beams, k, n) + heard_power(beams, k, n)


@subroutine
def own_channel(beams: LocalBeams, k: int, n: int) -> complex:
    """conj(g_kn)."""
    return conj(channel_of(beams, k, 0, n))
