"""The receivers of a cluster with far more antennas than there are users, in K dimensions.

With C = G_S^H D^-1 G_S and y = 1 / q,

    (C + diag(y)) v = y_k e_k,        u_k = D^-1 G_S v.

Whatever the error of v, it bounds I_k from below (Lemma 4).
"""

import math
import sys

from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, abs2, block, repeated, root
from sparsebeam.solvers.dual.elimination import eliminate, substitute
from sparsebeam.solvers.dual.state import ROUNDING
from sparsebeam.solvers.models.one_draw.state import OneDraw

# q_m C_mm is raised to this, so that y is finite. It moves no I_k by more than K times as much.
_LEAST_SNR = ROUNDING * ROUNDING
_LEAST_GAIN = sys.float_info.min / _LEAST_SNR  # stands in for C_mm = 0


@subroutine
def factor_gram(draw: OneDraw, k: int) -> None:
    """C + diag(y) = U^H diag(d) U for user k's cluster."""
    users, channel, gram, antenna = draw.users, draw.channel, draw.gram, draw.gram_antennas
    dims = draw.cluster_dims[k]
    current, draw.gram_dims = draw.gram_dims == dims, dims
    for i in range(dims):
        here = draw.cluster_antennas[k, i]
        current &= antenna[i] == here and draw.gram_diagonal[i] == draw.diagonal[here]
        antenna[i], draw.gram_diagonal[i] = here, draw.diagonal[here]
    for m in range(users):
        for j in range(m - m % WIDTH, users, WIDTH):
            if not current:
                entries = repeated(0j)
                for i in range(dims):
                    here = antenna[i]
                    whitened = channel[here, block(j)] * draw.inverse_diagonal[here]
                    entries += draw.channel_h[m, here] * whitened
                gram[m, block(j)] = entries
            draw.factor[m, block(j)] = gram[m, block(j)]
        gain = gram[m, m].real
        draw.cluster_amplitude[m] = math.sqrt(gain)
        draw.y[m] = 1.0 / max(draw.q[m], _LEAST_SNR / (gain + _LEAST_GAIN))
        draw.factor[m, m] = complex(gain + draw.y[m])
    eliminate(draw.factor, draw.unit_factor, draw.inverse_pivot, users)


@subroutine
def solve_users_space(draw: OneDraw, first: int, count: int, passes: int) -> None:
    """v and u = D^-1 G_S v for the users `order[first:][:count]`, who share the factor.

    Each further pass solves for the residual y_k e_k - G_S^H u - diag(y) v, and adds to both.
    """
    users, channel, lanes = draw.users, draw.channel, block(0)
    v, step, receivers = draw.lane_v, draw.lane_v_step, draw.lane_receivers
    antenna, k = draw.cluster_antennas, draw.order[first]
    dims, moduli, noise = draw.cluster_dims[k], repeated(0.0), repeated(0.0)
    for turn in range(passes):
        for m in range(users):
            residual = repeated(0j)
            if turn == 0:
                v[m, lanes] = residual
            else:
                for i in range(dims):
                    residual -= draw.channel_h[m, antenna[k, i]] * receivers[i, lanes]
            step[m, lanes] = residual - draw.y[m] * v[m, lanes]
        for lane in range(count):
            own = draw.order[first + lane]
            step[own, lane] += draw.y[own]
        substitute(draw.unit_factor, draw.inverse_pivot, step, users)
        for m in range(users):
            v[m, lanes] += step[m, lanes]
            moduli += root(abs2(step[m, lanes])) * draw.cluster_amplitude[m]
        noise = repeated(0.0)
        for i in range(dims):
            here, entries = antenna[k, i], repeated(0j)
            for m in range(users):
                entries += channel[here, m] * step[m, lanes]
            entries *= draw.inverse_diagonal[here]
            if turn > 0:
                entries += receivers[i, lanes]
            receivers[i, lanes] = entries
            noise += abs2(entries) * draw.diagonal[here]
    # The sum G_S v may cancel, so its rounding is measured by the moduli of its terms.
    draw.lane_amplitude[lanes] = root(noise) + ROUNDING * (2.0 + math.sqrt(users)) * moduli


@subroutine
def bound_interference(draw: OneDraw, k: int, lane: int) -> None:
    """Lemma 4: I_k >= gamma_k |v_k|^2 / (|D^-1/2 G_S v|^2 + sum_{m != k} y_m |v_m|^2).

    That replaces the quotient in `interference`, which bounds I_k from above; their gap is the
    `rounding_error`.
    """
    gain = draw.lane_amplitude[lane] * draw.lane_amplitude[lane]
    for m in range(draw.users):
        gain += draw.off_diagonal[k, m] * draw.y[m] * abs2(draw.lane_v[m, lane])
    gain *= 1.0 + ROUNDING * (8.0 + math.sqrt(draw.cluster_dims[k]))
    least = draw.sinr_target[k] * abs2(draw.lane_v[k, lane]) / gain
    draw.rounding_error[k] = abs(1.0 - least / draw.interference[k])
    draw.interference[k] = least
