"""The methods that search over all choices of links."""

import itertools
import math

import numpy as np

from sparsebeam.checking.acceptance import reaches
from sparsebeam.errors import InputError
from sparsebeam.problem import Problem
from sparsebeam.problem import network as _network
from sparsebeam.problem.network import Links
from sparsebeam.solution import Solution
from sparsebeam.solvers.dual import duality
from sparsebeam.solvers.effort import AUTO_WORK
from sparsebeam.solvers.fixed_links.design import bound_power, design_of
from sparsebeam.solvers.models.table import new_dual
from sparsebeam.solvers.sequences.least_cost import solve_weighted
from sparsebeam.solvers.sequences.minimising import nothing_found, solve_root
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.verdict import is_better, relabelled

MOST_TOPOLOGIES = 2_000_000


def auto(problem: Problem, settings: Settings, start: Links | None = None) -> Solution:
    """`search`, then `exact` under a budget of work that does not read the clock."""
    return solve_weighted(problem, "auto", AUTO_WORK, settings, start)


def exact(problem: Problem, settings: Settings, start: Links | None = None) -> Solution:
    """Branch and bound until the optimum is proved, or a limit is reached."""
    return solve_weighted(problem, "exact", math.inf, settings, start)


def search(problem: Problem, settings: Settings, start: Links | None = None) -> Solution:
    """The local search, with just enough branching for a lower bound."""
    return solve_weighted(problem, "search", 0.0, settings, start)


def full_search(problem: Problem, settings: Settings) -> Solution:
    """Solve every topology that serves all users. It is the check on `exact`."""
    usable = _network.usable_links(problem)
    count = math.prod(2 ** int(bss) - 1 for bss in usable.sum(axis=1))
    if count > MOST_TOPOLOGIES:
        raise InputError(
            f"this network is too large for full-search: it has about 10^{math.log10(count):.1f} "
            f"topologies, and the limit is {MOST_TOPOLOGIES:,}; exact finds the same optimum"
        )
    root = solve_root(problem, "full-search")
    if isinstance(root, Solution):
        return root
    dual, weight = new_dual(problem), problem.power_weight
    best, solves, finished = None, 0, True
    bounds = (math.inf, math.inf)  # the least objective, and with it the least power
    unfinished_bounds = (_network.least_cost(problem) + weight * root.least_power_mw, 0.0)
    for place, links in enumerate(itertools.product(*map(_clusters, usable))):
        # Under budgets on links, the first topology that fits can be a long way in.
        if place and (settings if solves else settings.with_grace()).out_of_time():
            bounds, finished = unfinished_bounds, False
            break
        dual.links[:] = links
        if not _network.fits_budgets(problem, dual.links):
            continue
        solves += 1
        if solves == 2:  # The first, of the most links, is what a stop at once returns.
            settings.watch(dual)
        outcome, least_mw, power_mw = bound_power(problem, dual)
        if dual.interrupted:
            bounds, finished = unfinished_bounds, False
            break
        if outcome in (duality.ABOVE_CAP, duality.INFEASIBLE):
            continue
        cost = _network.cost_of(problem, dual.links)
        bounds = min(bounds, (cost + weight * least_mw, least_mw))
        promising = best is None or cost + weight * power_mw <= best.objective * (1 + 1e-12)
        if power_mw < math.inf and promising:
            design = design_of(problem, dual, least_mw)
            best = design if is_better(design, best) else best
        if best is not None and settings.reporter is not None:
            settings.report("trying links", best.objective, unfinished_bounds[0])
    stats = {"solves": solves, "finished": finished}
    if best is None:
        return nothing_found(problem, "full-search", bounds[0], stats)
    proved = reaches(best.objective, bounds[0]) and (
        weight > 0 or reaches(best.power_mw, bounds[1])
    )
    return relabelled(best, "optimal" if proved else "feasible", "full-search", bounds[0], stats)


def _clusters(usable: _network.Links) -> list[_network.Links]:
    """Every non-empty subset of one user's usable links, the whole first."""
    codes = np.arange(2 ** int(usable.sum()) - 1, 0, -1)
    clusters = np.zeros((len(codes), len(usable)), dtype=bool)
    for bit, bs in enumerate(np.flatnonzero(usable)[::-1]):
        clusters[:, bs] = codes >> bit & 1
    return list(clusters)
