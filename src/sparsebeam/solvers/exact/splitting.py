"""Where to split a node. These choices change only the speed of the search, never its result."""

import math
from typing import Any

from sparsebeam._jit.compiling import subroutine
from sparsebeam.solvers.clusters.subsets import choose_subset
from sparsebeam.solvers.exact.bounding import size_term

_PRIOR_TRIALS = 0.3
_MEMORY = 0.9


@subroutine
def split_size(node: Any, tree: Any, k: int) -> int:
    """The c of the split into |S_k| <= c and |S_k| > c."""
    return max(min(tree.cheapest[k], node.most[k] - 1), node.fewest[k])


@subroutine
def learn(tree: Any, k: int, members: int, gain: float) -> None:
    tree.gains[members, k] = _MEMORY * tree.gains[members, k] + gain
    tree.trials[members, k] = _MEMORY * tree.trials[members, k] + 1.0


@subroutine
def user_to_split(net: Any, goal: Any, node: Any, tree: Any, last_row: int) -> int:
    """The user whose two halves promise the most; -1 if the table settles every cluster."""
    chosen, top_score = -1, -1.0
    for k in range(net.users):
        most = node.most[k]
        known = most < last_row or most == node.available[k] or most == node.forced[k]
        if node.fewest[k] == most and known:
            continue
        members = split_size(node, tree, k)
        row = min(members, last_row)
        need, power = node.need[row, k], node.power[k]
        harm = node.price[k] * (need - power) * need / power
        record = (tree.gains[row, k] + _PRIOR_TRIALS) / (tree.trials[row, k] + _PRIOR_TRIALS)
        larger = size_term(goal, node, tree, k, members + 1, last_row) - tree.term[k]
        larger = min(max(larger, 0.0), tree.slack) + 0.01 * tree.link_price * goal.link_cost[k]
        score = math.sqrt(math.sqrt(harm)) * record * (larger if larger > 0 else 1.0)
        if score > top_score or chosen < 0:
            chosen, top_score = k, score
    return chosen


@subroutine
def link_to_split(net: Any, goal: Any, node: Any, user: int) -> tuple[int, int]:
    """An undecided link of `user`, or of anyone if it is -1. Those in `net.links` come first."""
    chosen, top_score = (-1, -1), -1.0
    for k in range(net.users):
        decided = node.forced[k] == node.most[k] or node.available[k] == node.fewest[k]
        for n in range(0 if decided or 0 <= user != k else net.bss):
            if node.rule[n, k] == 0:
                strained = goal.bs_power[n] > goal.power_limit[n]
                share = min(net.bs_share[k, n] / net.offset[k], 1.0)
                score = net.links[k, n] * (1.0 + share + strained)
                if score > top_score or chosen[0] < 0:
                    chosen, top_score = (k, n), score
    return chosen


@subroutine
def overloading_link(net: Any, goal: Any, subsets: Any, node: Any, tree: Any) -> tuple[int, int]:
    """An undecided link at a BS that the cheapest clusters overload, or (-1, -1)."""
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
