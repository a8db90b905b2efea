"""Each user's least term of Theorem 2, for every size, by the search over its clusters.

For any v with v_k = 1 and any tau >= 0, the term of a cluster S of size c is at least (Lemma 5)

  link_price c  +  min over 0 < Y <= 1 / T_k(q, c) of (epsilon / Y + (tau - Lambda_k) Y)
  -  (tau / gamma_k) sum_{n in S} gain_n  +  sum_m min(0, lambda_km - tau |v_m|^2 / gamma_k) / q_m.

That is a sum over the BSs, so the running sums of their gains bound all larger clusters too.
"""

import math

from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, abs2, block, conj, minimum, repeated, root, total
from sparsebeam.solvers.bounds.exact.node import WINDOW_LINKS, Node
from sparsebeam.solvers.bounds.priced.prices import (
    POOL,
    Prices,
    appraise,
    remember,
    slope_at,
    sweep,
)
from sparsebeam.solvers.clusters.regression import NO_GAIN, ClusterSearch, measure
from sparsebeam.solvers.clusters.search import backtrack, begin, descend, may_descend, next_gain
from sparsebeam.solvers.dual.state import MANY_STEPS, ROUGH, Dual


@subroutine
def certify_user(
    dual: Dual, search: ClusterSearch, prices: Prices, node: Node, k: int, least_found: float
) -> None:
    """`least_term[c, k]` for the node's sizes. The last row is for all that are too deep."""
    last_row = search.depth + 1
    min_size, max_size = min(node.min_size[k], last_row), min(node.max_size[k], last_row)
    for c in range(min_size, max_size + 1):
        prices.most_y[c] = 1.0 / node.least_interference[c, k]
        prices.found[c] = prices.least_term[c, k] = math.inf
    prices.least_found = least_found
    descended = begin(dual, search, node.rule, k)
    for level in range(search.level):
        _update_inverse(dual, search, prices, level)
    while True:
        while max_size >= min_size and (
            max_size > search.depth
            or not _floor(prices, k, max_size) < _wanted(prices, k, max_size)
        ):
            prices.least_term[max_size, k] = _floor(prices, k, max_size)
            max_size -= 1
        if max_size < min_size:
            return
        if descended:
            _visit(dual, search, prices, min_size, max_size)
        descended = _close_unless_promising(dual, search, prices, min_size, max_size)
        if descended:
            descend(dual, search)
        elif not backtrack(search):
            return


@subroutine
def _wanted(prices: Prices, k: int, c: int) -> float:
    """The term below which a cluster of size c is of interest."""
    return min(prices.found[c], prices.least_found + WINDOW_LINKS * prices.link_price[k])


@subroutine
def _floor(prices: Prices, k: int, c: int) -> float:
    """Lemma 5 at tau = 0, which holds for all clusters of a size."""
    most_y = prices.most_y[c]
    return prices.link_price[k] * c + prices.power_weight / most_y - prices.own_price[k] * most_y


@subroutine
def _visit(dual: Dual, search: ClusterSearch, prices: Prices, min_size: int, max_size: int) -> None:
    """The term of the cluster in hand, and the gains of the BSs that may join it."""
    k, c, trial = search.user, search.level, prices.users * POOL
    _update_inverse(dual, search, prices, c)
    _try_cluster(dual, search, prices, trial, _wanted(prices, k, c) if c >= min_size else -math.inf)
    _widen(dual, search, prices, trial)
    gain = measure(dual, search, prices.z, 0, c >= max_size)
    leakage = 0.0
    for m in range(dual.users):
        leakage += abs2(prices.z[0, m])
    prices.fixed_gain[c] = gain + leakage * (1.0 + 2.0 * search.rounding)
    for j in range(prices.partners):
        m = prices.partner[k, j]
        prices.leakage[c, j] = abs2(prices.z[0, m]) * dual.q[m]
        prices.fixed_gain[c] -= abs2(prices.z[0, m])
    prices.level_y[c] = prices.x[trial] / dual.sinr_target[k]
    if min_size <= c <= max_size:
        prices.least_term[c, k] = min(
            prices.least_term[c, k], _term_bound(dual, search, prices, c, 0.0)
        )
        prices.found[c] = min(prices.found[c], prices.term[trial])
        prices.least_found = min(prices.least_found, prices.term[trial])
        remember(prices, k, trial)


@subroutine
def _close_unless_promising(
    dual: Dual, search: ClusterSearch, prices: Prices, min_size: int, max_size: int
) -> bool:
    """Bound the branches left at this level: True if one is wanted, else note the bounds."""
    k, added_gain, last = search.user, 0.0, search.level
    for c in range(search.level + 1, max_size + 1):
        gain = next_gain(dual, search, c - search.level - 1)
        if gain == NO_GAIN:
            break
        added_gain, last = added_gain + gain, c
        if c >= min_size:
            prices.branch_bound[c] = _term_bound(dual, search, prices, c, added_gain)
            if prices.branch_bound[c] < _wanted(prices, k, c) and may_descend(dual, search):
                return True
    for c in range(max(search.level + 1, min_size), last + 1):
        prices.least_term[c, k] = min(prices.least_term[c, k], prices.branch_bound[c])
    return False


