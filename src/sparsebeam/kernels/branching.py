"""Depth-first branch and bound on cluster sizes, and on single links where sizes do not decide."""

import math
from typing import Any

from sparsebeam.kernels.compiling import kernel, subroutine
from sparsebeam.kernels.duality import ABOVE_CAP
from sparsebeam.kernels.goal import open_goal
from sparsebeam.kernels.node import BANNED, FORCED, open_node
from sparsebeam.kernels.receivers import form_covariance
from sparsebeam.kernels.relaxation import relax
from sparsebeam.kernels.subsets import choose_subset, open_subsets, tabulate
from sparsebeam.kernels.uplink import open_uplink
from sparsebeam.kernels.workspace import Workspace, array, opener, scalar

PRUNING_TOLERANCE = 1e-8
_DIVE_NODES = 64
NEW, CHANGED, CURRENT, TIGHT = 3, 2, 1, 0
DONE, PAUSED, PRICE_LINKS, DECIDE_LINKS = range(4)


class Tree(Workspace):
    height = scalar(int)  # of the stack of open nodes
    nodes = scalar(int)
    roomy_height = scalar(int)
    next_dive = scalar(int)
    tune = array(float, 16)

    cheapest = array(int, "users")  # the size at which each user's term of the bound is least
    term = array(float, "users")
    link_price = scalar(float)
    slack = scalar(float)  # between the bound and the objective to beat
    gains = array(float, "levels", "users")
    trials = array(float, "levels", "users")
    last_user = scalar(int)
    last_size = scalar(int)
    last_slack = scalar(float)


open_tree = opener(Tree)


@subroutine
def _apply_rules(net: Any, goal: Any, node: Any) -> bool:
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
        forced, available = 0, 0
        for n in range(net.bss):
            forced += node.rule[n, k] == FORCED
            available += node.rule[n, k] != BANNED
        node.forced[k], node.available[k] = forced, available
        node.fewest[k], node.most[k] = max(node.fewest[k], forced), min(node.most[k], available)
        if node.fewest[k] > node.most[k]:
            return False
    return True


@subroutine
def _term(goal: Any, node: Any, tree: Any, k: int, members: int, last_row: int) -> float:
    need = node.need[min(members, last_row), k]
    if need == math.inf:
        return need
    return tree.link_price * goal.link_cost[k] * members + goal.power_weight * need


@subroutine
def _price_of_the_cost_cap(net: Any, goal: Any, node: Any, spare: float, last_row: int) -> float:
    """The saving per unit of cost at which the links worth adding use up `spare`, by bisection."""
    low, high = 1e-9 * goal.best, goal.best
    for _ in range(12):
        price, used = math.sqrt(low * high), 0.0
        for k in range(net.users):
            for members in range(node.fewest[k], min(node.most[k], last_row)):
                saving = goal.power_weight * (node.need[members, k] - node.need[members + 1, k])
                used += goal.link_cost[k] * (saving > price * goal.link_cost[k])
        low, high = (price, high) if used > spare else (low, price)
    return high


@subroutine
def _bound(net: Any, goal: Any, node: Any, tree: Any, last_row: int) -> bool:
    """Raise the node's bound and narrow its sizes with it; False if it cannot beat the best."""
    spare, spare_load, rent = goal.cost_cap, 0.0, 0.0
    for n in range(net.bss):
        spare_load += goal.capacity[n]
        if node.noise[n] > 1.0:
            rent += (node.noise[n] - 1.0) * goal.power_limit[n]
    spare_power = goal.power_cap + rent
    for k in range(net.users):
        spare -= goal.link_cost[k] * node.fewest[k]
        spare_load -= goal.link_load[k] * node.fewest[k]
        spare_power -= node.power[k]
    if spare < 0 or spare_load < 0:
        return False
    bound, tree.link_price = -goal.power_weight * rent, goal.link_weight
    if spare < math.inf and goal.best < math.inf:
        extra = _price_of_the_cost_cap(net, goal, node, spare, last_row)
        tree.link_price += extra
        bound -= extra * goal.cost_cap
    for k in range(net.users):
        extra_links = min(spare / goal.link_cost[k], spare_load / goal.link_load[k], net.bss)
        node.most[k] = min(node.most[k], node.fewest[k] + int(extra_links))
        tree.term[k] = math.inf
        for members in range(node.fewest[k], node.most[k] + 1):
            term = _term(goal, node, tree, k, members, last_row)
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
        while _term(goal, node, tree, k, node.fewest[k], last_row) > ceiling:
            node.fewest[k] += 1
        while _term(goal, node, tree, k, node.most[k], last_row) > ceiling:
            node.most[k] -= 1
    return True


