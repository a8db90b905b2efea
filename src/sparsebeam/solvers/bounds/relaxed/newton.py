"""One step towards the point of least term, within [0, 1].

There each variable's worth, tau times its slope, equals its price. Alone, a variable has a
1 / sqrt(worth) that is linear in it, so Newton's method is applied to that.
"""

import math

from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, block
from sparsebeam.solvers.bounds.relaxed.curvature import write_curvature
from sparsebeam.solvers.bounds.relaxed.receivers import evaluate, list_active
from sparsebeam.solvers.bounds.relaxed.term import Term, own_worth, view_of
from sparsebeam.solvers.clusters.rules import FREE

_BARELY_ON = 1e-7  # the z at which a BS enters
_MOST_ENTERING = 6
_LEAST_STAKE = 3e-4  # a copy of less price and worth moves by itself
_HELD = 2.0  # a copy at an end stays there if price and worth differ by this factor
_MOST_SWEEPS, _SWEEP_TOLERANCE = 30, 5e-4
_MOST_RATIO = 2.5  # of the roots of worth and price, that one step tries to even out
_LEAST_KEPT, _NEARLY_OFF = 0.25, 0.05
_ATTEMPTS = 6


@subroutine
def _admit_bss(term: Term) -> bool:
    """Turn on, barely, the free BSs that are most worth their price; False if there is none."""
    k, users, tau = term.user, term.users, own_worth(term)
    admitted = 0
    while admitted < min(_MOST_ENTERING, term.most_active - term.num_active):
        best, best_ratio = -1, 1.0 / tau
        for i in range(users, users + term.bss):
            off = term.point[i] == 0 and term.rule[i - users] == FREE
            if off and term.slope[i] > best_ratio * term.price[k, i]:
                best, best_ratio = i, term.slope[i] / term.price[k, i]
        if best < 0:
            break
        term.point[best] = _BARELY_ON
        term.slope[best] /= term.noise_share[view_of(term, 0), best - users]
        admitted += 1
    return admitted > 0


@subroutine
def _list_moving(term: Term) -> None:
    k, users, tau = term.user, term.users, own_worth(term)
    least_stake, count = _LEAST_STAKE, users
    while least_stake == _LEAST_STAKE or count > term.most_hearers:
        count = 0
        for m in range(users):
            price, worth, y = term.price[k, m], tau * term.slope[m], term.point[m]
            at_top = y >= 1.0 and worth > _HELD * price
            at_bottom = y <= 1.001 * term.least_y[m] and price > _HELD * worth
            if max(price, worth) > least_stake and not (at_top or at_bottom):
                term.moving[min(count, term.most_hearers - 1)] = m
                count += 1
        least_stake *= 1.5
    for place in range(term.num_active):
        if term.rule[term.active[place]] == FREE:
            term.moving[count] = users + term.active[place]
            count += 1
    term.num_moving = count


@subroutine
def _least(term: Term, i: int) -> float:
    """How far one step may lower a variable. Further than this, the model misleads."""
    t = term.start[i]
    if i < term.users:
        return max(term.least_y[i], _LEAST_KEPT * t)
    return _LEAST_KEPT * t if t > _NEARLY_OFF else 0.0


@subroutine
def _solve_model(term: Term, tau: float, by_roots: bool) -> None:
    """`step`, by coordinate descent on the quadratic model."""
    k, count, first_gain = term.user, term.num_moving, 0.0
    for place in range(count):
        price, worth = term.price[k, term.moving[place]], tau * term.moving_slope[place]
        by_root = 2.0 * worth * (min(math.sqrt(worth / price), _MOST_RATIO) - 1.0)
        push = by_root if by_roots else worth - price
        term.residual[place], term.step[place] = push, 0.0
    for _ in range(_MOST_SWEEPS):
        gain = 0.0
        for place in range(count):
            i, bend = term.moving[place], term.curvature[place, place]
            least, now = _least(term, i), term.start[i] + term.step[place]
            if bend > 0:
                change = min(max(term.residual[place] / bend, least - now), 1.0 - now)
            else:
                change = (1.0 if term.residual[place] > 0 else least) - now
            if change != 0:
                term.step[place] += change
                gain += change * change * bend
                for j in range(0, count, WIDTH):
                    term.residual[block(j)] -= change * term.curvature[place, block(j)]
        first_gain = max(first_gain, gain)
        term.work += count * (count + 100.0)
        if not gain > _SWEEP_TOLERANCE * first_gain:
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
            term.point[i] = t if t > _BARELY_ON else 0.0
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
    length = 1.0
    for attempt in range(_ATTEMPTS):
        if attempt in (0, 2):  # only the plain Newton step is sure to lead down
            _solve_model(term, tau, attempt == 0)
        _move(term, tau, length)
        evaluate(term)
        if term.value < value or term.interrupted:
            break
        length *= 0.8 if attempt == 1 else 0.4
    return term.value < value
