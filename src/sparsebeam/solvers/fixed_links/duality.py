"""Least power for fixed links: Newton's method on the uplink's fixed point q = I(q).

Lemma 1: any q <= I(q) proves that the power is at least sum(I(q)). Lemma 2: any receivers for
which x = b + F x has a positive solution give a design of power sum(x).
"""

import math

from sparsebeam._arrays import Reals
from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, abs2, block, repeated, total
from sparsebeam.solvers.fixed_links.averaging import evaluate_any
from sparsebeam.solvers.fixed_links.draws import arrange_any
from sparsebeam.solvers.fixed_links.uplink import Uplink

CONVERGED, ABOVE_CAP, INFEASIBLE, TROUBLE = range(4)

# With no noise, channels count as known to this relative power: 11 digits of amplitude.
CHANNEL_PRECISION = 1e-22
_MAX_STEPS = 80
_START_FACTOR = 8.0  # over the power that a user needs alone; it takes the fewest steps


@subroutine
def invert(uplink: Uplink, shift: float, offset_weight: float) -> bool:
    """inverse = (shift - F - offset_weight b 1^T)^-1, if that has no negative entry.

    Gauss-Jordan needs no pivoting here: the pivots are positive exactly when the inverse is.
    """
    users, inverse, column = uplink.users, uplink.inverse, uplink.pivot_column
    for k in range(users):
        for m in range(0, users, WIDTH):
            inverse[k, block(m)] = -offset_weight * uplink.offset[k] - uplink.coupling[k, block(m)]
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
def _multiply(matrix: Reals, vector: Reals, product: Reals, users: int) -> float:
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
def _balance(uplink: Uplink, total_mw: float) -> None:
    """SINR balancing: share `total_mw` so that all users miss their targets by about one factor.

    That q is the Perron vector of F + b 1^T / total_mw, found by Noda's inverse iteration.
    """
    users, q, next_q = uplink.users, uplink.q, uplink.next_q
    for turn in range(16):
        if uplink.interrupted:
            return
        _multiply(uplink.coupling, q, next_q, users)
        least, most, everything = math.inf, 0.0, 0.0
        for k in range(users):
            next_q[k] += uplink.offset[k]
            least, most = min(least, next_q[k] / q[k]), max(most, next_q[k] / q[k])
            everything += next_q[k]
        if turn > 0 and most - least < 0.2 * (least - 1.0):
            return
        if turn % 2 and turn > 1 and invert(uplink, most * (1.0 + 1e-12), 1.0 / total_mw):
            everything = _multiply(uplink.inverse, q, next_q, users)
        for k in range(users):
            q[k] = next_q[k] * (total_mw / everything)


@subroutine
def _step_below(uplink: Uplink, margin: float) -> None:
    """Newton's step, to the q at which b + F q = (1 + margin) q, from the solution `next_q`."""
    users, next_q, shortfall = uplink.users, uplink.next_q, uplink.shortfall
    for k in range(users):
        uplink.wanted_slack[k] = (margin + 2.0 * uplink.rounding_error[k]) * next_q[k]
    _multiply(uplink.inverse, uplink.wanted_slack, shortfall, users)
    length = 1.0
    for k in range(users):
        length = min(length, 0.5 * next_q[k] / shortfall[k])
    for k in range(users):
        uplink.q[k] = next_q[k] - length * shortfall[k]


