"""The state of a local search, and how it judges and makes a move.

A user's change of cluster is judged by its first-order effect, price_k (I_k(q, S) - q_k). The merit
is the links' cost, plus penalties for overloaded backhaul, plus `weight` times the priced power.
"""

import math
from typing import Any

from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.workspace import Workspace, array, opener, scalar
from sparsebeam.solvers.goal import count_links
from sparsebeam.solvers.local_search.neighbours import FEWER, KINDS, MORE, SAME, overload_fee

_NOISE_NEPERS = 1.0  # the range of the random factor on a prediction, while exploring


class Walk(Workspace):
    links_given = scalar(int)  # start from those in the uplink
    full_power = scalar(float)  # of full cooperation
    final_weight = scalar(float)  # in units of link cost per mW
    wanted_turns = scalar(int)  # of exploring
    random = scalar(int)

    target = array(float, "users")  # the true targets
    target_share = scalar(float)  # below 1 while they are eased
    target_step = scalar(float)
    weight = scalar(float)  # at this point of the descent
    turns_at_weight = scalar(int)
    batch = scalar(int)  # moves that the descent tries at once
    exploring = scalar(int)
    turn = scalar(int)
    tabu_until = array(int, "options")
    change = array(float, "options")  # predicted, in merit

    # The last accepted design.
    links = array(int, "users", "bss")
    power = array(float, "users")
    required = array(float, "users")
    priced_power = scalar(float)
    feedback = array(float, "users")  # how much of a rise in q_k comes back to it


open_walk = opener(Walk)


@subroutine
def uniform(walk: Any) -> float:
    walk.random = walk.random * 6364136223846793005 + 1442695040888963407
    return ((walk.random >> 33) & 0x3FFFFFFF) / 0x40000000


@subroutine
def link_merit(net: Any, goal: Any, near: Any) -> float:
    count_links(net, goal)
    merit = goal.cost
    for n in range(net.bss * goal.has_capacities):
        merit += near.overload_price[n] * max(0.0, goal.bs_load[n] - goal.capacity[n])
    return merit


@subroutine
def _predict(net: Any, goal: Any, near: Any, walk: Any, k: int, option: int) -> float:
    """The change in merit, apart from the cost of a link gained or lost."""
    rise = near.need[option] - net.required[k]
    echo = 1.0 + walk.feedback[k] * max(0.0, rise / net.required[k])
    change = walk.weight * goal.price[k] * rise * echo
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
    near.drift[k] = math.inf


@subroutine
def rate_resizes(net: Any, goal: Any, near: Any, walk: Any) -> None:
    """Predict every move that gains or loses a link. Under a cap on the cost, go towards it."""
    capped = walk.exploring and goal.cost_cap < math.inf
    for k in range(net.users):
        walk.change[KINDS * k + SAME] = math.inf
        for kind in (FEWER, MORE):
            option = KINDS * k + kind
            change = _predict(net, goal, near, walk, k, option)
            if walk.exploring:
                change *= math.exp(_NOISE_NEPERS * (uniform(walk) - 0.5))
            change += (kind - SAME) * goal.link_cost[k]
            barred = walk.tabu_until[option] > walk.turn or not change < math.inf
            barred |= capped and (goal.cost > goal.cost_cap) != (kind == FEWER)
            walk.change[option] = math.inf if barred else change


@subroutine
def make_best_resize(net: Any, goal: Any, near: Any, walk: Any, below: float) -> int:
    """Make the best rated move if it is `below` that change; return its option, or -1."""
    best = 0
    for option in range(KINDS * net.users):
        if walk.change[option] < walk.change[best]:
            best = option
    if not walk.change[best] < below:
        return -1
    k = best // KINDS
    _adopt(net, goal, near, k, best)
    walk.change[KINDS * k + FEWER] = walk.change[KINDS * k + MORE] = math.inf
    return best


@subroutine
def make_swaps(net: Any, goal: Any, near: Any, walk: Any, rescue: bool) -> int:
    """Give each user a better cluster of the same size where it has one; return how many."""
    swaps = 0
    for k in range(net.users):
        option = KINDS * (k + net.users * rescue) + SAME
        threshold = -1e-4 * walk.weight * goal.price[k] * net.required[k]
        if _predict(net, goal, near, walk, k, option) < threshold:
            _adopt(net, goal, near, k, option)
            swaps += 1
    return swaps
