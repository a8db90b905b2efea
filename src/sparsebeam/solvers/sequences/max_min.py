"""The steps towards the highest shift, the quickest and most useful first.

Settle the rules; follow the best clusters; descend; bound; walk; branch.
"""

import math

import numpy as np

from sparsebeam.problem import Problem, network, on_each_draw
from sparsebeam.problem.network import Links
from sparsebeam.solvers import effort
from sparsebeam.solvers.bounds.max_min import quick
from sparsebeam.solvers.bounds.max_min.best_clusters import follow_best_clusters, searched_users
from sparsebeam.solvers.bounds.max_min.link_prices import LinkPrices
from sparsebeam.solvers.bounds.max_min.queries import Queries
from sparsebeam.solvers.bounds.relaxed.of_margin import MarginBound, can_bound_margin
from sparsebeam.solvers.fixed_links import diagnosis
from sparsebeam.solvers.fixed_links.kernels import turn_beams
from sparsebeam.solvers.fixed_links.margin.bracket import Bracket, Margin
from sparsebeam.solvers.fixed_links.margin.newton import FINEST_DB, LinkMargin
from sparsebeam.solvers.fixed_links.margin.shifts import all_targets_move
from sparsebeam.solvers.objectives.margin import MarginObjective
from sparsebeam.solvers.search.bss import BsSearch
from sparsebeam.solvers.search.search import Search
from sparsebeam.solvers.search.starts import Starts
from sparsebeam.solvers.sequences.trials import Trials, close_gap
from sparsebeam.solvers.settings import Settings

_TABULATED_FACTOR = 10  # In crowded networks that tree finds far better designs than the walks.
_FEW_TOPOLOGIES = 1e6
_POLISHING_SHARE = 0.15  # of a time limit
_OVER_A_RULE = 1.5  # times the grace of a rule alone, whose margin must be reached at any limit


def highest_shift(
    bracket: Bracket, settings: Settings, work: float = effort.AUTO_WORK, start: Links | None = None
) -> Margin:
    """Over all links that fit the budgets, beyond what the bracket holds. `work` is to branch."""
    problem = bracket.problem
    if len(unreached_users(problem, usable := network.usable_links(problem))):
        return Margin(missed_db=-math.inf)
    objective = MarginObjective(bracket, settings.with_grace())
    if objective.budgets.count(usable).fit:
        _settle_exactly(objective, usable)
    else:
        _choose_links(objective, settings, work, start)
    return bracket.margin


def margin_of(problem: Problem, links: Links, settings: Settings) -> Margin:
    """On these links, which reach every user and fit the budgets. The bound is only about them."""
    objective = MarginObjective(Bracket(problem, settings), settings.with_grace())
    _settle_exactly(objective, links)
    return objective.bracket.margin


def quick_bound_db(problem: Problem, settings: Settings) -> float:
    """On all designs, from lone users and full cooperation."""
    objective = MarginObjective(Bracket(problem, settings.unreported()), settings)
    quick.bound_by_lone_users(objective)
    if effort.has_quick_bound(problem):
        quick.bound_by_cooperation(objective, settings)
    return objective.bracket.missed_db


def unreached_users(problem: Problem, links: Links) -> np.ndarray:
    return np.flatnonzero(~(links & diagnosis.reach_of(problem)).any(axis=1))


def _settle_exactly(objective: MarginObjective, links: Links) -> None:
    bracket, settings = objective.bracket, objective.settings
    known = objective.narrow(objective.solver.start(links), min(FINEST_DB, objective.gap_db))
    if objective.limits.real:
        bracket.rule_out(known.missed_db)
    if bracket.goes_on(settings):
        bracket.rule_out(close_gap(bracket, links, settings))
    bracket.goes_on(settings)


def _choose_links(
    objective: MarginObjective, settings: Settings, work: float, start: Links | None
) -> None:
    bracket, starts = objective.bracket, Starts(objective)
    trials = Trials(objective, starts)
    quick.bound_by_lone_users(objective)
    if bracket.settled:
        return
    if sample := effort.sample_of(objective.problem, work):
        start = _links_on_sample(sample, settings.unreported().sparing(0.5), start)
    start = _try_start_and_rules(objective, starts, start)
    rules = sorted(objective.unfinished, key=lambda known: -known.missed_db)
    for place, known in enumerate(rules):
        if known.missed_db > bracket.met_db + 10 * objective.gap_db and not objective.is_finished:
            rules[place] = objective.narrow(known, 10 * objective.gap_db)
    if objective.best is None and not objective.is_finished:
        trials.look_for_any_design(objective.settings, max(work, effort.TRIAL_WORK))
    if objective.best is None:
        bracket.goes_on(settings)
        return
    rough = settings.sparing(_POLISHING_SHARE * objective.limits.priced)
    if sample:
        _mix_clusters(objective, [start, starts.strongest(sample.num_bs)])
        quick.bound_by_cooperation(objective, rough)
    else:
        _improve(objective, starts, rough, start is None or work > 0, work)
    for known in (objective.best.state, *rules):
        _polish(objective, known, settings.with_grace(_OVER_A_RULE))
    trees_work = 0.0 if sample else work
    relaxes = work > 0 and not objective.budgets.has_only_sizes and can_bound_margin(objective)
    if relaxes:
        _branch(objective, trials, settings.sparing(0.8), min(trees_work, effort.AUTO_WORK))
        met_db, rough = bracket.met_db, settings.sparing(_POLISHING_SHARE)
        if bracket.goes_on(rough):
            objective.keep_to(rough)
            bound = MarginBound(objective, rough, starts)
            bound.run(effort.relaxed_work(objective.problem, bound.in_logs))
            _polish(objective, objective.best.state, settings.with_grace())
    if not relaxes or work > effort.AUTO_WORK or bracket.met_db > met_db + FINEST_DB:
        _branch(objective, trials, settings, trees_work)
    bracket.goes_on(settings)


