"""Whether a problem has any design, without caring for the best one."""

import math
from collections.abc import Callable

from sparsebeam.problem import Problem, without_link_budgets
from sparsebeam.problem import network as _network
from sparsebeam.problem.network import Links
from sparsebeam.solution import Solution
from sparsebeam.solvers.dual import duality
from sparsebeam.solvers.effort import TRIAL_WORK
from sparsebeam.solvers.fixed_links.design import METHOD, bound_power, design_of, explain_failure
from sparsebeam.solvers.incumbent import Root
from sparsebeam.solvers.models.table import borrowed_dual, watched_dual
from sparsebeam.solvers.sequences.minimising import LastResort, least_power_within_budgets, root_in
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.verdict import without_design


def any_design(
    problem: Problem,
    settings: Settings,
    patient: bool = False,
    start: Links | None = None,
    work: float = TRIAL_WORK,
    last_resort: Callable[[Root, float, Settings], LastResort] | None = None,
) -> Solution:
    """It is "unknown" if time runs out. With `patient`, the solve on all links is finished.

    Where links have to be chosen, the search begins at `start`. With no `work`, it ends there.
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
    resort = last_resort and last_resort(root, work, settings)
    return least_power_within_budgets(problem, root, METHOD, 0.0, work, settings, start, resort)
