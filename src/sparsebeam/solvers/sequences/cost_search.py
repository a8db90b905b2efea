"""How the search goes about the least cost. Its designs go to the incumbent."""

import math

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam._jit.compiling import solving_clock_s
from sparsebeam.problem import Problem
from sparsebeam.problem.network import Links
from sparsebeam.solvers import effort
from sparsebeam.solvers.dual.state import MOST_BACKTRACKS
from sparsebeam.solvers.fixed_links.design import bound_power
from sparsebeam.solvers.fixed_links.kernels import turn_beams
from sparsebeam.solvers.fixed_links.margin.shifts import shifted
from sparsebeam.solvers.incumbent import Candidate, Incumbent, Root, has_free_links, switches_off
from sparsebeam.solvers.models.table import new_dual
from sparsebeam.solvers.objectives.cost import CostObjective
from sparsebeam.solvers.objectives.interface import Point
from sparsebeam.solvers.search.bss import BsSearch, bss_of
from sparsebeam.solvers.search.search import DESCENT_TURNS, Search
from sparsebeam.solvers.search.starts import Starts
from sparsebeam.solvers.settings import Settings
from sparsebeam.units import to_db

_WORTH_A_CHANGE = 0.15  # in links' worth: a start keeps its links where a move gains less
_THINNED = 0.3  # of the links beyond one a user, in one step
_OVERTAKING = 12  # times the reserve's time: about when the usual descent overtakes one from it


def descend(incumbent: Incumbent, root: Root, settings: Settings) -> None:
    """From each user's few strongest BSs or, if that fails, from all."""
    problem, aim = incumbent.problem, incumbent.aim
    switching, free = switches_off(problem, aim), has_free_links(problem, aim)
    if free and not switching:
        incumbent.offer_full_cooperation(root)
        return
    with CostObjective(incumbent, root, settings) as cost:
        search, starts, point = Search(cost, priced=True), Starts(cost), None
        if not free and problem.num_bs > effort.FIRST_SIZE + 1:
            cost.is_exact = False  # Fewer links are quicker, where they meet the targets.
            point = cost.settle(starts.strongest(effort.FIRST_SIZE - 1))
            point = search.descend(point or cost.start(starts.strongest(effort.FIRST_SIZE)))
        if point is None and not search.is_over:
            point = search.descend(cost.start(starts.strongest(problem.num_bs)))
        _fit_and_switch(search, starts, point, switching)


def repair(
    incumbent: Incumbent, root: Root, start: Links, settings: Settings, keeps: bool = False
) -> None:
    """From these links. If it `keeps` them, it changes only what has to change, and what pays well.

    Their own solve always ends, so that no time limit leaves a design worse than the start.
    """
    switching = switches_off(incumbent.problem, incumbent.aim)
    with CostObjective(incumbent, root, settings.with_grace(math.inf)) as cost:
        search, starts = Search(cost), Starts(cost)
        if keeps:
            cost.tolerance = _WORTH_A_CHANGE
        point = cost.settle(start := starts.repaired(start))
        cost.keep_to(settings if cost.best else settings.with_grace())
        if switching:  # A descent ignores what BSs cost, so it keeps to these if they can do.
            search.use_bss(bss_of(start))
            if cost.best is None:
                cost.settle(starts.filled(start))
            if cost.best is None:
                search.use_bss(True)
        _fit_and_switch(search, starts, search.descend(point or cost.start(start)), switching)


def _fit_and_switch(search: Search, starts: Starts, point: Point | None, switching: bool) -> None:
    """Walk on until the links fit the budgets, and then move whole BSs."""
    cost, work = search.objective, effort.cost_walks(search.objective.problem).work
    if point is not None and not switching and cost.best is None and cost.budgets.kinds:
        search.priced = True
        search.allow(work)
        search.walk(point, 2 * DESCENT_TURNS, until_design=True)
        search.priced = False
        search.allow(work)
        search.descend(cost.best)
    if switching:
        point = (bss := BsSearch(search, starts)).close_gradually(point)
        search.allow(2 * work)
        bss.descend(point)


def try_rules(
    incumbent: Incumbent, root: Root, settings: Settings, start: Links | None = None
) -> None:
    with CostObjective(incumbent, root, settings) as cost:
        cost.beat_incumbent()
        starts = Starts(cost)
        if start is not None:
            cost.settle(starts.repaired(start))
        starts.try_rules()


