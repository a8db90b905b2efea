"""One node of the priced tree: better prices, their bound, the sizes it rules out, and a split.

The prices are tuned on the clusters in the users' pools. Any prices give a valid bound.
"""

import math

from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.workspace import Memory
from sparsebeam.solvers.bounds.exact.node import Node, open_node
from sparsebeam.solvers.bounds.priced.certifying import certify_user
from sparsebeam.solvers.bounds.priced.prices import (
    IGNORED,
    POOL,
    ROUNDS,
    SOFTNESS_LINKS,
    Prices,
    appraise,
    open_prices,
    sweep,
)
from sparsebeam.solvers.clusters.regression import open_search
from sparsebeam.solvers.dual.interface import prepare
from sparsebeam.solvers.dual.state import NEGLIGIBLE, NONE, SUM_ROUNDING, Dual
from sparsebeam.solvers.goal import PRUNING_TOLERANCE
from sparsebeam.solvers.models.table import open_dual


@kernel
def price_node(
    memories: tuple[Memory, ...], step: float, constant: float, best: float
) -> tuple[int, int]:
    """Raise the node's bound by Theorem 2, of which `constant` is the part outside the terms.

    Returns the k and the c at which to split it into |S_k| <= c and |S_k| > c.
    """
    dual, search = open_dual(memories[0]), open_search(memories[1])
    prices, node, last_row = open_prices(memories[2]), open_node(memories[3]), search.depth + 1
    for k in range(dual.users):
        dual.q[k], prices.max_y[k] = node.q[k], 1.0 / node.q[k]
        for c in range(last_row + 1):
            prices.size_weight[c, k] = prices.size_y[c, k] = 0.0
    for n in range(dual.bss):
        dual.bs_weight[n] = node.bs_weight[n]
    prepare(dual)
    _sum_own_prices(prices)
    for _ in range(ROUNDS):
        _ascend(dual, prices, node, step)

    bound = constant - SUM_ROUNDING * abs(constant)
    for k in range(dual.users):
        certify_user(dual, search, prices, node, k, _update_pool(dual, prices, node, k))
        least = math.inf
        for c in range(min(node.min_size[k], last_row), min(node.max_size[k], last_row) + 1):
            least = min(least, prices.least_term[c, k])
        prices.user_bound[k] = least
        bound += least * (1.0 - math.copysign(SUM_ROUNDING, least))
        bound -= SUM_ROUNDING * prices.own_price[k] * prices.max_y[k]
    if bound > node.bound:
        node.bound = bound
    slack = best * (1.0 - PRUNING_TOLERANCE) - bound
    # Drop the sizes at either end whose term alone uses up the slack.
    for k in range(dual.users if slack > 0 else 0):
        ceiling = prices.user_bound[k] + slack
        while prices.least_term[min(node.min_size[k], last_row), k] > ceiling:
            node.min_size[k] += 1
        while prices.least_term[min(node.max_size[k], last_row), k] > ceiling:
            node.max_size[k] -= 1
    return _most_mixed(prices, node, last_row)


@subroutine
def _sum_own_prices(prices: Prices) -> None:
    """Lambda_m = sum_k lambda_km."""
    for m in range(prices.users):
        prices.own_price[m] = 0.0
    for k in range(prices.users):
        for j in range(prices.partners):
            prices.own_price[prices.partner[k, j]] += prices.price[k, j]


@subroutine
def _update_pool(dual: Dual, prices: Prices, node: Node, k: int) -> float:
    """Move the pool's promising clusters towards their best y; return the least term."""
    least, softness = math.inf, SOFTNESS_LINKS * prices.link_price[k]
    for entry in range(k * POOL, (k + 1) * POOL):
        prices.term[entry] = math.inf
        if node.min_size[k] <= prices.cluster_size[entry] <= node.max_size[k]:
            regret = appraise(dual, prices, k, entry)
            if prices.term[entry] - regret < least + IGNORED * softness or regret < 0:
                sweep(dual, prices, k, entry, 0.02 * softness)
                appraise(dual, prices, k, entry)
            least = min(least, prices.term[entry])
    dual.work += 20.0 * POOL * prices.partners
    return least


@subroutine
def _average_pool(dual: Dual, prices: Prices, k: int, least: float) -> None:
    """User k's copies and own Y, averaged with the weights exp(-term / softness)."""
    first, end, weights = k * POOL, (k + 1) * POOL, 0.0
    prices.mean_y[k], softness = 0.0, SOFTNESS_LINKS * prices.link_price[k]
    for j in range(prices.partners):
        prices.mean_copy[k, j] = 0.0
    for entry in range(first, end):
        if prices.term[entry] < least + IGNORED * softness:
            weights += math.exp((least - prices.term[entry]) / softness)
    for entry in range(first, end):
        if prices.term[entry] < least + IGNORED * softness:
            weight = math.exp((least - prices.term[entry]) / softness) / weights
            own_y = weight * prices.x[entry] / dual.sinr_target[k]
            prices.mean_y[k] += own_y
            prices.size_weight[prices.cluster_size[entry], k] += weight
            prices.size_y[prices.cluster_size[entry], k] += own_y
            for j in range(prices.partners):
                prices.mean_copy[k, j] += weight * prices.y[entry, j]


@subroutine
def _ascend(dual: Dual, prices: Prices, node: Node, step: float) -> None:
    """Raise lambda_km where user k's copy of y_m is above user m's own, else lower it."""
    for k in range(prices.users):
        _average_pool(dual, prices, k, _update_pool(dual, prices, node, k))
    for k in range(prices.users):
        for j in range(prices.partners):
            copy, own = prices.mean_copy[k, j], prices.mean_y[prices.partner[k, j]]
            if copy > 0 and own > 0:
                price = prices.price[k, j] * math.exp(step * (copy - own) / (copy + own))
                unit = prices.link_price[k] / prices.max_y[prices.partner[k, j]]
                if price < unit / NEGLIGIBLE:
                    prices.price[k, j] = max(price, NEGLIGIBLE * unit)
    _sum_own_prices(prices)


@subroutine
def _most_mixed(prices: Prices, node: Node, last_row: int) -> tuple[int, int]:
    """The bound is loose where a user mixes a small cluster of low Y with a large one of high Y.

    The score is the covariance of Y with being in the smaller half, at the price of Y.
    """
    chosen, top_score = (NONE, NONE), -1.0
    for k in range(prices.users):
        all_weight, all_y = 1e-300, 0.0
        for c in range(last_row):
            all_weight += prices.size_weight[c, k]
            all_y += prices.size_y[c, k]
        share, y = 0.0, 0.0
        for c in range(min(node.max_size[k], last_row)):
            share += prices.size_weight[c, k] / all_weight
            y += prices.size_y[c, k]
            score = prices.own_price[k] * abs(share * all_y - y) / all_weight
            # Where nothing is mixed, bound the usual size from above, which raises q the most.
            score += 1e-6 * prices.own_price[k] * prices.size_y[c, k] / all_weight
            if c >= node.min_size[k] and score > top_score:
                chosen, top_score = (k, c), score
    return chosen
