"""A node's relaxation where the targets hold on each draw.

Every draw gets its own q <= J(q), from the clusters that are best for it alone. The table T then
holds the least mean of I_k over the clusters that all draws share (Theorem 3).
"""

import math

from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.dispatch import by_workspace
from sparsebeam._jit.lanes import WIDTH, block
from sparsebeam._jit.workspace import row_opener
from sparsebeam.solvers.bounds.exact.node import NEW_RULES, TIGHT, Node, Tree
from sparsebeam.solvers.bounds.exact.relaxation import relax, retabulate
from sparsebeam.solvers.bounds.exact.tables import Clusters, fix_links, take_best_cluster
from sparsebeam.solvers.dual.duality import CONVERGED
from sparsebeam.solvers.dual.interface import draw_of, find_fixed_point
from sparsebeam.solvers.dual.state import ROUNDING, Dual, Ensemble, take_work
from sparsebeam.solvers.goal import Goal, assess, priced_limits_mw

_open_row = row_opener(Node)


@subroutine
def _retabulate_draws(
    draws: Ensemble, goal: Goal, clusters: Clusters, node: Node, tree: Tree
) -> None:
    """`retabulate`, at each draw's own q where it has one."""
    if draws.each_draw:
        for k in range(draws.users):
            q_sum = 0.0
            for d in range(draws.draws):
                draws.draw_q[d, k] = node.draw_q[d, k]
                q_sum += node.draw_q[d, k]
            node.q[k] = q_sum / draws.draws * (1.0 - draws.draws * ROUNDING)
    retabulate(draws, goal, clusters, node, tree)


@subroutine
def _take_prices(draws: Ensemble, clusters: Clusters, node: Node) -> None:
    """Go over to the next prices nu. Bounds found at others do not carry over."""
    changed = False
    for n in range(draws.bss):
        changed |= node.bs_weight[n] != node.next_bs_weight[n]
        draws.bs_weight[n] = node.bs_weight[n] = node.next_bs_weight[n]
    if changed:
        for k in range(draws.users):
            node.least_interference[clusters.depth + 1, k] = 0.0
            for d in range(draws.draws):
                node.draw_q[d, k] = 0.0


@subroutine
def _node_of_draw(draws: Ensemble, clusters: Clusters, node: Node, own: Node, d: int) -> None:
    """The same topologies, with that draw's q and no table yet."""
    own.priced = True  # which keeps the prices nu as they are
    for k in range(draws.users):
        own.min_size[k], own.max_size[k] = node.min_size[k], node.max_size[k]
        own.num_forced[k], own.num_allowed[k] = node.num_forced[k], node.num_allowed[k]
        own.q[k], own.most_free[k], own.user_price[k] = node.draw_q[d, k], node.most_free[k], 1.0
        for c in range(clusters.depth + 2):
            own.least_interference[c, k] = 0.0
    for n in range(draws.bss):
        own.bs_weight[n] = own.next_bs_weight[n] = node.bs_weight[n]
        for m in range(0, draws.users, WIDTH):
            own.rule[n, block(m)] = node.rule[n, block(m)]


@subroutine
def _relax_draw(
    one: Dual, goal: Goal, clusters: Clusters, own: Node, tree: Tree, cap_mw: float, margin: float
) -> bool:
    """Lemma 3 on one draw; False on a proof that its power is at least the cap."""
    retabulate(one, goal, clusters, own, tree)
    for k in range(one.users):
        if own.least_interference[min(own.max_size[k], clusters.depth + 1), k] == math.inf:
            return False
    return relax(one, goal, clusters, own, tree, cap_mw, margin)


@subroutine
def _relax_draws(
    draws: Ensemble,
    goal: Goal,
    clusters: Clusters,
    node: Node,
    tree: Tree,
    cap_mw: float,
    margin: float,
) -> bool:
    """Theorem 3: `relax` on every draw, under what the others leave of the cap on the mean."""
    if not draws.each_draw:
        return relax(draws, goal, clusters, node, tree, cap_mw, margin)
    _take_prices(draws, clusters, node)
    limits_mw, own = priced_limits_mw(draws, goal), _open_row(tree.draw_node, 0)
    spare_mw, first = (cap_mw + limits_mw) * draws.draws * (1.0 + 1e-12), draws.binding
    for k in range(draws.users):
        node.solved_max_size[k], node.user_price[k] = node.max_size[k], 0.0
        for d in range(draws.draws):
            spare_mw -= node.draw_q[d, k]
    for turn in range(draws.draws):
        if draws.interrupted:
            break
        d = (first + turn) % draws.draws
        one = draw_of(draws, d)
        _node_of_draw(draws, clusters, node, own, d)
        for k in range(draws.users):
            spare_mw += own.q[k]
        own_mw = spare_mw - limits_mw
        alive = spare_mw > 0 and _relax_draw(one, goal, clusters, own, tree, own_mw, margin)
        take_work(draws, one)
        if not alive:
            draws.binding = d
            return False
        for k in range(draws.users):
            node.draw_q[d, k] = max(node.draw_q[d, k], own.q[k])
            node.user_price[k] += own.user_price[k] / draws.draws
            spare_mw -= node.draw_q[d, k]
    _retabulate_draws(draws, goal, clusters, node, tree)
    fixed_more = fix_links(clusters, draws, goal, node, tree)
    if node.relaxation == TIGHT:
        _try_shared_clusters(draws, goal, clusters, node, cap_mw + limits_mw)
    if fixed_more:
        node.relaxation = NEW_RULES
    return True


@subroutine
def _try_shared_clusters(
    draws: Ensemble, goal: Goal, clusters: Clusters, node: Node, cap_mw: float
) -> None:
    """The clusters that reached T are a topology, which may be the best so far."""
    for k in range(draws.users):
        take_best_cluster(draws, clusters, node, k, node.max_size[k])
    if find_fixed_point(draws, cap_mw, 1e-6) == CONVERGED:
        assess(draws, goal, True)


# As `relax` and `retabulate`.
relax_any = by_workspace({Dual: relax, Ensemble: _relax_draws})
retabulate_any = by_workspace({Dual: retabulate, Ensemble: _retabulate_draws})
