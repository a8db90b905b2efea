"""The steps towards the highest shift, the quickest and most useful first.

Take the rules to their edges; follow the best clusters; try other moves; bound; walk; branch.
Budgets count work, so that only a time limit makes the result depend on the clock.
"""

import math

import numpy as np

from sparsebeam.problem import Problem, on_each_draw
from sparsebeam.problem import network as _network
from sparsebeam.problem.network import Links
from sparsebeam.solvers.bounds.effort import is_tabulated
from sparsebeam.solvers.bounds.max_min import quick as bounds
from sparsebeam.solvers.bounds.max_min.best_clusters import follow_best_clusters, searched_users
from sparsebeam.solvers.bounds.max_min.link_prices import LinkPrices
from sparsebeam.solvers.feasibility import TRIAL_WORK
from sparsebeam.solvers.fixed_links import diagnosis
from sparsebeam.solvers.fixed_links.margin.newton import FINEST_DB, Edge
from sparsebeam.solvers.fixed_links.margin.shifts import all_targets_move
from sparsebeam.solvers.max_min.ascent import Ascent
from sparsebeam.solvers.max_min.chains import follow_chains, has_chains
from sparsebeam.solvers.max_min.climb import Climb
from sparsebeam.solvers.max_min.standing import Margin, Standing
from sparsebeam.solvers.max_min.trials import Trials, close_edge
from sparsebeam.solvers.minimising import AUTO_WORK
from sparsebeam.solvers.settings import Settings

_FIRST_GAP_DB = 1.0  # at which the rules are compared
_ASCENT_SOLVES = 150, 12  # in all, and more for each user
_MOST_ASCENT_WORK = 1e11
_WALKS, _FRUITLESS_WALKS, _WALK_TURNS, _WALK_WORK = 12, 3, 600, 3e8
_CHAIN_STARTS, _CHAIN_SHARE = 3, 0.35  # of the ascent's solves, for each
_MOST_BRANCHINGS, _TABULATED_FACTOR = 200, 10
_FEW_TOPOLOGIES = 1e6
_POLISHING_SHARE = 0.15  # of a time limit
_OVER_A_RULE = 1.5  # times the grace of a rule alone, whose edge must be reached at any limit


def highest_shift(
    problem: Problem, settings: Settings, work: float = AUTO_WORK, missed_db: float = math.inf
) -> Margin:
    """Over all links that fit the budgets. `work` is for branching, and `missed_db` is known."""
    if len(unreached_users(problem, usable := _network.usable_links(problem))):
        return Margin(missed_db=-math.inf)
    climb = Climb(Standing(problem, settings, missed_db))
    if _network.fits_budgets(problem, usable):
        _find_edge(climb, usable, settings)
    else:
        _choose_links(climb, settings, work)
    return climb.standing.margin


def edge_of(problem: Problem, links: Links, settings: Settings) -> Margin:
    """On these links, which reach every user and fit the budgets. The bound is only about them."""
    _find_edge(climb := Climb(Standing(problem, settings)), links, settings)
    return climb.standing.margin


def quick_bound_db(problem: Problem, settings: Settings) -> float:
    """On all designs, from lone users and full cooperation."""
    bounds.bound_by_lone_users(climb := Climb(Standing(problem, settings.unreported())))
    bounds.bound_by_cooperation(climb, settings)
    return climb.standing.missed_db


def unreached_users(problem: Problem, links: Links) -> np.ndarray:
    return np.flatnonzero(~(links & diagnosis.reach_of(problem)).any(axis=1))


def _find_edge(climb: Climb, links: Links, settings: Settings) -> None:
    standing = climb.standing
    gap_db = min(FINEST_DB, climb.gap_db)
    edge, _ = climb.push(climb.edges.start(links), settings.with_grace(), gap_db)
    if climb.limits.real:
        standing.rule_out(edge.missed_db)
    if standing.goes_on(settings := settings.with_grace()):
        standing.rule_out(close_edge(climb, links, settings))
    standing.goes_on(settings)


def _choose_links(climb: Climb, settings: Settings, work: float) -> None:
    standing, trials = climb.standing, Trials(climb)
    bounds.bound_by_lone_users(climb)
    if standing.settled:
        return
    rules = _push_rules(climb, settings.with_grace())
    if standing.design is None and standing.goes_on(patient := settings.with_grace()):
        trials.look_for_any_design(patient, max(work, TRIAL_WORK))
    if standing.design is None:
        standing.goes_on(settings)
        return
    _improve_and_bound(climb, trials, settings.sparing(_POLISHING_SHARE * climb.limits.priced))
    for edge in (climb.best, *rules):
        _polish(climb, edge, settings.with_grace(_OVER_A_RULE))
    work = _branching_work(climb, trials, work)
    for _ in range(_MOST_BRANCHINGS if work else 0):
        if not (standing.goes_on(settings) and trials.branch(settings, work)):
            break
        _polish(climb, climb.best, settings.with_grace())
    standing.goes_on(settings)


