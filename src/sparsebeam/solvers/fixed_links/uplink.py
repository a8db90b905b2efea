"""The dual uplink: its state, how a problem enters it, and how a design leaves it.

Symbols are those of docs/theory.md. Channels are scaled so that every user's noise is 1.
"""

import math
from typing import Any

from sparsebeam._jit.compiling import kernel
from sparsebeam._jit.lanes import WIDTH, block, repeated
from sparsebeam._jit.workspace import Workspace, array, opener, scalar, size
from sparsebeam.units import NEPERS_PER_DB

SIDE_BY_SIDE_DIMS = 24  # the largest cluster that is factored in one lane


class Uplink(Workspace):
    users = size()
    bss = size()
    antennas = size()  # of one BS
    dims = size()  # of all BSs

    # The problem.
    gain = array(complex, "dims", "users")  # G, whose column k is g_k
    gain_h = array(complex, "users", "dims")  # G^H
    target = array(float, "users")  # gamma
    top_target = scalar(float)
    others = array(float, "users", "users")  # 1 off the diagonal, 0 on it
    error = array(float, "bss", "users")  # e, the variance of the channel error
    has_error = scalar(int)
    noise = array(float, "bss")  # 1 + nu: what a mW costs at each BS
    noise_floor = scalar(float)  # least noise, relative to the power that an antenna receives

    # The point at which the receivers are evaluated.
    links = array(int, "users", "bss")
    power = array(float, "users")  # q
    held = array(float, "users")  # where positive, it stands in for I_k, and saves the receiver

    # The links as `arrange` lists them.
    cluster = array(int, "users", "dims")  # each user's antennas
    cluster_size = array(int, "users")
    cluster_key = array(int, "users")
    order = array(int, "users")  # the users that are not held, large clusters first
    active = scalar(int)  # how many they are
    alike_run = array(int, "users")  # how many in `order`, from here on, have the same cluster

    # What the receivers give: I(x) <= offset + coupling @ x, with equality at x = q.
    diagonal = array(float, "dims")  # D
    covariance = array(complex, "dims", "dims")  # R = D + G diag(q) G^H, upper triangle
    spread = scalar(float)  # max R_ii / D_i
    receiver = array(complex, "users", "dims")  # u_k on its own antennas, packed to the left
    own_scale = array(float, "users")  # gamma_k / |g_k^H u_k|^2
    wants_shares = scalar(int)
    bs_share = array(float, "users", "bss")  # own_scale_k |u_kn|^2, if wanted
    coupling = array(float, "users", "users")  # F
    offset = array(float, "users")  # b
    required = array(float, "users")  # I(q), rounded down
    doubt = array(float, "users")  # the relative rounding error that I(q) may have

    # What the iteration gives.
    inverse = array(float, "users", "users")  # (1 - F)^-1
    lower = scalar(float)  # no design on these links needs less power
    upper = scalar(float)  # the power of the design with these receivers
    refuting = array(int, "users")  # the users in the last proof of infeasibility
    evaluations = scalar(int)

    # Scratch.
    factor = array(complex, "dims", "dims")
    scaled = array(complex, "dims", "dims")
    columns = array(complex, "dims", "users")
    row = array(complex, "dims")
    inverse_pivot = array(float, "dims")
    triangle = array(complex, SIDE_BY_SIDE_DIMS * (SIDE_BY_SIDE_DIMS + 1) // 2, WIDTH)
    pivots = array(float, SIDE_BY_SIDE_DIMS + 1, WIDTH)
    step = array(float, "users")
    correction = array(float, "users")
    saved_power = array(float, "users")
    saved_noise = array(float, "bss")


open_uplink = opener(Uplink)


@kernel
def load(memory: Any, channels: Any, sinr_db: Any, noise_dbm: Any, conjugate: bool) -> None:
    """Scale the problem, and start from full cooperation with no channel error."""
    net = open_uplink(memory)
    gain, gain_h, antennas = net.gain, net.gain_h, net.antennas
    net.top_target = 0.0
    for k in range(net.users):
        net.target[k] = math.exp(NEPERS_PER_DB * sinr_db[k])
        net.top_target = max(net.top_target, net.target[k])
        for m in range(0, net.users, WIDTH):
            net.others[k, block(m)] = repeated(1.0)
        net.others[k, k] = 0.0
        scale = math.exp(-0.5 * NEPERS_PER_DB * noise_dbm[k])
        imaginary_scale = scale if conjugate else -scale
        for n in range(net.bss):
            net.links[k, n] = 1
            net.noise[n] = 1.0
            for a in range(antennas):
                h = channels[k, n, a]
                g = complex(scale * h.real, imaginary_scale * h.imag)
                gain[n * antennas + a, k] = g
                gain_h[k, n * antennas + a] = g.conjugate()
    net.has_error = net.wants_shares = net.evaluations = 0


@kernel
def write_beamformers(memory: Any, beamformers: Any) -> None:
    """Fill the zeroed `beamformers` with the downlink design that the last receivers give."""
    net = open_uplink(memory)
    for k in range(net.users):
        price = 0.0
        for m in range(net.users):
            price += net.inverse[m, k]
        amplitude = math.sqrt(price * net.own_scale[k])
        packed = 0
        for n in range(net.bss):
            if net.links[k, n]:
                for a in range(net.antennas):
                    beamformers[k, n, a] = amplitude * net.receiver[k, packed + a]
                packed += net.antennas
