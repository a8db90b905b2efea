"""The sequence behind `search`, `auto` and `exact`, which differ only in how long they branch.

Descend; branch briefly, which settles most small networks; walk; then branch with what is left.
Where that leaves a gap, the relaxed bound narrows it.
"""

import math
from typing import Any

import numpy as np

from sparsebeam.checking.acceptance import NUMERICAL_TROUBLE, bound_beside, reaches
from sparsebeam.problem import Problem
from sparsebeam.problem import network as _network
from sparsebeam.problem.limits import with_trait
from sparsebeam.solution import Solution
from sparsebeam.solvers.bounds.effort import usual_work
from sparsebeam.solvers.bounds.proof import Proof
from sparsebeam.solvers.bounds.relaxed.bound import RelaxedBound, can_relax
from sparsebeam.solvers.bounds.switching.tree import BsTree
from sparsebeam.solvers.dual import duality
from sparsebeam.solvers.dual.state import Dual, Ensemble
from sparsebeam.solvers.fixed_links import diagnosis
from sparsebeam.solvers.fixed_links.design import beamformers_of, bound_power, explain_failure
from sparsebeam.solvers.incumbent import (
    Aim,
    Incumbent,
    Root,
    candidate_of,
    has_free_links,
    switches_off,
)
from sparsebeam.solvers.large_kernels import expect_search
from sparsebeam.solvers.local_search import walkers
from sparsebeam.solvers.local_search.bss import BsSearch
from sparsebeam.solvers.local_search.reserve import Reserve
from sparsebeam.solvers.models.table import borrowed_dual
from sparsebeam.solvers.settings import Settings, has_long_steps
from sparsebeam.solvers.verdict import OUT_OF_TIME, is_better, relabelled, without_design

# Budgets are in multiplications, roughly, so that they repeat on any machine and at any load.
AUTO_WORK = 6e8
_BRIEF_WORK = 1.5e6
_BRIEF_SEARCHED_WORK = 2e7  # beyond the table of subsets, where the walk costs more too
_BRIEF_FACTOR, _SMALL_GAP = 6, 0.1  # and so much more of it where the gap is small by then
_STRETCH, _MOST_STRETCH, _UNSTRETCHED_NODE_WORK = 1.1, 8.0, 1e6
# About as long as it takes to sample moments. With few BSs, even a wide gap may close by then.
_STRETCH_ON_MOMENTS, _FEW_BSS = 36.0, 20
_WALK_WORK = 1.5e8
_MOST_TURNS = 400
_MOST_PAID_DRAWS = 16
_PATIENCE_WITHOUT_DESIGN = 10  # times the budget
_RETRIES_WITHOUT_DESIGN = 4  # of the walk
# The gaps that the relaxed bound leaves to the trees: in their first turns, and for good.
_PATIENT_TURNS, _HOPEFUL_GAP, _NEGLIGIBLE_GAP = 4, 0.15, 0.01
_FRESH_STARTS, _DOUBTFUL_SHARE = 4, 0.92  # where the bound is below that share of the design
_EFFORT_UNDER_BS_LIMITS = 5  # they couple the users' choices


def solve_root(problem: Problem, method: str) -> Root | Solution:
    """The solve on all usable links or, where that has no design, the final answer.

    It is never interrupted, so that there is something to return.
    """
    if reason := diagnosis.too_few_antennas(problem):
        return without_design("infeasible", method, reason)
    dual = borrowed_dual(problem)
    if problem.limits:
        dual.links[:] = _network.usable_links(problem)
    outcome, least_mw, power_mw = bound_power(problem, dual)
    if power_mw == math.inf:
        return explain_failure(problem, dual, outcome, method)
    return root_in(problem, dual, outcome, least_mw, power_mw)


def root_in(problem: Problem, dual: Dual, outcome: int, least_mw: float, power_mw: float) -> Root:
    """From what `bound_power` has returned and left in `dual`."""
    proved = outcome == duality.CONVERGED
    beamformers = beamformers_of(problem, dual) if has_long_steps(problem) else None
    draw_q = dual.draw_q * proved if isinstance(dual, Ensemble) and dual.each_draw else None
    return Root(least_mw, power_mw, dual.q * proved, dual.bs_weight.copy(), beamformers, draw_q)


