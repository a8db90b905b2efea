"""Baseline 5: minimise a weighted sum of the links' amplitudes, and reweight by the result."""

import numpy as np

from sparsebeam.problem import Problem
from sparsebeam.problem import network as _network
from sparsebeam.problem.network import link_amplitudes
from sparsebeam.solution import Solution
from sparsebeam.solvers.dual.state import MANY_STEPS, Dual
from sparsebeam.solvers.fixed_links.design import bound_power
from sparsebeam.solvers.models.table import new_dual
from sparsebeam.solvers.relaxations.group_norm import minimise_group_norm
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.topologies import Scores, TopologyWalk

_ROUNDS = 10
# Of the user's strongest amplitude: less counts as zero, and this keeps its weight finite.
_THRESHOLD = 1e-3
_GAP = 1e-4


def run(problem: Problem, settings: Settings) -> Solution:
    walk = TopologyWalk(problem, settings)
    if not walk.may_go_on():
        return walk.result("reweighted-l1", rounds=0)
    dual = full_cooperation_dual(problem, settings)
    # Where links are free it still thins them out, though full cooperation is then the best.
    loads = _network.link_loads(problem)[:, None] * (problem.link_weight or 1.0)
    amplitudes, links = link_amplitudes(walk.full.beamformers), walk.usable
    rounds = 0
    while rounds < _ROUNDS and walk.may_go_on():
        rounds += 1
        before = amplitudes
        strongest = before.max(axis=1, keepdims=True)
        weights = loads / (before + _THRESHOLD * strongest)
        amplitudes = least_weighted_norm(dual, weights, problem.power_weight, before, settings)
        support = amplitudes > _THRESHOLD * amplitudes.max(axis=1, keepdims=True)
        if (support != links).any():
            links = support
            walk.visit_or_restore(links, amplitudes)
        if (abs(amplitudes - before) < _THRESHOLD * strongest).all():
            break
    return walk.result("reweighted-l1", rounds=rounds)


def full_cooperation_dual(problem: Problem, settings: Settings) -> Dual:
    """The state of the design of least power on the usable links unless time ran out."""
    dual = new_dual(problem)
    settings.watch(dual)
    dual.wants_shares = True
    dual.links[:] = _network.usable_links(problem)
    bound_power(problem, dual)
    return dual


def least_weighted_norm(
    dual: Dual,
    weights: Scores,
    power_weight: float,
    guess: Scores,
    settings: Settings,
    gap: float = _GAP,
) -> Scores:
    """The links' amplitudes at the least `sum(weights * amplitudes) + power_weight * power`.

    `dual` holds a design before, and this one after. The limits on power do not enter.
    """
    scales, amplitudes, costs = guess.copy(), guess.copy(), np.empty_like(guess)
    for _ in range(MANY_STEPS):  # batches of as many steps, with a look at the clock after each
        finished = minimise_group_norm(
            dual.memory, weights, power_weight, gap, MANY_STEPS, scales, costs, amplitudes
        )
        settings.report("reweighting")
        if finished or settings.out_of_time():
            break
    return amplitudes
