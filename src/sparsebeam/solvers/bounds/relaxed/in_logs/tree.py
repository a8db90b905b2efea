"""A proof that one user's term is at least a level, by branching depth first on links and on E.

A node's `low` holds for the links in use, and its `high` for all.
"""

import math

from sparsebeam._arrays import Reals
from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.lanes import WIDTH, block, maximum, minimum, repeated, root, total, where_less
from sparsebeam._jit.workspace import Memory, array, opener, scalar, size
from sparsebeam.solvers.bounds.local_term import disturb, sum_harm
from sparsebeam.solvers.bounds.relaxed.in_logs.term import Term, descend, multiplier, respond
from sparsebeam.solvers.dual.state import FEW_STEPS, MANY_STEPS, ROUGH, SUM_ROUNDING, TINY


class Tree(Term):
    most_open = size()
    num_open = scalar(int)  # the last of them is in hand
    level = scalar(float)
    tolerance = scalar(float)  # how far the level is below the best point
    best_r = array(float, "users")

    low = array(float, "most_open", "bss")  # of E; at 1 / TINY it bans the link
    high = array(float, "most_open", "bss")
    floor = array(float, "most_open", "bss")  # -inf where the link is forced, else 0
    tau = array(float, "most_open")

    at_low = array(float, "bss")  # the net worth of a link there
    relaxed_sinr = scalar(float)
    room = scalar(float)


open_tree = opener(Tree)


@subroutine
def _first_ranges(tree: Tree) -> None:
    """A low E_n needs low r, which costs. That cost is convex, so its tangent reaches the level."""
    for n in range(tree.bss):
        low, guess = 0.0, 0.0
        for m in range(tree.users):
            tree.harm[m], guess = tree.leak[n, m], guess + tree.leak[n, m] * tree.best_r[m]
        for _ in range(FEW_STEPS):
            tau = multiplier(tree, guess)
            reach = (respond(tree, tau) + tree.link_price[n] - tree.level) / tau
            low = reach if reach > low else low
            guess *= math.exp(min(max(reach / guess - 1.0, -10.0), 10.0))
        low = max(low, tree.leak[n, tree.user] * tree.least_own_r)
        tree.low[0, n], tree.floor[0, n] = low * (1.0 - SUM_ROUNDING), 0.0
    for m in range(tree.users):
        tree.r[m] = tree.most_r[m] * (1.0 + SUM_ROUNDING)
    disturb(tree)
    for n in range(tree.bss):
        tree.high[0, n] = tree.disturbance[n]


@subroutine
def _relax(tree: Tree, node: int, tau: float) -> float:
    """Lemma 9: at_low - beta (E - low) is the secant of max(floor, tau gain - p)."""
    tops, sizes = repeated(0.0), repeated(0.0)
    for j in range(0, tree.bss, WIDTH):
        n = block(j)
        low, floor = tree.low[node, n], tree.floor[node, n]
        high, price = maximum(tree.high[node, n], low * (1.0 + ROUGH)), tree.link_price[n]
        worth = tau * tree.signal[n] / (tree.own_leak[n] + low)
        most = maximum(worth - price, floor)
        least = maximum(tau * tree.signal[n] / (tree.own_leak[n] + high) - price, floor)
        tree.at_low[n], tree.beta[n] = most, maximum(most - least, 0.0) / (high - low)
        tops += most + tree.beta[n] * low
        sizes += where_less(floor, most, worth + price + tree.beta[n] * low, 0.0)
    sum_harm(tree)
    bound = tau * tree.target * (1.0 - SUM_ROUNDING) - total(tops) - SUM_ROUNDING * total(sizes)
    bound += respond(tree, 1.0)
    disturb(tree)
    # The slope of the secants in tau is the SINR that the relaxation sees.
    sinrs, losses = repeated(0.0), repeated(0.0)
    for j in range(0, tree.bss, WIDTH):
        n = block(j)
        low, floor = tree.low[node, n], tree.floor[node, n]
        high = maximum(tree.high[node, n], low * (1.0 + ROUGH))
        most = where_less(floor, tree.at_low[n], tree.signal[n] / (tree.own_leak[n] + low), 0.0)
        least = tree.signal[n] / (tree.own_leak[n] + high)
        least = where_less(floor, tau * least - tree.link_price[n], least, 0.0)
        loss = (most - least) * tree.disturbance[n] / (high - low)
        sinrs, losses = sinrs + most + (most - least) * low / (high - low) - loss, losses + loss
    tree.relaxed_sinr, tree.room = total(sinrs), total(losses)
    tree.work += 100.0 * tree.bss
    return bound