@subroutine
def _refresh(net: Any, goal: Any, subsets: Any, node: Any, tree: Any, tight: bool) -> bool:
    """Solve the node's relaxation again; False if that rules the node out."""
    tree.nodes += 1
    least_cost, depth = 0.0, 1
    for k in range(net.users):
        least_cost += goal.link_cost[k] * node.fewest[k]
        most = node.most[k]
        # A large cluster's receiver is dear to compute, and its small power hardly moves.
        hold = (
            most * net.antennas > tree.tune[0]
            and node.fewest[k] + tree.tune[1] <= most <= subsets.depth
        )
        hold &= not goal.has_power_limits
        net.held[k] = max(node.need[most, k], node.power[k]) if hold else 0.0
        depth = max(depth, min(tree.cheapest[k] + int(tree.tune[2]), most) if hold else most)
    cap = goal.power_cap
    if goal.power_weight > 0:
        allowance = goal.best * (1.0 - PRUNING_TOLERANCE) - goal.link_weight * least_cost
        cap = min(cap, allowance / goal.power_weight)
    margin = 1e-10 if tight else 1e-5 if goal.has_power_limits else tree.tune[3]
    node.stale = TIGHT if tight else CURRENT
    if not cap > 0:
        return False
    return relax(net, goal, subsets, node, cap, margin, min(depth, subsets.depth)) != ABOVE_CAP


@subroutine
def _user_to_split(net: Any, goal: Any, subsets: Any, node: Any, tree: Any) -> int:
    """The user whose cheapest size would add most to the bound; -1 if all sizes are fixed."""
    last_row, chosen, top_score = subsets.depth + 1, -1, -1.0
    for k in range(net.users):
        fewest, most = node.fewest[k], node.most[k]
        if fewest == most and (most < last_row or most == node.available[k]):
            continue
        members = max(min(tree.cheapest[k], most - 1), fewest)
        need = node.need[min(members, last_row), k]
        rise = max(need - node.power[k], 0.0)
        up = min(_term(goal, node, tree, k, members + 1, last_row) - tree.term[k], tree.slack)
        up = max(up, 0.0) + tree.tune[4]
        score = rise * (node.price[k] - 1.0 + tree.tune[5]) * (need / node.power[k]) ** tree.tune[6]
        if tree.tune[7] > 0 and members < last_row:
            score = (
                score ** tree.tune[8]
                * (
                    (tree.gains[members, k] + tree.tune[9])
                    / (tree.trials[members, k] + tree.tune[9])
                )
                ** tree.tune[7]
            )
        score *= up ** tree.tune[10]
        if score > top_score or chosen < 0:
            chosen, top_score = k, score
    return chosen


@subroutine
def _link_to_split(net: Any, goal: Any, node: Any, user: int) -> tuple[int, int]:
    """An undecided link of `user`, or of anyone if it is -1. Those in `net.links` come first."""
    chosen, top_score = (-1, -1), -1.0
    for k in range(net.users):
        decided = node.forced[k] == node.most[k] or node.available[k] == node.fewest[k]
        for n in range(net.bss * (user < 0 or user == k) * (not decided)):
            if node.rule[n, k] == 0:
                strain = max(
                    goal.bs_load[n] / goal.capacity[n], goal.bs_power[n] / goal.power_limit[n]
                )
                share = net.bs_share[k, n] / net.offset[k]
                score = net.links[k, n] * (
                    1.0 + min(share, 1.0) + 4.0 * min(strain, 9.0) * (strain > 1)
                )
                if score > top_score or chosen[0] < 0:
                    chosen, top_score = (k, n), score
    return chosen


@subroutine
def _overloading_link(net: Any, goal: Any, subsets: Any, node: Any, tree: Any) -> tuple[int, int]:
    """An undecided link at the BS that the cheapest clusters overload most, or (-1, -1)."""
    for k in range(net.users):
        choose_subset(net, subsets, node, k, min(tree.cheapest[k], subsets.depth))
    chosen, top_score = (-1, -1), 0.0
    for n in range(net.bss):
        load = 0.0
        for k in range(net.users):
            load += goal.link_load[k] * net.links[k, n]
        for k in range(net.users * (load > goal.capacity[n])):
            score = (load / goal.capacity[n] - 1.0) * node.power[k] * node.price[k]
            if net.links[k, n] and node.rule[n, k] == 0 and score > top_score:
                chosen, top_score = (k, n), score
    return chosen


@subroutine
def _copy(source: Any, target: Any) -> None:
    for word in range(len(source)):
        target[word] = source[word]


