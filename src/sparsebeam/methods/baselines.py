"""The paper's baselines. Each walks through some topologies, and keeps the best."""

import numpy as np

from sparsebeam.problem import Problem
from sparsebeam.problem import network as _network
from sparsebeam.problem.network import link_amplitudes, strength_ranks
from sparsebeam.solution import Solution
from sparsebeam.solvers.dual.state import MANY_STEPS, Dual
from sparsebeam.solvers.fixed_links.design import bound_power
from sparsebeam.solvers.models.table import new_dual
from sparsebeam.solvers.relaxations.group_norm import minimise_group_norm
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.topologies import Scores, TopologyWalk

# Of reweighted l1.
_ROUNDS = 10
# Of the user's strongest amplitude: less counts as zero, and this keeps its weight finite.
_THRESHOLD = 1e-3
_GAP = 1e-4


def full_cooperation(problem: Problem, settings: Settings) -> Solution:
    """Every BS carries every user's data: the paper's OBP."""
    return TopologyWalk(problem, settings).result("full-cooperation")


def greedy_links(problem: Problem, settings: Settings) -> Solution:
    """Baseline 1: drop links in the order of their channels' strength, weakest first."""
    walk = TopologyWalk(problem, settings)
    if walk.may_go_on():
        strength = np.sqrt(_network.channel_gains(problem))
        # Beside the user's own strongest, or the users far from every BS would lose theirs first.
        relative = strength / strength.max(axis=1, keepdims=True)
        walk.deflate(lambda _: relative, persist=True)
    return walk.result("greedy-links")


def opportunistic(problem: Problem, settings: Settings) -> Solution:
    """Baseline 2: each user is served by its strongest BS alone, or else by all."""
    walk = TopologyWalk(problem, settings)
    if walk.may_go_on():
        walk.visit(strength_ranks(problem, walk.usable) == 0)
    return walk.result("opportunistic")


def dynamic_clustering(problem: Problem, settings: Settings) -> Solution:
    """Baseline 3: each user's cluster is its strongest BSs, and all clusters grow together."""
    walk = TopologyWalk(problem, settings)
    ranks = strength_ranks(problem, walk.usable)
    for cluster_size in range(1, walk.usable.sum(axis=1).max()):
        if not walk.may_go_on():
            break
        walk.visit(walk.usable & (ranks < cluster_size))
    return walk.result("dynamic-clustering")


def link_removal(problem: Problem, settings: Settings) -> Solution:
    """Baseline 4: drop the link that carries the least power, solve again, and repeat."""
    walk = TopologyWalk(problem, settings)
    walk.deflate(lambda design: link_amplitudes(design.beamformers), persist=False)
    return walk.result("link-removal")


def reweighted_l1(problem: Problem, settings: Settings) -> Solution:
    """Baseline 5: minimise a weighted sum of the links' amplitudes, and reweight by the result."""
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