def minimise(
    incumbent: Incumbent,
    root: Root,
    work: float,
    settings: Settings,
    stats: dict[str, Any],
    narrows_gap: bool = False,
) -> float:
    """Improve the incumbent, and return a lower bound on its aim. `work` is for branching."""
    if settings.reporter is not None:
        settings.report("local search", incumbent.value, incumbent.first_bound(root))
    if incumbent.best is None:
        descend(incumbent, root, settings)
    if incumbent.value == 0:  # any design would do
        stats["finished"] = True
        return 0.0
    if settings.interrupts and settings.out_of_time():
        stats["finished"] = False
        return incumbent.first_bound(root)
    proof: Proof | BsTree
    if has_free_links(incumbent.problem, incumbent.aim):
        proof = BsTree(incumbent, root, settings)
    else:
        proof = Proof(incumbent, root)
    allowed = math.inf if settings.node_limit is None else settings.node_limit - stats["nodes"]
    brief_work = _BRIEF_SEARCHED_WORK
    if proof.tabulated:
        brief_work = _BRIEF_WORK * _effort(incumbent.problem) ** 2
    brief_nodes = brief_work * incumbent.problem.num_draws // proof.node_work
    proof.run(min(allowed, brief_nodes), settings)
    if not proof.tabulated and proof.lower_bound > (1 - _SMALL_GAP) * incumbent.value:
        proof.run(min(allowed, brief_nodes := _BRIEF_FACTOR * brief_nodes), settings)
    relaxed_bound = 0.0
    if not proof.finished:
        settings.report("local search", incumbent.value, proof.lower_bound)
        _walk(incumbent, root, settings)
        nodes_per_work = _stretch(incumbent.problem, proof) / proof.node_work
        if settings.node_limit is None or work == 0:
            allowed = min(allowed, brief_nodes + work * nodes_per_work)
        if isinstance(proof, Proof):
            proof.expect(allowed, settings)
        if narrows_gap and isinstance(proof, Proof):
            auto_nodes = brief_nodes + AUTO_WORK * nodes_per_work
            relaxed_bound = _branch_and_relax(proof, incumbent, root, auto_nodes, allowed, settings)
        if not reaches(incumbent.value, relaxed_bound):
            proof.run(allowed, settings)
        if incumbent.best is None and incumbent.aim.cost_weight and settings.node_limit is None:
            proof.run(_PATIENCE_WITHOUT_DESIGN * allowed, settings)
    stats["nodes"] += proof.nodes
    # Nodes that were interrupted are given up, for which rounding must not get the blame.
    cut_short = incumbent.best is None and settings.out_of_time()
    stats["finished"] = proof.finished and not cut_short
    return max(proof.lower_bound, relaxed_bound)


def _branch_and_relax(
    proof: Proof,
    incumbent: Incumbent,
    root: Root,
    auto_nodes: float,
    allowed: float,
    settings: Settings,
) -> float:
    """The relaxed bound, which gets its turns only after the trees have failed in theirs."""
    relaxed, turns = RelaxedBound(incumbent, root, settings), 1
    while turns * auto_nodes <= allowed and not relaxed.exhausted:
        proof.run(turns * auto_nodes, settings)
        if proof.finished or settings.out_of_time():
            break
        may_soon_end = turns < _PATIENT_TURNS and _PATIENT_TURNS * auto_nodes <= allowed
        least_gap = _HOPEFUL_GAP if may_soon_end else _NEGLIGIBLE_GAP
        wide = proof.lower_bound < (1 - least_gap) * incumbent.value
        if wide and not proof.has_exact_terms and can_relax(incumbent, root):
            relaxed.run(turns * usual_work(incumbent.problem))
        doubtful = max(proof.lower_bound, relaxed.lower_bound) < _DOUBTFUL_SHARE * incumbent.value
        if turns == 1 and doubtful and _has_full_bss(incumbent):
            _start_afresh(incumbent, root, settings)
        turns *= 2
    return relaxed.lower_bound


def _has_full_bss(incumbent: Incumbent) -> bool:
    """Whether most have no room for another link, in the best design."""
    problem, best = incumbent.problem, incumbent.best
    if problem.bs_max_load is None or best is None or switches_off(problem, incumbent.aim):
        return False
    loads, capacities = _network.link_loads(problem), _network.bs_capacities(problem)
    return bool(np.mean(loads @ (best.links != 0) + loads.min() > capacities) > 0.5)


def descend(incumbent: Incumbent, root: Root, settings: Settings) -> None:
    """A first local optimum, over the BSs too where it matters which are on."""
    if switches_off(incumbent.problem, incumbent.aim):
        BsSearch(incumbent, root, settings).descend()
    elif has_free_links(incumbent.problem, incumbent.aim):
        incumbent.offer_full_cooperation(root)
    else:
        walkers.descend(incumbent, root, settings)


def wander(incumbent: Incumbent, root: Root, turns: int, work: float, settings: Settings) -> None:
    """Look for better ones, from the best design so far."""
    if switches_off(incumbent.problem, incumbent.aim):
        BsSearch(incumbent, root, settings).wander(work)
    else:
        walkers.wander(incumbent, root, turns, work, settings)