@subroutine
def _bound(tree: Tree, node: int) -> float:
    """At a few tau, from the parent's. The bound is concave in it. The best one stays in hand."""
    tau, best, below, above, bound = tree.tau[node], -math.inf, 0.0, math.inf, -math.inf
    below_bound = above_bound = below_slope = above_slope = 0.0
    most_sinr = repeated(0.0)
    for j in range(0, tree.bss, WIDTH):
        most_sinr += tree.signal[block(j)] / (tree.own_leak[block(j)] + tree.low[node, block(j)])
    if total(most_sinr) * (1.0 + SUM_ROUNDING) < tree.target:
        return math.inf
    for _ in range(2 * FEW_STEPS):
        bound = _relax(tree, node, tau)
        if bound > best:
            best, tree.tau[node] = bound, tau
        slope = tree.target - tree.relaxed_sinr
        slack = tree.level - best
        if slack <= 0 or (slope / tree.target) ** 2 < 0.1 * min(1.0, slack / (tau * tree.target)):
            break
        if slope > 0:
            below, below_bound, below_slope = tau, bound, slope
        else:
            above, above_bound, above_slope = tau, bound, slope
        if below > 0 and above < math.inf:  # Where the tangents meet, nothing is higher.
            rise = above_bound - below_bound - above_slope * (above - below)
            tau = below + rise / (below_slope - above_slope)
            if below_bound + below_slope * (tau - below) - best < 0.2 * slack:
                break
        else:  # The loss goes about as 1 / tau.
            tau *= min(max(tree.room / max(tree.room - slope, TINY), 0.5), 3.0)
    return best if bound == best or best >= tree.level else _relax(tree, node, tree.tau[node])


@subroutine
def _narrow(tree: Tree, node: int, slack: float) -> bool:
    """Lemma 12: the ranges of E to which the slack lets r stray. False if it leaves no point."""
    worth = 0.0
    for m in range(tree.users):
        worth += tree.harm[m] * tree.r[m]
    pull = worth * (1.0 - math.exp(-math.sqrt(2.0 * slack / worth)))  # about the best mu E_n
    for j in range(0, tree.bss, WIDTH):
        n = block(j)
        if not total(maximum(tree.at_low[n], 0.0) + tree.beta[n]) > 0:
            continue
        E = tree.disturbance[n]
        mu = pull / maximum(minimum(tree.low[node, n], E), 0.1 * E)
        logs, spread, most = repeated(0.0), repeated(0.0), repeated(0.0)
        for m in range(tree.users):
            weight = tree.harm[m] * tree.r[m]
            ratio = tree.leak_by_user[m, n] * (1.0 / max(tree.harm[m], TINY))
            half = root(1.0 + mu * ratio)  # ln(1 + x) >= 4 x / (1 + sqrt(1 + x))^2
            logs += (4.0 * weight) * mu * ratio / ((1.0 + half) * (1.0 + half))
            spread += ratio * tree.leak_by_user[m, n] * tree.r[m]
            most = maximum(most, ratio)
        low = (logs * (1.0 - SUM_ROUNDING) - slack) / mu
        high = (E + root(2.0 * slack * spread) + slack * most) * (1.0 + SUM_ROUNDING)
        tree.low[node, n] = maximum(tree.low[node, n], low)
        tree.high[node, n] = minimum(tree.high[node, n], high)
        tree.work += 100.0 * tree.users
    for bs in range(tree.bss):
        if tree.low[node, bs] > tree.high[node, bs]:
            if tree.floor[node, bs] < 0:
                return False
            tree.low[node, bs] = 1.0 / TINY
    return True


