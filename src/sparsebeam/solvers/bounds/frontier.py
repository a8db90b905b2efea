"""The open nodes of a best-first search, within a bound on memory."""

import heapq
import itertools
import math
from typing import Generic, Protocol, TypeVar

from sparsebeam.solvers.dual.state import MOST_BYTES
from sparsebeam.solvers.goal import PRUNING_TOLERANCE
from sparsebeam.solvers.incumbent import Incumbent


class _Bounded(Protocol):
    @property
    def bound(self) -> float: ...


Node = TypeVar("Node", bound=_Bounded)


class Frontier(Generic[Node]):
    def __init__(self, incumbent: Incumbent, node_bytes: int) -> None:
        self._incumbent = incumbent
        self._room = MOST_BYTES // node_bytes  # beyond it the search goes depth first
        self._heap: list[tuple[float, int, Node]] = []
        self._stack: list[Node] = []
        self._tickets = itertools.count()

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    @property
    def threshold(self) -> float:
        """The bound from which a node cannot beat the incumbent."""
        return self._incumbent.value * (1 - PRUNING_TOLERANCE)

    @property
    def lower_bound(self) -> float:
        least = self._heap[0][0] if self._heap else math.inf
        return min(self.threshold, least, *(node.bound for node in self._stack))

    def push(self, node: Node, deep: bool = False) -> None:
        """A `deep` node comes before all earlier ones, whatever its bound."""
        if not node.bound < self.threshold:
            return
        if deep or len(self._heap) >= self._room:
            self._stack.append(node)
        else:
            heapq.heappush(self._heap, (node.bound, next(self._tickets), node))

    def pop(self) -> Node | None:
        """The next node below the threshold; those before it are dropped."""
        while self:
            node = self._stack.pop() if self._stack else heapq.heappop(self._heap)[2]
            if node.bound < self.threshold:
                return node
        return None
