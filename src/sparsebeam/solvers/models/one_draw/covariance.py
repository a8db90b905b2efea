"""The dual noise D and covariance R, which is formed whole only where that pays."""

from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, abs2, block, conj, repeated, total
from sparsebeam.solvers.models.one_draw.state import OneDraw
from sparsebeam.solvers.models.one_draw.whitening import bs_noise, whiten

# What an entry costs on demand beyond its K products, in products, mostly to add up its lanes.
_ENTRY_OVERHEAD = 40


@subroutine
def form_noise(draw: OneDraw) -> None:
    """D = Lambda + sum_m q_m E_m, and R_ii = D_i + sum_m q_m |g_mi|^2. The rest of R goes stale."""
    for i in range(0, draw.dims, WIDTH):
        powers = repeated(0.0)
        for m in range(draw.users):
            powers += abs2(draw.channel_h[m, block(i)]) * draw.q[m]
        draw.received[block(i)] = powers
    _add_noise(draw)
    draw.has_covariance = False


@subroutine
def _add_noise(draw: OneDraw) -> None:
    """Form D, and add it to the users' powers in `received`."""
    received, rise = draw.received, 1.0
    for n in range(draw.bss):
        white = bs_noise(draw, n)
        for i in range(n * draw.antennas, (n + 1) * draw.antennas):
            if draw.has_error_cov:
                noise = draw.diagonal[i]
            else:
                noise = max(white, draw.noise_floor * received[i])
                # An antenna that hears nothing gets no weight, whatever its noise.
                draw.diagonal[i] = noise = noise if noise > 0 else 1.0
            draw.inverse_diagonal[i] = 1.0 / noise
            received[i] += noise
            rise = max(rise, received[i] * draw.inverse_diagonal[i])
    draw.rise_over_noise = rise


@subroutine
def form_covariance(draw: OneDraw) -> None:
    """D, and R = D + G diag(q) G^H. The workspace has to have room for it."""
    users, weighted, channel_h = draw.users, draw.weighted_channel, draw.channel_h
    for m in range(0, users, WIDTH):
        for i in range(draw.dims):
            weighted[i, block(m)] = draw.channel[i, block(m)] * draw.q[block(m)]
    for j in range(0, draw.dims, WIDTH):
        for i in range(min(j + WIDTH, draw.dims)):
            entries = repeated(0j)
            for m in range(users):
                entries += weighted[i, m] * channel_h[m, block(j)]
            draw.covariance[i, block(j)] = entries
    for i in range(draw.dims):
        draw.received[i] = draw.covariance[i, i].real
    _add_noise(draw)
    for i in range(draw.dims):
        draw.covariance[i, i] = complex(draw.received[i])
    draw.has_covariance = True


@subroutine
def prepare_covariance(draw: OneDraw, entries: int) -> None:
    """`form_covariance` if that is wanted, or cheaper than so many `entries`; else `form_noise`."""
    if draw.has_error_cov:
        whiten(draw)
    whole = 0.5 * draw.dims * draw.dims * draw.users
    pays = whole < entries * (draw.users + _ENTRY_OVERHEAD)
    if draw.wants_covariance or (pays and draw.covariance_dims > 0):
        form_covariance(draw)
    else:
        form_noise(draw)


@subroutine
def prepare_noise(draw: OneDraw) -> None:
    """D and R_ii at a new q, and all of R only if it is always wanted."""
    prepare_covariance(draw, 0)


@subroutine
def covariance_entry(draw: OneDraw, i: int, j: int) -> complex:
    """R_ij = sum_m q_m g_mi conj(g_mj), for i != j."""
    terms = repeated(0j)
    for m in range(0, draw.users, WIDTH):
        weighted = draw.channel[i, block(m)] * draw.q[block(m)]
        terms += weighted * conj(draw.channel[j, block(m)])
    return total(terms)
