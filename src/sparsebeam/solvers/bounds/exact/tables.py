"""The table T of a node, from the tree of all subsets for a few BSs, or from each user's search."""

import math

from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.dispatch import by_workspace
from sparsebeam.solvers.bounds.exact.bounding import size_term
from sparsebeam.solvers.bounds.exact.node import WINDOW_LINKS, WORTHWHILE_SHARE, Node, Tree
from sparsebeam.solvers.clusters import subsets as shared
from sparsebeam.solvers.clusters.best_clusters import tabulate_user
from sparsebeam.solvers.clusters.regression import ClusterSearch
from sparsebeam.solvers.clusters.rules import BANNED, FORCED, FREE
from sparsebeam.solvers.clusters.subsets import Subsets
from sparsebeam.solvers.dual.state import NONE, Dual
from sparsebeam.solvers.goal import PRUNING_TOLERANCE, Goal

Clusters = Subsets | ClusterSearch


@subroutine
def _tabulate_all(
    subsets: Subsets, dual: Dual, goal: Goal, node: Node, tree: Tree, only_confirm: bool
) -> None:
    """T_k(q, c), exactly, from all subsets up to the size that is needed."""
    tree.tabulated = tree.confirming_depth if only_confirm else tree.bounding_depth
    shared.tabulate(dual, subsets, node.rule, node.num_forced, node.best_subset, tree.tabulated)


@subroutine
def _search_each(
    search: ClusterSearch, dual: Dual, goal: Goal, node: Node, tree: Tree, only_confirm: bool
) -> None:
    """T_k(q, c) by each user's search: exact near its least term, else bounded by Lemma 4."""
    tree.tabulated, search.power_weight = search.depth, goal.power_weight
    for k in range(dual.users):
        h, followed = node.max_size[k], tree.followed_size[k]
        search.exact_size = followed
        search.min_size = max(node.min_size[k], min(h, search.depth + 1) if only_confirm else 0)
        search.link_price = max(tree.link_price[k], goal.cost_weight * goal.link_cost[k])
        if search.link_price == 0:  # or every size would be searched
            search.link_price = WORTHWHILE_SHARE * goal.power_weight * dual.q[k]
        search.window = WINDOW_LINKS * search.link_price
        for c in range(1, search.depth + 1):
            search.known[c] = max(dual.q[k], node.least_interference[c, k])
        skip = only_confirm and (followed != h or dual.q[k] == 0)
        tabulate_user(dual, search, node.rule, k, 0 if skip else min(h, search.depth))
        if followed == h and not skip and search.visits >= search.most_visits:
            node.most_free[k] = h - int(node.num_forced[k]) - 1


@subroutine
def _add_subset(subsets: Subsets, dual: Dual, node: Node, k: int, c: int) -> bool:
    """Link user k to the subset that reached T_k(q, c)."""
    for n in range(dual.bss):
        dual.links[k, n] = subsets.tree[shared.BITS, int(node.best_subset[c, k])] >> n & 1
    return True


@subroutine
def _add_found(search: ClusterSearch, dual: Dual, node: Node, k: int, c: int) -> bool:
    """Link user k to the best c BSs of its last search that met any; False if none has."""
    row = k * (search.depth + 1) + c
    for place in range(search.best_bss[row, search.depth]):
        dual.links[k, search.best_bss[row, place]] = 1
    return search.best_bss[row, search.depth] > 0


@subroutine
def _fix_by_subsets(subsets: Subsets, dual: Dual, goal: Goal, node: Node, tree: Tree) -> bool:
    """Theorem 1 with one user's cluster held: rule on the links that no other cluster needs."""
    if goal.has_power_limits:  # `tree.constant` may be that of other prices
        return False
    slack, changed = goal.best * (1.0 - PRUNING_TOLERANCE) - tree.constant, False
    for k in range(dual.users):
        tree.term[k] = math.inf
        for c in range(node.min_size[k], node.max_size[k] + 1):
            tree.term[k] = min(tree.term[k], size_term(goal, node, tree, k, c, subsets.depth))
        slack -= tree.term[k]
    if not 0 < slack < math.inf:
        return False
    for k in range(dual.users):
        banned, forced, in_any, in_all = 0, 0, 0, -1
        for n in range(dual.bss):
            banned |= 1 << n if node.rule[n, k] == BANNED else 0
            forced |= 1 << n if node.rule[n, k] == FORCED else 0
        for subset in range(subsets.count):
            c, bits = subsets.tree[shared.SIZE, subset], subsets.tree[shared.BITS, subset]
            if node.min_size[k] <= c <= node.max_size[k] and bits & (banned | forced) == forced:
                least = dual.sinr_target[k] * (1.0 / subsets.mean_gain[subset, k] - dual.q[k])
                term = tree.link_price[k] * c + goal.power_weight * least
                if not term > tree.term[k] + slack:
                    in_any, in_all = in_any | bits, in_all & bits
        for n in range(dual.bss):
            if node.rule[n, k] == FREE and (in_all >> n & 1 or not in_any >> n & 1):
                node.rule[n, k], changed = FORCED if in_any >> n & 1 else BANNED, True
    return changed


@subroutine
def _fix_none(search: ClusterSearch, dual: Dual, goal: Goal, node: Node, tree: Tree) -> bool:
    """A search meets too few clusters to rule on a link."""
    return False


# fix_links(clusters, dual, goal, node, tree), after a whole table: whether any rule is new.
fix_links = by_workspace({Subsets: _fix_by_subsets, ClusterSearch: _fix_none})
# tabulate(clusters, dual, goal, node, tree, only_confirm) fills `clusters.least_interference` at
# `dual.q`, up to the row `tree.tabulated`. To confirm q <= J(q) needs only the followed sizes.
tabulate = by_workspace({Subsets: _tabulate_all, ClusterSearch: _search_each})
_add_best = by_workspace({Subsets: _add_subset, ClusterSearch: _add_found})


@subroutine
def is_exact(clusters: Clusters, node: Node, k: int) -> bool:
    """Whether T_k(q, h_k) can be had exactly. A fixed point on less could not be confirmed."""
    h = node.max_size[k]
    return h <= clusters.depth and h - node.num_forced[k] <= node.most_free[k]


@subroutine
def take_best_cluster(dual: Dual, clusters: Clusters, node: Node, k: int, c: int) -> None:
    """Give user k the cluster that reached T_k(q, c); where none did, all that it may use."""
    for n in range(dual.bss):
        dual.links[k, n] = 0
    if c == NONE or c > clusters.depth or not _add_best(clusters, dual, node, k, c):
        least_rule = FORCED if node.num_forced[k] == node.max_size[k] else FREE
        for n in range(dual.bss):
            dual.links[k, n] = node.rule[n, k] >= least_rule
