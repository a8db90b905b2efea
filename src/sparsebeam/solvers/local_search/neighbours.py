"""For each user, a good cluster with one BS fewer, one of the same size, and one with one more.

Eight clusters are scored at once, one in each lane, by I_k = gamma_k (1 / z_k - q_k), where
z_k(S) = g_kS^H R_S^-1 g_kS. The scores only guide the local search, so their rounding is no matter.
"""

import math

from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.dispatch import by_workspace
from sparsebeam._jit.lanes import WIDTH, abs2, block, conj, repeated
from sparsebeam._jit.workspace import Workspace, array, opener, scalar
from sparsebeam.solvers.fixed_links.covariance import covariance_entry, prepare_covariance
from sparsebeam.solvers.fixed_links.draws import Draws, uplink_of
from sparsebeam.solvers.fixed_links.factors import eliminate_lanes
from sparsebeam.solvers.fixed_links.uplink import Uplink
from sparsebeam.solvers.goal import Goal

# A user's options. RESCUE is like SAME, for the q of a move that has just failed.
FEWER, SAME, MORE, RESCUE = range(4)
KINDS = 4
_MOST_CANDIDATES = 16
# Scoring costs the fourth power of the size, so a larger cluster can only lose its weakest BS.
_MOST_SCORED_DIMS = 160
_MOST_DRIFT, _DRIFT_PER_TURN = 1.0, 0.04
_TURNS_PER_SCORING = 2  # of one user, roughly


class Neighbours(Workspace):
    by_gain = array(int, "users", "bss")  # each user's usable BSs, the strongest first
    usable_count = array(int, "users")
    overload_price = array(float, "bss")
    excess_link_price = scalar(float)  # of a link beyond `max_links`, or beyond a user's cap
    work = scalar(float)  # multiplications so far, roughly

    links = array(int, "options", "bss")  # row KINDS * k + kind
    interference = array(float, "options")  # I_k(q, S); infinite where there is no such cluster

    scored_interference = array(float, "users")  # I_k of the present cluster at the last update
    drift = array(float, "users")  # how far that has moved since the options were scored

    lane_interference = array(float, WIDTH)
    link_gain = array(float, "bss")  # |g_kn|^2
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
        options=KINDS * users,
        scored_and_one=scored + 1,
        triangle_rows=scored * (scored + 1) // 2,
    )


@subroutine
def rank_bss(uplink: Uplink, goal: Goal, neighbours: Neighbours) -> None:
    """Sort each user's usable BSs by |g_kn|^2."""
    gain, by_gain = neighbours.link_gain, neighbours.by_gain
    for k in range(uplink.users):
        count = 0
        for n in range(uplink.bss):
            gain[n] = 0.0
            for a in range(uplink.antennas):
                gain[n] += abs2(uplink.channel_h[k, n * uplink.antennas + a])
            if goal.usable[k, n]:
                place = count
                while place > 0 and gain[by_gain[k, place - 1]] < gain[n]:
                    by_gain[k, place] = by_gain[k, place - 1]
                    place -= 1
                by_gain[k, place] = n
                count += 1
        neighbours.usable_count[k] = count


@subroutine
def overload_penalty(uplink: Uplink, goal: Goal, neighbours: Neighbours, k: int, n: int) -> float:
    """The price of the part of user k's load that BS n's backhaul has no room for."""
    load = goal.link_load[k]
    load_with_link = goal.bs_load[n] if uplink.links[k, n] else goal.bs_load[n] + load
    excess = load_with_link - goal.bs_capacity[n]
    return neighbours.overload_price[n] * min(load, excess) if excess > 0 else 0.0


@subroutine
def spare_links(uplink: Uplink, goal: Goal, k: int) -> int:
    """How many more BSs user k may have; negative beyond its cap."""
    spare = goal.max_size[k]
    for n in range(uplink.bss):
        spare -= uplink.links[k, n]
    return spare


