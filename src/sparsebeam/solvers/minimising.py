"""The sequence behind `search`, `auto` and `exact`, which differ only in how long they branch.

Descend; branch briefly, which settles most small networks; walk; then branch with what is left.
"""

import math
from typing import Any

from sparsebeam import _network
from sparsebeam.evaluation import NUMERICAL_TROUBLE, reaches
from sparsebeam.limits import with_trait
from sparsebeam.problem import Problem
from sparsebeam.solution import Solution
from sparsebeam.solvers.exact.proof import Proof
from sparsebeam.solvers.fixed_links import diagnosis, duality
from sparsebeam.solvers.fixed_links.design import bound_power, explain_failure
from sparsebeam.solvers.fixed_links.loading import borrowed_uplink
from sparsebeam.solvers.incumbent import Aim, Candidate, Incumbent, Root, candidate_of
from sparsebeam.solvers.local_search import walkers
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.verdict import is_better, relabelled, without_design

# Budgets are in multiplications, roughly, so that they repeat on any machine and at any load.
AUTO_WORK = 6e8
_BRIEF_WORK = 1.5e6
_BRIEF_SEARCHED_WORK = 2e7  # beyond the table of subsets, where the walk costs more too
_STRETCH, _MOST_STRETCH, _UNSTRETCHED_NODE_WORK = 1.8, 8.0, 2e6
_WALK_WORK = 1.5e8
_MOST_TURNS = 400
_PATIENCE_WITHOUT_DESIGN = 10  # times the budget
_EFFORT_UNDER_BS_LIMITS = 5  # they couple the users' choices


def solve_root(problem: Problem, method: str) -> Root | Solution:
    """The solve on all usable links or, where that has no design, the final answer."""
    if reason := diagnosis.too_few_antennas(problem):
        return without_design("infeasible", method, reason)
    uplink = borrowed_uplink(problem)
    if problem.limits:
        uplink.links[:] = _network.usable_links(problem)
    outcome, least_mw, power_mw = bound_power(problem, uplink)
    if power_mw == math.inf:
        return explain_failure(problem, uplink, outcome, method)
    proved = outcome == duality.CONVERGED
    return Root(least_mw, power_mw, uplink.q * proved, uplink.bs_weight.copy())


def minimise(
    incumbent: Incumbent, root: Root, work: float, settings: Settings, stats: dict[str, Any]
) -> float:
    """Improve the incumbent, and return a lower bound on its aim. `work` is for branching."""
    coupled = with_trait("couples_users", incumbent.problem.limits)
    effort = _EFFORT_UNDER_BS_LIMITS if coupled else 1
    if incumbent.best is None:
        walkers.descend(incumbent, root, settings)
    proof = Proof(incumbent, root)
    allowed = math.inf if settings.node_limit is None else settings.node_limit - stats["nodes"]
    brief_work = _BRIEF_WORK * effort**2 if proof.tabulated else _BRIEF_SEARCHED_WORK
    brief_nodes = brief_work // proof.node_work
    proof.run(min(allowed, brief_nodes), settings)
    if not proof.finished:
        _walk(incumbent, root, effort, settings)
        if settings.node_limit is None or work == 0:
            allowed = min(allowed, brief_nodes + _stretch(proof) * work / proof.node_work)
        proof.run(allowed, settings)
        if incumbent.best is None and incumbent.aim.link_weight and settings.node_limit is None:
            proof.run(_PATIENCE_WITHOUT_DESIGN * allowed, settings)
    stats["nodes"] += proof.nodes
    stats["finished"] = proof.finished
    return proof.lower_bound


def _stretch(proof: Proof) -> float:
    """A factor on the budget: for the priced tree, and more for a network whose nodes are dear."""
    if not proof.promising:
        return 1.0
    return min(max(_STRETCH, proof.node_work / _UNSTRETCHED_NODE_WORK), _MOST_STRETCH)


def _walk(incumbent: Incumbent, root: Root, effort: int, settings: Settings) -> None:
    problem = incumbent.problem
    budget = effort * min(2 * problem.num_users * problem.num_bs, _MOST_TURNS), effort * _WALK_WORK
    offer_full_cooperation(incumbent, root)
    walkers.wander(incumbent, root, *budget, settings)
    if incumbent.best is None:
        # A design that fits the backhaul is easier to find when power hardly counts.
        lean = Incumbent(problem, incumbent.aim._replace(link_weight=1.0, power_weight=0.0))
        walkers.wander(lean, root, *budget, settings)
        if lean.best is not None:
            incumbent.offer(lean.best)
            walkers.wander(incumbent, root, *budget, settings)


def offer_full_cooperation(incumbent: Incumbent, root: Root) -> None:
    links = _network.usable_links(incumbent.problem)
    if _network.fits_backhaul(incumbent.problem, links):
        incumbent.offer(Candidate(links, incumbent.aim.cost_of(links), root.power_mw))


def solve_weighted(problem: Problem, method: str, work: float, settings: Settings) -> Solution:
    """The paper's (P0). At weight 0, the fewest links first and then the least power."""
    root = solve_root(problem, method)
    if isinstance(root, Solution):
        return root
    link_cost = 1.0 if problem.link_load is None else problem.link_load
    incumbent = Incumbent(problem, Aim(1.0, problem.power_weight, link_cost))
    stats: dict[str, Any] = {"nodes": 0}
    bound = minimise(incumbent, root, work, settings, stats)
    design = incumbent.checked_design()
    if design is None:
        offer_full_cooperation(incumbent, root)
        design = incumbent.checked_design()
    if design is None:
        return nothing_found(problem, method, bound, stats)
    proved = reaches(design.objective, bound)
    if problem.power_weight == 0 and proved:
        aim = Aim(0.0, 1.0, link_cost, design.objective * (1 + 1e-12))
        incumbent = Incumbent(problem, aim)
        incumbent.offer(candidate_of(design, aim))
        stats["power_lower_bound_mw"] = minimise(incumbent, root, work, settings, stats)
        if is_better(leaner := incumbent.checked_design(), design) and leaner is not None:
            design = leaner
        proved = reaches(design.power_mw, stats["power_lower_bound_mw"])
    return relabelled(design, "optimal" if proved else "feasible", method, bound, stats)


def least_power_within_backhaul(
    problem: Problem, method: str, power_weight: float, work: float, settings: Settings
) -> Solution:
    """Any links that `bs_max_load` can carry; with `power_weight` 0, the first that are found."""
    root = solve_root(problem, method)
    if isinstance(root, Solution):
        return root
    incumbent = Incumbent(problem, Aim(0.0, power_weight, 1.0))
    stats: dict[str, Any] = {"nodes": 0}
    least_mw = minimise(incumbent, root, work, settings, stats)
    design = incumbent.checked_design()
    if design is None:
        return nothing_found(problem, method, math.inf if least_mw == math.inf else 0.0, stats)
    bound = design.objective - problem.power_weight * max(design.power_mw - least_mw, 0.0)
    proved = reaches(design.power_mw, least_mw)
    return relabelled(design, "optimal" if proved else "feasible", method, bound, stats)


def nothing_found(problem: Problem, method: str, bound: float, stats: dict[str, Any]) -> Solution:
    if bound == math.inf:
        return without_design("infeasible", method, diagnosis.short_backhaul(problem), stats=stats)
    unfinished = "no design was found, and none ruled out, within the limit: give exact more time"
    reason = NUMERICAL_TROUBLE if stats["finished"] else unfinished
    return without_design("unknown", method, reason, bound, stats)
