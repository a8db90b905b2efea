"""Each user's moves: one BS fewer, one more, one for another, or none at all.

A move multiplies I_k by a factor, its rise, which changes slowly with q. To first order it gains
price_k I_k (1 - rise), where price_k is what a unit of I_k costs the objective.
"""

import math

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.lanes import WIDTH
from sparsebeam._jit.workspace import Memory, array, opener, scalar, shared_flag
from sparsebeam.solvers.budgets import Budgets, open_budgets
from sparsebeam.solvers.clusters.scores import (
    MOST_CANDIDATES,
    MOST_SCORED_DIMS,
    ClusterScores,
    score_sizes,
)
from sparsebeam.solvers.dual.interface import prepare_scoring, score_lanes
from sparsebeam.solvers.dual.state import NONE, Dual
from sparsebeam.solvers.models.table import open_dual

ALL = -2  # as the BS that is dropped: the user's whole cluster


class Moves(ClusterScores):
    by_gain = array(int, "users", "bss")  # each user's BSs, the strongest first
    num_candidates = scalar(int)  # of the strongest outside a cluster
    num_exchanged = scalar(int)  # of a cluster's least useful BSs
    link_surcharge = array(float, "users", "bss")  # on Lambda, for a new link
    interrupted = shared_flag()
    most_feedback = scalar(float)

    count = array(int, "users")
    dropped = array(int, "users", "moves")
    added = array(int, "users", "moves")
    rise = array(float, "users", "moves")
    gain = array(float, "users", "moves")  # predicted, in the objective's value

    # A user is scored again once its cluster is new, or its drift has reached 1.
    digest = array(int, "users")  # of the cluster that was scored
    scored_interference = array(float, "users")
    drift = array(float, "users")  # the sum of the relative changes of I_k since then
    drift_per_turn = scalar(float)
    without = array(float, "bss")  # scratch: the rise without each member


open_moves = opener(Moves)


