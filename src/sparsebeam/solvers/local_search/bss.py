"""The local search that opens, closes and swaps whole BSs.

It starts by closing the BSs that the relaxation uses least. Every set is first judged with free
links, which is one solve. Where links count, the walk over clusters then chooses them on that set.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.solvers.bounds.switching.relaxation import DECIDED, PRUNED
from sparsebeam.solvers.bounds.switching.sets import Active, BsSets
from sparsebeam.solvers.clusters.rules import BANNED, FORCED, FREE
from sparsebeam.solvers.incumbent import Candidate, Incumbent, Root, has_free_links
from sparsebeam.solvers.local_search import walkers
from sparsebeam.solvers.settings import Settings

_CLOSING_SHARE = 0.15  # of the undecided BSs, in one step of the start
_PRICING_ROUNDS = 8
_BARELY_ON = 0.02  # the z at which a closed BS shows its worth
_DESCENT_SETS, _KICKED_SETS = 6000, 6  # the second in passes over all swaps
_MOST_WORK = 2e10
_WALK_SETS = 40  # what one walk over clusters counts as
_SWAPS_WITH_LINKS = 3  # times the number of active BSs


class BsSearch:
    def __init__(self, incumbent: Incumbent, root: Root, settings: Settings) -> None:
        self._incumbent, self._root, self._settings = incumbent, root, settings
        self._problem, self._sets = incumbent.problem, BsSets(incumbent, root, settings)
        self._free_links = has_free_links(incumbent.problem, incumbent.aim)
        self._most_active = self._problem.max_active_bs or self._problem.num_bs
        self._can_serve = self._sets.usable.any(axis=0)
        self._tried: dict[bytes, tuple[float, Candidate | None]] = {}  # what each had to beat
        self._sets_left = float(_DESCENT_SETS)
        self._walk_work = 0.0

    def descend(self) -> None:
        self._close_gradually()
        if (best := self._incumbent.best) is not None:
            self._improve(best)

    def descend_from(self, use: Reals, least_use: float) -> None:
        """From the BSs whose `use` is at least that, or as many of them as may be on."""
        ranks = np.argsort(-use, kind="stable").argsort()
        active = (use >= least_use) & (ranks < self._most_active) & self._can_serve
        self._sets_left = _DESCENT_SETS / 2
        if active.any() and (start := self._try(active, math.inf, None)) is not None:
            self._improve(start)

    def wander(self, work: float) -> None:
        """Swap a few BSs of the best set at random and descend again; then walk on the best set."""
        rng, bss = np.random.default_rng(self._settings.seed), self._problem.num_bs
        active = self._best_active()
        swaps = int(active.sum()) * int((~active).sum())
        self._sets_left = min(_KICKED_SETS * max(swaps, bss), _DESCENT_SETS)
        while not self._spent:
            self._sets_left -= 1
            active = self._best_active()
            on, off = np.flatnonzero(active), np.flatnonzero(~active & self._can_serve)
            count = min(int(rng.integers(2, 4)), len(on), len(off))
            active[rng.choice(on, count, replace=False)] = False
            opened = min(count + 1, len(off), self._most_active - active.sum())
            active[rng.choice(off, opened, replace=False)] = True
            if (start := self._try(active, math.inf, self._incumbent.best)) is not None:
                self._improve(start)
        if not self._free_links:
            self._walk(self._best_active(), self._incumbent.best, work)

    @property
    def _spent(self) -> bool:
        too_much = self._sets.work + self._walk_work > _MOST_WORK
        return self._sets_left <= 0 or too_much or self._settings.out_of_time()

    def _best_active(self) -> Active:
        """The BSs of the best design or, without one, those that the relaxation uses most."""
        if (best := self._incumbent.best) is not None:
            return np.asarray(best.links.any(axis=0))
        self._sets.take_root()
        self._sets.relax(_PRICING_ROUNDS, math.inf)
        ranks = np.argsort(-self._sets.node.share, kind="stable").argsort()
        return (ranks < self._most_active) & self._can_serve

    def _close_gradually(self) -> None:
        sets, node, incumbent = self._sets, self._sets.node, self._incumbent
        sets.take_root()
        if not self._free_links and (first := self._walk(self._can_serve, None)) is not None:
            # The BSs that no cluster wants, even for free, are the first to go.
            node.rule[~first.links.any(axis=0)] = BANNED
        closing, before, last = np.empty(0, dtype=int), node.memory.copy(), incumbent.best
        while not self._settings.out_of_time():
            state = sets.relax(3 if len(closing) else _PRICING_ROUNDS, math.inf)
            if state == PRUNED and not len(closing):
                return
            if state == PRUNED:
                node.memory[:] = before
                # One of them is needed: go on one by one, or keep the only one.
                closing = closing[: len(closing) // 2]
                if not len(closing):
                    node.rule[self._least_used(1)] = FORCED
                node.rule[closing] = BANNED
                continue
            before = node.memory.copy()
            if (active := node.rule != BANNED).sum() <= self._most_active and not self._spent:
                last = self._try(active, incumbent.value, last) or last
                node.memory[:] = before
            if state == DECIDED:
                return
            closing = self._least_used(max(1, int(_CLOSING_SHARE * (node.rule == FREE).sum())))
            node.rule[closing] = BANNED

    def _least_used(self, count: int) -> np.ndarray:
        node = self._sets.node
        free = np.flatnonzero(node.rule == FREE)
        use_mw = node.share[free] ** 2 * self._sets.cut.worth_mw[free]
        return free[np.argsort(use_mw, kind="stable")[:count]]

    def _improve(self, design: Candidate) -> None:
        """Take the first move that helps, until none does."""
        while not self._spent:
            to_beat = self._incumbent.value_of(design) * (1 - 1e-9)
            for active in self._moves(np.asarray(design.links.any(axis=0))):
                if self._spent:
                    return
                if (better := self._try(active, to_beat, design)) is not None:
                    design = better
                    break
            else:
                return

    def _moves(self, active: Active) -> Iterator[Active]:
        """Close, open and swap, the BSs of least and of most worth first."""
        sets = self._sets
        sets.take_root()
        sets.node.share[:] = np.where(active, 1.0, _BARELY_ON)
        sets.relax(1, math.inf)
        by_worth = np.argsort(sets.cut.worth_mw, kind="stable")
        on, off = by_worth[active[by_worth]], by_worth[(~active & self._can_serve)[by_worth]][::-1]
        moves: list[tuple[int, ...]] = (
            [(bs,) for bs in on] if self._incumbent.aim.bs_cost is not None else []
        )
        if len(on) < self._most_active:
            moves += [(bs,) for bs in off]
        pairs = sorted(
            itertools.product(range(len(on)), range(len(off))),
            key=lambda p: (p[0] + 1) * (p[1] + 1),
        )
        if not self._free_links:
            del pairs[_SWAPS_WITH_LINKS * len(on) + 8 :]
        for move in moves + [(on[first], off[second]) for first, second in pairs]:
            changed = active.copy()
            for bs in move:
                changed[bs] = not changed[bs]
            yield changed

    def _try(self, active: Active, to_beat: float, near: Candidate | None) -> Candidate | None:
        """A design on these BSs that is below `to_beat`, if one is found."""
        beaten, design = self._tried.get(key := active.tobytes(), (-math.inf, None))
        if design is None and beaten < to_beat:
            self._sets_left -= 1
            self._sets.take_set(active)
            if self._sets.relax(_PRICING_ROUNDS, to_beat) != PRUNED:
                design = (
                    self._sets.solve(to_beat)[0] if self._free_links else self._walk(active, near)
                )
            self._tried[key] = to_beat, design
            if design is not None:
                self._incumbent.offer(design)
                self._settings.report("switching BSs", self._incumbent.value)
        if design is None or design.cost > self._incumbent.aim.cost_cap:
            return None
        return design if self._incumbent.value_of(design) < to_beat else None

    def _walk(self, active: Active, near: Candidate | None, work: float = 0.0) -> Candidate | None:
        """The walk over clusters on these BSs alone, from `near`'s links where they will do."""
        aim, usable = self._incumbent.aim, self._sets.usable & active
        problem = self._problem.replace(allowed_links=usable, bs_cost=None, max_active_bs=None)
        bs_cost = 0.0 if aim.bs_cost is None else float(aim.bs_cost @ active)
        inner = Incumbent(problem, aim._replace(bs_cost=None, cost_cap=aim.cost_cap - bs_cost))
        settings = self._settings.unreported()
        self._sets_left -= _WALK_SETS
        self._walk_work += 10 * _WALK_SETS * self._sets.step_work
        if not usable.any(axis=1).all():
            return None
        if near is not None and (near.links <= usable).all():
            inner.offer(near._replace(cost=inner.aim.cost_of(near.links), beamformers=None))
        if inner.best is None or not work:
            walkers.descend(inner, self._root, settings)
        if work:
            walkers.wander(inner, self._root, 2 * int(usable.sum()), work, settings)
        if (found := inner.best) is None:
            return None
        design = found._replace(cost=aim.cost_of(found.links))
        if design.links.any(axis=0).sum() <= self._most_active:
            self._incumbent.offer(design)
        return design