@subroutine
def newton(uplink: Uplink, cap_mw: float, margin: float) -> int:
    """Move q to just below q* = I(q*), from any positive start, or prove power >= `cap_mw`.

    Newton aims at I(q) = (1 + margin) q, so that it lands on the side where Lemma 1 holds.
    """
    q, interference = uplink.q, uplink.interference
    arrange_any(uplink)
    uplink.lower_mw = 0.0
    for _ in range(_MAX_STEPS):
        evaluate_any(uplink, 0.1 * margin)
        uplink.upper_mw = math.inf
        if uplink.interrupted:
            return TROUBLE
        below, close, sum_mw = True, True, 0.0
        for k in range(uplink.users):
            below &= q[k] <= interference[k]
            close &= interference[k] <= q[k] * (1.0 + 3.0 * (margin + uplink.rounding_error[k]))
            sum_mw += interference[k]
        if not abs(sum_mw) < math.inf:
            return TROUBLE
        if below:
            uplink.lower_mw = max(uplink.lower_mw, sum_mw)
            if sum_mw >= cap_mw:
                return ABOVE_CAP
        if invert(uplink, 1.0, 0.0):
            uplink.upper_mw = _multiply(uplink.inverse, uplink.offset, uplink.next_q, uplink.users)
        if not uplink.upper_mw < 1e6 * cap_mw:
            _balance(uplink, 2.0 * cap_mw)
        elif below and close:
            return CONVERGED
        else:
            _step_below(uplink, margin)
    return TROUBLE


@subroutine
def drop_noise(uplink: Uplink, keep_prices: bool) -> None:
    """Set q and Lambda aside, and go on with Lambda = diag(nu), or with Lambda = 0."""
    for k in range(uplink.users):
        uplink.saved_q[k] = uplink.q[k]
    for n in range(uplink.bss):
        uplink.saved_bs_weight[n] = uplink.bs_weight[n]
        uplink.bs_weight[n] = uplink.bs_weight[n] - 1.0 if keep_prices else 0.0
    uplink.noise_floor = CHANNEL_PRECISION


@subroutine
def restore_noise(uplink: Uplink) -> None:
    """Undo `drop_noise`, and note which users were still in the proof."""
    for k in range(uplink.users):
        uplink.conflicting[k], uplink.q[k] = uplink.q[k] > 0, uplink.saved_q[k]
    for n in range(uplink.bss):
        uplink.bs_weight[n] = uplink.saved_bs_weight[n]
    uplink.noise_floor = 0.0


@subroutine
def noiseless_bound_mw(uplink: Uplink, allowance_mw: float) -> float:
    """After `drop_noise`: sum(q) over users for whom q <= I(q), or 0 unless above the allowance.

    With no noise every multiple of such a q meets Lemma 1 too, so then no design exists.
    """
    dropped, remaining_mw = True, math.inf
    while dropped and remaining_mw > allowance_mw:
        evaluate_any(uplink, 1e-12)
        dropped, remaining_mw = False, 0.0
        for k in range(uplink.users):
            if uplink.q[k] > 0 and not uplink.q[k] <= uplink.interference[k] < math.inf:
                uplink.q[k] = 0.0
                dropped = True
            remaining_mw += uplink.q[k]
    restore_noise(uplink)
    return remaining_mw if remaining_mw > allowance_mw else 0.0


@subroutine
def least_power(uplink: Uplink, cap_mw: float, margin: float, warm: bool) -> int:
    """`newton` under rising caps, until one holds a design or the noise is no matter."""
    alone_mw = 0.0  # sum_k I_k(0)
    for k in range(uplink.users):
        gain = 0.0
        for n in range(uplink.bss):
            if uplink.links[k, n]:
                for i in range(n * uplink.antennas, (n + 1) * uplink.antennas):
                    gain += abs2(uplink.channel_h[k, i]) / uplink.bs_weight[n]
        if gain == 0:
            uplink.lower_mw = uplink.upper_mw = math.inf
            return INFEASIBLE
        alone_mw += uplink.sinr_target[k] / gain
        if not warm:
            uplink.q[k] = _START_FACTOR * uplink.sinr_target[k] / gain
    level_mw = 1e4 * alone_mw
    while True:
        outcome = newton(uplink, min(level_mw, cap_mw), margin)
        if outcome != ABOVE_CAP or uplink.lower_mw >= cap_mw:
            return outcome
        drop_noise(uplink, False)
        if noiseless_bound_mw(uplink, 0.0) > 0:
            uplink.lower_mw = math.inf
            return INFEASIBLE
        level_mw = 1e3 * uplink.lower_mw
