"""Least power for fixed links: Newton's method on the fixed point q = I(q).

Lemma 1: any q <= I(q) proves that the power is at least sum(I(q)). Lemma 2: any receivers for
which x = b + F x has a positive solution give a design of power sum(x).
"""

import math

from sparsebeam._arrays import Reals
from sparsebeam._jit.compiling import separate_subroutine, subroutine
from sparsebeam._jit.lanes import WIDTH, block, repeated, total
from sparsebeam.solvers.dual.interface import arrange, evaluate
from sparsebeam.solvers.dual.state import MOST_STEPS, Dual

CONVERGED, ABOVE_CAP, INFEASIBLE, TROUBLE = range(4)

# With no noise, channels count as known to this relative power: 11 digits of amplitude.
CHANNEL_PRECISION = 1e-22
_START_FACTOR = 8.0  # over the power that a user needs alone; it takes the fewest steps


@subroutine
def invert(dual: Dual, shift: float, offset_weight: float) -> bool:
    """inverse = (shift - F - offset_weight b 1^T)^-1, if that has no negative entry.

    Gauss-Jordan needs no pivoting here: the pivots are positive exactly when the inverse is.
    """
    users, inverse, column = dual.users, dual.inverse, dual.pivot_column
    for k in range(users):
        for m in range(0, users, WIDTH):
            inverse[k, block(m)] = -offset_weight * dual.offset[k] - dual.coupling[k, block(m)]
        inverse[k, k] += shift
    for p in range(users):
        pivot = inverse[p, p]
        if not pivot > 0:
            return False
        for k in range(users):
            column[k] = inverse[k, p]
            inverse[k, p] = 0.0
        inverse[p, p] = 1.0
        column[p] = 0.0
        for m in range(0, users, WIDTH):
            pivot_row = inverse[p, block(m)] * (1.0 / pivot)
            for k in range(users):
                inverse[k, block(m)] -= column[k] * pivot_row
            inverse[p, block(m)] = pivot_row
    return True


@subroutine
def multiply(matrix: Reals, vector: Reals, product: Reals, users: int) -> float:
    """product = matrix @ vector; returns its sum."""
    everything = 0.0
    for k in range(users):
        terms = repeated(0.0)
        for m in range(0, users, WIDTH):
            terms += matrix[k, block(m)] * vector[block(m)]
        product[k] = total(terms)
        everything += product[k]
    return everything


@subroutine
def _balance(dual: Dual, total_mw: float) -> None:
    """SINR balancing: share `total_mw` so that all users miss their targets by about one factor.

    That q is the Perron vector of F + b 1^T / total_mw, found by Noda's inverse iteration.
    """
    users, q, next_q = dual.users, dual.q, dual.next_q
    for turn in range(16):
        if dual.interrupted:
            return
        multiply(dual.coupling, q, next_q, users)
        least, most, everything = math.inf, 0.0, 0.0
        for k in range(users):
            next_q[k] += dual.offset[k]
            least, most = min(least, next_q[k] / q[k]), max(most, next_q[k] / q[k])
            everything += next_q[k]
        if turn > 0 and most - least < 0.2 * (least - 1.0):
            return
        if turn % 2 and turn > 1 and invert(dual, most * (1.0 + 1e-12), 1.0 / total_mw):
            everything = multiply(dual.inverse, q, next_q, users)
        for k in range(users):
            q[k] = next_q[k] * (total_mw / everything)


@subroutine
def _step_below(dual: Dual, margin: float) -> None:
    """Newton's step, to the q at which b + F q = (1 + margin) q, from the solution `next_q`."""
    users, next_q, shortfall = dual.users, dual.next_q, dual.shortfall
    for k in range(users):
        dual.wanted_slack[k] = (margin + 2.0 * dual.rounding_error[k]) * next_q[k]
    multiply(dual.inverse, dual.wanted_slack, shortfall, users)
    length = 1.0
    for k in range(users):
        length = min(length, 0.5 * next_q[k] / shortfall[k])
    for k in range(users):
        dual.q[k] = next_q[k] - length * shortfall[k]


@separate_subroutine
def newton(dual: Dual, cap_mw: float, margin: float) -> int:
    """Move q to just below q* = I(q*), from any positive start, or prove power >= `cap_mw`.

    Newton aims at I(q) = (1 + margin) q, so that it lands on the side where Lemma 1 holds.
    """
    q, interference = dual.q, dual.interference
    arrange(dual)
    dual.lower_mw = 0.0
    for _ in range(MOST_STEPS):
        evaluate(dual, 0.1 * margin)
        dual.upper_mw = math.inf
        if dual.interrupted:
            return TROUBLE
        below, close, sum_mw = True, True, 0.0
        for k in range(dual.users):
            below &= q[k] <= interference[k]
            close &= interference[k] <= q[k] * (1.0 + 3.0 * (margin + dual.rounding_error[k]))
            sum_mw += interference[k]
        if not abs(sum_mw) < math.inf:
            return TROUBLE
        if below:
            dual.lower_mw = max(dual.lower_mw, sum_mw)
            if sum_mw >= cap_mw:
                return ABOVE_CAP
        if invert(dual, 1.0, 0.0):
            dual.upper_mw = multiply(dual.inverse, dual.offset, dual.next_q, dual.users)
        if not dual.upper_mw < 1e6 * cap_mw:
            _balance(dual, 2.0 * cap_mw)
        elif below and close:
            return CONVERGED
        else:
            _step_below(dual, margin)
    return TROUBLE