@subroutine
def _choose_split(tree: Tree, node: int) -> tuple[int, float, float]:
    """The link whose secant errs most, or that the relaxation takes in part; and where in E."""
    tau, chosen, cut, worst = tree.tau[node], 0, 0.0, 0.0
    for n in range(tree.bss):
        low, high, v = tree.low[node, n], tree.high[node, n], tree.own_leak[n]
        if not (low < high and tree.signal[n] > 0):
            continue
        E, price = min(max(tree.disturbance[n], low), high), tree.link_price[n]
        exact = max(tau * tree.signal[n] / (v + E) - price, tree.floor[node, n])
        error = tree.at_low[n] - tree.beta[n] * (E - low) - exact
        # Below the point, so that one part has a steep secant and the other a lower top.
        at = 1.0 / (0.25 / (v + low) + 0.75 / (v + E)) - v
        if tree.floor[node, n] == 0:  # A link that just pays counts as taken in part.
            worth = tau * tree.signal[n] / (v + low)
            doubt = worth * worth / (4.0 * tau * tree.target)
            miss = abs(worth - price)
            doubt *= price / (price + doubt + 10.0 * miss * (1.0 + miss / doubt))
            if doubt > error:
                error, at = doubt, at if 2.0 * low + v < E else 1.0 / TINY
        if error > worst:
            worst, chosen, cut = error, n, at
    return chosen, cut, worst


@subroutine
def _try_point(tree: Tree, node: int, links: Reals) -> None:
    """Descend from the relaxation's r. A better point lowers the level, and its links are row 0."""
    for n in range(tree.bss):
        pays = tree.at_low[n] > 0 and tree.tau[node] * tree.gain[n] > tree.link_price[n]
        links[1, n] = pays or tree.floor[node, n] < 0
    value = descend(tree, links, 1, False)[0]
    if value < tree.level + tree.tolerance:
        tree.level = value - tree.tolerance
        for n in range(tree.bss):
            links[0, n] = links[1, n]
        for m in range(tree.users):
            tree.best_r[m] = tree.r[m]


@kernel
def prove(memory: Memory, links: Reals, work: float) -> bool:
    """Go on, or begin if no node is open, until none is or `work` is reached. False if stuck."""
    tree, visits, retries = open_tree(memory), 0, 0
    if tree.num_open == 0:
        _first_ranges(tree)
        tree.num_open = 1
    while tree.num_open > 0 and tree.work < work:
        node, visits = tree.num_open - 1, visits + 1
        slack = tree.level - _bound(tree, node)
        before = math.inf
        while 0 < slack < 0.7 * before:
            before = slack
            slack = tree.level - _bound(tree, node) if _narrow(tree, node, slack) else 0.0
        if slack <= 0:
            tree.num_open -= 1
            continue
        n, cut, error = _choose_split(tree, node)
        if visits % (4 * WIDTH) == 0 or error < 0.03 * slack:
            _try_point(tree, node, links)
        retries = 0 if error > 0 else retries + 1  # Then only tau is off, and it moves on.
        if node + 1 == tree.most_open or retries > MANY_STEPS or not slack < math.inf:
            return False
        if retries:
            continue
        # The new node uses the link, at an E_n up to the cut. The old one keeps the rest.
        tree.num_open, tree.tau[node + 1] = node + 2, tree.tau[node]
        for j in range(0, tree.bss, WIDTH):
            tree.low[node + 1, block(j)] = tree.low[node, block(j)]
            tree.high[node + 1, block(j)] = tree.high[node, block(j)]
            tree.floor[node + 1, block(j)] = tree.floor[node, block(j)]
        tree.high[node + 1, n], tree.floor[node + 1, n] = min(cut, tree.high[node, n]), -math.inf
        tree.low[node, n] = cut
    return True
