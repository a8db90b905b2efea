"""What the searches over clusters read of one draw: G, D and R."""

import math

from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, abs2, block, conj, repeated
from sparsebeam.solvers.clusters.regression import ClusterSearch
from sparsebeam.solvers.clusters.scores import MOST_CANDIDATES
from sparsebeam.solvers.models.one_draw.covariance import covariance_entry, prepare_covariance
from sparsebeam.solvers.models.one_draw.state import OneDraw


@subroutine
def start_regression(draw: OneDraw, search: ClusterSearch, k: int) -> float:
    """sqrt(q) of the other users. Returns max R_ii / D_i."""
    for m in range(draw.users):
        search.root_q[m] = math.sqrt(draw.q[m])
    search.root_q[k], search.own_column = 0.0, k
    return draw.rise_over_noise


@subroutine
def write_equations(draw: OneDraw, search: ClusterSearch, n: int) -> None:
    """G_n sqrt(q), conj(g_kn) and D_n."""
    for a in range(draw.antennas):
        i = n * draw.antennas + a
        for m in range(0, draw.users, WIDTH):
            search.equations[a, block(m)] = draw.channel[i, block(m)] * search.root_q[block(m)]
        search.own_channel[a], search.noise[a] = draw.channel_h[search.user, i], draw.diagonal[i]


@subroutine
def write_gains(draw: OneDraw, search: ClusterSearch, first: int, end: int) -> None:
    """|G v|^2 / D on those antennas."""
    users, channel_h, v = draw.users, draw.channel_h, search.v
    for i in range(first - first % WIDTH, end, WIDTH):
        even, odd = repeated(0j), repeated(0j)
        for m in range(0, users, 2):
            even += v[m] * channel_h[m, block(i)]
            odd += v[m + 1] * channel_h[min(m + 1, users - 1), block(i)]  # v is padded with 0
        search.antenna_gain[block(i)] = abs2(even + odd) / draw.diagonal[block(i)]
    draw.work += (end - first + WIDTH) * users


@subroutine
def prepare_scoring(draw: OneDraw) -> None:
    """Form both triangles of R, unless its entries are cheaper on demand."""
    if not draw.has_covariance:
        entries = 0
        for k in range(draw.users):
            entries += MOST_CANDIDATES * draw.antennas * draw.cluster_dims[k]
        prepare_covariance(draw, entries)
    if draw.has_covariance:
        for i in range(draw.dims):
            for j in range(i - i % WIDTH):
                draw.covariance[i, j] = conj(draw.covariance[j, i])


@subroutine
def covariance_between(draw: OneDraw, k: int, i: int, j: int) -> complex:
    """R_ij, for i != j."""
    return draw.covariance[i, j] if draw.has_covariance else covariance_entry(draw, i, j)


@subroutine
def received_power(draw: OneDraw, k: int, i: int) -> float:
    """R_ii."""
    return draw.received[i]


@subroutine
def own_channel(draw: OneDraw, k: int, i: int) -> complex:
    """conj(g_ki)."""
    return draw.channel_h[k, i]
