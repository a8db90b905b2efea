"""The local search: a descent along falling power weights, then a tabu walk over cluster sizes."""

import math
from typing import Any

from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam.solvers.fixed_links.duality import SETTLED, least_power, settle
from sparsebeam.solvers.fixed_links.uplink import open_uplink
from sparsebeam.solvers.goal import assess, count_links, open_goal, rent
from sparsebeam.solvers.local_search.moves import (
    link_merit,
    make_best_resize,
    make_swaps,
    open_walk,
    rate_resizes,
    uniform,
)
from sparsebeam.solvers.local_search.neighbours import (
    FEWER,
    KINDS,
    SAME,
    open_neighbours,
    propose,
    rank_bss,
)
from sparsebeam.solvers.local_search.starting import ease_targets, first_design, take_strongest

_MARGIN = 0.02  # the power is right to about its square
_WEIGHT_STEP = 0.56  # a quarter of a decade
_TURNS_PER_WEIGHT = 40
_TARGET_STEP, _MOST_EASED_TURNS = 1.26, 400
_FIRST_POWER_SHARE = 0.4  # weight * power at the start, over the links' cost
_UPHILL_LINKS = 1.5  # by how much a move may raise the merit while exploring
_UNDO_TURNS, _RETRY_TURNS = 5, 8  # at most, plus 2, for which a move stays tabu


@subroutine
def _link_worth(goal: Any, walk: Any, k: int) -> float:
    """The scale of one move: a link's cost, or its share of the power's merit if that is more."""
    return goal.link_cost[k] * max(1.0, walk.weight * walk.priced_power / goal.cost)


@subroutine
def _reprice(net: Any, goal: Any, near: Any) -> bool:
    """Make a BS dearer while it breaks a limit, and cheaper while it does not."""
    moved = False
    for n in range(net.bss):
        overloaded = goal.bs_load[n] > goal.capacity[n]
        near.overload_price[n] = min(near.overload_price[n] * (1.4 if overloaded else 0.97), 1e30)
        use = goal.bs_power[n] / goal.power_limit[n]
        if use > 1.0 or net.noise[n] > 1.0:
            factor = min(4.0, 1.05 * use) if use > 1.0 else max(0.7, math.sqrt(use))
            net.noise[n] = min(max(1.0, net.noise[n] * factor), 1e12)
            moved = True
    return moved


@subroutine
def _accept(net: Any, goal: Any, near: Any, walk: Any) -> None:
    assess(net, goal, walk.target_share == 1.0)
    if _reprice(net, goal, near) and settle(net, 1e3 * net.upper, _MARGIN) == SETTLED:
        assess(net, goal, walk.target_share == 1.0)
    walk.priced_power = net.upper
    for k in range(net.users):
        walk.power[k], walk.required[k] = net.power[k], net.required[k]
        walk.feedback[k] = net.inverse[k, k] - 1.0
        for n in range(net.bss):
            walk.links[k, n] = net.links[k, n]
    propose(net, goal, near, False, walk.weight)


@subroutine
def _begin_turn(net: Any, goal: Any, near: Any, walk: Any) -> float:
    """Go back to the last accepted design, rate the moves from it, and return its merit."""
    walk.turn += 1
    near.work += 100.0 * net.users
    for k in range(net.users):
        net.power[k], net.required[k] = walk.power[k], walk.required[k]
        for n in range(net.bss):
            net.links[k, n] = walk.links[k, n]
    merit = link_merit(net, goal, near) + walk.weight * walk.priced_power
    rate_resizes(net, goal, near, walk)
    return merit


@subroutine
def _accept_if_below(net: Any, goal: Any, near: Any, walk: Any, merit: float) -> bool:
    cap = (merit - link_merit(net, goal, near)) / walk.weight
    cap = min(cap, goal.power_cap + rent(net, goal))
    near.work += 0.4 * net.users * (net.dims * net.dims + net.users * net.users)
    if cap > 0 and settle(net, cap, _MARGIN) == SETTLED and net.upper < cap:
        _accept(net, goal, near, walk)
        return True
    return False


@subroutine
def _descend(net: Any, goal: Any, near: Any, walk: Any) -> None:
    """Try a batch of moves that should lower the merit; when there are none, lower the weight."""
    merit = _begin_turn(net, goal, near, walk)
    swaps, moves, last = make_swaps(net, goal, near, walk, False), 0, 0
    for _ in range(walk.batch):
        made = make_best_resize(net, goal, near, walk, 0.0)
        if made < 0:
            break
        moves, last = moves + 1, made
    if moves + swaps > 0 and _accept_if_below(net, goal, near, walk, merit * (1.0 - 1e-9)):
        walk.batch = min(2 * walk.batch, net.users)
    elif moves == 1:
        walk.tabu_until[last] = walk.turn + _TURNS_PER_WEIGHT
    elif moves > 1:
        walk.batch = moves // 2
    else:
        walk.turns_at_weight = _TURNS_PER_WEIGHT
    # Prices that follow the limits can go round in circles, so each weight has its time.
    walk.turns_at_weight += 1
    if walk.target_share < 1.0:
        walk.turns_at_weight = 0
    if walk.turns_at_weight < _TURNS_PER_WEIGHT:
        return
    walk.turns_at_weight = 0
    for option in range(KINDS * net.users):
        walk.tabu_until[option] = 0
    walk.exploring = walk.weight == walk.final_weight
    walk.weight, walk.batch = max(walk.weight * _WEIGHT_STEP, walk.final_weight), net.users


