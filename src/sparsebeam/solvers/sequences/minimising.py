"""The sequence behind `search`, `auto` and `exact`, which differ only in how long they branch.

Descend; branch briefly, which settles most small networks; walk; then branch with what is left.
Where that leaves a gap, the relaxed bound narrows it.
"""

import math
from collections.abc import Callable
from typing import Any

from sparsebeam.checking.acceptance import NUMERICAL_TROUBLE, bound_beside, reaches
from sparsebeam.problem import Problem
from sparsebeam.problem import network as _network
from sparsebeam.problem.network import Links
from sparsebeam.solution import Solution
from sparsebeam.solvers import effort
from sparsebeam.solvers.bounds.proof import Proof
from sparsebeam.solvers.bounds.relaxed.in_logs.terms import suits_logs
from sparsebeam.solvers.bounds.relaxed.of_cost import CostBound, can_bound_cost
from sparsebeam.solvers.bounds.switching.tree import BsTree
from sparsebeam.solvers.dual import duality
from sparsebeam.solvers.dual.state import Dual, Ensemble
from sparsebeam.solvers.fixed_links import diagnosis
from sparsebeam.solvers.fixed_links.design import beamformers_of, bound_power, explain_failure
from sparsebeam.solvers.incumbent import Aim, Incumbent, Root, has_free_links, switches_off
from sparsebeam.solvers.models.table import borrowed_dual
from sparsebeam.solvers.sequences import cost_search
from sparsebeam.solvers.settings import Settings, has_long_steps
from sparsebeam.solvers.verdict import OUT_OF_TIME, SEARCHES, relabelled, without_design

_SMALL_GAP = 0.1
_MOST_STRETCH, _UNSTRETCHED_NODE_WORK = 8.0, 1e6
# About as long as it takes to sample moments. With few BSs, even a wide gap may close by then.
_STRETCH_ON_MOMENTS, _FEW_BSS = 36.0, 20
_PATIENT_TURNS = 4  # in which the walks and the relaxed bound leave a small gap to the trees

# It looks for a design, and returns infinity if it proves that none exists.
LastResort = Callable[[Incumbent], float]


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
    keeps_design = has_long_steps(problem) and not effort.sample_of(problem)
    beamformers = beamformers_of(problem, dual) if keeps_design else None
    draw_q = dual.draw_q * proved if isinstance(dual, Ensemble) and dual.each_draw else None
    return Root(least_mw, power_mw, dual.q * proved, dual.bs_weight.copy(), beamformers, draw_q)


def minimise(
    incumbent: Incumbent,
    root: Root,
    work: float,
    settings: Settings,
    stats: dict[str, Any],
    start: Links | None = None,
    last_resort: LastResort | None = None,
) -> float:
    """Improve the incumbent, and return a lower bound on its aim. `work` is for branching.

    With a `start` that can be repaired and no `work`, links change only where one move pays.
    """
    problem, aim = incumbent.problem, incumbent.aim
    if settings.reporter is not None:
        settings.report("local search", incumbent.value, incumbent.first_bound(root))
    if sample := effort.sample_of(problem, work):
        cost_search.search_on_sample(incumbent, root, sample, settings, start)
        if incumbent.best is not None:
            return _bound_without_trees(incumbent, root, work, settings, stats, start)
    if start is not None:
        cost_search.repair(incumbent, root, start, settings, keeps=work == 0)
    any_will_do, late = not (aim.cost_weight or aim.power_weight), effort.is_tiny(problem)
    stays = start is not None and work == 0 and (incumbent.best is not None or any_will_do)
    if incumbent.best is None and not (late or stays):
        cost_search.descend(incumbent, root, settings)
    interrupted = settings.interrupts and settings.out_of_time()
    if incumbent.value == 0 or (any_will_do and stays) or interrupted:
        stats["finished"] = incumbent.value == 0
        return incumbent.first_bound(root)

    free = has_free_links(problem, aim)
    proof = BsTree(incumbent, root, settings) if free else Proof(incumbent, root)
    allowed = math.inf if settings.node_limit is None else settings.node_limit - stats["nodes"]
    brief_nodes = 0 if stays else effort.brief_work(problem, work > 0) // proof.node_work
    nodes = max(brief_nodes, _early_work(incumbent, work) / proof.node_work)
    proof.run(min(allowed, nodes), settings)
    if work and not proof.finished and proof.lower_bound > (1 - _SMALL_GAP) * incumbent.value:
        proof.run(min(allowed, (1 + _PATIENT_TURNS) * brief_nodes), settings)
    bound = 0.0
    if not proof.finished:
        settings.report("local search", incumbent.value, proof.lower_bound)
        incumbent.offer_full_cooperation(root)
        if (late or start is not None) and not stays:
            cost_search.descend(incumbent, root, settings)
        descended = incumbent.best
        cost_search.try_rules(incumbent, root, settings)
        rule = incumbent.best
        if rule is not descended and rule is not None and not (stays or settings.out_of_time()):
            cost_search.repair(incumbent, root, rule.links != 0, settings)
        for more in range(effort.AUTO_WALKS if work and aim.cost_weight else 0):
            if incumbent.best is None:  # Within tight budgets, a walk's luck decides.
                cost_search.descend(
                    incumbent, root, settings._replace(seed=settings.seed + more + 1)
                )
        if incumbent.best is None and last_resort is not None:
            bound = last_resort(incumbent)
        if not stays:  # The narrower the gap, the less a walk can gain.
            gap = 1 - proof.lower_bound / incumbent.value if incumbent.value else 0.0
            share = min(gap * effort.coupling_factor(problem) / (3 * _SMALL_GAP), 1.0)
            cost_search.explore(incumbent, root, settings, share)
    if not proof.finished and bound < math.inf:
        bound = _branch(proof, incumbent, root, settings, work, nodes, allowed)
    stats["nodes"] += proof.nodes
    # Nodes that were interrupted are given up, for which rounding must not get the blame.
    stats["finished"] = proof.finished and not (incumbent.best is None and settings.out_of_time())
    return max(proof.lower_bound, bound)


