"""`pareto_front`: the least power for every number of links."""

import math
from threading import Event
from typing import Any, cast

import numpy as np

from sparsebeam.checking.acceptance import bound_beside, reaches
from sparsebeam.methods.start import Start, checked_start
from sparsebeam.methods.table import checked_settings, supervised
from sparsebeam.problem import Problem, check_problem
from sparsebeam.problem import network as _network
from sparsebeam.problem.network import Links
from sparsebeam.solution import Solution
from sparsebeam.solvers.bounds.exact.tree_search import TreeSearch
from sparsebeam.solvers.effort import AUTO_WORK, SHORT_WALKS, brief_work
from sparsebeam.solvers.fixed_links.compression import front_compressed
from sparsebeam.solvers.incumbent import Aim, Candidate, Incumbent, Root
from sparsebeam.solvers.large_kernels import expect_search
from sparsebeam.solvers.progress import Callback
from sparsebeam.solvers.sequences.cost_search import Reserve, descend, explore, repair
from sparsebeam.solvers.sequences.least_cost import by_margin, weighted_aim
from sparsebeam.solvers.sequences.minimising import minimise, solve_root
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
    start: Start | list[Solution] = None,
    node_limit: int | None = None,
    threads: int = 1,
    stop: Event | None = None,
    progress: Callback | None = None,
) -> list[Solution]:
    """Designs by rising `num_links` and falling power; empty if no design is found.

    A point is "optimal" when no design with at most its number of links needs less power.
    `stats["power_lower_bound_mw"]` is the bound on that power, and `lower_bound` the point's own
    objective at that bound.

    Args:
        time_limit: seconds for the whole front. All points are found before any is proved.
        start: an earlier solution or its links, as in `solve`, or an earlier front.
        node_limit: nodes of branch and bound for each point, instead of the built-in budget.
    """
    check_problem(problem)
    is_front = isinstance(start, list) and all(isinstance(each, Solution) for each in start)
    given = [
        checked_start(problem, each).links
        for each in cast(list[Start], start if is_front else [start])
    ]
    starts = [links for links in given if links is not None]
    settings = checked_settings(time_limit, seed, node_limit, threads)
    with supervised(problem, settings, stop, progress) as settings:
        front = front_compressed(problem, lambda each: _front(each, starts, settings))
    settings.report_done(min((point.objective for point in front), default=math.inf))
    return front


def _front(problem: Problem, starts: list[Links], settings: Settings) -> list[Solution]:
    expect_search(problem)
    root = solve_root(problem, METHOD)
    if isinstance(root, Solution):
        return []
    return _prove_points(_find_points(problem, root, starts, settings), root, settings)


def _prove_points(points: list[Incumbent], root: Root, settings: Settings) -> list[Solution]:
    front: list[Solution] = []
    previous: Candidate | None = None
    for place, incumbent in enumerate(points):
        least_mw, nodes = root.least_power_mw, 0
        if not settings.out_of_time():
            settings.report(f"proving point {place + 1} of {len(points)}")
            if previous is not None:
                incumbent.offer(previous)
            tree = _searched_tree(incumbent, root, _FRONT_WORK / len(points), settings.unreported())
            least_mw, nodes = max(least_mw, tree.lower_bound), tree.nodes
        if (design := incumbent.checked_design(settings)) is None:
            continue
        previous = incumbent.best
        point = _labelled(incumbent.problem, design, least_mw, nodes)
        if not front or point.power_mw < front[-1].power_mw * (1 - 1e-12):
            front = [each for each in front if each.num_links < point.num_links] + [point]
    return front


def _searched_tree(incumbent: Incumbent, root: Root, work: float, settings: Settings) -> TreeSearch:
    """Brief branching proves most points of a small network, which then need no walk."""
    tree = TreeSearch(incumbent, root)
    nodes = work / tree.node_work if settings.node_limit is None else settings.node_limit
    tree.run(min(nodes, brief_work(incumbent.problem) / tree.node_work), settings)
    if not tree.finished and incumbent.best is not None:
        repair(incumbent, root, incumbent.best.links != 0, settings)
        explore(incumbent, root, settings, SHORT_WALKS)
    tree.run(nodes, settings)
    return tree


