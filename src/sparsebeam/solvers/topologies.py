"""What the paper's methods share: trying topologies one by one, and keeping the best."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebeam.problem import Problem
from sparsebeam.problem import network as _network
from sparsebeam.problem.network import Links
from sparsebeam.solution import Solution
from sparsebeam.solvers.fixed_links.design import solve_links
from sparsebeam.solvers.models.table import borrowed_dual, new_dual
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.verdict import conclude, heuristic_bound, is_better

Scores = NDArray[np.float64]  # [user, bs]


class TopologyWalk:
    """A path through topologies that starts at full cooperation.

    `solver`, if given, replaces the kernels on every later topology.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        solver: Callable[[Links], Solution] | None = None,
    ) -> None:
        self._problem, self._settings = problem, settings
        self._solver = solver
        # A borrowed one is quicker to get, but no watchdog or callback may touch it.
        alone = settings.watchdog is None and settings.reporter is None
        self._dual = borrowed_dual(problem) if alone else new_dual(problem)
        self.usable = _network.usable_links(problem)
        if problem.limits:
            self._dual.links[:] = self.usable
        self.full = self.best = solve_links(problem, self._dual)
        self.solves = 1
        self.watch_by(settings)
        self._report()

    def watch_by(self, settings: Settings) -> None:
        """From now on, these settings say when the time is up."""
        self._settings = settings
        settings.watch(self._dual)

    def _report(self) -> None:
        if self._settings.reporter is not None:
            bound = heuristic_bound(self._problem, self.full)
            self._settings.report("trying links", self.best.objective, bound)

    def may_go_on(self) -> bool:
        """False where no topology can serve the users, or the time is up."""
        return self.full.beamformers is not None and not self._settings.out_of_time()

    def visit(self, links: Links) -> Solution:
        """The design of least power on these usable links, if there is one."""
        self.solves += 1
        if self._solver is None:
            self._dual.links[:] = links
            design = solve_links(self._problem, self._dual, explain=False)
        else:
            design = self._solver(links)
        if is_better(design, self.best):
            self.best = design
        self._report()
        return design

    def deflate(self, scores_of: Callable[[Solution], Scores], persist: bool) -> None:
        """Drop the link of least score again and again, but never a user's last.

        A link without which there is no design ends the walk or, with `persist`, stays for good.
        """
        links, removable = self.usable.copy(), self.usable.copy()
        design = self.full
        while self.may_go_on():
            removable &= links.sum(axis=1, keepdims=True) > 1
            if not removable.any():
                return
            weakest = np.where(removable, scores_of(design), np.inf).argmin()
            links.flat[weakest] = removable.flat[weakest] = False
            trial = self.visit(links)
            if trial.beamformers is not None:
                design = trial
            elif persist:
                links.flat[weakest] = True
            else:
                return

    def visit_or_restore(self, links: Links, amplitudes: Scores) -> int:
        """Visit `links`, with as few of the others put back as a design needs; return how many.

        Those with the largest share of their user's amplitude come back first.
        """
        shares = amplitudes / amplitudes.max(axis=1, keepdims=True)
        links = (links | (shares == 1)) & self.usable
        if self.visit(links).beamformers is not None:
            return 0
        dropped = np.flatnonzero(self.usable & ~links)
        dropped = dropped[np.argsort(-shares.flat[dropped], kind="stable")]
        too_few, enough = 0, len(dropped)
        while enough - too_few > 1 and not self._dual.interrupted:
            middle = (too_few + enough) // 2
            restored = links.copy()
            restored.flat[dropped[:middle]] = True
            if self.visit(restored).beamformers is None:
                too_few = middle
            else:
                enough = middle
        return enough

    def result(self, method: str, **stats: Any) -> Solution:
        stats["solves"] = self.solves
        return conclude(self._problem, method, self.best, self.full, stats)
