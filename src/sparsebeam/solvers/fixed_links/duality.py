"""Least power for fixed links: Newton's method on the uplink's fixed point q = I(q).

Any q <= I(q) proves that the power is at least sum(I(q)). Any receivers for which
x = b + F x has a positive solution give a design of power sum(x).
"""

import math
from typing import Any

from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.lanes import WIDTH, abs2, block, repeated, total
from sparsebeam.solvers.fixed_links.receivers import arrange, evaluate_receivers
from sparsebeam.solvers.fixed_links.uplink import open_uplink

SETTLED, ABOVE_CAP, INFEASIBLE, TROUBLE = range(4)

# With no noise, channels count as known to this relative power: 11 digits of amplitude.
CHANNEL_PRECISION = 1e-22
_MAX_STEPS = 80
_START_FACTOR = 8.0  # over the power that a user needs alone; it takes the fewest steps


@subroutine
def invert(net: Any, shift: float, offset_weight: float) -> bool:
    """inverse = (shift - F - offset_weight b 1^T)^-1, if that has no negative entry.

    Gauss-Jordan needs no pivoting here: the pivots are positive exactly when the inverse is.
    """
    users, inverse = net.users, net.inverse
    for k in range(users):
        for m in range(0, users, WIDTH):
            inverse[k, block(m)] = -offset_weight * net.offset[k] - net.coupling[k, block(m)]
        inverse[k, k] += shift
    for p in range(users):
        pivot = inverse[p, p]
        if not pivot > 0:
            return False
        for k in range(users):
            net.correction[k] = inverse[k, p]
            inverse[k, p] = 0.0
        inverse[p, p] = 1.0
        net.correction[p] = 0.0
        for m in range(0, users, WIDTH):
            pivot_row = inverse[p, block(m)] * (1.0 / pivot)
            for k in range(users):
                inverse[k, block(m)] -= net.correction[k] * pivot_row
            inverse[p, block(m)] = pivot_row
    return True


@subroutine
def _multiply(matrix: Any, vector: Any, product: Any, users: int) -> float:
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
def _balance(net: Any, level: float) -> None:
    """Share the total power `level` so that all users miss their targets by about one factor.

    That q is the Perron vector of F + b 1^T / level, found by Noda's inverse iteration.
    """
    users, power, step = net.users, net.power, net.step
    for turn in range(16):
        _multiply(net.coupling, power, step, users)
        least, most, everything = math.inf, 0.0, 0.0
        for k in range(users):
            step[k] += net.offset[k]
            least, most = min(least, step[k] / power[k]), max(most, step[k] / power[k])
            everything += step[k]
        if turn > 0 and most - least < 0.2 * (least - 1.0):
            return
        if turn % 2 and turn > 1 and invert(net, most * (1.0 + 1e-12), 1.0 / level):
            everything = _multiply(net.inverse, power, step, users)
        for k in range(users):
            power[k] = step[k] * (level / everything)


@subroutine
def settle(net: Any, cap: float, margin: float) -> int:
    """Move q to just below the fixed point, from any positive start, or prove power >= cap.

    Newton aims at I(q) = (1 + margin) q, so that it lands on the side that gives a proof.
    """
    users, power, step = net.users, net.power, net.step
    arrange(net)
    net.lower = 0.0
    for _ in range(_MAX_STEPS):
        evaluate_receivers(net, 0.1 * margin)
        net.upper = math.inf
        below, close, required = True, True, 0.0
        for k in range(users):
            below &= power[k] <= net.required[k]
            close &= net.required[k] <= power[k] * (1.0 + 3.0 * (margin + net.doubt[k]))
            required += net.required[k]
        if not abs(required) < math.inf:
            return TROUBLE
        if below:
            net.lower = max(net.lower, required)
            if required >= cap:
                return ABOVE_CAP
        if invert(net, 1.0, 0.0):
            net.upper = _multiply(net.inverse, net.offset, step, users)
        if not net.upper < 1e6 * cap:
            _balance(net, 2.0 * cap)
            continue
        if below and close:
            return SETTLED
        for k in range(users):
            power[k] = (margin + 2.0 * net.doubt[k]) * step[k]
        _multiply(net.inverse, power, net.correction, users)
        length = 1.0
        for k in range(users):
            length = min(length, 0.5 * step[k] / net.correction[k])
        for k in range(users):
            power[k] = step[k] - length * net.correction[k]
    return TROUBLE


@subroutine
def silence_noise(net: Any, price_share: float) -> None:
    """Set q and the noise aside, and keep of the noise only that share of the prices nu."""
    for k in range(net.users):
        net.saved_power[k] = net.power[k]
    for n in range(net.bss):
        net.saved_noise[n] = net.noise[n]
        net.noise[n] = price_share * (net.noise[n] - 1.0)
    net.noise_floor = CHANNEL_PRECISION


@subroutine
def restore_noise(net: Any) -> None:
    for k in range(net.users):
        net.refuting[k], net.power[k] = net.power[k] > 0, net.saved_power[k]
    for n in range(net.bss):
        net.noise[n] = net.saved_noise[n]
    net.noise_floor = 0.0


@subroutine
def refute(net: Any, allowance: float) -> bool:
    """After `silence_noise`: whether q <= I(q) for some users, with sum(q) above `allowance`.

    With no noise every multiple of such a q is a lower bound too, so no design exists.
    """
    dropped, remaining = True, math.inf
    while dropped and remaining > allowance:
        evaluate_receivers(net, 1e-12)
        dropped, remaining = False, 0.0
        for k in range(net.users):
            if net.power[k] > 0 and not net.power[k] <= net.required[k] < math.inf:
                net.power[k] = 0.0
                dropped = True
            remaining += net.power[k]
    restore_noise(net)
    return remaining > allowance


@subroutine
def least_power(net: Any, cap: float, margin: float, warm: bool) -> int:
    """`settle` under rising caps, until one holds a design or the noise no longer matters."""
    users, alone = net.users, 0.0
    for k in range(users):
        strength = 0.0
        for n in range(net.bss):
            for i in range(n * net.antennas, (n + net.links[k, n]) * net.antennas):
                strength += abs2(net.gain_h[k, i]) / net.noise[n]
        if strength == 0:
            net.lower = net.upper = math.inf
            return INFEASIBLE
        alone += net.target[k] / strength
        if not warm:
            net.power[k] = _START_FACTOR * net.target[k] / strength
    level = 1e4 * alone
    while True:
        outcome = settle(net, min(level, cap), margin)
        if outcome != ABOVE_CAP or net.lower >= cap:
            return outcome
        silence_noise(net, 0.0)
        if refute(net, 0.0):
            net.lower = math.inf
            return INFEASIBLE
        level = 1e3 * net.lower


@kernel
def run_least_power(memory: Any, cap: float, margin: float, warm: bool) -> tuple[int, float, float]:
    """The outcome, and the lower and upper bounds on the power."""
    net = open_uplink(memory)
    return least_power(net, cap, margin, warm), net.lower, net.upper
