"""A tabu search for where BSs are full, so that one user can move only if others make way.

A step takes a user from BS a to BS b; either may be none, which adds or drops a link. Its cost is
the first-order change of the weighted power. Steps that form a cycle leave every BS's count as it
is, so the cheapest short cycles are tried, and the best is taken even if it lowers the edge.
"""

import math
from collections.abc import Iterator

import numpy as np

from sparsebeam._arrays import Indices, Reals
from sparsebeam.problem.network import Links
from sparsebeam.solvers.clusters.rules import BANNED, FORCED
from sparsebeam.solvers.fixed_links.margin.newton import Edge
from sparsebeam.solvers.max_min.climb import Climb
from sparsebeam.solvers.max_min.moves import LARGEST_SWAPPED, user_prices
from sparsebeam.solvers.settings import Settings

Step = tuple[int, int, int]  # user, from, to; the index after the last BS is none
_NEW_BSS = 10  # the strongest outside its cluster, to which a user may go; more if it matters
_TRIED, _LISTED = 6, 60  # cycles in one turn
_TABU_TURNS = 3, 10
_DEEPEST_DB = 0.5  # below the best design
_ROUGH_DB = 0.01
_LINK_PRICE = 0.3  # see `moves.py`
_ECHO = 0.3  # the weight of a step's second-order cost
_NO_USER = -1


def has_chains(climb: Climb) -> bool:
    if climb.best is None or (links := climb.best.links).sum(axis=1).mean() > LARGEST_SWAPPED / 2:
        return False
    return climb.problem.bs_max_load is not None and bool(
        (climb.budgets.usable & ~climb.budgets.open_bss(links) & ~links).any()
    )


def follow_chains(climb: Climb, settings: Settings, solves: float) -> None:
    """For about so many solves."""
    standing, edges, edge = climb.standing, climb.edges, climb.best
    assert edge is not None
    rng, last_solve = np.random.default_rng(settings.seed), edges.solves + solves
    tabu_until = np.zeros((len(edge.links), edge.links.shape[1] + 1))  # of a change of that link
    turn = 0
    while edges.solves < last_solve and standing.goes_on(settings):
        if not edges.revisit(edge, settings):
            return
        turn += 1
        with np.errstate(all="ignore"):
            steps = _cheapest_steps(climb, edge.links, tabu_until > turn)
            cycles = list(_cycles(climb, edge.links, *steps))
        best, taken = _best_of(climb, edge, cycles, settings)
        for user, *bss in taken:
            tabu_until[user, bss] = turn + rng.integers(*_TABU_TURNS)
        tabu_until[:, -1] = 0
        if not taken:
            return
        if best is not None:
            edge = best
        if best is not None and standing.offer(best.beamformers, best.met_db):
            climb.best = best._replace(beamformers=None)


def _best_of(
    climb: Climb, edge: Edge, cycles: list[tuple[list[Step], Links]], settings: Settings
) -> tuple[Edge | None, list[Step]]:
    """The first that raises the edge, or else the one that lowers it least."""
    best, taken = None, cycles[0][0] if cycles else []
    for steps, links in cycles:
        floor_db = climb.standing.met_db - _DEEPEST_DB if best is None else best.met_db
        start = edge.moved_to(climb.budgets.filled(links), 0.05 / len(climb.limits.rows))
        gap_db = _ROUGH_DB * (3 if climb.limits.priced else 1)
        if (trial := climb.edges.push(start, settings, gap_db, floor_db)).met_db > floor_db:
            best, taken = trial, steps
            if trial.met_db > edge.met_db:
                break
    return best, taken


def _cheapest_steps(climb: Climb, links: Links, tabu: Links) -> tuple[Reals, Indices]:
    """`[from, to]`: the least cost of such a step, and its user."""
    dual, budgets, none = climb.dual, climb.budgets, links.shape[1]
    sizes, interference = links.sum(axis=1), dual.interference.copy()
    price, feedback = user_prices(climb), dual.inverse.diagonal() - 1
    reach = _NEW_BSS * np.where(price * interference > np.median(price * interference), 3, 1)
    outside = budgets.usable & ~links
    ranks = np.argsort(-dual.link_gain * outside, axis=1).argsort(axis=1)
    may_leave = np.column_stack([links, sizes < budgets.largest_sizes]) & ~tabu
    may_join = np.column_stack([outside & (ranks < reach[:, None]), sizes > 1]) & ~tabu
    may_leave[sizes >= LARGEST_SWAPPED] = False
    users, old = np.nonzero(may_leave)
    rows, new = np.nonzero(may_join[users])
    users, old, new = (each[old[rows] != new] for each in (users[rows], old[rows], new))

    rows, clusters = np.arange(len(users)), np.column_stack([links, sizes < 0])[users]
    clusters[rows, old], clusters[rows, new] = False, True
    clusters, weights = clusters[:, :none], dual.bs_weight.copy()
    if climb.limits.priced:
        least = _LINK_PRICE * (price * interference / sizes)[:, None] / climb.limits.sender_mw
        weights = np.where(links, weights, np.maximum(weights, least))[users]
    rules = np.where(clusters, FORCED, BANNED)
    found = climb.questions.best_clusters(users, clusters.sum(axis=1), weights, rules)
    rise = found.interference / interference[users] - 1
    # Part of a rise in q_k comes back to it through the others.
    echo = 1 + _ECHO * np.minimum(feedback[users], 1.0) * np.maximum(rise, 0.0)
    step_cost = np.nan_to_num((price * interference)[users] * rise * echo, nan=math.inf)

    cost, mover = np.full((none + 1, none + 1), math.inf), np.full((none + 1, none + 1), _NO_USER)
    cost[none, :none] = 0.0  # A place may stay empty,
    cost[:none, none][budgets.open_bss(links).any(axis=0)] = 0.0  # or have been so.
    order = np.argsort(-step_cost)
    order = order[step_cost[order] < cost[old[order], new[order]]]
    cost[old[order], new[order]], mover[old[order], new[order]] = step_cost[order], users[order]
    return cost, mover


def _cycles(
    climb: Climb, links: Links, cost: Reals, mover: Indices
) -> Iterator[tuple[list[Step], Links]]:
    """The cheapest of up to four steps by different users that fit, with the links after each."""
    via = np.array([(row[:, None] + cost).argmin(axis=0) for row in cost])
    two = np.take_along_axis(cost, via, axis=1) + np.take_along_axis(cost, via, axis=0)
    totals = np.stack([cost + cost.T, two + cost.T, two + two.T])
    totals[:, np.arange(len(cost)), np.arange(len(cost))] = math.inf
    seen: set[frozenset[Step]] = {frozenset()}
    given = 0
    for flat in np.argsort(totals, axis=None)[: 4 * _LISTED]:
        kind, a, c = (int(each) for each in np.unravel_index(flat, totals.shape))
        if given == _TRIED or not totals[kind, a, c] < math.inf:
            return
        path = [a, *[int(via[a, c])] * (kind > 0), c, *[int(via[c, a])] * (kind > 1)]
        pairs = zip(path, [*path[1:], a], strict=True)
        steps = [(int(mover[pair]), *pair) for pair in pairs if mover[pair] != _NO_USER]
        if frozenset(steps) in seen or len({step[0] for step in steps}) < len(steps):
            continue
        seen.add(frozenset(steps))
        changed = np.column_stack([links, links[:, 0]])
        for user, old, new in steps:
            changed[user, old], changed[user, new] = False, True
        if climb.budgets.fit(changed := changed[:, :-1]) and climb.budgets.serves_all(changed):
            given += 1
            yield steps, changed