@subroutine
def _pop(stack: Any, tree: Any, node_memory: Any) -> None:
    """Take the newest node; now and then, while there is room, the one with the least bound."""
    tree.height -= 1
    row = tree.height
    if tree.nodes >= tree.next_dive and tree.height < tree.roomy_height:
        tree.next_dive = tree.nodes + _DIVE_NODES
        for other in range(tree.height):
            if open_node(stack[other]).bound < open_node(stack[row]).bound:
                row = other
    _copy(stack[row], node_memory)
    if row < tree.height:
        _copy(stack[tree.height], stack[row])


@kernel
def explore(memories: Any, stack: Any, node_limit: int) -> int:
    """Work on the top of the stack until it is empty, or the limit or a question stops it.

    PRICE_LINKS asks for the exact per-BS power prices of `net.links`, for the node on top.
    DECIDE_LINKS says that the node, now off the stack, is the single topology `net.links`.
    """
    net, goal = open_uplink(memories[0]), open_goal(memories[1])
    subsets, tree, node_memory = open_subsets(memories[2]), open_tree(memories[3]), memories[4]
    node, last_row, in_hand = open_node(node_memory), subsets.depth + 1, False
    while in_hand or tree.height > 0:
        if not in_hand:
            _pop(stack, tree, node_memory)
            tree.last_user = -1
        in_hand = False
        if node.stale == NEW:
            if not _apply_rules(net, goal, node):
                continue
            for k in range(net.users):
                net.power[k] = node.power[k]
                node.need[last_row, k] = max(node.need[last_row, k], node.power[k])
            for n in range(net.bss):
                net.noise[n] = node.noise[n]
            form_covariance(net)
            tabulate(net, subsets, node, subsets.depth)
            for k in range(net.users):
                for members in range(1, last_row):
                    node.need[members, k] = max(subsets.need[members, k], node.power[k])
            node.stale = CHANGED
        alive = _bound(net, goal, node, tree, last_row)
        if not alive:
            continue
        fixed, outdated = True, node.stale == CHANGED
        for k in range(net.users):
            fixed &= node.fewest[k] == node.most[k]
            outdated |= (
                node.most[k] < node.refreshed_most[k]
                and node.need[min(node.most[k], last_row), k] > tree.tune[11] * node.power[k]
            )
        if tree.nodes >= node_limit or tree.height + 2 > len(stack):
            _copy(node_memory, stack[tree.height])
            tree.height += 1
            return PAUSED
        if outdated or (fixed and node.stale != TIGHT):
            for k in range(net.users):
                node.refreshed_most[k] = node.most[k]
            in_hand = _refresh(net, goal, subsets, node, tree, fixed and not outdated)
            if tree.last_user >= 0:
                gain = 1.0
                if in_hand and _bound(net, goal, node, tree, last_row):
                    gain = max(0.0, 1.0 - tree.slack / tree.last_slack)
                tree.gains[tree.last_size, tree.last_user] = (
                    tree.tune[12] * tree.gains[tree.last_size, tree.last_user] + gain
                )
                tree.trials[tree.last_size, tree.last_user] = (
                    tree.tune[12] * tree.trials[tree.last_size, tree.last_user] + 1
                )
                tree.last_user = -1
            continue

        k, n = -1, -1
        if goal.has_capacities:
            k, n = _overloading_link(net, goal, subsets, node, tree)
        if k < 0:
            k = _user_to_split(net, goal, subsets, node, tree)
            members = 0 if k < 0 else max(min(tree.cheapest[k], node.most[k] - 1), node.fewest[k])
            if 0 < members < last_row:
                fewest, node.fewest[k] = node.fewest[k], members + 1
                _copy(node_memory, stack[tree.height])
                tree.height += 1
                node.fewest[k], node.most[k] = fewest, members
                node.stale, node.priced, in_hand = CHANGED, 0, True
                tree.last_user, tree.last_size, tree.last_slack = k, members, tree.slack
                continue
            for user in range(net.users):
                choose_subset(net, subsets, node, user, node.most[user])
            if k < 0 and goal.has_power_limits and not node.priced:
                node.stale, node.priced = NEW, 1
                _copy(node_memory, stack[tree.height])
                tree.height += 1
                return PRICE_LINKS
            k, n = _link_to_split(net, goal, node, k)
            if k < 0:
                for user in range(net.users):
                    only_forced = node.forced[user] == node.most[user]
                    for bs in range(net.bss):
                        rule = node.rule[bs, user]
                        net.links[user, bs] = rule == FORCED if only_forced else rule != BANNED
                return DECIDE_LINKS
        node.stale, node.priced, node.rule[n, k] = NEW, 0, BANNED
        _copy(node_memory, stack[tree.height])
        tree.height += 1
        node.rule[n, k], in_hand = FORCED, True
    return DONE
