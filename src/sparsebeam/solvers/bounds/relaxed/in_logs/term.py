"""One user's term, at a point and by local descent. With the r and s of `local_term.py`, it is

    the least of  sum_{n in S} p_n + power_price / r_k - sum_m log_price_m ln r_m  at s >= gamma.

log_price_m is lambda_km, and log_price_k is Lambda_k less those.
"""

import math

from sparsebeam._arrays import Reals
from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.lanes import WIDTH, block, minimum
from sparsebeam._jit.workspace import Memory, array, opener, scalar
from sparsebeam.solvers.bounds.local_term import LocalTerm, disturb, sum_harm
from sparsebeam.solvers.dual.state import FEW_STEPS, SUM_ROUNDING


class Term(LocalTerm):
    target = scalar(float)  # gamma
    least_own_r = scalar(float)
    most_r = array(float, "users")
    own_price = scalar(float)  # Lambda_k


open_term = opener(Term)


@subroutine
def _positive_root(a: float, b: float, c: float) -> float:
    """Of a x^2 - b x - c, for a, c >= 0, without cancellation."""
    root = math.sqrt(b * b + 4.0 * a * c)
    return (b + root) / (2.0 * a) if b > 0 else 2.0 * c / (root - b)


@subroutine
def respond(term: Term, tau: float) -> float:
    """The r that minimises its cost + tau harm . r. Returns that least, rounded down."""
    k = term.user
    for j in range(0, term.users, WIDTH):
        free = term.log_price[block(j)] / (tau * term.harm[block(j)])
        term.r[block(j)] = minimum(term.most_r[block(j)], free)
    own = _positive_root(tau * term.harm[k], term.log_price[k], term.power_price)
    term.r[k] = max(own, term.least_own_r) if own < term.most_r[k] else term.most_r[k]
    least = term.power_price / term.r[k] * (1.0 - SUM_ROUNDING)
    for m in range(term.users):
        paid, earned = tau * term.harm[m] * term.r[m], term.log_price[m] * math.log(term.r[m])
        least += paid - earned - SUM_ROUNDING * (paid + abs(earned) + abs(term.log_price[m]))
    term.work += 200.0 * term.users
    return least


@subroutine
def multiplier(term: Term, room: float) -> float:
    """The tau at which harm . r is `room`, if no copy is at its limit."""
    k, own_price, power_price = term.user, term.own_price, term.power_price
    noise, copies_price = term.harm[k], own_price - term.log_price[k]
    linear = term.log_price[k] * room - noise * power_price
    own = _positive_root(noise * own_price, linear, power_price * room)
    tau = (own_price + power_price / own) / room
    if own < term.least_own_r:
        return max(copies_price, SUM_ROUNDING) / max(room - noise * term.least_own_r, 0.0)
    return tau


@subroutine
def _move_links(term: Term, links: Reals, i: int, tau: float) -> None:
    """Add and drop links in turn, taking the cost of r as -worth ln(room for interference)."""
    worth = term.own_price + term.power_price / term.r[term.user]
    room = first_room = worth / tau
    for n in range(term.bss):
        step = -1.0 if links[i, n] else 1.0
        new_room = room + step * term.gain[n]
        pays = 2.0 * worth * term.gain[n] / (room + new_room) - term.link_price[n]
        if step * pays > 0 and new_room > first_room / 2:
            links[i, n], room = links[i, n] + step, new_room


@subroutine
def descend(term: Term, links: Reals, i: int, moves_links: bool) -> tuple[float, float]:
    """From `r` and row i of `links`. Returns the value, infinite where it is no point, and tau.

    A gain is convex in E, so any r that meets the target on its tangent meets it. A link above 1
    counts so many times in the first step, which quiets the users that its BS hears.
    """
    value, tau = math.inf, 1.0
    for step in range(2 * FEW_STEPS):
        disturb(term)
        if moves_links and step > 0 and value < math.inf:
            _move_links(term, links, i, tau)
        room, paid, value = -term.target, 0.0, math.inf
        for n in range(term.bss):
            term.beta[n] = 0.0
            if links[i, n]:
                term.beta[n] = links[i, n] * term.gain[n] / (term.own_leak[n] + term.disturbance[n])
                room += term.gain[n] + term.beta[n] * term.disturbance[n]
                paid, links[i, n] = paid + term.link_price[n], 1.0
        sum_harm(term)
        tau = multiplier(term, room)
        if room > 0 and tau < math.inf:
            value = paid + respond(term, tau) - tau * room
        else:  # Quieten the others and, if that has not been enough, take all links.
            for m in range(term.users):
                term.r[m] /= 4.0
            term.r[term.user] = max(term.r[term.user], term.least_own_r)
            for n in range(term.bss if moves_links and step == FEW_STEPS else 0):
                links[i, n] = term.signal[n] > 0
    return value, tau


@kernel
def descend_all(
    memory: Memory, r: Reals, links: Reals, kept: int, found: Reals, sent: Reals
) -> None:
    """Each row; the first `kept` keep their links. `found` gets its value and tau."""
    term = open_term(memory)
    for i in range(len(r)):
        for m in range(term.users):
            term.r[m] = r[i, m]
        found[i, 0], found[i, 1] = descend(term, links, i, i >= kept)
        for m in range(term.users):
            r[i, m] = term.r[m]
        for n in range(term.bss):
            sent[i, n] = found[i, 1] * term.beta[n] * term.leak[n, term.user] * term.r[term.user]