def _push_rules(climb: Climb, settings: Settings) -> list[Edge]:
    """First roughly, so that a poor rule does not take the time of a good one."""
    edges = []
    for links in climb.budgets.starts():
        if climb.standing.design is None or climb.standing.goes_on(settings):
            start = climb.edges.start(links)
            gap_db = _FIRST_GAP_DB if climb.limits.priced else climb.gap_db
            edges.append(climb.push(start, settings, gap_db)[0])
    edges.sort(key=lambda edge: -edge.missed_db)
    for place, edge in enumerate(edges):
        undecided = edge.missed_db > climb.standing.met_db + 10 * climb.gap_db
        if undecided and climb.standing.goes_on(settings):
            edges[place] = climb.push(edge, settings, 10 * climb.gap_db)[0]
    return edges


def _improve_and_bound(climb: Climb, trials: Trials, settings: Settings) -> None:
    problem, limits, standing = climb.problem, climb.limits, climb.standing
    ascent, solves = Ascent(climb), _ascent_solves(climb)
    if not limits.priced:
        follow_best_clusters(climb, settings.sparing(0.3))
    ascent.run(settings.sparing(0.5), solves)
    if _takes_link_prices(climb):
        for links in LinkPrices(climb).rounds(settings.sparing(0.3)):
            if climb.budgets.fit(links):
                climb.attempt(links, settings, 0.1 / len(limits.rows))
    bounds.bound_by_cooperation(climb, settings.sparing(0.3))
    if chained := has_chains(climb):
        for seed in range(settings.seed, settings.seed + _CHAIN_STARTS):
            follow_chains(climb, settings._replace(seed=seed), _CHAIN_SHARE * solves)
    walks = not chained or is_tabulated(trials.problem)
    if walks and (not climb.budgets.only_sizes or on_each_draw(problem)):
        _walk(climb, trials, settings)
    if standing.goes_on(settings):
        ascent.forget()
        ascent.run(settings, solves)


def _takes_link_prices(climb: Climb) -> bool:
    if climb.best is None or climb.best.q is None or climb.standing.settled:
        return False
    if on_each_draw(climb.problem):
        return False
    limits, moves = climb.limits, all_targets_move(climb.problem, climb.best.shift_db)
    return limits.priced and limits.real and moves and len(searched_users(climb)) > 0


def _ascent_solves(climb: Climb) -> float:
    """Fewer where they are dear."""
    assert climb.standing.design is not None
    dual = climb.dual
    dims = np.minimum(climb.standing.links.sum(axis=1) * dual.antennas, 2 * dual.users)
    solve_work = dual.draws * float((dims**2 * (dims + dual.users)).sum()) + dual.users**3
    return min(_ASCENT_SOLVES[0] + _ASCENT_SOLVES[1] * dual.users, _MOST_ASCENT_WORK / solve_work)


def _walk(climb: Climb, trials: Trials, settings: Settings) -> None:
    turns = min(climb.problem.num_users * climb.problem.num_bs, _WALK_TURNS)
    fruitless = 0
    for seed in range(settings.seed, settings.seed + _WALKS):
        if fruitless == _FRUITLESS_WALKS or not climb.standing.goes_on(settings):
            return
        better = trials.walk(settings._replace(seed=seed), turns, _WALK_WORK)
        fruitless = 0 if better else fruitless + 1


def _polish(climb: Climb, edge: Edge | None, settings: Settings) -> None:
    """To the last digits, unless that edge is known to be no higher than the best design."""
    standing = climb.standing
    if edge is None or not standing.goes_on(settings):
        return
    if edge.missed_db > standing.met_db + FINEST_DB:
        edge = climb.push(edge, settings, FINEST_DB)[0]
    stand_in = not climb.limits.real and edge.missed_db > standing.met_db - FINEST_DB
    if stand_in or edge.missed_db > standing.met_db + 2 * FINEST_DB:
        close_edge(climb, edge.links, settings)


def _branching_work(climb: Climb, trials: Trials, work: float) -> float:
    """Beyond the table of subsets, the prices on links bound better than a tree does."""
    if is_tabulated(trials.problem):
        return _TABULATED_FACTOR * work
    choices = zip(climb.budgets.usable.sum(axis=1), climb.budgets.largest_sizes, strict=True)
    topologies = sum(math.log(math.comb(int(count), int(size))) for count, size in choices)
    if work == math.inf or topologies < math.log(_FEW_TOPOLOGIES):
        return work
    return 0.0 if climb.limits.priced and climb.budgets.only_sizes else work
