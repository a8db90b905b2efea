"""The local search: down a path of falling power weights, then a tabu walk over cluster sizes.

A user's change of cluster is judged by its first-order effect, price_k * (I_k(q, S) - q_k), and
kept only if the merit, which is the objective plus penalties for the limits, bears it out.
"""

import math
from typing import Any

from sparsebeam.kernels.compiling import kernel, subroutine
from sparsebeam.kernels.duality import SETTLED, least_power, settle
from sparsebeam.kernels.goal import assess, count_links, open_goal, rent
from sparsebeam.kernels.lanes import abs2
from sparsebeam.kernels.neighbours import (
    FEWER,
    KINDS,
    MORE,
    SAME,
    open_neighbours,
    overload_fee,
    propose,
)
from sparsebeam.kernels.uplink import open_uplink
from sparsebeam.kernels.workspace import Workspace, array, opener, scalar

_MARGIN = 1e-2  # the power is right to about its square


class Walk(Workspace):
    final_weight = scalar(float)  # links per mW
    weight = scalar(float)  # the same, at this point of the path
    weight_step = scalar(float)
    wanted_turns = scalar(int)  # of the tabu walk
    start_size = scalar(int)  # 0 keeps the links in the uplink
    start_cap = scalar(float)
    start_weight = scalar(float)
    tune = array(float, 8)

    turn = scalar(int)
    tabu_turns = scalar(int)
    batch = scalar(int)
    random = scalar(int)
    tabu_until = array(int, "options")
    change = array(float, "options")  # the predicted change in merit

    # The last accepted design.
    links = array(int, "users", "bss")
    power = array(float, "users")
    required = array(float, "users")
    priced_power = scalar(float)
    feedback = array(float, "users")  # the share of a rise in q_k that comes back to it


open_walk = opener(Walk)


@subroutine
def _uniform(walk: Any) -> float:
    walk.random = walk.random * 6364136223846793005 + 1442695040888963407
    return ((walk.random >> 33) & 0x3FFFFFFF) / 0x40000000


@subroutine
def _link_merit(net: Any, goal: Any, near: Any) -> float:
    count_links(net, goal)
    merit = goal.cost
    for n in range(net.bss * goal.has_capacities):
        merit += near.overload_price[n] * max(0.0, goal.bs_load[n] - goal.capacity[n])
    return merit


@subroutine
def _predict(net: Any, goal: Any, near: Any, walk: Any, k: int, option: int) -> float:
    rise = near.need[option] - net.required[k]
    echo = 1.0 + walk.tune[0] * walk.feedback[k] * max(0.0, rise / net.required[k])
    change = walk.weight * goal.price[k] * rise * echo
    change += (option % KINDS - SAME) * goal.link_cost[k]
    for n in range(net.bss * goal.has_capacities):
        added = near.links[option, n] - net.links[k, n]
        change += added * overload_fee(net, goal, near, k, n)
    return change


@subroutine
def _adopt(net: Any, goal: Any, near: Any, k: int, option: int) -> None:
    for n in range(net.bss):
        goal.bs_load[n] += goal.link_load[k] * (near.links[option, n] - net.links[k, n])
        net.links[k, n] = near.links[option, n]
    net.power[k] = near.need[option]


@subroutine
def _swap_clusters(net: Any, goal: Any, near: Any, walk: Any, first_option: int) -> int:
    """Give each user a better cluster of the same size, where it has one."""
    swaps = 0
    for k in range(net.users):
        option = first_option + KINDS * k + SAME
        threshold = -1e-4 * walk.weight * goal.price[k] * net.required[k]
        if _predict(net, goal, near, walk, k, option) < threshold:
            _adopt(net, goal, near, k, option)
            swaps += 1
    return swaps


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
    assess(net, goal)
    if _reprice(net, goal, near) and settle(net, 1e3 * net.upper, _MARGIN) == SETTLED:
        assess(net, goal)
    walk.priced_power = net.upper
    for k in range(net.users):
        walk.power[k] = net.power[k]
        walk.required[k] = net.required[k]
        walk.feedback[k] = net.inverse[k, k] - 1.0
        for n in range(net.bss):
            walk.links[k, n] = net.links[k, n]
    propose(net, goal, near, 0, walk.weight)


@subroutine
def _restore(net: Any, goal: Any, walk: Any) -> None:
    for k in range(net.users):
        net.power[k] = walk.power[k]
        net.required[k] = walk.required[k]
        for n in range(net.bss):
            net.links[k, n] = walk.links[k, n]


