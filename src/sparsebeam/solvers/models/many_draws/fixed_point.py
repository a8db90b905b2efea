"""The fixed point of many draws. The average over draws has one.

Under "each" every draw has its own, and only the cap on their mean power ties them together.
"""

import math

from sparsebeam._arrays import Reals
from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, block, repeated
from sparsebeam.solvers.dual.duality import (
    ABOVE_CAP,
    CONVERGED,
    INFEASIBLE,
    TROUBLE,
    least_power,
    newton,
    priced_bound_mw,
    write_tangent,
)
from sparsebeam.solvers.dual.state import FINEST_GAP, take_work, user_price
from sparsebeam.solvers.models.many_draws.state import (
    ManyDraws,
    at_q,
    hand_down_links,
    show_life,
    with_settings,
)
from sparsebeam.solvers.models.one_draw.state import OneDraw

_NEXT_Q, _INTERFERENCE, _MOST_ERROR = range(3)  # the columns of `sums`


@subroutine
def _solve_each(draws: ManyDraws, cap_mw: float, margin: float, warm: bool) -> int:
    """`least_power` on every draw. A warm start scales each draw's last q to the mean `draws.q`."""
    for k in range(draws.users):
        last_sum = 0.0
        for d in range(draws.draws):
            last_sum += draws.draw_q[d, k]
        draws.q_scale[k] = draws.q[k] * draws.draws / last_sum
    draws.accuracy, draws.at_last_q = 0.1 * margin, not draws.is_large
    draws.lower_mw, draws.upper_mw, upper_mw, first = 0.0, math.inf, 0.0, draws.binding
    for turn in range(draws.draws):
        if draws.interrupted:
            return TROUBLE
        show_life(draws)
        d = (first + turn) % draws.draws
        one, has_start = with_settings(draws, d), warm
        hand_down_links(draws, one)
        for k in range(draws.users):
            one.q[k] = draws.draw_q[d, k] * draws.q_scale[k]
            has_start &= 0 < one.q[k] < math.inf
        outcome = least_power(one, (cap_mw - draws.lower_mw) * draws.draws, margin, has_start)
        take_work(draws, one)
        draws.lower_mw += one.lower_mw / draws.draws
        if outcome != CONVERGED:
            draws.binding = d
            return outcome
        if draws.lower_mw >= cap_mw:
            return ABOVE_CAP
        upper_mw += one.upper_mw / draws.draws
        for k in range(draws.users):
            _add_draw(draws, one, d, k, turn > 0)
    draws.upper_mw = upper_mw
    for k in range(draws.users):
        _take_means(draws, k)
    return CONVERGED


@subroutine
def _add_draw(draws: ManyDraws, one: OneDraw, d: int, k: int, adds: bool) -> None:
    """Add that draw's fixed point to user k's sums, or start them with it."""
    sums, price = draws.sums, user_price(one, k)
    if not adds:
        sums[k, block(0)] = repeated(0.0)
        for m in range(draws.users):
            draws.inverse_sum[k, m] = 0.0
        for n in range(0, draws.bss, WIDTH):
            draws.share_sum[k, block(n)] = repeated(0.0)
    draws.new_q[d, k], draws.new_price[d, k] = one.q[k], price
    for m in range(draws.users):
        draws.inverse_sum[k, m] += one.inverse[m, k] * one.q[k]
    for n in range(0, draws.bss, WIDTH):
        draws.share_sum[k, block(n)] += price * one.bs_share[k, block(n)]
    sums[k, _NEXT_Q] += one.next_q[k]
    sums[k, _INTERFERENCE] += one.interference[k]
    sums[k, _MOST_ERROR] = max(sums[k, _MOST_ERROR], one.rounding_error[k])


@subroutine
def _take_means(draws: ManyDraws, k: int) -> None:
    """User k's fields, such that pi_k q_k and pi_k share_kn are the means of the draws' own."""
    q_sum, priced_q_sum, count = 0.0, 0.0, draws.draws
    for d in range(count):
        draws.draw_q[d, k], draws.draw_price[d, k] = draws.new_q[d, k], draws.new_price[d, k]
        q_sum += draws.new_q[d, k]
        priced_q_sum += draws.new_price[d, k] * draws.new_q[d, k]
    draws.q[k], draws.per_price[k] = q_sum / count, q_sum / priced_q_sum
    draws.next_q[k] = draws.sums[k, _NEXT_Q] / count
    draws.interference[k] = draws.sums[k, _INTERFERENCE] / count
    draws.rounding_error[k] = draws.sums[k, _MOST_ERROR]
    for m in range(draws.users):
        draws.inverse[m, k] = draws.inverse_sum[k, m] / q_sum
    for n in range(0, draws.bss, WIDTH):
        draws.bs_share[k, block(n)] = draws.share_sum[k, block(n)] * (draws.per_price[k] / count)


@subroutine
def draws_tangent(draws: ManyDraws, q: Reals, tangents: Reals, row: int) -> None:
    """[F b] of the average, or of that draw."""
    if not draws.each_draw:
        write_tangent(draws, q, tangents, row)
        return
    one = at_q(draws, row)
    write_tangent(one, q, tangents, row)
    take_work(draws, one)


@subroutine
def draws_fixed_point(draws: ManyDraws, cap_mw: float, margin: float) -> int:
    """q* = I(q*) of the average, or of each draw, from the last q."""
    if not draws.each_draw:
        return newton(draws, cap_mw, margin)
    outcome = _solve_each(draws, cap_mw, margin, True)
    return ABOVE_CAP if outcome == INFEASIBLE else outcome


@subroutine
def draws_least_power(draws: ManyDraws, cap_mw: float, margin: float, warm: bool) -> int:
    """The same with a start of its own unless `warm`, and with a proof where there is no q*."""
    if not draws.each_draw:
        draws.wants_value_only = margin > FINEST_GAP  # Prices on BSs need the very receivers.
        outcome, draws.wants_value_only = least_power(draws, cap_mw, margin, warm), False
        return outcome
    return _solve_each(draws, cap_mw, margin, warm)


@subroutine
def draws_bound_at_prices(draws: ManyDraws, allowance_mw: float) -> float:
    """Lemma 1 with Lambda = diag(nu); for "each", the mean of the draws' bounds."""
    if not draws.each_draw:
        return priced_bound_mw(draws, allowance_mw)
    if not draws.upper_mw < math.inf:  # not all draws have been solved
        return 0.0
    bound_mw = 0.0
    for d in range(draws.draws):
        bound_mw += priced_bound_mw(at_q(draws, d), 0.0) / draws.draws
    return bound_mw
