"""Whether a problem has any design, without caring for the best one."""

import math

from sparsebeam import _network
from sparsebeam.problem import Problem, without_link_budgets
from sparsebeam.solution import Solution
from sparsebeam.solvers.fixed_links import duality
from sparsebeam.solvers.fixed_links.design import METHOD, bound_power, design_of, explain_failure
from sparsebeam.solvers.fixed_links.loading import borrowed_uplink, watched_uplink
from sparsebeam.solvers.minimising import AUTO_WORK, least_power_within_budgets, root_in
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.verdict import without_design


def any_design(problem: Problem, settings: Settings, patient: bool = False) -> Solution:
    """It is "unknown" if time runs out. With `patient`, the solve on all links is finished."""
    uplink = borrowed_uplink(problem) if patient else watched_uplink(problem, settings)
    uplink.links[:] = _network.usable_links(problem)
    unbudgeted = without_link_budgets(problem)
    outcome, least_mw, power_mw = bound_power(unbudgeted, uplink)
    if power_mw == math.inf:
        if outcome == duality.TROUBLE:
            return explain_failure(unbudgeted, uplink, outcome, METHOD)
        return without_design("infeasible", METHOD, "")
    full = design_of(unbudgeted, uplink, least_mw)
    if full.beamformers is None or _network.fits_budgets(problem, full.links):
        return full
    root = root_in(problem, uplink, outcome, least_mw, power_mw)
    return least_power_within_budgets(problem, root, METHOD, 0.0, AUTO_WORK / 10, settings)
