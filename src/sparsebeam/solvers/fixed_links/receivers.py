"""The MMSE receivers at given uplink powers, and the interference function that they give, (2):

    u_k = R_S^-1 g_kS
    I_k(q) = gamma_k (u_k^H D u_k + sum_{m != k} q_m |g_m^H u_k|^2) / |g_k^H u_k|^2

R counts user k too, which does not turn u_k, so users with the same cluster S share one factor.
I_k is a sum of positive terms, and an error in u_k enters it only squared.
"""

from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, abs2, block, conj, repeated, total
from sparsebeam.solvers.fixed_links.covariance import prepare_covariance
from sparsebeam.solvers.fixed_links.factors import (
    ROUNDING,
    factor_covariance,
    factor_square_root,
    solve_shared,
    solve_side_by_side,
)
from sparsebeam.solvers.fixed_links.uplink import SIDE_BY_SIDE_DIMS, Uplink
from sparsebeam.solvers.fixed_links.users_space import (
    bound_interference,
    factor_gram,
    solve_users_space,
)

# Lemma 4's own allowance for rounding can come to this, so a smaller gap is no reason to go on.
_FINEST_GAP = 1e-12
_REFINING_PASSES = 3


@subroutine
def arrange(uplink: Uplink) -> None:
    """List each user's antennas, and order the users so that equal clusters are neighbours."""
    order, keys, count = uplink.order, uplink.cluster_key, 0
    for k in range(uplink.users):
        if uplink.fixed_interference[k] > 0:
            uplink.offset[k] = uplink.interference[k] = uplink.fixed_interference[k]
            for m in range(0, uplink.users, WIDTH):
                uplink.coupling[k, block(m)] = repeated(0.0)
            continue
        dims, digest = 0, 0
        for n in range(uplink.bss):
            if uplink.links[k, n]:
                digest = (digest * 1000003 + n + 1) & 0xFFFFFFFF
                for i in range(n * uplink.antennas, (n + 1) * uplink.antennas):
                    uplink.cluster_antennas[k, dims] = i
                    dims += 1
        uplink.cluster_dims[k], keys[k] = dims, (dims << 32) + digest
        place = count
        while place > 0 and keys[order[place - 1]] < keys[k]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = k
        count += 1
    uplink.num_evaluated = count
    run = 0
    for place in range(count - 1, -1, -1):
        k, m = order[place], order[min(place + 1, count - 1)]
        same = keys[k] == keys[m]
        if same:
            for n in range(uplink.bss):
                same &= uplink.links[k, n] == uplink.links[m, n]
        uplink.same_cluster_run[place] = run = run + 1 if same else 1


@subroutine
def _share_among_bss(uplink: Uplink, k: int) -> None:
    """b_k = sum_n share_kn Lambda_n, and the channel error's part moves from b_k into F."""
    packed, uplink.offset[k] = 0, 0.0
    for n in range(uplink.bss):
        share = 0.0
        if uplink.links[k, n]:
            for _ in range(uplink.antennas):
                share += uplink.signal_scale[k] * abs2(uplink.receiver[k, packed])
                packed += 1
        uplink.bs_share[k, n] = share
        uplink.offset[k] += share * uplink.bs_weight[n]
        if uplink.has_error:
            for m in range(0, uplink.users, WIDTH):
                uplink.coupling[k, block(m)] += share * uplink.error_var[n, block(m)]


@subroutine
def _couple(uplink: Uplink, first: int, count: int, rounding_error: float) -> None:
    """F_km = gamma_k |g_m^H u_k|^2 / |g_k^H u_k|^2, b_k and I_k, for the `lane_receivers`."""
    antenna, receivers = uplink.cluster_antennas, uplink.lane_receivers
    for lane in range(count):
        k = uplink.order[first + lane]
        noise = 0.0
        for i in range(uplink.cluster_dims[k]):
            uplink.receiver[k, i] = weight = receivers[i, lane]
            noise += abs2(weight) * uplink.diagonal[antenna[k, i]]
        for m in range(0, uplink.users, WIDTH):
            heard = repeated(0j)
            for i in range(uplink.cluster_dims[k]):
                heard += conj(receivers[i, lane]) * uplink.channel[antenna[k, i], block(m)]
            uplink.coupling[k, block(m)] = abs2(heard)
        scale, from_others = uplink.sinr_target[k] / uplink.coupling[k, k], repeated(0.0)
        for m in range(0, uplink.users, WIDTH):
            row = uplink.coupling[k, block(m)] * scale * uplink.off_diagonal[k, block(m)]
            uplink.coupling[k, block(m)] = row
            from_others += row * uplink.q[block(m)]
        uplink.signal_scale[k], uplink.offset[k] = scale, scale * noise
        uplink.rounding_error[k] = rounding_error
        uplink.interference[k] = (total(from_others) + scale * noise) * (1.0 - rounding_error)
        if uplink.wants_shares:
            _share_among_bss(uplink, k)


