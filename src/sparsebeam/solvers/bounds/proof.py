"""The search for a proof: the plain tree and, if that takes long, the priced tree beside it.

Either one's bound holds, and they share their designs. Plain nodes are far cheaper and priced ones
far stronger, so the work goes in turns, most of it to the tree that looks nearer to its end. With
the shared table that is the plain one, even from behind: its bound stays low until its last nodes.
It then prunes by the root's priced terms too, and the priced tree waits until the end is near.
"""

import math

from sparsebeam.checking.acceptance import reaches
from sparsebeam.solvers.bounds.exact.tree_search import TreeSearch
from sparsebeam.solvers.bounds.exact.worker import is_tabulated
from sparsebeam.solvers.bounds.priced.tree import PricedTree, can_price
from sparsebeam.solvers.incumbent import Incumbent, Root
from sparsebeam.solvers.settings import Settings

# The plain tree's head start, with the shared table and with each user's own search.
_TABULATED_HEAD_START, _SEARCHED_HEAD_START = 3e8, 1.2e8
_PATIENCE, _PATIENT_GAP = 1.8, 0.25  # with the table it is that much longer below this gap
_TURN_WORK = 5e7
_LEADERS_SHARE, _FINISHERS_SHARE = 5.0, 15.0  # times the other's work
# Gaps of the plain tree with the shared table.
_SOON_CLOSED_GAP, _REACHABLE_GAP, _WAITING_GAP = 0.15, 0.27, 0.35
_NARROWING = 1.2  # head starts, in which the priced tree takes most of its part of the gap
_LONGEST_WAIT, _LAST_SHARE = 20.0, 0.1  # in head starts; and of a time limit, for narrowing
_HOPELESS_GAP = 0.5  # without the table, the searches for clusters are then cut off


class Proof:
    def __init__(self, incumbent: Incumbent, root: Root) -> None:
        self._incumbent, self._root = incumbent, root
        self._plain = TreeSearch(incumbent, root)
        self._priced: PricedTree | None = None
        self.tabulated, self.node_work = is_tabulated(incumbent.problem), self._plain.node_work
        head_start = _TABULATED_HEAD_START if self.tabulated else _SEARCHED_HEAD_START
        self._plain_until = math.ceil(head_start / self.node_work)
        self._lead = 0.0  # of the priced tree, in nodes over its share
        self._waited_until = float(self._plain_until)  # the last node at which the priced tree did
        # The end is near from this node on, or with less time left than this.
        self._late_nodes, self._late_s = float(self._plain_until), 0.0

    @property
    def nodes(self) -> int:
        return self._plain.nodes + (self._priced.nodes if self._priced else 0)

    @property
    def lower_bound(self) -> float:
        """On the aim's objective; infinite once it is proved that there is no design."""
        return max(self._plain.lower_bound, self._priced.lower_bound if self._priced else 0.0)

    @property
    def finished(self) -> bool:
        if self._priced and self._priced.exhausted:
            return self._plain.finished or reaches(
                self._incumbent.value * (1 + 5e-7), self._priced.lower_bound
            )
        return self._plain.finished

    @property
    def promising(self) -> bool:
        """Whether more work is likely to narrow the gap by much."""
        return self.tabulated or self._gap(self._plain.lower_bound) < _HOPELESS_GAP

    @property
    def has_exact_terms(self) -> bool:
        """Whether the priced tree is at work, on so few BSs that it tries every cluster."""
        return self.tabulated and self._priced is not None

    def expect(self, nodes: float, settings: Settings) -> None:
        """All that it will be allowed, so that it knows when the end is near."""
        self._late_nodes = nodes - 2 * _NARROWING * self._plain_until
        if (left_s := settings.seconds_left()) < math.inf:
            self._late_s = _LAST_SHARE * left_s

    def run(self, node_limit: float, settings: Settings) -> None:
        """Search until `nodes` reaches the limit. Even a limit of 0 bounds the root."""
        self._run_plain(min(node_limit, self._plain_until) - self.nodes, settings)
        while not self.finished and self.nodes + 1 <= node_limit and not settings.out_of_time():
            settings.report("branching", self._incumbent.value, self.lower_bound)
            before = self.nodes
            turn = min(max(_TURN_WORK / self.node_work, 0.1 * before, 1), node_limit - before)
            priced = self._priced_tree(settings)
            if priced is None:
                self._run_plain(turn, settings)
                continue
            share = self._share_of(priced)
            if self._lead <= 0 or priced.warming_up:
                priced.run(priced.nodes + min(turn, node_limit - self.nodes), settings)
                self._lead += (self.nodes - before) / share**0.5
            else:
                self._run_plain(turn, settings)
                self._lead -= max(self.nodes - before, 1) * share**0.5

    def _run_plain(self, nodes: float, settings: Settings) -> None:
        self._plain.run(self._plain.nodes + max(nodes, 0), settings)

    def _priced_tree(self, settings: Settings) -> PricedTree | None:
        """None if it has nothing to give, or is to wait."""
        patient = self.tabulated and self.nodes < _PATIENCE * self._plain_until
        patient = patient and self._gap(self._plain.lower_bound) < _PATIENT_GAP
        if self._priced is None and not patient and self.promising and can_price(self._incumbent):
            self._priced = PricedTree(self._incumbent, self._root, settings)
            if self.tabulated and (terms := self._priced.finish_root(settings)) is not None:
                self._plain.prune_by(*terms)
        if self.tabulated and self.nodes < _LONGEST_WAIT * self._plain_until:
            is_late = self.nodes >= self._late_nodes or settings.seconds_left() < self._late_s
            if self._gap(self._plain.lower_bound) < (_SOON_CLOSED_GAP if is_late else _WAITING_GAP):
                self._waited_until = self.nodes
                return None
        return None if self._priced is None or self._priced.exhausted else self._priced

    def _share_of(self, priced: PricedTree) -> float:
        """Its work over the plain tree's."""
        plain_gap = self._gap(self._plain.lower_bound)
        narrowed = self.nodes > self._waited_until + _NARROWING * self._plain_until
        if self.tabulated and narrowed and plain_gap < _REACHABLE_GAP:
            return 1 / _FINISHERS_SHARE
        soon_closed = self.tabulated and plain_gap < _SOON_CLOSED_GAP
        leads = not soon_closed and self._gap(priced.lower_bound) < 0.8 * plain_gap
        return _LEADERS_SHARE if leads else 1 / _LEADERS_SHARE

    def _gap(self, bound: float) -> float:
        return 1 - bound / self._incumbent.value if self._incumbent.value else 0.0
