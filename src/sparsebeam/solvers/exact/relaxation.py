"""The uplink powers that no topology of a node can go below.

They are the fixed point of q_k = min over user k's clusters of I_k(q, S). Newton's method on the
clusters that were best before proposes a q; only the table of all clusters can confirm it.
"""

import math
from typing import Any

from sparsebeam._jit.compiling import subroutine
from sparsebeam.solvers.clusters.subsets import choose_subset, tabulate
from sparsebeam.solvers.fixed_links.duality import (
    ABOVE_CAP,
    TROUBLE,
    restore_noise,
    settle,
    silence_noise,
)
from sparsebeam.solvers.fixed_links.receivers import arrange, evaluate_receivers, form_covariance
from sparsebeam.solvers.goal import assess, price_users, rent

_MAX_ROUNDS = 16
_REPRICINGS = 4
_MAX_RISES = 3  # of the power at which infeasibility is looked for
# A larger cluster's receiver is dear to compute, so its power is held while it is worth few links.
_LARGEST_FOLLOWED_DIMS, _MOST_HELD_WORTH = 8, 0.3


@subroutine
def _record(net: Any, subsets: Any, node: Any, depth: int) -> None:
    for k in range(net.users):
        node.power[k] = net.power[k]
        for members in range(1, subsets.depth + 2):
            need = subsets.need[members, k] if members <= depth else node.need[members, k]
            node.need[members, k] = max(need, net.power[k])


@subroutine
def retabulate(net: Any, subsets: Any, node: Any) -> None:
    """Bring `node.need` up to date with new rules, at the node's present powers."""
    for k in range(net.users):
        net.power[k] = node.power[k]
    for n in range(net.bss):
        net.noise[n] = node.noise[n]
    form_covariance(net)
    tabulate(net, subsets, node, subsets.depth)
    _record(net, subsets, node, subsets.depth)


@subroutine
def _choose_clusters(net: Any, subsets: Any, node: Any) -> bool:
    """Take the table's choice for each followed user; return whether that changed nothing."""
    same = True
    for k in range(net.users):
        if net.held[k] == 0:
            choose_subset(net, subsets, node, k, node.most[k])
            choice = node.choice[min(node.most[k], subsets.depth), k]
            same &= choice == subsets.taken[k]
            subsets.taken[k] = choice
    return same


@subroutine
def _least_need(net: Any, subsets: Any, node: Any, k: int) -> float:
    if net.held[k] > 0 or node.most[k] > subsets.depth:
        return net.required[k]
    return subsets.need[node.most[k], k]


@subroutine
def _holds_without_noise(net: Any, subsets: Any, node: Any, depth: int) -> bool:
    """`refute`, for the least I_k over all clusters."""
    arrange(net)
    silence_noise(net, 0.0)
    for k in range(net.users):
        net.power[k] *= net.held[k] == 0
    dropped, remaining = True, 1.0
    while dropped and remaining > 0:
        evaluate_receivers(net, 1e-12)
        tabulate(net, subsets, node, depth)
        dropped, remaining = False, 0.0
        for k in range(net.users):
            if net.power[k] > 0 and not net.power[k] <= _least_need(net, subsets, node, k):
                net.power[k] = 0.0
                dropped = True
            remaining += net.power[k]
    restore_noise(net)
    return remaining > 0


@subroutine
def _reprice(net: Any, goal: Any) -> bool:
    """One step towards the prices nu that give the best bound. Any prices give a valid one."""
    moved = False
    for n in range(net.bss):
        use = goal.bs_power[n] / goal.power_limit[n]
        noise = min(max(1.0, net.noise[n] * min(max(use, 0.5), 2.0)), 1e9)
        if abs(noise / net.noise[n] - 1.0) > 0.02:
            net.noise[n], moved = noise, True
    return moved


@subroutine
def relax(
    net: Any, goal: Any, subsets: Any, node: Any, tree: Any, power_cap: float, margin: float
) -> bool:
    """Raise `node.power` and `node.need`; False on a proof that the power is at least the cap.

    Where rounding allows neither, the node's bounds stay as they were.
    """
    users, last_row = net.users, subsets.depth + 1
    level, complete, followed_depth, depth = 0.0, True, 1, 1
    for k in range(users):
        most = node.solved_most[k] = node.most[k]
        net.power[k] = node.need[min(most, last_row), k]
        level += 1e6 * net.power[k]
        hold = most * net.antennas > _LARGEST_FOLLOWED_DIMS and node.fewest[k] < most < last_row
        link_worth = tree.link_price * goal.link_cost[k]
        hold &= goal.power_weight * net.power[k] < _MOST_HELD_WORTH * link_worth
        # Bounds found at other prices nu do not carry over, so with limits all are followed.
        hold &= not goal.has_power_limits
        net.held[k] = net.power[k] if hold else 0.0
        complete &= not hold
        followed_depth = max(followed_depth, 0 if hold else min(most, subsets.depth))
        depth = max(depth, followed_depth, min(tree.cheapest[k] + 1, most, subsets.depth))
    for n in range(net.bss):
        net.noise[n] = node.next_noise[n]
    repricings = _REPRICINGS * goal.has_power_limits * (1 - node.priced)
    _choose_clusters(net, subsets, node)
    rises = 0

    for _ in range(_MAX_ROUNDS):
        cap = power_cap + rent(net, goal)
        outcome = settle(net, min(cap, level), margin)
        if outcome == TROUBLE:
            break
        if outcome != ABOVE_CAP and complete:
            assess(net, goal, True)
            repricings -= 1
            if repricings >= 0 and _reprice(net, goal):
                continue
        tabulate(net, subsets, node, followed_depth if outcome == ABOVE_CAP else depth)
        same_clusters = _choose_clusters(net, subsets, node)
        confirmed, least_power = True, 0.0
        for k in range(users):
            need = _least_need(net, subsets, node, k)
            confirmed &= net.power[k] <= need
            least_power += need
        if confirmed and least_power >= cap:
            return False
        # Far above the noise, rounding alone can keep users outside the conflict unconfirmed.
        if outcome == ABOVE_CAP and (level < cap if confirmed else same_clusters):
            if _holds_without_noise(net, subsets, node, followed_depth):
                return False
            level, rises = 1e3 * level, rises + 1
            if rises > _MAX_RISES:
                break
            continue
        if not confirmed:
            continue
        price_users(net, goal)
        for k in range(users):
            node.need[last_row, k] = net.required[k]
            node.price[k] = goal.price[k] if net.upper < math.inf else 1.0
        for n in range(net.bss):
            node.noise[n] = node.next_noise[n] = net.noise[n]
        _record(net, subsets, node, followed_depth if outcome == ABOVE_CAP else depth)
        break
    return True
