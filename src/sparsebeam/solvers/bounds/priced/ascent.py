"""Better prices, from the clusters in the users' pools. Any prices give a valid bound."""

import math

from sparsebeam._jit.compiling import subroutine
from sparsebeam.solvers.bounds.exact.node import Node
from sparsebeam.solvers.bounds.priced.prices import IGNORED, POOL, Prices, appraise, sweep
from sparsebeam.solvers.dual.state import NEGLIGIBLE, Dual

SOFTNESS_LINKS = 0.1  # of the softened least term


@subroutine
def sum_own_prices(prices: Prices) -> None:
    """Lambda_m = sum_k lambda_km."""
    for m in range(prices.users):
        prices.own_price[m] = 0.0
    for k in range(prices.users):
        for j in range(prices.partners):
            prices.own_price[prices.partner[k, j]] += prices.price[k, j]


@subroutine
def update_pool(dual: Dual, prices: Prices, node: Node, k: int) -> float:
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
def ascend(dual: Dual, prices: Prices, node: Node, step: float) -> None:
    """Raise lambda_km where user k's copy of y_m is above user m's own, else lower it."""
    for k in range(prices.users):
        _average_pool(dual, prices, k, update_pool(dual, prices, node, k))
    for k in range(prices.users):
        for j in range(prices.partners):
            copy, own = prices.mean_copy[k, j], prices.mean_y[prices.partner[k, j]]
            if copy > 0 and own > 0:
                price = prices.price[k, j] * math.exp(step * (copy - own) / (copy + own))
                unit = prices.link_price[k] / prices.max_y[prices.partner[k, j]]
                if price < unit / NEGLIGIBLE:
                    prices.price[k, j] = max(price, NEGLIGIBLE * unit)
    sum_own_prices(prices)
