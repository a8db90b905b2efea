"""The Hessian of the term, in the variables that move.

With B = sum_i C_i / t_i and W_i = C_i u / t_i^2, x has the slopes u^H W_i, and

    -x''_ij = 2 [i = j] u^H W_i / t_i  -  2 Re W_i^H B^-1 W_j.

In the users' space, with M = sum_i t_i C_i and W_i = C_i v, it is 2 Re W_i^H M^-1 W_j.
"""

import math

from sparsebeam._arrays import Reals
from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, block, conj, real, repeated
from sparsebeam.solvers.bounds.relaxed.algebra import inner, whiten_responses
from sparsebeam.solvers.bounds.relaxed.receivers import receive
from sparsebeam.solvers.bounds.relaxed.term import (
    STEERING_DRAWS,
    Term,
    error_row,
    first_antenna,
    noise_at,
    own_worth,
)


@subroutine
def _respond_in_users_space(term: Term) -> None:
    """W_i = C_i v: v_m e_m for a copy, and G_n^H G_n v / Lambda_n for a BS."""
    users, antennas, response = term.users, term.antennas, term.response
    for place in range(term.num_moving):
        i = term.moving[place]
        if i < users:
            response[i, place] = term.v[0, i]
            continue
        first = (i - users) * antennas
        for m in range(0, users, WIDTH):
            part = repeated(0j)
            for row in range(first, first + antennas):
                part += conj(term.channel[row, block(m)]) * term.heard[row]
            term.halfway[block(m)] = part * (1.0 / noise_at(term, i - users, 0))
        for m in range(users):
            response[m, place] = 0j if m == term.user else term.halfway[m]


@subroutine
def _respond_in_antennas_space(term: Term, d: int) -> None:
    """Also `draw_slope`. Every variable moves Y, and with it the user's own channel error."""
    k, users, response, by_user = term.user, term.users, term.response, term.interferers
    for j in range(0, term.num_moving, WIDTH):
        term.draw_slope[block(j)] = repeated(0.0)
    for row in range(term.order):
        n, a, u = term.active[row // term.antennas], row % term.antennas, term.solution[row]
        first, own = error_row(term, n, a), 0j
        for m in range(0, users, WIDTH):
            errors, q = repeated(0j), term.q[block(m)]
            for b in range(term.antennas if term.has_error else 0):
                errors += term.error[first + b, block(m)] * term.solution[row - a + b]
            heard = term.channel[first_antenna(term, d, n) + a, block(m)] * term.v[d, block(m)]
            by_user[0, block(m)] = (errors * q - heard) * q
        if term.has_error:
            own = by_user[0, k] + term.channel[first_antenna(term, d, n) + a, k] * term.q[k]
        for place in range(term.num_moving):
            i = term.moving[place]
            if i < users:
                response[row, place] = by_user[0, i]
            elif i == users + n:
                response[row, place] = u * (noise_at(term, n, a) / term.point[i] ** 2)
        for j in range(0, term.num_moving, WIDTH):
            term.draw_slope[block(j)] += real(response[row, block(j)] * conj(u))
            response[row, block(j)] += own * term.moving_slope[block(j)]


@subroutine
def _add_outer(term: Term, vector: Reals, weight: float) -> None:
    """curvature += weight vector vector^T, in the upper triangle."""
    for i in range(term.num_moving):
        for j in range(i - i % WIDTH, term.num_moving, WIDTH):
            term.curvature[i, block(j)] += (weight * vector[i]) * vector[block(j)]


@subroutine
def _add_draw(term: Term, d: int, weight: float) -> None:
    """Add that draw's part of -Y'', from its factor."""
    count, response = term.num_moving, term.response
    for row in range(term.order):
        for j in range(0, count, WIDTH):
            response[row, block(j)] = repeated(0j)
    if term.in_users_space:
        _respond_in_users_space(term)
    else:
        _respond_in_antennas_space(term, d)
    whiten_responses(term)
    factor = 2.0 * weight if term.in_users_space else -2.0 * weight
    for i in range(count):
        for j in range(i - i % WIDTH, count, WIDTH):
            products = real(inner(response, i, response, j, term.order))
            term.curvature[i, block(j)] += factor * products
    term.work += term.order * count * (2.0 * count + 50.0)
    if term.in_users_space:
        return
    x, own_y = term.x[d], term.own_y
    for i in range(count):
        slope = term.draw_slope[i]
        term.curvature[i, i] += 2.0 * weight * slope / term.point[term.moving[i]]
        term.sampled_slope[i] += weight * slope
        term.draw_slope[i] = slope - (x / own_y - term.own_slope[d]) * term.moving_slope[i]
    if term.draws > 1:  # x Y / (x + Y) bends where the draw's x and Y part ways
        _add_outer(term, term.draw_slope, 2.0 * weight / (x + own_y))


@subroutine
def write_curvature(term: Term, factored: bool) -> None:
    """After the cut. Draws are sampled by their part in Y, and rows then scaled to all draws."""
    k, count, tau = term.user, term.num_moving, own_worth(term)
    if not term.has_gram:
        term.in_users_space, term.order = False, term.num_active * term.antennas
    for j in range(0, count, WIDTH):
        term.moving_slope[block(j)] = term.draw_slope[block(j)] = repeated(0.0)
        term.sampled_slope[block(j)] = repeated(0.0)
        for i in range(count):
            term.curvature[i, block(j)] = repeated(0.0)
    for i in range(count):
        term.moving_slope[i] = term.slope[term.moving[i]]
    stride, own_slope, scale = 0.0, 0.0, tau / (term.draws * term.margin)
    for d in range(term.draws):
        stride += term.mix[d] ** 2 * term.x[d] / STEERING_DRAWS
        own_slope += term.mix[d] ** 2 * term.own_slope[d]
    passed = 0.5
    for d in range(term.draws):
        part = term.mix[d] ** 2 * term.x[d] / stride if term.draws > 1 else 1.0
        passed += part
        if 1.0 <= passed < math.inf:
            hits, passed = passed - passed % 1.0, passed % 1.0
            if not factored:
                receive(term, d)
            _add_draw(term, d, scale * term.mix[d] ** 2 * hits / part)
    if term.draws > 1:
        for i in range(count):
            ratio = tau * term.moving_slope[i] / term.sampled_slope[i]
            term.sampled_slope[i] = math.sqrt(ratio) if ratio < math.inf else 1.0
        for i in range(count):
            for j in range(i - i % WIDTH, count, WIDTH):
                term.curvature[i, block(j)] *= term.sampled_slope[i] * term.sampled_slope[block(j)]
    bend = term.power_price[k] / term.own_y**3 + scale * own_slope / term.point[k]
    _add_outer(term, term.moving_slope, 2.0 * bend)
    for i in range(count):
        for j in range(i):
            term.curvature[i, j] = term.curvature[j, i]
    term.work += 10.0 * count * count
