"""The uplink powers that no topology of a node can go below: a q <= J(q), as in Lemma 3.

J_k(q) is the least I_k(q, S) over user k's clusters. Newton's method on the clusters that were
best before proposes a q; only the table of all clusters can confirm it.
"""

import math

from sparsebeam._jit.compiling import subroutine
from sparsebeam.solvers.clusters.rules import FORCED, FREE
from sparsebeam.solvers.clusters.subsets import Subsets, add_subset, tabulate
from sparsebeam.solvers.exact.node import Node, Tree
from sparsebeam.solvers.fixed_links.covariance import form_covariance
from sparsebeam.solvers.fixed_links.duality import (
    ABOVE_CAP,
    TROUBLE,
    drop_noise,
    find_fixed_point,
    restore_noise,
)
from sparsebeam.solvers.fixed_links.receivers import arrange, evaluate_receivers
from sparsebeam.solvers.fixed_links.uplink import Uplink
from sparsebeam.solvers.goal import Goal, assess, price_users, priced_limits_mw

_MAX_ROUNDS = 16
_REPRICINGS = 4
_MAX_RISES = 3  # of the power at which infeasibility is looked for
# A larger cluster's receiver is dear to compute, so its q stays fixed while it is worth few links.
_LARGEST_FOLLOWED_DIMS, _MOST_FIXED_WORTH = 8, 0.3


@subroutine
def take_best_cluster(uplink: Uplink, subsets: Subsets, node: Node, k: int, c: int) -> None:
    """Give user k the cluster that reached T_k(q, c); beyond the table, all that it may use."""
    beyond, least_rule = c > subsets.depth, FORCED if node.num_forced[k] == c else FREE
    for n in range(uplink.bss):
        uplink.links[k, n] = beyond and node.rule[n, k] >= least_rule
    if not beyond:
        add_subset(uplink, subsets, k, int(node.best_subset[c, k]))


@subroutine
def _tabulate(uplink: Uplink, subsets: Subsets, node: Node, depth: int) -> None:
    tabulate(uplink, subsets, node.rule, node.num_forced, node.best_subset, depth)


@subroutine
def _record(uplink: Uplink, subsets: Subsets, node: Node, depth: int) -> None:
    """Keep a confirmed q in the node, with the table's new rows."""
    for k in range(uplink.users):
        node.q[k] = uplink.q[k]
        for c in range(1, subsets.depth + 2):
            if c <= depth:
                node.least_interference[c, k] = subsets.least_interference[c, k]
            node.least_interference[c, k] = max(node.least_interference[c, k], uplink.q[k])


@subroutine
def retabulate(uplink: Uplink, subsets: Subsets, node: Node) -> None:
    """Bring T up to date with new rules, at the node's present q."""
    for k in range(uplink.users):
        uplink.q[k] = node.q[k]
    for n in range(uplink.bss):
        uplink.bs_weight[n] = node.bs_weight[n]
    form_covariance(uplink)
    _tabulate(uplink, subsets, node, subsets.depth)
    _record(uplink, subsets, node, subsets.depth)


@subroutine
def _start(
    uplink: Uplink, goal: Goal, subsets: Subsets, node: Node, tree: Tree
) -> tuple[bool, int, int]:
    """Start from q = T(q, h), and choose the users whose q Newton follows; the others stay fixed.

    Returns whether all are followed, the depth of table that confirms q, and that for the bound.
    """
    last_row, all_followed, confirming_depth, depth = subsets.depth + 1, True, 1, 1
    for k in range(uplink.users):
        h = node.solved_max_size[k] = node.max_size[k]
        uplink.q[k] = node.least_interference[min(h, last_row), k]
        dear = h * uplink.antennas > _LARGEST_FOLLOWED_DIMS and node.min_size[k] < h < last_row
        link_worth = tree.link_price * goal.link_cost[k]
        slight = goal.power_weight * uplink.q[k] < _MOST_FIXED_WORTH * link_worth
        # Bounds found at other prices nu do not carry over, so with limits all are followed.
        if dear and slight and not goal.has_power_limits:
            uplink.fixed_interference[k], all_followed = uplink.q[k], False
        else:
            uplink.fixed_interference[k] = 0.0
            confirming_depth = max(confirming_depth, min(h, subsets.depth))
        depth = max(depth, confirming_depth, min(tree.cheapest_size[k] + 1, h, subsets.depth))
    for n in range(uplink.bss):
        uplink.bs_weight[n] = node.next_bs_weight[n]
    return all_followed, confirming_depth, depth


@subroutine
def _take_best_clusters(uplink: Uplink, subsets: Subsets, node: Node) -> bool:
    """Give each followed user the cluster that reached J_k; return whether none changed."""
    same = True
    for k in range(uplink.users):
        if uplink.fixed_interference[k] == 0:
            take_best_cluster(uplink, subsets, node, k, node.max_size[k])
            subset = node.best_subset[min(node.max_size[k], subsets.depth), k]
            same &= subset == subsets.taken[k]
            subsets.taken[k] = subset
    return same