@subroutine
def write_tangent(dual: Dual, q: Reals, tangents: Reals, row: int) -> None:
    """[F b] at that row of q."""
    for k in range(dual.users):
        dual.q[k] = q[row, k]
    evaluate(dual, 1e-9)
    for k in range(dual.users):
        tangents[row, k, dual.users] = dual.offset[k]
        for m in range(dual.users):
            tangents[row, k, m] = dual.coupling[k, m]


@subroutine
def drop_noise(dual: Dual, keep_prices: bool) -> None:
    """Set q and Lambda aside, and go on with Lambda = diag(nu), or with Lambda = 0."""
    for k in range(dual.users):
        dual.saved_q[k] = dual.q[k]
    for n in range(dual.bss):
        dual.saved_bs_weight[n] = dual.bs_weight[n]
        dual.bs_weight[n] = dual.bs_weight[n] - 1.0 if keep_prices else 0.0
    dual.noise_floor = CHANNEL_PRECISION


@subroutine
def restore_noise(dual: Dual) -> None:
    """Undo `drop_noise`, and note which users were still in the proof."""
    for k in range(dual.users):
        dual.conflicting[k], dual.q[k] = dual.q[k] > 0, dual.saved_q[k]
    for n in range(dual.bss):
        dual.bs_weight[n] = dual.saved_bs_weight[n]
    dual.noise_floor = 0.0


@subroutine
def drop_unproved(dual: Dual) -> tuple[bool, float]:
    """Set q_k = 0 unless q_k <= `interference[k]`. Returns whether any was set, and sum(q)."""
    dropped, remaining_mw = False, 0.0
    for k in range(dual.users):
        if dual.q[k] > 0 and not dual.q[k] <= dual.interference[k] < math.inf:
            dual.q[k], dropped = 0.0, True
        remaining_mw += dual.q[k]
    return dropped, remaining_mw


@separate_subroutine
def noiseless_bound_mw(dual: Dual, allowance_mw: float) -> float:
    """After `drop_noise`: sum(q) over users for whom q <= I(q), or 0 unless above the allowance.

    With no noise every multiple of such a q meets Lemma 1 too, so then no design exists.
    """
    dropped, remaining_mw = True, math.inf
    while dropped and remaining_mw > allowance_mw:
        evaluate(dual, 1e-12)
        dropped, remaining_mw = drop_unproved(dual)
    restore_noise(dual)
    return remaining_mw if remaining_mw > allowance_mw else 0.0


@subroutine
def priced_bound_mw(dual: Dual, allowance_mw: float) -> float:
    """Lemma 1 with Lambda = diag(nu): a bound on nu . power, sought only above the allowance."""
    drop_noise(dual, True)
    return noiseless_bound_mw(dual, allowance_mw)


@subroutine
def next_bs_weight(weight: float, use: float) -> float:
    """1 + nu after a step towards a `use` of the BS's limit of 1. Any nu gives a valid bound."""
    stepped = min(max(1.0, weight * min(max(use, 0.5), 2.0)), 1e9)
    return stepped if abs(stepped / weight - 1.0) > 0.02 else weight


@subroutine
def least_power(dual: Dual, cap_mw: float, margin: float, warm: bool) -> int:
    """`newton` under rising caps, until one holds a design or the noise is no matter."""
    alone_mw = 0.0  # sum_k I_k(0)
    for k in range(dual.users):
        gain = 0.0
        for n in range(dual.bss):
            if dual.links[k, n]:
                gain += dual.link_gain[k, n] / dual.bs_weight[n]
        if gain == 0:
            dual.lower_mw = dual.upper_mw = math.inf
            return INFEASIBLE
        alone_mw += dual.sinr_target[k] / gain
        if not warm:
            dual.q[k] = _START_FACTOR * dual.sinr_target[k] / gain
    level_mw = 1e4 * alone_mw
    while True:
        outcome = newton(dual, min(level_mw, cap_mw), margin)
        if outcome != ABOVE_CAP or dual.lower_mw >= cap_mw:
            return outcome
        drop_noise(dual, False)
        if noiseless_bound_mw(dual, 0.0) > 0:
            dual.lower_mw = math.inf
            return INFEASIBLE
        level_mw = 1e3 * dual.lower_mw
