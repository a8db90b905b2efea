"""A bound on all designs whose active BSs obey some rules (Theorem 4).

BS n is on to a degree z_n, which makes its power cost Lambda_n / z_n. If q <= I(q) at one such z,
with the sum Q and the weighted power s_n at BS n, then a set A of BSs needs at least

    Q^2 / sum_{n in A} a_n,    with the BSs' worths a_n = s_n / z_n.
"""

import math

from sparsebeam._arrays import Indices, Reals
from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.workspace import Memory, Workspace, array, flag, opener, scalar
from sparsebeam.solvers.clusters.rules import BANNED, FORCED, FREE
from sparsebeam.solvers.dual.duality import ABOVE_CAP, CONVERGED, TROUBLE, next_bs_weight
from sparsebeam.solvers.dual.interface import find_least_power
from sparsebeam.solvers.dual.state import BARELY_ON, NONE, ROUGH, SUM_ROUNDING, Dual
from sparsebeam.solvers.goal import PRUNING_TOLERANCE, Goal, open_goal, price_users
from sparsebeam.solvers.models.table import open_dual

PRUNED, DECIDED = range(-2, 0)  # what `relax` returns in place of a BS to split on
_BY_WORTH, _BY_LIMIT, _BY_NET_COST, _BY_REDUCED_COST, _BY_COST, _ORDERS = range(6)


class BsNode(Workspace):
    bound = scalar(float)  # on the objective
    rule = array(float, "bss")  # FORCED on, BANNED, or FREE

    # Where the last relaxation ended, and the next starts.
    share = array(float, "bss")  # z
    power_price = array(float, "bss")  # nu
    q = array(float, "users")
    has_q = flag()


class Cut(Workspace):
    """Theorem 4 at one z."""

    total_mw = scalar(float)  # Q
    power_mw = array(float, "bss")
    worth_mw = array(float, "bss")  # a, rounded up
    priced_limit_mw = array(float, "bss")  # nu_n P_n
    net_cost = array(float, "bss")  # of switching a BS on, less its priced limit
    reduced_cost = array(float, "bss")  # less its worth too

    # The BSs in the order in which each of these makes a set look best.
    orders = array(int, _ORDERS, "bss")
    places = array(int, _ORDERS)  # how far `_bound` has read each order


open_bs_node, open_cut = opener(BsNode), opener(Cut)


@kernel
def relax(memories: tuple[Memory, ...], rounds: int) -> int:
    """Raise the node's bound, and rule on the BSs that it can; returns the BS to split on."""
    dual, goal = open_dual(memories[0]), open_goal(memories[1])
    node, cut = open_bs_node(memories[2]), open_cut(memories[3])
    threshold = goal.best * (1.0 - PRUNING_TOLERANCE)
    for _ in range(rounds):
        if not _apply_rules(dual, goal, node):
            return PRUNED
        outcome = _solve(dual, goal, node)
        if outcome == TROUBLE:
            break
        if outcome != CONVERGED:
            return PRUNED
        _make_cut(dual, goal, node, cut)
        node.bound = max(node.bound, _bound(dual, goal, node, cut, NONE, FREE))
        if not node.bound < threshold:
            return PRUNED
        _rule_on_bss(dual, goal, node, cut, threshold)
        repriced = _move_prices(dual, goal, node, cut)
        if not _move_shares(dual, goal, node, cut) and not repriced:
            break
    if not _apply_rules(dual, goal, node):
        return PRUNED
    # The BS that is most on: to do without it raises the bound the most.
    chosen, top_score = DECIDED, -1.0
    for n in range(dual.bss):
        score = node.share[n] + 1e-3 * cut.worth_mw[n] / cut.total_mw
        if node.rule[n] == FREE and (score > top_score or chosen == DECIDED):
            chosen, top_score = n, score
    return chosen


@subroutine
def _apply_rules(dual: Dual, goal: Goal, node: BsNode) -> bool:
    """Decide the BSs that the counts leave no choice on; False if no set has the right count."""
    on, free = 0, 0
    for n in range(dual.bss):
        if node.rule[n] == FORCED:
            on += 1
        elif node.rule[n] == FREE:
            free += 1
    room = goal.max_active_bs - on
    if min(on + free, goal.max_active_bs) < goal.min_active_bs:
        return False
    for n in range(dual.bss):
        no_loss = on + free == goal.min_active_bs or (free <= room and goal.bs_cost[n] == 0)
        if node.rule[n] == FREE and (room == 0 or no_loss):
            node.rule[n] = BANNED if room == 0 else FORCED
        if node.rule[n] == FORCED:
            node.share[n] = 1.0
    return room >= 0


