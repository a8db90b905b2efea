"""`pareto_front`: the least power for every number of links."""

from threading import Event
from typing import Any

import numpy as np

from sparsebeam import _network
from sparsebeam.evaluation import reaches
from sparsebeam.methods.table import check_problem, checked_settings
from sparsebeam.problem import Problem
from sparsebeam.solution import Solution
from sparsebeam.solvers.exact.tree_search import TreeSearch
from sparsebeam.solvers.fixed_links.compression import front_compressed
from sparsebeam.solvers.incumbent import Aim, Candidate, Incumbent, Root
from sparsebeam.solvers.local_search import walkers
from sparsebeam.solvers.minimising import (
    AUTO_WORK,
    minimise,
    offer_full_cooperation,
    solve_root,
)
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.verdict import relabelled

METHOD = "pareto-front"
_FRONT_WORK = 20 * AUTO_WORK
# Weights to seed the front at, as the links per user that full cooperation's power is worth.
_SEED_POWER_SHARES = (1.0, 0.1, 0.01, 0.3, 3.0, 10.0)


def pareto_front(
    problem: Problem,
    time_limit: float | None = None,
    seed: int = 0,
    *,
    node_limit: int | None = None,
    threads: int = 1,
    stop: Event | None = None,
) -> list[Solution]:
    """Designs by rising `num_links` and falling power; empty if no design is found.

    A point is "optimal" when no design with at most its number of links needs less power.
    `stats["power_lower_bound_mw"]` is the bound on that power.

    Args:
        time_limit: seconds for the whole front. All points are found before any is proved.
        node_limit: nodes of branch and bound for each point, instead of the built-in budget.
    """
    check_problem(problem)
    settings = checked_settings(time_limit, seed, node_limit, threads, stop)
    return front_compressed(problem, lambda each: _front(each, settings, node_limit))


def _front(problem: Problem, settings: Settings, node_limit: int | None) -> list[Solution]:
    root = solve_root(problem, METHOD)
    if isinstance(root, Solution):
        return []
    points = _find_points(problem, root, settings)
    front: list[Solution] = []
    previous: Candidate | None = None
    for incumbent in points:
        if previous is not None:
            incumbent.offer(previous)
        least_mw, nodes = root.least_power_mw, 0
        if not settings.out_of_time():
            tree = TreeSearch(incumbent, root)
            budget = _FRONT_WORK / len(points) / tree.node_work
            tree.run(budget if node_limit is None else node_limit, settings)
            least_mw, nodes = max(least_mw, tree.lower_bound), tree.nodes
        if (design := incumbent.checked_design()) is None:
            continue
        previous = incumbent.best
        point = _labelled(problem, design, least_mw, nodes)
        if not front or point.power_mw < front[-1].power_mw * (1 - 1e-12):
            front = [each for each in front if each.num_links < point.num_links] + [point]
    return front


def _find_points(problem: Problem, root: Root, settings: Settings) -> list[Incumbent]:
    """From the fewest links upwards, each number of links starting from the one before."""
    seeds = _seeds(problem, root, settings)
    if not seeds:
        return []
    counts = range(min(seeds), _most_links(problem) + 1)
    points, previous = [], seeds[counts[0]]
    for count in counts:
        if settings.out_of_time() and count not in seeds and count != counts[-1]:
            continue
        incumbent = Incumbent(problem, Aim(0.0, 1.0, 1.0, count))
        incumbent.offer(previous)
        incumbent.offer(seeds.get(count, previous))
        offer_full_cooperation(incumbent, root)
        if not settings.out_of_time():
            work = 0.25 * _FRONT_WORK / len(counts)
            walkers.wander(incumbent, root, 4 * problem.num_users, work, settings)
        previous = incumbent.best or previous
        points.append(incumbent)
    return points


def _seeds(problem: Problem, root: Root, settings: Settings) -> dict[int, Candidate]:
    """Good designs across the whole front, by their number of links, in case time runs out."""
    seeds: dict[int, Candidate] = {}
    for share in (*_SEED_POWER_SHARES, 0.0):
        incumbent = Incumbent(problem, Aim(1.0, share * problem.num_users / root.power_mw, 1.0))
        if share:
            walkers.descend(incumbent, root, settings)
        else:
            minimise(incumbent, root, AUTO_WORK, settings, {"nodes": 0})
        if found := incumbent.best:
            count = round(found.cost)
            seeds[count] = min(found, seeds.get(count, found), key=lambda each: each.power_mw)
    return seeds


def _most_links(problem: Problem) -> int:
    loads = _network.link_loads(problem)
    most = 0
    for usable, capacity in zip(
        _network.usable_links(problem).T, _network.bs_capacities(problem), strict=True
    ):
        most += int((np.sort(loads[usable]).cumsum() <= capacity).sum())
    return most


def _labelled(problem: Problem, design: Solution, least_mw: float, nodes: int) -> Solution:
    least_mw = min(least_mw, design.power_mw)
    stats: dict[str, Any] = {"power_lower_bound_mw": least_mw, "nodes": nodes}
    bound = design.objective - problem.power_weight * (design.power_mw - least_mw)
    proved = reaches(design.power_mw, least_mw)
    return relabelled(design, "optimal" if proved else "feasible", METHOD, bound, stats)
