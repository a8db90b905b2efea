"""The state of the dual fixed point, which every signal model extends with its own fields.

Symbols are those of docs/theory.md. Channels are scaled so that every user's noise is 1.
The tolerances and limits here are shared by all that is built on it.
"""

import math

from sparsebeam._arrays import Complexes, Reals
from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, block, repeated
from sparsebeam._jit.workspace import Workspace, array, flag, opener, scalar, shared_flag, size
from sparsebeam.units import NEPERS_PER_DB

ROUNDING = 2.3e-16
# Lemma 4's own allowance for rounding can come to this, so a smaller gap is no reason to go on.
FINEST_GAP = 1e-12
SUM_ROUNDING = 1e-11  # of the terms of a long sum, which may cancel
NEGLIGIBLE = 1e-6  # a share as good as none, from which a scale or a price can still grow back
ROUGH = 1e-3  # the tolerance of an iteration that only steers, or whose every iterate is valid
TINY = 1e-60  # between it and its inverse, squares and products stay within a double's range
# Of an inner iteration: one that need not converge; one that nearly always does sooner; one that
# has to; and a line search.
FEW_STEPS, MANY_STEPS, MOST_STEPS, MOST_BACKTRACKS = 3, 20, 80, 6
MODEST_BYTES, MOST_BYTES = 2**24, 2**28  # which any machine can spare; which a search may take
BARELY_ON = 0.02  # the least degree z of a BS, at which one that is off shows its worth
NONE = -1  # in place of an index, such as a user or a BS


class Dual(Workspace):
    users = size()  # K
    bss = size()  # N
    antennas = size()  # L, of one BS
    dims = size()  # N L, the antennas of all BSs
    draws = size()
    hearers = size()  # the most users at which one stream's antennas add up coherently

    # The problem.
    sinr_target = array(float, "users")  # gamma
    max_sinr_target = scalar(float)
    link_gain = array(float, "users", "bss")  # |g_kn|^2; over draws, its mean
    bs_weight = array(float, "bss")  # Lambda = 1 + nu: the weight of a BS's power, and its noise
    noise_floor = scalar(float)  # least noise, relative to the power that an antenna receives

    # The point at which the model is evaluated.
    links = array(int, "users", "bss")  # S_k
    q = array(float, "users")  # the dual powers, which in the uplink are the users' own
    fixed_interference = array(float, "users")  # if positive, it stands in for I_k and its receiver

    # What the model gives (Lemma 2): I(x) <= b + F x, with equality at x = q.
    cluster_antennas = array(int, "users", "dims")
    cluster_dims = array(int, "users")  # how many they are
    receiver = array(complex, "users", "dims")  # u_k on those antennas, packed to the left
    signal_scale = array(float, "users")  # gamma_k / |g_k^H u_k|^2
    wants_shares = flag()
    bs_share = array(float, "users", "bss")  # signal_scale_k |u_kn|^2, if wanted
    coupling = array(float, "users", "users")  # F
    offset = array(float, "users")  # b
    interference = array(float, "users")  # I(q), rounded down
    rounding_error = array(float, "users")  # the most that I(q) may have, relative

    # What the iteration gives.
    inverse = array(float, "users", "users")  # (1 - F)^-1, whose column sums are pi
    next_q = array(float, "users")  # once it has converged, the solution of x = b + F x
    lower_mw = scalar(float)  # Lemma 1: no design on these links has less weighted power
    upper_mw = scalar(float)  # Lemma 2: the weighted power of the design with these receivers
    conflicting = array(int, "users")  # the users in the last proof of infeasibility
    work = scalar(float)  # multiplications so far, roughly, by all the kernels that use this state
    interrupted = shared_flag()  # by the watchdog; kernels then return soon, and claim nothing

    # Scratch.
    pivot_column = array(float, "users")
    wanted_slack = array(float, "users")  # I(q) - q at the next q
    shortfall = array(float, "users")  # how far below the fixed point that puts q
    saved_q = array(float, "users")
    saved_bs_weight = array(float, "bss")


# For kernels that read only what all signal models share, and so are compiled once for all.
open_any_dual = opener(Dual)


class Ensemble(Dual):
    """A model in which every draw may have a fixed point of its own. Its fields are then means."""

    each_draw = flag()  # otherwise one q serves all draws
    draw_q = array(float, "draws", "users")
    binding = scalar(int)  # the draw that failed last, which is tried first


@subroutine
def reset(dual: Dual, sinr_db: Reals) -> None:
    """Take these targets, and start from full cooperation with no prices."""
    dual.max_sinr_target, dual.wants_shares, dual.work = 0.0, False, 0.0
    for k in range(dual.users):
        dual.sinr_target[k] = math.exp(NEPERS_PER_DB * sinr_db[k])
        dual.max_sinr_target = max(dual.max_sinr_target, dual.sinr_target[k])
        for n in range(dual.bss):
            dual.links[k, n], dual.bs_weight[n] = 1, 1.0


@subroutine
def hold_interference(dual: Dual, k: int) -> bool:
    """Where user k has a `fixed_interference`, make that its I_k at every q, and return True."""
    if not dual.fixed_interference[k] > 0:
        return False
    dual.offset[k] = dual.interference[k] = dual.fixed_interference[k]
    for m in range(0, dual.users, WIDTH):
        dual.coupling[k, block(m)] = repeated(0.0)
    return True


@subroutine
def gives_up(dual: Dual) -> bool:
    """Once interrupted, I(q) is rounded all the way down to 0, with which nothing can be proved."""
    if not dual.interrupted:
        return False
    for k in range(dual.users):
        dual.interference[k] = 0.0
    return True


@subroutine
def count_evaluation(dual: Dual) -> None:
    """Add the work of a Newton step: three products of each receiver with G, and (1 - F)^-1."""
    for k in range(dual.users):
        if dual.fixed_interference[k] == 0:
            dual.work += dual.users * (3.0 * dual.cluster_dims[k] + dual.users)


@subroutine
def take_work(dual: Dual, one: Dual) -> None:
    """Move the count of what was done on one draw to the state of all draws."""
    dual.work, one.work = dual.work + one.work, 0.0


@subroutine
def user_price(dual: Dual, k: int) -> float:
    """pi_k, the sum of column k of (1 - F)^-1 (Lemma 2)."""
    price = 0.0
    for m in range(dual.users):
        price += dual.inverse[m, k]
    return price


@subroutine
def write_design(dual: Dual, beamformers: Complexes) -> None:
    """Lemma 2: w_k = u_k sqrt(pi_k gamma_k) / |g_k^H u_k|, into the zeroed `beamformers`."""
    for k in range(dual.users):
        amplitude = math.sqrt(user_price(dual, k) * dual.signal_scale[k])
        for packed in range(dual.cluster_dims[k]):
            place = k * dual.dims + dual.cluster_antennas[k, packed]
            beamformers.flat[place] = amplitude * dual.receiver[k, packed]
