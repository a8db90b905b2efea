"""A node's lower bound, and what it rules out:

bound = sum_k min over fewest_k <= c <= most_k of (link_price cost_k c + power_weight need[c, k])
"""

import math
from typing import Any

from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import abs2
from sparsebeam.solvers.exact.node import BANNED, FORCED
from sparsebeam.solvers.goal import rent

PRUNING_TOLERANCE = 1e-8


@subroutine
def apply_rules(net: Any, goal: Any, node: Any) -> bool:
    """Ban the links that no longer fit, and narrow the sizes; False if no topology is left."""
    for n in range(net.bss * goal.has_capacities):
        room = goal.capacity[n]
        for k in range(net.users):
            room -= goal.link_load[k] * (node.rule[n, k] == FORCED)
        if room < 0:
            return False
        for k in range(net.users):
            if node.rule[n, k] == 0 and goal.link_load[k] > room:
                node.rule[n, k] = BANNED
    for k in range(net.users):
        forced, available, strength = 0, 0, 0.0
        for n in range(net.bss):
            forced += node.rule[n, k] == FORCED
            if node.rule[n, k] != BANNED:
                available += 1
                for i in range(n * net.antennas, (n + 1) * net.antennas):
                    strength += abs2(net.gain_h[k, i])
        node.forced[k], node.available[k] = forced, available
        node.fewest[k], node.most[k] = max(node.fewest[k], forced), min(node.most[k], available)
        if node.fewest[k] > node.most[k] or strength == 0:
            return False
    return True


@subroutine
def size_term(goal: Any, node: Any, tree: Any, k: int, members: int, last_row: int) -> float:
    need = node.need[min(members, last_row), k]
    if need == math.inf:
        return need
    return tree.link_price * goal.link_cost[k] * members + goal.power_weight * need


@subroutine
def _multiplier(net: Any, goal: Any, node: Any, spare_cost: float, last_row: int) -> float:
    """Of the cap on the cost: the price at which the links worth adding use up what is spare."""
    low, high = 1e-9 * goal.best, goal.best
    for _ in range(10):
        price, used = math.sqrt(low * high), 0.0
        for k in range(net.users):
            for members in range(node.fewest[k], min(node.most[k], last_row)):
                saving = goal.power_weight * (node.need[members, k] - node.need[members + 1, k])
                used += goal.link_cost[k] * (saving > price * goal.link_cost[k])
        low, high = (price, high) if used > spare_cost else (low, price)
    return high


@subroutine
def tighten(net: Any, goal: Any, node: Any, tree: Any, last_row: int) -> bool:
    """Raise the node's bound and narrow its sizes with it; False if it cannot beat the best."""
    spare_cost, spare_load = goal.cost_cap, 0.0
    for n in range(net.bss):
        spare_load += goal.capacity[n]
        net.noise[n] = node.noise[n]
    rented = rent(net, goal)
    spare_power = goal.power_cap + rented
    for k in range(net.users):
        spare_cost -= goal.link_cost[k] * node.fewest[k]
        spare_load -= goal.link_load[k] * node.fewest[k]
        spare_power -= node.power[k]
    if spare_cost < 0 or spare_load < 0:
        return False
    bound, tree.link_price = -goal.power_weight * rented, goal.link_weight
    if spare_cost < math.inf and goal.best < math.inf:
        multiplier = _multiplier(net, goal, node, spare_cost, last_row)
        tree.link_price += multiplier
        bound -= multiplier * goal.cost_cap
    for k in range(net.users):
        if min(spare_cost, spare_load) < math.inf:
            more = min(spare_cost / goal.link_cost[k], spare_load / goal.link_load[k], net.bss)
            node.most[k] = min(node.most[k], node.fewest[k] + int(more))
        tree.term[k] = math.inf
        for members in range(node.fewest[k], node.most[k] + 1):
            term = size_term(goal, node, tree, k, members, last_row)
            if node.need[min(members, last_row), k] - node.power[k] > spare_power:
                node.fewest[k] += members == node.fewest[k]
            elif term < tree.term[k]:
                tree.term[k], tree.cheapest[k] = term, members
        bound += tree.term[k]
    node.bound = max(node.bound, bound)
    threshold = goal.best * (1.0 - PRUNING_TOLERANCE)
    tree.slack = threshold - bound
    if not node.bound < threshold:
        return False
    for k in range(net.users):
        ceiling = tree.term[k] + tree.slack
        while size_term(goal, node, tree, k, node.fewest[k], last_row) > ceiling:
            node.fewest[k] += 1
        while size_term(goal, node, tree, k, node.most[k], last_row) > ceiling:
            node.most[k] -= 1
    return True