@subroutine
def _explore(net: Any, goal: Any, near: Any, walk: Any) -> None:
    """Make the best move that is not tabu, even uphill."""
    walk.wanted_turns -= 1
    merit = _begin_turn(net, goal, near, walk)
    make_swaps(net, goal, near, walk, False)
    option = make_best_resize(net, goal, near, walk, math.inf)
    kind, k = option % KINDS, max(option, 0) // KINDS
    merit += _link_worth(goal, walk, k) * (1e6 if goal.cost_cap < math.inf else _UPHILL_LINKS)
    accepted = _accept_if_below(net, goal, near, walk, merit)
    if not accepted and kind == FEWER:
        # The link may be spared after all, once the others have chosen again.
        propose(net, goal, near, True, walk.weight)
        if make_swaps(net, goal, near, walk, True):
            accepted = _accept_if_below(net, goal, near, walk, merit)
    if option >= 0:
        barred = option + 2 * (SAME - kind) * accepted
        turns = (_UNDO_TURNS if accepted else _RETRY_TURNS) * uniform(walk)
        walk.tabu_until[barred] = walk.turn + 2 + int(turns)


@subroutine
def _restart(net: Any, goal: Any, near: Any, walk: Any) -> None:
    for k in range(net.users):
        near.drift[k] = math.inf
    _accept(net, goal, near, walk)


@subroutine
def _start_on_links(net: Any, goal: Any, walk: Any) -> bool:
    ease_targets(net, walk, 1.0)
    return least_power(net, goal.power_cap, _MARGIN, False) == SETTLED


@subroutine
def _start(net: Any, goal: Any, near: Any, walk: Any) -> bool:
    rank_bss(net, goal, near)
    walk.target_share, walk.target_step, walk.batch, walk.turn = 1.0, _TARGET_STEP, net.users, 1
    for k in range(net.users):
        walk.target[k] = net.target[k]
    if walk.links_given or not first_design(net, goal, near, walk, _MARGIN):
        if not walk.links_given:
            take_strongest(net, near, net.bss)
        if not _start_on_links(net, goal, walk):
            return False
    count_links(net, goal)
    first_weight = _FIRST_POWER_SHARE * goal.cost * walk.target_share / net.upper
    walk.weight = max(walk.final_weight, 0.0 if walk.links_given else first_weight)
    walk.priced_power = net.upper
    for n in range(net.bss):
        near.overload_price[n] = 0.3 * _link_worth(goal, walk, 0) / goal.link_load[0]
    _restart(net, goal, near, walk)
    return True


@subroutine
def _raise_targets(net: Any, goal: Any, near: Any, walk: Any) -> bool:
    """Try one step towards the true targets; after too many, start from full cooperation."""
    share = walk.target_share
    _begin_turn(net, goal, near, walk)
    ease_targets(net, walk, min(1.0, share * walk.target_step))
    cap = min(2.0 * walk.priced_power, goal.power_cap + rent(net, goal))
    if settle(net, cap, _MARGIN) == SETTLED and net.upper < cap:
        walk.target_step = min(walk.target_step**1.5, _TARGET_STEP)
        _accept(net, goal, near, walk)
    elif walk.turn < _MOST_EASED_TURNS:
        walk.target_step = math.sqrt(walk.target_step)
        # Where the targets stall, links have to get cheaper.
        walk.weight *= 1.5 if walk.target_step < 1.02 else 1.0
        walk.target_step = max(walk.target_step, 1.01)
        ease_targets(net, walk, share)
    else:
        take_strongest(net, near, net.bss)
        if not _start_on_links(net, goal, walk):
            return False
        _restart(net, goal, near, walk)
    return True


@kernel
def advance(memories: Any, work: float) -> bool:
    """Walk on for about `work` multiplications; return whether there is more to do."""
    net, goal = open_uplink(memories[0]), open_goal(memories[1])
    near, walk = open_neighbours(memories[2]), open_walk(memories[3])
    if walk.turn == 0 and not _start(net, goal, near, walk):
        return False
    work += near.work
    while near.work < work:
        if not walk.exploring:
            _descend(net, goal, near, walk)
            if walk.target_share < 1.0 and not _raise_targets(net, goal, near, walk):
                return False
        elif walk.wanted_turns > 0:
            _explore(net, goal, near, walk)
        else:
            return False
    return True
