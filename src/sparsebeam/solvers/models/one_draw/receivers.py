"""The MMSE receivers at given uplink powers, and the interference function that they give, (2):

    u_k = R_S^-1 g_kS
    I_k(q) = gamma_k (u_k^H D u_k + sum_{m != k} q_m |g_m^H u_k|^2) / |g_k^H u_k|^2

R counts user k too, which does not turn u_k, so users with the same cluster S share one factor.
I_k is a sum of positive terms, and an error in u_k enters it only squared.
"""

from sparsebeam._jit.compiling import separate_subroutine, subroutine
from sparsebeam._jit.lanes import WIDTH, abs2, block, conj, repeated, total
from sparsebeam.solvers.dual.state import (
    FEW_STEPS,
    FINEST_GAP,
    ROUNDING,
    count_evaluation,
    gives_up,
    hold_interference,
)
from sparsebeam.solvers.models.one_draw.covariance import prepare_covariance
from sparsebeam.solvers.models.one_draw.factors import (
    factor_covariance,
    factor_square_root,
    solve_shared,
    solve_side_by_side,
)
from sparsebeam.solvers.models.one_draw.state import SIDE_BY_SIDE_DIMS, OneDraw
from sparsebeam.solvers.models.one_draw.users_space import (
    bound_interference,
    factor_gram,
    solve_users_space,
)
from sparsebeam.solvers.models.one_draw.whitening import unwhiten_receiver


@separate_subroutine
def arrange_clusters(draw: OneDraw) -> None:
    """List each user's antennas, and order the users so that equal clusters are neighbours."""
    order, keys, count = draw.order, draw.cluster_key, 0
    for k in range(draw.users):
        if hold_interference(draw, k):
            continue
        dims, digest = 0, 0
        for n in range(draw.bss):
            if draw.links[k, n]:
                digest = (digest * 1000003 + n + 1) & 0xFFFFFFFF
                for i in range(n * draw.antennas, (n + 1) * draw.antennas):
                    draw.cluster_antennas[k, dims] = i
                    dims += 1
        draw.cluster_dims[k], keys[k] = dims, (dims << 32) + digest
        place = count
        while place > 0 and keys[order[place - 1]] < keys[k]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = k
        count += 1
    draw.num_evaluated = count
    run = 0
    for place in range(count - 1, -1, -1):
        k, m = order[place], order[min(place + 1, count - 1)]
        same = keys[k] == keys[m]
        if same:
            for n in range(draw.bss):
                same &= draw.links[k, n] == draw.links[m, n]
        draw.same_cluster_run[place] = run = run + 1 if same else 1


@separate_subroutine
def _share_among_bss(draw: OneDraw, k: int) -> None:
    """b_k = sum_n share_kn Lambda_n, and the channel error's part moves from b_k into F."""
    draw.offset[k] = 0.0
    for n in range(0, draw.bss, WIDTH):
        draw.bs_share[k, block(n)] = repeated(0.0)
    for packed in range(0, draw.cluster_dims[k], draw.antennas):
        n, share = draw.cluster_antennas[k, packed] // draw.antennas, 0.0
        if draw.has_error_cov:
            unwhiten_receiver(draw, k, n, packed)
        for a in range(draw.antennas):
            share += draw.signal_scale[k] * abs2(draw.receiver[k, packed + a])
        draw.bs_share[k, n] = share
        draw.offset[k] += share * draw.bs_weight[n]
        if draw.has_error:
            for m in range(0, draw.users, WIDTH):
                draw.coupling[k, block(m)] += share * draw.error_var[n, block(m)]


@subroutine
def _couple(draw: OneDraw, first: int, count: int, rounding_error: float) -> None:
    """F_km = gamma_k |g_m^H u_k|^2 / |g_k^H u_k|^2, b_k and I_k, for the `lane_receivers`."""
    antenna, receivers = draw.cluster_antennas, draw.lane_receivers
    for lane in range(count):
        k = draw.order[first + lane]
        noise = 0.0
        for i in range(draw.cluster_dims[k]):
            draw.receiver[k, i] = weight = receivers[i, lane]
            noise += abs2(weight) * draw.diagonal[antenna[k, i]]
        for m in range(0, draw.users, WIDTH):
            heard = repeated(0j)
            for i in range(draw.cluster_dims[k]):
                heard += conj(receivers[i, lane]) * draw.channel[antenna[k, i], block(m)]
            draw.coupling[k, block(m)] = abs2(heard)
        scale, from_others = draw.sinr_target[k] / draw.coupling[k, k], repeated(0.0)
        for m in range(0, draw.users, WIDTH):
            row = draw.coupling[k, block(m)] * scale * draw.off_diagonal[k, block(m)]
            draw.coupling[k, block(m)] = row
            from_others += row * draw.q[block(m)]
        draw.signal_scale[k], draw.offset[k] = scale, scale * noise
        draw.rounding_error[k] = rounding_error
        draw.interference[k] = (total(from_others) + scale * noise) * (1.0 - rounding_error)
        if draw.wants_shares:
            _share_among_bss(draw, k)


