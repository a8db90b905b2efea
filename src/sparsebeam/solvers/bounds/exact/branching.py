"""Depth-first branch and bound on cluster sizes, and on single links where sizes do not decide."""

from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.workspace import Memory
from sparsebeam.solvers.bounds.exact import splitting
from sparsebeam.solvers.bounds.exact.bounding import apply_rules, count_active_bss, tighten
from sparsebeam.solvers.bounds.exact.each_draw import relax_any, retabulate_any
from sparsebeam.solvers.bounds.exact.node import (
    CURRENT,
    NEW_RULES,
    NEW_SIZES,
    TIGHT,
    WORTHWHILE_SHARE,
    Node,
    Tree,
    open_node,
    open_tree,
)
from sparsebeam.solvers.bounds.exact.tables import Clusters, take_best_cluster
from sparsebeam.solvers.clusters.regression import open_search
from sparsebeam.solvers.clusters.rules import BANNED, FORCED
from sparsebeam.solvers.clusters.subsets import open_subsets
from sparsebeam.solvers.dual.state import NONE, Dual
from sparsebeam.solvers.goal import PRUNING_TOLERANCE, Goal, open_goal
from sparsebeam.solvers.models.table import open_dual

# Why `explore` returns, and what else can become of a node.
DONE, PAUSED, PRICE_LINKS, DECIDE_LINKS, _PRUNED, _OPEN = range(6)


@kernel
def explore_by_subsets(memories: tuple[Memory, ...], stack: Memory, node_limit: int) -> int:
    """Theorem 1 in `_explore`, with T from the table of all subsets."""
    return _explore(open_subsets(memories[2]), memories, stack, node_limit)


@kernel
def explore_by_search(memories: tuple[Memory, ...], stack: Memory, node_limit: int) -> int:
    """Theorem 1 in `_explore`, with T from each user's search (Lemma 4)."""
    return _explore(open_search(memories[2]), memories, stack, node_limit)


@subroutine
def _explore(
    clusters: Clusters, memories: tuple[Memory, ...], stack: Memory, node_limit: int
) -> int:
    """Work on the stack until it is empty, or the limit or a question stops it.

    With a question the node is in its workspace and off the stack. PRICE_LINKS asks for the exact
    per-BS power prices of `dual.links`; DECIDE_LINKS says that the rules leave one topology.
    """
    dual, goal = open_dual(memories[0]), open_goal(memories[1])
    tree, node_memory = open_tree(memories[3]), memories[4]
    node, state, tree.split_user = open_node(node_memory), _PRUNED, NONE
    while state == _OPEN or tree.height > 0:
        if state != _OPEN:
            _pop(stack, tree, node_memory, 2 * dual.users)
        limit = node_limit if tree.height + 2 <= len(stack) else 0
        state = _bound(dual, goal, clusters, node, tree, limit)
        if state == PAUSED:
            _push(stack, tree, node_memory)
            return state
        splitting.learn_from_split(tree, state == _OPEN)
        if state == _OPEN:
            state = _split(dual, goal, clusters, tree, node_memory, stack)
            if state != _OPEN:
                return state
    return DONE


@subroutine
def _bound(
    dual: Dual, goal: Goal, clusters: Clusters, node: Node, tree: Tree, node_limit: int
) -> int:
    """Tighten the node and solve its relaxation in turn, until it is pruned or up to date."""
    last_row = clusters.depth + 1
    while True:
        if node.relaxation == NEW_RULES:
            if not apply_rules(dual, goal, node):
                return _PRUNED
            retabulate_any(dual, goal, clusters, node, tree)
            node.relaxation = NEW_SIZES
        if not tighten(dual, goal, node, tree, last_row):
            return _PRUNED
        if tree.nodes >= node_limit:
            return PAUSED
        wanted = _relaxation_wanted(dual, node, tree, last_row)
        if wanted == NONE:
            return _OPEN
        node.relaxation = wanted
        if not _solve(dual, goal, clusters, node, tree):
            return _PRUNED


@subroutine
def _relaxation_wanted(dual: Dual, node: Node, tree: Tree, last_row: int) -> int:
    """CURRENT or TIGHT if the relaxation is due to be solved again, else NONE."""
    sizes_fixed, outdated = True, node.relaxation == NEW_SIZES
    for k in range(dual.users):
        h = node.max_size[k]
        sizes_fixed &= node.min_size[k] == h
        if h < node.solved_max_size[k]:
            rise = node.least_interference[min(h, last_row), k] - node.q[k]
            outdated |= rise > WORTHWHILE_SHARE * node.q[k]
    if outdated:
        return TIGHT if sizes_fixed and tree.each_draw else CURRENT
    return TIGHT if sizes_fixed and node.relaxation != TIGHT else NONE


