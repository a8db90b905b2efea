"""The least cost of links, BSs and power, from the first solve to the status."""

import math
from functools import partial
from typing import Any

from sparsebeam.checking.acceptance import reaches
from sparsebeam.problem import Problem
from sparsebeam.problem import network as _network
from sparsebeam.problem.network import Links
from sparsebeam.solution import Solution
from sparsebeam.solvers.fixed_links.margin.bracket import Bracket
from sparsebeam.solvers.fixed_links.margin.shifts import shifted
from sparsebeam.solvers.incumbent import Aim, Incumbent, Root, candidate_of
from sparsebeam.solvers.large_kernels import expect_search
from sparsebeam.solvers.sequences.cost_search import Reserve, repair
from sparsebeam.solvers.sequences.max_min import highest_shift
from sparsebeam.solvers.sequences.minimising import LastResort, minimise, nothing_found, solve_root
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.verdict import is_better, relabelled


def weighted_aim(problem: Problem) -> Aim:
    link_cost = _network.link_costs(problem) if problem.limits else 1.0
    return Aim(1.0, problem.power_weight, link_cost, bs_cost=problem.bs_cost)


def solve_weighted(
    problem: Problem, method: str, work: float, settings: Settings, start: Links | None = None
) -> Solution:
    """The paper's (P0). At weight 0, the fewest links first and then the least power."""
    expect_search(problem)
    root = solve_root(problem, method)
    if isinstance(root, Solution):
        return root
    incumbent = Incumbent(problem, weighted_aim(problem))
    stats: dict[str, Any] = {"nodes": 0}
    reserve = None
    if settings.watchdog is not None:
        reserve = Reserve(Incumbent(problem, incumbent.aim), root, settings)
    bound = minimise(incumbent, root, work, settings, stats, start, by_margin(root, work, settings))
    if reserve is not None and (spare := reserve.if_out_of_time()) is not None:
        incumbent.offer(spare)
    design = incumbent.checked_design(settings)
    if design is None:
        incumbent.offer_full_cooperation(root)
        design = incumbent.checked_design(settings)
    if design is None:
        return nothing_found(problem, method, bound, stats)
    proved = reaches(design.objective, bound)
    if problem.power_weight == 0 and proved:
        cost_cap = design.objective * (1 + 1e-12)
        aim = incumbent.aim._replace(cost_weight=0.0, power_weight=1.0, cost_cap=cost_cap)
        incumbent = Incumbent(problem, aim)
        incumbent.offer(candidate_of(design, aim))
        settings.report("least power for these links", design.objective, bound)
        stats["power_lower_bound_mw"] = minimise(
            incumbent, root, work, settings.unreported(), stats
        )
        if is_better(leaner := incumbent.checked_design(settings), design) and leaner is not None:
            design = leaner
        proved = reaches(design.power_mw, stats["power_lower_bound_mw"])
    return relabelled(design, "optimal" if proved else "feasible", method, bound, stats)


def by_margin(root: Root, work: float, settings: Settings) -> LastResort:
    """Max-min SINR always has a design to improve, so it finds links where few meet the targets.

    It takes the very steps of `max_min_sinr`, so the two questions cannot contradict each other.
    """
    return partial(_by_margin, root, work, settings)


def _by_margin(root: Root, work: float, settings: Settings, incumbent: Incumbent) -> float:
    wanted_db = float(incumbent.problem.sinr_db.max())
    bracket = Bracket(shifted(incumbent.problem, -wanted_db), settings.unreported())
    bracket.wanted_db = wanted_db
    margin = highest_shift(bracket, settings.unreported()._replace(node_limit=None), work)
    if margin.design is not None and margin.met_db >= wanted_db:
        repair(incumbent, root, bracket.links, settings)
    return math.inf if margin.missed_db < wanted_db and incumbent.best is None else 0.0
