"""A bound on one user's term, by branching on ranges of rho = 1 / q_k and E_n, and on links."""

import math

from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.lanes import WIDTH, block, maximum, minimum, repeated, total, where_less
from sparsebeam._jit.workspace import Memory, array, flag, opener, scalar, size
from sparsebeam.solvers.bounds.local_term import disturb, sum_harm
from sparsebeam.solvers.bounds.sum_rate.term import (
    Term,
    cost,
    income,
    respond,
    slope,
    utility,
    value_at_q,
)
from sparsebeam.solvers.dual.state import FEW_STEPS, NONE, SUM_ROUNDING


class Tree(Term):
    """A node is its parent's ranges, with the lower or the upper part of the one that it splits."""

    most_nodes = size()
    splits_links = flag()  # In a dual uplink, the same nodes gain far more on the ranges.
    nodes = scalar(int)
    parent = array(int, "most_nodes")  # an odd node is the lower part, and the next the upper
    bound = array(float, "most_nodes")  # -inf once it is split
    split_bs = array(int, "most_nodes")  # NONE for rho; n + bss for the link, which the lower bans
    split_at = array(float, "most_nodes")
    tangent_at = array(float, "most_nodes")  # the s of tau
    kappa = array(float, "most_nodes")
    best = scalar(float)  # the highest value that was met
    best_q = array(float, "users")

    least_disturbance = array(float, "bss")  # of q_k E
    most_disturbance = array(float, "bss")
    least_rho = scalar(float)
    most_rho = scalar(float)
    low = array(float, "bss")  # of E
    high = array(float, "bss")
    ban = array(float, "bss")  # inf where the link is banned, else 0
    floor = array(float, "bss")  # -inf where it is forced, else 0
    at_low = array(float, "bss")  # c / (v + E) - p / tau
    at_high = array(float, "bss")
    alpha = array(float, "bss")
    share = array(float, "bss")  # of the low end in E
    relaxed_sinr = scalar(float)
    next_tangent_at = scalar(float)
    cost_error = scalar(float)


open_tree = opener(Tree)


@subroutine
def _find_ranges(tree: Tree, node: int) -> bool:
    """Those of the node, cut to what q_k E_n can be. False if there is no such point."""
    least_rho, most_rho = 1 / tree.most_q[tree.user], 1 / tree.least_q[tree.user]
    for j in range(0, tree.bss, WIDTH):
        tree.low[block(j)], tree.high[block(j)] = repeated(0.0), repeated(math.inf)
        tree.ban[block(j)], tree.floor[block(j)] = repeated(0.0), repeated(0.0)
    while node > 0:
        is_lower, node = node % 2 == 1, tree.parent[node]
        n, cut = tree.split_bs[node], tree.split_at[node]
        if n == NONE:
            least_rho = least_rho if is_lower else max(least_rho, cut)
            most_rho = min(most_rho, cut) if is_lower else most_rho
        elif n >= tree.bss and is_lower:
            tree.ban[n - tree.bss] = math.inf
        elif n >= tree.bss:
            tree.floor[n - tree.bss] = -math.inf
        elif is_lower:
            tree.high[n] = min(tree.high[n], cut)
            most_rho = min(most_rho, cut / tree.least_disturbance[n])
        else:
            tree.low[n] = max(tree.low[n], cut)
            least_rho = max(least_rho, cut / tree.most_disturbance[n])
    for j in range(0, tree.bss, WIDTH):
        bss = block(j)
        tree.low[bss] = maximum(tree.low[bss], least_rho * tree.least_disturbance[bss])
        tree.high[bss] = minimum(tree.high[bss], most_rho * tree.most_disturbance[bss])
    tree.least_rho, tree.most_rho = least_rho, most_rho
    return least_rho <= most_rho * (1 + SUM_ROUNDING)


