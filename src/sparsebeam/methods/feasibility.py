"""Whether a problem has any design, without caring for the best one."""

from sparsebeam.methods import network
from sparsebeam.methods.fixed_links import METHOD, solve_links
from sparsebeam.methods.minimising import AUTO_WORK, least_power_within_backhaul
from sparsebeam.methods.settings import Settings
from sparsebeam.problem import Problem
from sparsebeam.solution import Solution


def any_design(problem: Problem, settings: Settings) -> Solution:
    links = network.usable_links(problem)
    net = network.borrowed_uplink(problem)
    net.links[:] = links
    unloaded = problem if problem.bs_max_load is None else problem.replace(bs_max_load=None)
    full = solve_links(unloaded, net, explain=False)
    if full.beamformers is None or network.fits_backhaul(problem, full.links):
        return full
    return least_power_within_backhaul(problem, METHOD, 0.0, AUTO_WORK / 10, settings)
