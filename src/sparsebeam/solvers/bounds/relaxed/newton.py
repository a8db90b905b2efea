"""One Newton step towards the point of least term, within [0, 1].

There each variable's worth, tau times its slope, equals its price.
"""

import math

from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, block
from sparsebeam.solvers.bounds.relaxed.certifying import bs_slope
from sparsebeam.solvers.bounds.relaxed.curvature import write_curvature
from sparsebeam.solvers.bounds.relaxed.receivers import evaluate, list_active
from sparsebeam.solvers.bounds.relaxed.term import Term, own_worth
from sparsebeam.solvers.clusters.rules import FREE
from sparsebeam.solvers.dual.elimination import MOST_UNKNOWNS
from sparsebeam.solvers.dual.state import MANY_STEPS, MOST_BACKTRACKS, NEGLIGIBLE, NONE, ROUGH, TINY

_MOST_FACTOR = 4.0  # by which one step changes a variable. Further than this, the model misleads.


@subroutine
def _admit_bss(term: Term) -> bool:
    """Turn on, barely, a block of the free BSs most worth their price; False if there is none."""
    k, users, tau = term.user, term.users, own_worth(term)
    admitted = 0
    while admitted < min(WIDTH, term.most_active - term.num_active):
        best, best_ratio = NONE, 1.0 / tau
        for i in range(users, users + term.bss):
            off = term.point[i] == 0 and term.rule[i - users] == FREE
            price = term.price[k, i] + NEGLIGIBLE
            if off and term.slope[i] > best_ratio * price:
                best, best_ratio = i, term.slope[i] / price
        if best == NONE:
            break
        term.point[best] = NEGLIGIBLE
        if term.has_error:
            term.slope[best] = bs_slope(term, best - users, NONE, False) / term.margin
        admitted += 1
    return admitted > 0


@subroutine
def _list_moving(term: Term) -> None:
    """Newton's variables: the copies of the highest price or worth, and the free active BSs."""
    k, users, tau = term.user, term.users, own_worth(term)
    least, count = ROUGH, MOST_UNKNOWNS + 1
    while count > MOST_UNKNOWNS:
        count = 0
        for m in range(users):
            if max(term.price[k, m], tau * term.slope[m]) > least:
                term.moving[min(count, MOST_UNKNOWNS - 1)] = m
                count += 1
        least *= 1.5
    for place in range(term.num_active):
        if term.rule[term.active[place]] == FREE:
            term.moving[count] = users + term.active[place]
            count += 1
    term.num_moving = count


@subroutine
def _least(term: Term, i: int) -> float:
    """How far one step may lower a variable. A BS that is nearly off may go off."""
    t = term.start[i]
    if i < term.users:
        return max(term.least_y[i], t / _MOST_FACTOR)
    return t / _MOST_FACTOR if t * _MOST_FACTOR**2 > 1.0 else 0.0


@subroutine
def _solve_model(term: Term, tau: float) -> None:
    """`step`, by coordinate descent on the quadratic model."""
    k, count, first_gain = term.user, term.num_moving, 0.0
    for place in range(count):
        term.residual[place] = tau * term.moving_slope[place] - term.price[k, term.moving[place]]
        term.step[place] = 0.0
    for _ in range(MANY_STEPS):
        gain = 0.0
        for place in range(count):
            i, bend = term.moving[place], term.curvature[place, place]
            least, now = _least(term, i), term.start[i] + term.step[place]
            change = term.residual[place] / max(bend, TINY)
            change = min(max(change, least - now), 1.0 - now)
            if change != 0:
                term.step[place] += change
                gain += change * change * bend
                for j in range(0, count, WIDTH):
                    term.residual[block(j)] -= change * term.curvature[place, block(j)]
        first_gain = max(first_gain, gain)
        term.work += count * (count + 100.0)
        if not gain > ROUGH * first_gain:
            break


@subroutine
def _move(term: Term, tau: float, length: float) -> None:
    """To `start` + `length` times the step. The other copies go where they would alone."""
    k, own_y = term.user, term.start[term.user]
    for m in range(term.users):
        alone = term.start[m] * math.sqrt(tau * term.slope[m] / term.price[k, m])
        alone = min(alone, 1.0) if alone > term.least_y[m] else term.least_y[m]
        term.point[m] = term.start[m] + length * (alone - term.start[m])
    for place in range(term.num_moving):
        i = term.moving[place]
        t = min(term.start[i] + length * term.step[place], 1.0)
        if i < term.users:
            term.point[i] = t if t > term.least_y[i] else term.least_y[i]
        else:
            term.point[i] = t if t > NEGLIGIBLE else 0.0
    term.point[k] = own_y


@subroutine
def take_step(term: Term) -> bool:
    """From a point with its cut to an evaluated one; False if none is lower."""
    factored, value, tau = term.draws == 1, term.value, own_worth(term)
    if _admit_bss(term):
        factored &= term.in_users_space
        list_active(term)
    _list_moving(term)
    write_curvature(term, factored)
    for i in range(term.users + term.bss):
        term.start[i] = term.point[i]
    _solve_model(term, tau)
    for attempt in range(MOST_BACKTRACKS):
        _move(term, tau, 0.4**attempt)
        evaluate(term)
        if term.value < value or term.interrupted:
            break
    return term.value < value
