"""The prices of Theorem 2, and one cluster's answer to them.

User k keeps its own copy of each other user's y_m = 1 / q_m, at most the node's. On a cluster it
then reaches Y = x_k(y) / gamma_k, which is concave in y, and its term is the least of

    link_price |S| + epsilon / Y - Lambda_k Y + sum_m lambda_km y_m.

Only a user's strongest partners m have a price; its other copies stay at the node's y. Nothing in
this file has to be accurate, as `certifying.py` proves a bound from whatever it finds.
"""

import math

from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, abs2, block, conj
from sparsebeam._jit.workspace import Workspace, array, opener, scalar, size
from sparsebeam.solvers.dual.state import NEGLIGIBLE, ROUGH, Dual

_MOST_PARTNERS = 16
POOL = 12  # the best clusters of each user, on which its prices are tuned
ROUNDS = 8  # of that tuning, before each search over all clusters
SOFTNESS_LINKS = 0.1  # of the softened least term
IGNORED = 6.0  # a cluster so many `softness` above the best has no weight there


class Prices(Workspace):
    users = size()
    partners = size()  # of each user

    partner = array(int, "users", "partners")
    price = array(float, "users", "partners")  # lambda_km
    own_price = array(float, "users")  # Lambda_k, what the others pay for their copies of y_k
    link_price = array(float, "users")
    power_weight = scalar(float)  # epsilon
    max_y = array(float, "users")  # 1 / q of the node

    # A cluster's state. Entry `k * POOL + slot` is in user k's pool, and the last is on trial.
    cluster_size = array(int, "entries")  # 0 in an empty slot
    cluster_key = array(int, "entries")
    y = array(float, "entries", "partners")
    v = array(complex, "entries", "partners")  # conjugated; it reaches x_k(y) in Lemma 4
    inverse = array(complex, "entries_by_partners", "partners")  # P, of that regression's matrix
    x = array(float, "entries")  # x_k(y)
    term = array(float, "entries")  # at that y
    column = array(complex, "partners")

    # The pools' answers, averaged.
    mean_copy = array(float, "users", "partners")
    mean_y = array(float, "users")  # the user's own Y
    size_weight = array(float, "levels", "users")  # [c, k]: the share of clusters of size c
    size_y = array(float, "levels", "users")  # and their part of `mean_y`

    # The search over all clusters.
    least_term = array(float, "levels", "users")  # [c, k]: no cluster of size c has a lower one
    user_bound = array(float, "users")  # the least of them
    most_y = array(float, "levels")  # 1 / T_k(q, c)
    found = array(float, "levels")  # the least term met, of each size
    least_found = scalar(float)
    branch_bound = array(float, "levels")

    # Its branch in hand, by level.
    level_inverse = array(complex, "levels_by_partners", "partners")  # P at the node's y
    leakage = array(float, "levels", "partners")  # |v_m|^2
    fixed_gain = array(float, "levels")  # the part of the bound on x_k that no price touches
    level_y = array(float, "levels")  # Y
    z = array(complex, 1, "users")
    push = array(complex, "users")
    lanes = array(float, WIDTH)


open_prices = opener(Prices)


def new_prices(users: int, depth: int) -> Prices:
    partners, entries = min(users - 1, _MOST_PARTNERS), users * POOL + 1
    prices = Prices(
        users=users,
        partners=partners,
        entries=entries,
        entries_by_partners=entries * partners,
        levels=depth + 2,
        levels_by_partners=(depth + 1) * partners,
    )
    prices.term[:] = math.inf
    return prices


@subroutine
def slope_at(prices: Prices, k: int, own_y: float) -> float:
    """tau = epsilon / Y^2 + Lambda_k, by which the term falls as Y rises."""
    return prices.power_weight / (own_y * own_y) + prices.own_price[k]


