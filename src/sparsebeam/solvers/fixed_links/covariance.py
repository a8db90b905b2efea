"""The uplink's noise D and covariance R, which is formed whole only where that pays."""

from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, abs2, block, conj, repeated, total
from sparsebeam.solvers.fixed_links.uplink import Uplink

# What an entry costs on demand beyond its K products, in products, mostly to add up its lanes.
_ENTRY_OVERHEAD = 40


@subroutine
def form_noise(uplink: Uplink) -> None:
    """D = Lambda + sum_m q_m E_m, and R_ii = D_i + sum_m q_m |g_mi|^2. The rest of R goes stale."""
    for i in range(0, uplink.dims, WIDTH):
        powers = repeated(0.0)
        for m in range(uplink.users):
            powers += abs2(uplink.channel_h[m, block(i)]) * uplink.q[m]
        uplink.received[block(i)] = powers
    _add_noise(uplink)
    uplink.has_covariance = False


@subroutine
def _add_noise(uplink: Uplink) -> None:
    """Form D, and add it to the users' powers in `received`."""
    users, q, received, rise = uplink.users, uplink.q, uplink.received, 1.0
    for n in range(uplink.bss):
        bs_noise = uplink.bs_weight[n]
        if uplink.has_error:
            for m in range(0, users, WIDTH):
                bs_noise += total(uplink.error_var[n, block(m)] * q[block(m)])
        for i in range(n * uplink.antennas, (n + 1) * uplink.antennas):
            noise = max(bs_noise, uplink.noise_floor * received[i])
            # An antenna that hears nothing gets no weight, whatever its noise.
            uplink.diagonal[i] = noise = noise if noise > 0 else 1.0
            uplink.inverse_diagonal[i] = 1.0 / noise
            received[i] += noise
            rise = max(rise, received[i] * uplink.inverse_diagonal[i])
    uplink.rise_over_noise = rise


@subroutine
def form_covariance(uplink: Uplink) -> None:
    """D, and R = D + G diag(q) G^H. The uplink has to have room for it."""
    users, weighted, channel_h = uplink.users, uplink.weighted_channel, uplink.channel_h
    for m in range(0, users, WIDTH):
        for i in range(uplink.dims):
            weighted[i, block(m)] = uplink.channel[i, block(m)] * uplink.q[block(m)]
    for j in range(0, uplink.dims, WIDTH):
        for i in range(min(j + WIDTH, uplink.dims)):
            entries = repeated(0j)
            for m in range(users):
                entries += weighted[i, m] * channel_h[m, block(j)]
            uplink.covariance[i, block(j)] = entries
    for i in range(uplink.dims):
        uplink.received[i] = uplink.covariance[i, i].real
    _add_noise(uplink)
    for i in range(uplink.dims):
        uplink.covariance[i, i] = complex(uplink.received[i])
    uplink.has_covariance = True


@subroutine
def prepare_covariance(uplink: Uplink, entries: int) -> None:
    """`form_covariance` if that is wanted, or cheaper than so many `entries`; else `form_noise`."""
    whole = 0.5 * uplink.dims * uplink.dims * uplink.users
    pays = whole < entries * (uplink.users + _ENTRY_OVERHEAD)
    if uplink.wants_covariance or (pays and uplink.covariance_dims > 0):
        form_covariance(uplink)
    else:
        form_noise(uplink)


@subroutine
def covariance_entry(uplink: Uplink, i: int, j: int) -> complex:
    """R_ij = sum_m q_m g_mi conj(g_mj), for i != j."""
    terms = repeated(0j)
    for m in range(0, uplink.users, WIDTH):
        weighted = uplink.channel[i, block(m)] * uplink.q[block(m)]
        terms += weighted * conj(uplink.channel[j, block(m)])
    return total(terms)
