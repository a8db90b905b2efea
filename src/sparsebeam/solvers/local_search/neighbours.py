"""For each user, a good cluster with one BS fewer, one of the same size, and one with one more.

Eight clusters are scored at once, one in each lane, by x_k(S) = g_kS^H R_S^-1 g_kS. The scores
only guide the local search, so their rounding does not matter.
"""

import math
from typing import Any

from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, abs2, block, conj, repeated
from sparsebeam._jit.workspace import Workspace, array, opener, scalar
from sparsebeam.solvers.fixed_links.factors import eliminate_lanes

FEWER, SAME, MORE = range(3)
KINDS = 3
_MOST_CANDIDATES = 16
# Scoring costs the fourth power of the size, so a larger cluster can only lose its weakest BS.
_MOST_SCORED_DIMS = 160
_MOST_DRIFT, _DRIFT_PER_TURN = 1.0, 0.04


class Neighbours(Workspace):
    by_strength = array(int, "users", "bss")  # each user's usable BSs, the strongest first
    usable_count = array(int, "users")
    overload_price = array(float, "bss")
    work = scalar(float)  # multiplications so far, roughly

    links = array(int, "options", "bss")  # row KINDS * k + kind
    need = array(float, "options")  # I_k(q, S); infinite where there is no such cluster

    basis = array(float, "users")  # I_k of the present cluster, when `need` was last updated
    drift = array(float, "users")  # how far that has moved since the options were scored

    strength = array(float, "bss")
    candidates = array(int, "bss")
    antenna = array(int, "dims")
    triangle = array(complex, "triangle_rows", WIDTH)
    products = array(complex, "scored_and_one", WIDTH)
    pivots = array(float, "scored_and_one", WIDTH)


open_neighbours = opener(Neighbours)


def new_neighbours(users: int, bss: int, antennas: int) -> Neighbours:
    dims = bss * antennas
    scored = min(dims, max(_MOST_SCORED_DIMS, 3 * antennas) + antennas)
    return Neighbours(
        users=users,
        bss=bss,
        dims=dims,
        options=2 * KINDS * users,  # the second half is for a rescue
        scored_and_one=scored + 1,
        triangle_rows=scored * (scored + 1) // 2,
    )


@subroutine
def rank_bss(net: Any, goal: Any, near: Any) -> None:
    strength = near.strength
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


@subroutine
def overload_fee(net: Any, goal: Any, near: Any, k: int, n: int) -> float:
    """The penalty for the part of user k's load that BS n's backhaul has no room for."""
    load = goal.link_load[k]
    excess = goal.bs_load[n] + load * (1 - net.links[k, n]) - goal.capacity[n]
    return near.overload_price[n] * min(load, excess) if excess > 0 else 0.0


@subroutine
def _change_one(
    net: Any, goal: Any, near: Any, k: int, option: int, adding: bool, power_price: float
) -> None:
    """Add to, or drop from, the cluster in row `option` the one BS that leaves it cheapest."""
    antennas, covariance, triangle, lanes = net.antennas, net.covariance, near.triangle, block(0)
    shared, count = 0, 0
    for rank in range(near.usable_count[k]):
        n = near.by_strength[k, rank]
        if near.links[option, n]:
            for a in range(antennas):
                near.antenna[shared + a] = n * antennas + a
            shared += antennas
        elif count < _MOST_CANDIDATES:
            near.candidates[count] = n
            count += 1
    size = shared + antennas * adding
    count = count if adding else shared // antennas
    best_score, best_bs = math.inf, -1
    near.need[option] = math.inf
    if not adding and count == 1:
        near.links[option, near.antenna[0] // antennas] = 0
        return
    if shared > max(_MOST_SCORED_DIMS, 3 * antennas):
        if not adding:
            near.links[option, near.antenna[shared - 1] // antennas] = 0
            near.need[option] = net.required[k] * (1.0 + 1.0 / count)
        return
    last_row = size * (size - 1) // 2
    for first in range(0, count, WIDTH):
        filled = min(WIDTH, count - first)
        for i in range(size):
            # Lanes beyond `filled` keep this harmless filling.
            here = near.antenna[i] if i < shared else 0
            for j in range(i):
                entry = covariance[here, near.antenna[j]] if i < shared else 0j
                triangle[i * (i - 1) // 2 + j, lanes] = repeated(entry)
            near.pivots[i, lanes] = repeated(covariance[here, here].real)
            triangle[last_row + i, lanes] = repeated(net.gain_h[k, here])
        for lane in range(filled):
            if not adding:
                for a in range(antennas):
                    near.pivots[(first + lane) * antennas + a, lane] = math.inf
                continue
            for i in range(shared, size):
                here = near.antenna[i] = near.candidates[first + lane] * antennas + i - shared
                for j in range(i):
                    triangle[i * (i - 1) // 2 + j, lane] = covariance[here, near.antenna[j]]
                near.pivots[i, lane] = covariance[here, here].real
                triangle[last_row + i, lane] = net.gain_h[k, here]
        near.pivots[size, lanes] = repeated(0.0)
        eliminate_lanes(triangle, near.pivots, near.products, size)
        near.work += size * size * (size + 12.0)
        for lane in range(filled):
            place = first + lane
            n = near.candidates[place] if adding else near.antenna[place * antennas] // antennas
            need = net.target[k] * (-near.pivots[size, lane] - net.power[k])
            fee = overload_fee(net, goal, near, k, n)
            score = power_price * need + (fee if adding else -fee)
            # A useless cluster may still be a step towards a good one.
            if need > 0 and (score < best_score or best_bs < 0):
                best_score, best_bs, near.need[option] = score, n, need
    if best_bs >= 0:
        near.links[option, best_bs] = adding


@subroutine
def propose(net: Any, goal: Any, near: Any, rescue: bool, power_weight: float) -> None:
    """Bring each user's options up to date with q. A rescue fills only SAME, in spare rows.

    Where a user's I_k has hardly moved since its options were scored, they move along with it.
    """
    links, bss = near.links, net.bss
    for i in range(net.dims):
        for j in range(i - i % WIDTH):
            net.covariance[i, j] = conj(net.covariance[j, i])
    for k in range(net.users):
        option = KINDS * (k + net.users * rescue)
        change = net.required[k] / near.basis[k]
        drift = near.drift[k] + abs(change - 1.0) + _DRIFT_PER_TURN
        recent = drift < _MOST_DRIFT and not goal.has_capacities
        if rescue:
            near.need[option + SAME] = math.inf
        else:
            near.basis[k], near.drift[k] = net.required[k], drift if recent else 0.0
            for kind in range(KINDS):
                near.need[option + kind] *= change
        # The same size is reached by dropping and then adding: FEWER is its first half.
        for kind in range(0 if recent else KINDS - rescue):
            for n in range(bss):
                links[option + kind, n] = links[option, n] if kind == SAME else net.links[k, n]
            price = power_weight * goal.price[k]
            _change_one(net, goal, near, k, option + kind, kind != FEWER, price)