@subroutine
def _take_turn(net: Any, goal: Any, near: Any, walk: Any) -> None:
    """Try one move, or on the path a batch of them."""
    users = net.users
    walk.turn += 1
    _restore(net, goal, walk)
    exploring = walk.weight == walk.final_weight and walk.tabu_turns > 0
    walk.tabu_turns += exploring
    bar = _link_merit(net, goal, near) + walk.weight * walk.priced_power
    over_budget = goal.cost > goal.cost_cap
    budgeted = exploring and goal.cost_cap < math.inf
    for k in range(users):
        for kind in (FEWER, MORE):
            option = KINDS * k + kind
            change = _predict(net, goal, near, walk, k, option)
            if exploring:
                links_part = (kind - SAME) * goal.link_cost[k]
                change = links_part + (change - links_part) * math.exp(
                    walk.tune[1] * (_uniform(walk) - 0.5)
                )
            barred = walk.tabu_until[option] > walk.turn or not change < math.inf
            barred |= budgeted and over_budget != (kind == FEWER)
            walk.change[option] = math.inf if barred else change
        walk.change[KINDS * k + SAME] = math.inf
    swaps = _swap_clusters(net, goal, near, walk, 0)

    moves, option = 0, 0
    while moves < (1 if exploring else walk.batch):
        best = 0
        for other in range(KINDS * users):
            if walk.change[other] < walk.change[best]:
                best = other
        if not walk.change[best] < (math.inf if exploring else 0.0):
            break
        option, moves = best, moves + 1
        k = option // KINDS
        _adopt(net, goal, near, k, option)
        walk.change[KINDS * k + FEWER] = walk.change[KINDS * k + MORE] = math.inf

    if moves + swaps > 0:
        if exploring:
            bar += walk.tune[2] * goal.link_cost[option // KINDS] * (1e6 if budgeted else 1.0)
        for attempt in range(1 + (exploring and option % KINDS == FEWER) * int(walk.tune[3])):
            if attempt:
                propose(net, goal, near, KINDS * users, walk.weight)
                if not _swap_clusters(net, goal, near, walk, KINDS * users):
                    break
            cap = (bar - _link_merit(net, goal, near)) / walk.weight
            cap = min(cap, goal.power_cap + rent(net, goal))
            near.work += 0.4 * (net.dims**2 + users**2) * users
            if not cap > 0:
                break
            if settle(net, cap, _MARGIN) == SETTLED and net.upper < cap:
                _accept(net, goal, near, walk)
                walk.batch = min(2 * walk.batch, users)
                if exploring and moves:
                    reverse = option + 2 * (SAME - option % KINDS)
                    walk.tabu_until[reverse] = walk.turn + 2 + int(walk.tune[4] * _uniform(walk))
                return
    if moves > 1:
        walk.batch = moves // 2
    elif moves == 1:
        walk.tabu_until[option] = walk.turn + (
            2 + int(walk.tune[5] * _uniform(walk)) if exploring else 1000
        )
    elif not exploring:
        for option in range(KINDS * users):
            walk.tabu_until[option] = 0
        walk.tabu_turns = walk.weight == walk.final_weight
        walk.weight = max(walk.weight * walk.weight_step, walk.final_weight)
        walk.batch = users


@subroutine
def _rank_bss(net: Any, goal: Any, near: Any) -> None:
    strength = net.saved_noise
    for k in range(net.users):
        count = 0
        for n in range(net.bss):
            strength[n] = 0.0
            for a in range(net.antennas):
                strength[n] += abs2(net.gain_h[k, n * net.antennas + a])
            if goal.usable[k, n]:
                place = count
                while place > 0 and strength[near.by_strength[k, place - 1]] < strength[n]:
                    near.by_strength[k, place] = near.by_strength[k, place - 1]
                    place -= 1
                near.by_strength[k, place] = n
                count += 1
        near.usable_count[k] = count


@kernel
def advance(memories: Any, work: float) -> bool:
    """Walk on for about `work` multiplications; return whether there is more to do.

    The first call starts from each user's `start_size` strongest BSs, or more if it must.
    """
    net, goal = open_uplink(memories[0]), open_goal(memories[1])
    near, walk = open_neighbours(memories[2]), open_walk(memories[3])
    if walk.turn == 0:
        _rank_bss(net, goal, near)
        members = walk.start_size
        while True:
            for k in range(net.users if members else 0):
                for n in range(net.bss):
                    net.links[k, n] = 0
                for rank in range(min(members, near.usable_count[k])):
                    net.links[k, near.by_strength[k, rank]] = 1
            last = not 0 < members < net.bss
            cap = goal.power_cap if last else min(goal.power_cap, walk.start_cap)
            if least_power(net, cap, _MARGIN, False) == SETTLED:
                break
            if last:
                return False
            members *= 2
        count_links(net, goal)
        walk.weight = max(walk.final_weight, walk.start_weight * goal.cost / net.upper)
        walk.batch = net.users
        for n in range(net.bss):
            near.overload_price[n] = 0.3 * goal.link_cost[0] / goal.link_load[0]
        _accept(net, goal, near, walk)
    work += near.work
    while walk.tabu_turns <= walk.wanted_turns and near.work < work:
        near.work += 100.0 * net.users
        _take_turn(net, goal, near, walk)
    return walk.tabu_turns <= walk.wanted_turns
