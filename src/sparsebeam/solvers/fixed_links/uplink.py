"""The dual uplink: its state, how a problem enters it, and how a design leaves it.

Symbols are those of docs/theory.md. Channels are scaled so that every user's noise is 1.
"""

import math

from sparsebeam._arrays import Complexes, Reals
from sparsebeam._jit.compiling import kernel
from sparsebeam._jit.lanes import WIDTH, block, repeated
from sparsebeam._jit.workspace import (
    Memory,
    Workspace,
    array,
    flag,
    opener,
    scalar,
    shared_flag,
    size,
)
from sparsebeam.units import NEPERS_PER_DB

SIDE_BY_SIDE_DIMS = 24  # the largest cluster that is factored in one lane


class Uplink(Workspace):
    users = size()  # K
    bss = size()  # N
    antennas = size()  # L, of one BS
    dims = size()  # N L, the antennas of all BSs
    draws = size()  # 1, except in `Draws`
    covariance_dims = size()  # the same, or 0 where there is no room for R
    factor_dims = size()  # the largest cluster that can be factored in the antennas' space
    users_space_dims = size()  # a larger cluster is factored in the users' space
    gram_users = size()  # K, or 0 where no cluster is that large

    # The problem.
    channel = array(complex, "dims", "users")  # G, whose column k is g_k
    channel_h = array(complex, "users", "dims")  # G^H
    sinr_target = array(float, "users")  # gamma
    max_sinr_target = scalar(float)
    off_diagonal = array(float, "users", "users")  # 1 off the diagonal, 0 on it
    error_var = array(float, "bss", "users")  # the diagonals of E_k
    has_error = flag()
    bs_weight = array(float, "bss")  # Lambda = 1 + nu: the weight of a BS's power, and its noise
    noise_floor = scalar(float)  # least noise, relative to the power that an antenna receives

    # The point at which the receivers are evaluated.
    links = array(int, "users", "bss")  # S_k
    q = array(float, "users")  # the uplink powers
    fixed_interference = array(float, "users")  # if positive, it stands in for I_k and its receiver

    # The links as `arrange` lists them.
    cluster_antennas = array(int, "users", "dims")
    cluster_dims = array(int, "users")  # how many they are
    cluster_key = array(int, "users")
    order = array(int, "users")  # the users whose I_k is evaluated, large clusters first
    num_evaluated = scalar(int)
    same_cluster_run = array(int, "users")  # how many in `order`, from here on, share a cluster

    # What the receivers give (Lemma 2): I(x) <= b + F x, with equality at x = q.
    diagonal = array(float, "dims")  # D = Lambda + sum_m q_m E_m
    received = array(float, "dims")  # R_ii, where R = D + G diag(q) G^H
    covariance = array(complex, "covariance_dims", "covariance_dims")  # R, upper triangle
    wants_covariance = flag()  # at every evaluation, and not only where it pays
    has_covariance = flag()  # whether the last evaluation formed it
    rise_over_noise = scalar(float)  # max R_ii / D_i
    receiver = array(complex, "users", "dims")  # u_k on its own antennas, packed to the left
    signal_scale = array(float, "users")  # gamma_k / |g_k^H u_k|^2
    wants_shares = flag()
    bs_share = array(float, "users", "bss")  # signal_scale_k |u_kn|^2, if wanted
    coupling = array(float, "users", "users")  # F
    offset = array(float, "users")  # b
    interference = array(float, "users")  # I(q), rounded down
    rounding_error = array(float, "users")  # the most that I(q) may have, relative

    # What the iteration gives.
    inverse = array(float, "users", "users")  # (1 - F)^-1, whose column sums are pi
    lower_mw = scalar(float)  # Lemma 1: no design on these links has less weighted power
    upper_mw = scalar(float)  # Lemma 2: the weighted power of the design with these receivers
    conflicting = array(int, "users")  # the users in the last proof of infeasibility
    evaluations = scalar(int)  # of I(q), so far
    interrupted = shared_flag()  # by the watchdog; kernels then return soon, and claim nothing

    # C = G_S^H D^-1 G_S of the last cluster in the users' space, kept while S and D stay.
    gram = array(complex, "gram_users", "gram_users")  # upper triangle
    gram_dims = scalar(int)
    gram_antennas = array(int, "dims")
    gram_diagonal = array(float, "dims")

    # Scratch.
    weighted_channel = array(complex, "covariance_dims", "users")  # G diag(q)
    factor = array(complex, "factor_dims", "factor_dims")  # diag(d) U
    unit_factor = array(complex, "factor_dims", "factor_dims")  # U
    inverse_pivot = array(float, "factor_dims")  # 1 / d
    rotated_row = array(complex, "factor_dims")
    lane_receivers = array(complex, "dims", WIDTH)  # u_k of up to eight users
    lane_v = array(complex, "users", WIDTH)  # their v of Lemma 4
    lane_v_step = array(complex, "users", WIDTH)
    lane_amplitude = array(float, WIDTH)  # |D^-1/2 G_S v|, rounded up
    cluster_amplitude = array(float, "users")  # |D^-1/2 g_mS|
    inverse_diagonal = array(float, "dims")  # 1 / D
    y = array(float, "users")  # 1 / q
    triangle = array(complex, "triangle_rows", WIDTH)
    pivots = array(float, SIDE_BY_SIDE_DIMS + 1, WIDTH)
    products = array(complex, SIDE_BY_SIDE_DIMS, WIDTH)
    pivot_column = array(float, "users")
    next_q = array(float, "users")
    wanted_slack = array(float, "users")  # I(q) - q at the next q
    shortfall = array(float, "users")  # how far below the fixed point that puts q
    saved_q = array(float, "users")
    saved_bs_weight = array(float, "bss")


