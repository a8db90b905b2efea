"""The open nodes of a best-first search, within a bound on memory."""

import heapq
import itertools
import math
from typing import Generic, Protocol, TypeVar

_HEAP_BYTES = 128 * 2**20  # beyond it the search goes depth first
_OVERHEAD_BYTES = 400  # of Python's objects around a node


class _Bounded(Protocol):
    @property
    def bound(self) -> float: ...


Node = TypeVar("Node", bound=_Bounded)


class Frontier(Generic[Node]):
    def __init__(self, node_bytes: int) -> None:
        self._room = _HEAP_BYTES // (node_bytes + _OVERHEAD_BYTES)
        self._heap: list[tuple[float, int, Node]] = []
        self._stack: list[Node] = []
        self._tickets = itertools.count()

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    @property
    def least_bound(self) -> float:
        least = self._heap[0][0] if self._heap else math.inf
        return min([least, *(node.bound for node in self._stack)])

    def push(self, node: Node, deep: bool = False) -> None:
        """A `deep` node comes before all earlier ones, whatever its bound."""
        if deep or len(self._heap) >= self._room:
            self._stack.append(node)
        else:
            heapq.heappush(self._heap, (node.bound, next(self._tickets), node))

    def pop(self, below: float) -> Node | None:
        """The next node whose bound is `below` that; those before it are dropped."""
        while self:
            node = self._stack.pop() if self._stack else heapq.heappop(self._heap)[2]
            if node.bound < below:
                return node
        return None