def explore(incumbent: Incumbent, root: Root, settings: Settings, share: float = 1.0) -> None:
    """From the best design so far, with that share of the usual work."""
    problem, walks = incumbent.problem, effort.cost_walks(incumbent.problem, share)
    if incumbent.best is None:
        return
    with CostObjective(incumbent, root, settings) as cost:
        search = Search(cost)
        if (point := cost.start(incumbent.best.links != 0)) is None or cost.eases_targets:
            return
        free = has_free_links(problem, incumbent.aim)
        if switches_off(problem, incumbent.aim):
            search.allow(effort.work_on_bss(problem, walks, free))
            BsSearch(search, Starts(cost)).explore(point)
            walks = walks._replace(patience=walks.patience // 4)  # Few BSs are left to choose from.
        if not free:
            search.explore(cost.best or point, walks)


def search_on_sample(
    incumbent: Incumbent, root: Root, sample: Problem, settings: Settings, start: Links | None
) -> None:
    """Choose the links on a few draws, and settle them on all.

    Each user fares a little better or worse on those few. So the choice is made again, at targets
    that make up for it, and that rise a little for as long as all draws do not bear it out.
    """
    problem, quiet, keeps = incumbent.problem, settings.unreported().sparing(0.3), start is not None
    for turn in range(MOST_BACKTRACKS):
        near = Incumbent(sample, incumbent.aim)
        if start is not None:
            repair(near, root, start, quiet, keeps)
        if near.best is None:
            descend(near, root, quiet)
            try_rules(near, root, quiet.with_grace(math.inf))
        if near.best is None:
            return
        with CostObjective(incumbent, root, settings.with_grace(1 if turn else math.inf)) as cost:
            cost.settle(start := near.best.links != 0)
        if (turn and near.value > 0.995 * incumbent.value) or quiet.out_of_time():
            return
        shift_db = _shortfall_db(problem, sample, start) + 0.02 * (2**turn - 1)
        sample = shifted(sample, shift_db)


def _shortfall_db(problem: Problem, sample: Problem, links: Links) -> Reals:
    """Of each user on all draws, at the powers that meet the sample's targets there."""
    few, every = new_dual(sample), new_dual(problem)
    few.links[:] = every.links[:] = links
    bound_power(sample, few)
    every.q[:], every.bs_weight[:] = few.q, few.bs_weight
    turn_beams(every.memory, True)
    with np.errstate(all="ignore"):
        return np.nan_to_num(to_db(every.interference / few.q), posinf=0.0, neginf=0.0)


class Reserve:
    """The best rule, thinned, in case a time limit or a stop cuts the search short.

    A large network finds it before the search, and a small one only once time has run out.
    A descent from it is quicker but ends a few percent higher, so the search does not start there.
    """

    def __init__(self, incumbent: Incumbent, root: Root, settings: Settings) -> None:
        self._incumbent, self._root, self._settings = incumbent, root, settings
        self._searched = False
        early = effort.is_large(incumbent.problem) and not effort.sample_of(incumbent.problem)
        if settings.watchdog is not None and early:
            started_s = solving_clock_s()
            self._search()
            short = settings.seconds_left() < _OVERTAKING * (solving_clock_s() - started_s)
            if short and incumbent.best is not None and not settings.out_of_time():
                self._descend(incumbent.best.links != 0)
                if not settings.out_of_time():
                    repair(incumbent, root, incumbent.best.links, settings)

    def if_out_of_time(self) -> Candidate | None:
        """None while there is time, so that a call that is not cut short repeats."""
        if not self._settings.out_of_time():
            return None
        if not self._searched:
            self._search()
        return self._incumbent.best

    def _search(self) -> None:
        incumbent, root, settings = self._incumbent, self._root, self._settings
        self._searched = True
        incumbent.offer_full_cooperation(root)
        settings.report("trying the rules", incumbent.value, incumbent.first_bound(root))
        if settings.with_grace().out_of_time():
            return
        with CostObjective(incumbent, root, settings.with_grace()) as cost:
            cost.is_exact, cost.dual.wants_shares = not effort.is_large(incumbent.problem), True
            cost.beat_incumbent()
            starts = Starts(cost)
            # Thinned, the first rule spares the others their large clusters, which take long.
            for try_some in (starts.try_first_rule, starts.try_rules):
                cost.keep_to(settings.with_grace())
                before = cost.best
                try_some()
                cost.keep_to(settings)
                if not settings.out_of_time() and (cost.best is not before or before is None):
                    _thin(cost, cost.best or cost.settle(starts.widest()))

    def _descend(self, links: Links) -> None:
        """A turn takes one link from each user at most, but may let thinning take several more."""
        with CostObjective(self._incumbent, self._root, self._settings) as cost:
            cost.is_exact, cost.dual.wants_shares = False, True
            search, last, point = Search(cost), None, cost.settle(links)
            while point is not last and not search.is_over:
                last, point = point, _thin(cost, search.descend(point, 1), _THINNED / 4)


def _thin(cost: CostObjective, point: Point | None, share: float = _THINNED) -> Point | None:
    """Drop ever smaller batches of links while that pays. Such large clusters are slow to score."""
    dual = cost.dual
    while point is not None and not cost.settings.out_of_time():
        link_mw = cost.user_prices(point)[:, None] * dual.bs_share
        spare = np.flatnonzero(point.links & (link_mw < link_mw.max(axis=1, keepdims=True)))
        # A link of little power may still cancel much, where its BS hears much.
        scores = link_mw * (1 + dual.q @ dual.link_gain / dual.antennas)
        weakest_first, thinner = spare[np.argsort(scores.flat[spare], kind="stable")], None
        while thinner is None and len(spare) and share > _THINNED / 10:
            links = point.links.copy()
            links.flat[weakest_first[: math.ceil(share * len(spare))]] = False
            bar = point.score + cost.budgets.count(links).cost * cost.budgets.cost_weight
            if (thinner := cost.settle(links, bar, point)) and thinner.state.excess:
                thinner = None
            share /= 1 if thinner else 2
        if thinner is None:
            break
        point = thinner
    return point
