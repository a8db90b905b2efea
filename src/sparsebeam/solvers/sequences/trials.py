"""Trials at a shift just above the best design, by the solvers of least power and of feasibility.

They close the last gap on given links. Under budgets they bring in the trees.
"""

import math

import numpy as np

from sparsebeam.problem import only_bss, without_link_budgets
from sparsebeam.problem.limits import with_trait
from sparsebeam.problem.network import Links
from sparsebeam.solution import Solution
from sparsebeam.solvers.bounds.max_min.quick import ALLOWANCE
from sparsebeam.solvers.fixed_links import LONGEST_STEP
from sparsebeam.solvers.fixed_links.margin.bracket import Bracket
from sparsebeam.solvers.fixed_links.margin.newton import FINEST_DB
from sparsebeam.solvers.fixed_links.margin.shifts import RESOLUTION_DB, all_targets_move, shifted
from sparsebeam.solvers.incumbent import LEAST_POWER, Incumbent
from sparsebeam.solvers.objectives.margin import MarginObjective
from sparsebeam.solvers.search.starts import Starts
from sparsebeam.solvers.sequences.feasibility import any_design
from sparsebeam.solvers.sequences.minimising import minimise, solve_root
from sparsebeam.solvers.settings import Settings
from sparsebeam.units import NEPERS_PER_DB, to_db

_JUST_ABOVE_DB = 0.9 * RESOLUTION_DB


def close_gap(bracket: Bracket, links: Links, settings: Settings) -> float:
    """Where Newton's method has left a gap: stride up, then bisect. Returns a proved bound."""
    fixed = without_link_budgets(bracket.problem).replace(allowed_links=links)
    proved_db, failed_db = math.inf, bracket.missed_db
    stride_db = _JUST_ABOVE_DB if bracket.design is not None else LONGEST_STEP / NEPERS_PER_DB
    while failed_db - bracket.met_db > 0.95 * RESOLUTION_DB and failed_db > bracket.lowest_db:
        if not bracket.goes_on(settings):
            break
        if bracket.design is None:
            shift_db = max(min(failed_db - stride_db, 0.0), bracket.lowest_db)
        else:
            shift_db = min(bracket.met_db + stride_db, (bracket.met_db + failed_db) / 2)
        shift_db = min(shift_db, bracket.highest_db)
        stride_db *= 2 if stride_db > 1 else 16
        trial = any_design(shifted(fixed, shift_db), settings)
        if trial.status == "infeasible":
            proved_db = shift_db
        if not bracket.offer(trial.beamformers, shift_db):
            failed_db = shift_db
    return proved_db


class Trials:
    """They see only the BSs that some user may use, as the trees' work grows with every BS."""

    def __init__(self, objective: MarginObjective, starts: Starts) -> None:
        self._objective, self._bracket, self._starts = objective, objective.bracket, starts
        self._bss = objective.budgets.usable.any(axis=0)
        self.problem = only_bss(objective.problem, np.flatnonzero(self._bss))

    def look_for_any_design(self, settings: Settings, work: float) -> None:
        """Where no rule fits the budgets. At the lowest shift, all is a matter of the links."""
        self._try_feasibility(self._bracket.lowest_db, settings, work)

    def branch(self, settings: Settings, work: float) -> bool:
        """Try to rule out the next shift; True if a better design turns up instead."""
        shift_db = min(self._bracket.met_db + _JUST_ABOVE_DB, self._bracket.highest_db)
        limits = self._objective.limits
        if limits.real and not limits.limits_senders:
            return self._try_least_power(shift_db, settings, work)
        return self._try_feasibility(shift_db, settings, work)

    def _try_feasibility(self, shift_db: float, settings: Settings, work: float) -> bool:
        start = None if self._bracket.design is None else self._bracket.links[:, self._bss]
        trial = any_design(shifted(self.problem, shift_db), settings, start=start, work=work)
        if trial.status == "infeasible":
            self._bracket.rule_out(shift_db)
        if trial.beamformers is None or trial.links is None:
            return False
        beamformers = np.zeros(self._objective.problem.channels.shape, dtype=np.complex128)
        beamformers[..., self._bss, : trial.beamformers.shape[-1]] = trial.beamformers
        better = self._bracket.offer(beamformers, shift_db)
        return self._go_on_from(trial.links, settings) or better

    def _try_least_power(self, shift_db: float, settings: Settings, work: float) -> bool:
        """Without its limit. Its bounds are stronger, and it rises at least as the targets do."""
        lifted = dict.fromkeys(with_trait("limits_power", self.problem.limits))
        problem = shifted(self.problem, shift_db).replace(**lifted)
        if isinstance(root := solve_root(problem, ""), Solution):
            return self._try_feasibility(shift_db, settings, work)
        incumbent, start = Incumbent(problem, LEAST_POWER), self._bracket.links[:, self._bss]
        least_mw = minimise(incumbent, root, work, settings.unreported(), {"nodes": 0}, start)
        room_db = float(to_db(ALLOWANCE * self._objective.limits.total_mw) - to_db(least_mw))
        if room_db <= 0 or all_targets_move(self.problem, shift_db):
            self._bracket.rule_out(shift_db + max(room_db, 0.0))
        return incumbent.best is not None and self._go_on_from(incumbent.best.links, settings)

    def _go_on_from(self, found: Links, settings: Settings) -> bool:
        """Whether these links, and all that can be added to them, raise the margin."""
        objective, before_db = self._objective, self._bracket.met_db
        links = np.zeros(objective.budgets.usable.shape, dtype=bool)
        links[:, self._bss] = found
        objective.keep_to(settings.with_grace())
        objective.settle(self._starts.filled(links), objective.best_score, objective.best)
        return self._bracket.met_db > before_db + FINEST_DB
