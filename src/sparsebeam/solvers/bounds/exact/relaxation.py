"""The dual powers that no topology of a node can go below: a q <= J(q), as in Lemma 3.

J_k(q) is the least I_k(q, S) over user k's clusters. Newton's method on the clusters that were
best before proposes a q; only the table of all clusters can confirm it.
"""

import math

from sparsebeam._jit.compiling import shared_subroutine, subroutine
from sparsebeam.solvers.bounds.exact.node import WINDOW_LINKS, Node, Tree
from sparsebeam.solvers.bounds.exact.tables import Clusters, is_exact, tabulate, take_best_cluster
from sparsebeam.solvers.dual.duality import (
    ABOVE_CAP,
    TROUBLE,
    drop_noise,
    drop_unproved,
    newton,
    next_bs_weight,
    restore_noise,
)
from sparsebeam.solvers.dual.interface import arrange, evaluate, prepare
from sparsebeam.solvers.dual.state import FEW_STEPS, MANY_STEPS, NONE, Dual
from sparsebeam.solvers.effort import HEAD_START
from sparsebeam.solvers.goal import Goal, assess, price_users, priced_limits_mw

# A larger cluster's receiver is dear to compute, so its q stays fixed while it is worth few links.
_LARGEST_FOLLOWED_DIMS = 8


@subroutine
def _record(dual: Dual, goal: Goal, clusters: Clusters, node: Node, tree: Tree) -> None:
    """Keep a confirmed q in the node, with the table's new rows."""
    table = node.least_interference
    for k in range(dual.users):
        node.q[k] = dual.q[k]
        for c in range(1, min(node.max_size[k], clusters.depth + 1) + 1):
            new = clusters.least_interference[c, k] if c <= tree.tabulated else 0.0
            # Bounds found at other prices nu do not carry over.
            old = 0.0 if goal.has_power_limits and c <= tree.tabulated else table[c, k]
            table[c, k] = max(new, old, dual.q[k])


@subroutine
def retabulate(dual: Dual, goal: Goal, clusters: Clusters, node: Node, tree: Tree) -> None:
    """Bring T up to date with new rules, at the node's present q."""
    for k in range(dual.users):
        dual.q[k], tree.followed_size[k] = node.q[k], NONE
    for n in range(dual.bss):
        dual.bs_weight[n] = node.bs_weight[n]
    prepare(dual)
    tree.bounding_depth = clusters.depth
    tabulate(clusters, dual, goal, node, tree, False)
    _record(dual, goal, clusters, node, tree)


@subroutine
def _start(dual: Dual, goal: Goal, clusters: Clusters, node: Node, tree: Tree) -> bool:
    """Start from q = T(q, h), and fix the q of the users that matter least; True if of none."""
    last_row, none_fixed = clusters.depth + 1, True
    tree.confirming_depth = tree.bounding_depth = 1
    for k in range(dual.users):
        h = node.solved_max_size[k] = node.max_size[k]
        dual.q[k] = node.least_interference[min(h, last_row), k]
        dear = h * dual.antennas > _LARGEST_FOLLOWED_DIMS and node.min_size[k] < h
        slight = goal.power_weight * dual.q[k] < WINDOW_LINKS * tree.link_price[k]
        # Bounds found at other prices nu do not carry over, so with limits none is fixed.
        if dear and slight and not goal.has_power_limits:
            dual.fixed_interference[k], none_fixed = dual.q[k], False
        else:
            dual.fixed_interference[k] = 0.0
            tree.confirming_depth = max(tree.confirming_depth, h)
        near_cheapest = min(tree.cheapest_size[k] + 1, h)
        tree.bounding_depth = max(tree.bounding_depth, tree.confirming_depth, near_cheapest)
    for n in range(dual.bss):
        dual.bs_weight[n] = node.next_bs_weight[n]
    return none_fixed


@subroutine
def _far_above_cheapest(goal: Goal, node: Node, tree: Tree, k: int) -> bool:
    """Then J_k on all allowed links is about as good, and spares the search for a large cluster.

    That pays where a joint cap or cost keeps h_k large, and where nodes are dear.
    """
    pays = goal.max_links < goal.users * goal.bss or goal.cost_cap < math.inf
    pays |= goal.switches_off or tree.node_work > HEAD_START
    cheapest = max(tree.cheapest_size[k], node.min_size[k])
    return pays and not tree.is_tabulated and node.max_size[k] > cheapest + 2


@subroutine
def _take_best_clusters(dual: Dual, goal: Goal, clusters: Clusters, node: Node, tree: Tree) -> bool:
    """Give the users the clusters that reached J, or all allowed links; True if none changed."""
    same = True
    for k in range(dual.users):
        tree.followed_size[k] = NONE
        if dual.fixed_interference[k] == 0:
            if is_exact(clusters, node, k) and not _far_above_cheapest(goal, node, tree, k):
                tree.followed_size[k] = node.max_size[k]
            take_best_cluster(dual, clusters, node, k, tree.followed_size[k])
            key = 0
            for n in range(dual.bss):
                key = 1000003 * key + dual.links[k, n]
            same &= key == tree.cluster_key[k]
            tree.cluster_key[k] = key
    return same