def _try_start_and_rules(
    objective: MarginObjective, starts: Starts, start: Links | None
) -> Links | None:
    """Returns as much of the start as fits the budgets."""
    if start is not None and not starts.leaves_out_any(start := starts.fitted(start)):
        objective.settle(start)
    starts.try_rules()
    return start


def _links_on_sample(sample: Problem, settings: Settings, start: Links | None) -> Links | None:
    """The best that the search finds there. Its bounds would say nothing of the other draws."""
    objective = MarginObjective(Bracket(sample, settings), settings)
    starts = Starts(objective)
    start = _try_start_and_rules(objective, starts, start)
    if objective.best is not None:
        _improve(objective, starts, settings, explores=start is None, work=0.0, bounds=False)
    return start if objective.best is None else objective.best.links


def _mix_clusters(objective: MarginObjective, others: list[Links | None]) -> None:
    """A sample misjudges a few users, and the weakest sets the margin. So each takes the better."""
    best, dual = objective.best, objective.dual
    if best is None or not (objective.has_fixed_point and objective.budgets.has_only_sizes):
        return
    objective.user_prices(best)
    mixed, least = best.links.copy(), dual.interference.copy()
    for links in others:
        if links is not None and (links != best.links).any():
            dual.links[:] = links
            turn_beams(dual.memory, True)
            better = (dual.interference < least) & (dual.interference > 0)
            mixed[better], least[better] = links[better], dual.interference[better]
    objective.settle(mixed, objective.best_score, best)


def _branch(objective: MarginObjective, trials: Trials, settings: Settings, work: float) -> None:
    assert objective.best is not None
    bracket, work = objective.bracket, _branching_work(objective, trials, work)
    while work and bracket.goes_on(settings) and trials.branch(settings, work):
        _polish(objective, objective.best.state, settings.with_grace())


def _improve(
    objective: MarginObjective,
    starts: Starts,
    settings: Settings,
    explores: bool,
    work: float,
    bounds: bool = True,
) -> None:
    budgets, queries = objective.budgets, Queries(objective.problem, objective.dual, not work)
    # On each draw they prove nothing, and the descent finds about as much far sooner.
    if not objective.limits.priced and (work or not on_each_draw(objective.problem)):
        follow_best_clusters(objective, queries, settings.sparing(0.3))
    objective.keep_to(settings.sparing(0.5))
    if objective.is_finished:
        return
    search, walks = Search(objective), effort.margin_walks(objective.problem)
    search.allow(effort.DESCENT_WORK)
    if bss := budgets.limits_bss and BsSearch(search, starts):
        point = objective.settle(starts.widest(caps_bss=False), near=objective.best)
        bss.close_gradually(point if explores else objective.best)
        search.allow(walks.work / 3)
        bss.descend(search.descend(objective.best))
        search.allow(effort.DESCENT_WORK)
    search.descend(objective.best)
    objective.keep_to(settings.sparing(0.3))
    if bounds and _takes_link_prices(objective, queries):
        for links in LinkPrices(objective, queries).rounds(objective.settings, work == math.inf):
            if budgets.count(links).fit:
                objective.settle(starts.filled(links), objective.best_score, objective.best)
    if bounds:
        quick.bound_by_cooperation(objective, settings.sparing(0.3))
    objective.keep_to(settings)
    best = objective.best
    # Under caps on clusters alone, the fixed point or the prices on links have done a walk's work.
    # The prices, though, are tuned on a few draws only.
    sampled = work > 0 and objective.limits.priced and objective.problem.num_draws > 1
    is_open = sampled or on_each_draw(objective.problem) or not budgets.has_only_sizes
    if best and explores and is_open:
        if bss:
            search.allow(walks.work / 3)
            bss.explore(best)
        search.explore(objective.best or best, walks)
    search.allow(effort.DESCENT_WORK)
    search.descend(objective.best)


def _takes_link_prices(objective: MarginObjective, queries: Queries) -> bool:
    best, limits, problem = objective.best, objective.limits, objective.problem
    if objective.is_finished or on_each_draw(problem) or best is None or best.state.q is None:
        return False
    moves = all_targets_move(problem, best.state.shift_db)
    return limits.priced and limits.real and moves and len(searched_users(objective, queries)) > 0


def _polish(objective: MarginObjective, known: LinkMargin, settings: Settings) -> None:
    """To the last digits, unless these links are known to do no better than the best design."""
    bracket = objective.bracket
    objective.keep_to(settings)
    if objective.is_finished:
        return
    if known.missed_db > bracket.met_db + FINEST_DB:
        known = objective.narrow(known, FINEST_DB)
    stand_in = not objective.limits.real and known.missed_db > bracket.met_db - FINEST_DB
    if stand_in or known.missed_db > bracket.met_db + 2 * FINEST_DB:
        close_gap(bracket, known.links, settings)


def _branching_work(objective: MarginObjective, trials: Trials, work: float) -> float:
    """Beyond the table of subsets, the prices on links bound better than a tree does."""
    if effort.is_tabulated(trials.problem):
        return _TABULATED_FACTOR * work
    budgets = objective.budgets
    choices = zip(budgets.usable.sum(axis=1), budgets.max_size, strict=True)
    topologies = sum(math.log(math.comb(int(count), int(size))) for count, size in choices)
    if work == math.inf or topologies < math.log(_FEW_TOPOLOGIES):
        return work
    return 0.0 if objective.limits.priced and budgets.has_only_sizes else work