def new_moves(dual: Dual, num_exchanged: int) -> Moves:
    most_drops = min(dual.bss, _most_dims(dual) // dual.antennas)
    count = most_drops + (1 + num_exchanged) * min(MOST_CANDIDATES, dual.bss) + 1
    moves = Moves(users=dual.users, moves=count, **score_sizes(dual))
    moves.by_gain[:] = np.argsort(-dual.link_gain, kind="stable")
    moves.num_exchanged = num_exchanged
    return moves


@subroutine
def _most_dims(dual: Dual) -> int:
    """Of a cluster that is scored by elimination."""
    return max(MOST_SCORED_DIMS, 3 * dual.antennas)


@subroutine
def _note(moves: Moves, k: int, dropped: int, added: int, rise: float) -> None:
    """List a move. Rounding, or a cluster without a channel, can leave it no rise."""
    move, moves.count[k] = moves.count[k], moves.count[k] + 1
    moves.dropped[k, move], moves.added[k, move] = dropped, added
    moves.rise[k, move] = rise if rise > 0 else math.inf


@subroutine
def _list_bss(dual: Dual, budgets: Budgets, moves: Moves, k: int, dropped: int) -> tuple[int, int]:
    """List the antennas that stay, and the strongest BSs outside; return how many of each."""
    dims, outside = 0, 0
    for rank in range(dual.bss):
        n = moves.by_gain[k, rank]
        if not dual.links[k, n]:
            if outside < moves.num_candidates and budgets.usable[k, n] and budgets.bs_on[n]:
                moves.candidates[outside], outside = n, outside + 1
        elif n != dropped:
            for i in range(n * dual.antennas, (n + 1) * dual.antennas):
                moves.antenna[dims], dims = i, dims + 1
    return dims, outside


@subroutine
def _score(dual: Dual, moves: Moves, k: int, dropped: int, dims: int, outside: int) -> None:
    """The moves that add each of so many candidates or, with none, that drop each listed BS."""
    antennas, count = dual.antennas, outside if outside else dims // dual.antennas
    for first in range(0, count, WIDTH):
        filled = min(WIDTH, count - first)
        score_lanes(dual, moves, k, dims, dims + antennas * (outside > 0), first, filled)
        for place in range(first, first + filled):
            rise = moves.lane_interference[place - first] / dual.interference[k]
            if outside:
                _note(moves, k, dropped, moves.candidates[place], rise)
            else:
                _note(moves, k, moves.antenna[place * antennas] // antennas, NONE, rise)


@subroutine
def _estimate(dual: Dual, moves: Moves, k: int, size: int, outside: int) -> None:
    """In a large cluster, 1 / I_k is taken to be in proportion to sum_n |g_kn|^2 / Lambda_n."""
    whole = 0.0
    for n in range(dual.bss):
        moves.without[n] = dual.link_gain[k, n] / dual.bs_weight[n]
        whole += dual.links[k, n] * moves.without[n]
    for place in range(size - _most_dims(dual) // dual.antennas, size):
        n = moves.antenna[place * dual.antennas] // dual.antennas
        _note(moves, k, n, NONE, whole / (whole - moves.without[n]))
    for place in range(outside):
        n = moves.candidates[place]
        _note(moves, k, NONE, n, whole / (whole + moves.without[n]))


@subroutine
def _score_user(dual: Dual, budgets: Budgets, moves: Moves, k: int) -> None:
    """All moves of user k, with their rises."""
    moves.count[k] = 0
    dims, outside = _list_bss(dual, budgets, moves, k, NONE)
    size = dims // dual.antennas
    may_add = outside if size < budgets.max_size[k] else 0
    for n in range(dual.bss):
        moves.surcharge[n] = moves.link_surcharge[k, n]
    if dims > _most_dims(dual):
        _estimate(dual, moves, k, size, may_add)
        return
    if size == 1:
        _note(moves, k, moves.antenna[0] // dual.antennas, NONE, math.inf)
    else:
        _score(dual, moves, k, NONE, dims, 0)
    for place in range(size):
        moves.without[place] = min(moves.rise[k, place], 1e300)
    if size > 1:
        _note(moves, k, ALL, NONE, math.inf)
    if may_add:
        _score(dual, moves, k, NONE, dims, may_add)
    # In a larger cluster, one BS matters so little that a drop and an addition lead there too.
    for _ in range(min(size, moves.num_exchanged if size <= WIDTH else 1) if outside else 0):
        least = 0
        for place in range(size):
            least = place if moves.without[place] < moves.without[least] else least
        dropped, moves.without[least] = moves.dropped[k, least], math.inf
        _score(dual, moves, k, dropped, _list_bss(dual, budgets, moves, k, dropped)[0], outside)


@kernel
def score_moves(
    dual_memory: Memory, budgets_memory: Memory, moves_memory: Memory, price: Reals, most_q: Reals
) -> float:
    """After `evaluate`: bring the rises up to date, and predict each move's gain. Returns the work.

    Part of a rise in q_k comes back to it through the others: ((1 - F)^-1)_kk - 1 of it.
    """
    dual, budgets = open_dual(dual_memory), open_budgets(budgets_memory)
    moves = open_moves(moves_memory)
    prepare_scoring(dual)
    moves.work = 0.0
    for k in range(dual.users):
        interference, digest = dual.interference[k], k + 1
        for n in range(dual.bss):
            digest = (digest * 1000003 + n) & 0xFFFFFFFF if dual.links[k, n] else digest
        moves.drift[k] += abs(interference / moves.scored_interference[k] - 1.0)
        moves.drift[k] += moves.drift_per_turn
        moves.scored_interference[k] = interference
        if dual.interrupted or moves.interrupted:
            moves.count[k], moves.drift[k] = 0, math.inf
        elif digest != moves.digest[k] or not moves.drift[k] < 1.0:
            moves.digest[k], moves.drift[k] = digest, 0.0
            _score_user(dual, budgets, moves, k)
        feedback = min(dual.inverse[k, k] - 1.0, moves.most_feedback)
        for move in range(moves.count[k]):
            change = moves.rise[k, move] - 1.0
            gain = -price[k] * interference * change * (1.0 + feedback * max(change, 0.0))
            within = moves.rise[k, move] * interference <= most_q[k] and abs(gain) < math.inf
            moves.gain[k, move] = gain if within else -math.inf
    return 2.4 * moves.work
