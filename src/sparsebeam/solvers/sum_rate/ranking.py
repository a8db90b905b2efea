"""Each user's most hopeful move, within the budgets on links and apart from those just made."""

import math

from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.workspace import Memory
from sparsebeam.solvers.dual.state import Dual
from sparsebeam.solvers.fixed_links.rates.state import (
    Terms,
    open_allocation,
    open_shared,
    open_terms,
)
from sparsebeam.solvers.sum_rate.promises import (
    ALL,
    MEMORY,
    Ranking,
    open_ranking,
    promise_of,
    take_stock,
)
from sparsebeam.solvers.sum_rate.scoring import NONE, Scores, digest_of, open_scores

_FADING = 0.1  # of a trial's surprise, per step


@subroutine
def _list_moves(terms: Terms, dual: Dual, scores: Scores, ranking: Ranking, k: int) -> None:
    count, served = scores.count[k], ranking.size[k] > 0
    for move in range(count):
        ranking.dropped[k, move], ranking.added[k, move] = (
            scores.dropped[k, move],
            scores.added[k, move],
        )
        ranking.interference[k, move] = scores.rise[k, move] * dual.interference[k]
    ranking.dropped[k, count], ranking.added[k, count] = (ALL, NONE) if served else (NONE, ALL)
    ranking.interference[k, count] = math.inf


@subroutine
def _is_frozen(terms: Terms, ranking: Ranking, k: int, n: int, step: int) -> bool:
    frozen = n >= 0 and ranking.frozen_until[k, n] > step
    for each in range(terms.bss if n == ALL else 0):
        frozen |= ranking.frozen_until[k, each] > step
    return frozen


@subroutine
def _lacks_room(ranking: Ranking, k: int, n: int, leaving: int) -> bool:
    """Whether BS n has no room for user k, even once the user `leaving` is gone from it."""
    freed = ranking.link_load[leaving] if leaving >= 0 else 0.0
    return n >= 0 and ranking.bs_load[n] + ranking.link_load[k] - freed > ranking.bs_capacity[n]


@subroutine
def _offer_exit(ranking: Ranking, place: int, k: int, move: int) -> None:
    other = ranking.exit_user[place]
    if other == NONE or ranking.hope[k, move] > ranking.hope[other, ranking.exit_move[place]]:
        ranking.exit_user[place], ranking.exit_move[place] = k, move


@subroutine
def _find_exits(terms: Terms, scores: Scores, ranking: Ranking) -> int:
    """Rule out the moves that no partner can make room for. Returns the number of links."""
    links, active, ranking.exit_user[terms.bss] = 0, 0, NONE
    for n in range(terms.bss):
        links, active = links + ranking.bs_users[n], active + (ranking.bs_users[n] > 0)
        ranking.exit_user[n] = NONE
    for k in range(terms.users):
        for move in range(scores.count[k]):
            dropped, added = ranking.dropped[k, move], ranking.added[k, move]
            if added >= 0:
                frees = dropped >= 0 and ranking.bs_users[dropped] == 1
                wakes = ranking.bs_users[added] == 0 and not frees
                outgrows = dropped == NONE and ranking.size[k] >= ranking.max_size[k]
                if outgrows or (wakes and active >= ranking.max_active_bs):
                    ranking.hope[k, move] = -math.inf
            if dropped >= 0 and ranking.hope[k, move] > -math.inf:
                if not _lacks_room(ranking, k, added, NONE):
                    _offer_exit(ranking, dropped, k, move)
                if added == NONE:
                    _offer_exit(ranking, terms.bss, k, move)
    return links


@subroutine
def _choose(terms: Terms, scores: Scores, ranking: Ranking, k: int, links: int) -> None:
    ranking.loss[k] = math.inf
    for move in range(scores.count[k] + 1):
        hope, added, place = ranking.hope[k, move], ranking.added[k, move], NONE
        if ranking.has_budgets and added >= 0:
            if _lacks_room(ranking, k, added, NONE):
                place = added
            elif ranking.dropped[k, move] == NONE and links >= ranking.max_links:
                place = terms.bss
        partner, partner_move = NONE, NONE
        if place != NONE:
            partner, partner_move = ranking.exit_user[place], ranking.exit_move[place]
            if partner in (NONE, k) or _lacks_room(ranking, k, added, partner):
                continue
            hope += ranking.hope[partner, partner_move]
        if -hope < ranking.loss[k]:
            ranking.best[k], ranking.loss[k] = move, -hope
            ranking.partner[k], ranking.partner_move[k] = partner, partner_move


@kernel
def rank_moves(
    terms_memory: Memory,
    point_memory: Memory,
    dual_memory: Memory,
    scores_memory: Memory,
    ranking_memory: Memory,
) -> None:
    """After `turn_beams`: each user's most hopeful move."""
    terms, point = open_terms(terms_memory), open_allocation(point_memory)
    scores, ranking = open_scores(scores_memory), open_ranking(ranking_memory)
    dual, step = open_shared(dual_memory), scores.step
    take_stock(terms, point, ranking)
    for k in range(terms.users):
        _list_moves(terms, dual, scores, ranking, k)
        digest = digest_of(dual, k)
        for move in range(scores.count[k] + 1):
            dropped, added = ranking.dropped[k, move], ranking.added[k, move]
            hope = promise_of(terms, point, dual, ranking, k, move)
            if dropped == ALL:  # The others' beams then have one user fewer to spare.
                hope += 0.5 * min(point.strength[k] * point.cost[k], ranking.present[k])
            if added == ALL and terms.weight[k] > 0:
                hope = 0.0
            key = (((digest * 8191 + dropped) * 8191 + added) % 1000000007 * 40503 >> 3) % MEMORY
            ranking.key[k, move], ranking.promise[k, move] = key, hope
            if ranking.tried_at[key] > 0:
                age = step - ranking.tried_at[key]
                hope += ranking.surprise[key] / (1.0 + _FADING * age)
            frozen = _is_frozen(terms, ranking, k, dropped, step)
            if frozen or _is_frozen(terms, ranking, k, added, step) or not hope < math.inf:
                hope = -math.inf
            ranking.hope[k, move] = hope
    links = _find_exits(terms, scores, ranking) if ranking.has_budgets else 0
    for k in range(terms.users):
        _choose(terms, scores, ranking, k, links)
