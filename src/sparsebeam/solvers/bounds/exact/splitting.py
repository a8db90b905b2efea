"""Where to split a node. These choices change only the speed of the search, never its result."""

import math

from sparsebeam._jit.compiling import shared_subroutine, subroutine
from sparsebeam.solvers.bounds.exact.bounding import size_term
from sparsebeam.solvers.bounds.exact.node import Node, Tree
from sparsebeam.solvers.bounds.exact.tables import Clusters, is_exact
from sparsebeam.solvers.clusters.rules import FREE
from sparsebeam.solvers.dual.state import NONE, Dual
from sparsebeam.solvers.goal import Goal

_MEMORY = 0.9  # of the pseudo-costs, from one trial to the next


@subroutine
def split_size(node: Node, tree: Tree, k: int) -> int:
    """The c of the split into |S_k| <= c and |S_k| > c."""
    return max(min(tree.cheapest_size[k], node.max_size[k] - 1), node.min_size[k])


@subroutine
def learn_from_split(tree: Tree, is_open: bool) -> None:
    """If the node is the half |S_k| <= c of a split, update that pseudo-cost, a moving mean."""
    k, c, tree.split_user = tree.split_user, tree.split_size, NONE
    if k != NONE and not tree.is_tabulated:
        left = tree.slack / tree.split_slack if is_open else 0.0
        tree.closed_share[c, k] = _MEMORY * tree.closed_share[c, k] + (1 - left if left < 1 else 0)
        tree.trials[c, k] = _MEMORY * tree.trials[c, k] + 1.0


@subroutine
def user_to_split(dual: Dual, goal: Goal, clusters: Clusters, node: Node, tree: Tree) -> int:
    """The user whose two halves promise the most; NONE if the table decides every cluster.

    The smaller half raises q_k to T_k(q, c), which harms the others. The larger costs a link.
    """
    chosen, top_score, last_row = NONE, -1.0, clusters.depth + 1
    for k in range(dual.users):
        h = node.max_size[k]
        known = is_exact(clusters, node, k) or h == node.num_allowed[k] or h == node.num_forced[k]
        if node.min_size[k] == h and known:
            continue
        c = split_size(node, tree, k)
        row, prior = min(c, last_row), 1.0 - _MEMORY  # an untried split counts as closing all
        pseudo_cost = (tree.closed_share[row, k] + prior) / (tree.trials[row, k] + prior)
        raised, q = node.least_interference[row, k], node.q[k]
        harm = node.user_price[k] * (raised - q) * raised / q
        larger = size_term(goal, node, tree, k, c + 1, last_row) - tree.term[k]
        larger = min(max(larger, 0.0), tree.slack) + 0.01 * tree.link_price[k]
        score = math.sqrt(math.sqrt(harm)) * pseudo_cost * (larger if larger > 0 else 1.0)
        if score > top_score or chosen == NONE:
            chosen, top_score = k, score
    return chosen


@shared_subroutine
def link_to_split(dual: Dual, goal: Goal, node: Node, tree: Tree, user: int, last_row: int) -> int:
    """k N + n for a free link of `user`, or of anyone if NONE. Those in `dual.links` come first."""
    chosen, top_score = NONE, -1.0
    for k in range(dual.users):
        decided = node.num_forced[k] == node.max_size[k] or node.num_allowed[k] == node.min_size[k]
        if decided or (user != NONE and user != k):
            continue
        for n in range(dual.bss):
            if node.rule[n, k] != FREE:
                continue
            score = 0.0
            if dual.links[k, n] and tree.each_draw:
                # How much the draws' own best clusters differ from the one that they share.
                shared = node.least_interference[min(node.max_size[k], last_row), k]
                score = 1e-300 + node.user_price[k] * (shared - node.q[k])
            elif dual.links[k, n]:
                score = 1.0 + min(dual.bs_share[k, n] / dual.offset[k], 1.0)
                if goal.bs_power_mw[n] > goal.bs_limit_mw[n]:
                    score += 1.0
            if score > top_score or chosen == NONE:
                chosen, top_score = k * dual.bss + n, score
    return chosen


@shared_subroutine
def overloading_link(dual: Dual, goal: Goal, node: Node) -> int:
    """k N + n for a free link at a BS that `dual.links` overload, or NONE."""
    chosen, top_score = NONE, 0.0
    for n in range(dual.bss):
        load = 0.0
        for k in range(dual.users):
            load += goal.link_load[k] * dual.links[k, n]
        if load <= goal.bs_capacity[n]:
            continue
        for k in range(dual.users):
            score = (load / goal.bs_capacity[n] - 1.0) * node.q[k] * node.user_price[k]
            if dual.links[k, n] and node.rule[n, k] == FREE and score > top_score:
                chosen, top_score = k * dual.bss + n, score
    return chosen


@shared_subroutine
def unpaid_bs(dual: Dual, goal: Goal, node: Node) -> int:
    """The BS that `dual.links` lean on most, of those that the bound leaves out; or NONE."""
    chosen, top_score = NONE, 0.0
    for n in range(dual.bss):
        if node.bs_rule[n] == FREE and (goal.bs_cost[n] > 0 or goal.max_active_bs < dual.bss):
            for k in range(dual.users):
                if dual.links[k, n]:
                    score = dual.link_gain[k, n] * node.q[k] * node.q[k] * node.user_price[k]
                    if score > top_score or chosen == NONE:
                        chosen, top_score = n, score
    return chosen
