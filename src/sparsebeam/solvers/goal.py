"""What the local search and branch and bound minimise, the limits on it, and the best so far.

minimise  link_weight * cost + power_weight * power,  where cost = sum_k link_cost_k |S_k|
"""

from typing import Any

from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, block, repeated, total
from sparsebeam._jit.workspace import Workspace, array, opener, scalar


class Goal(Workspace):
    link_weight = scalar(float)
    power_weight = scalar(float)
    link_cost = array(float, "users")

    cost_cap = scalar(float)
    power_cap = scalar(float)
    usable = array(int, "users", "bss")
    link_load = array(float, "users")
    capacity = array(float, "bss")
    power_limit = array(float, "bss")
    has_capacities = scalar(int)
    has_power_limits = scalar(int)

    best = scalar(float)  # the objective to beat
    best_links = array(int, "users", "bss")
    best_cost = scalar(float)
    best_power = scalar(float)
    improved = scalar(int)

    # Of the design in the uplink, as `assess` last found them.
    cost = scalar(float)
    bs_load = array(float, "bss")
    bs_power = array(float, "bss")
    price = array(float, "users")  # the derivative of the total power by I_k


open_goal = opener(Goal)


@subroutine
def count_links(net: Any, goal: Any) -> None:
    cost = 0.0
    for n in range(net.bss):
        load = 0.0
        for k in range(net.users):
            cost += goal.link_cost[k] * net.links[k, n]
            load += goal.link_load[k] * net.links[k, n]
        goal.bs_load[n] = load
    goal.cost = cost


@subroutine
def rent(net: Any, goal: Any) -> float:
    """nu . limit, by which the priced power of a design within the limits can exceed its power."""
    amount = 0.0
    for n in range(net.bss * goal.has_power_limits):
        if net.noise[n] > 1.0:
            amount += (net.noise[n] - 1.0) * goal.power_limit[n]
    return amount


@subroutine
def price_users(net: Any, goal: Any) -> None:
    for m in range(0, net.users, WIDTH):
        prices = repeated(0.0)
        for k in range(net.users):
            prices += net.inverse[k, block(m)]
        goal.price[block(m)] = prices


@subroutine
def assess(net: Any, goal: Any, eligible: bool) -> None:
    """Measure the settled design, and keep its links if it is within the limits and the best."""
    count_links(net, goal)
    price_users(net, goal)
    powers = repeated(0.0)
    for n in range(0, net.bss * goal.has_power_limits, WIDTH):
        bs_powers = repeated(0.0)
        for k in range(net.users):
            bs_powers += goal.price[k] * net.bs_share[k, block(n)]
        goal.bs_power[block(n)] = bs_powers
        powers += bs_powers
    power = total(powers) if goal.has_power_limits else net.upper
    objective = goal.link_weight * goal.cost + goal.power_weight * power
    keep = eligible and objective < goal.best * (1.0 - 1e-12)
    keep &= goal.cost <= goal.cost_cap and power <= goal.power_cap
    for n in range(net.bss):
        keep &= goal.bs_load[n] <= goal.capacity[n] and goal.bs_power[n] <= goal.power_limit[n]
    if keep:
        goal.best, goal.best_cost, goal.best_power = objective, goal.cost, power
        goal.improved = 1
        for k in range(net.users):
            for n in range(net.bss):
                goal.best_links[k, n] = net.links[k, n]
