"""Trials at a shift just above the best design, by the solvers of least power and of feasibility.

They close the last gap on given links. Under budgets they bring in the tabu walks and the trees.
"""

import math
from typing import Any

import numpy as np

from sparsebeam.problem import network as _network
from sparsebeam.problem import only_bss, without_link_budgets
from sparsebeam.problem.limits import with_trait
from sparsebeam.problem.network import Links
from sparsebeam.solution import Solution
from sparsebeam.solvers.bounds.max_min.quick import ALLOWANCE
from sparsebeam.solvers.dual import duality
from sparsebeam.solvers.feasibility import any_design
from sparsebeam.solvers.fixed_links.design import bound_power
from sparsebeam.solvers.fixed_links.margin.shifts import RESOLUTION_DB, all_targets_move, shifted
from sparsebeam.solvers.incumbent import Aim, Candidate, Incumbent, Root
from sparsebeam.solvers.max_min.climb import Climb
from sparsebeam.solvers.minimising import minimise, root_in, wander
from sparsebeam.solvers.models.table import watched_dual
from sparsebeam.solvers.settings import Settings
from sparsebeam.units import to_db

_JUST_ABOVE_DB = 0.9 * RESOLUTION_DB
_LEAST_POWER = Aim(0.0, 1.0, 1.0)
_FIRST_STRIDE_DB = 8.0


def close_edge(climb: Climb, links: Links, settings: Settings) -> float:
    """Where Newton's method has left a gap: stride up, then bisect. Returns a proved bound."""
    standing = climb.standing
    fixed = without_link_budgets(climb.problem).replace(allowed_links=links)
    proved_db, failed_db = math.inf, standing.missed_db
    stride_db = _JUST_ABOVE_DB if standing.design is not None else _FIRST_STRIDE_DB
    while failed_db - standing.met_db > 0.95 * RESOLUTION_DB and failed_db > standing.lowest_db:
        if not standing.goes_on(settings):
            break
        if standing.design is None:
            shift_db = max(min(failed_db - stride_db, 0.0), standing.lowest_db)
        else:
            shift_db = min(standing.met_db + stride_db, (standing.met_db + failed_db) / 2)
        shift_db = min(shift_db, standing.highest_db)
        stride_db *= 2 if stride_db > 1 else 16
        trial = any_design(shifted(fixed, shift_db), settings)
        if trial.status == "infeasible":
            proved_db = shift_db
        if not standing.offer(trial.beamformers, shift_db):
            failed_db = shift_db
    return proved_db


class Trials:
    """They see only the BSs that some user may use, as the trees' work grows with every BS."""

    def __init__(self, climb: Climb) -> None:
        self._climb, self._standing = climb, climb.standing
        self._bss = climb.budgets.usable.any(axis=0)
        self.problem = only_bss(climb.problem, np.flatnonzero(self._bss))

    def look_for_any_design(self, settings: Settings, work: float) -> None:
        """Where no rule fits the budgets. At the lowest shift, all is a matter of the links."""
        self._try_feasibility(self._standing.lowest_db, settings, work)

    def walk(self, settings: Settings, turns: int, work: float) -> bool:
        """Whether a walk towards less total power, from the best links, finds a higher edge."""
        start = self._least_power_start(self._standing.met_db, settings)
        if start is None:
            return False
        incumbent, root = start
        before = incumbent.best
        wander(incumbent, root, turns, work, settings.unreported())
        return incumbent.best is not before and self._attempt(incumbent.best, settings)

    def branch(self, settings: Settings, work: float) -> bool:
        """Try to rule out the next shift; True if a better design turns up instead."""
        shift_db = min(self._standing.met_db + _JUST_ABOVE_DB, self._standing.highest_db)
        limits = self._climb.limits
        if limits.real and not limits.limits_senders:
            return self._try_least_power(shift_db, settings, work)
        return self._try_feasibility(shift_db, settings, work)

    def _try_feasibility(self, shift_db: float, settings: Settings, work: float) -> bool:
        near = None if self._standing.design is None else self._standing.links[:, self._bss]
        trial = any_design(shifted(self.problem, shift_db), settings, near=near, work=work)
        if trial.status == "infeasible":
            self._standing.rule_out(shift_db)
        return self._take(trial, shift_db, settings)

    def _try_least_power(self, shift_db: float, settings: Settings, work: float) -> bool:
        """Its bounds are stronger, and it rises at least as fast as the targets."""
        if (start := self._least_power_start(shift_db, settings)) is None:
            return self._try_feasibility(shift_db, settings, work)
        incumbent, root = start
        before = incumbent.best
        stats: dict[str, Any] = {"nodes": 0}
        least_mw = minimise(incumbent, root, work, settings.unreported(), stats)
        room_db = float(to_db(ALLOWANCE * self._climb.limits.total_mw) - to_db(least_mw))
        if room_db <= 0 or all_targets_move(self.problem, shift_db):
            self._standing.rule_out(shift_db + max(room_db, 0.0))
        return incumbent.best is not before and self._attempt(incumbent.best, settings)

    def _least_power_start(
        self, shift_db: float, settings: Settings
    ) -> tuple[Incumbent, Root] | None:
        """With no limit on power, and the best links as the design to beat."""
        lifted = dict.fromkeys(with_trait("limits_power", self.problem.limits))
        problem = shifted(self.problem, shift_db).replace(**lifted)
        dual, links = watched_dual(problem, settings), self._standing.links[:, self._bss]
        dual.links[:] = links
        if (power_mw := bound_power(problem, dual)[2]) == math.inf:
            return None
        incumbent = Incumbent(problem, _LEAST_POWER)
        incumbent.offer(Candidate(links, _LEAST_POWER.cost_of(links), power_mw))
        dual.links[:] = _network.usable_links(problem)
        if (result := bound_power(problem, dual))[0] != duality.CONVERGED:
            return None
        return incumbent, root_in(problem, dual, *result)

    def _take(self, trial: Solution, shift_db: float, settings: Settings) -> bool:
        if trial.beamformers is None:
            return False
        beamformers = np.zeros(self._climb.problem.channels.shape, dtype=np.complex128)
        beamformers[..., self._bss, : trial.beamformers.shape[-1]] = trial.beamformers
        if not self._standing.offer(beamformers, shift_db):
            return False
        self._climb.adopt_design(settings.with_grace())
        return True

    def _attempt(self, candidate: Candidate | None, settings: Settings) -> bool:
        assert candidate is not None
        links = np.zeros_like(self._climb.budgets.usable)
        links[:, self._bss] = candidate.links != 0
        return self._climb.attempt(links, settings.with_grace())
