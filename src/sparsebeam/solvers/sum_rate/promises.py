"""What each change of one user's cluster promises, at the present prices.

On a cluster with the interference function I, user k's best reply is worth the maximum over r of

    U_k(r) - r sum_n mu_n - pi_k I (e^r - 1).
"""

import math

from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.workspace import Workspace, array, flag, opener, scalar
from sparsebeam.solvers.dual.state import Dual
from sparsebeam.solvers.fixed_links.rates.keeping import marginal_utility, row_times, utility
from sparsebeam.solvers.fixed_links.rates.state import (
    Allocation,
    Terms,
)
from sparsebeam.solvers.sum_rate.scoring import NONE

ALL = -2  # as the BS that is dropped or added: the user's whole cluster
MEMORY = 2**12  # trials that are remembered
_MOST_RISE = 0.7  # nats; the prices say little about a rate far above the present one


class Ranking(Workspace):
    # The budgets on links.
    has_budgets = flag()
    max_size = array(int, "users")
    max_links = scalar(int)
    max_active_bs = scalar(int)
    link_load = array(float, "users")
    bs_capacity = array(float, "bss")

    # What the walk knows.
    frozen_until = array(int, "users", "bss")  # the step before which a link may not change again
    surprise = array(float, MEMORY)  # what a move's last trial gave beyond its promise
    tried_at = array(int, MEMORY)

    # By the moves of `Scores`, and one more for each user, which switches it on or off.
    dropped = array(int, "users", "moves")
    added = array(int, "users", "moves")
    key = array(int, "users", "moves")
    rate = array(float, "users", "moves")
    interference = array(float, "users", "moves")
    promise = array(float, "users", "moves")
    hope = array(float, "users", "moves")  # the promise with its surprise; -inf if ruled out

    # Each user's most hopeful move, and that of another user which makes room for it.
    best = array(int, "users")
    loss = array(float, "users")  # minus its hope
    partner = array(int, "users")  # or NONE
    partner_move = array(int, "users")

    # Scratch.
    user_price = array(float, "users")  # pi
    paid = array(float, "users")  # the sum of mu over the cluster
    marginal = array(float, "users")  # the cost of a nat, in power and interference
    present = array(float, "users")
    size = array(int, "users")
    bs_users = array(int, "bss")
    bs_load = array(float, "bss")
    bs_marginal = array(float, "bss")
    spare_rate = array(float, "bss")
    exit_user = array(int, "bss_and_one")  # the best move that leaves each BS, and last the
    exit_move = array(int, "bss_and_one")  # best that only drops a link


open_ranking = opener(Ranking)


@subroutine
def take_stock(terms: Terms, point: Allocation, ranking: Ranking) -> None:
    log_price, served = 0.0, 0
    for n in range(terms.bss):
        ranking.bs_users[n], ranking.bs_load[n] = 0, 0.0
    for k in range(terms.users):
        rate, sinr, paid, size = point.rate[k], point.sinr[k], 0.0, 0
        for n in range(terms.bss):
            if point.links[k, n]:
                paid, size = paid + point.rate_price[n], size + 1
                ranking.bs_users[n] += 1
                ranking.bs_load[n] += ranking.link_load[k]
        ranking.paid[k], ranking.size[k] = paid, size
        ranking.user_price[k] = point.cost[k] if terms.uplink else point.disturbance[k]
        cost = point.cost[k] * point.disturbance[k] if size else 0.0
        ranking.marginal[k] = cost * (1.0 + sinr)
        ranking.present[k] = utility(terms, k, rate) - paid * rate - cost * sinr
        if size:
            log_price, served = log_price + math.log(ranking.user_price[k]), served + 1
    for k in range(terms.users):
        # Nobody's beam spares a user that is not served. They would, once it is.
        if not ranking.size[k] and served:
            usual = math.exp(log_price / served)
            ranking.user_price[k] = usual * max(1.0, ranking.user_price[k] / usual) ** 0.25
    for n in range(terms.bss):
        ranking.bs_marginal[n] = row_times(terms.member, n, ranking.marginal, terms.users)
        spare = terms.capacity[n] - row_times(terms.member, n, point.rate, terms.users)
        ranking.spare_rate[n] = max(spare, 0.0)


@subroutine
def _best_rate(terms: Terms, k: int, paid: float, cost: float, start: float) -> float:
    weight = terms.weight[k]
    if not terms.proportional or weight == 0:
        rate = math.log((weight - paid) / cost) if weight - paid > cost else 0.0
        return max(rate, terms.floor[k])
    rate = start
    for _ in range(4):  # Newton's method for ln(r (paid + cost e^r)) = ln(weight), in ln r
        power = cost * math.exp(rate)
        miss = math.log(rate * (paid + power) / weight)
        rate *= math.exp(min(-miss / (1.0 + rate * power / (paid + power)), 1.0))
    return max(rate, terms.floor[k])


@subroutine
def _others_loss(point: Allocation, n: int, others: int, marginal: float, taken: float) -> float:
    """What BS n's other users lose beyond its price, if they share a cut of `taken` nats.

    Where that is negative they get more, but take only what is worth its cost.
    """
    price = point.rate_price[n]
    if others == 0 or not marginal > 0:
        return -price * min(taken, 0.0)
    cut = max(taken, -others * math.log1p(price * others / marginal)) if taken < 0 else taken
    return price * (cut - taken) + marginal * (math.expm1(-cut / others) + cut / others)


@subroutine
def promise_of(
    terms: Terms, point: Allocation, dual: Dual, ranking: Ranking, k: int, move: int
) -> float:
    dropped, added = ranking.dropped[k, move], ranking.added[k, move]
    paid, most, rate = ranking.paid[k], math.inf, 0.0
    if dropped >= 0:
        paid -= point.rate_price[dropped]
    if added >= 0:
        paid, most = paid + point.rate_price[added], terms.capacity[added]
    if ranking.size[k]:
        most = min(most, point.rate[k] + _MOST_RISE)
    cost, value = ranking.user_price[k] * ranking.interference[k, move], 0.0
    if cost < math.inf:
        rate = min(_best_rate(terms, k, paid, cost, point.rate[k]), most)
        value = utility(terms, k, rate) - paid * rate - cost * math.expm1(rate)
    ranking.rate[k, move] = rate
    if rate == 0 and (added != NONE or terms.must_serve[k]):
        return -math.inf
    if not terms.uplink and dropped >= 0 and terms.power_limit_mw[dropped] < math.inf:
        # The BS's other users gain only with the root of the power that this link leaves them.
        limit_mw = terms.power_limit_mw[dropped]
        left = max(1.0 - dual.bs_share[k, dropped] * point.strength[k] / limit_mw, 0.0)
        value -= point.power_price[dropped] * limit_mw * (1.0 - math.sqrt(left)) ** 2
    if terms.has_backhaul and dropped >= 0:
        others, marginal = ranking.bs_users[dropped] - 1, ranking.bs_marginal[dropped]
        value -= _others_loss(
            point, dropped, others, marginal - ranking.marginal[k], -point.rate[k]
        )
    if added >= 0 and rate > ranking.spare_rate[added]:
        taken, marginal = rate - ranking.spare_rate[added], ranking.bs_marginal[added]
        loss = _others_loss(point, added, ranking.bs_users[added], marginal, taken)
        # It takes less than that rate, as its own rate gives way too.
        own = max(marginal_utility(terms, k, rate) - paid, 0.0) * (math.expm1(-taken) + taken)
        if loss > 0 and own > 0:
            value -= loss * own / (loss + own)
    return value - ranking.present[k]
