"""Make the most promising moves, many at once, and keep those that the new edge bears out."""

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.problem.network import Links
from sparsebeam.solvers.max_min.climb import Climb
from sparsebeam.solvers.max_min.moves import Link, Move, Neighbourhood
from sparsebeam.solvers.settings import Settings

_LEAST_GAIN_DB = 0.003
_FEW_LINKS = 8  # a user with no more makes one move at a time


class Ascent:
    """It remembers the moves that failed, until `forget`."""

    def __init__(self, climb: Climb) -> None:
        self._climb, self._batch = climb, climb.problem.num_users
        self._failed: set[tuple[tuple[Link, ...], ...]] = set()

    def forget(self) -> None:
        self._failed.clear()

    def run(self, settings: Settings, solves: float) -> None:
        """Until no move is left, or it has taken so many solves."""
        climb = self._climb
        last_solve = climb.edges.solves + solves

        def goes_on() -> bool:
            return climb.standing.goes_on(settings) and climb.edges.solves < last_solve

        while goes_on() and (edge := climb.best) and climb.edges.revisit(edge, settings):
            with np.errstate(all="ignore"):
                moves = Neighbourhood(climb, edge.links).moves(_LEAST_GAIN_DB)
            moves = [move for move in moves if move[1:3] not in self._failed]
            while goes_on():
                links, made = self._made(edge.links, moves)
                if not made:
                    return
                if climb.attempt(links, settings, self._prices(made)):
                    self._batch = 2 * len(made)
                    break
                self._batch = max(1, len(made) // 3)
                if len(made) == 1:
                    self._failed.add(made[0][1:3])
                    moves = moves[moves.index(made[0]) + 1 :]

    def _made(self, links: Links, moves: list[Move]) -> tuple[Links, list[Move]]:
        """The links after the first moves that go together, and those moves."""
        made: list[Move] = []
        few = set(np.flatnonzero(links.sum(axis=1) <= _FEW_LINKS).tolist())
        moved: set[int] = set()
        for move in moves:
            if len(made) == self._batch:
                break
            users = {k for k, _ in move.added + move.dropped}
            if users & moved or not all(links[link] for link in move.dropped):
                continue
            changed = links.copy()
            for link in move.added + move.dropped:
                changed[link] = link in move.added
            if changed.any(axis=1).all() and self._climb.budgets.fit(changed):
                links, made, moved = changed, [*made, move], moved | (users & few)
        return links, made

    def _prices(self, made: list[Move]) -> Reals | float:
        """The least with which to start on the limits of the new BSs."""
        limits = self._climb.limits
        if not limits.priced:
            return 0.0
        by_bs = np.zeros(self._climb.problem.num_bs)
        for move in made:
            by_bs[[n for _, n in move.added]] = 0.5 * move.price
        own_rows = np.count_nonzero(limits.rows, axis=1) == 1
        return own_rows * by_bs[limits.rows.argmax(axis=1)]
