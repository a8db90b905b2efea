"""The receivers of a cluster with far more antennas than there are users, in K dimensions.

With C = G_S^H D^-1 G_S and y = 1 / q,

    (C + diag(y)) v = y_k e_k,        u_k = D^-1 G_S v.

Whatever the error of v, it bounds I_k from below (Lemma 4).
"""

import math

from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, abs2, block, repeated, root
from sparsebeam.solvers.fixed_links.factors import ROUNDING, eliminate, substitute
from sparsebeam.solvers.fixed_links.uplink import Uplink

# q_m C_mm is raised to this, so that y is finite. It moves no I_k by more than K times as much.
_LEAST_SNR = 1e-30
_LEAST_GAIN = 1e-270  # stands in for C_mm = 0


@subroutine
def factor_gram(uplink: Uplink, k: int) -> None:
    """C + diag(y) = U^H diag(d) U for user k's cluster."""
    users, channel, gram, antenna = uplink.users, uplink.channel, uplink.gram, uplink.gram_antennas
    dims = uplink.cluster_dims[k]
    current, uplink.gram_dims = uplink.gram_dims == dims, dims
    for i in range(dims):
        here = uplink.cluster_antennas[k, i]
        current &= antenna[i] == here and uplink.gram_diagonal[i] == uplink.diagonal[here]
        antenna[i], uplink.gram_diagonal[i] = here, uplink.diagonal[here]
    for m in range(users):
        for j in range(m - m % WIDTH, users, WIDTH):
            if not current:
                entries = repeated(0j)
                for i in range(dims):
                    here = antenna[i]
                    whitened = channel[here, block(j)] * uplink.inverse_diagonal[here]
                    entries += uplink.channel_h[m, here] * whitened
                gram[m, block(j)] = entries
            uplink.factor[m, block(j)] = gram[m, block(j)]
        gain = gram[m, m].real
        uplink.cluster_amplitude[m] = math.sqrt(gain)
        uplink.y[m] = 1.0 / max(uplink.q[m], _LEAST_SNR / (gain + _LEAST_GAIN))
        uplink.factor[m, m] = complex(gain + uplink.y[m])
    eliminate(uplink, users)


@subroutine
def solve_users_space(uplink: Uplink, first: int, count: int, passes: int) -> None:
    """v and u = D^-1 G_S v for the users `order[first:][:count]`, who share the factor.

    Each further pass solves for the residual y_k e_k - G_S^H u - diag(y) v, and adds to both.
    """
    users, channel, lanes = uplink.users, uplink.channel, block(0)
    v, step, receivers = uplink.lane_v, uplink.lane_v_step, uplink.lane_receivers
    antenna, k = uplink.cluster_antennas, uplink.order[first]
    dims, moduli, noise = uplink.cluster_dims[k], repeated(0.0), repeated(0.0)
    for turn in range(passes):
        for m in range(users):
            residual = repeated(0j)
            if turn == 0:
                v[m, lanes] = residual
            else:
                for i in range(dims):
                    residual -= uplink.channel_h[m, antenna[k, i]] * receivers[i, lanes]
            step[m, lanes] = residual - uplink.y[m] * v[m, lanes]
        for lane in range(count):
            own = uplink.order[first + lane]
            step[own, lane] += uplink.y[own]
        substitute(uplink, step, users)
        for m in range(users):
            v[m, lanes] += step[m, lanes]
            moduli += root(abs2(step[m, lanes])) * uplink.cluster_amplitude[m]
        noise = repeated(0.0)
        for i in range(dims):
            here, entries = antenna[k, i], repeated(0j)
            for m in range(users):
                entries += channel[here, m] * step[m, lanes]
            entries *= uplink.inverse_diagonal[here]
            if turn > 0:
                entries += receivers[i, lanes]
            receivers[i, lanes] = entries
            noise += abs2(entries) * uplink.diagonal[here]
    # The sum G_S v may cancel, so its rounding is measured by the moduli of its terms.
    uplink.lane_amplitude[lanes] = root(noise) + ROUNDING * (2.0 + math.sqrt(users)) * moduli


@subroutine
def bound_interference(uplink: Uplink, k: int, lane: int) -> None:
    """Lemma 4: I_k >= gamma_k |v_k|^2 / (|D^-1/2 G_S v|^2 + sum_{m != k} y_m |v_m|^2).

    That replaces the quotient in `interference`, which bounds I_k from above; their gap is the
    `rounding_error`.
    """
    gain = uplink.lane_amplitude[lane] * uplink.lane_amplitude[lane]
    for m in range(uplink.users):
        gain += uplink.off_diagonal[k, m] * uplink.y[m] * abs2(uplink.lane_v[m, lane])
    gain *= 1.0 + ROUNDING * (8.0 + math.sqrt(uplink.cluster_dims[k]))
    least = uplink.sinr_target[k] * abs2(uplink.lane_v[k, lane]) / gain
    uplink.rounding_error[k] = abs(1.0 - least / uplink.interference[k])
    uplink.interference[k] = least
