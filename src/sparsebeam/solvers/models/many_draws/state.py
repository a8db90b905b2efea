"""The state of many draws that share their links, and what it hands to each draw.

Its own fields are means over the draws. Each draw has a `OneDraw` inside it, on which the
arithmetic is done.
"""

import math

from sparsebeam._arrays import Complexes, Reals
from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.lanes import WIDTH, abs2, block, conj
from sparsebeam._jit.workspace import Memory, array, opener, row_opener
from sparsebeam.solvers.dual.interface import arrange, prepare
from sparsebeam.solvers.dual.state import Ensemble, reset, user_price
from sparsebeam.solvers.models.one_draw.state import OneDraw


class ManyDraws(Ensemble):
    rows = array(int, "draws", "draw_words")  # a `OneDraw` each
    draw_sizes: dict[str, int]  # of those
    error_tables: dict[str, Reals]  # which they are attached to

    # For "average", where one q serves all draws.
    signal = array(float, "draws", "users")  # g_k^H u_k, over its mean
    signal_sum = array(float, "users")
    signal_spread = array(float, "users")  # the sum of squares about the mean

    # For "each", where q is the mean of the draws' own.
    draw_price = array(float, "draws", "users")  # pi_k, over its mean as q_k weighs it
    q_scale = array(float, "users")


_open_draws, _open_row = opener(ManyDraws), row_opener(OneDraw)


@subroutine
def one_of(draws: ManyDraws, d: int) -> OneDraw:
    """That draw, as it was left."""
    return _open_row(draws.rows, d)


@subroutine
def with_settings(draws: ManyDraws, d: int) -> OneDraw:
    """That draw, with what all draws have in common apart from q and the links."""
    one = one_of(draws, d)
    one.wants_shares, one.noise_floor = draws.wants_shares, draws.noise_floor
    for m in range(0, draws.users, WIDTH):
        one.sinr_target[block(m)] = draws.sinr_target[block(m)]
    for n in range(draws.bss):
        one.bs_weight[n] = draws.bs_weight[n]
    return one


@subroutine
def hand_down_links(draws: ManyDraws, one: OneDraw) -> None:
    """Give that draw the clusters S_k, and the I_k that are held fixed."""
    for k in range(draws.users):
        one.fixed_interference[k] = draws.fixed_interference[k]
        for n in range(draws.bss):
            one.links[k, n] = draws.links[k, n]


@subroutine
def at_q(draws: ManyDraws, d: int) -> OneDraw:
    """That draw, at the shared q or at its own."""
    one = with_settings(draws, d)
    for k in range(draws.users):
        one.q[k] = draws.draw_q[d, k] if draws.each_draw else draws.q[k]
    return one


@subroutine
def arrange_draws(draws: ManyDraws) -> None:
    """List the clusters on every draw."""
    for d in range(draws.draws):
        hand_down_links(draws, one_of(draws, d))
        arrange(one_of(draws, d))


@subroutine
def prepare_draws(draws: ManyDraws) -> None:
    """D and R of every draw, at its q."""
    for d in range(draws.draws):
        prepare(at_q(draws, d))


@kernel
def finish_loading(memory: Memory, sinr_db: Reals) -> None:
    """After each draw's `load`: the means, and a start from full cooperation."""
    draws = _open_draws(memory)
    reset(draws, sinr_db)
    for k in range(draws.users):
        for n in range(draws.bss):
            draws.link_gain[k, n] = 0.0
        for d in range(draws.draws):
            draws.draw_q[d, k], one = 0.0, one_of(draws, d)
            for n in range(draws.bss):
                draws.link_gain[k, n] += one.link_gain[k, n] / draws.draws
    draws.binding = 0


@kernel
def write_beamformers(memory: Memory, beamformers: Complexes) -> None:
    """Lemma 2, into the zeroed `[draw, user, bs, antenna]`. Each g_k^H w_k is real."""
    draws = _open_draws(memory)
    for d in range(draws.draws):
        one = one_of(draws, d)
        for k in range(draws.users):
            share = 1.0 if draws.each_draw else draws.signal[d, k]
            if share == 0:
                continue
            price, signal = user_price(one, k) if draws.each_draw else user_price(draws, k), 0j
            for packed in range(one.cluster_dims[k]):
                i = one.cluster_antennas[k, packed]
                own = conj(one.raw_channel[i, k]) if one.has_error_cov else one.channel_h[k, i]
                signal += one.receiver[k, packed] * own
            scale = signal.conjugate() * (1.0 / abs2(signal))
            scale *= share * math.sqrt(price * draws.sinr_target[k])
            for packed in range(one.cluster_dims[k]):
                n, a = divmod(one.cluster_antennas[k, packed], draws.antennas)
                beamformers[d, k, n, a] = scale * one.receiver[k, packed]
