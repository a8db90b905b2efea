"""Whether a problem has any design, without caring for the best one."""

import math
from functools import partial

from sparsebeam import _network
from sparsebeam._network import Links
from sparsebeam.problem import Problem, without_link_budgets
from sparsebeam.solution import Solution
from sparsebeam.solvers.fixed_links import duality
from sparsebeam.solvers.fixed_links.design import (
    METHOD,
    bound_power,
    design_of,
    explain_failure,
    solve_links,
)
from sparsebeam.solvers.fixed_links.loading import borrowed_uplink, watched_uplink
from sparsebeam.solvers.minimising import AUTO_WORK, least_power_within_budgets, root_in
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.verdict import without_design

# For branching in one trial.
TRIAL_WORK = AUTO_WORK / 10


def any_design(
    problem: Problem,
    settings: Settings,
    patient: bool = False,
    work: float = TRIAL_WORK,
    near: Links | None = None,
) -> Solution:
    """It is "unknown" if time runs out. With `patient`, the solve on all links is finished.

    Where links have to be chosen, those of `near` are tried first.
    """
    uplink = borrowed_uplink(problem) if patient else watched_uplink(problem, settings)
    usable = _network.usable_links(problem)
    fits = partial(_network.fits_budgets, problem)
    if near is not None and not fits(usable) and near.any(axis=1).all() and fits(near):
        uplink.links[:] = near & usable
        if (design := solve_links(problem, uplink, explain=False)).beamformers is not None:
            return design
        uplink.bs_weight[:] = 1.0
    uplink.links[:] = usable
    unbudgeted = without_link_budgets(problem)
    outcome, least_mw, power_mw = bound_power(unbudgeted, uplink)
    if power_mw == math.inf:
        if outcome == duality.TROUBLE:
            return explain_failure(unbudgeted, uplink, outcome, METHOD)
        return without_design("infeasible", METHOD, "")
    full = design_of(unbudgeted, uplink, least_mw)
    if full.beamformers is None or fits(full.links):
        return full
    root = root_in(problem, uplink, outcome, least_mw, power_mw)
    return least_power_within_budgets(problem, root, METHOD, 0.0, work, settings)
