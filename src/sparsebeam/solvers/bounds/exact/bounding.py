"""A node's lower bound, by Theorem 1, and what it rules out:

bound = sum_k min over l_k <= c <= h_k of (link_price_k c + epsilon T_k(q, c)) + a constant
"""

import math

from sparsebeam._jit.compiling import shared_subroutine, subroutine
from sparsebeam.solvers.bounds.exact.node import Node, Tree
from sparsebeam.solvers.clusters.rules import BANNED, FORCED, FREE
from sparsebeam.solvers.dual.state import Dual
from sparsebeam.solvers.goal import PRUNING_TOLERANCE, Goal, priced_limits_mw


@subroutine
def count_active_bss(dual: Dual, goal: Goal, node: Node) -> int:
    """Note the least that the active BSs cost, and return how many more may be switched on."""
    active, node.bs_cost, cheapest = 0, 0.0, math.inf
    for n in range(dual.bss):
        if node.bs_rule[n] == FORCED:
            active += 1
            node.bs_cost += goal.bs_cost[n]
        elif node.bs_rule[n] == FREE:
            cheapest = min(cheapest, goal.bs_cost[n])
    if active < goal.min_active_bs:
        node.bs_cost += (goal.min_active_bs - active) * cheapest
    return goal.max_active_bs - active


@shared_subroutine
def _apply_bs_rules(dual: Dual, goal: Goal, node: Node) -> bool:
    """A forced link switches its BS on, and a BS that is off has no links."""
    for n in range(dual.bss):
        for k in range(dual.users):
            if node.rule[n, k] == FORCED:
                if node.bs_rule[n] == BANNED:
                    return False
                node.bs_rule[n] = FORCED
    room, left = count_active_bss(dual, goal, node), 0
    for n in range(dual.bss):
        if room == 0 and node.bs_rule[n] == FREE:
            node.bs_rule[n] = BANNED
        if node.bs_rule[n] == BANNED:
            for k in range(dual.users):
                node.rule[n, k] = BANNED
        else:
            left += 1
    return room >= 0 and min(left, goal.max_active_bs) >= goal.min_active_bs


@subroutine
def apply_rules(dual: Dual, goal: Goal, node: Node) -> bool:
    """Ban the links that no longer fit, and narrow the sizes; False if no topology is left."""
    if goal.switches_off and not _apply_bs_rules(dual, goal, node):
        return False
    if goal.has_capacities:
        for n in range(dual.bss):
            room = goal.bs_capacity[n]
            for k in range(dual.users):
                if node.rule[n, k] == FORCED:
                    room -= goal.link_load[k]
            if room < 0:
                return False
            for k in range(dual.users):
                if node.rule[n, k] == FREE and goal.link_load[k] > room:
                    node.rule[n, k] = BANNED
    for k in range(dual.users):
        forced, allowed, gain = 0, 0, 0.0
        for n in range(dual.bss):
            if node.rule[n, k] == FORCED:
                forced += 1
            if node.rule[n, k] != BANNED:
                allowed += 1
                gain += dual.link_gain[k, n]
        node.num_forced[k], node.num_allowed[k] = forced, allowed
        node.min_size[k] = max(node.min_size[k], forced)
        node.max_size[k] = min(node.max_size[k], allowed, goal.max_active_bs)
        if node.min_size[k] > node.max_size[k] or gain == 0:
            return False
    return True


@subroutine
def size_term(goal: Goal, node: Node, tree: Tree, k: int, c: int, last_row: int) -> float:
    """link_price_k c + epsilon T_k(q, c)."""
    least = node.least_interference[min(c, last_row), k]
    if least == math.inf:
        return least
    return tree.link_price[k] * c + goal.power_weight * least


@shared_subroutine
def _multiplier(
    dual: Dual, goal: Goal, node: Node, spare: float, by_cost: bool, last_row: int
) -> float:
    """mu, of a cap on the cost or on the links: at it, the links worth adding use what is spare."""
    table, low, high = node.least_interference, 1e-9 * goal.best, goal.best
    for _ in range(10):
        mu, used = math.sqrt(low * high), 0.0
        for k in range(dual.users):
            share = goal.link_cost[k] if by_cost else 1.0
            price = goal.cost_weight * goal.link_cost[k] + mu * share
            for c in range(node.min_size[k], min(node.max_size[k], last_row)):
                if goal.power_weight * (table[c, k] - table[c + 1, k]) > price:
                    used += share
        low, high = (mu, high) if used > spare else (low, mu)
    return high


@subroutine
def tighten(dual: Dual, goal: Goal, node: Node, tree: Tree, last_row: int) -> bool:
    """Raise the node's bound and narrow its sizes with it; False if it cannot beat the best."""
    spare_cost, spare_load, spare_links = goal.cost_cap - node.bs_cost, 0.0, goal.max_links
    for n in range(dual.bss):
        spare_load += goal.bs_capacity[n]
        dual.bs_weight[n] = node.bs_weight[n]
    limits_mw = priced_limits_mw(dual, goal)
    spare_mw = goal.power_cap_mw + limits_mw
    for k in range(dual.users):
        spare_cost -= goal.link_cost[k] * node.min_size[k]
        spare_load -= goal.link_load[k] * node.min_size[k]
        spare_links -= node.min_size[k]
        spare_mw -= node.q[k]
    if not spare_cost >= 0 or spare_load < 0 or spare_links < 0:
        return False
    cost_price, count_price, bound = goal.cost_weight, 0.0, -goal.power_weight * limits_mw
    if spare_cost < math.inf and goal.best < math.inf:
        mu = _multiplier(dual, goal, node, spare_cost, True, last_row)
        cost_price, bound = cost_price + mu, bound - mu * goal.cost_cap
    elif goal.max_links < dual.users * dual.bss and 0 < goal.best < math.inf:
        count_price = _multiplier(dual, goal, node, float(spare_links), False, last_row)
        bound -= count_price * goal.max_links
    tree.constant = bound = bound + cost_price * node.bs_cost
    for k in range(dual.users):
        tree.link_price[k] = cost_price * goal.link_cost[k] + count_price
        more = min(spare_load / goal.link_load[k], spare_links)
        if goal.link_cost[k] > 0:
            more = min(more, spare_cost / goal.link_cost[k])
        node.max_size[k] = min(node.max_size[k], node.min_size[k] + int(more))
        tree.term[k] = math.inf
        for c in range(node.min_size[k], node.max_size[k] + 1):
            term = size_term(goal, node, tree, k, c, last_row)
            least_mw = node.least_interference[min(c, last_row), k]
            if least_mw - node.q[k] > spare_mw or least_mw > goal.user_limit_mw[k]:
                if c == node.min_size[k]:
                    node.min_size[k] += 1
            elif term < tree.term[k]:
                tree.term[k], tree.cheapest_size[k] = term, c
        bound += tree.term[k]
    node.bound = max(node.bound, bound)
    threshold = goal.best * (1.0 - PRUNING_TOLERANCE)
    tree.slack = threshold - bound
    if not node.bound < threshold:
        return False
    for k in range(dual.users):
        ceiling = tree.term[k] + tree.slack
        while size_term(goal, node, tree, k, node.min_size[k], last_row) > ceiling:
            node.min_size[k] += 1
        while size_term(goal, node, tree, k, node.max_size[k], last_row) > ceiling:
            node.max_size[k] -= 1
    return True
