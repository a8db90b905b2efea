"""Which rows are compared: at each sweep point, the draws on which all methods have a design."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparsebeam.errors import InputError
from sparsebeam.studies.columns import WITH_DESIGN
from sparsebeam.studies.storage.store import Store


class Comparison:
    """Of these `methods`, or of all. Its arrays are `[draw, point, method]`.

    Those with the fewest designs are left out, until the rest share half of the draws that any one
    solves: the means would otherwise be of the easiest networks. Methods that the caller has named
    need share only one draw.
    """

    def __init__(
        self, store: Store, methods: Any = None, versus: str | None = None, same_draws: bool = False
    ) -> None:
        named = [methods] if isinstance(methods, str) else methods
        self.labels = list(store.labels if named is None else named)
        if not self.labels:
            raise InputError("methods is empty: name at least one, or leave it out")
        self._store, self._chosen = store, [_position(each, store.labels) for each in self.labels]
        self.reference = None if versus is None else _position(versus, self.labels)
        self.shape = store.num_points, len(self.labels)
        self._together = (-2, -1) if same_draws else (-1,)
        self._taken = np.ones(self.shape, bool)
        while (worst := self._to_leave_out(methods is None and versus is None)).any():
            self._taken &= ~worst

    def parts(self, names: list[str]) -> Iterator[tuple[range, pa.Table]]:
        """File by file, the draws and these methods' rows."""
        for draws, table in self._store.tables(["status", *names]):
            places = np.arange(len(table)).reshape(-1, len(self._store.labels))[:, self._chosen]
            yield draws, table.take(places.ravel())

    def has(self, table: pa.Table, statuses: Sequence[str]) -> Any:
        return pc.is_in(table["status"], pa.array(statuses)).to_numpy().reshape(-1, *self.shape)

    def shared(self, counts: Any) -> Any:
        """The rows of the methods that take part, in the draws where that of each one `counts`."""
        return (counts | ~self._taken).all(axis=self._together, keepdims=True) & self._taken

    def _to_leave_out(self, needs_half: bool) -> Any:
        designs, alone, shared = np.zeros((3, *self.shape))
        for _, table in self.parts([]):
            solved = self.has(table, WITH_DESIGN)
            own = solved & ~self.has(table, ["scored"])  # A scheme is scored on any network.
            designs += solved.sum(axis=0)
            alone += own.all(axis=self._together[:-1], keepdims=True).sum(axis=0)
            shared += self.shared(solved).sum(axis=0)
        most_shared, most_alone, most_designs = (
            each.max(axis=self._together, keepdims=True) for each in (shared, alone, designs)
        )
        stuck = (2 * most_shared < most_alone * needs_half) | (most_shared == 0) & (
            most_designs > 0
        )
        order = np.arange(designs.size).reshape(self.shape) / designs.size  # Of equals, the last.
        rank = np.where(self._taken, designs - order, np.inf)
        is_worst = (designs == 0) | (rank == rank.min(axis=self._together, keepdims=True))
        return stuck & is_worst & self._taken


def _position(label: str, labels: list[str]) -> int:
    if label not in labels:
        raise InputError(f"there is no method {label!r} to summarise: choose from {labels}")
    return labels.index(label)
