"""Whether a problem has any design, without caring for the best one."""

from sparsebeam import _network
from sparsebeam.problem import Problem, without_link_budgets
from sparsebeam.solution import Solution
from sparsebeam.solvers.fixed_links.compression import solve_compressed
from sparsebeam.solvers.fixed_links.design import METHOD, solve_links
from sparsebeam.solvers.fixed_links.loading import borrowed_uplink
from sparsebeam.solvers.minimising import AUTO_WORK, least_power_within_backhaul
from sparsebeam.solvers.settings import Settings


def any_design(problem: Problem, settings: Settings) -> Solution:
    links = _network.usable_links(problem)
    uplink = borrowed_uplink(problem)
    uplink.links[:] = links
    full = solve_links(without_link_budgets(problem), uplink, explain=False)
    if full.beamformers is None or _network.fits_backhaul(problem, full.links):
        return full
    return solve_compressed(
        problem,
        lambda each: least_power_within_backhaul(each, METHOD, 0.0, AUTO_WORK / 10, settings),
    )
