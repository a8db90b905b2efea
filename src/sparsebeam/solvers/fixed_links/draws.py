"""The dual uplink of many draws that share their links: its state, and what it hands to each draw.

`Draws` has the fields of one `Uplink`, as means over the draws, so that the same searches serve one
draw and many. Each draw has an `Uplink` of its own inside it, on which the arithmetic is done.
"""

import math

from sparsebeam._arrays import Complexes
from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.dispatch import by_workspace
from sparsebeam._jit.lanes import WIDTH, abs2, block
from sparsebeam._jit.workspace import Memory, array, flag, opener, row_opener, scalar
from sparsebeam.solvers.fixed_links.covariance import prepare_covariance
from sparsebeam.solvers.fixed_links.receivers import arrange
from sparsebeam.solvers.fixed_links.uplink import Uplink


class Draws(Uplink):
    """`channel_h` holds only the root mean square of each coefficient."""

    averaged = flag()  # over_draws="average"; otherwise "each"
    uplinks = array(int, "draws", "uplink_words")

    # For "average", where one q serves all draws.
    signal = array(float, "draws", "users")  # g_k^H u_k, over its mean
    signal_sum = array(float, "users")
    signal_spread = array(float, "users")  # the sum of squares about the mean

    # For "each", where q is the mean of the draws' own.
    draw_q = array(float, "draws", "users")
    draw_price = array(float, "draws", "users")  # pi_k, over its mean as q_k weighs it
    binding = scalar(int)  # the draw that failed last, which is tried first
    q_scale = array(float, "users")


# Python hands a kernel either kind of memory, and the kernel is compiled for each when it is met.
open_any_uplink = opener(Uplink, Draws)
_open_draws, _open_row = opener(Draws), row_opener(Uplink)


@subroutine
def uplink_of(draws: Draws, d: int) -> Uplink:
    return _open_row(draws.uplinks, d)


@subroutine
def hand_down_settings(draws: Draws, one: Uplink) -> None:
    """What all draws have in common, apart from q and the links."""
    one.has_error, one.wants_shares = draws.has_error, draws.wants_shares
    one.wants_covariance, one.noise_floor = draws.wants_covariance, draws.noise_floor
    for m in range(0, draws.users, WIDTH):
        one.sinr_target[block(m)] = draws.sinr_target[block(m)]
    for n in range(draws.bss):
        one.bs_weight[n] = draws.bs_weight[n]
        if draws.has_error:
            for m in range(0, draws.users, WIDTH):
                one.error_var[n, block(m)] = draws.error_var[n, block(m)]


@subroutine
def hand_down_links(draws: Draws, one: Uplink) -> None:
    for k in range(draws.users):
        one.fixed_interference[k] = draws.fixed_interference[k]
        for n in range(draws.bss):
            one.links[k, n] = draws.links[k, n]


@subroutine
def at_q(draws: Draws, d: int) -> Uplink:
    """That draw's uplink, at the shared q or at its own."""
    one = uplink_of(draws, d)
    hand_down_settings(draws, one)
    for k in range(draws.users):
        one.q[k] = draws.q[k] if draws.averaged else draws.draw_q[d, k]
    return one


@subroutine
def _arrange_draws(draws: Draws) -> None:
    for d in range(draws.draws):
        hand_down_links(draws, uplink_of(draws, d))
        arrange(uplink_of(draws, d))


@subroutine
def _prepare_draws(draws: Draws, entries: int) -> None:
    for d in range(draws.draws):
        prepare_covariance(at_q(draws, d), entries)


arrange_any = by_workspace({Uplink: arrange, Draws: _arrange_draws})
prepare_any = by_workspace({Uplink: prepare_covariance, Draws: _prepare_draws})


@kernel
def finish_loading(memory: Memory) -> None:
    """After each draw's `load`: the means, and a start from full cooperation."""
    draws = _open_draws(memory)
    for k in range(draws.users):
        for i in range(draws.dims):
            draws.channel_h[k, i] = 0j
        for d in range(draws.draws):
            draws.draw_q[d, k], one = 0.0, uplink_of(draws, d)
            for i in range(draws.dims):
                draws.channel_h[k, i] += abs2(one.channel_h[k, i]) / draws.draws
        for i in range(draws.dims):
            draws.channel_h[k, i] = complex(math.sqrt(draws.channel_h[k, i].real))
    draws.binding = 0


@kernel
def write_draws_beamformers(memory: Memory, beamformers: Complexes) -> None:
    """Lemma 2, into the zeroed `[draw, user, bs, antenna]`. Each g_k^H w_k is real."""
    draws = _open_draws(memory)
    for d in range(draws.draws):
        one = uplink_of(draws, d)
        for k in range(draws.users):
            share = draws.signal[d, k] if draws.averaged else 1.0
            if share == 0:
                continue
            user_price, signal = 0.0, 0j
            for m in range(draws.users):
                user_price += draws.inverse[m, k] if draws.averaged else one.inverse[m, k]
            for packed in range(one.cluster_dims[k]):
                signal += (
                    one.receiver[k, packed] * one.channel_h[k, one.cluster_antennas[k, packed]]
                )
            scale = signal.conjugate() * (1.0 / abs2(signal))
            scale *= share * math.sqrt(user_price * draws.sinr_target[k])
            for packed in range(one.cluster_dims[k]):
                n, a = divmod(one.cluster_antennas[k, packed], draws.antennas)
                beamformers[d, k, n, a] = scale * one.receiver[k, packed]
