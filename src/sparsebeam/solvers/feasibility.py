"""Whether a problem has any design, without caring for the best one."""

import math

from sparsebeam.problem import Problem, without_link_budgets
from sparsebeam.problem import network as _network
from sparsebeam.problem.network import Links
from sparsebeam.solution import Solution
from sparsebeam.solvers.dual import duality
from sparsebeam.solvers.fixed_links.design import METHOD, bound_power, design_of, explain_failure
from sparsebeam.solvers.incumbent import Aim, Incumbent, Root, switches_off
from sparsebeam.solvers.local_search import walkers
from sparsebeam.solvers.minimising import AUTO_WORK, least_power_within_budgets, root_in
from sparsebeam.solvers.models.table import borrowed_dual, watched_dual
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.verdict import OUT_OF_TIME, without_design

TRIAL_WORK = AUTO_WORK / 10  # for branching
_LEAST_POWER = Aim(0.0, 1.0, 1.0)


def any_design(
    problem: Problem,
    settings: Settings,
    patient: bool = False,
    near: Links | None = None,
    work: float = TRIAL_WORK,
) -> Solution:
    """It is "unknown" if time runs out. With `patient`, the solve on all links is finished.

    Where links have to be chosen, a short walk from `near` comes first. With no `work`, it is all.
    """
    dual = borrowed_dual(problem) if patient else watched_dual(problem, settings)
    dual.links[:] = _network.usable_links(problem)
    unbudgeted = without_link_budgets(problem)
    outcome, least_mw, power_mw = bound_power(unbudgeted, dual)
    if power_mw == math.inf:
        if outcome == duality.TROUBLE:
            return explain_failure(unbudgeted, dual, outcome, METHOD)
        return without_design("infeasible", METHOD, "")
    full = design_of(unbudgeted, dual, least_mw)
    if full.beamformers is None or _network.fits_budgets(problem, full.links):
        return full
    root = root_in(problem, dual, outcome, least_mw, power_mw)
    if near is not None and not switches_off(problem, _LEAST_POWER):
        if (design := _design_near(problem, root, near, settings)) is not None:
            return design
        if work == 0:
            return without_design("unknown", METHOD, OUT_OF_TIME, stats={"finished": False})
    return least_power_within_budgets(problem, root, METHOD, 0.0, work, settings)


def _design_near(problem: Problem, root: Root, near: Links, settings: Settings) -> Solution | None:
    incumbent = Incumbent(problem, _LEAST_POWER)
    walkers.repair(incumbent, root, near, settings.unreported())
    return incumbent.checked_design(settings)