open_uplink = opener(Uplink)


@kernel
def load(
    memory: Memory, channels: Complexes, sinr_db: Reals, noise_dbm: Reals, conjugate: bool
) -> None:
    """g_k = conj(h_k) / sqrt(noise_k). It starts from full cooperation with no channel error."""
    uplink = open_uplink(memory)
    channel, channel_h, antennas = uplink.channel, uplink.channel_h, uplink.antennas
    uplink.max_sinr_target = 0.0
    for k in range(uplink.users):
        uplink.sinr_target[k] = math.exp(NEPERS_PER_DB * sinr_db[k])
        uplink.max_sinr_target = max(uplink.max_sinr_target, uplink.sinr_target[k])
        for m in range(0, uplink.users, WIDTH):
            uplink.off_diagonal[k, block(m)] = repeated(1.0)
        uplink.off_diagonal[k, k] = 0.0
        scale = math.exp(-0.5 * NEPERS_PER_DB * noise_dbm[k])
        imaginary_scale = scale if conjugate else -scale
        for n in range(uplink.bss):
            uplink.links[k, n] = 1
            uplink.bs_weight[n] = 1.0
            for a in range(antennas):
                h = channels[k, n, a]
                g = complex(scale * h.real, imaginary_scale * h.imag)
                channel[n * antennas + a, k] = g
                channel_h[k, n * antennas + a] = g.conjugate()
    uplink.has_error = uplink.wants_shares = False
    uplink.evaluations = uplink.gram_dims = 0


@kernel
def write_beamformers(memory: Memory, beamformers: Complexes) -> None:
    """Lemma 2: w_k = u_k sqrt(pi_k gamma_k) / |g_k^H u_k|, into the zeroed `beamformers`."""
    uplink = open_uplink(memory)
    for k in range(uplink.users):
        user_price = 0.0
        for m in range(uplink.users):
            user_price += uplink.inverse[m, k]
        amplitude = math.sqrt(user_price * uplink.signal_scale[k])
        packed = 0
        for n in range(uplink.bss):
            if uplink.links[k, n]:
                for a in range(uplink.antennas):
                    u = uplink.receiver[k, packed + a]
                    beamformers[k, n, a] = complex(amplitude * u.real, amplitude * u.imag)
                packed += uplink.antennas