@subroutine
def _solve(dual: Dual, goal: Goal, node: BsNode) -> int:
    """Least power at the node's z, under a cap above which no set of it can be the best."""
    cost, least_share, limits_mw, priced_limits_mw = 0.0, 1.0, 0.0, 0.0
    for n in range(dual.bss):
        for k in range(dual.users):
            dual.links[k, n] = goal.usable[k, n] != 0 and node.rule[n] != BANNED
        dual.bs_weight[n] = (1.0 + node.power_price[n]) / node.share[n]
        if node.rule[n] == FORCED:
            cost += goal.bs_cost[n]
        if node.rule[n] != BANNED:
            least_share = min(least_share, node.share[n])
            limits_mw += goal.bs_limit_mw[n]
            if node.power_price[n] > 0:
                priced_limits_mw += node.power_price[n] * goal.bs_limit_mw[n]
    cap_mw, allowance = min(goal.power_cap_mw, limits_mw), goal.best - goal.cost_weight * cost
    if allowance <= 0:
        return ABOVE_CAP
    if goal.power_weight > 0:
        cap_mw = min(cap_mw, allowance / goal.power_weight)
    for k in range(dual.users):
        dual.q[k] = node.q[k]
    cap_mw = (cap_mw + priced_limits_mw) * (1.0 + 1e-9) / least_share
    outcome = find_least_power(dual, cap_mw, ROUGH, node.has_q)
    if outcome == CONVERGED:
        node.has_q = True
        for k in range(dual.users):
            node.q[k] = dual.q[k]
            # With all these BSs fully on, no power falls by more than the least share.
            if dual.interference[k] * least_share > goal.user_limit_mw[k]:
                outcome = ABOVE_CAP
    return outcome


@subroutine
def _sort(orders: Indices, row: int, keys: Reals, sign: float, count: int) -> None:
    """By rising `sign * keys`. The last order is nearly right, which suits insertion."""
    for place in range(1, count):
        n = orders[row, place]
        while place > 0 and sign * keys[orders[row, place - 1]] > sign * keys[n]:
            orders[row, place] = orders[row, place - 1]
            place -= 1
        orders[row, place] = n


@subroutine
def _make_cut(dual: Dual, goal: Goal, node: BsNode, cut: Cut) -> None:
    """Theorem 4 at the solved z: Q rounded down, and each a_n = s_n / z_n rounded up."""
    price_users(dual, goal)
    cut.total_mw, rounding_error = 0.0, 0.0
    for k in range(dual.users):
        cut.total_mw += dual.q[k] * (1.0 - SUM_ROUNDING)
        rounding_error = max(rounding_error, dual.rounding_error[k])
    # A receiver is off by the root of what I(q) is, relative to the whole.
    error = 2.0 * math.sqrt(rounding_error * dual.upper_mw)
    for n in range(dual.bss):
        cut.power_mw[n] = 0.0
        for k in range(dual.users):
            cut.power_mw[n] += goal.user_price[k] * dual.bs_share[k, n]
        amplitude = math.sqrt(dual.bs_weight[n] * cut.power_mw[n]) + error
        cut.worth_mw[n] = amplitude * amplitude / node.share[n]
        limit_mw = goal.bs_limit_mw[n] * (1.0 + 1e-9) if node.power_price[n] > 0 else 0.0
        cut.priced_limit_mw[n] = priced_mw = node.power_price[n] * limit_mw
        cut.net_cost[n] = goal.cost_weight * goal.bs_cost[n] - goal.power_weight * priced_mw
        cut.reduced_cost[n] = cut.net_cost[n] - goal.power_weight * cut.worth_mw[n]
    _sort(cut.orders, _BY_WORTH, cut.worth_mw, -1.0, dual.bss)
    _sort(cut.orders, _BY_LIMIT, cut.priced_limit_mw, -1.0, dual.bss)
    _sort(cut.orders, _BY_NET_COST, cut.net_cost, 1.0, dual.bss)
    _sort(cut.orders, _BY_REDUCED_COST, cut.reduced_cost, 1.0, dual.bss)
    _sort(cut.orders, _BY_COST, goal.bs_cost, 1.0, dual.bss)


@subroutine
def _next_free(node: BsNode, cut: Cut, order: int, held: int) -> int:
    """The next BS in that order that is free, and not the one `held`."""
    while True:
        n = cut.orders[order, cut.places[order]]
        cut.places[order] += 1
        if node.rule[n] == FREE and n != held:
            return n