@subroutine
def _relax(tree: Tree, sinr: float, kappa: float) -> float:
    """Lemma 9's bound with the tangent at `sinr`. It leaves its maximiser in `q`.

    alpha_n - beta_n E_n is the secant of max(0, c_n / (v_n + E_n) - p_n / tau - kappa).
    """
    k, tau, alphas = tree.user, slope(tree, sinr), repeated(0.0)
    for j in range(0, tree.bss, WIDTH):
        n = block(j)
        low, high, paid = tree.low[n], tree.high[n], tree.link_price[n] * (1 / tau) + tree.ban[n]
        tree.at_low[n] = tree.signal[n] / (tree.own_leak[n] + low) - paid
        tree.at_high[n] = tree.signal[n] / (tree.own_leak[n] + high) - paid
        most = maximum(tree.at_low[n] - kappa, tree.floor[n])
        least = maximum(tree.at_high[n] - kappa, tree.floor[n])
        tree.beta[n] = maximum(most - least, 0.0) / maximum(high - low, 1e-6 * high)
        tree.alpha[n] = most + tree.beta[n] * low
        alphas += tree.alpha[n]
    most_sinr = kappa * tree.most_links + total(alphas)
    sum_harm(tree)

    middle = math.sqrt(tree.least_rho * tree.most_rho)
    log_price = 0.0 if tree.least_rho < 1 / tree.level[k] else tree.log_price[k]
    saving = tree.power_price / middle + log_price / (1 + tree.delta[k] * middle)  # by ln rho
    paid_there, best, best_rho, best_cost = cost(tree, 1 / middle), -math.inf, middle, 0.0
    for end in range(2):
        rho = tree.least_rho if end else tree.most_rho
        loss = respond(tree, tau, 1 / rho)
        earned, least_cost = income(tree), paid_there - saving * (rho / middle - 1)
        value = earned - tau * loss - least_cost
        value += SUM_ROUNDING * (earned + tau * loss + paid_there + saving * (rho / middle + 1))
        if not value <= best:
            best, best_rho, best_cost = value if value < math.inf else math.inf, rho, least_cost
    loss, tree.cost_error = respond(tree, tau, 1 / best_rho), cost(tree, 1 / best_rho) - best_cost
    disturb(tree)

    paids = repeated(0.0)
    for j in range(0, tree.bss, WIDTH):
        n = block(j)
        share = (tree.high[n] - tree.disturbance[n]) / (tree.high[n] - tree.low[n])
        tree.share[n] = minimum(maximum(repeated(0.0), share), 1.0)
        paids += tree.link_price[n] * _chosen(tree, j, kappa)
    # The loss is about proportional to 1 / tau, which gives Newton's step.
    top, offset = most_sinr + total(paids) / tau, 0.0 if tree.proportional else 1.0
    tree.relaxed_sinr = top - loss
    tree.next_tangent_at = max((offset + top) / (1 + loss / (offset + sinr)) - offset, 0.1 * sinr)
    at_tangent = utility(tree, sinr)
    rounding = SUM_ROUNDING * (
        abs(at_tangent) + tau * (top + sinr + kappa * tree.bss) + total(paids)
    )
    return at_tangent + tau * (most_sinr - sinr) + best + rounding


@subroutine
def _chosen(tree: Tree, j: int, kappa: float) -> float:
    """How far the relaxation takes each link of a block: -d(secant) / d(kappa)."""
    n = block(j)
    of_low = where_less(kappa, tree.at_low[n], tree.share[n], 0.0)
    return where_less(kappa + tree.floor[n], tree.at_high[n], 1.0, of_low)


@subroutine
def _best_kappa(tree: Tree) -> float:
    """The least at which the relaxation takes no more links than it may, by bisection."""
    if tree.most_links >= tree.bss:
        return 0.0
    low, high = 0.0, 0.0
    for n in range(tree.bss):
        high = max(high, tree.at_low[n])
    for _ in range(14):
        kappa, taken = (low + high) / 2, repeated(0.0)
        for j in range(0, tree.bss, WIDTH):
            taken += _chosen(tree, j, kappa)
        low, high = (kappa, high) if total(taken) > tree.most_links + 1e-6 else (low, kappa)
    return high if low else 0.0


