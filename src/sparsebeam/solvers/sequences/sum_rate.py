"""The steps towards the highest sum rate: on the links of a rule, and over all links.

What a rule does has the grace of a time limit, and the search begins with the same.
"""

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.problem import Problem, few_draws, without_link_budgets
from sparsebeam.problem.network import Links
from sparsebeam.solution import Solution, changed
from sparsebeam.solvers import effort
from sparsebeam.solvers.dual.state import FEW_STEPS
from sparsebeam.solvers.fixed_links.rates.designs import Preference, better
from sparsebeam.solvers.objectives.efficiency import EfficiencyObjective
from sparsebeam.solvers.objectives.interface import Point
from sparsebeam.solvers.objectives.rate import RateObjective
from sparsebeam.solvers.search.bss import BsSearch, bss_of
from sparsebeam.solvers.search.rules import Rules
from sparsebeam.solvers.search.search import Search
from sparsebeam.solvers.search.starts import Starts
from sparsebeam.solvers.search.users import switch_users
from sparsebeam.solvers.sequences.efficiency import switch_bss
from sparsebeam.solvers.sequences.floors import at_floors
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.verdict import without_design

_BEST_STARTS = 3


def on_links(
    problem: Problem, preference: Preference, links: Links, settings: Settings
) -> Solution:
    """The best design in which a user has all of its `links`, or is not served."""
    if (sample := few_draws(problem)) and (
        design := _from_sample(problem, sample, preference, [links], settings)
    ):
        return design
    objective = _objective(problem, preference, settings.with_grace())
    _as_rule(objective, links)
    if (design := objective.design()) is not None:
        return design
    floor = _from_floors(objective, without_link_budgets(problem), links)
    objective.polish(objective.best)
    return better(floor, objective.design())


def on_strongest(problem: Problem, preference: Preference, settings: Settings) -> Solution | None:
    """The same on each user's strongest BSs, at the best size for all."""
    objective = _objective(problem, preference, settings.with_grace())
    (starts := Starts(objective)).scan(Rules(problem, settings).strongest())
    for point, links in starts.points[:_BEST_STARTS]:
        objective.polish(_with_best_users(objective, point, links))
    if (design := objective.design()) is None or design.links is None:
        return None
    return changed(design, stats={"size": int(design.links.sum(axis=1).max())})


def over_all_links(
    problem: Problem,
    preference: Preference,
    settings: Settings,
    start: Links | None = None,
    explores: int = 1,
) -> Solution:
    """`explores` counts its series of walks. With none, it only descends."""
    if sample := effort.sample_of(problem, explores > 1):
        rough = settings.sparing(0.3)
        found = over_all_links(sample, preference, rough, start, explores).links
        rules = Starts(_objective(sample, preference, rough)).try_rules()
        choices = [found, start, *(links for _, links in rules[:1])]
        if design := _from_sample(problem, sample, preference, choices, settings):
            return design
    objective, floor = _objective(problem, preference, settings.with_grace()), None
    starts, usable = Starts(objective), objective.budgets.usable != 0
    if start is not None:
        starts.settle(starts.fitted(start))
    points = _first_points(objective, starts)
    if objective.best is None and not (widest := starts.widest()).any():  # Nobody can be served.
        starts.settle(widest)
    if objective.best is None:
        floor = _from_floors(objective, problem, usable)
    if (best := objective.best) is None:
        return better(floor, None)
    objective.keep_to(settings)
    # Where all links fit, only the users were left to choose.
    is_open = not (objective.is_monotone and objective.budgets.count(usable).fit)
    if objective.pays_for_bss:
        switch_bss(objective, starts, best, explores)
    elif is_open:
        _search(objective, starts, points or [best], explores)
    best = objective.best or best
    if explores > 1:
        _from_every_start(objective, starts, is_open)
    objective.keep_to(settings.with_grace())
    objective.polish(best)
    # A few sweeps misjudge some rules, and no move has made up for it.
    if settings.out_of_time() and not objective.settings.out_of_time():
        for links in starts.of_rules(every_count=False):
            if not objective.settings.out_of_time():
                _as_rule(objective, links)
    return better(floor, objective.design())


def from_powers(
    problem: Problem, preference: Preference, links: Links, q_mw: Reals, settings: Settings
) -> Solution:
    """The local optimum nearest to these links and powers of the (dual) uplink."""
    objective = _objective(problem, preference, settings)
    Search(objective).descend(objective.start_at(Starts(objective).fitted(links), q_mw))
    objective.polish(objective.best)
    return objective.design() or without_design("unknown", "", "these links give no design")


def _from_sample(
    problem: Problem,
    sample: Problem,
    preference: Preference,
    choices: list[Links | None],
    settings: Settings,
) -> Solution | None:
    """The best of these links on all draws, from the users and the powers that a few draws give."""
    objective = _objective(problem, preference, settings.with_grace())
    starts = Starts(objective)
    for links in (starts.fitted(each) for each in choices if each is not None):
        _as_rule(near := _objective(sample, preference, objective.settings), links)
        objective.polish(near.best)
    return objective.design()


