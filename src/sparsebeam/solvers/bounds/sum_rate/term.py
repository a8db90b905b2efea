"""One user's term of Theorem 7, at a point and by local ascent:

    V = max over q and S of  U(s) - sum_{n in S} p_n + sum_{m != k} price_m(q_m) - cost(q_k),
    price_m(q) = lambda_m ln(1 + min(q, level_m) / delta_m).

s is that of `local_term.py`. The user's own lambda is what it pays all others, and
cost(q) = price_k(q) + `power_price` q.
"""

import math

from sparsebeam._arrays import Indices, Reals
from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.lanes import WIDTH, block, maximum, minimum, repeated, total
from sparsebeam._jit.workspace import Memory, array, flag, opener, scalar
from sparsebeam.solvers.bounds.local_term import LocalTerm, disturb, sum_harm
from sparsebeam.solvers.dual.state import FEW_STEPS, NONE


class Term(LocalTerm):
    most_links = scalar(int)
    weight = scalar(float)
    proportional = flag()
    least_q = array(float, "users")
    most_q = array(float, "users")  # no other user gains from more than its level
    delta = array(float, "users")
    level = array(float, "users")

    q = array(float, "users")
    worth = array(float, "bss")
    cluster = array(int, "bss")
    cluster_size = scalar(int)
    sinr = scalar(float)


open_term = opener(Term)


@subroutine
def utility(term: Term, sinr: float) -> float:
    """U(s) = w ln(1 + s), or w ln ln(1 + s)."""
    rate = math.log1p(sinr)
    return term.weight * (math.log(rate) if term.proportional else rate)


@subroutine
def slope(term: Term, sinr: float) -> float:
    """tau = U'(s)."""
    return term.weight / (1 + sinr) / (math.log1p(sinr) if term.proportional else 1.0)


@subroutine
def price(term: Term, m: int, q: float) -> float:
    """price_m(q)."""
    return term.log_price[m] * math.log(1 + min(q, term.level[m]) / term.delta[m])


@subroutine
def _scale(term: Term, own_q: float) -> None:
    """q_k, and then r from q."""
    for j in range(0, term.users, WIDTH):
        term.r[block(j)] = term.q[block(j)] * (1 / own_q)
    term.q[term.user], term.r[term.user] = own_q, 1 / own_q


@subroutine
def respond(term: Term, tau: float, own_q: float) -> float:
    """At this q_k, each other q_m that maximises price_m(q_m) - tau harm . r. Returns harm . r."""
    for j in range(0, term.users, WIDTH):
        m = block(j)
        free = term.log_price[m] / (tau / own_q * term.harm[m]) - term.delta[m]
        term.q[m] = maximum(minimum(term.most_q[m], free), term.least_q[m])
    _scale(term, own_q)
    loss = repeated(0.0)
    for j in range(0, term.users, WIDTH):
        loss += term.harm[block(j)] * term.r[block(j)]
    return total(loss)


@subroutine
def income(term: Term) -> float:
    """sum_{m != k} price_m(q_m)."""
    earned = 0.0
    for m in range(term.users):
        if m != term.user:
            earned += price(term, m, term.q[m])
    return earned


@subroutine
def cost(term: Term, q: float) -> float:
    """cost(q_k)."""
    return price(term, term.user, q) + term.power_price * q


@subroutine
def choose_cluster(term: Term, tau: float) -> float:
    """The S of the largest tau gain_n - p_n, and its s. Returns sum_S p_n."""
    count = 0
    for j in range(0, term.bss, WIDTH):
        term.worth[block(j)] = tau * term.gain[block(j)] - term.link_price[block(j)]
    for bs in range(term.bss):
        if not term.worth[bs] > 0:
            continue
        place = count  # An insertion sort, where not all fit.
        while term.most_links < term.bss and place > 0:
            if term.worth[term.cluster[place - 1]] >= term.worth[bs]:
                break
            place -= 1
        if place < term.most_links:
            count = min(count + 1, term.most_links)
            for later in range(count - 1, place, -1):
                term.cluster[later] = term.cluster[later - 1]
            term.cluster[place] = bs
    if term.proportional and not count:  # It needs a link, at any price.
        count, most = 1, -math.inf
        for bs in range(term.bss):
            worth = term.weight * math.log(term.gain[bs]) - term.link_price[bs]
            if worth > most:
                term.cluster[0], most = bs, worth
    term.cluster_size, term.sinr, paid = count, 0.0, 0.0
    for place in range(count):
        term.sinr += term.gain[term.cluster[place]]
        paid += term.link_price[term.cluster[place]]
    return paid


@subroutine
def value_at_q(term: Term, tau: float) -> float:
    """What V maximises, at `q` and its gains."""
    paid = choose_cluster(term, tau)
    return utility(term, term.sinr) - paid + income(term) - cost(term, term.q[term.user])


@subroutine
def _ascent_step(term: Term) -> None:
    """U(s) is convex in E, so q maximises its tangent, with beta_n = c_n / (v_n + E_n)^2."""
    k, tau = term.user, slope(term, term.sinr)
    for j in range(0, term.bss, WIDTH):
        term.beta[block(j)] = repeated(0.0)
    for place in range(term.cluster_size):
        n = term.cluster[place]
        term.beta[n] = term.gain[n] / (term.own_leak[n] + term.disturbance[n])
    sum_harm(term)
    loss = tau * respond(term, tau, term.q[k]) * term.q[k]  # over q_k
    q = math.sqrt(loss / term.power_price)
    if term.q[k] < term.level[k] or not q > term.level[k]:
        q = math.sqrt(loss / (term.power_price + term.log_price[k] / (term.q[k] + term.delta[k])))
    _scale(term, max(q, term.least_q[k]) if q < term.most_q[k] else term.most_q[k])
    disturb(term)
    choose_cluster(term, tau)


@kernel
def ascend(memory: Memory, points: Reals, values: Reals, clusters: Indices, heard: Reals) -> None:
    """Move each row of `points` towards a local maximum. Write its value, S and disturbances."""
    term = open_term(memory)
    k = term.user
    for i in range(len(points)):
        for m in range(term.users):
            term.q[m] = max(min(points[i, m], term.most_q[m]), term.least_q[m])
        _scale(term, term.q[k])
        disturb(term)
        choose_cluster(term, term.weight)
        for _ in range(2 * FEW_STEPS):
            _ascent_step(term)
        values[i] = value_at_q(term, slope(term, term.sinr))
        for m in range(term.users):
            points[i, m] = term.q[m]
        for place in range(clusters.shape[1]):
            clusters[i, place], heard[i, place] = NONE, 0.0
        for place in range(term.cluster_size):
            n = clusters[i, place] = term.cluster[place]
            heard[i, place] = max(term.disturbance[n] * term.q[k] - term.leak[n, k], 0.0)