@subroutine
def _move_copy(dual: Dual, prices: Prices, entry: int, j: int, y: float) -> None:
    """Set one y_m, which is a rank-one update of the regression."""
    first, inverse = entry * prices.partners, prices.inverse
    change, v_j = y - prices.y[entry, j], prices.v[entry, j]
    gain = change / (1.0 + change * inverse[first + j, j].real)
    prices.y[entry, j] = y
    prices.x[entry] += gain * abs2(v_j)
    for m in range(0, prices.partners, WIDTH):
        prices.column[block(m)] = column = conj(inverse[first + j, block(m)])
        prices.v[entry, block(m)] -= column * (gain * v_j)
    for m in range(0, prices.partners, WIDTH):
        row = conj(prices.column[block(m)]) * gain
        for i in range(prices.partners):
            inverse[first + i, block(m)] -= prices.column[i] * row
    dual.work += prices.partners * (prices.partners + 8.0)


@subroutine
def sweep(dual: Dual, prices: Prices, k: int, entry: int, tolerance: float) -> None:
    """Coordinate descent on y: bring each worth, tau |v_m|^2 / gamma_k, to its price lambda_km.

    The step is exact for Lambda_k = 0 and short otherwise. One that gains little is left out.
    """
    per_target, first = 1.0 / dual.sinr_target[k], entry * prices.partners
    tau = slope_at(prices, k, prices.x[entry] * per_target)
    for j in range(prices.partners):
        y, max_y = prices.y[entry, j], prices.max_y[prices.partner[k, j]]
        price, leakage = prices.price[k, j], abs2(prices.v[entry, j])
        worth = tau * leakage * per_target
        if y > max_y or max((price - worth) * y, (worth - price) * (max_y - y)) > tolerance:
            x, diagonal = prices.x[entry], prices.inverse[first + j, j].real
            ratio, reserve = math.sqrt(price / worth), leakage / diagonal
            y += ((x + ratio * reserve) / (ratio * (x + reserve)) - 1.0) / diagonal
            y = min(y, max_y) if y > NEGLIGIBLE * max_y else NEGLIGIBLE * max_y
            _move_copy(dual, prices, entry, j, y)
            tau = slope_at(prices, k, prices.x[entry] * per_target)
    dual.work += 20.0 * prices.partners


@subroutine
def appraise(dual: Dual, prices: Prices, k: int, entry: int) -> float:
    """Set the entry's `term`, and return the most by which the best y can undercut it."""
    own_y = prices.x[entry] / dual.sinr_target[k]
    worth = slope_at(prices, k, own_y) / dual.sinr_target[k]
    term = prices.link_price[k] * prices.cluster_size[entry]
    term += prices.power_weight / own_y - prices.own_price[k] * own_y
    regret = 0.0
    for j in range(prices.partners):
        excess = prices.price[k, j] - worth * abs2(prices.v[entry, j])
        term += prices.price[k, j] * prices.y[entry, j]
        max_y = prices.max_y[prices.partner[k, j]]
        regret += excess * prices.y[entry, j] - min(excess, 0.0) * max_y
    prices.term[entry] = term if own_y > 0 and term < math.inf else math.inf
    return regret


@subroutine
def remember(prices: Prices, k: int, trial: int) -> None:
    """Put the cluster on trial in user k's pool, in place of its old self or of the worst."""
    worst = k * POOL
    for entry in range(k * POOL, (k + 1) * POOL):
        if prices.cluster_key[entry] == prices.cluster_key[trial]:
            worst = entry
            break
        if prices.term[entry] > prices.term[worst]:
            worst = entry
    if prices.term[trial] < prices.term[worst] + ROUGH * prices.link_price[k]:
        prices.cluster_size[worst] = prices.cluster_size[trial]
        prices.cluster_key[worst] = prices.cluster_key[trial]
        prices.x[worst], prices.term[worst] = prices.x[trial], prices.term[trial]
        for m in range(0, prices.partners, WIDTH):
            prices.y[worst, block(m)] = prices.y[trial, block(m)]
            prices.v[worst, block(m)] = prices.v[trial, block(m)]
            for i in range(prices.partners):
                row = prices.inverse[trial * prices.partners + i, block(m)]
                prices.inverse[worst * prices.partners + i, block(m)] = row
