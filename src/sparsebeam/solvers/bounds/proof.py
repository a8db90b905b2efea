"""The search for a proof: the plain tree and, if that takes long, the priced tree beside it.

Either one's bound holds, and they share their designs. Plain nodes are far cheaper and priced ones
far stronger, so the work goes in turns, most of it to the tree that looks nearer to its end. With
the shared table that is the plain one, even from behind: its bound stays low until its last nodes.
It then gives way only near the end of the budget, where the priced tree narrows the gap sooner.
"""

import math

from sparsebeam.checking.acceptance import reaches
from sparsebeam.solvers.bounds.exact.tree_search import TreeSearch
from sparsebeam.solvers.bounds.priced.tree import PricedTree, can_price
from sparsebeam.solvers.effort import HEAD_START, LAST_SHARE, LEADERS_SHARE, is_tabulated
from sparsebeam.solvers.incumbent import Incumbent, Root
from sparsebeam.solvers.settings import ROUND_WORK, Settings

# A gap of the plain tree. With the shared table it is likely to close a smaller one. Without it,
# the searches for clusters are cut off at a larger one.
_REACHABLE_GAP = 0.3


class Proof:
    def __init__(self, incumbent: Incumbent, root: Root) -> None:
        self._incumbent, self._root = incumbent, root
        self._plain = TreeSearch(incumbent, root)
        self._priced: PricedTree | None = None
        self._tabulated, self.node_work = is_tabulated(incumbent.problem), self._plain.node_work
        self._head_start = math.ceil(HEAD_START / self.node_work)
        self._lead = 0.0  # of the priced tree, in nodes over its share
        # The end is near from this node on, or with less time left than this.
        self._late_nodes, self._late_s = 0.0, 0.0

    @property
    def nodes(self) -> int:
        return self._plain.nodes + (self._priced.nodes if self._priced else 0)

    @property
    def lower_bound(self) -> float:
        """On the aim's objective; infinite once it is proved that there is no design."""
        return max(self._plain.lower_bound, self._priced.lower_bound if self._priced else 0.0)

    @property
    def finished(self) -> bool:
        if self._plain.finished or self._priced is None or not self._priced.exhausted:
            return self._plain.finished
        return reaches(self._incumbent.value * (1 + 5e-7), self._priced.lower_bound)

    @property
    def promising(self) -> bool:
        """Whether more work is likely to narrow the gap by much."""
        return self._tabulated or self._gap(self._plain.lower_bound) < _REACHABLE_GAP

    @property
    def has_exact_terms(self) -> bool:
        """Whether the priced tree is at work, on so few BSs that it tries every cluster."""
        return self._tabulated and self._priced is not None

    def expect(self, nodes: float, settings: Settings) -> None:
        """All that it will be allowed, so that it knows when the end is near."""
        self._late_nodes = (1 - LAST_SHARE) * nodes
        if (left_s := settings.seconds_left()) < math.inf:
            self._late_s = LAST_SHARE * left_s

    def run(self, node_limit: float, settings: Settings) -> None:
        """Search until `nodes` reaches the limit. Even a limit of 0 bounds the root."""
        self._run_plain(min(node_limit, self._head_start) - self.nodes, settings)
        while not self.finished and self.nodes + 1 <= node_limit and not settings.out_of_time():
            settings.report("branching", self._incumbent.value, self.lower_bound)
            if self._priced is None and self.promising and can_price(self._incumbent):
                self._priced = PricedTree(self._incumbent, self._root, settings)
                continue
            priced, before = self._priced, self.nodes
            turn = min(max(ROUND_WORK / self.node_work, 0.1 * before, 1), node_limit - before)
            if priced is None or priced.exhausted:
                self._run_plain(turn, settings)
                continue
            share = LEADERS_SHARE if self._leads(priced, settings) else 1 / LEADERS_SHARE
            if self._lead <= 0:
                priced.run(priced.nodes + turn * min(share, 1), settings)
                self._lead += (self.nodes - before) / max(share, 1)
            else:
                self._run_plain(turn / max(share, 1), settings)
                self._lead -= max(self.nodes - before, 1) * min(share, 1)

    def _run_plain(self, nodes: float, settings: Settings) -> None:
        self._plain.run(self._plain.nodes + max(math.ceil(nodes), 0), settings)

    def _leads(self, priced: PricedTree, settings: Settings) -> bool:
        """Whether the priced tree looks nearer to its end, or has yet to tune its root."""
        if priced.root_steps:
            return True
        plain_gap = self._gap(self._plain.lower_bound)
        is_late = self.nodes >= self._late_nodes or settings.seconds_left() < self._late_s
        if self._tabulated and plain_gap < (_REACHABLE_GAP / 2 if is_late else _REACHABLE_GAP):
            return False
        return self._gap(priced.lower_bound) < 0.8 * plain_gap

    def _gap(self, bound: float) -> float:
        return 1 - bound / self._incumbent.value if self._incumbent.value else 0.0