@subroutine
def _term_bound(
    dual: Dual, search: ClusterSearch, prices: Prices, c: int, added_gain: float
) -> float:
    """Lemma 5 for the cluster in hand with BSs of that much gain, at the best of eight tau."""
    k, level, most_y = search.user, search.level, prices.most_y[c]
    per_target = (1.0 + search.rounding) / dual.sinr_target[k]
    own_y = max(prices.level_y[level], 1e-3 * most_y)
    tau = slope_at(prices, k, own_y)
    last_tau = 0.5 * slope_at(prices, k, min(own_y + added_gain * per_target, most_y))
    ratio = math.sqrt(math.sqrt(math.sqrt(last_tau / tau)))
    for lane in range(WIDTH):
        prices.lanes[lane], tau = tau, tau * ratio
    net_slope = prices.lanes[block(0)] - prices.own_price[k]
    worth = prices.lanes[block(0)] * per_target
    best_y = minimum(repeated(most_y), root(prices.power_weight / net_slope))
    bounds = prices.power_weight / best_y + net_slope * best_y
    bounds -= worth * (prices.fixed_gain[level] + added_gain)
    for j in range(prices.partners):
        excess = prices.price[k, j] - worth * prices.leakage[level, j]
        bounds += minimum(excess, 0.0) * prices.max_y[prices.partner[k, j]]
    prices.lanes[block(0)] = bounds + prices.link_price[k] * c
    bound = _floor(prices, k, c)
    for lane in range(WIDTH):
        if bound < prices.lanes[lane] < math.inf:
            bound = prices.lanes[lane]
    dual.work += 400.0
    return bound


@subroutine
def _update_inverse(dual: Dual, search: ClusterSearch, prices: Prices, level: int) -> None:
    """P = sqrt(Q) (I - sum of row row^H / |row|^2) sqrt(Q) on the partners, level by level."""
    partners, partner, inverse = prices.partners, prices.partner, prices.level_inverse
    k, first, above = search.user, level * partners, (level - 1) * partners
    for i in range(partners):
        for m in range(0, partners, WIDTH):
            inverse[first + i, block(m)] = inverse[above + i, block(m)] if level else repeated(0j)
        if level == 0:
            inverse[i, i] = complex(dual.q[partner[k, i]])
    for row in range(max(level - 1, 0) * dual.antennas, level * dual.antennas):
        for j in range(partners):
            prices.column[j] = search.rows[row, partner[k, j]] * search.root_q[partner[k, j]]
        for m in range(0, partners, WIDTH):
            scaled = conj(prices.column[block(m)]) * search.inverse_norm[row]
            for i in range(partners):
                inverse[first + i, block(m)] -= prices.column[i] * scaled
    dual.work += (dual.antennas + 2.0) * partners * partners


@subroutine
def _try_cluster(
    dual: Dual, search: ClusterSearch, prices: Prices, trial: int, wanted: float
) -> None:
    """From the node's y, descend until the term is known well enough, or to be above `wanted`."""
    k, level, partners = search.user, search.level, prices.partners
    key = 0
    for place in range(level):
        key += (search.added[place] + 1) ** 5 * 1000003 + search.added[place] ** 2
    prices.cluster_size[trial], prices.cluster_key[trial] = level, key
    prices.x[trial] = search.x[level]
    for j in range(partners):
        m = prices.partner[k, j]
        prices.y[trial, j] = prices.max_y[m]
        prices.v[trial, j] = search.z[level, m] * search.root_q[m]
        for i in range(0, partners, WIDTH):
            row = prices.level_inverse[level * partners + j, block(i)]
            prices.inverse[trial * partners + j, block(i)] = row
    tolerance = ROUGH * prices.link_price[k]
    regret = appraise(dual, prices, k, trial)
    for _ in range(MANY_STEPS):
        if not regret > tolerance or prices.term[trial] - regret > wanted:
            break
        sweep(dual, prices, k, trial, max(tolerance, 0.1 * regret) / partners)
        regret = appraise(dual, prices, k, trial)


@subroutine
def _widen(dual: Dual, search: ClusterSearch, prices: Prices, trial: int) -> None:
    """The trial's v over all users, v(y) = v(1 / q) + P (1 / q - y) v(y), as z = v / sqrt(q)."""
    k, users, z = search.user, dual.users, prices.z
    for j in range(prices.partners):
        m = prices.partner[k, j]
        fall = prices.max_y[m] - prices.y[trial, j]
        prices.push[m] = fall * search.root_q[m] * prices.v[trial, j]
    for m in range(0, users, WIDTH):
        z[0, block(m)] = search.z[search.level, block(m)] + prices.push[block(m)]
    for row in range(search.level * dual.antennas):
        overlap = repeated(0j)
        for m in range(0, users, WIDTH):
            overlap += conj(search.rows[row, block(m)]) * prices.push[block(m)]
        share = total(overlap) * search.inverse_norm[row]
        for m in range(0, users, WIDTH):
            z[0, block(m)] -= share * search.rows[row, block(m)]
    for m in range(0, users, WIDTH):
        prices.push[block(m)] = repeated(0j)