def _paid_draws(problem: Problem) -> int:
    """Budgets grow with the draws only so far."""
    return min(problem.num_draws, _MOST_PAID_DRAWS)


def _stretch(problem: Problem, proof: Proof | BsTree) -> float:
    """A factor on the budget: for the priced tree, and more for a network whose nodes are dear."""
    if problem.moments is not None and (proof.promising or problem.num_bs <= _FEW_BSS):
        return _STRETCH_ON_MOMENTS
    if not proof.promising:
        return 1.0
    if problem.num_draws > 1:
        return 2.0 * _paid_draws(problem)
    return min(max(_STRETCH, proof.node_work / _UNSTRETCHED_NODE_WORK), _MOST_STRETCH)


def _walk_budget(problem: Problem) -> tuple[int, float]:
    """Turns and work."""
    effort = _effort(problem)
    turns = min(2 * problem.num_users * problem.num_bs, _MOST_TURNS)
    return effort * turns, effort * _WALK_WORK * _paid_draws(problem)


def _effort(problem: Problem) -> int:
    return _EFFORT_UNDER_BS_LIMITS if with_trait("couples_users", problem.limits) else 1


def _walk_from_lean(incumbent: Incumbent, root: Root, settings: Settings) -> None:
    """A design that fits the backhaul is easier to find when power hardly counts."""
    problem, budget = incumbent.problem, _walk_budget(incumbent.problem)
    lean = Incumbent(problem, incumbent.aim._replace(cost_weight=1.0, power_weight=0.0))
    wander(lean, root, *budget, settings.unreported())
    if lean.best is not None:
        incumbent.offer(lean.best)
        wander(incumbent, root, *budget, settings)


def _start_afresh(incumbent: Incumbent, root: Root, settings: Settings) -> None:
    """Among full BSs a walk stays near its start, so more starts gain what longer walks do not."""
    for seed in range(settings.seed + 1, settings.seed + 1 + _FRESH_STARTS):
        if settings.out_of_time():
            return
        fresh = Incumbent(incumbent.problem, incumbent.aim)
        _walk_from_lean(fresh, root, settings.unreported()._replace(seed=seed))
        if fresh.best is not None:
            incumbent.offer(fresh.best)


def _walk(incumbent: Incumbent, root: Root, settings: Settings) -> None:
    problem, budget = incumbent.problem, _walk_budget(incumbent.problem)
    incumbent.offer_full_cooperation(root)
    wander(incumbent, root, *budget, settings)
    if incumbent.best is None:
        _walk_from_lean(incumbent, root, settings)
    if incumbent.aim.cost_weight and not switches_off(problem, incumbent.aim):
        for retry in range(1, _RETRIES_WITHOUT_DESIGN + 1):
            if incumbent.best is None and not settings.out_of_time():
                wander(incumbent, root, *budget, settings._replace(seed=settings.seed + retry))


def weighted_aim(problem: Problem) -> Aim:
    link_cost = _network.link_costs(problem) if problem.limits else 1.0
    return Aim(1.0, problem.power_weight, link_cost, bs_cost=problem.bs_cost)


def solve_weighted(problem: Problem, method: str, work: float, settings: Settings) -> Solution:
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
    bound = minimise(incumbent, root, work, settings, stats, narrows_gap=True)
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


def least_power_within_budgets(
    problem: Problem, root: Root, method: str, power_weight: float, work: float, settings: Settings
) -> Solution:
    """Any links that fit the budgets; with `power_weight` 0, the first that are found."""
    incumbent = Incumbent(problem, Aim(0.0, power_weight, 1.0))
    stats: dict[str, Any] = {"nodes": 0}
    least_mw = minimise(incumbent, root, work, settings.unreported(), stats)
    design = incumbent.checked_design(settings)
    if design is None:
        return nothing_found(problem, method, math.inf if least_mw == math.inf else 0.0, stats)
    least_mw = bound_beside(design.power_mw, least_mw)
    bound = design.objective - problem.power_weight * (design.power_mw - least_mw)
    proved = reaches(design.power_mw, least_mw)
    stats["power_lower_bound_mw"] = least_mw
    return relabelled(design, "optimal" if proved else "feasible", method, bound, stats)


def nothing_found(problem: Problem, method: str, bound: float, stats: dict[str, Any]) -> Solution:
    if bound == math.inf:
        return without_design("infeasible", method, diagnosis.short_budgets(problem), stats=stats)
    reason = NUMERICAL_TROUBLE if stats["finished"] else OUT_OF_TIME
    if reason == OUT_OF_TIME and method in ("auto", "search", "exact"):
        reason += ": give exact more time"
    return without_design("unknown", method, reason, bound, stats)
