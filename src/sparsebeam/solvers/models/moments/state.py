"""The moments of local beams, as the kernels read them.

To stream k the network is one of one-antenna BSs. User m has the channel g_mn = conj(mean[m, k, n])
there, and BS n has the noise

    D_kn = Lambda_n + sum_m q_m variance[m, k, n].

The stream's *hearers* are the users whose g_m is not zero: with pilots, those on its own.
"""

import math

from sparsebeam._arrays import Complexes, Indices, Reals
from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.lanes import WIDTH, abs2, block, conj, repeated, total
from sparsebeam._jit.workspace import Memory, array, attached, opener, size
from sparsebeam.solvers.dual.state import Dual, reset, write_design
from sparsebeam.units import NEPERS_PER_DB


class LocalBeams(Dual):
    factor_dims = size()  # the largest cluster that can be factored in the BSs' space

    # The problem. The tables are in physical gain, so that problems at any noise share them.
    mean = attached(complex)  # [pair, bs]
    variance = attached(float)  # [(stream, bs), user]
    num_hearers = array(int, "users")
    hearer = array(int, "users", "hearers")  # [k, j]: a user; the first is k itself
    pair = array(int, "users", "hearers")  # its row of `mean`
    per_noise = array(float, "users")  # 1 / noise
    per_amplitude = array(float, "users")  # its root

    q_over_noise = array(float, "users")

    # Of the stream in hand, on the BSs of its cluster.
    channel = array(complex, "hearers", "bss")  # G^T
    noise = array(float, "bss")  # D
    beam = array(complex, "bss")  # u

    # Scratch.
    scaled = array(complex, "hearers", "bss")  # D^-1/2 G sqrt(q), transposed
    inverse_root = array(float, "bss")  # D^-1/2
    scaled_norm = array(float, "hearers")
    factor = array(complex, "hearers", "hearers")
    unit_factor = array(complex, "factor_dims", "factor_dims")
    inverse_pivot = array(float, "factor_dims")
    rotated_row = array(complex, "factor_dims")
    solved = array(complex, "factor_dims", WIDTH)  # only its first lane is used


open_beams = opener(LocalBeams)


@kernel
def load(
    memory: Memory, users: Indices, streams: Indices, sinr_db: Reals, noise_dbm: Reals
) -> None:
    """List each stream's hearers, from the pairs of the attached `mean`."""
    beams = open_beams(memory)
    reset(beams, sinr_db)
    for k in range(beams.users):
        beams.num_hearers[k] = 1
        beams.per_amplitude[k] = math.exp(-0.5 * NEPERS_PER_DB * noise_dbm[k])
        beams.per_noise[k] = beams.per_amplitude[k] * beams.per_amplitude[k]
    for pair in range(len(users)):
        m, k, place = users[pair], streams[pair], 0
        if m != k:
            place = beams.num_hearers[k]
            beams.num_hearers[k] += 1
        beams.hearer[k, place], beams.pair[k, place] = m, pair
    for k in range(beams.users):
        for n in range(beams.bss):
            beams.link_gain[k, n] = abs2(channel_of(beams, k, 0, n))


@kernel
def write_beamformers(memory: Memory, beamformers: Complexes) -> None:
    """Lemma 2, into the zeroed `[user, bs, 1]`."""
    write_design(open_beams(memory), beamformers)


@subroutine
def channel_of(beams: LocalBeams, k: int, j: int, n: int) -> complex:
    """g_mn of stream k's hearer j."""
    return conj(beams.mean[beams.pair[k, j], n]) * beams.per_amplitude[beams.hearer[k, j]]


@subroutine
def take_q(beams: LocalBeams) -> None:
    """q_m over user m's noise, which is the weight of its physical gains."""
    for m in range(0, beams.users, WIDTH):
        beams.q_over_noise[block(m)] = beams.q[block(m)] * beams.per_noise[block(m)]


@subroutine
def heard_power(beams: LocalBeams, k: int, n: int) -> float:
    """sum_m q_m |g_mn|^2, for stream k."""
    power = 0.0
    for j in range(beams.num_hearers[k]):
        power += abs2(beams.mean[beams.pair[k, j], n]) * beams.q_over_noise[beams.hearer[k, j]]
    return power


@subroutine
def noise_at(beams: LocalBeams, k: int, n: int) -> float:
    """D_kn, after `take_q`."""
    terms = repeated(0.0)
    for m in range(0, beams.users, WIDTH):
        terms += beams.variance[k * beams.bss + n, block(m)] * beams.q_over_noise[block(m)]
    noise = beams.bs_weight[n] + total(terms)
    if beams.noise_floor > 0:
        noise = max(noise, beams.noise_floor * heard_power(beams, k, n))
    return noise if noise > 0 else 1.0  # A BS that hears nothing gets no weight at any noise.