@subroutine
def _bound(dual: Dual, goal: Goal, node: BsNode, cut: Cut, held: int, rule: float) -> float:
    """The least over the number of active BSs, with BS `held` under that `rule`.

    For each number the best worths and the best costs are taken apart. That is exact where all
    BSs cost the same; elsewhere the tangent 2 Q - sum(a), which keeps them together, may be better.
    """
    on, free, worth_mw, limits_mw, net_cost, reduced_cost, cost = 0, 0, 0.0, 0.0, 0.0, 0.0, 0.0
    for n in range(dual.bss):
        state = rule if n == held else node.rule[n]
        if state == FORCED:
            on, cost = on + 1, cost + goal.bs_cost[n]
            worth_mw, limits_mw = worth_mw + cut.worth_mw[n], limits_mw + cut.priced_limit_mw[n]
            net_cost, reduced_cost = net_cost + cut.net_cost[n], reduced_cost + cut.reduced_cost[n]
        elif state == FREE:
            free += 1
    for order in range(_ORDERS):
        cut.places[order] = 0
    least = math.inf
    for count in range(on, min(on + free, goal.max_active_bs) + 1):
        if count > on:
            worth_mw += cut.worth_mw[_next_free(node, cut, _BY_WORTH, held)]
            limits_mw += cut.priced_limit_mw[_next_free(node, cut, _BY_LIMIT, held)]
            net_cost += cut.net_cost[_next_free(node, cut, _BY_NET_COST, held)]
            reduced_cost += cut.reduced_cost[_next_free(node, cut, _BY_REDUCED_COST, held)]
            cost += goal.bs_cost[_next_free(node, cut, _BY_COST, held)]
        weighted_mw = cut.total_mw * (cut.total_mw / worth_mw)
        too_much = cost > goal.cost_cap or weighted_mw - limits_mw > goal.power_cap_mw
        if count < goal.min_active_bs or too_much:
            continue
        bound = max(goal.cost_weight * cost, reduced_cost + 2.0 * goal.power_weight * cut.total_mw)
        if net_cost + goal.power_weight * weighted_mw > bound:
            bound = net_cost + goal.power_weight * weighted_mw
        least = min(least, bound)
    return least


@subroutine
def _rule_on_bss(dual: Dual, goal: Goal, node: BsNode, cut: Cut, threshold: float) -> None:
    """Rule on each BS whose absence or presence alone lifts the bound to the threshold."""
    for n in range(dual.bss):
        if node.rule[n] == FREE and _bound(dual, goal, node, cut, n, BANNED) >= threshold:
            node.rule[n] = FORCED
        elif node.rule[n] == FREE and _bound(dual, goal, node, cut, n, FORCED) >= threshold:
            node.rule[n] = BANNED


@subroutine
def _move_prices(dual: Dual, goal: Goal, node: BsNode, cut: Cut) -> bool:
    """Towards the nu at which each BS's power is at most z_n^2 P_n. False if it is near enough."""
    moved = False
    for n in range(dual.bss):
        use = cut.power_mw[n] / (goal.bs_limit_mw[n] * node.share[n] * node.share[n])
        weight = next_bs_weight(1.0 + node.power_price[n], use)
        if weight != 1.0 + node.power_price[n]:
            node.power_price[n], moved = weight - 1.0, True
    return moved


@subroutine
def _move_shares(dual: Dual, goal: Goal, node: BsNode, cut: Cut) -> bool:
    """Towards the z at which each free BS's worth equals its price; False if there is none."""
    room, free, most_worth_mw = float(goal.max_active_bs), 0, 0.0
    for n in range(dual.bss):
        if node.rule[n] == FORCED:
            room -= 1.0
        elif node.rule[n] == FREE:
            free, most_worth_mw = free + 1, max(most_worth_mw, cut.worth_mw[n])
    if free == 0:
        return False
    # The multiplier of the count, by bisection.
    low, high = 1e-6 * most_worth_mw, 1e2 * most_worth_mw
    for _ in range(12 if room < free else 0):
        middle, used = math.sqrt(low * high), 0.0
        for n in range(dual.bss):
            if node.rule[n] == FREE:
                used += _next_share(goal, node, cut, n, middle)
        low, high = (middle, high) if used > room else (low, middle)
    for n in range(dual.bss):
        if node.rule[n] == FREE:
            node.share[n] = _next_share(goal, node, cut, n, low)
    return True


@subroutine
def _next_share(goal: Goal, node: BsNode, cut: Cut, n: int, count_price_mw: float) -> float:
    """z_n (a_n / price_n)^(3/4), within its range."""
    price_mw = count_price_mw - cut.priced_limit_mw[n]
    if goal.power_weight > 0:
        price_mw += goal.cost_weight * goal.bs_cost[n] / goal.power_weight
    if not price_mw > 0:
        return min(1.0, 2.0 * node.share[n])
    # The square root never overshoots; a power of 3/4 gets there sooner.
    ratio = math.sqrt(cut.worth_mw[n] / price_mw)
    share = node.share[n] * ratio * math.sqrt(ratio)
    return min(share, 1.0) if share > BARELY_ON else BARELY_ON