@subroutine
def _choose_split(tree: Tree, node: int, sinr: float, kappa: float, excess: float) -> None:
    """The range whose secant or tangent errs most at the relaxation's maximiser.

    What these leave of the bound's `excess` over the value there comes from taking part of a link.
    """
    tau, relaxed = slope(tree, sinr), max(tree.relaxed_sinr, 0.1 * sinr)
    of_tangent = utility(tree, sinr) + tau * (relaxed - sinr) - utility(tree, relaxed)
    worst = 2 * tree.cost_error + of_tangent * min(1.0, tree.most_rho / tree.least_rho - 1)
    tree.split_bs[node], tree.split_at[node] = NONE, math.sqrt(tree.least_rho * tree.most_rho)
    for n in range(tree.bss):
        if tree.beta[n] > 0:
            E, v = tree.disturbance[n], tree.own_leak[n]
            exact = max(tau * (tree.gain[n] - kappa) - tree.link_price[n], tree.floor[n])
            error = tau * (tree.alpha[n] - tree.beta[n] * E) - exact
            excess -= max(error, 0.0)
            if error > worst and tree.low[n] < E < tree.high[n]:
                worst, tree.split_bs[node] = error, n
                # Below the point, so that one part has a steep secant and the other a lower top.
                tree.split_at[node] = math.sqrt((v + tree.low[n]) * (v + E)) - v
    if tree.splits_links and excess - tree.cost_error > 2 * worst:
        most = 0.0
        for n in range(tree.bss):
            paid = tree.link_price[n]
            doubt = paid**2 / (paid + abs(tau * (tree.gain[n] - kappa) - paid))
            is_open = tree.ban[n] == tree.floor[n] and tree.signal[n] > 0
            if is_open and doubt > most and paid > 0.1 * excess:
                most, tree.split_bs[node] = doubt, n + tree.bss


@subroutine
def _bound_node(tree: Tree, node: int, bound: float, sinr: float, kappa: float) -> None:
    """From its parent's bound and multipliers. Any tau and kappa >= 0 give a bound."""
    tree.bound[node], tree.tangent_at[node], tree.kappa[node] = bound, sinr, kappa
    if not _find_ranges(tree, node):
        tree.bound[node] = -math.inf
        return
    if tree.least_rho < 1 / tree.level[tree.user] < tree.most_rho:  # where the cost has a kink
        tree.split_bs[node], tree.split_at[node] = NONE, 1 / tree.level[tree.user]
        return
    least = math.inf
    for step in range(FEW_STEPS):
        value = _relax(tree, sinr, kappa)
        if value < least or step == 0:
            least, tree.tangent_at[node], tree.kappa[node] = value, sinr, kappa
            tree.bound[node] = value if value < bound else bound
            if value <= tree.best:
                return
            met = value_at_q(tree, slope(tree, sinr))
            if met > tree.best:
                tree.best = met
                for m in range(tree.users):
                    tree.best_q[m] = tree.q[m]
            _choose_split(tree, node, sinr, kappa, value - met)
            sinr, kappa = tree.next_tangent_at, (2 * kappa + _best_kappa(tree)) / 3
        else:
            sinr, kappa = (sinr + tree.tangent_at[node]) / 2, (kappa + tree.kappa[node]) / 2


@kernel
def grow(memory: Memory, most_nodes: int, tolerance: float) -> float:
    """Split the highest nodes, until none is `tolerance` above `best`. Returns the bound on V."""
    tree = open_tree(memory)
    if tree.nodes == 0:
        tree.nodes, alone = 1, 0.0
        for n in range(tree.bss):
            alone += tree.signal[n] * tree.most_q[tree.user] / tree.least_disturbance[n]
        _bound_node(tree, 0, math.inf, min(alone, 1.0), 0.0)
    while True:
        top = -math.inf
        for node in range(tree.nodes):
            top = max(top, tree.bound[node])
        if top <= tree.best + tolerance or tree.nodes + 2 > most_nodes:
            return top
        bar, node = top - 0.1 * (top - tree.best) if top < math.inf else top, 0
        while node < tree.nodes and tree.nodes + 2 <= most_nodes:
            if not tree.bound[node] < bar:
                for child in range(tree.nodes, tree.nodes + 2):
                    tree.parent[child] = node
                    _bound_node(
                        tree, child, tree.bound[node], tree.tangent_at[node], tree.kappa[node]
                    )
                tree.bound[node], tree.nodes = -math.inf, tree.nodes + 2
            node += 1