def _objective(problem: Problem, preference: Preference, settings: Settings) -> RateObjective:
    kind = RateObjective if preference.model is None else EfficiencyObjective
    return kind(problem, preference, settings)


def _first_points(objective: RateObjective, starts: Starts) -> list[Point]:
    """Of the rules, with the users that they serve best, and of its own starts; the best first."""
    rules, work = starts.try_rules(), _walks(objective).work
    points = [point for point, _ in rules]
    for place, (point, links) in enumerate(rules[:_BEST_STARTS]):
        if not place or objective.work < 0.15 * work:
            points[place] = _with_best_users(objective, point, links)
    if not objective.settings.out_of_time():
        widest = rules[0][1] if rules and objective.is_monotone else starts.widest()
        own = list(filter(None, map(objective.settle, objective.more_starts(widest))))
        if objective.is_monotone and objective.budgets.limits_bss:  # Other users need other BSs.
            sets = objective.more_starts(starts.widest(caps_bss=False))
            points += filter(None, (starts.settle(starts.fitted(links)) for links in sets))
        if own and objective.is_monotone:
            own.append(_with_best_users(objective, max(own, key=lambda each: each.score), widest))
        points += own
    return sorted(points, key=lambda point: -point.score)


def _search(objective: RateObjective, starts: Starts, points: list[Point], explores: int) -> None:
    search, walks = Search(objective), _walks(objective)
    if objective.budgets.limits_bss:
        bss = BsSearch(search, starts)
        bss.close_gradually(objective.settle(starts.widest(caps_bss=False)) if explores else None)
        search.allow(walks.work / 2)
        points = [bss.descend(objective.best) or points[0]]
    end = max(walks.work, objective.work + walks.work / 2)
    search.allow(end - objective.work)
    # Where users do not compete for links, the descent leaves little to gain.
    independent = objective.is_monotone and objective.budgets.has_only_sizes
    brief = explores <= independent
    optima = list(filter(None, map(search.descend, points[: 1 if brief else _BEST_STARTS])))
    for point in sorted(optima, key=lambda point: -point.score)[: 0 if brief else 2]:
        search.walk(point, walks.patience)
    for _ in range(FEW_STEPS * independent):  # Moves show only once the powers have settled.
        if search.descend(settled := objective.polish(objective.best, nearly=True)) is settled:
            break
    if brief or independent:
        return
    search.explore(objective.best or points[0], walks._replace(work=end - objective.work))
    for turn in range(explores - 1):  # Each on its own, as the best design may lie in a deep trap.
        search.explore(optima[turn % len(optima)], walks)


def _from_every_start(objective: RateObjective, starts: Starts, has_rules: bool) -> None:
    """Where a solve is quick: every rule just as it is alone, and then random starts.

    A few sweeps can misjudge links by several percent, and no move leads to some of the optima.
    """
    search, before = Search(objective), objective.best
    rules, others = effort.rate_starts(objective.problem, objective.solve_work)
    search.use_bss(True)
    for links in starts.of_rules()[:rules] if has_rules or others else ():
        if not search.is_over:
            _as_rule(objective, links)
    random = np.random.default_rng(objective.settings.seed)
    for _ in range(others):
        if not search.is_over:
            objective.start_at_random(starts.at_random(random), random)
    # A user that is turned down gains too little from a move to show it. So it starts afresh.
    for k in range(others // 2):
        if objective.best is not None and not search.is_over:
            links, user = objective.best.links.copy(), k % len(starts.ranks)
            links[user] = starts.at_random(random)[user]
            objective.settle(starts.fitted(links))
    if objective.best is not None and objective.best is not before:
        search.use_bss(bss_of(objective.best.links) | (not objective.budgets.limits_bss))
        objective.polish(search.descend(objective.best))


def _as_rule(objective: RateObjective, links: Links) -> None:
    if point := objective.settle(links):
        objective.polish(_with_best_users(objective, point, links))


def _from_floors(objective: RateObjective, problem: Problem, usable: Links) -> Solution:
    if not objective.must_serve.any():
        return without_design("unknown", "", "rounding spoils the iteration at these gains")
    floor, links = at_floors(problem, objective.preference, usable, objective.settings)
    if links is not None:
        objective.start(links.copy())
    return floor


def _with_best_users(objective: RateObjective, point: Point, links: Links) -> Point:
    """Under a backhaul, the walk chooses the users better."""
    share = 0.4 if objective.is_monotone else 0.05
    return switch_users(objective, point, links, share * _walks(objective).work)


def _walks(objective: RateObjective) -> effort.Walks:
    return effort.rate_walks(objective.problem, objective.solve_work)
