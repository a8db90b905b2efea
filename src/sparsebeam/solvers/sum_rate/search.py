"""The sequence behind `max_sum_rate`: on the links of a rule, and over all links.

What a rule does has the grace of a time limit, and the search begins with the same.
"""

import math
from operator import attrgetter

from sparsebeam.problem import Problem, without_link_budgets
from sparsebeam.problem.limits import with_trait
from sparsebeam.problem.network import Links
from sparsebeam.solution import Solution, changed
from sparsebeam.solvers.fixed_links.rates.allocator import PATIENT, Allocator, Saved
from sparsebeam.solvers.fixed_links.rates.designs import Preference, better, carrying_links
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.sum_rate.active_bss import choose_bss
from sparsebeam.solvers.sum_rate.floors import at_floors
from sparsebeam.solvers.sum_rate.starts import (
    Start,
    plain_sizes,
    scan,
    start_on,
    strongest_within,
    thinned,
)
from sparsebeam.solvers.sum_rate.users import choose_users
from sparsebeam.solvers.sum_rate.walk import Walk
from sparsebeam.solvers.verdict import without_design

_WORK_PER_USER_PAIR_AND_BS, _LEAST_WORK, _MOST_WORK = 7000, 1.3e7, 4e8
_LEAST_SWEEPS = 150
# Shares of the work: for the users on one start's links, with a backhaul limit and without; and
# by when no further start gets its users chosen, or its leaps.
_FOR_USERS, _FOR_USERS_ALONE, _FOR_RULES, _FOR_LEAPS = 0.08, 0.4, 0.15, 0.75
_LEAPING_STARTS, _WANDERING_STARTS, _RULE_SIZES = 3, 2, 3
_PATIENCE = 10
_WORTH = attrgetter("worth")


def on_links(
    problem: Problem, preference: Preference, links: Links, settings: Settings
) -> Solution:
    """The best design in which a user has all of its `links`, or is not served."""
    allocator = Allocator(problem, preference, settings.with_grace())
    allocator.polish(_with_best_users(allocator, start_on(allocator, links)).saved)
    if allocator.has_design:
        return allocator.design()
    floor, start = _from_floors(allocator, without_link_budgets(problem), links)
    if start is not None:
        allocator.polish(start.saved)
    return _result(allocator, floor)


def on_strongest(
    problem: Problem, preference: Preference, usable: Links, settings: Settings
) -> Solution | None:
    """The same on each user's strongest BSs, at the best size for all."""
    allocator = Allocator(problem, preference, settings.with_grace())
    links_of, most = plain_sizes(allocator, usable)
    for start in scan(allocator, links_of, most)[:_RULE_SIZES] if most else ():
        allocator.polish(_with_best_users(allocator, start).saved)
    if not allocator.has_design or (design := allocator.design()).links is None:
        return None
    return changed(design, stats={"size": int(design.links.sum(axis=1).max())})


def over_all_links(problem: Problem, preference: Preference, settings: Settings) -> Solution:
    allocator = Allocator(problem, preference, settings.with_grace())
    usable, floor = carrying_links(problem), None
    links_of, most = plain_sizes(allocator, usable)
    starts, widest = scan(allocator, links_of, most) if most else [], usable
    for place, start in enumerate(starts[:_RULE_SIZES]):
        if not place or allocator.work < _FOR_RULES * _work(allocator):
            starts[place] = _with_best_users(allocator, start)
    if starts and problem.bs_max_rate is None:
        allocator.polish(starts[0].saved)
        if most == usable.sum(axis=1).max() and allocator.has_design:
            return allocator.design()
    if with_trait("link_budget", problem.limits) or problem.has_targets or not starts:
        within = _within_active_bss(allocator, usable)
        links_of, most = strongest_within(allocator, within), int(within.sum(axis=1).max())
        starts += scan(allocator, links_of, most)
        widest = links_of(most)
    if problem.bs_max_rate is not None and not settings.out_of_time():
        starts += [start_on(allocator, links) for links in list(thinned(allocator, widest))]
    if not allocator.has_design:
        floor, patient = _from_floors(allocator, problem, usable)
        starts = [] if patient is None else [patient]
    starts = sorted((start for start in starts if start.worth > -math.inf), key=_WORTH)
    if distinct := {start.links.tobytes(): start for start in starts}:
        allocator.settings = settings
        best = _walk(allocator, usable, sorted(distinct.values(), key=_WORTH, reverse=True))
        allocator.settings = settings.with_grace()
        allocator.polish(best)
    return _result(allocator, floor)


def _within_active_bss(allocator: Allocator, usable: Links) -> Links:
    problem = allocator.problem
    if problem.max_active_bs is None or usable.any(axis=0).sum() <= problem.max_active_bs:
        return usable
    scout = Allocator(problem, allocator.preference, allocator.settings)
    return choose_bss(scout, usable, _work(allocator) / 2)


def _from_floors(
    allocator: Allocator, problem: Problem, usable: Links
) -> tuple[Solution, Start | None]:
    if not allocator.terms.must_serve.any():
        return without_design("unknown", "", "rounding spoils the iteration at these gains"), None
    floor, links = at_floors(problem, allocator.preference, usable, allocator.settings)
    return floor, None if links is None else Start(allocator.start(links, PATIENT), links)


def _result(allocator: Allocator, floor: Solution | None) -> Solution:
    if floor is None:
        return allocator.design()
    return better(floor, allocator.design()) if allocator.has_design else floor


def _with_best_users(allocator: Allocator, start: Start) -> Start:
    if start.worth == -math.inf:
        return start
    allocator.weigh(start.links.sum(axis=1))
    work = (_FOR_USERS if allocator.terms.has_backhaul else _FOR_USERS_ALONE) * _work(allocator)
    return Start(choose_users(allocator, start.links, start.saved, work), start.links)


def _walk(allocator: Allocator, usable: Links, starts: list[Start]) -> Saved:
    work = _work(allocator)
    end = max(work, allocator.work + work / 2)
    walk, best = Walk(allocator, usable, end), starts[0].saved
    leapt: list[Start] = []
    for start in starts[:_LEAPING_STARTS]:
        if not leapt or allocator.work < _FOR_LEAPS * end:
            walk.begin(start.saved, start.links)
            walk.leap()
            leapt.append(Start(allocator.save(), start.links))
    for start in sorted(leapt, key=_WORTH, reverse=True)[:_WANDERING_STARTS]:
        walk.begin(start.saved, start.links)
        if allocator.problem.bs_max_rate is None:  # With it, the nearest peaks are too many.
            walk.climb()
        best = max(best, walk.wander(_PATIENCE), key=_WORTH)
    while not walk.is_over:
        allocator.restore(best)
        if walk.kick():
            best = max(best, walk.wander(_PATIENCE), key=_WORTH)
    return best


def _work(allocator: Allocator) -> float:
    problem = allocator.problem
    work: float = _WORK_PER_USER_PAIR_AND_BS * problem.num_users**2 * problem.num_bs
    work = max(work, _LEAST_WORK) * problem.num_draws
    return max(min(work, _MOST_WORK), _LEAST_SWEEPS * allocator.sweep_work)