@subroutine
def _list_bss(uplink: Uplink, neighbours: Neighbours, k: int, option: int) -> tuple[int, int]:
    """List the option's antennas, and the strongest BSs outside it; return how many of each."""
    antennas, dims, count = uplink.antennas, 0, 0
    for rank in range(neighbours.usable_count[k]):
        n = neighbours.by_gain[k, rank]
        if neighbours.links[option, n]:
            for a in range(antennas):
                neighbours.antenna[dims + a] = n * antennas + a
            dims += antennas
        elif count < _MOST_CANDIDATES:
            neighbours.candidates[count] = n
            count += 1
    return dims, count


@subroutine
def _score_lanes(
    uplink: Uplink, neighbours: Neighbours, k: int, shared: int, dims: int, first: int, count: int
) -> None:
    """I_k, and -1 / z_k in the last pivot, for `count` clusters made from `shared` listed antennas.

    Where `dims` is more, each lane adds one candidate from `first` on. Otherwise it drops a BS.
    """
    antennas, covariance, lanes = uplink.antennas, uplink.covariance, block(0)
    antenna, triangle, pivots = neighbours.antenna, neighbours.triangle, neighbours.pivots
    last_row = dims * (dims - 1) // 2
    for i in range(dims):
        # Lanes beyond `count` keep this harmless filling.
        here = antenna[i] if i < shared else 0
        row = i * (i - 1) // 2
        if uplink.has_covariance or i >= shared:
            for j in range(i):
                entry = covariance[here, antenna[j]] if i < shared else 0j
                triangle[row + j, lanes] = repeated(entry)
        else:
            for j in range(i):
                triangle[row + j, lanes] = repeated(covariance_entry(uplink, here, antenna[j]))
        pivots[i, lanes] = repeated(uplink.received[here])
        triangle[last_row + i, lanes] = repeated(uplink.channel_h[k, here])
    for lane in range(count):
        if dims == shared:
            for a in range(antennas):
                pivots[(first + lane) * antennas + a, lane] = math.inf
        for i in range(shared, dims):
            here = antenna[i] = neighbours.candidates[first + lane] * antennas + i - shared
            row = i * (i - 1) // 2
            if uplink.has_covariance:
                for j in range(i):
                    triangle[row + j, lane] = covariance[here, antenna[j]]
            else:
                for j in range(i):
                    triangle[row + j, lane] = covariance_entry(uplink, here, antenna[j])
            pivots[i, lane] = uplink.received[here]
            triangle[last_row + i, lane] = uplink.channel_h[k, here]
    pivots[dims, lanes] = repeated(0.0)
    eliminate_lanes(triangle, pivots, neighbours.products, dims)
    interference = uplink.sinr_target[k] * (-1.0 * pivots[dims, lanes] - uplink.q[k])
    neighbours.lane_interference[lanes] = interference
    neighbours.work += dims * dims * (dims + 12.0)


@subroutine
def _score_draws(
    draws: Draws, neighbours: Neighbours, k: int, shared: int, dims: int, first: int, count: int
) -> None:
    """The I_k of the mean z_k for "average"; for "each", the mean I_k as pi_k weighs it."""
    summed, lanes = repeated(0.0), block(0)
    for d in range(draws.draws):
        _score_lanes(uplink_of(draws, d), neighbours, k, shared, dims, first, count)
        if draws.averaged:
            summed -= 1.0 / neighbours.pivots[dims, lanes]
        else:
            summed += draws.draw_price[d, k] * neighbours.lane_interference[lanes]
    mean = summed * (1.0 / draws.draws)
    if draws.averaged:
        mean = draws.sinr_target[k] * (1.0 / mean - draws.q[k])
    neighbours.lane_interference[lanes] = mean


_score_any = by_workspace({Uplink: _score_lanes, Draws: _score_draws})