@subroutine
def _least_over_clusters(uplink: Uplink, subsets: Subsets, node: Node, k: int) -> float:
    """J_k(q)."""
    if uplink.fixed_interference[k] > 0 or node.max_size[k] > subsets.depth:
        return uplink.interference[k]
    return subsets.least_interference[node.max_size[k], k]


@subroutine
def _confirm(uplink: Uplink, subsets: Subsets, node: Node) -> tuple[bool, float]:
    """Whether q <= J(q), and the sum of J(q), which then bounds the weighted power."""
    confirmed, least_mw = True, 0.0
    for k in range(uplink.users):
        least = _least_over_clusters(uplink, subsets, node, k)
        confirmed &= uplink.q[k] <= least
        least_mw += least
    return confirmed, least_mw


@subroutine
def _proves_infeasible(uplink: Uplink, subsets: Subsets, node: Node, depth: int) -> bool:
    """Whether q <= J(q) holds without noise for some users, so that no topology has a design."""
    arrange(uplink)
    drop_noise(uplink, False)
    for k in range(uplink.users):
        if uplink.fixed_interference[k] > 0:
            uplink.q[k] = 0.0
    dropped, remaining_mw = True, 1.0
    while dropped and remaining_mw > 0:
        evaluate_receivers(uplink, 1e-12)
        _tabulate(uplink, subsets, node, depth)
        dropped, remaining_mw = False, 0.0
        for k in range(uplink.users):
            least = _least_over_clusters(uplink, subsets, node, k)
            if uplink.q[k] > 0 and not uplink.q[k] <= least:
                uplink.q[k] = 0.0
                dropped = True
            remaining_mw += uplink.q[k]
    restore_noise(uplink)
    return remaining_mw > 0


@subroutine
def _reprice(uplink: Uplink, goal: Goal) -> bool:
    """One step towards the prices nu that give the best bound. Any prices give a valid one."""
    moved = False
    for n in range(uplink.bss):
        use = goal.bs_power_mw[n] / goal.bs_limit_mw[n]
        weight = min(max(1.0, uplink.bs_weight[n] * min(max(use, 0.5), 2.0)), 1e9)
        if abs(weight / uplink.bs_weight[n] - 1.0) > 0.02:
            uplink.bs_weight[n], moved = weight, True
    return moved


@subroutine
def _keep(uplink: Uplink, goal: Goal, subsets: Subsets, node: Node, depth: int) -> None:
    """Keep a confirmed q in the node, with the prices at which it holds."""
    price_users(uplink, goal)
    for k in range(uplink.users):
        node.least_interference[subsets.depth + 1, k] = uplink.interference[k]
        node.user_price[k] = goal.user_price[k] if uplink.upper_mw < math.inf else 1.0
    for n in range(uplink.bss):
        node.bs_weight[n] = node.next_bs_weight[n] = uplink.bs_weight[n]
    _record(uplink, subsets, node, depth)


@subroutine
def relax(
    uplink: Uplink,
    goal: Goal,
    subsets: Subsets,
    node: Node,
    tree: Tree,
    power_cap_mw: float,
    margin: float,
) -> bool:
    """Raise the node's q and T; False on a proof that the power is at least the cap.

    Where rounding allows neither, the node's bounds stay as they were.
    """
    all_followed, confirming_depth, full_depth = _start(uplink, goal, subsets, node, tree)
    _take_best_clusters(uplink, subsets, node)
    repricings = _REPRICINGS if goal.has_power_limits and not node.priced else 0
    level_mw, rises = 0.0, 0  # without a cap, a q of this size is tried as a proof of infeasibility
    for k in range(uplink.users):
        level_mw += 1e6 * uplink.q[k]

    for _ in range(_MAX_ROUNDS):
        cap_mw = power_cap_mw + priced_limits_mw(uplink, goal)
        outcome = find_fixed_point(uplink, min(cap_mw, level_mw), margin)
        if outcome == TROUBLE:
            break
        if outcome != ABOVE_CAP and all_followed:
            assess(uplink, goal, True)
            repricings -= 1
            if repricings >= 0 and _reprice(uplink, goal):
                continue
        depth = confirming_depth if outcome == ABOVE_CAP else full_depth
        _tabulate(uplink, subsets, node, depth)
        same_clusters = _take_best_clusters(uplink, subsets, node)
        confirmed, least_mw = _confirm(uplink, subsets, node)
        if confirmed and least_mw >= cap_mw:
            return False
        # Far above the noise, rounding alone can keep users outside the conflict unconfirmed.
        if outcome == ABOVE_CAP and (level_mw < cap_mw if confirmed else same_clusters):
            if _proves_infeasible(uplink, subsets, node, confirming_depth):
                return False
            level_mw, rises = 1e3 * level_mw, rises + 1
            if rises > _MAX_RISES:
                break
        elif confirmed:
            _keep(uplink, goal, subsets, node, depth)
            break
    return True
