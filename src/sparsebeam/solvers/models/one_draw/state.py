"""One draw's channels and covariance, and how a problem enters them."""

import math

from sparsebeam._arrays import Complexes, Reals
from sparsebeam._jit.compiling import kernel
from sparsebeam._jit.lanes import WIDTH, abs2, block, repeated
from sparsebeam._jit.workspace import Memory, array, attached, flag, opener, scalar, size
from sparsebeam.solvers.dual.state import Dual, reset, write_design
from sparsebeam.units import NEPERS_PER_DB

SIDE_BY_SIDE_DIMS = 24  # the largest cluster that is factored in one lane


class OneDraw(Dual):
    covariance_dims = size()  # N L, or 0 where there is no room for R
    factor_dims = size()  # the largest cluster that can be factored in the antennas' space
    users_space_dims = size()  # a larger cluster is factored in the users' space
    raw_dims = size()  # N L with an error covariance, else 0

    # The problem.
    channel = array(complex, "dims", "users")  # G, whose column k is g_k
    channel_h = array(complex, "users", "dims")  # G^H
    off_diagonal = array(float, "users", "users")  # 1 off the diagonal, 0 on it
    error_var = attached(float)  # [bs, user]: the diagonals of E_k
    has_error = flag()
    error_cov = attached(complex)  # [(bs, antenna, antenna), user]: C_kn, the rest of E_k
    has_error_cov = flag()

    # With that covariance, `channel` holds W G, where W^H W = D^-1 at the last q.
    raw_channel = array(complex, "raw_dims", "users")  # G
    whitener = array(complex, "raw_dims", "antennas")  # W, lower triangular at each BS
    whitening_error = scalar(float)  # the most by which W^H W is off, relative
    noise_factor = array(complex, "raw_antennas", "antennas")  # W^-1 of one BS
    noise_diagonal = array(float, "raw_antennas")  # of its D

    # The links as `arrange` lists them.
    cluster_key = array(int, "users")
    order = array(int, "users")  # the users whose I_k is evaluated, large clusters first
    num_evaluated = scalar(int)
    same_cluster_run = array(int, "users")  # how many in `order`, from here on, share a cluster

    # At the last q.
    diagonal = array(float, "dims")  # D = Lambda + sum_m q_m E_m
    received = array(float, "dims")  # R_ii, where R = D + G diag(q) G^H
    covariance = array(complex, "covariance_dims", "covariance_dims")  # R, upper triangle
    wants_covariance = flag()  # at every evaluation, and not only where it pays
    has_covariance = flag()  # whether the last evaluation formed it
    rise_over_noise = scalar(float)  # max R_ii / D_i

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


open_one_draw = opener(OneDraw)


@kernel
def load(
    memory: Memory, channels: Complexes, sinr_db: Reals, noise_dbm: Reals, conjugate: bool
) -> None:
    """g_k = conj(h_k) / sqrt(noise_k). It starts from full cooperation with no channel error."""
    draw = open_one_draw(memory)
    channel, channel_h, antennas = draw.channel, draw.channel_h, draw.antennas
    reset(draw, sinr_db)
    for k in range(draw.users):
        for m in range(0, draw.users, WIDTH):
            draw.off_diagonal[k, block(m)] = repeated(1.0)
        draw.off_diagonal[k, k] = 0.0
        scale = math.exp(-0.5 * NEPERS_PER_DB * noise_dbm[k])
        imaginary_scale = scale if conjugate else -scale
        for n in range(draw.bss):
            gain = 0.0
            for a in range(antennas):
                h = channels[k, n, a]
                g = complex(scale * h.real, imaginary_scale * h.imag)
                channel[n * antennas + a, k] = g
                channel_h[k, n * antennas + a] = g.conjugate()
                gain += abs2(g)
            draw.link_gain[k, n] = gain
    draw.has_error, draw.has_error_cov, draw.gram_dims = False, False, 0
    for i in range(draw.raw_dims):
        for m in range(0, draw.users, WIDTH):
            draw.raw_channel[i, block(m)] = channel[i, block(m)]


@kernel
def write_beamformers(memory: Memory, beamformers: Complexes) -> None:
    """Lemma 2, into the zeroed `[user, bs, antenna]`."""
    write_design(open_one_draw(memory), beamformers)