@subroutine
def _evaluate_in_users_space(uplink: Uplink, first: int, accuracy: float) -> bool:
    """For the users that share the cluster of `order[first]`; False leaves them to be done again.

    Where the two bounds on I_k lie too far apart, the antennas' space is the more accurate. A
    cluster too large for it gets Givens rotations and refinement here.
    """
    k, end = uplink.order[first], first + uplink.same_cluster_run[first]
    factor_gram(uplink, k)
    start, passes = first, 1
    while start < end:
        count, accurate = min(WIDTH, end - start), True
        solve_users_space(uplink, start, count, passes)
        _couple(uplink, start, count, 0.0)
        for lane in range(count):
            bound_interference(uplink, uplink.order[start + lane], lane)
            accurate &= uplink.rounding_error[uplink.order[start + lane]] < accuracy
        if accurate or passes > 1:
            start += count
        elif uplink.cluster_dims[k] <= uplink.factor_dims:
            return False
        else:
            factor_square_root(uplink, k, True)
            passes = _REFINING_PASSES
    return True


@subroutine
def _gives_up(uplink: Uplink) -> bool:
    """Once interrupted, I(q) is rounded all the way down to 0, with which nothing can be proved."""
    if not uplink.interrupted:
        return False
    for k in range(uplink.users):
        uplink.interference[k] = 0.0
    return True


@subroutine
def _entries_needed(uplink: Uplink) -> int:
    """Of R, by the clusters that are factored in the antennas' space."""
    entries, first = 0, 0
    while first < uplink.num_evaluated:
        dims = uplink.cluster_dims[uplink.order[first]]
        if dims <= uplink.users_space_dims:
            entries += dims * dims // 2
        first += uplink.same_cluster_run[first]
    return entries


@subroutine
def evaluate_receivers(uplink: Uplink, accuracy: float) -> None:
    """Evaluate I(q) and its tangent b + F x, to a relative `accuracy` where doubles allow it.

    R >= D, so dims * max(R_ii / D_i) bounds the condition number of R_S with a unit diagonal.
    The error of I is its square, or without forming R the number itself, times ROUNDING^2.
    D is always left up to date, and R if `wants_covariance`.
    """
    uplink.evaluations += 1
    if _gives_up(uplink):
        return
    prepare_covariance(uplink, 0 if uplink.wants_covariance else _entries_needed(uplink))
    first, unit_error = 0, (1.0 + uplink.max_sinr_target) * ROUNDING * ROUNDING
    while first < uplink.num_evaluated and not _gives_up(uplink):
        k = uplink.order[first]
        dims, sharing = uplink.cluster_dims[k], uplink.same_cluster_run[first]
        wide = dims > uplink.users_space_dims
        if wide and _evaluate_in_users_space(uplink, first, max(accuracy, _FINEST_GAP)):
            first += sharing
            continue
        condition = dims * uplink.rise_over_noise
        error = unit_error * condition * condition
        count = min(WIDTH, uplink.num_evaluated - first)
        if error < accuracy and dims <= SIDE_BY_SIDE_DIMS and sharing < count:
            solve_side_by_side(uplink, first, count, dims)
            _couple(uplink, first, count, error + 8 * ROUNDING)
            first += count
            continue
        if not error < accuracy:
            condition = 0.0
            for i in range(dims):
                here = uplink.cluster_antennas[k, i]
                condition = max(condition, dims * uplink.received[here] / uplink.diagonal[here])
            error = unit_error * condition * condition
        if error < accuracy:
            factor_covariance(uplink, k)
        else:
            factor_square_root(uplink, k, False)
            error = unit_error * condition
        for start in range(first, first + sharing, WIDTH):
            count = min(WIDTH, first + sharing - start)
            solve_shared(uplink, start, count, dims)
            _couple(uplink, start, count, error + 8 * ROUNDING)
        first += sharing