def _find_points(
    problem: Problem, root: Root, starts: list[Links], settings: Settings
) -> list[Incumbent]:
    """From the fewest links upwards, each number of links starting from the one before.

    Each point is checked at once, so that little is left to do when time runs out.
    """
    reserve = Reserve(Incumbent(problem, weighted_aim(problem)), root, settings)
    seeds, most_links = _seeds(problem, root, starts, settings), _most_links(problem)
    points: dict[int, Incumbent] = {}

    def point(count: int, designs: list[Candidate | None]) -> Incumbent:
        incumbent = points.setdefault(count, Incumbent(problem, Aim(0.0, 1.0, 1.0, count)))
        for design in filter(None, designs):
            incumbent.offer(design._replace(cost=float(np.count_nonzero(design.links))))
        incumbent.offer_full_cooperation(root)
        return incumbent

    counts, previous = range(min(seeds, default=most_links + 1), most_links + 1), None
    for count in counts:
        if settings.out_of_time():
            break
        incumbent = point(count, [previous, seeds.get(count)])
        if incumbent.best is not None:
            repair(incumbent, root, incumbent.best.links != 0, settings.unreported())
        design = incumbent.checked_design(settings)
        stage = f"finding point {len(points)} of {len(counts)}"
        settings.report(stage, math.inf if design is None else design.objective)
        previous = incumbent.best or previous
    if settings.out_of_time():
        full = point(most_links, []).best
        for spare in filter(None, [reserve.if_out_of_time(), full, *seeds.values()]):
            # With many draws or limits per BS, even to check a design takes long.
            if (
                any(each.is_checked for each in points.values())
                and settings.with_grace().out_of_time()
            ):
                break
            point(int(np.count_nonzero(spare.links)), [spare]).checked_design(settings)
    return [points[count] for count in sorted(points) if points[count].is_checked]


def _seeds(
    problem: Problem, root: Root, starts: list[Links], settings: Settings
) -> dict[int, Candidate]:
    """Good designs across the whole front, by their number of links, in case time runs out."""
    seeds: dict[int, Candidate] = {}
    quiet = settings.unreported()

    def keep(incumbent: Incumbent) -> None:
        if found := incumbent.best:
            count = round(found.cost)
            seeds[count] = min(found, seeds.get(count, found), key=lambda each: each.power_mw)

    for links in starts:
        if seeds and settings.with_grace().out_of_time():
            break
        incumbent = Incumbent(problem, Aim(0.0, 1.0, 1.0, int(np.count_nonzero(links))))
        repair(incumbent, root, links, quiet)
        keep(incumbent)
    for share in (*_SEED_POWER_SHARES, 0.0):
        if settings.interrupts and settings.out_of_time():
            break
        settings.report("spreading first points")
        incumbent = Incumbent(problem, Aim(1.0, share * problem.num_users / root.power_mw, 1.0))
        if share:
            descend(incumbent, root, quiet)
        else:
            last_resort = None if seeds else by_margin(root, AUTO_WORK, settings)
            minimise(incumbent, root, AUTO_WORK, quiet, {"nodes": 0}, None, last_resort)
        keep(incumbent)
    return seeds


def _most_links(problem: Problem) -> int:
    loads = _network.link_loads(problem)
    most = 0
    for usable, capacity in zip(
        _network.usable_links(problem).T, _network.bs_capacities(problem), strict=True
    ):
        most += int((np.sort(loads[usable]).cumsum() <= capacity).sum())
    if problem.max_active_bs is not None:
        most = min(most, problem.max_active_bs * problem.num_users)
    if problem.max_links_per_user is not None:
        most = min(most, int(problem.max_links_per_user.clip(max=problem.num_bs).sum()))
    return min(most, problem.max_links or most)


def _labelled(problem: Problem, design: Solution, least_mw: float, nodes: int) -> Solution:
    least_mw = bound_beside(design.power_mw, least_mw)
    stats: dict[str, Any] = {"power_lower_bound_mw": least_mw, "nodes": nodes}
    bound = design.objective - problem.power_weight * (design.power_mw - least_mw)
    proved = reaches(design.power_mw, least_mw)
    return relabelled(design, "optimal" if proved else "feasible", METHOD, bound, stats)
