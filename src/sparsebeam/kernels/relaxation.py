"""The uplink powers that no topology of a node can go below.

They are the fixed point of q_k = min over user k's clusters of I_k(q, S). Newton's method on the
clusters that were best before proposes a q; only the table of all clusters can confirm it.
"""

import math
from typing import Any

from sparsebeam.kernels.compiling import subroutine
from sparsebeam.kernels.duality import ABOVE_CAP, CHANNEL_PRECISION, SETTLED, TROUBLE, settle
from sparsebeam.kernels.goal import assess, rent
from sparsebeam.kernels.receivers import evaluate_receivers
from sparsebeam.kernels.subsets import choose_subset, tabulate

_MAX_ROUNDS = 12


@subroutine
def _least_need(net: Any, subsets: Any, node: Any, k: int) -> float:
    if node.most[k] > subsets.depth:
        return net.required[k]
    return subsets.need[node.most[k], k]


@subroutine
def _holds_without_noise(net: Any, subsets: Any, node: Any, depth: int) -> bool:
    """Whether some users' q <= I(q) with no noise at all, which rules out any power."""
    for k in range(net.users):
        net.saved_power[k] = net.power[k]
        net.power[k] *= net.held[k] == 0
    for n in range(net.bss):
        net.saved_noise[n], net.noise[n] = net.noise[n], 0.0
    net.noise_floor = CHANNEL_PRECISION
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
    net.noise_floor = 0.0
    for n in range(net.bss):
        net.noise[n] = net.saved_noise[n]
    for k in range(net.users):
        net.power[k] = net.saved_power[k]
    return remaining > 0


@subroutine
def _reprice(net: Any, goal: Any) -> bool:
    """One step towards the prices nu that give the best bound. Any prices give a valid one."""
    moved = False
    for n in range(net.bss):
        use = goal.bs_power[n] / goal.power_limit[n]
        noise = min(max(1.0, net.noise[n] * min(max(use, 0.5), 2.0)), 1e9)
        moved |= abs(noise / net.noise[n] - 1.0) > 0.02
        net.noise[n] = noise
    return moved


@subroutine
def relax(
    net: Any, goal: Any, subsets: Any, node: Any, power_cap: float, margin: float, depth: int
) -> int:
    """Raise `node.power` and `node.need`, or prove that the power is at least `power_cap`.

    Users with a positive `net.held` keep that power; the table goes down to size `depth`.
    After TROUBLE the node's bounds are as before, and still valid.
    """
    users, level, complete, active_depth = net.users, 0.0, True, 1
    for k in range(users):
        start = node.need[min(node.most[k], subsets.depth + 1), k]
        net.power[k] = max(start, node.power[k])
        level += 1e6 * net.power[k]
        complete &= net.held[k] == 0
        if net.held[k] == 0:
            active_depth = max(active_depth, min(node.most[k], subsets.depth))
    for n in range(net.bss):
        net.noise[n] = node.noise[n]
    repricings = 4 * goal.has_power_limits * (1 - node.priced)
    for _ in range(_MAX_ROUNDS + repricings):
        for k in range(users):
            if net.held[k] == 0:
                choose_subset(net, subsets, node, k, node.most[k])
        cap = power_cap + rent(net, goal)
        outcome = settle(net, min(cap, level), margin)
        if outcome == TROUBLE:
            break
        if outcome == SETTLED and complete:
            assess(net, goal)
            if repricings:
                repricings -= 1
                if _reprice(net, goal):
                    continue
                repricings = 0
                settle(net, min(cap, level), margin)
        rows = max(depth, active_depth) if outcome == SETTLED else active_depth
        tabulate(net, subsets, node, rows)
        subsets.tables += 1
        confirmed, improvable, least_power = True, False, 0.0
        for k in range(users):
            need = net.held[k] if net.held[k] > 0 else _least_need(net, subsets, node, k)
            confirmed &= net.power[k] <= need
            improvable |= need < net.required[k] * (1.0 - 0.5 * margin)
            least_power += need
        if not confirmed:
            continue
        if least_power >= power_cap + rent(net, goal):
            return ABOVE_CAP
        if outcome == ABOVE_CAP and level < cap:
            if _holds_without_noise(net, subsets, node, active_depth):
                return ABOVE_CAP
            level *= 1e4
            continue
        for k in range(users):
            for members in range(1, rows + 1):
                node.need[members, k] = max(subsets.need[members, k], net.power[k])
            node.need[subsets.depth + 1, k] = net.required[k]
            node.power[k] = net.power[k]
            price = 0.0
            for m in range(users):
                price += net.inverse[m, k]
            node.price[k] = price if net.upper < math.inf else 1.0
        for n in range(net.bss):
            node.noise[n] = net.noise[n]
        return SETTLED
    return TROUBLE
