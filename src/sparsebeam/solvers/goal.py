"""What the local search and branch and bound minimise, the limits on it, and the best so far.

minimise  cost_weight * cost + power_weight * power
cost = sum_k link_cost_k |S_k| + the bs_cost of every BS in some S_k
"""

import math

from sparsebeam._jit.compiling import shared_subroutine, subroutine
from sparsebeam._jit.lanes import WIDTH, block, repeated, total
from sparsebeam._jit.workspace import array, flag, opener, scalar
from sparsebeam.solvers.budgets import Budgets, count_links
from sparsebeam.solvers.dual.state import Dual

PRUNING_TOLERANCE = 1e-8  # a node has to promise this share more than the best design


class Goal(Budgets):
    power_weight = scalar(float)  # epsilon
    cost_cap = scalar(float)
    power_cap_mw = scalar(float)
    bs_limit_mw = array(float, "bss")  # P_n
    user_limit_mw = array(float, "users")  # in the uplink, where q is the users' power
    has_power_limits = flag()  # of BSs
    has_user_limits = flag()

    # The budgets by which the trees also prune.
    link_load = array(float, "users")
    bs_capacity = array(float, "bss")
    has_capacities = flag()
    max_links = scalar(int)
    min_active_bs = scalar(int)  # for their antennas to be enough
    switches_off = flag()  # `bs_cost` or `max_active_bs`

    best = scalar(float)  # the objective to beat
    best_links = array(int, "users", "bss")
    best_cost = scalar(float)
    best_power_mw = scalar(float)
    improved = flag()
    keeps_design = flag()
    has_design = flag()  # whether `best_beamformers` has been written
    best_beamformers = array(float, "kept_users", "parts")  # real and imaginary parts in turn

    # Of the design in `dual`, as `assess` last found them.
    bs_power_mw = array(float, "bss")
    user_price = array(float, "users")  # pi_k, the derivative of the total power by I_k


open_goal = opener(Goal)


@subroutine
def priced_limits_mw(dual: Dual, goal: Goal) -> float:
    """sum_n nu_n P_n, by which a design's weighted power can exceed its power (Lemma 1)."""
    amount_mw = 0.0
    if goal.has_power_limits:
        for n in range(dual.bss):
            if dual.bs_weight[n] > 1.0:
                amount_mw += (dual.bs_weight[n] - 1.0) * goal.bs_limit_mw[n]
    return amount_mw


@subroutine
def price_users(dual: Dual, goal: Goal) -> None:
    """pi = (1 - F^T)^-1 1 (Lemma 2)."""
    for m in range(0, dual.users, WIDTH):
        prices = repeated(0.0)
        for k in range(dual.users):
            prices += dual.inverse[k, block(m)]
        goal.user_price[block(m)] = prices


@subroutine
def within_user_limits(dual: Dual, goal: Goal) -> bool:
    """Of the design of Lemma 2."""
    within = True
    for k in range(dual.users if goal.has_user_limits else 0):
        within &= dual.next_q[k] <= goal.user_limit_mw[k]
    return within


@subroutine
def _keep_design(dual: Dual, goal: Goal) -> None:
    """w_k of Lemma 2, in case there is no time left to solve the best links again."""
    goal.has_design = True
    for k in range(dual.users):
        for i in range(2 * dual.dims):
            goal.best_beamformers[k, i] = 0.0
        amplitude = math.sqrt(goal.user_price[k] * dual.signal_scale[k])
        for packed in range(dual.cluster_dims[k]):
            i, weight = 2 * dual.cluster_antennas[k, packed], dual.receiver[k, packed]
            goal.best_beamformers[k, i] = amplitude * weight.real
            goal.best_beamformers[k, i + 1] = amplitude * weight.imag


@shared_subroutine
def assess(dual: Dual, goal: Goal, eligible: bool) -> float:
    """Keep the links in `dual` if Lemma 2's design is within the limits and the best so far.

    Returns its objective; infinite if it breaks a limit.
    """
    count_links(goal, dual.links)
    price_users(dual, goal)
    power_mw = dual.upper_mw
    if goal.has_power_limits:
        powers_mw = repeated(0.0)
        for n in range(0, dual.bss, WIDTH):
            bs_powers_mw = repeated(0.0)
            for k in range(dual.users):
                bs_powers_mw += goal.user_price[k] * dual.bs_share[k, block(n)]
            goal.bs_power_mw[block(n)] = bs_powers_mw
            powers_mw += bs_powers_mw
        power_mw = total(powers_mw)
    objective = goal.cost_weight * goal.cost + goal.power_weight * power_mw
    within = eligible and goal.fit and goal.cost <= goal.cost_cap
    within &= power_mw <= goal.power_cap_mw and within_user_limits(dual, goal)
    for n in range(dual.bss):
        within &= goal.bs_power_mw[n] <= goal.bs_limit_mw[n]
    if within and objective < goal.best * (1.0 - 1e-12):
        goal.best, goal.best_cost, goal.best_power_mw = objective, goal.cost, power_mw
        goal.improved = True
        for k in range(dual.users):
            for n in range(dual.bss):
                goal.best_links[k, n] = dual.links[k, n]
        if goal.keeps_design:
            _keep_design(dual, goal)
    return objective if within else math.inf
