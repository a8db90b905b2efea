"""Better prices, from the clusters in the users' pools. Any prices give a valid bound."""

import math

from sparsebeam._jit.compiling import subroutine
from sparsebeam.solvers.bounds.exact.node import Node
from sparsebeam.solvers.bounds.priced.prices import Prices, appraise, sweep

_LEAST_PRICE_LINKS, _MOST_PRICE_LINKS = 1e-6, 1e9  # of lambda_km / q_m
_IGNORED = 6.0  # a cluster so many `softness` above the best has no weight


@subroutine
def sum_own_prices(prices: Prices) -> None:
    """Lambda_m = sum_k lambda_km."""
    for m in range(prices.users):
        prices.own_price[m] = 0.0
    for k in range(prices.users):
        for j in range(prices.partners):
            prices.own_price[prices.partner[k, j]] += prices.price[k, j]


@subroutine
def update_pool(prices: Prices, node: Node, k: int, softness: float) -> float:
    """Move the pool's promising clusters towards their best y; return the least term."""
    least = math.inf
    for entry in range(k * prices.pool, (k + 1) * prices.pool):
        prices.term[entry] = math.inf
        if node.min_size[k] <= prices.cluster_size[entry] <= node.max_size[k]:
            regret = appraise(prices, k, entry)
            if prices.term[entry] - regret < least + _IGNORED * softness or regret < 0:
                sweep(prices, k, entry, 0.02 * softness)
                appraise(prices, k, entry)
            least = min(least, prices.term[entry])
    prices.work += 20.0 * prices.pool * prices.partners
    return least


@subroutine
def _average_pool(prices: Prices, k: int, least: float, softness: float) -> None:
    """User k's copies and own Y, averaged with the weights exp(-term / softness)."""
    first, end, weights = k * prices.pool, (k + 1) * prices.pool, 0.0
    prices.mean_y[k] = 0.0
    for j in range(prices.partners):
        prices.mean_copy[k, j] = 0.0
    for entry in range(first, end):
        if prices.term[entry] < least + _IGNORED * softness:
            weights += math.exp((least - prices.term[entry]) / softness)
    for entry in range(first, end):
        if prices.term[entry] < least + _IGNORED * softness:
            weight = math.exp((least - prices.term[entry]) / softness) / weights
            own_y = weight * prices.x[entry] / prices.sinr_target[k]
            prices.mean_y[k] += own_y
            prices.size_weight[prices.cluster_size[entry], k] += weight
            prices.size_y[prices.cluster_size[entry], k] += own_y
            for j in range(prices.partners):
                prices.mean_copy[k, j] += weight * prices.y[entry, j]


@subroutine
def ascend(prices: Prices, node: Node, step: float, softness_links: float) -> None:
    """Raise lambda_km where user k's copy of y_m is above user m's own, else lower it."""
    for k in range(prices.users):
        softness = softness_links * prices.link_price[k]
        _average_pool(prices, k, update_pool(prices, node, k, softness), softness)
    for k in range(prices.users):
        for j in range(prices.partners):
            copy, own = prices.mean_copy[k, j], prices.mean_y[prices.partner[k, j]]
            if copy > 0 and own > 0:
                price = prices.price[k, j] * math.exp(step * (copy - own) / (copy + own))
                unit = prices.link_price[k] / prices.max_y[prices.partner[k, j]]
                if price < _MOST_PRICE_LINKS * unit:
                    prices.price[k, j] = max(price, _LEAST_PRICE_LINKS * unit)
    sum_own_prices(prices)
