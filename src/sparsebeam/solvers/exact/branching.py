"""Depth-first branch and bound on cluster sizes, and on single links where sizes do not decide."""

from typing import Any

from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam.solvers.clusters.subsets import choose_subset, open_subsets
from sparsebeam.solvers.exact.bounding import PRUNING_TOLERANCE, apply_rules, tighten
from sparsebeam.solvers.exact.node import (
    BANNED,
    CURRENT,
    FORCED,
    NEW_RULES,
    NEW_SIZES,
    TIGHT,
    open_node,
    open_tree,
)
from sparsebeam.solvers.exact.relaxation import relax, retabulate
from sparsebeam.solvers.exact.splitting import (
    learn,
    link_to_split,
    overloading_link,
    split_size,
    user_to_split,
)
from sparsebeam.solvers.fixed_links.uplink import open_uplink
from sparsebeam.solvers.goal import open_goal

DONE, PAUSED, PRICE_LINKS, DECIDE_LINKS = range(4)
_DIVE_NODES = 64
_EVALUATIONS_PER_NODE = 12
# A narrower range of sizes is worth a new solve once it multiplies a user's power by this.
_WORTHWHILE_RISE = 1.3


@subroutine
def _copy(source: Any, target: Any) -> None:
    for word in range(len(source)):
        target[word] = source[word]


@subroutine
def _push(stack: Any, tree: Any, node_memory: Any) -> None:
    _copy(node_memory, stack[tree.height])
    tree.height += 1


@subroutine
def _pop(stack: Any, tree: Any, node_memory: Any) -> None:
    """Take the newest node; now and then, while there is room, the one with the least bound."""
    tree.height -= 1
    row = tree.height
    if tree.nodes >= tree.next_jump and tree.height < tree.roomy_height:
        tree.next_jump = tree.nodes + _DIVE_NODES
        for other in range(tree.height):
            if open_node(stack[other]).bound < open_node(stack[row]).bound:
                row = other
    _copy(stack[row], node_memory)
    if row < tree.height:
        _copy(stack[tree.height], stack[row])


@subroutine
def _freshness_wanted(net: Any, node: Any, last_row: int) -> int:
    """CURRENT or TIGHT if the relaxation is due to be solved again, else -1."""
    fixed, outdated = True, node.freshness == NEW_SIZES
    for k in range(net.users):
        most = node.most[k]
        fixed &= node.fewest[k] == most
        if most < node.solved_most[k]:
            outdated |= node.need[min(most, last_row), k] > _WORTHWHILE_RISE * node.power[k]
    return CURRENT if outdated else TIGHT if fixed and node.freshness != TIGHT else -1


@subroutine
def _solve(net: Any, goal: Any, subsets: Any, node: Any, tree: Any) -> bool:
    allowance, cap = goal.best * (1.0 - PRUNING_TOLERANCE), goal.power_cap
    for k in range(net.users):
        allowance -= goal.link_weight * goal.link_cost[k] * node.fewest[k]
    if goal.power_weight > 0:
        cap = min(cap, allowance / goal.power_weight)
    margin = 1e-10 if node.freshness == TIGHT else 1e-5 if goal.has_power_limits else 1e-2
    before = net.evaluations
    alive = cap > 0 and relax(net, goal, subsets, node, tree, cap, margin)
    # A slow relaxation counts as several, so that a limit on nodes is a limit on work.
    tree.nodes += 1 + (net.evaluations - before) // _EVALUATIONS_PER_NODE
    return alive


@subroutine
def _write_only_topology(net: Any, node: Any) -> None:
    for k in range(net.users):
        only_forced = node.forced[k] == node.most[k]
        for n in range(net.bss):
            net.links[k, n] = (
                node.rule[n, k] == FORCED if only_forced else node.rule[n, k] != BANNED
            )


@subroutine
def _explore(
    net: Any, goal: Any, subsets: Any, tree: Any, node_memory: Any, stack: Any, node_limit: int
) -> int:
    node, last_row, in_hand = open_node(node_memory), subsets.depth + 1, False
    split_user, split_members, slack_before = -1, 0, 1.0
    while in_hand or tree.height > 0:
        if not in_hand:
            _pop(stack, tree, node_memory)
        in_hand = node.freshness != NEW_RULES or apply_rules(net, goal, node)
        if in_hand and node.freshness == NEW_RULES:
            retabulate(net, subsets, node)
            node.freshness = NEW_SIZES
        in_hand = in_hand and tighten(net, goal, node, tree, last_row)
        while in_hand:
            if tree.nodes >= node_limit or tree.height + 2 > len(stack):
                _push(stack, tree, node_memory)
                return PAUSED
            wanted = _freshness_wanted(net, node, last_row)
            if wanted < 0:
                break
            node.freshness = wanted
            in_hand = _solve(net, goal, subsets, node, tree)
            in_hand = in_hand and tighten(net, goal, node, tree, last_row)
        if split_user >= 0:
            left = tree.slack / slack_before if in_hand else 0.0
            learn(tree, split_user, split_members, 1.0 - left if left < 1.0 else 0.0)
            split_user = -1
        if not in_hand:
            continue

        k, n = overloading_link(net, goal, subsets, node, tree) if goal.has_capacities else (-1, -1)
        if k < 0:
            k = user_to_split(net, goal, node, tree, last_row)
            members = last_row if k < 0 else split_size(node, tree, k)
            if members < last_row:
                fewest, node.fewest[k] = node.fewest[k], members + 1
                _push(stack, tree, node_memory)
                node.fewest[k], node.most[k] = fewest, members
                node.freshness, node.priced = NEW_SIZES, 0
                split_user, split_members, slack_before = k, members, tree.slack
                continue
            for user in range(net.users):
                choose_subset(net, subsets, node, user, node.most[user])
            if k < 0 and goal.has_power_limits and not node.priced:
                node.freshness, node.priced = CURRENT, 1
                return PRICE_LINKS
            k, n = link_to_split(net, goal, node, k)
            if k < 0:
                _write_only_topology(net, node)
                return DECIDE_LINKS
        node.freshness, node.priced, node.rule[n, k] = NEW_RULES, 0, BANNED
        _push(stack, tree, node_memory)
        node.rule[n, k] = FORCED
    return DONE


@kernel
def explore(memories: Any, stack: Any, node_limit: int) -> int:
    """Work on the stack until it is empty, or the limit or a question stops it.

    With a question the node is in its workspace and off the stack. PRICE_LINKS asks for the exact
    per-BS power prices of `net.links`; DECIDE_LINKS says that they are the node's only topology.
    """
    net, goal = open_uplink(memories[0]), open_goal(memories[1])
    subsets, tree = open_subsets(memories[2]), open_tree(memories[3])
    return _explore(net, goal, subsets, tree, memories[4], stack, node_limit)