@subroutine
def _solve(dual: Dual, goal: Goal, clusters: Clusters, node: Node, tree: Tree) -> bool:
    """`relax`, under the power at which the node's fewest links no longer beat the best."""
    allowance = goal.best * (1.0 - PRUNING_TOLERANCE) - goal.cost_weight * node.bs_cost
    cap_mw = goal.power_cap_mw
    for k in range(dual.users):
        allowance -= goal.cost_weight * goal.link_cost[k] * node.min_size[k]
    if goal.power_weight > 0:
        cap_mw = min(cap_mw, allowance / goal.power_weight)
    margin = 1e-10 if node.relaxation == TIGHT else 1e-5 if goal.has_power_limits else 1e-2
    alive = cap_mw > 0 and relax_any(dual, goal, clusters, node, tree, cap_mw, margin)
    # A slow relaxation counts as several, so that a limit on nodes is a limit on work.
    tree.nodes += 1 + int((dual.work - tree.counted_work) / tree.node_work)
    tree.counted_work = dual.work
    return alive


@subroutine
def _split(
    dual: Dual, goal: Goal, clusters: Clusters, tree: Tree, node_memory: Memory, stack: Memory
) -> int:
    """Put one half of the node on the stack and keep the other, or return a question."""
    node, last_row = open_node(node_memory), clusters.depth + 1
    for k in range(dual.users if goal.switches_off or goal.has_capacities else 0):
        take_best_cluster(dual, clusters, node, k, min(tree.cheapest_size[k], clusters.depth))
    n = splitting.unpaid_bs(dual, goal, node) if goal.switches_off else NONE
    if n != NONE:
        _split_on_bs(dual, goal, tree, node_memory, stack, n)
        return _OPEN
    link = splitting.overloading_link(dual, goal, node) if goal.has_capacities else NONE
    if link == NONE:
        k = splitting.user_to_split(dual, goal, clusters, node, tree)
        if k != NONE and splitting.split_size(node, tree, k) < min(node.max_size[k], last_row):
            _split_on_size(tree, node_memory, stack, k)
            return _OPEN
        for user in range(dual.users):
            take_best_cluster(dual, clusters, node, user, node.max_size[user])
        if k == NONE and goal.has_power_limits and not node.priced:
            node.relaxation, node.priced = CURRENT, True
            return PRICE_LINKS
        link = splitting.link_to_split(dual, goal, node, tree, k, last_row)
        if link == NONE:
            return DECIDE_LINKS
    k, n = link // dual.bss, link % dual.bss
    node.relaxation, node.priced, node.rule[n, k] = NEW_RULES, False, BANNED
    _push(stack, tree, node_memory)
    node.rule[n, k] = FORCED
    return _OPEN


@subroutine
def _split_on_bs(
    dual: Dual, goal: Goal, tree: Tree, node_memory: Memory, stack: Memory, n: int
) -> None:
    """BS n off goes on the stack. On stays in hand, with the same table unless no other can be."""
    node = open_node(node_memory)
    relaxation, node.relaxation, node.bs_rule[n] = node.relaxation, NEW_RULES, BANNED
    _push(stack, tree, node_memory)
    node.bs_rule[n] = FORCED
    if count_active_bss(dual, goal, node) > 0:
        node.relaxation = relaxation


@subroutine
def _split_on_size(tree: Tree, node_memory: Memory, stack: Memory, k: int) -> None:
    """|S_k| > c goes on the stack, and |S_k| <= c stays in hand."""
    node = open_node(node_memory)
    c = splitting.split_size(node, tree, k)
    min_size, node.min_size[k] = node.min_size[k], c + 1
    _push(stack, tree, node_memory)
    node.min_size[k], node.max_size[k] = min_size, c
    node.relaxation, node.priced = NEW_SIZES, False
    tree.split_user, tree.split_size, tree.split_slack = k, c, tree.slack


@subroutine
def _copy(source: Memory, destination: Memory) -> None:
    """A node, word by word."""
    for word in range(len(source)):
        destination[word] = source[word]


@subroutine
def _push(stack: Memory, tree: Tree, node_memory: Memory) -> None:
    """Put the node in hand on the stack."""
    _copy(node_memory, stack[tree.height])
    tree.height += 1


@subroutine
def _pop(stack: Memory, tree: Tree, node_memory: Memory, dive_nodes: int) -> None:
    """Take the newest node; after each dive, while there is room, the one with the least bound."""
    tree.height -= 1
    row = tree.height
    if tree.nodes >= tree.next_jump and tree.height < tree.roomy_height:
        tree.next_jump = tree.nodes + dive_nodes
        for other in range(tree.height):
            if open_node(stack[other]).bound < open_node(stack[row]).bound:
                row = other
    _copy(stack[row], node_memory)
    if row < tree.height:
        _copy(stack[tree.height], stack[row])