@subroutine
def _least_over_clusters(dual: Dual, clusters: Clusters, tree: Tree, k: int) -> float:
    """At most J_k(q)."""
    if tree.followed_size[k] == NONE:
        return dual.interference[k]
    return clusters.least_interference[tree.followed_size[k], k]


@subroutine
def _confirm(dual: Dual, clusters: Clusters, tree: Tree, margin: float) -> tuple[bool, bool, float]:
    """Whether q <= J(q); whether J is well above the clusters followed; and the sum of J(q)."""
    confirmed, loose, least_mw = True, False, 0.0
    for k in range(dual.users):
        least = _least_over_clusters(dual, clusters, tree, k)
        confirmed &= dual.q[k] <= least
        loose |= least > dual.interference[k] * (1.0 + 10.0 * margin)
        least_mw += least
    return confirmed, loose, least_mw


@subroutine
def _proves_infeasible(dual: Dual, goal: Goal, clusters: Clusters, node: Node, tree: Tree) -> bool:
    """Whether q <= J(q) holds without noise for some users, so that no topology has a design."""
    arrange(dual)
    drop_noise(dual, False)
    for k in range(dual.users):
        if dual.fixed_interference[k] > 0:
            dual.q[k] = 0.0
    dropped, remaining_mw = True, 1.0
    while dropped and remaining_mw > 0:
        evaluate(dual, 1e-12)
        tabulate(clusters, dual, goal, node, tree, True)
        for k in range(dual.users):
            dual.interference[k] = _least_over_clusters(dual, clusters, tree, k)
        dropped, remaining_mw = drop_unproved(dual)
    restore_noise(dual)
    # An evaluation that was cut short may have left the noise in the table.
    return remaining_mw > 0 and not dual.interrupted


@shared_subroutine
def _reprice(dual: Dual, goal: Goal) -> bool:
    """One step towards the prices nu that give the best bound; False if they are near enough."""
    moved = False
    for n in range(dual.bss):
        weight = next_bs_weight(dual.bs_weight[n], goal.bs_power_mw[n] / goal.bs_limit_mw[n])
        dual.bs_weight[n], moved = weight, moved or weight != dual.bs_weight[n]
    return moved


@subroutine
def _keep(dual: Dual, goal: Goal, clusters: Clusters, node: Node, tree: Tree) -> None:
    """Keep a confirmed q in the node, with the prices at which it holds."""
    price_users(dual, goal)
    for k in range(dual.users):
        if goal.has_power_limits:
            node.least_interference[clusters.depth + 1, k] = 0.0
        node.user_price[k] = goal.user_price[k] if dual.upper_mw < math.inf else 1.0
    for n in range(dual.bss):
        node.bs_weight[n] = node.next_bs_weight[n] = dual.bs_weight[n]
    _record(dual, goal, clusters, node, tree)


@subroutine
def relax(
    dual: Dual,
    goal: Goal,
    clusters: Clusters,
    node: Node,
    tree: Tree,
    most_mw: float,
    margin: float,
) -> bool:
    """Raise the node's q and T; False on a proof that the power is at least `most_mw`.

    Where rounding allows neither, the node's bounds stay as they were.
    """
    none_fixed = _start(dual, goal, clusters, node, tree)
    _take_best_clusters(dual, goal, clusters, node, tree)
    repricings = FEW_STEPS if goal.has_power_limits and not node.priced else 0
    level_mw, rises = 0.0, 0  # without a cap, a q of this size is tried as a proof of infeasibility
    for k in range(dual.users):
        level_mw += 1e6 * dual.q[k]

    for _ in range(MANY_STEPS):
        cap_mw = most_mw + priced_limits_mw(dual, goal)
        outcome = newton(dual, min(cap_mw, level_mw), margin)
        if outcome == TROUBLE:
            break
        if outcome != ABOVE_CAP and none_fixed:
            assess(dual, goal, not tree.each_draw)
            repricings -= 1
            if repricings >= 0 and _reprice(dual, goal):
                continue
        tabulate(clusters, dual, goal, node, tree, outcome == ABOVE_CAP)
        confirmed, loose, least_mw = _confirm(dual, clusters, tree, margin)
        if confirmed and least_mw >= cap_mw:
            return False
        if confirmed and (outcome != ABOVE_CAP or level_mw >= cap_mw):
            _keep(dual, goal, clusters, node, tree)
            if not loose:
                break
        same_clusters = _take_best_clusters(dual, goal, clusters, node, tree)
        # Far above the noise, rounding alone can keep users outside the conflict unconfirmed.
        if outcome == ABOVE_CAP and (level_mw < cap_mw if confirmed else same_clusters):
            if _proves_infeasible(dual, goal, clusters, node, tree):
                return False
            level_mw, rises = 1e3 * level_mw, rises + 1
            if rises > FEW_STEPS:
                break
        elif same_clusters:
            # The allowance for rounding in T is wider than the margin.
            margin *= 30.0
            if confirmed or margin > 1.0:
                break
    return True
