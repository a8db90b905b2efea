"""How the search goes about energy efficiency: what pays most is to switch BSs off."""

import numpy as np

from sparsebeam.problem.network import Links
from sparsebeam.solvers import effort
from sparsebeam.solvers.dual.state import FEW_STEPS, MANY_STEPS
from sparsebeam.solvers.objectives.interface import Point
from sparsebeam.solvers.objectives.rate import RateObjective
from sparsebeam.solvers.objectives.rate_starts import WITHIN_REACH, signal_parts
from sparsebeam.solvers.search.bss import BsSearch, bss_of
from sparsebeam.solvers.search.search import Search
from sparsebeam.solvers.search.starts import Starts
from sparsebeam.solvers.search.users import switch_users


def switch_bss(objective: RateObjective, starts: Starts, first: Point, explores: int) -> None:
    """Try each BS alone, and close BSs from many. Then move BSs and links in turn."""
    search, walks = Search(objective), effort.rate_walks(objective.problem, objective.solve_work)
    bss = BsSearch(search, starts)
    if explores and not objective.must_serve.any():
        search.allow(walks.work / 2)
        _each_bs_alone(objective, search, starts)
    if explores and not objective.settings.out_of_time():
        # Smaller clusters leave out the BSs between users, which can serve several.
        sizes = objective.budgets.max_size.clip(max=effort.FIRST_SIZE + 1)
        first = objective.settle(starts.filled(np.zeros_like(first.links), sizes, False)) or first
    closed = _closed(objective, search, starts, first)
    if objective.budgets.limits_bss:
        search.allow(walks.work)
        bss.close_gradually(closed)
    search.allow(effort.least_rate_work(objective.solve_work))
    _descend(search, bss, objective.best)
    if explores:
        _walk(search, walks._replace(work=search.work_left / 8))
    if explores > 1:
        objective.turns_on_bss = FEW_STEPS
        for point in closed, objective.best:
            search.allow(walks.work)
            _descend(search, bss, point)
        search.allow((explores - 1) * walks.work / 2)
        bss.explore(objective.best or first)
        _walk(search, walks._replace(work=walks.work / 2))


def _each_bs_alone(objective: RateObjective, search: Search, starts: Starts) -> None:
    """Without floors the best ratio is often that of one BS, and no small step leads to it."""
    best: tuple[Point, Links] | None = None
    gain, usable = objective.dual.link_gain, objective.budgets.usable != 0
    for n in np.argsort(-np.sqrt(usable * gain).sum(axis=0)):
        value = best[0].value if best else 0.0
        if search.is_over or 0 < value < objective.best_score / 2:
            break
        links = starts.fitted(usable & (np.arange(usable.shape[1]) == n))
        point = objective.polish(objective.settle(links, WITHIN_REACH * value), nearly=True)
        if point and point.value > value:
            best = point, links
    if best:
        switch_users(objective, *best, MANY_STEPS * (objective.solve_work + objective.turn_work))


def _closed(objective: RateObjective, search: Search, starts: Starts, point: Point) -> Point:
    """The best on the way, as the BSs go off that bring the least of the users' priced signals.

    It goes on through a small loss, and takes longer steps while it is far below the best design.
    """
    best, dual, needed = point, objective.dual, np.zeros(objective.dual.bss, dtype=bool)
    while point.value > WITHIN_REACH * best.value and needed.sum() < FEW_STEPS:
        on = bss_of(point.links)
        if on.sum() <= 1 + needed.sum() or objective.settings.out_of_time():
            break
        worth = objective.user_prices(point) * dual.interference @ signal_parts(dual)
        share = 0.15 if point.value < objective.best_score / 1.5 else 0.07
        closing = np.argsort(np.where(on & ~needed, worth, np.inf))[: int(share * on.sum()) or 1]
        on[closing] = False
        search.use_bss(on)
        if trial := objective.settle(starts.moved_to(point.links, on, False), near=point):
            point, best = trial, trial if trial.value > best.value else best
        else:
            needed[closing[0]] = True
    return best


def _descend(search: Search, bss: BsSearch, point: Point | None) -> None:
    while point is not None and not search.is_over:
        search.use_bss(bss_of(point.links))
        settled = search.descend(point)
        if (point := bss.descend(settled)) is settled:
            break


def _walk(search: Search, walks: effort.Walks) -> None:
    """A move pays for the BS that it wakes, so all may wake unless their number is capped."""
    if (best := search.objective.best) is not None:
        search.use_bss(bss_of(best.links) | (not search.objective.budgets.limits_bss))
        search.explore(best, walks)