@subroutine
def _change_one(
    uplink: Uplink,
    goal: Goal,
    neighbours: Neighbours,
    k: int,
    option: int,
    adding: bool,
    power_weight: float,
) -> None:
    """Add to, or drop from, the cluster in row `option` the one BS that leaves it cheapest."""
    antennas, antenna = uplink.antennas, neighbours.antenna
    shared, candidates = _list_bss(uplink, neighbours, k, option)
    dims, count = (shared + antennas, candidates) if adding else (shared, shared // antennas)
    neighbours.interference[option] = math.inf
    if not adding and count == 1:
        neighbours.links[option, antenna[0] // antennas] = 0
        return
    if shared > max(_MOST_SCORED_DIMS, 3 * antennas):
        if not adding:
            neighbours.links[option, antenna[shared - 1] // antennas] = 0
            neighbours.interference[option] = uplink.interference[k] * (1.0 + 1.0 / count)
        return
    best_score, best_bs = math.inf, -1
    for first in range(0, count, WIDTH):
        filled = min(WIDTH, count - first)
        _score_any(uplink, neighbours, k, shared, dims, first, filled)
        for lane in range(filled):
            place = first + lane
            n = neighbours.candidates[place] if adding else antenna[place * antennas] // antennas
            interference = neighbours.lane_interference[lane]
            penalty = overload_penalty(uplink, goal, neighbours, k, n)
            score = power_weight * goal.user_price[k] * interference
            score += penalty if adding else -penalty
            # A useless cluster may still be a step towards a good one.
            if interference > 0 and (score < best_score or best_bs < 0):
                best_score, best_bs, neighbours.interference[option] = score, n, interference
    if best_bs >= 0:
        neighbours.links[option, best_bs] = adding


@subroutine
def _prepare_scoring(uplink: Uplink) -> None:
    """Form both triangles of R, unless its entries are cheaper on demand."""
    if not uplink.has_covariance:
        entries = 0
        for k in range(uplink.users):
            entries += _MOST_CANDIDATES * uplink.antennas * uplink.cluster_dims[k]
        prepare_covariance(uplink, entries // _TURNS_PER_SCORING)
    if uplink.has_covariance:
        for i in range(uplink.dims):
            for j in range(i - i % WIDTH):
                uplink.covariance[i, j] = conj(uplink.covariance[j, i])


@subroutine
def _prepare_draws(draws: Draws) -> None:
    for d in range(draws.draws):
        _prepare_scoring(uplink_of(draws, d))


_prepare_any = by_workspace({Uplink: _prepare_scoring, Draws: _prepare_draws})


@subroutine
def propose(
    uplink: Uplink, goal: Goal, neighbours: Neighbours, rescue: bool, power_weight: float
) -> None:
    """Bring each user's options up to date with q: RESCUE alone, or the three others.

    Where a user's I_k has hardly moved since its options were scored, they move along with it.
    """
    links = neighbours.links
    _prepare_any(uplink)
    for k in range(uplink.users):
        change = uplink.interference[k] / neighbours.scored_interference[k]
        drift = neighbours.drift[k] + abs(change - 1.0) + _DRIFT_PER_TURN
        recent = drift < _MOST_DRIFT and not goal.has_capacities
        if rescue:
            neighbours.interference[KINDS * k + RESCUE] = math.inf
        else:
            neighbours.scored_interference[k] = uplink.interference[k]
            neighbours.drift[k] = drift if recent else 0.0
            for kind in range(RESCUE):
                neighbours.interference[KINDS * k + kind] *= change
        if recent or uplink.interrupted:
            continue
        # Drop a BS; add one to what is left, which gives the same size; add one to the cluster.
        for step in range(2 if rescue else 3):
            option = KINDS * k + (RESCUE if rescue else step)
            left_by_drop = KINDS * k + (RESCUE if rescue else FEWER)
            for n in range(uplink.bss):
                links[option, n] = links[left_by_drop, n] if step == SAME else uplink.links[k, n]
            _change_one(uplink, goal, neighbours, k, option, step != FEWER, power_weight)
        if goal.has_caps and not rescue and spare_links(uplink, goal, k) <= 0:
            # A full cluster cannot grow, but adding before dropping finds other exchanges.
            more, same = KINDS * k + MORE, KINDS * k + SAME
            if neighbours.interference[more] < math.inf and not goal.has_capacities:
                _change_one(uplink, goal, neighbours, k, more, False, power_weight)
                if neighbours.interference[more] < neighbours.interference[same]:
                    neighbours.interference[same] = neighbours.interference[more]
                    for n in range(uplink.bss):
                        links[same, n] = links[more, n]
            neighbours.interference[more] = math.inf