def _early_work(incumbent: Incumbent, work: float) -> float:
    """For branching before any walk, where a tree finds the walks' designs sooner itself."""
    problem, aim = incumbent.problem, incumbent.aim
    if work and switches_off(problem, aim) and problem.num_bs <= _FEW_BSS:
        return max(work if has_free_links(problem, aim) else 0.0, effort.AUTO_WORK)
    return min(work, effort.TRIAL_WORK) if effort.is_tiny(problem) else 0.0


def _bound_without_trees(
    incumbent: Incumbent,
    root: Root,
    work: float,
    settings: Settings,
    stats: dict[str, Any],
    start: Links | None,
) -> float:
    """On all draws, the start and the rules may yet be better than the links of the sample."""
    cost_search.try_rules(incumbent, root, settings, start)
    bound, aim = incumbent.first_bound(root), incumbent.aim
    if work and aim.power_weight == incumbent.problem.power_weight and can_bound_cost(incumbent):
        relaxed = CostBound(incumbent, root, settings)
        relaxed.run(effort.relaxed_work(incumbent.problem))
        bound = max(bound, relaxed.lower_bound)
    stats["finished"] = reaches(incumbent.value, bound)
    return bound


def _branch(
    proof: Proof | BsTree,
    incumbent: Incumbent,
    root: Root,
    settings: Settings,
    work: float,
    brief_nodes: float,
    allowed: float,
) -> float:
    """With the work that is left. Returns the relaxed bound, where that has had a turn."""
    problem, aim = incumbent.problem, incumbent.aim
    nodes_per_work, bound = _stretch(problem, proof) / proof.node_work, 0.0
    if settings.node_limit is None or work == 0:
        allowed = min(allowed, brief_nodes + work * nodes_per_work)
    if isinstance(proof, Proof):
        proof.expect(allowed, settings)
        if aim.cost_weight and problem.power_weight == aim.power_weight:
            auto_nodes = brief_nodes + effort.AUTO_WORK * nodes_per_work
            bound = _branch_and_relax(proof, incumbent, root, auto_nodes, allowed, settings)
    if not reaches(incumbent.value, bound):
        proof.run(allowed, settings)
    return bound


def _branch_and_relax(
    proof: Proof,
    incumbent: Incumbent,
    root: Root,
    auto_nodes: float,
    allowed: float,
    settings: Settings,
) -> float:
    """The relaxed bound, which gets its turns only after the trees have failed in theirs."""
    problem, bound, turns = incumbent.problem, 0.0, 1
    linear, in_logs = (CostBound(incumbent, root, settings, each) for each in (False, True))
    while turns * auto_nodes <= allowed and not (linear.exhausted and in_logs.exhausted):
        proof.run(turns * auto_nodes, settings)
        if proof.finished or settings.out_of_time():
            break
        may_soon_end = turns < _PATIENT_TURNS and _PATIENT_TURNS * auto_nodes <= allowed
        least_gap = 1.5 * _SMALL_GAP if may_soon_end else _SMALL_GAP / 10
        wide = proof.lower_bound < (1 - least_gap) * incumbent.value
        if wide and not proof.has_exact_terms and can_bound_cost(incumbent):
            assert incumbent.best is not None
            in_logs.exhausted |= not suits_logs(problem, incumbent.best.links != 0, root.q)
            linear.run(turns * effort.relaxed_work(problem))
            if max(proof.lower_bound, linear.lower_bound) < (1 - _SMALL_GAP / 3) * incumbent.value:
                in_logs.run(turns * effort.relaxed_work(problem, in_logs=True))
            bound = max(bound, linear.lower_bound, in_logs.lower_bound)
        turns *= 2
    return bound


def _stretch(problem: Problem, proof: Proof | BsTree) -> float:
    """A factor on the budget: for the priced tree, and more for a network whose nodes are dear."""
    if problem.moments is not None and (proof.promising or problem.num_bs <= _FEW_BSS):
        return _STRETCH_ON_MOMENTS
    if not proof.promising:
        return 1.0
    if problem.num_draws > 1:
        return 2.0 * effort.paid_draws(problem)
    return min(max(1.1, proof.node_work / _UNSTRETCHED_NODE_WORK), _MOST_STRETCH)


def least_power_within_budgets(
    problem: Problem,
    root: Root,
    method: str,
    power_weight: float,
    work: float,
    settings: Settings,
    start: Links | None = None,
    last_resort: LastResort | None = None,
) -> Solution:
    """Any links that fit the budgets; with `power_weight` 0, the first that are found."""
    incumbent = Incumbent(problem, Aim(0.0, power_weight, 1.0))
    stats: dict[str, Any] = {"nodes": 0}
    least_mw = minimise(incumbent, root, work, settings.unreported(), stats, start, last_resort)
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
    if reason == OUT_OF_TIME and method in SEARCHES:
        reason += ": give exact more time"
    return without_design("unknown", method, reason, bound, stats)