@separate_subroutine
def _evaluate_in_users_space(draw: OneDraw, first: int, accuracy: float) -> bool:
    """For the users that share the cluster of `order[first]`; False leaves them to be done again.

    Where the two bounds on I_k lie too far apart, the antennas' space is the more accurate. A
    cluster too large for it gets Givens rotations and refinement here.
    """
    k, end = draw.order[first], first + draw.same_cluster_run[first]
    factor_gram(draw, k)
    start, passes = first, 1
    while start < end:
        count, accurate = min(WIDTH, end - start), True
        solve_users_space(draw, start, count, passes)
        _couple(draw, start, count, 0.0)
        for lane in range(count):
            bound_interference(draw, draw.order[start + lane], lane)
            accurate &= draw.rounding_error[draw.order[start + lane]] < accuracy
        if accurate or passes > 1:
            start += count
        elif draw.cluster_dims[k] <= draw.factor_dims:
            return False
        else:
            factor_square_root(draw, k, True)
            passes = FEW_STEPS
    return True


@subroutine
def _entries_needed(draw: OneDraw) -> int:
    """Of R, by the clusters that are factored in the antennas' space."""
    entries, first = 0, 0
    while first < draw.num_evaluated:
        dims = draw.cluster_dims[draw.order[first]]
        if dims <= draw.users_space_dims:
            entries += dims * dims // 2
        first += draw.same_cluster_run[first]
    return entries


@separate_subroutine
def evaluate_receivers(draw: OneDraw, accuracy: float) -> None:
    """Evaluate I(q) and its tangent b + F x, to a relative `accuracy` where doubles allow it.

    R >= D, so dims * max(R_ii / D_i) bounds the condition number of R_S with a unit diagonal.
    The error of I is its square, or without forming R the number itself, times ROUNDING^2.
    D is always left up to date, and R if `wants_covariance`.
    """
    count_evaluation(draw)
    if gives_up(draw):
        return
    prepare_covariance(draw, 0 if draw.wants_covariance else _entries_needed(draw))
    first, unit_error = 0, (1.0 + draw.max_sinr_target) * ROUNDING * ROUNDING
    while first < draw.num_evaluated and not gives_up(draw):
        k = draw.order[first]
        dims, sharing = draw.cluster_dims[k], draw.same_cluster_run[first]
        wide = dims > draw.users_space_dims
        if wide and _evaluate_in_users_space(draw, first, max(accuracy, FINEST_GAP)):
            first += sharing
            continue
        condition = dims * draw.rise_over_noise
        error = unit_error * condition * condition
        count = min(WIDTH, draw.num_evaluated - first)
        if error < accuracy and dims <= SIDE_BY_SIDE_DIMS and sharing < count:
            solve_side_by_side(draw, first, count, dims)
            _couple(draw, first, count, error + 8 * ROUNDING)
            first += count
            continue
        if not error < accuracy:
            condition = 0.0
            for i in range(dims):
                here = draw.cluster_antennas[k, i]
                condition = max(condition, dims * draw.received[here] / draw.diagonal[here])
            error = unit_error * condition * condition
        if error < accuracy:
            factor_covariance(draw, k)
        else:
            factor_square_root(draw, k, False)
            error = unit_error * condition
        for start in range(first, first + sharing, WIDTH):
            count = min(WIDTH, first + sharing - start)
            solve_shared(draw, start, count, dims)
            _couple(draw, start, count, error + 8 * ROUNDING)
        first += sharing
    if draw.has_error_cov:
        for place in range(draw.num_evaluated):
            draw.rounding_error[draw.order[place]] += 2.0 * draw.whitening_error
